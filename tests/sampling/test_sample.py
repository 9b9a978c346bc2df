"""The door to NUTS: its routes, its check of the compiler, and priors that are not smooth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.arima.estimate import bayes
from bayesarima.sampling import sample, translated
from bayesarima.sampling.compiler import expressions as ex
from bayesarima.sampling.compiler.functions import FUNCTIONS
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building
from bayesarima.sampling.nuts import NutsSettings
from tests.mortality.tables import denmark

pm = import_pymc()
QUIET = {"random_seed": 1, "progressbar": False}
NILE = ba.datasets.load("nile")
ERRORS = ba.ARMAProcess(ar=[0.5]).simulate(120, random_seed=1).to_numpy()


def sampled(model, draws=500, large=False, **settings):
    how = NutsSettings(draws, 300, 2, 0.8, **settings)
    posterior = sample.Posterior(model, large=large)
    return sample.sample_posterior(posterior, how, np.random.default_rng(0), False)


def least_ess(fit):
    return fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None)


@pytest.mark.parametrize(
    ("priors", "route"), [({}, "kernel"), ({"sigma": pm.Gamma.dist(2, 0.01)}, "translated")]
)
def test_a_series_records_its_route_in_its_file(priors, route, tmp_path):
    ba.AR(1, priors=priors).fit(NILE, **QUIET).save(tmp_path / "fit.nc")
    attrs = ba.load(tmp_path / "fit.nc").idata.sample_stats.attrs
    assert attrs["route"] == route and attrs["route_reason"]
    assert ("integrated out" in attrs["lp_is"]) == (route == "kernel")


@pytest.mark.parametrize(
    ("route", "reason", "settings"),
    [
        ("translated", "has a translation", {}),
        ("pytensor", "cannot translate Exp", {}),
        ("pymc", "sampler='pymc'", {"sampler": "pymc"}),
    ],
)
def test_lp_is_the_models_density_with_its_jacobian(route, reason, settings, monkeypatch):
    with building(), pm.Model() as model:
        pm.Gamma("x", 3, 1)
    if route == "pytensor":
        monkeypatch.delitem(FUNCTIONS, "Exp")
    groups = sampled(model, 50, **settings)
    x, found = groups["posterior"]["x"], groups["sample_stats"]
    assert found.attrs["route"] == route and reason in found.attrs["route_reason"]
    np.testing.assert_allclose(found["lp"], stats.gamma(3).logpdf(x) + np.log(x), rtol=1e-6)


@pytest.mark.parametrize("error", [KeyError, TypeError])
def test_a_fault_of_our_own_is_not_put_down_to_a_library(error, monkeypatch):
    def faulty(*arguments, **options):
        raise error("ours")

    monkeypatch.setattr(bayes, "_run_chains", faulty)
    monkeypatch.setattr(sample, "sample_whitened", faulty)
    for priors in ({}, {"sigma": pm.Gamma.dist(2, 0.01)}):
        with pytest.raises(error, match="ours"):
            ba.AR(1, priors=priors).fit(NILE, **QUIET)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("fault", ["value", "gradient"])
def test_machine_code_that_is_wrong_only_in_the_posterior_is_found(fault, large, monkeypatch):
    with building(), pm.Model() as model:
        pm.Potential("bowl", -0.5 * pm.math.sqr(pm.Flat("x") - 20))
    if fault == "value":  # right at the trial point, which is near 0
        wrong = lambda x: ex.apply("where", ex.apply("less", x, -10), x * x, 2 * x * x)  # noqa: E731
        monkeypatch.setitem(FUNCTIONS, "Sqr", wrong)
    else:
        usual = translated.gradient
        monkeypatch.setattr(translated, "gradient", lambda *x: [y + 0.1 for y in usual(*x)])
    with pytest.warns(ba.BayesARIMAWarning, match=f"{fault}.*posterior draw") as caught:
        groups = sampled(model, 2000, large)
    assert len(caught) == 1 and groups["sample_stats"].attrs["route"] == "pytensor"
    assert float(groups["posterior"]["x"].std()) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("shared", [0, 3])
def test_a_lasso_prior_mixes_well(shared):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(120, 5)) + shared * rng.normal(size=(120, 1)))
    model = ba.AR(1, priors={"beta": pm.Laplace.dist(0, 0.1)})
    assert least_ess(model.fit(ERRORS + x[0].to_numpy(), exog=x, **QUIET)) > 1000


def test_a_lasso_prior_on_ar_coefficients_mixes_well():
    assert least_ess(ba.AR(4, priors={"ar": pm.Laplace.dist(0, 0.05)}).fit(ERRORS, **QUIET)) > 800


def test_a_kink_at_the_mode_of_a_mortality_model_does_no_harm():
    table = denmark().sel(age=slice(60, 69), year=slice(1990, None))
    fit = ba.LeeCarter(priors={"drift": pm.Laplace.dist(-0.02, 0.002)}).fit(table, **QUIET)
    assert fit.summary().loc["drift", ["ess_bulk", "ess_tail"]].min() > 800


def test_a_posterior_that_piles_up_at_a_priors_bound_is_sampled_rightly():
    fit = ba.AR(2, priors={"ar": pm.Uniform.dist(0, 0.4)}).fit(ERRORS, **QUIET)
    assert least_ess(fit) > 1000
    # The same posterior is a wider one, cut to the bounds.
    wide = ba.AR(2, priors={"ar": pm.Uniform.dist(-2, 2)}).fit(ERRORS, draws=10_000, **QUIET)
    draws = wide.idata.posterior["ar"].to_numpy().reshape(-1, 2)
    inside = draws[((draws > 0) & (draws < 0.4)).all(axis=1)]
    found = fit.summary().loc[["ar[1]", "ar[2]"]]
    error = found["sd"] * np.sqrt(1 / found["ess_bulk"] + 2 / len(inside))
    assert len(inside) > 500
    assert ((found["estimate"] - inside.mean(axis=0)).abs() < 4 * error).all()
