"""The rows of the table of awkward series."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesarima as ba
from bayesarima.data.series import read_series
from bayesarima.data.timeline import Timeline
from tests.reference import reference_series

VALUES = np.random.default_rng(0).integers(50, 150, 40)
MODEL = ba.ARIMA((1, 1, 0))


def mle(y, model=MODEL):
    return model.fit(y, method="mle")


@pytest.mark.parametrize(
    "y",
    [
        VALUES.tolist(),
        tuple(VALUES),
        VALUES[:, None],
        VALUES.astype("float32"),
        VALUES.astype(">f8"),
        VALUES.astype("uint8"),
        pd.Series(VALUES),
        pd.DataFrame({"a": VALUES}),
        xr.DataArray(VALUES),
        pd.Series(VALUES, dtype="Int64"),
        pd.Series(VALUES, dtype="Float32"),
        pd.Series(VALUES, dtype="category"),
        pd.Series(VALUES).astype(str),
        [f" {value}.0 " for value in VALUES],
    ],
)
def test_containers_and_types_give_the_same_fit(y):
    pd.testing.assert_frame_equal(mle(y).summary(), mle(VALUES.astype(float)).summary())


def test_every_way_to_write_a_gap():
    expected = [1.0, np.nan, 3.0]
    for y in (
        [1, None, 3],
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        np.ma.masked_equal([1, 9, 3], 9),
    ):
        np.testing.assert_array_equal(read_series(y).values, expected)


def dates(start, freq, **options):
    return pd.date_range(start, periods=43, freq=freq, **options)


INDEXES = {
    "month start": (dates("2000-01-01", "MS"), 12),
    "month end": (dates("2000-01-31", "ME"), 12),
    "mid month": (dates("2000-01-01", "MS") + pd.Timedelta(days=14), 12),
    "business month end": (dates("2000-01-01", "BME"), 12),
    "quarter": (dates("2000-02-01", "QS-FEB"), 4),
    "business quarter": (dates("2000-01-01", "BQS"), 4),
    "quarter on the 30th": (dates("2000-03-01", "QS-MAR") + pd.Timedelta(days=29), 4),
    "year on 28 February": (dates("1980-02-01", "YS-FEB") + pd.Timedelta(days=27), 1),
    "half-hour periods": (pd.period_range("2000-01-01", periods=43, freq="30min"), 48),
    "year end": (dates("1900-12-31", "YE"), 1),
    "seconds as unit": (dates("1500-01-01", "YS", unit="s"), 1),
    "week": (dates("2000-01-03", "W-MON"), 52),
    "four weeks": (dates("2000-01-03", "28D"), 13),
    "half month": (dates("2000-01-01", "SMS"), 24),
    "day": (dates("2000-01-01", "D"), 7),
    "weekday": (dates("2000-01-03", "B"), 5),
    "day across a clock change": (dates("2021-03-01", "D", tz="Europe/Berlin"), 7),
    "day before a clock change": (dates("2021-02-16", "D", tz="Europe/Berlin"), 7),
    "hour across a clock change": (dates("2021-10-30", "h", tz="Europe/Berlin"), 24),
    "half hour": (dates("2021-01-01", "30min"), 48),
    "periods": (pd.period_range("2000-01", periods=43, freq="M"), 12),
    "fiscal quarters": (pd.period_range("2000Q1", periods=43, freq="Q-MAR"), 4),
    "years": (pd.Index(np.arange(1950, 1993)), 1),
    "five years": (pd.Index(np.arange(1800, 2015, 5)), 1),
    "durations": (pd.timedelta_range("1h", periods=43, freq="h"), 24),
}


@pytest.mark.parametrize("name", INDEXES)
def test_the_forecast_continues_the_index_in_its_own_type(name, tmp_path):
    index, period = INDEXES[name]
    past = index[np.random.default_rng(0).permutation(40)].sort_values()  # loses ``freq``
    fit = mle(pd.Series(VALUES, index=past))
    fit.save(tmp_path / "fit.nc")
    for each in (fit, ba.load(tmp_path / "fit.nc")):
        future = each.forecast(3).to_frame().index
        assert future.dtype == index.dtype
        assert list(future) == list(index[40:])
        assert each.forecast(3).draws.sizes["time"] == 3
    assert fit._data.series.timeline.period == period


@pytest.mark.parametrize("name", [name for name in INDEXES if name != "weekday"])
def test_an_absent_time_is_a_missing_value(name):
    y = pd.Series(VALUES, index=INDEXES[name][0][:40], dtype=float)
    with pytest.warns(ba.DataWarning, match="1 time.* absent"):
        fit = mle(y.drop(y.index[20]))
    y.iloc[20] = np.nan
    assert fit.loglik == mle(y).loglik


@pytest.mark.parametrize(
    ("write", "freq", "following"),
    [
        (lambda t: t.strftime("%Y-%m-%d"), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: t.strftime("%Y-%m"), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: t.strftime("%YM%m"), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: t.strftime("%Y %b"), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: t.strftime("%B %Y"), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: t.strftime("%d/%m/%Y"), "D", pd.Timestamp("1970-02-10")),
        (lambda t: t.strftime("%m/%d/%Y"), "D", pd.Timestamp("1970-02-10")),
        (lambda t: f"{t.year} Q{t.quarter}", "QS", pd.Period("1980Q1")),
        (lambda t: f"{t.year + 10}-{(t.year + 11) % 100:02}", "YS", 2020),
        (lambda t: int(t.strftime("%Y%m%d")), "D", pd.Timestamp("1970-02-10")),
        (lambda t: int(t.strftime("%Y%m")), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: str(t.year), "YS", 2010),
        (lambda t: float(t.year), "YS", 2010),
        (lambda t: datetime.date(t.year, t.month, 1), "MS", pd.Timestamp("1973-05-01")),
        (lambda t: round(t.year + (t.month - 1) / 12, 3), "MS", pytest.approx(1973.333, abs=2e-3)),
    ],
)
def test_times_written_in_other_ways(write, freq, following):
    index = [write(time) for time in dates("1970-01-01", freq)[:40]]
    assert mle(pd.Series(VALUES, index=index)).forecast(1).to_frame().index[0] == following


def test_descending_dates_are_sorted_and_the_input_is_left_alone():
    y = pd.Series(VALUES, index=dates("2000-01-01", "MS")[:40], dtype=float)
    backwards = y[::-1].copy()
    fit = mle(backwards)
    pd.testing.assert_series_equal(backwards, y[::-1])
    backwards.iloc[:] = 0
    pd.testing.assert_frame_equal(fit.forecast(3).to_frame(), mle(y).forecast(3).to_frame())


def check_trading_days(y):
    with pytest.warns(ba.DataWarning, match="trading days.*weekdays") as caught:
        fit = mle(y)
    assert [w.category for w in caught].count(ba.DataWarning) == 1
    assert fit.loglik == mle(y.to_numpy()).loglik
    assert (fit.forecast(10).to_frame().index.day_of_week < 5).all()


@pytest.mark.filterwarnings("ignore:y was never negative")
def test_trading_days_are_consecutive_steps():
    check_trading_days(pd.Series(VALUES, index=dates("2015-01-02", "B").delete([3, 11, 30])))


def test_a_long_break_in_appended_trading_days_is_said():
    with pytest.warns(ba.DataWarning):
        fit = mle(pd.Series(VALUES, index=dates("2015-01-02", "B").delete([3, 11, 30])))
    with pytest.warns(ba.DataWarning, match="longer break"):
        fit.append(pd.Series(VALUES[-1:], index=pd.to_datetime(["2015-09-01"])))


@pytest.mark.parametrize("freq", ["D", "W", "B", "MS", "ME", "6h"])
def test_text_dates_whose_offset_changes_with_the_clocks(freq):
    index = dates("2021-03-22", freq, tz="Europe/London")
    future = mle(pd.Series(VALUES, index=index[:40].astype(str))).forecast(3).to_frame().index
    assert list(future) == list(index[40:] if future.tz else index[40:].tz_localize(None))


def test_a_weekly_date_moved_for_a_holiday_is_not_taken_for_trading_days():
    index = dates("2022-01-07", "W-FRI")[:40]
    with pytest.raises(ValueError, match="not evenly spaced.*2022-04-14"):
        mle(pd.Series(VALUES, index=index.where(index != "2022-04-15", pd.Timestamp("2022-04-14"))))


@pytest.mark.filterwarnings("ignore:Extreme")
def test_real_trading_days():
    check_trading_days(reference_series("google_2015"))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (pd.Series([1, 2, 3, 4], index=[2000, 2001, 2001, 2002]), "duplicate time 2001"),
        (
            pd.Series([1, 2, 3], index=["01/01/2000", "01/02/2000", "01/03/2000"]),
            "01/02/2000.*ambig",
        ),
        (pd.Series([1, 2, 3], index=["13/01/20", "14/01/20", "15/01/20"]), "13/01/20.*ambiguous"),
        (pd.Series([1, 2, 3], index=["2000-01-01", "2000-02-30", "2000-03-01"]), "2000-02-30"),
        (pd.Series([1, 2, 3], index=["Jan", "Feb", "Mar"]), "'Jan'"),
        (pd.Series([1, np.inf, -np.inf], index=[7, 8, 9]), "inf at 8"),
        (["1", "n/a", "x"], "'n/a' at 1"),
        (["1", "2", "1,5"], "'1,5' at 2"),
        ([1, 2j, 3], "2j"),
        (pd.Series(range(4), index=[2, 0, 1, 3]), "row numbers out of order"),
        (pd.Series(range(4), index=[11, 12, 101, 102]), "not evenly spaced"),
        (pd.Series(range(3), index=pd.to_datetime(["2000-01-01", None, "2000-03-01"])), "row 1"),
        (pd.DataFrame({"a": [1], "b": [2]}), "2 columns"),
        (np.ones((3, 3)), "one dimension"),
        ([], "0 observed.*at least 3"),
        ([np.nan] * 9, "0 observed.*at least 3"),
        (np.zeros(1_000_001), "limit"),
    ],
)
def test_bad_series_name_the_first_offender(y, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fit(y)


@pytest.mark.parametrize("y", ["123", 5.0, None, {1: 2}])
def test_things_that_are_no_series(y):
    with pytest.raises(TypeError, match="data must be"):
        MODEL.fit(y)


@given(st.sampled_from(sorted(INDEXES)), st.integers(3, 40))
def test_a_timeline_survives_json(name, length):
    timeline = read_series(pd.Series(0.0, index=INDEXES[name][0][:length])).timeline
    again = Timeline.from_json(timeline.to_json())
    assert again.index.equals(timeline.index)
    assert again.future(2).equals(timeline.future(2))
