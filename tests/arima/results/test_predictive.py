"""Prior and posterior predictive draws, by our route and by PyMC's."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesarima as ba
from bayesarima.sampling.containers import to_groups
from bayesarima.sampling.imports import import_arviz, import_pymc, is_arviz_1
from tests.dense import Dense
from tests.monte_carlo import RARE, chosen_example

pm, az = import_pymc(), import_arviz()
QUIET = {"random_seed": 1, "progressbar": False}
SUNSPOTS = ba.datasets.load("sunspots")


def interpreted():  # PyMC 5 writes into the keywords that it is given
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def lag_one(x):
    x = np.asarray(x) - np.asarray(x).mean(axis=-1, keepdims=True)
    return (x[..., 1:] * x[..., :-1]).sum(axis=-1) / (x * x).sum(axis=-1)


def thinned(fit, step=10):
    return fit.idata.isel(draw=slice(None, None, step))


@pytest.fixture(scope="module")
def case():
    with chosen_example():
        rng = np.random.default_rng(0)
        exog = pd.DataFrame({"a": rng.normal(5, 1, 40), "b": rng.normal(size=40)})
        y = 2 * exog["a"] + ba.ARMAProcess(ma=[0.5], constant=0.3).simulate(40, d=1, random_seed=1)
    y.iloc[[0, 20]] = np.nan
    model = ba.ARIMA((0, 1, 1), constant=True)
    return model.fit(y, exog=exog, **QUIET), y, exog


@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap"])
def test_replicates_of_the_sunspots_have_their_autocorrelation_by_both_routes(method):
    fit = ba.AR(2).fit(SUNSPOTS, method=method, **QUIET)
    with ba.AR(2).build(SUNSPOTS):
        theirs = pm.sample_posterior_predictive(thinned(fit), random_seed=1, **interpreted())
    for found in (fit.posterior_predictive(random_seed=1), theirs):
        y = found.posterior_predictive["y"]
        assert np.quantile(lag_one(y), [0.1, 0.9]) == pytest.approx(lag_one(SUNSPOTS), abs=0.05)
        assert y.std() == pytest.approx(SUNSPOTS.std(), rel=0.05)
        assert y.mean() == pytest.approx(SUNSPOTS.mean(), abs=2)


def test_pymc_uses_the_posterior_even_where_the_default_priors_have_moved(case):
    fit, y, exog = case
    with fit.model.build(1.01 * y, exog=exog):
        found = pm.sample_posterior_predictive(thinned(fit, 5), random_seed=1, **interpreted())
    ours = fit.posterior_predictive(random_seed=1).posterior_predictive["y"]
    spread = [x[..., 2].std().item() for x in (found.posterior_predictive["y"], ours)]
    assert spread[0] == pytest.approx(spread[1], rel=0.15)


def test_replicates_follow_the_dense_normal_of_their_own_draw(case):
    fit, y, exog = case
    found = fit.posterior_predictive(random_seed=1)
    whitened = []
    for i in range(300):
        draw = to_groups(found)["posterior"].isel(chain=0, draw=i)
        mean = exog.to_numpy() @ draw["beta"].values + draw["drift"].item() * np.arange(40)
        errors = found.posterior_predictive["y"].values[0, i] - mean
        dense = Dense(np.diff(errors), ma=draw["ma"].values, sigma=draw["sigma"].item())
        whitened.extend(np.linalg.solve(dense.root, np.diff(errors)))
    assert stats.kstest(whitened, "norm").pvalue > RARE
    np.testing.assert_allclose(found.posterior_predictive["y"][..., 1], y[1])


def test_pointwise_replicates_have_the_law_of_the_log_likelihood(case):
    found = case[0].posterior_predictive(random_seed=1, pointwise=True)
    y, terms = found.posterior_predictive["y"], found.log_likelihood["y"]
    assert list(y["time"]) == list(terms["time"]) == list(found.observed_data["time"])
    mean, sd = y.mean(["chain", "draw"]), y.std(["chain", "draw"])
    np.testing.assert_allclose(mean, case[0].fitted()[y["time"]], atol=0.12)
    density = stats.norm.logpdf(found.observed_data["y"], mean, sd)
    np.testing.assert_allclose(np.log(np.exp(terms).mean(["chain", "draw"])), density, atol=0.25)


@pytest.mark.parametrize(
    "priors",
    [
        {},
        {"ma": pm.Normal.dist(0, 1), "beta[b]": pm.Laplace.dist(0, 1), "drift": pm.Normal.dist()},
        {"constant": pm.StudentT.dist(4), "sigma": pm.Gamma.dist(2, 2)},
    ],
)
def test_the_log_prior_is_pymcs(case, priors):
    fit, y, exog = case
    model = ba.ARIMA((0, 1, 1), constant=True, priors=priors)
    fit = model.from_idata(thinned(fit), y, exog=exog)
    ours = fit.posterior_predictive().log_prior
    with model.build(y, exog=exog) as built:
        theirs = pm.stats.compute_log_prior(fit.idata, extend_inferencedata=False, **interpreted())
    assert set(ours.data_vars) == {variable.name for variable in built.free_RVs}
    for name in ours.data_vars:
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-10)


def test_arviz_takes_the_result(case):
    whole, steps = (case[0].posterior_predictive(random_seed=1, pointwise=x) for x in (False, True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_arviz_1():
            az.plot_ppc_dist(whole, num_samples=5)
            az.plot_ppc_interval(steps)
            pit, sense = az.loo_pit(steps)["y"], az.psense(whole)["sigma"]
        else:
            az.plot_ppc(whole, num_pp_samples=5)
            pit, sense = az.loo_pit(steps, y="y"), az.psens(whole)["sigma"]
    assert stats.kstest(pit, "uniform").pvalue > 0.05
    assert 0 < sense < 0.05


def test_a_seed_fixes_the_replicates_and_the_fit_is_left_alone(case):
    first, second = (to_groups(case[0].posterior_predictive(random_seed=3)) for _ in range(2))
    xr.testing.assert_identical(first["posterior_predictive"], second["posterior_predictive"])
    own = to_groups(case[0].idata)
    assert set(first) - set(own) == {"posterior_predictive", "log_prior"}
    for name, group in own.items():
        xr.testing.assert_identical(first[name], group)


def test_an_average_has_replicates_but_no_one_prior():
    nile = ba.datasets.load("nile")
    found = ba.AveragedARIMA().fit(nile, **QUIET).posterior_predictive(random_seed=1)
    assert "log_prior" not in to_groups(found)
    steps = found.posterior_predictive["y"].diff("time")
    assert steps.std() == pytest.approx(nile.diff().std(), rel=0.1)


def test_the_prior_predictive_follows_the_priors():
    priors = {"mu": pm.Normal.dist(7, 0.1), "sigma": pm.LogNormal.dist(0, 0.01)}
    model = ba.AR(1, transform="log", priors=priors | {"ar": pm.Uniform.dist(0.59, 0.61)})
    nile = ba.datasets.load("nile")
    found = model.prior_predictive(nile, draws=2000, random_seed=1)
    y = found.prior_predictive["y"]
    assert y.shape == (1, 2000, 100) and list(y["time"]) == list(nile.index)
    assert [y.mean(), y.std(), lag_one(y).mean()] == pytest.approx([7, 1.25, 0.57], abs=0.03)
    np.testing.assert_allclose(found.observed_data["y"], np.log(nile))
    assert model.prior_predictive(nile, draws=1).prior["ar"].shape == (1, 1, 1)
    with pytest.raises(ValueError, match="draws"):
        model.prior_predictive(nile, draws=0)


def test_the_automatic_models_have_the_priors_of_their_candidates(case):
    _, y, exog = case
    models = ba.AveragedARIMA(d=0, max_order=0), ba.AutoARIMA(d=0, max_p=0, max_q=0, transform=1)
    for model, plain in zip(models, (None, 1), strict=True):
        ours, theirs = (
            each.prior_predictive(y + 50, exog=exog, draws=1500, random_seed=1)
            for each in (model, ba.ARIMA((0, 0, 0), transform=plain))
        )
        for group, name in (("prior", "mu"), ("prior", "sigma"), ("prior_predictive", "y")):
            draws = (x[group][name].values.reshape(1500, -1)[:, -1] for x in (ours, theirs))
            assert stats.ks_2samp(*draws).pvalue > RARE


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("saved/*.nc")), ids=str)
def test_saved_fits_have_predictive_draws_and_outliers(path):
    fit = ba.load(path)
    found = to_groups(fit.posterior_predictive(random_seed=1, pointwise=True))
    (name,) = found["observed_data"]
    draws, seen = found["posterior_predictive"][name], found["observed_data"][name]
    lowest, highest = draws.min(["chain", "draw"]), draws.max(["chain", "draw"])
    margin = (highest - lowest) / 2  # some files have only a few draws
    assert ((lowest - margin <= seen) & (seen <= highest + margin)).mean() > 0.7
    assert ("log_prior" in found) == (fit.method == "bayes" and not hasattr(fit, "weights"))
    assert "z" in fit.outliers()
