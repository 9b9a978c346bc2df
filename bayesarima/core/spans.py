"""Find the steps of a series that the times of an event name."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.core.events import Event
from bayesarima.data.checks import MAX_HORIZON
from bayesarima.data.labels import is_row_numbers, show
from bayesarima.data.parsing import MONTH_NAME, parse_times
from bayesarima.data.timeline import Timeline

_ISO = re.compile(r"\d{4}(-\d\d(-.*)?|-?Q\d)?")
_QUARTER = re.compile(r"\d{4}-?Q\d")


def _bounds(time: Any, timeline: Timeline) -> tuple[Any, Any]:
    """Give the first and last instant that a label names, such as those of ``"2020-03"``."""
    index = timeline.index
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if isinstance(time, str):
            timed = index.dtype.kind == "m"
            time = (
                pd.Timedelta(time)
                if timed
                else parse_times(pd.Index([time]), "events", timeline)[0]
            )
        if not isinstance(time, pd.Timedelta if index.dtype.kind == "m" else numbers.Real):
            raise ValueError
        return time, time
    if isinstance(time, numbers.Real):
        year = float(time)
        time = pd.Period(f"{year:.0f}", "Y") if 1000 <= year <= 9999 and not year % 1 else None
    elif (
        isinstance(time, str)
        and "Q" in time
        and getattr(index, "freqstr", None)
        and isinstance(index, pd.PeriodIndex)
        and index.freqstr[0] == "Q"
    ):
        time = pd.Period(time, index.freq)  # a financial year has its own quarters
    elif isinstance(time, str) and (_ISO.fullmatch(time) or MONTH_NAME.search(time)):
        zoned = not _QUARTER.fullmatch(time) and pd.Timestamp(time).tz
        time = pd.Timestamp(time) if zoned else pd.Period(time)
    elif isinstance(time, str):
        time = parse_times(pd.Index([time]), "events", timeline)[0]
    if isinstance(time, pd.Period):
        return time.start_time, time.end_time
    if time is None or isinstance(time, numbers.Real):
        raise ValueError
    time = pd.Timestamp(time)
    time = (
        time.tz_convert(index.tz) if time.tz and getattr(index, "tz", None) else time
    ).tz_localize(None)
    return time, time


def _steps(index: pd.Index, timeline: Timeline) -> tuple[pd.Index, pd.Index]:
    """Give each step's first and last instant. Dates stand for their months, quarters or years."""
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
        if timeline.unit == "month":
            size, month = timeline.spacing.size if timeline.spacing else 1, index[0].month
            whole = size in (3, 12) and month % size in (0, 1)
            index = index.to_period({3: "Q", 12: "Y"}[int(size)] if whole else "M")
    if isinstance(index, pd.PeriodIndex):
        return index.start_time, index.end_time
    slack = 1e-6 * timeline.spacing.size if timeline.spacing and index.dtype.kind == "f" else 0
    return (index - slack, index + slack) if slack else (index, index)


def span_of(event: Event, timeline: Timeline) -> tuple[int, int] | None:
    """Give an event's first and last step, or ``None`` if it starts after the timeline.

    The last step can lie in the future. A step before the timeline is given as -1.
    """
    index = timeline.index
    try:
        (low, first_ends), (_, high) = (_bounds(x, timeline) for x in (event.start, event.last))
    except (ValueError, TypeError, OverflowError):
        remedy = f"Write them as in {show(index[-1])}."
        if is_row_numbers(index):
            remedy = (
                "The data have no dates: pass a Series that is indexed by time, or give the "
                f"event's positions, from 0 to {index[-1]}."
            )
        raise ValueError(
            f"events has {event}, whose times are not like those of the data. {remedy}"
        ) from None
    if high < low:
        raise ValueError(f"events has {event}, which ends before it starts. Swap start and end.")
    starts, ends = _steps(index, timeline)
    if low > ends[-1]:
        return None
    ahead = 16
    while ends[-1] < high and ahead < 4 * MAX_HORIZON:
        starts, ends = _steps(index.append(timeline.future(ahead)), timeline)
        ahead *= 4
    first = -1 if first_ends < starts[0] else int(np.argmax(ends >= low))
    last = int(np.flatnonzero(starts <= high).max(initial=-1))
    if last < first:
        raise ValueError(
            f"events has {event}, which falls between the times {show(index[last])} and "
            f"{show(index[first])} of the data. Use one of those."
        )
    return first, last
