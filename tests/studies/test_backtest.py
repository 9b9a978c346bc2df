import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from tests.monte_carlo import chosen_example
from tests.studies.samples import WALK, deaths, walk

MLE = {"method": "mle", "random_seed": 1}
PREDICTED = ["mean", "median", "sd", "lower_80", "upper_80", "lower_95", "upper_95", "scale"]


@pytest.mark.parametrize("window", [None, 20])
def test_a_random_walk_by_hand(window):
    y = walk()
    result = ba.backtest(WALK, y, horizon=3, origins=4, step=2, window=window, draws=20_000, **MLE)
    rows = []
    for end in (31, 33, 35, 37):
        past = y.iloc[end - (window or end) : end]
        for h in (1, 2, 3):
            sd = np.sqrt(h * (past.diff() ** 2).mean())
            error, scale = y.iloc[end + h - 1] - past.iloc[-1], past.diff(12).abs().mean()
            rows.append((past.index[-1], y.index[end + h - 1], h, error, sd, scale))
    hand = pd.DataFrame(rows, columns=["origin", "time", "horizon", "error", "sd", "scale"])
    keys = ["origin", "time", "horizon"]
    pd.testing.assert_frame_equal(result.forecasts[keys], hand[keys])
    z, margin = hand["error"] / hand["sd"], stats.norm.ppf(0.9) * hand["sd"]
    miss = np.maximum(hand["error"].abs() - margin, 0)
    scores = {
        "coverage_80": miss == 0,
        "width_80": 2 * margin,
        "interval_score_80": 2 * margin + 10 * miss,
        "mase": hand["error"].abs() / hand["scale"],
        "rmse": hand["error"] ** 2,
        "crps": hand["sd"] * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 0.5642),
    }
    expected, summary = pd.DataFrame(scores).groupby(hand["horizon"]).mean(), result.summary()
    expected["rmse"] **= 0.5
    for name in expected:
        np.testing.assert_allclose(summary[name], expected[name], 0.04 if name == "crps" else 1e-6)
    np.testing.assert_allclose(result.forecasts["pit"], stats.norm.cdf(z), atol=0.03)
    np.testing.assert_allclose(summary["n_effective"], [4, 4, 16 / (4 + 6 / 3)])
    assert result.summary("origin").index.tolist() == hand["origin"].unique().tolist()
    assert result.summary(None)["n"].item() == 12


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ba.AutoARIMA(period=1, transform="auto"), {"method": "mle"}),
        (ba.ARIMA((1, 1, 0), transform="auto"), {"draws": 50, "tune": 50, "chains": 1}),
        (ba.AveragedARIMA(period=1, max_order=1), {"draws": 100}),
        (ba.ARIMA((1, 1, 0)), {"method": "bootstrap", "replicates": 20}),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")
def test_changing_the_future_changes_no_forecast(model, options):
    y = walk()
    changed = y.where(y.index <= y.index[29], y * np.arange(40) ** 2)
    first, second = (
        ba.backtest(model, x, horizon=4, origins=y.index[[29, 32]], random_seed=1, **options)
        for x in (y, changed)
    )
    same = (first.forecasts[PREDICTED] == second.forecasts[PREDICTED]).all(axis=1)
    assert same.tolist() == [True] * 4 + [False] * 4


@pytest.mark.parametrize("model", [ba.LeeCarter(), ba.DynamicGompertz()])
def test_mortality_is_scored_on_observed_rates_without_a_leak(model):
    with chosen_example():
        data = deaths()
    changed = data.assign(deaths=data["deaths"].where(data["year"] <= 2011, 2 * data["deaths"]))
    first, second = (
        ba.backtest(model, x, horizon=2, origins=[2011], draws=400, **MLE) for x in (data, changed)
    )
    pd.testing.assert_frame_equal(first.forecasts[PREDICTED], second.forecasts[PREDICTED])
    row = first.forecasts.set_index(["year", "age"]).loc[2013, 64]
    rates = (data["deaths"] / data["exposure"]).sel(age=64).to_series()
    assert (row["horizon"], row["observed"]) == (2, rates[2013])
    assert row["scale"] == pytest.approx(rates.loc[:2011].diff().abs().mean())
    assert row["sd"] > np.sqrt(row["mean"] / 1e5)
    np.testing.assert_allclose(first.forecasts["median"], first.forecasts["observed"], 0.15)
    assert second.summary(None)["coverage_95"].item() == 0
    assert first.summary("age").index.tolist() == list(range(60, 70))


def test_mortality_with_a_window_an_observed_jump_off_and_a_missing_cell():
    data = deaths()
    data["exposure"].loc[2015, 60] = 0
    options = {"horizon": 2, "origins": 2, "window": 10, "draws": 200, **MLE}
    result = ba.backtest(ba.LeeCarter(), data, jump_off="observed", **options)
    assert result.summary()["n"].tolist() == [20, 19]
    fitted = ba.backtest(ba.LeeCarter(), data, **options)
    assert not np.allclose(result.forecasts["mean"][:10], fitted.forecasts["mean"][:10], 1e-3)


