"""The age-period-cohort model."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats

import bayesarima as ba
from bayesarima.messages import ignoring
from bayesarima.sampling.containers import to_groups, to_idata
from bayesarima.sampling.imports import import_pymc
from tests.monte_carlo import RARE, assert_converged, chosen_example
from tests.mortality.tables import BOOT, MLE, counts, misfit, z_scores
from tests.reference import reference_file

INTERPRETED = {"mode": "FAST_COMPILE"}


def simulated(seed=0, years=30, ages=15, exposure=2e5, noise=0.0):
    rng, cohorts = np.random.default_rng(seed), years + ages - 1
    kappa = np.cumsum(rng.normal(-0.02, 0.02, years))
    gamma = ba.ARMAProcess(ar=[0.4], sigma=0.02).simulate(cohorts, d=1, random_seed=rng).values
    logs = np.linspace(-4.5, -2.5, ages) + kappa[:, None]
    logs += gamma[np.arange(years)[:, None] - np.arange(ages) + ages - 1]
    return counts(logs + misfit(rng, logs.shape, noise / 2, noise), exposure, rng), {
        "kappa": kappa,
        "gamma": gamma,
    }


def assert_near_the_future(tested, cells):
    """The cells of one table share a path of the index, so their coverage would tell little."""
    rows = tested.forecasts
    assert len(rows) == cells
    assert (rows["sd"] / rows["median"]).between(0.008, 0.15).all()
    np.testing.assert_allclose(rows["median"], rows["observed"], rtol=0.25)


def detrended(gamma):
    return gamma - np.polyval(np.polyfit(range(len(gamma)), gamma, 1), range(len(gamma)))


@pytest.mark.filterwarnings("ignore:The deaths are overdispersed")
def test_the_maximum_is_stmomos():
    data = ba.mortality_data(reference_file("data/mortality/ew_male_1961_2011.csv"))
    fit = ba.APC().fit(data.sel(age=slice(55, 89)), **MLE)
    assert fit.deviance == pytest.approx(6214.65, abs=0.01)
    assert fit.aic == pytest.approx(2 * 168 + 2 * 12504.04, abs=0.02)
    rates = [fit.fitted().sel(year=t, age=x).item() for t, x in ((2011, 65), (1970, 85))]
    assert rates == pytest.approx([0.012254, 0.196549], rel=1e-4)


def test_the_maximum_is_that_of_a_glm_and_keeps_the_constraints():
    data = simulated(years=12, ages=6)[0]
    year, age = (x.ravel() for x in np.indices(data["deaths"].shape))
    design = np.hstack([np.eye(6)[age], np.eye(12)[year, 1:], np.eye(17)[year - age + 5, 2:]])
    deaths, exposure = (data[name].values.ravel() for name in ("deaths", "exposure"))
    glm = sm.GLM(deaths, design, sm.families.Poisson(), exposure=exposure).fit()
    fit = ba.APC().fit(data, **MLE | {"draws": 4000})
    assert [fit.loglik, fit.aic] == pytest.approx([glm.llf, glm.aic])
    sd = np.sqrt(np.diag(design @ glm.cov_params() @ design.T))
    np.testing.assert_allclose(np.log(fit.rates()).std("draw").values.ravel(), sd, rtol=0.06)
    draws = fit.idata.posterior
    assert draws["cohort"].values.tolist() == list(range(1980 - 65, 1992 - 60))
    for total in (draws["kappa"].sum("year"), draws["gamma"].values @ np.vander(range(17), 2)):
        np.testing.assert_allclose(total, 0, atol=1e-6)


@pytest.fixture(scope="module")
def case():
    with chosen_example():
        data, truth = simulated(years=40, noise=0.01)
    past = data.isel(year=slice(30))
    with ignoring(ba.ConvergenceWarning):
        return ba.APC().fit(past, random_seed=1, progressbar=False), data, truth["gamma"]


def test_the_posterior_recovers_the_truth_and_holds_the_future(case):
    fit, data, gamma = case
    truth = {"gamma": detrended(gamma[:44]), "cohort_ar": 0.4, "cohort_sigma": 0.02, "sigma": 0.02}
    assert np.abs(z_scores(fit, truth)).max() < 3.5
    assert_converged(fit)
    draws = fit.forecast(10, random_seed=1).observed_rates(data, random_seed=2)
    ranks = (draws < data["deaths"] / data["exposure"]).mean(["chain", "draw"])
    assert (np.abs(ranks - 0.5) < 0.475).mean() > 0.85


def test_new_cohorts_follow_the_process_and_old_ones_stay(case):
    fit = case[0]
    x, ahead = fit.idata.posterior, fit.forecast(3, random_seed=1).idata.predictions["gamma"]
    xr.testing.assert_equal(ahead.sel(cohort=1949), x["gamma"].sel(cohort=1949))
    w = ahead.diff("cohort") - x["cohort_drift"]
    shocks = (w - x["cohort_ar"] * w.shift(cohort=1)).sel(cohort=slice(1950, None))
    assert stats.kstest((shocks / x["cohort_sigma"]).values.ravel(), "norm").pvalue > RARE


def test_every_verb(case, tmp_path):
    fit = case[0]
    fit.save(tmp_path / "apc.nc")
    forecasts = [x.forecast(5, random_seed=1) for x in (fit, ba.load(tmp_path / "apc.nc"))]
    xr.testing.assert_identical(*(x.rates() for x in forecasts))
    assert forecasts[0].life_expectancy_frame(60, until=75)["sd"].is_monotonic_increasing
    assert forecasts[0].plot().lines and fit.plot_diagnostics().axes
    check = fit.posterior_predictive(random_seed=1)
    ranks = (check.posterior_predictive["deaths"] < check.observed_data["deaths"]).mean("draw")
    assert (np.abs(ranks - 0.5) < 0.475).mean() > 0.93
    with chosen_example():
        data = simulated()[0]
    tested = ba.backtest(ba.APC(), data, horizon=3, origins=4, **BOOT)
    assert_near_the_future(tested, 4 * 3 * 15)


def test_the_built_model_has_the_documented_prior_and_density():
    data, pm = simulated(years=6, ages=4)[0], import_pymc()
    model = ba.APC(misfit=False, changing_drift=False)
    x = model.prior_predictive(data, draws=900, random_seed=1).prior
    w = np.diff(x["gamma"][0]) - x["cohort_drift"].values.T
    ar, sigma = x["cohort_ar"].values.T, x["cohort_sigma"].values.T
    shocks = np.hstack([w[:, :1] * np.sqrt(1 - ar**2), w[:, 1:] - ar * w[:, :-1]]) / sigma
    np.testing.assert_allclose(shocks.T @ shocks / 900, np.eye(8), atol=0.22)
    with model.build(data) as built:
        drawn = to_groups(pm.sample_prior_predictive(2, random_seed=1, compile_kwargs=INTERPRETED))
        with pytest.warns(ba.ModelWarning):  # prior draws are far from the data
            idata = model.from_idata(to_idata({"posterior": drawn["prior"]}, {}), data).idata
    for variable in built.free_RVs:
        np.testing.assert_allclose(
            idata.posterior[variable.name], drawn["prior"][variable.name], 1e-5
        )


@pytest.mark.parametrize("how", [MLE, BOOT])
def test_a_classical_forecast_does_not_trust_the_youngest_cohort(how):
    data = simulated()[0]
    odd = data.copy(deep=True)
    odd["deaths"][-1, 0] *= 1.5
    plain, spoilt = (ba.APC().fit(x, **how).forecast(5, random_seed=1).rates() for x in (data, odd))
    np.testing.assert_allclose(plain.median("draw"), spoilt.median("draw"), rtol=0.02)


def test_missing_years_and_a_cohort_without_deaths():
    with chosen_example():
        whole = simulated(years=14, ages=8)[0]
    data = whole.copy(deep=True)
    data["deaths"][0, -1] = 0
    data["exposure"][0, -1] = 10
    data["exposure"][[5, 13]] = 0
    with pytest.warns(ba.DataWarning), pytest.warns(ba.ModelWarning, match=r"Cohorts \[1913\]"):
        fit = ba.APC().fit(data, **MLE)
    assert np.isfinite(fit.summary()).all().all() and fit.dispersion < 1.5
    full = whole.isel(year=-1)
    np.testing.assert_allclose(fit.fitted()[-1], full["deaths"] / full["exposure"], rtol=0.1)


def test_groups_that_define_no_cohort_are_refused():
    with pytest.raises(ValueError, match="as wide as the periods.*60-64"):
        ba.APC().fit(ba.group_ages(simulated()[0], [60, 65, 70]), **MLE)
