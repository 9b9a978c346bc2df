"""Maximum likelihood, the bootstrap and the diagnostics."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr

import bayesarima as ba
from bayesarima.arima.filters import gaussian_bootstrap, gaussian_maximum, optimum
from bayesarima.arima.predict.one_step import scored_terms
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.kernels.polynomials import to_partials
from tests.dense import Dense
from tests.monte_carlo import chosen_example
from tests.r_fits import NAMES, r_fit
from tests.reference import reference_frame

NILE, AIRLINE = ba.datasets.load("nile"), ba.datasets.load("airline")
# Here R stops at a lower maximum of the same likelihood.
BETTER_THAN_R = {"egypt_gaps": 3.09, "electricity": 0.14}


def check_against_r(fit, r):
    table = fit.summary().loc[r["coef"].index]
    assert fit.loglik == pytest.approx(r["loglik"], abs=0.02)
    # R's finite starting variance moves its log-likelihood, and its criteria twice as far.
    for name in ("aicc", "bic"):
        assert getattr(fit, name) + 2 * fit.loglik == pytest.approx(
            r[name] + 2 * r["loglik"], abs=1e-6
        )
    assert ((table["estimate"] - r["coef"]).abs() < 0.05 * r["se"]).all()
    np.testing.assert_allclose(table["sd"], r["se"], rtol=0.05)
    frame = fit.forecast(
        8, exog=pd.DataFrame(r["future_exog"]) if "future_exog" in r else None
    ).to_frame()
    width = frame["upper_95"] - frame["lower_95"]
    assert ((frame["mean"] - r["forecast_mean"]).abs() < 0.005 * width).all()
    assert ((frame["upper_95"] - r["forecast_upper_95"]).abs() < 0.005 * width).all()


@pytest.mark.parametrize("name", NAMES)
def test_the_likelihood_at_rs_estimates(name):
    model, y, exog, r = r_fit(name)
    structure, coefficients = model._structure, r["coef"].to_numpy()
    sigma = np.sqrt(r["sigma2_df_adjusted"] * (1 - len(coefficients) / r["nobs"]))
    parameters = ParameterSets.from_table(structure, np.append(coefficients, sigma)[None])
    terms, steps = scored_terms(parameters, model._spec.read(y, exog))
    assert len(steps) == r["nobs"]
    assert terms.sum() == pytest.approx(r["loglik"], abs=0.02)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore:Extreme")
def test_maximum_likelihood_equals_r_or_beats_it(name, monkeypatch):
    model, y, exog, r = r_fit(name)
    if name in BETTER_THAN_R:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ba.ModelWarning)
            gain = model.fit(y, exog=exog, method="mle").loglik - r["loglik"]
        assert gain == pytest.approx(BETTER_THAN_R[name], abs=0.01)
        # From R's own estimates, everything else agrees too.
        structure = model._structure

        start = to_partials(r["coef"].to_numpy()[: structure.size], structure.orders)
        monkeypatch.setattr(gaussian_maximum, "starts", lambda structure: [start])
    check_against_r(model.fit(y, exog=exog, method="mle"), r)


def test_maximum_likelihood_equals_statsmodels():
    y, x = NILE.to_numpy(), np.column_stack([np.ones(100), NILE.index > 1898])
    theirs = sm.tsa.ARIMA(y, x, order=(1, 0, 0), trend="n").fit(method="innovations_mle")
    fit = ba.AR(1).fit(y, exog=x[:, 1], method="mle")
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)
    assert (fit.aic, fit.aicc, fit.bic) == pytest.approx(
        (theirs.aic, theirs.aicc, theirs.bic), abs=1e-3
    )


def test_the_covariance_is_the_inverse_hessian_of_the_dense_likelihood():
    y = NILE[:40].mask(NILE[:40].index == 1880)
    fit = ba.AR(1).fit(y, method="mle", draws=20_000, random_seed=1)
    table = fit.summary().loc[["ar[1]", "mu", "sigma"]]
    at, moves = table["estimate"].to_numpy(), np.diag(table["sd"] / 100)

    def loglik(point):
        return Dense(y, ar=point[:1], mu=point[1], sigma=point[2]).loglik()

    hessian = [
        [
            sum(s * t * loglik(at + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4
            for a in moves
        ]
        for b in moves
    ]
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(-np.array(hessian)))), 100, rtol=1e-3)
    assert fit.idata.attrs["method"] == "mle"
    assert float(fit.idata.posterior["mu"].std()) == pytest.approx(table["sd"]["mu"], rel=0.03)


def test_boundaries_flat_directions_and_failures_are_said(monkeypatch):
    with pytest.warns(ba.ModelWarning, match="boundary.*one difference fewer"):
        fit = ba.ARIMA((0, 2, 1)).fit(NILE, method="mle")
    assert fit.summary()["estimate"]["ma[1]"] == pytest.approx(-1, abs=1e-3)
    assert (fit.idata.posterior["ma"] >= -1).all()
    with pytest.warns(ba.ModelWarning, match="flat"):
        flat = ba.ARIMA((0, 0, 0), (0, 0, 1, 50)).fit(NILE[:30], method="mle")
    assert np.isfinite(flat.forecast(2).to_frame()).all(axis=None)
    real = optimum.maximise
    monkeypatch.setattr(
        optimum, "maximise", lambda *arguments: real(*arguments)._replace(converged=False)
    )
    with pytest.warns(ba.ConvergenceWarning, match="did not converge"):
        ba.AR(1).fit(NILE, method="mle")


def test_the_lectures_regression_and_its_band():
    table = reference_frame("e0_hdi_2012").reset_index()
    model, rows = ba.LinearRegression(), ["mu", "beta[hdi]"]
    fit = model.fit(
        table["life_expectancy"],
        exog=table[["hdi"]],
        method="bootstrap",
        replicates=3000,
        random_seed=1,
    )
    np.testing.assert_allclose(fit.summary()["estimate"][rows], [46.61639, 42.36603], atol=1e-5)
    np.testing.assert_allclose(fit.summary()["sd"][rows], [1.088401, 1.842503], rtol=0.07)


@pytest.mark.parametrize("scheme", ["residual", "parametric"])
def test_the_bootstrap_band_of_a_line_equals_least_squares(scheme):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = pd.Series(1 + 2 * x + rng.normal(size=300), index=["row"] * 300)
    fit = ba.LinearRegression().fit(
        y, exog=x, method="bootstrap", scheme=scheme, replicates=2500, random_seed=1
    )
    ols = sm.OLS(y.to_numpy(), sm.add_constant(x)).fit().get_prediction()
    band = fit.fitted_intervals(95)
    np.testing.assert_allclose(band["fitted"], ols.predicted_mean)
    np.testing.assert_allclose(band["upper_95"] - band["lower_95"], 3.92 * ols.se_mean, rtol=0.15)


def test_blocks_keep_the_dependence_that_the_model_misses():
    with chosen_example():
        y = ba.ARMAProcess(ma=[0.9]).simulate(1000, random_seed=1)
    single, blocks = (
        ba.AR(0).fit(y, method="bootstrap", scheme=scheme, random_seed=1).summary()["sd"]["mu"]
        for scheme in ("residual", "block")
    )
    assert single * np.sqrt(1000) == pytest.approx(np.sqrt(1.81), rel=0.1)
    assert blocks * np.sqrt(1000) == pytest.approx(1.9, rel=0.12)


def test_a_replicate_is_a_refit_of_a_rebuilt_series_with_the_same_gaps():
    y = NILE[:50].mask(NILE[:50].index.isin([1880, 1881, 1900])).to_numpy()
    model = ba.ARIMA((1, 1, 0), constant=True)
    fit = model.fit(y, method="bootstrap", replicates=3, random_seed=5)
    phi, mu, sigma = fit.summary()["estimate"][["ar[1]", "mu", "sigma"]]
    seed = np.random.SeedSequence(5).spawn(1)[0]
    shocks = sigma * fit._resampled.draw(np.random.default_rng(seed), (3, 49), {})[2]
    steps = [shocks[0] / np.sqrt(1 - phi**2)]
    for shock in shocks[1:]:
        steps.append(phi * steps[-1] + shock)
    rebuilt = np.where(np.isnan(y), np.nan, np.append(0, mu + np.array(steps)).cumsum())
    refit = model.fit(rebuilt, method="mle").summary()["estimate"]
    third = fit.idata.posterior.isel(chain=0, draw=2)
    found = [third[name].item() for name in ("ar", "mu", "sigma")]
    np.testing.assert_allclose(found, refit[["ar[1]", "mu", "sigma"]], rtol=1e-3)


def test_the_bootstrap_finds_the_known_bias_of_an_autoregression():
    y = ba.ARMAProcess(ar=[0.6]).simulate(80, random_seed=1)
    row = ba.AR(1).fit(y, method="bootstrap", replicates=6000, random_seed=1).summary().loc["ar[1]"]
    assert row["bias"] == pytest.approx(-(1 + 3 * row["estimate"]) / 80, abs=0.007)


@pytest.mark.filterwarnings("ignore:Extreme")
def test_bootstrap_paths_start_from_the_observed_series_with_resampled_shocks():
    y = np.cumsum(np.where(np.arange(200) % 10 == 5, 9.0, -1.0))
    fit = ba.ARIMA((0, 1, 0)).fit(y, method="bootstrap", replicates=2500, random_seed=1)
    first = fit.forecast(1, random_seed=1).draws - y[-1]
    assert float((first > 0).mean()) == pytest.approx(0.1, abs=0.03)
    assert float(first.median()) == pytest.approx(-1, abs=0.1)


def test_workers_change_nothing():
    first, second = (
        ba.AR(1).fit(NILE, method="bootstrap", replicates=120, n_jobs=n, random_seed=1)
        for n in (1, 2)
    )
    xr.testing.assert_equal(first.idata.posterior["ar"], second.idata.posterior["ar"])


@pytest.mark.filterwarnings("ignore:The estimate")
def test_failed_refits_are_counted(monkeypatch):
    real = optimum.maximise

    def unlucky(start, guess, problem, *others):
        return real(start, guess, problem, *others)._replace(converged=problem.series[-1, 0] < 1)

    monkeypatch.setattr(gaussian_bootstrap, "ascend", unlucky)
    with pytest.warns(ba.ConvergenceWarning, match="of 200 bootstrap refits failed"):
        fit = ba.AR(1).fit(NILE, method="bootstrap", replicates=200, random_seed=1)
    assert fit.failed_replicates == 200 - fit.idata.posterior.sizes["draw"] > 0
    assert f"{fit.failed_replicates} failed" in repr(fit)


@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap"])
def test_diagnostics_tell_a_good_model_from_a_bad_one(method):
    good, bad = (
        ba.ARIMA((0, 1, 1), seasonal, transform="log").fit(AIRLINE, method=method, random_seed=1)
        for seasonal in ((0, 1, 1, 12), None)
    )
    checks = good.diagnose()
    assert not checks.ljung_box.reject
    assert checks.to_frame().loc["ljung_box", "pvalue"] == checks.ljung_box.pvalue
    assert bad.diagnose().ljung_box.reject
    assert len(checks.inverse_ma_roots) == 13
    assert np.abs(checks.inverse_ma_roots).max() == pytest.approx(0.557 ** (1 / 12), abs=0.005)
    if method == "bayes":
        assert checks.predictive_acf["outside"].sum() <= 3
        assert bad.diagnose().predictive_acf["outside"][12]
    assert len(good.plot_diagnostics().axes) == 4 + (method == "bayes")


def test_the_ljung_box_test_of_rs_residuals():
    model, y, exog, _ = r_fit("consumption")
    fit = model.fit(y, exog=exog, method="mle")
    assert fit.diagnose(8).ljung_box.statistic == pytest.approx(5.207, abs=5e-4)


def test_the_names_of_other_libraries_point_to_ours():
    fit = ba.AR(1).fit(AIRLINE, method="mle")
    for name, ours in {"predict": "forecast", "params": "summary", "resid": "residuals"}.items():
        with pytest.raises(AttributeError, match=f"no {name}. Use .{ours}"):
            getattr(fit, name)
    with pytest.raises(AttributeError, match="'ARIMAFit' object has no attribute 'sumary'"):
        fit.sumary  # noqa: B018
    assert all(column in repr(fit).split() for column in fit.summary())
