"""Find the rule that spaces a sorted index, and count and label steps by it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bayesarima.data import weeks
from bayesarima.kernels.jit import Ints
from bayesarima.messages import ignoring

_MINUTE = 60 * 10**9
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_PERIOD_UNITS = {"Q": 4, "M": 12, "W": 52, "B": 5, "D": 7}
_OFFSET_PERIODS = {
    "SME": 24,
    "SMS": 24,
    "WOM": 12,
    "LWOM": 12,
    "BMS": 12,
    "BME": 12,
    "BQE": 4,
    "BQS": 4,
}


@dataclass(frozen=True)
class Spacing:
    """A step of ``size`` units.

    The units are ``number``, ``period``, ``month`` (``detail`` is the day of the month, 31 for its
    end), ``clock`` and ``elapsed`` (nanoseconds of local or of absolute time), ``weekday`` and
    ``trading`` (``detail`` is the mask of open days), ``week`` (numbers such as 201801;
    ``detail`` is their calendar), and ``offset`` (``detail`` is a pandas frequency). Trading days
    are consecutive steps whatever lies between them.
    """

    unit: str
    size: float = 1
    detail: Any = None

    def count(self, origin: pd.Index, times: pd.Index) -> Ints | None:
        """Count the steps from ``origin[0]`` to each time; ``None`` if one is between steps."""
        if self.unit == "trading":
            first = 1 if times[0] > origin[0] else 0
            return first + np.arange(len(times))
        if self.unit == "offset":
            found = pd.date_range(origin[0], times[-1], freq=self.detail).get_indexer(times)
            return None if (found < 0).any() else found
        if self.unit == "weekday" and not np.is_busday(_days(times), self.detail).all():
            return None
        if self.unit == "week" and not weeks.in_calendar(times.to_numpy(), self.detail):
            return None
        distance = self._ticks(times) - self._ticks(origin)[0]
        if distance.dtype.kind == "f" or isinstance(self.size, float):
            exact = distance / self.size
            steps = np.rint(exact)
            return steps.astype(np.int64) if np.allclose(steps, exact, rtol=0, atol=0.1) else None
        return None if (distance % self.size).any() else distance // self.size

    def since_epoch(self, times: pd.Index) -> list[int]:
        """Count the steps from 1970, or from the label 0, to consecutive times.

        The count of trading days includes the holidays between them.
        """
        if self.unit in ("weekday", "trading"):
            return np.busday_count(np.datetime64("1970-01-01"), _days(times), self.detail).tolist()
        if self.unit == "offset":
            start = times[0].tz_localize(None)
            epoch = pd.Timestamp("1970-01-01")
            earlier, later = sorted([start, epoch])
            grid = pd.date_range(earlier, later, freq=self.detail)
            between = int(np.count_nonzero(grid < later))
            first = between if start > epoch else -between
        elif isinstance(self.size, float):
            # Labels such as 1990.083 are rounded, and may stand at a step's start or its middle.
            size = 1 / self.period(times) if self.period(times) > 1 else self.size
            first = int(np.floor(times[0] / size + 0.25))
        else:
            first = self._ticks(times[:1]).tolist()[0] // self.size
        return list(range(first, first + len(times)))

    def _ticks(self, times: pd.Index) -> Any:
        if self.unit == "number":
            return times.to_numpy()
        if self.unit == "week":
            return weeks.count_weeks(times.to_numpy(), self.detail)
        if self.unit == "period":
            return times.asi8
        if self.unit == "month":
            return _days(times).astype("datetime64[M]").astype(np.int64)
        if self.unit == "weekday":
            return np.busday_count(np.datetime64("1600-01-03"), _days(times), self.detail)
        local = times.tz_localize(None) if self.unit == "clock" else times
        per_tick = int(pd.Timedelta(1, times.unit).as_unit("ns").value)
        # Python's integers, where nanoseconds since 1970 would overflow.
        wide = np.abs(local.asi8).max() > 2**61 // per_tick
        return (local.asi8.astype(object) if wide else local.asi8) * per_tick

    def label(self, origin: pd.Index, steps: Ints) -> pd.Index:
        """Give the times that lie ``steps`` after ``origin[0]``, in the index's own type."""
        start = origin[0]
        if self.unit == "number":
            return pd.Index(start + steps * self.size, name=origin.name)
        if self.unit == "week":
            counts = self._ticks(origin)[0] + steps * int(self.size)
            return pd.Index(weeks.label_weeks(counts, self.detail), name=origin.name)
        if self.unit == "period":
            ordinals = start.ordinal + steps * int(self.size)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=origin.freq, name=origin.name)
        if self.unit == "offset":
            grid = pd.date_range(start, periods=int(steps[-1]) + 1, freq=self.detail)
            return grid[steps].as_unit(origin.unit).rename(origin.name)
        per_tick = int(pd.Timedelta(1, origin.unit).as_unit("ns").value)
        elapsed = (steps * (int(self.size) // per_tick)).astype(f"timedelta64[{origin.unit}]")
        if self.unit == "elapsed":
            return (start + pd.TimedeltaIndex(elapsed)).as_unit(origin.unit).rename(origin.name)
        day = _days(origin)[0]
        if self.unit == "month":
            months = day.astype("datetime64[M]") + (steps * int(self.size)).astype("timedelta64[M]")
            one_day = np.timedelta64(1, "D")
            usual_days = months.astype("datetime64[D]") + one_day * (self.detail - 1)
            last_days = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - one_day
            elapsed = np.minimum(usual_days, last_days) - day
        elif self.unit != "clock":
            elapsed = np.busday_offset(day, steps, "backward", self.detail) - day
        local = pd.DatetimeIndex(origin.tz_localize(None).to_numpy()[0] + elapsed, name=origin.name)
        summer = np.ones(len(local), dtype=bool)
        return local.tz_localize(origin.tz, ambiguous=summer, nonexistent="shift_forward")

    def period(self, index: pd.Index) -> int:
        """Give the usual seasonal period of such a step, or 1 where there is none."""
        cycle: float  # the length of the season, in the spacing's unit
        if self.unit == "trading":
            return 1
        if self.unit == "number":
            if not isinstance(self.size, float):
                return 1
            cycle = 1.0  # labels such as 1990.25 count years
        elif self.unit == "period":
            unit = index.freqstr.split("-")[0].lstrip("0123456789")
            if unit in ("h", "min", "s"):
                return Spacing("elapsed", pd.Timedelta(self.size, unit).value).period(index)
            cycle = _PERIOD_UNITS.get(unit, 1)
        elif self.unit == "month":
            cycle = 12
        elif self.unit == "week":
            cycle = 52
        elif self.unit == "weekday":
            cycle = self.detail.count("1")
        elif self.unit == "offset":
            offset = to_offset(self.detail)
            cycle = _OFFSET_PERIODS.get(offset.rule_code.split("-")[0], 1) / offset.n
        else:
            cycle = _usual_season(self.size)
        steps = cycle / self.size
        return round(steps) if steps > 1 and abs(steps - round(steps)) < 0.02 else 1


def _usual_season(step: float) -> int:
    """Give the length of the season that goes with a step, both in nanoseconds."""
    if step > _DAY:
        return 364 * _DAY
    if step == _DAY:
        return 7 * _DAY
    for season in (_MINUTE, _HOUR):
        if 12 * step <= season:
            return season
    return _DAY


def _by_the_clock(times: pd.Index) -> Any:
    return (times if times.tz is None else times.tz_localize(None)).values


def _days(times: pd.Index) -> Any:
    return _by_the_clock(times).astype("datetime64[D]")


def _common_step(unit: str, times: pd.Index, detail: Any = None) -> Spacing:
    gaps = np.diff(Spacing(unit, 1, detail)._ticks(times))
    if len(gaps):
        return Spacing(unit, int(np.gcd.reduce(gaps)), detail)
    return Spacing(unit, _DAY if unit == "clock" else 1, detail)


def find_spacing(times: pd.Index) -> Spacing:
    """Find the longest step on which all of the sorted, distinct times lie."""
    if isinstance(times, pd.PeriodIndex):
        return _common_step("period", times)
    if isinstance(times, pd.TimedeltaIndex):
        return _common_step("elapsed", times)
    if isinstance(times, pd.DatetimeIndex):
        return _date_spacing(times)
    counted = isinstance(times, pd.RangeIndex)
    if times.dtype.kind == "i" and not counted and weeks.are_weeks(times.to_numpy()):
        return _common_step("week", times, weeks.find_calendar(times.to_numpy()))
    if times.dtype.kind == "i" or len(times) == 1:
        return _common_step("number", times)
    gaps = np.diff(times.to_numpy())
    return Spacing("number", float(gaps.sum() / np.rint(gaps / np.median(gaps)).sum()))


def _named_frequency(times: pd.DatetimeIndex) -> str | None:
    with ignoring():  # pandas is changing the result from text to an offset
        found = pd.infer_freq(times) if len(times) > 2 else None
    return None if found is None else to_offset(found).freqstr


def _spacing_within_days(times: pd.DatetimeIndex) -> Spacing:
    """Find the spacing of times of which some share a day."""
    named = times.freqstr or _named_frequency(times)
    if named and not isinstance(to_offset(named), pd.offsets.Tick) and "c" not in named:
        return Spacing("offset", 1, named)
    elapsed = _common_step("elapsed", times)
    clock = _common_step("clock", times)
    local = _by_the_clock(times)
    # Every six hours by the clock is not every six hours across a clock change.
    if clock.size > elapsed.size and (local[1:] > local[:-1]).all():
        return clock
    return elapsed


def _spacing_of_open_days(days: np.ndarray, gaps: Ints) -> Spacing | None:
    """Find the spacing of daily dates that skip some days of the week, if these do."""
    weekdays = (days.astype(np.int64) + 3) % 7  # Monday is 0, and 1970 began on a Thursday
    is_open = np.bincount(weekdays, minlength=7) > 0
    if len(days) < 28:  # too few to show any week but Monday to Friday
        if is_open[5:].any():
            return None
        is_open[:5] = True
    if is_open.all():
        return None
    mask = "".join("1" if flag else "0" for flag in is_open)
    if np.busday_count(days[0], days[-1], mask) == len(days) - 1:
        return Spacing("weekday", 1, mask)
    if np.median(gaps) == 1:
        return Spacing("trading", 1, mask)
    return None


def _date_spacing(times: pd.DatetimeIndex) -> Spacing:
    days = _days(times)
    gaps = np.diff(days).astype(np.int64)
    if len(times) == 1:
        return Spacing("offset", 1, times.freqstr) if times.freq else Spacing("clock", _DAY)
    if gaps.min() == 0:
        return _spacing_within_days(times)
    months = days.astype("datetime64[M]")
    month_gaps = np.diff(months).astype(np.int64)
    day = (days - months).astype(np.int64) + 1
    at_end = (days + np.timedelta64(1, "D")).astype("datetime64[M]") != months
    if at_end.all() or (day != day[0]).any():
        day[at_end] = 31
    monthly = month_gaps.min() > 0 and gaps.min() >= 20
    if monthly and (day == day[0]).all():
        return Spacing("month", int(np.gcd.reduce(month_gaps)), int(day[0]))
    if gaps.min() >= 13 and month_gaps.max() == 1 and set(day) in ({1, 15}, {15, 31}):
        return Spacing("offset", 1, "SMS" if 1 in day else "SME")
    if gaps.min() > 1 and (gaps % gaps.min()).any():
        named = _named_frequency(times)
        if named:
            return Spacing("offset", 1, named)
        if monthly:
            return Spacing("month", int(np.gcd.reduce(month_gaps)), int(np.median(day)))
    if np.gcd.reduce(gaps) == 1 and gaps.max() > 1:
        by_open_days = _spacing_of_open_days(days, gaps)
        if by_open_days is not None:
            return by_open_days
    by_clock = _common_step("clock", times)
    if times.tz is not None and by_clock.size < _DAY:
        return max(by_clock, _common_step("elapsed", times), key=lambda spacing: spacing.size)
    return by_clock
