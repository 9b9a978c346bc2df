"""An evenly spaced time index that knows how it continues."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.data.checks import MAX_LENGTH
from bayesarima.data.labels import index_from_json, index_to_json, show
from bayesarima.data.spacing import Spacing, find_spacing
from bayesarima.data.weeks import in_calendar
from bayesarima.kernels.jit import Ints
from bayesarima.messages import DataWarning, ignoring, warn


@dataclass(frozen=True, eq=False)
class Timeline:
    """A label for each step of a series. Without ``spacing`` the rows have no time order.

    ``clock_changed`` says that the labels came with several offsets from UTC, and no zone.
    """

    index: pd.Index
    spacing: Spacing | None
    clock_changed: bool = False

    def __len__(self) -> int:
        return len(self.index)

    @property
    def period(self) -> int:
        """The seasonal period that the index suggests, or 1."""
        return self.spacing.period(self.index) if self.spacing else 1

    @property
    def unit(self) -> str | None:
        """The unit of the spacing."""
        return self.spacing.unit if self.spacing else None

    @property
    def is_trading(self) -> bool:
        """Whether future dates can only be guessed."""
        return self.unit == "trading"

    def with_calendar_of(self, times: pd.Index, name: str) -> "Timeline":
        """Let further year-weeks show which years have a week 53, if the series does not."""
        if self.unit != "week" or times.dtype.kind != "i":
            return self
        labels = self.index.union(times).unique()
        spacing = find_spacing(labels)
        steps = spacing.count(self.index[:1], self.index)
        if spacing.unit != "week" or steps is None or steps[-1] != len(self) - 1:
            return self
        if spacing != self.spacing:
            _say_if_no_53(spacing, labels, name)
        return replace(self, spacing=spacing)

    def future(self, horizon: int) -> pd.Index:
        """Label the next ``horizon`` steps."""
        if self.spacing is None:
            return pd.RangeIndex(len(self), len(self) + horizon)
        try:
            times = self.spacing.label(self.index[-1:], np.arange(1, horizon + 1))
        except (OverflowError, pd.errors.OutOfBoundsDatetime):
            times = self.index[:1]
        if not (times.is_monotonic_increasing and times[0] > self.index[-1]):
            raise ValueError(
                f"horizon={horizon} runs past the last date that the index can hold. "
                "Use a shorter horizon, or a PeriodIndex."
            )
        return times

    def like_index(self, times: pd.Index, name: str) -> pd.Index:
        """Express other times in the type of this index."""
        own = self.index
        if isinstance(own, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
            return times.tz_localize(None).to_period(own.freq)
        if isinstance(own, pd.DatetimeIndex) and isinstance(times, pd.PeriodIndex):
            one_step = own[-1:].append(self.future(1))
            last, following = one_step.tz_localize(None).to_period(times.freq)
            if following != last + 1 and not (times.freqstr == "D" and following > last):
                raise ValueError(
                    f"{name} has periods such as {times[0]}, of another length than the series' "
                    "steps. Resample it."
                )
            at_end = self.spacing is not None and self.spacing.detail == 31
            times = times.to_timestamp(how="end" if at_end else "start").normalize()
            return times.tz_localize(own.tz).as_unit(own.unit)
        both_dates = isinstance(own, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex)
        if both_dates and (own.tz is None) == (times.tz is None):
            if own.tz:
                times = times.tz_convert(own.tz)
            return times.as_unit(own.unit)
        both_durations = own.dtype.kind == times.dtype.kind == "m"
        both_numbers = own.dtype.kind in "if" and times.dtype.kind in "if"
        if both_durations or both_numbers or own.dtype == times.dtype:
            return times
        raise ValueError(
            f"{name} is indexed by {times.dtype}, such as {show(times[0])}, but the series by "
            f"{own.dtype}. Index both alike, or pass {name} without an index."
        )

    def extended(self, times: pd.Index, name: str) -> tuple["Timeline", Ints]:
        """Continue to later sorted times, and give their positions."""
        times = self.like_index(times, name)
        spacing = self.with_calendar_of(times, name).spacing
        assert spacing is not None
        steps = spacing.count(self.index[-1:], times) if times[0] > self.index[-1] else None
        if steps is None or steps[0] < 1 or (np.diff(steps) < 1).any():
            raise ValueError(
                f"{name} starts at {show(times[0])} and does not continue the series, which ends "
                f"at {show(self.index[-1])}. Pass only later observations, with the same spacing."
            )
        steps = steps.astype(np.int64)
        if self.is_trading:
            breaks = np.diff(self.index.append(times).asi8)
            old_breaks, new_breaks = np.split(breaks, [len(self) - 1])
            if new_breaks.max() > max(old_breaks.max(), 5 * breaks.min()):
                warn(
                    f"{name} has a longer break than any so far after {show(self.index[-1])}, "
                    "and trading days count as consecutive steps.",
                    DataWarning,
                    key="long_break",
                    remedy="Add any trading days that are absent as NaN.",
                )
        added = _filled(spacing, self.index[-1:].append(times), np.append(0, steps), name)
        index = self.index.append(added[1:]).rename(self.index.name)
        return replace(self, index=index, spacing=spacing), len(self) - 1 + steps

    def to_json(self) -> dict[str, Any]:
        """Return the form that is saved."""
        saved: dict[str, Any] = {
            "index": index_to_json(self.index),
            "spacing": None if self.spacing is None else asdict(self.spacing),
        }
        if self.index.dtype.kind in "mM" and self.index.freq is not None:
            saved["freq"] = self.index.freqstr
        if self.clock_changed:
            saved["clock_changed"] = True
        return saved

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Timeline":
        """Read the form that is saved."""
        spacing = None if saved["spacing"] is None else Spacing(**saved["spacing"])
        index = index_from_json(saved["index"])
        if "freq" in saved:
            # A name holds no calendar of holidays, and another pandas may not know it.
            with suppress(ValueError), ignoring():
                index = type(index)(index, freq=saved["freq"])
        return cls(index, spacing, saved.get("clock_changed", False))


def _filled(spacing: Spacing, times: pd.Index, steps: Ints, name: str) -> pd.Index:
    """Add the times that are absent between those given, with a warning."""
    if steps[-1] >= MAX_LENGTH:
        raise ValueError(
            f"{name} spans {steps[-1] + 1:,} steps, past the limit of {MAX_LENGTH:,}. "
            "Use a shorter series, or aggregate it."
        )
    if steps[-1] + 1 == len(times):
        return times
    absent = np.setdiff1d(np.arange(steps[-1] + 1), steps)
    labels = spacing.label(times[:1], absent)
    monthly = spacing.unit == "month" and spacing.size == 1
    if monthly and times.month.max() <= 6 and times[0].year < times[-1].year:
        remedy = (
            "If the labels count quarters or other parts of a year, and not months, write them as "
            "2000Q1 or as dates."
        )
    else:
        remedy = "Add them as NaN to confirm this."
    warn(
        f"{len(absent)} time(s) are absent from the index of {name}, the first {show(labels[0])}. "
        "They count as missing values.",
        DataWarning,
        key="absent_times",
        remedy=remedy,
    )
    return times.append(labels).sort_values().rename(times.name)


def _say_if_no_53(spacing: Spacing, times: pd.Index, name: str) -> None:
    """Warn if only an absent week speaks against ISO's calendar."""
    if spacing.unit == "week" and spacing.detail != "Thu" and in_calendar(times.to_numpy(), "Thu"):
        rule = "every year counts as 52" if spacing.detail == 52 else "these count as CDC (MMWR)"
        warn(
            f"{name} has no week 53 where ISO's calendar has one, so {rule} weeks.",
            DataWarning,
            key="no_week_53",
            remedy="If that week is only absent, add it as NaN.",
        )


