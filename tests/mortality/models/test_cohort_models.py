"""Renshaw-Haberman, M7 and Plat."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.linalg import orth

import bayesarima as ba
from bayesarima.sampling.containers import to_groups, to_idata
from bayesarima.sampling.imports import import_pymc
from tests.monte_carlo import chosen_example, may_not_converge
from tests.mortality.models.test_apc import INTERPRETED, simulated
from tests.mortality.tables import BOOT, MLE, counts
from tests.reference import reference_file

KINDS = [ba.RenshawHaberman, ba.M7, ba.Plat]
pytestmark = pytest.mark.filterwarnings("ignore::bayesarima.ModelWarning")


@pytest.mark.parametrize(
    ("kind", "deviance", "parameters"),
    [(ba.RenshawHaberman, 2904.05, 203), (ba.M7, 2457.45, 235), (ba.Plat, 2686.25, 217)],
)
def test_the_maximum_is_stmomos(kind, deviance, parameters):
    data = ba.mortality_data(reference_file("data/mortality/ew_male_1961_2011.csv"))
    fit = kind().fit(data.sel(age=slice(55, 89)), **MLE)
    assert fit.deviance == pytest.approx(deviance, abs=0.1)
    assert fit.aic / 2 + fit.loglik == pytest.approx(parameters)


@pytest.mark.parametrize("kind", [ba.M7, ba.Plat])
def test_the_maximum_is_that_of_a_glm(kind):
    data = simulated(years=12, ages=7)[0]
    year, age = (x.ravel() for x in np.indices(data["deaths"].shape))
    years, u = np.eye(12)[year], age[:, None] - 3.0
    third = years * u**2 if kind is ba.M7 else np.eye(7)[age]
    design = orth(np.hstack([years, years * u, third, np.eye(18)[year - age + 6]]))
    deaths, exposure = (data[name].values.ravel() for name in ("deaths", "exposure"))
    glm = sm.GLM(deaths, design, sm.families.Poisson(), exposure=exposure).fit()
    fit = kind().fit(data, **MLE)
    assert [fit.loglik, fit.aic] == pytest.approx([glm.llf, glm.aic])
    np.testing.assert_allclose(fit.fitted().values.ravel() * exposure, glm.mu, rtol=1e-5)
    gamma = fit.idata.posterior["gamma"].values
    np.testing.assert_allclose(gamma @ np.vander(range(18), 3), 0, atol=1e-5)


def covered(model, seed):
    """Give the share of 50% and 95% intervals that cover, over 50 futures of the true index."""
    data, truth = simulated(seed, years=36)
    forecast = model.fit(data.isel(year=slice(30)), **MLE).forecast(6, random_seed=1)
    draws = forecast.observed_rates(data, random_seed=2).to_numpy()[0]
    steps = np.random.default_rng([seed, 1]).normal(-0.02, 0.02, (50, 6))
    moves = truth["kappa"][29] + steps.cumsum(axis=1) - truth["kappa"][30:]
    futures = (data["deaths"] / data["exposure"]).to_numpy()[30:] * np.exp(moves[..., None])
    distances = np.abs((draws[:, None] < futures).mean(axis=0) - 0.5)
    return np.mean(distances < 0.25), np.mean(distances < 0.475)


@pytest.mark.parametrize("kind", KINDS)
def test_forecasts_hold_the_future(kind):
    half, most = np.mean([covered(kind(), seed) for seed in range(8)], axis=0)
    assert half < 0.7
    assert most > 0.8


@pytest.mark.parametrize("kind", KINDS)
@may_not_converge  # a few of Renshaw-Haberman's replicates have no maximum
def test_the_bootstrap_agrees_with_the_maximum_and_survives_saving(kind, tmp_path):
    with chosen_example():
        data = simulated()[0]
    mle, fit = (kind().fit(data, **how) for how in (MLE | {"draws": 2000}, BOOT))
    fit.save(tmp_path / "fit.nc")
    fits = fit, ba.load(tmp_path / "fit.nc"), mle
    first, second, third = (x.forecast(4, random_seed=1).rates() for x in fits)
    xr.testing.assert_identical(first, second)
    np.testing.assert_allclose(first.median("draw"), third.median("draw"), rtol=0.04)


@pytest.mark.parametrize("kind", KINDS)
def test_the_built_model_has_the_rates_that_the_fit_reports(kind):
    data, pm = simulated(years=7, ages=5)[0], import_pymc()
    model = kind(misfit=False, changing_drift=False)
    with model.build(data) as built:
        drawn = to_groups(pm.sample_prior_predictive(2, random_seed=1, compile_kwargs=INTERPRETED))
        fit = model.from_idata(to_idata({"posterior": drawn["prior"]}, {}), data)
    for variable in built.free_RVs:
        got, expected = fit.idata.posterior[variable.name], drawn["prior"][variable.name]
        np.testing.assert_allclose(got, expected, 1e-4, 1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_groups_that_define_no_cohort_are_refused(kind):
    with pytest.raises(ValueError, match="as wide as the periods"):
        kind().fit(ba.group_ages(simulated()[0], [60, 62, 65, 67, 70]), **MLE)


def test_terms_and_residuals_are_drawn():
    fit = ba.Plat().fit(simulated()[0], **MLE)
    assert len(fit.plot_terms().axes) == 4
    assert fit.plot_residuals(by="cohort").get_xlabel().lower().startswith(("cohort", "year of"))


def test_a_forecast_names_the_ages_whose_rates_rise_for_ever():
    rng = np.random.default_rng(0)
    kappa = np.cumsum(rng.normal(-0.02, 0.005, 30))
    logs = np.linspace(-4, -2, 10) + kappa[:, None] * np.r_[np.ones(8), -0.5, -0.5]
    fit = ba.LeeCarter().fit(counts(logs, 1e6, rng), **MLE)
    with pytest.warns(ba.ModelWarning, match="68.69"):
        fit.forecast(10, random_seed=1)


def test_draws_that_wait_until_they_are_needed_are_those_of_a_fit_at_once(monkeypatch):
    model, data = ba.Plat(likelihood="negative_binomial"), simulated(years=12, ages=7)[0]
    waiting = pickle.loads(pickle.dumps(model.fit(data, method="mle", random_seed=1)))
    monkeypatch.setattr("bayesarima.mortality.fitting._WORTH_DEFERRING", np.inf)
    whole = model.fit(data, method="mle", random_seed=1)
    assert (waiting.aic, waiting.deviance) == (whole.aic, whole.deviance)
    assert "_estimated" not in vars(waiting)
    assert waiting.summary().equals(whole.summary())
    xr.testing.assert_identical(*(x.forecast(3, random_seed=1).rates() for x in (waiting, whole)))
