"""Count year-weeks such as 201801, whose years have 52 or 53 weeks.

A calendar is the weekday that decides a week's year, or the number of weeks in every year.
"""

from typing import Any

import numpy as np

from bayesarima.kernels.jit import Ints

# ISO's weeks, the CDC's MMWR weeks and years of 52 come first.
_CALENDARS: tuple[tuple[str | int, ...], ...] = (
    ("Thu", "Wed", 52),
    ("Mon", "Sun", "Sat", "Fri", "Tue"),
)


def are_weeks(labels: Any) -> bool:
    """Tell whether sorted whole numbers are year-weeks, and not a plain count."""
    years, weeks = np.divmod(labels, 100)
    if not ((years >= 1700) & (years < 2200) & (weeks >= 1) & (weeks <= 53)).all():
        return False
    if len(labels) < 3 or years[0] == years[-1]:
        return True
    # Weeks jump at a new year, as from 201852 to 201901. A count has equal steps.
    return bool(np.ptp(np.diff(labels)) > 0)


def _weeks_before(years: Ints, calendar: str | int) -> Ints:
    if isinstance(calendar, int):
        return (years - 1970) * calendar
    starts = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    # NumPy counts other ends of a range that runs backwards.
    first = np.datetime64("0000-01-01")
    return np.busday_count(first, starts, calendar) - np.busday_count(first, "1970-01-01", calendar)


def count_weeks(labels: Ints, calendar: str | int) -> Ints:
    """Count the weeks from the first of 1970."""
    return _weeks_before(labels // 100, calendar) + labels % 100 - 1


def label_weeks(counts: Ints, calendar: str | int) -> Ints:
    """Undo :func:`count_weeks`."""
    bounds = counts[:, None] // np.array([52, 53])
    years = 1970 + np.arange(bounds.min() - 1, bounds.max() + 2)
    starts = _weeks_before(years, calendar)
    found = np.searchsorted(starts, counts, "right") - 1
    return 100 * years[found] + counts - starts[found] + 1


def in_calendar(labels: Ints, calendar: str | int) -> bool:
    """Tell whether each label is a week of the calendar."""
    return np.array_equal(label_weeks(count_weeks(labels, calendar), calendar), labels)


def find_calendar(labels: Ints) -> str | int:
    """Find the calendar that holds the sorted labels with the fewest breaks; ISO's if in doubt."""
    for calendars in _CALENDARS:
        valid = [x for x in calendars if in_calendar(labels, x)]
        if valid:
            return min(valid, key=lambda x: _breaks(count_weeks(labels, x)))
    return 53


def _breaks(counts: Ints) -> int:
    steps = np.diff(counts)
    return int((steps != np.gcd.reduce(steps)).sum())