def _warn_of_trading_days(spacing: Spacing, times: pd.Index, name: str) -> None:
    mask = spacing.detail
    freq = "'B'" if mask == "1111100" else f"pd.offsets.CDay(weekmask={mask!r})"
    longest = int(np.argmax(np.diff(times.asi8)))
    warn(
        f"The index of {name} looks like trading days, so its rows count as consecutive steps "
        f"(the longest break follows {show(times[longest])} and lasts "
        f"{(times[longest + 1] - times[longest]).days} days). Future times are labelled with "
        "the following weekdays, whatever the holidays. Any weekly season is lost, since each "
        "holiday shifts the weekdays.",
        DataWarning,
        key="trading_days",
        remedy=f"Count the holidays as missing values: {name}.asfreq({freq}) keeps the season.",
    )


def find_grid(times: pd.Index) -> tuple[Spacing, Ints | None]:
    """Give the spacing of sorted, distinct times, and their steps unless they are uneven."""
    spacing = find_spacing(times)
    steps = spacing.count(times[:1], times)
    if steps is None:
        return spacing, None
    mostly_empty = steps[-1] >= 3 * len(times)
    no_neighbours = len(times) > 1 and np.diff(steps).min() != 1
    if mostly_empty or no_neighbours:  # the step is then fiction
        return spacing, None
    return spacing, steps.astype(np.int64)


def regular_timeline(times: pd.Index, name: str, forecasts: bool) -> tuple[Timeline, Ints]:
    """Lay sorted, distinct times on an even grid, and give their positions on it."""
    spacing, steps = find_grid(times)
    if steps is None:
        gaps = np.diff(times.asi8 if hasattr(times, "asi8") else times.to_numpy())
        odd = int(np.argmax(np.abs(gaps - np.median(gaps))))
        raise ValueError(
            f"The index of {name} is not evenly spaced: it goes from {show(times[odd])} to "
            f"{show(times[odd + 1])}. Resample it, add the absent times as NaN, or pass the values "
            "with reset_index(drop=True) to treat them as consecutive steps."
        )
    _say_if_no_53(spacing, times, name)
    if spacing.unit == "trading" and forecasts:
        _warn_of_trading_days(spacing, times, name)
    return Timeline(_filled(spacing, times, steps, name), spacing), steps