@pytest.mark.parametrize("dated", [True, False])
def test_regressors_are_aligned_and_their_categories_come_from_the_past(dated):
    y = walk() if dated else walk().reset_index(drop=True)
    exog = pd.DataFrame({"x": walk(seed=5).to_numpy(), "kind": list("bc" * 19 + "ba")}, y.index)
    model = ba.DynamicRegression((0, 1, 0))
    with pytest.warns(ba.ModelWarning, match="1 of 3 origins failed.*category 'a'"):
        result = ba.backtest(model, y, exog=exog[::-1], horizon=2, origins=3, **MLE)
    direct = model.fit(y[:36], exog=exog[:36], method="mle").forecast(2, exog=exog[36:38])
    np.testing.assert_allclose(result.forecasts[PREDICTED[:-1]][:2], direct.to_frame(), 1e-9)
    assert result.failures["origin"].tolist() == [y.index[37]]
    assert "1 failed" in repr(result)


def test_an_absent_time_keeps_its_place_and_is_not_scored():
    y = walk().drop(walk().index[38])
    exog = walk(seed=3).drop(walk().index[38])
    with pytest.warns(ba.DataWarning, match="absent") as caught:
        result = ba.backtest(WALK, y, exog=exog, horizon=2, origins=2, **MLE)
    assert len(caught) == 1
    assert result.forecasts["observed"].isna().tolist() == [False, True, True, False]
    assert result.summary()["n"].tolist() == [1, 1]


def test_an_origin_has_the_same_numbers_however_it_is_asked_for():
    y = walk()
    counted = ba.backtest(WALK, y, horizon=2, origins=3, **MLE).forecasts
    for origin in ("2004-02", pd.Timestamp("2004-02-01"), pd.Period("2004-02")):
        named = ba.backtest(WALK, y, horizon=2, origins=[origin], **MLE).forecasts
        pd.testing.assert_frame_equal(named, counted[4:].reset_index(drop=True), check_exact=True)
    assert len(ba.backtest(WALK, y, horizon=9, origins=["2004-02"], **MLE).forecasts) == 2
    pd.testing.assert_series_equal(y, walk())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": ba.Gompertz()}, "model must be"),
        ({"model": ba.AutoARIMA}, "the class AutoARIMA"),
        ({"model": ba.AveragedARIMA()}, "only method='bayes'"),
        ({"horizon": 0}, "horizon"),
        ({"origins": 39}, "at least 42 steps"),
        ({"origins": 2.5}, "origins"),
        ({"origins": "2003-01"}, "list of times"),
        ({"origins": ["2003"]}, "not one time of data"),
        ({"origins": ["2004-04"]}, "not one time of data"),
        ({"origins": ["2003-01"], "step": 2}, "step=2"),
        ({"window": 38}, "window=38"),
        ({"origins": [2003]}, "holds numbers, but data has dates"),
        ({"levels": 0.95}, "percentage"),
        ({"method": "ols"}, "method"),
        ({"chains": 2}, "chains=2 does not apply"),
        ({"draws": 0}, "^draws"),
        ({"drows": 5}, "'drows' is neither"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"exog": np.ones(5)}, "5 rows"),
        ({"data": []}, "empty"),
        ({"model": ba.ARIMA((0, 1, 0), transform="log"), "data": -walk()}, "Every origin failed"),
    ],
)
def test_bad_arguments(arguments, message):
    usual = {"model": WALK, "data": walk(), "horizon": 2, "origins": 3, **MLE}
    with pytest.raises((TypeError, ValueError), match=message):
        ba.backtest(**usual | arguments)


def test_plots_show_the_pit_values():
    result = ba.backtest(WALK, walk(), horizon=2, origins=10, **MLE)
    pit = result.forecasts.query("horizon == 1")["pit"]
    ax = result.plot_calibration(1)
    assert ax.lines[0].get_ydata()[50] == pytest.approx(100 * pit.between(0.25, 0.75).mean())
    ax.clear()
    assert result.plot_pit(1, bins=2, ax=ax) is ax
    assert ax.patches[0].get_height() == pytest.approx(2 * (pit < 0.5).mean())
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend()
    assert "coverage_95" in result._repr_html_()
    with pytest.raises(ValueError, match="horizon=3"):
        result.plot_pit(3)


def test_all_models_of_one_series_share_the_scale_of_mase():
    y = ba.datasets.load("airline")
    for data, lag in ((y, 12), (y.to_numpy(), 1)):
        for seasonal in (None, (0, 1, 0, 4)):
            model = ba.ARIMA((0, 1, 0), seasonal)
            result = ba.backtest(model, data, horizon=1, origins=1, method="mle", draws=10)
            assert result.forecasts["scale"][0] == pytest.approx(y[:-1].diff(lag).abs().mean())
