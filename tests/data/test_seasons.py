"""Seasons that holidays and clock changes shift, annual totals, and means after a transform."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayesarima as ba
from bayesarima.data.clock import check_clock
from bayesarima.data.series import read_series
from bayesarima.data.timeline import Timeline
from tests.monte_carlo import chosen_example

with chosen_example():
    NOISE = np.random.default_rng(0).normal(size=400)
DAILY = ba.ARIMA((0, 0, 0), (0, 1, 0, 24))


def office(start, count=240, zone="Europe/Paris", freq="h"):
    times = pd.date_range(start, periods=count, freq=freq, tz=zone)
    return pd.Series(100 + 50 * ((times.hour >= 8) & (times.hour < 18)) + NOISE[:count], times)


@pytest.mark.parametrize("mask", ["1111100", "1111110"])
def test_the_remedy_for_holidays_keeps_the_weekly_season(mask):
    freq, period = pd.offsets.CDay(weekmask=mask), mask.count("1")
    days = pd.date_range("2022-01-03", periods=20 * period, freq=freq)
    y = pd.Series(100 + 60 * (days.day_of_week == 0) + NOISE[: len(days)], days).drop(days[[8, 51]])
    with pytest.warns(ba.DataWarning, match="weekly season is lost.*asfreq") as caught:
        read_series(y, forecasts=True)
    kept = eval(
        "data" + str(caught[0].message).split(": data")[1].split(" keeps")[0], {"data": y, "pd": pd}
    )
    means = ba.AutoARIMA().fit(kept, method="mle").forecast(2).to_frame()["mean"]
    np.testing.assert_allclose(means, [160, 100], atol=4)


@pytest.mark.parametrize("start", ["2022-03-17", "2022-03-20", "2022-10-20", "2022-10-23"])
@pytest.mark.parametrize("text", [False, True])
def test_the_remedy_for_a_clock_change_follows_the_clock(start, text):
    y = office(start)
    if text and y.index[0].utcoffset() == y.index[-1].utcoffset():
        y = office(start, 300)
    y = y.set_axis(y.index.astype(str)) if text else y
    timeline = Timeline.from_json(read_series(y).timeline.to_json())
    with pytest.warns(ba.DataWarning, match="clocks change") as caught:
        check_clock(timeline, 24, timeline.future(48))
    with pytest.warns(ba.DataWarning, match="clocks change"):
        ba.fourier(y, horizon=48)
    local = eval(str(caught[0].message).split("use ")[1].split(", and")[0], {"y": y, "pd": pd})
    means = DAILY.fit(local, method="mle").forecast(48).to_frame()["mean"]
    hours = means.index.hour
    np.testing.assert_allclose(means, 100 + 50 * ((hours >= 8) & (hours < 18)), atol=5)


@pytest.mark.parametrize(
    ("y", "period"),
    [
        (office("2022-03-20"), 1),
        (office("2022-03-20"), 8766),
        (office("2022-06-20"), 24),
        (office("2022-03-20", zone="Asia/Tokyo"), 24),
        (office("2022-03-20", zone=None), 24),
        (office("2022-03-20", freq="D"), 7),
        (office("2022-03-27", freq="min"), 60),
    ],
)
def test_a_season_that_the_clocks_leave_alone_gets_no_warning(y, period, recwarn):
    timeline = read_series(y).timeline
    check_clock(timeline, period, timeline.future(48))
    assert not recwarn


@pytest.mark.parametrize("field", ["year", "quarter", "season"])
def test_draws_by_period_group_as_those_by_date(field):
    y = pd.Series(NOISE[:60], pd.date_range("2010", periods=60, freq="MS"))
    dated, draws = (
        ba.AR(1).fit(x, method="mle", draws=20, random_seed=1).forecast(24, random_seed=1).draws
        for x in (y, y.to_period("M"))
    )
    key = f"time.{field}"
    assert draws.groupby(key).sum().equals(dated.groupby(key).sum())
    again = pickle.loads(pickle.dumps(2 * draws.isel(draw=0)))
    assert again.groupby(key).sum().equals((2 * dated.isel(draw=0)).groupby(key).sum())
    assert isinstance(draws.indexes["time"], pd.PeriodIndex)
    np.testing.assert_array_equal(draws.sel(time="2015-01"), dated.isel(time=0))
    assert draws.mean(["chain", "draw"]).to_series().index[0] == pd.Period("2015-01")


@pytest.mark.parametrize("method", ["mle", "bootstrap"])
def test_a_mean_that_few_paths_make_is_said(method):
    y = np.exp(np.cumsum(0.6 * NOISE[:60]))
    fit = ba.ARIMA((0, 1, 0), transform="log").fit(y, method=method, random_seed=1)
    near = fit.forecast(4, random_seed=1).to_frame()
    assert (near["mean"] < 3 * near["median"]).all()
    with pytest.warns(ba.ModelWarning, match="few very high paths.*median"):
        far = fit.forecast(60, random_seed=1).to_frame().iloc[-1]
    assert far["mean"] > 30 * far["median"]


@pytest.mark.filterwarnings("ignore:Extreme")
def test_a_seasonal_forecast_across_a_clock_change_warns():
    y = office("2022-03-17")
    assert len(ba.AR(1).fit(y, method="mle").forecast(48).to_frame()) == 48
    with pytest.warns(ba.DataWarning, match="clocks change before 2022-03-27 03:00"):
        DAILY.fit(y, method="mle").forecast(48)


def test_imputed_periods_group_by_year():
    y = pd.Series(NOISE[:60], pd.period_range("2010-01", periods=60, freq="M"))
    y.iloc[[3, 4, 30]] = np.nan
    draws = ba.AR(1).fit(y, method="mle").impute(random_seed=1)
    np.testing.assert_allclose(
        draws.groupby("time.year").sum().sel(year=2010), draws[..., :2].sum("time")
    )
