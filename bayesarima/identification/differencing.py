"""Differencing, its inverse, and how much of it a series needs."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.data.checks import MAX_HORIZON, check_int
from bayesarima.data.frames import from_foreign
from bayesarima.data.labels import is_row_numbers
from bayesarima.data.series import Series, as_pandas, extend_series, read_series
from bayesarima.identification.correlation import is_constant
from bayesarima.identification.hypotheses import check_kpss_alpha, kpss_of
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.polynomials import differencing_polynomial

_STRONG_SEASON = 0.64
_SEASONAL_WINDOW = 11


def period_of(series: Series, period: int | None) -> int:
    """Check a ``period`` argument, or read it from the index."""
    return series.timeline.period if period is None else check_int("period", period, 1, MAX_HORIZON)


def differenced(values: Floats, d: int, seasonal_d: int = 0, period: int = 1) -> Floats:
    """Difference along the last axis. A difference that involves a gap is NaN."""
    for lag in [period] * seasonal_d + [1] * d:
        values = values[..., lag:] - values[..., :-lag]
    return values


def _check(
    series: Series, d: Any, seasonal_d: Any, period: Any, spare: int
) -> tuple[int, int, int]:
    d = check_int("d", d, 0, 10)
    seasonal_d = check_int("seasonal_d", seasonal_d, 0, 10)
    period = period_of(series, period)
    if seasonal_d and period < 2:
        raise ValueError("A seasonal difference needs a period of at least 2. Give period.")
    needed = d + seasonal_d * period + spare
    if len(series.values) < needed:
        raise ValueError(f"This differencing needs {needed} values, not {len(series.values)}.")
    return d, seasonal_d, period


def difference(y: Any, d: int = 1, seasonal_d: int = 0, period: int | None = None) -> pd.Series:
    """Apply ``(1 - B)**d (1 - B**period)**seasonal_d``.

    Parameters
    ----------
    y : array_like
        The series.
    d, seasonal_d : int, default 1 and 0
        The numbers of plain and seasonal differences.
    period : int, optional
        The seasonal period; by default read from the index.

    Returns
    -------
    pandas.Series
        Shorter than ``y`` by ``d + seasonal_d * period``; NaN where a gap is involved.
    """
    series = read_series(y, "y")
    d, seasonal_d, period = _check(series, d, seasonal_d, period, spare=1)
    values = differenced(series.values, d, seasonal_d, period)
    index = series.timeline.index[len(series.values) - len(values) :]
    return pd.Series(values, index=index, name=series.name)


def _read_like(piece: Any, name: str, longer: Series) -> Series:
    """Read the labels of a piece of a series as a longer piece shows them."""
    like = None if is_row_numbers(longer.timeline.index) else longer.timeline
    return read_series(piece, name, like=like)


def inv_difference(
    differences: Any, initial: Any, d: int = 1, seasonal_d: int = 0, period: int | None = None
) -> pd.Series:
    """Undo :func:`difference`.

    Parameters
    ----------
    differences : array_like
        The differenced series.
    initial : array_like
        The values before the first difference: at least ``d + seasonal_d * period`` of them.
    d, seasonal_d, period : int
        As in :func:`difference`.

    Returns
    -------
    pandas.Series
        ``initial``, followed by a value for each difference.
    """
    initial = from_foreign([initial] if np.isscalar(initial) else initial, "initial")
    differences = from_foreign(differences, "differences")
    if len(as_pandas(initial, "initial")) > len(as_pandas(differences, "differences")):
        start = read_series(initial, "initial")
        later = _read_like(differences, "differences", start)
    else:
        later = read_series(differences, "differences")
        start = _read_like(initial, "initial", later)
    if period is None:
        period = max(start.timeline.period, later.timeline.period)
    d, seasonal_d, period = _check(start, d, seasonal_d, period, spare=0)
    polynomial = differencing_polynomial(d, seasonal_d, period)
    lags = np.flatnonzero(polynomial)[1:]
    first = len(start.values)
    values = np.append(start.values, later.values)
    # The differences are w_t = y_t + sum_j c_j y_(t-j), so y_t = w_t - sum_j c_j y_(t-j).
    for t in range(first, len(values)):
        values[t] -= polynomial[lags] @ values[t - lags]
    index = later.timeline.index
    spacing = later.timeline.spacing
    if not is_row_numbers(start.timeline.index) and is_row_numbers(index):
        index = extend_series(start, differences, "differences").timeline.index
    elif not is_row_numbers(start.timeline.index):
        rule = spacing if len(index) > 1 else start.timeline.spacing
        steps = rule.count(start.timeline.index[-1:], index[:1]) if rule else None
        if steps is None or steps[0] != 1:
            raise ValueError("initial must end one step before the first difference. Cut it there.")
        index = start.timeline.index.append(index)
    elif spacing is not None and spacing.unit != "offset" and not is_row_numbers(index):
        index = spacing.label(index[:1], np.arange(-first, 0)).append(index)
    else:
        index = pd.RangeIndex(len(values))
    return pd.Series(values, index=index, name=later.name)


def needed_differences(
    values: Floats, most: int, alpha: float = 0.05, size: float | None = None
) -> int:
    """Run :func:`ndiffs` on checked values, which come from numbers of the given size."""
    size = size or np.nanmax(np.abs(values), initial=0)
    for d in range(most):
        n = np.count_nonzero(~np.isnan(values))
        if n < 3 or is_constant(values, size):
            return d
        if not kpss_of(values, int(3 * np.sqrt(n) / 13), "level", alpha).reject:
            return d
        values = np.diff(values)
    return most


def ndiffs(y: Any, *, max_d: int = 2, alpha: float = 0.05) -> int:
    """Count the differences after which the KPSS test no longer rejects stationarity.

    Parameters
    ----------
    y : array_like
        The series; gaps are allowed. Take any seasonal difference first.
    max_d : int, default 2
        The most to take.
    alpha : float, default 0.05
        The tests' significance level. They use ``trunc(3 sqrt(n) / 13)`` lags, as R's ``ndiffs``.

    Returns
    -------
    int
    """
    values = _observed(read_series(y, "y"))
    return needed_differences(values, check_int("max_d", max_d, 0, 10), check_kpss_alpha(alpha))


def _observed(series: Series) -> Floats:
    if np.isnan(series.values).all():
        raise ValueError("y has no observed values, but at least 1 is needed.")
    return series.values


def _odd_ceiling(length: float) -> int:
    whole = math.ceil(length)
    return whole if whole % 2 == 1 else whole + 1


def _seasonal_strength(values: Floats, period: int) -> float:
    """Give the share of the detrended variance that is seasonal, by STL."""
    from statsmodels.tsa.seasonal import STL

    steps = np.arange(len(values))
    seen = ~np.isnan(values)
    values = (values - values[seen].mean()) / values[seen].std()
    filled = np.interp(steps, steps[seen], values[seen])
    if not seen.all():  # a straight line across a gap would weaken the season
        line = np.polyval(np.polyfit(steps[seen], values[seen], 1), steps)
        by_season = pd.Series(values - line).groupby(steps % period)
        season = by_season.transform("mean").fillna(0).to_numpy()
        filled = np.interp(steps, steps[seen], (values - season)[seen]) + season
    windows = {
        "seasonal": _SEASONAL_WINDOW,
        "trend": _odd_ceiling(1.5 * period / (1 - 1.5 / _SEASONAL_WINDOW)),
        "low_pass": _odd_ceiling(period + 1),
    }
    jumps = {f"{name}_jump": math.ceil(window / 10) for name, window in windows.items()}
    parts = STL(filled, period, seasonal_deg=0, **windows, **jumps).fit(inner_iter=2, outer_iter=0)
    # strength = 1 - Var(remainder) / Var(season + remainder)
    detrended = (parts.resid + parts.seasonal)[seen].var()
    return 1 - parts.resid[seen].var() / detrended if detrended > 1e-20 else 0.0


def needed_seasonal_differences(values: Floats, period: int, most: int) -> int:
    """Run :func:`nsdiffs` on checked values."""
    size = np.nanmax(np.abs(values), initial=0)
    for taken in range(most):
        seen = np.flatnonzero(~np.isnan(values))
        if period < 2 or len(seen) <= 2 * period or len(np.unique(seen % period)) < period:
            return taken
        values = values[seen[0] : seen[-1] + 1]
        if is_constant(np.diff(values), size):
            return taken
        if _seasonal_strength(values, period) <= _STRONG_SEASON:
            return taken
        values = differenced(values, 0, 1, period)
    return most


def nsdiffs(y: Any, period: int | None = None, *, max_seasonal_d: int = 1) -> int:
    """Count the seasonal differences needed: one while STL's seasonal strength is above 0.64.

    Parameters
    ----------
    y : array_like
        The series; gaps are allowed. With two seasons of data or fewer the answer is 0.
    period : int, optional
        The seasonal period; by default read from the index.
    max_seasonal_d : int, default 1
        The most to take.

    Returns
    -------
    int
    """
    series = read_series(y, "y")
    most = check_int("max_seasonal_d", max_seasonal_d, 0, 10)
    return needed_seasonal_differences(_observed(series), period_of(series, period), most)
