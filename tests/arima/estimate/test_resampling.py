"""The correction of the bootstrap's bias, the wild bootstrap, and conformal intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesarima as ba
from bayesarima.arima.results import conformal
from tests.monte_carlo import chosen_example

with chosen_example():
    SHORT = ba.ARMAProcess(ar=[0.85]).simulate(40, random_seed=2)
NILE = ba.datasets.load("nile")


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return ba.load(folder / "fit.nc")


def test_the_correction_removes_the_known_bias_and_the_plain_bootstrap_points_to_it(tmp_path):
    how = {"replicates": 3000, "random_seed": 1}
    with pytest.warns(ba.ModelWarning, match=r"ar\[1\] has a bias.*bias_correction=True"):
        plain = ba.AR(1).fit(SHORT, method="bootstrap", **how).summary().loc["ar[1]"]
    fit = ba.AR(1).fit(SHORT, method="bootstrap", bias_correction=True, **how)
    row = fit.summary().loc["ar[1]"]
    assert row["estimate"] - plain["estimate"] == pytest.approx(
        (1 + 3 * plain["estimate"]) / 40, abs=0.02
    )
    assert row["bias"] == pytest.approx(plain["bias"])
    # The bound rises by about 0.1, with a Monte Carlo error of 0.015.
    assert row["lower"] > plain["lower"] + 0.04
    assert "corrected for bias" in repr(fit)
    loaded = reloaded(fit, tmp_path)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(*(x.forecast(5, random_seed=1).to_frame() for x in (fit, loaded)))


@pytest.mark.filterwarnings("error::bayesarima.ModelWarning")
def test_a_small_bias_is_not_warned_of():
    y = ba.ARMAProcess(ar=[0.3]).simulate(400, random_seed=0)
    row = ba.AR(1).fit(y, method="bootstrap", random_seed=1).summary().loc["ar[1]"]
    assert abs(row["bias"]) < 0.35 * row["sd"]


@pytest.mark.filterwarnings("ignore:The maximum lies")
def test_corrected_draws_stay_allowed_and_their_forecast_stays_near_the_data():
    with chosen_example():
        walk = ba.ARMAProcess().simulate(40, d=1, random_seed=4)
    options = {"method": "bootstrap", "bias_correction": True, "random_seed": 1}
    fit = ba.AR(1).fit(walk, **options)
    assert fit._draws.allowed().all()
    assert fit.summary().loc["ar[1]", "upper"] > 0.99
    assert (
        fit.forecast(10, random_seed=1).to_frame()["sd"].iloc[-1]
        < 1.2 * np.sqrt(10) * walk.diff().std()
    )
    assert ba.ARIMA((1, 1, 1)).fit(SHORT.diff(), **options)._draws.allowed().all()


def test_the_wild_bootstrap_of_a_line_has_the_robust_standard_errors(tmp_path):
    with chosen_example():
        rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = 1 + 2 * x + (0.3 + np.abs(x)) * rng.uniform(-1, 1, 200)
    fit = ba.LinearRegression().fit(
        y, exog=x, method="bootstrap", scheme="wild", replicates=6000, random_seed=1
    )
    ols, table = sm.OLS(y, sm.add_constant(x)).fit(), fit.summary()
    np.testing.assert_allclose(table["sd"][["mu", "beta[x1]"]], ols.HC3_se, rtol=0.04)
    assert table["sd"]["beta[x1]"] > 1.3 * ols.bse[1]
    squares = ols.resid**2
    assert table["sd"]["sigma"] == pytest.approx(
        squares.std() / np.sqrt(200 * 4 * squares.mean()), rel=0.15
    )
    frames = [
        own.forecast(2, exog=[0, 1], random_seed=1).to_frame()
        for own in (fit, reloaded(fit, tmp_path))
    ]
    pd.testing.assert_frame_equal(*frames)


@pytest.mark.filterwarnings("ignore:Extreme", "ignore:The estimate")
def test_the_wild_bootstrap_of_an_autoregression_sees_a_changing_variance():
    with chosen_example():
        shocks = np.random.default_rng(0).normal(size=400) * np.where(np.arange(400) < 340, 1, 6)
    y = ba.ARMAProcess(ar=[0.3])._driven_by(shocks, 0, 0)
    y[[5, 100]] = np.nan
    wild = (
        ba.AR(1).fit(y, method="bootstrap", scheme="wild", random_seed=1).summary()["sd"]["ar[1]"]
    )
    robust = sm.OLS(y, sm.add_constant(y.shift()), missing="drop").fit().HC3_se.iloc[1]
    assert wild == pytest.approx(robust, rel=0.15)
    assert wild > 1.8 / np.sqrt(400)


def test_conformal_bounds_are_ranks_of_the_errors_of_refits_that_never_saw_them(tmp_path):
    model = ba.ARIMA((1, 1, 0), constant=True, transform="log")
    fit = model.fit(NILE, method="conformal")
    stops, errors = fit._estimation.refits.stops, []
    for origin in range(stops[0], len(NILE) - 2):
        if origin in stops:
            early = model.fit(NILE.iloc[:origin], method="mle")
        median = early.apply(NILE.iloc[:origin]).forecast(3).to_frame()["median"].iloc[-1]
        errors.append(np.log(NILE.iloc[origin + 2] / median))
    assert len(errors) == 73
    frame, plug_in = (
        fit.forecast(3).to_frame(90),
        model.fit(NILE, method="mle").forecast(3).to_frame(),
    )
    np.testing.assert_allclose(frame["median"], plug_in["median"])
    expected = frame["median"].iloc[-1] * np.exp(np.sort(errors)[[2, -4]])
    np.testing.assert_allclose(frame[["lower_90", "upper_90"]].iloc[-1], expected, rtol=1e-6)
    for same in (reloaded(fit, tmp_path), fit.apply(NILE)):
        pd.testing.assert_frame_equal(same.forecast(3).to_frame(90), frame)
    assert fit.forecast(3).plot().collections


@pytest.mark.parametrize("count", [9, 12, 19, 20, 59, 200])
def test_one_more_exchangeable_error_is_covered_at_least_as_often_as_promised(count):
    errors = np.random.default_rng(count).exponential(size=count + 1) - 1
    inside = []
    for i, new in enumerate(errors):
        lower, upper = conformal._bounds(np.sort(np.delete(errors, i)), 90)
        inside.append(lower <= new <= upper)
    assert 0.9 <= np.mean(inside) <= 0.9 + 1 / (count + 1)


def test_a_short_series_is_said_to_be_too_short():
    forecast = ba.AR(1).fit(SHORT, method="conformal").forecast(15)
    with pytest.warns(
        ba.ModelWarning, match="too short.*95%.*horizon 13 on.*19 past errors.*gives 18"
    ):
        frame = forecast.to_frame()
    assert np.isfinite(frame[:12]).all(axis=None)
    assert np.isinf(frame[12:][["lower_95", "upper_95"]]).all(axis=None)


def test_missing_last_values_lengthen_the_horizon():
    fit = ba.ARIMA((0, 1, 1)).fit(NILE, method="conformal")
    later = fit.append([np.nan, np.nan]).forecast(2).to_frame()
    pd.testing.assert_frame_equal(later, fit.forecast(4).to_frame()[2:], check_index_type=False)


def test_rows_without_an_order_are_left_out_in_turn():
    x = np.linspace(0, 1, 59)
    y = x + np.random.default_rng(0).uniform(size=59)
    frame = (
        ba.LinearRegression()
        .fit(y, exog=x, method="conformal")
        .forecast(1, exog=[0.5])
        .to_frame(90)
    )
    errors = np.sort(sm.OLS(y, sm.add_constant(x)).fit().get_influence().resid_press)
    found = frame[["lower_90", "upper_90"]].iloc[0] - frame["mean"].iloc[0]
    np.testing.assert_allclose(found, errors[[2, -3]], rtol=1e-6)


def test_what_needs_a_joint_distribution_is_refused():
    forecast = ba.AutoARIMA().fit(NILE, method="conformal").forecast(2)
    for verb in (lambda: forecast.draws, lambda: forecast.idata, forecast.variance_split):
        with pytest.raises(ValueError, match="joint distribution.*'bayes'"):
            verb()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ba.AR(1), {"method": "mle", "bias_correction": True}, "does not apply"),
        (ba.AR(1), {"method": "conformal", "replicates": 10}, "does not apply"),
        (ba.AR(1, events="auto"), {"method": "conformal"}, "no use for events.*'bayes'"),
        (ba.AR(1, errors="student_t"), {"method": "bootstrap", "scheme": "wild"}, "'residual'"),
        (ba.AveragedARIMA(), {"method": "conformal"}, "AutoARIMA"),
    ],
)
def test_a_method_that_cannot_serve_says_so(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(NILE, **options)


@pytest.mark.filterwarnings("ignore:In . of 20 fits")
def test_the_studies_take_every_new_method():
    model, wild = ba.ARIMA((0, 1, 1)), {"method": "bootstrap", "scheme": "wild", "replicates": 60}
    fits = {"mle": model.fit(NILE, method="mle"), "conformal": model.fit(NILE, method="conformal")}
    fits["wild"] = model.fit(
        NILE, bias_correction=True, random_seed=1, **wild | {"replicates": 300}
    )
    comparison = ba.compare_uncertainty(fits, horizon=3, random_seed=1)
    assert comparison.forecasts["relative_width"].between(0.6, 1.6).all()
    assert comparison.parameters.query("fit == 'conformal'")["width"].isna().all()
    assert comparison.plot().axes
    result = ba.backtest(model, NILE, horizon=2, origins=20, method="conformal", random_seed=1)
    plug_in = ba.backtest(model, NILE, horizon=2, origins=20, method="mle", random_seed=1)
    np.testing.assert_allclose(result.summary()["crps"], plug_in.summary()["crps"], rtol=0.1)
    methods = {"conformal": {"method": "conformal"}, "wild": wild | {"bias_correction": True}}
    study = ba.coverage_study(
        ba.ARMAProcess(ar=[0.3]),
        n=80,
        horizon=2,
        skew=1,
        simulations=10,
        methods=methods,
        random_seed=1,
    )
    assert study.forecasts["method"].tolist() == ["conformal"] * 2 + ["wild"] * 2
    assert set(study.parameters["method"]) == {"wild"}
    assert len(study.plot().legends[0].texts) == 3
