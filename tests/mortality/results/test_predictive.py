"""Prior and posterior predictive deaths, by our route and by PyMC's."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.sampling.containers import to_groups, to_idata
from bayesarima.sampling.imports import import_arviz, import_pymc, is_arviz_1
from tests.mortality.tables import BOOT, MLE, lee_carter, one_year

pm, az = import_pymc(), import_arviz()
INTERPRETED = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
INDEX = ba.ARIMA((1, 1, 0), constant=True)


def assert_poisson(draws, mean):
    z = (draws - mean) / np.sqrt(mean)
    assert [z.mean(), z.std()] == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize(
    "model",
    [ba.LeeCarter(), ba.DynamicGompertz(likelihood="negative_binomial"), ba.LeeCarter(index=INDEX)],
)
def test_a_fit_finds_the_free_variables_behind_its_draws(model):
    data = lee_carter(years=8, ages=4)[0]
    built = model.build(data)
    assert not built.potentials
    with built:
        prior = pm.sample_prior_predictive(
            5, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    drawn = to_groups(prior)["prior"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model.from_idata(to_idata({"posterior": drawn}, {}), data)
    for variable in built.free_RVs:
        found = fit.idata.posterior[variable.name]
        np.testing.assert_allclose(found, drawn[variable.name], rtol=1e-6, atol=1e-6)


def test_pymc_replicates_the_deaths_of_a_fit_saved_in_format_1(tmp_path):
    fit = ba.load(Path(__file__).parents[2] / "saved" / "lee_carter_bayes.nc")
    groups = to_groups(fit.idata)
    data = groups["observed_data"].assign(exposure=groups["constant_data"]["exposure"])
    fit.save(tmp_path / "again.nc")
    with fit.model.build(data):  # the free variables are worked out inside the user's model
        assert "kappa_raw" in ba.load(tmp_path / "again.nc").idata.posterior
    for idata in (fit.idata, az.from_netcdf(tmp_path / "again.nc")):
        with fit.model.build(data):
            theirs = pm.sample_posterior_predictive(idata, random_seed=1, **INTERPRETED)
        mean = fit.rates() * data["exposure"]
        for found in (theirs, fit.posterior_predictive(random_seed=1)):
            assert_poisson(found.posterior_predictive["deaths"], mean)
    assert ba.load(tmp_path / "again.nc").summary().equals(fit.summary())


@pytest.mark.parametrize("how", [MLE, BOOT, {"random_seed": 1, "progressbar": False}])
def test_replicated_deaths_cover_the_observed_ones(how):
    data = one_year(size=100)
    data.loc[3, "exposure"] = np.nan
    with pytest.warns(ba.DataWarning):
        fit = ba.Gompertz(likelihood="negative_binomial").fit(data, **how)
    deaths = fit.posterior_predictive(random_seed=1).posterior_predictive["deaths"]
    assert deaths[..., 3].isnull().all()
    # Theta is fitted to these deaths, so their errors have an sd close to that of the replicates.
    z = (data["deaths"].to_numpy() - deaths.mean(["chain", "draw"])) / deaths.std(["chain", "draw"])
    assert float((z**2).mean()) ** 0.5 == pytest.approx(1, abs=0.2)
    if fit.method == "bayes":
        found = fit.posterior_predictive(random_seed=1, pointwise=True)
        pit = az.loo_pit(found)["deaths"] if is_arviz_1() else az.loo_pit(found, y="deaths")
        assert len(pit) == 55 and stats.kstest(pit, "uniform").pvalue > 0.01
        slope = stats.norm.logpdf(found.posterior["slope"], 0.1, 0.2)
        np.testing.assert_allclose(found.log_prior["slope"], slope)


@pytest.mark.parametrize("order", [(1, 1, 0), (1, 2, 0)])
def test_an_arima_index_takes_part_in_the_prior_predictive(order):
    index = ba.ARIMA(order, priors={"ar": pm.Uniform.dist(0.79, 0.81)})
    model = ba.LeeCarter(index=index, priors={"sigma": pm.LogNormal.dist(np.log(0.06), 0.01)})
    found = model.prior_predictive(lee_carter(years=12, ages=4)[0], draws=800, random_seed=1)
    kappa = found.prior["kappa"].values
    steps = np.diff(kappa, order[1])
    assert np.mean(steps[..., 1:] * steps[..., :-1]) / steps.var() == pytest.approx(0.8, abs=0.04)
    assert steps.std() == pytest.approx(0.1, rel=0.1)
    np.testing.assert_allclose(kappa.sum(axis=-1), 0, atol=1e-8)
    assert found.prior_predictive["deaths"].shape == (1, 800, 12, 4)


def test_the_prior_predictive_of_one_period():
    priors = {"intercept": pm.Normal.dist(-10, 1e-3), "slope": pm.Normal.dist(0.095, 1e-5)}
    found = ba.Gompertz(priors=priors).prior_predictive(one_year(), random_seed=1)
    assert_poisson(found.prior_predictive["deaths"], 1e5 * np.exp(-10 + 0.095 * np.arange(40, 96)))
    with pytest.raises(ValueError, match="no regressors"):
        ba.Gompertz().prior_predictive(one_year(), exog=[1])


def test_pymc_replicates_one_year_cut_from_a_table():
    data = ba.mortality_data(one_year().assign(year=2012)).sel(year=2012)
    with ba.Gompertz().build(data):
        fit = ba.Gompertz().fit(data, **MLE)
        found = pm.sample_posterior_predictive(fit.idata, random_seed=1, **INTERPRETED)
    assert_poisson(found.posterior_predictive["deaths"].values, 1e5 * fit.rates().values)
