"""The warning on extreme points, and the list of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesarima as ba
from tests.monte_carlo import RARE, chosen_example
from tests.reference import reference_series

QUIET = {"random_seed": 1, "progressbar": False}
AIRLINE = ba.ARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")


def monthly(values):
    return pd.Series(np.asarray(values), pd.date_range("2005", periods=len(values), freq="MS"))


def traffic(n):
    t, noise = np.arange(n), ba.ARMAProcess(ar=[0.6]).simulate(n, random_seed=0)
    return monthly(60 * np.exp(0.002 * t + 0.1 * np.sin(t * np.pi / 6) + 0.015 * noise))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (AIRLINE, "bayes"),
        (AIRLINE, "mle"),
        (AIRLINE, "bootstrap"),
        (ba.AutoARIMA(), "mle"),
        (ba.AveragedARIMA(), "bayes"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")
def test_a_collapse_at_the_end_is_named(model, method):
    y = traffic(184)
    y.iloc[-2:] *= [0.5, 0.04]
    with pytest.warns(
        ba.ModelWarning,
        match="2020-03-01.*2020-04-01.*forecast starts.*(events='auto'|set it to NaN)",
    ):
        fit = model.fit(y, method=method, **QUIET)
    assert list(fit.outliers().index) == list(y.index[-2:]) and (fit.outliers()["z"] < -10).all()
    pd.testing.assert_frame_equal(fit.diagnose().outliers, fit.outliers())
    assert "2020-04-01" in repr(fit.diagnose())


@given(st.integers(0, 143), st.sampled_from([0.5, 2.0]))
def test_one_wrong_value_is_named_without_its_echoes(step, factor):
    y = traffic(144)
    y.iloc[step] *= factor
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = AIRLINE.fit(y, method="mle").outliers()
    assert list(found.index) == [y.index[step]] and found["observed"].item() == y.iloc[step]
    assert np.sign(found["z"].item()) == np.sign(factor - 1)
    assert any(f"{y.index[step]:%Y-%m-%d}" in str(w.message) for w in caught)


def test_the_remedy_silences_the_warning_and_append_warns_of_new_points_only():
    y = monthly(100 + ba.ARMAProcess(ar=[0.5]).simulate(120, random_seed=0))
    y.iloc[[50, 118]] = 1000
    with pytest.warns(ba.ModelWarning, match="2009-03-01"):
        ba.AR(1).fit(y[:110], method="mle").append(y[110:112])
    dummy = pd.Series(y.index == y.index[50], y.index, name="strike")
    assert ba.AR(1).fit(y[:110], exog=dummy, method="mle").outliers().empty
    fit = ba.AR(1).fit(y.mask(dummy)[:110], method="mle").append(y[110:118])
    with pytest.warns(ba.ModelWarning, match="2014-11-01"):
        fit = fit.append(y[118:119])
    assert list(fit.append(y[119:]).outliers().index) == [y.index[118]]


@pytest.mark.parametrize("n", [30, 100, 5000])
def test_gaussian_series_seldom_have_outliers(n):
    runs, process = 40 if n > 100 else 800, ba.ARMAProcess(ar=[0.7], ma=[0.3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        series = (process.simulate(n, random_seed=seed) for seed in range(runs))
        alarms = sum(len(ba.ARIMA((1, 0, 1)).fit(y, method="mle").outliers()) > 0 for y in series)
    # The threshold is set for false alarms in at most 0.5% of series.
    assert alarms <= stats.binom.isf(RARE, runs, 0.005)


def test_an_outlier_that_matters_little_is_listed_without_a_warning():
    assert len(ba.AR(2).fit(ba.datasets.load("sunspots"), method="mle").outliers()) == 1


@pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")
def test_us_air_passengers():
    y = reference_series("us_air_passengers")
    with pytest.warns(ba.ModelWarning, match="2020-03-01"):
        AIRLINE.fit(y, method="mle")
    assert AIRLINE.fit(y[:"2020-01"], method="mle").outliers().empty


@pytest.mark.parametrize("transform", [-1, "log", 0.5])
@pytest.mark.filterwarnings("ignore:.*paths")
def test_the_search_keeps_the_mean_after_a_transform(transform):
    y, model = np.array([0.0058, 0.0049, 0.0104, 0.0071]), ba.AutoARIMA(transform=transform)
    for unit in (1, 150, 1000):
        median = model.fit(unit * y, method="mle").forecast(1).to_frame()["median"].item()
        assert 0.006 < median / unit < 0.007


def test_the_average_says_when_a_season_is_beyond_the_data():
    with chosen_example():
        y = monthly(
            100 + 10 * np.sin(np.arange(22) * np.pi / 6) + np.random.default_rng(0).random(22)
        )
    with pytest.warns(ba.ModelWarning, match="22 observations are too few for a season of 12"):
        ba.AveragedARIMA().fit(y, **QUIET)
    fit = ba.AveragedARIMA(period=1).fit(y, exog=ba.fourier(y), **QUIET)
    last = fit.forecast(12, exog=ba.fourier(y, horizon=12), random_seed=1).to_frame().iloc[-1]
    assert 85 < last["lower_95"] < 90.5 < last["upper_95"] < 96


@pytest.mark.parametrize("order", [(1, 0, 0), (0, 1, 1)])
@pytest.mark.filterwarnings("ignore:Extreme points", "ignore:The maximum")
def test_a_mistyped_regressor(order):
    x = pd.Series(np.random.default_rng(0).normal(10, 1, 100), name="price")
    y = 3 * x + ba.ARMAProcess(ar=[0.8]).simulate(100, random_seed=1)
    right = ba.ARIMA(order).fit(y, exog=x, method="mle").summary().at["beta[price]", "estimate"]
    x[60] *= 10
    with pytest.warns(ba.ModelWarning, match="'price'. is an outlier at 60"):
        ba.ARIMA(order).fit(y, exog=x, method="mle")
    fit = ba.ARIMA(order).fit(y.mask(y.index == 60), exog=x, method="mle")
    assert fit.summary().at["beta[price]", "estimate"] == pytest.approx(right, abs=0.1)


def test_the_moves_of_a_series_that_seldom_moves_are_not_outliers():
    moves = np.random.default_rng(0).choice([0, 0.25, -0.25], 120, p=[0.9, 0.05, 0.05])
    assert ba.ARIMA((0, 1, 0)).fit(3 + moves.cumsum(), method="mle").outliers().empty
