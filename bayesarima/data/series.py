"""Turn a user's series into floats on an even timeline."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.data.checks import MAX_LENGTH, NotDataError
from bayesarima.data.clock import offsets_differ
from bayesarima.data.frames import from_foreign, is_unlabelled
from bayesarima.data.labels import check_unique, is_row_numbers, show
from bayesarima.data.parsing import parse_times
from bayesarima.data.spacing import Spacing
from bayesarima.data.timeline import Timeline, regular_timeline
from bayesarima.data.weeks import are_weeks
from bayesarima.data.zones import check_zone
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.messages import DataWarning, warn

NUMBER_TEXT = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
# Squares and their sums must neither overflow nor vanish.
_SMALLEST, _LARGEST = 1e-100, 1e100


@dataclass(frozen=True, eq=False)
class Series:
    """Values with NaN where missing. ``rows`` places each of the user's rows on the timeline.

    ``indexed`` says whether those rows have labels that other tables can be aligned by.
    """

    values: Floats
    timeline: Timeline
    name: str
    rows: Ints
    indexed: bool = True

    def labelled(self, values: Floats | None = None, name: str | None = None) -> pd.Series:
        """Put a copy of the values, or of others as long, on the time index."""
        values = self.values if values is None else values
        return pd.Series(
            values, index=self.timeline.index.copy(), name=name or self.name, copy=True
        )


def has_index(data: Any) -> bool:
    """Tell whether rows came with labels. The numbers that :func:`as_pandas` adds mean nothing."""
    if isinstance(data, xr.DataArray):
        return bool(set(data.indexes) - {"chain", "draw"})
    return isinstance(data, pd.Series | pd.DataFrame) and not is_unlabelled(data)


def as_pandas(data: Any, name: str) -> pd.Series:
    """Take any one-dimensional input as a pandas Series, without reading its values."""
    data = from_foreign(data, name)
    if isinstance(data, xr.DataArray) and data.ndim == 1:
        data = data.to_series()
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise ValueError(
                f"{name} has {data.shape[1]} columns, {list(data.columns[:5])}. Select one, with "
                "the times as its index."
            )
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series):
        if isinstance(data, str | bytes | Mapping | set) or not hasattr(data, "__len__"):
            raise NotDataError(
                f"{name} must be a Series, an array or a list of numbers, not {data!r:.60}."
            )
        _check_length(len(data), name)
        array = np.asarray(data, dtype=None if hasattr(data, "dtype") else object)
        if np.ma.is_masked(data):
            array = np.where(data.mask, np.nan, array.astype(object))
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(f"{name} must have one dimension, not the shape {array.shape}.")
        data = pd.Series(array.ravel().astype(array.dtype.newbyteorder("=")))
    _check_length(len(data), name)
    check_zone(data.index, name)
    return data


def _check_length(length: int, name: str) -> None:
    if length > MAX_LENGTH:
        raise ValueError(
            f"{name} has {length:,} values, past the limit of {MAX_LENGTH:,}. "
            "Use a shorter series, or aggregate it."
        )


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Read a column as finite floats or NaN, naming the first value that is neither."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values = np.full(len(column), np.nan)
        for row, (value, absent) in enumerate(zip(column, column.isna(), strict=True)):
            text = isinstance(value, str) and NUMBER_TEXT.fullmatch(value)
            if text or isinstance(value, numbers.Real | Decimal | np.bool_):
                values[row] = float(value)
            elif not absent:
                raise ValueError(
                    f"{name} holds {value!r} at {show(column.index[row])}, which is not a number. "
                    "Write numbers with a decimal point, and missing values as NaN."
                )
    size = np.abs(values)
    too_large = size > _LARGEST
    if too_large.any() or 0 < np.nanmax(size, initial=0) < _SMALLEST:
        row = int(np.argmax(too_large) if too_large.any() else np.nanargmax(size))
        remedy = "Replace it by NaN." if np.isinf(size[row]) else "Change the units."
        raise ValueError(
            f"{name} holds {values[row]} at {show(column.index[row])}, which is outside the range "
            f"that can be modelled. {remedy}"
        )
    return values


def _sorted_times(column: pd.Series, name: str, like: Timeline | None) -> tuple[pd.Index, Ints]:
    """Parse and sort the index, and give each row's rank in time."""
    times = parse_times(column.index, name, like)
    check_unique(times, name)
    if times.is_monotonic_increasing:
        return times, np.arange(len(times))
    order = times.argsort()
    if is_row_numbers(times[order]):
        raise ValueError(
            f"The index of {name} holds row numbers out of order, so its order in time is unclear. "
            "Use reset_index(drop=True) to keep the rows as they are, or sort_index()."
        )
    return times[order], np.argsort(order)


def _count_or_weeks(times: pd.Index, labels: pd.Index, name: str, forecasts: bool) -> pd.Index:
    """Make a RangeIndex of bare numbers that would only pass for the weeks of one year."""
    bare = times.dtype.kind == "i" and str(labels[0]).strip().removesuffix(".0").isdecimal()
    if not bare or times[0] // 100 != times[-1] // 100 or not are_weeks(times.to_numpy()):
        return times
    steps = np.unique(np.diff(times)).tolist() or [1]
    # pandas 3 makes a RangeIndex of a column of weeks too, but that one has a name.
    rows = isinstance(labels, pd.RangeIndex) and labels.name is None
    if len(steps) == 1 and (rows or steps[0] > 1):
        return pd.RangeIndex(times[0], times[-1] + 1, steps[0], name=times.name)
    if forecasts and len(times) < 52:
        warn(
            f"The labels {times[0]} to {times[-1]} of {name} are taken for weeks.",
            DataWarning,
            key="read_as_weeks",
            remedy="If they are plain numbers, use reset_index(drop=True).",
        )
    return times


def read_series(
    data: Any,
    name: str = "data",
    *,
    ordered: bool = True,
    forecasts: bool = False,
    like: Timeline | None = None,
) -> Series:
    """Check a user's series.

    With ``ordered=False`` its index is only a label for each row. With ``forecasts=True`` the user
    is told if future times can only be guessed. ``like`` is a series that this is a piece of.
    """
    data = from_foreign(data, name)
    column = as_pandas(data, name)
    values = as_numbers(column, name)
    title = "y" if column.name is None else str(column.name)
    rows = np.arange(len(column))
    if not ordered:
        return Series(values, Timeline(column.index.copy(), None), title, rows, has_index(data))
    if is_row_numbers(column.index) or not len(column):
        index = pd.RangeIndex(len(column), name=column.index.name)
        return Series(values, Timeline(index, Spacing("number")), title, rows, has_index(data))
    times, ranks = _sorted_times(column, name, like)
    if like is None or like.unit != "week":
        times = _count_or_weeks(times, column.index, name, forecasts)
    timeline, steps = regular_timeline(times.copy(), name, forecasts)
    timeline = replace(timeline, clock_changed=offsets_differ(column.index, times))
    placed = np.full(len(timeline), np.nan)
    placed[steps[ranks]] = values
    return Series(placed, timeline, title, steps[ranks])


def extend_series(series: Series, data: Any, name: str) -> Series:
    """Add later observations. ``rows`` of the result places the new rows alone."""
    column = as_pandas([data] if isinstance(data, numbers.Real) else data, name)
    if not len(column):
        raise ValueError(f"{name} is empty. Pass at least one new observation.")
    old = series.timeline
    rows = len(old) + np.arange(len(column))
    numbered = is_row_numbers(column.index)
    if old.spacing is None or numbered:
        added = old.future(len(column)) if numbered else column.index
        timeline = replace(old, index=old.index.append(added).rename(old.index.name))
    else:
        times, ranks = _sorted_times(column, name, old)
        timeline, steps = old.extended(times, name)
        rows = steps[ranks]
    _check_length(len(timeline), name)
    values = np.append(series.values, np.full(len(timeline) - len(old), np.nan))
    values[rows] = as_numbers(column, name)
    indexed = not numbered or (old.spacing is not None and not is_row_numbers(old.index))
    return Series(values, timeline, series.name, rows, indexed)
