"""Integrate gaps out through their own precision matrix, with no pass over the series for each.

Let ``a`` be the first column of the differences' inverse covariance, and ``g`` the differencing
polynomial times ``a / sqrt(a[0])``. By the formula of Gohberg and Semencul, the precision between
the times s <= t of a series of N points is

    S(t - s, 0) - S(t - s, s + 1) - S(t - s, N - t),    S(lag, x) = sum of g[u] g[u + lag], u >= x.

``a`` ends where the partial autocorrelations have died away, so the matrix is banded, and only
gaps near the ends of the series have the last two terms.
"""

from typing import NamedTuple

import numpy as np

from bayesarima.kernels.gaps import Gaps, stepwise_cost
from bayesarima.kernels.jit import Floats, Ints, Whole, kernel
from bayesarima.kernels.lanes import LANES
from bayesarima.kernels.schur import Gains, reverse, run, run_back

# A long run of gaps under two or more differences has a precision matrix that loses too many
# digits. Solving with a column of ones estimates its condition number, which may reach this.
_CONDITION = 1e7
_at = np.uint64


class Band(NamedTuple):
    """The factored precision matrix of the gaps. It has no rows where another way is better."""

    factor: Floats  # row j is column j of the Cholesky factor, from the diagonal down
    reach: Ints  # the length of each of those columns
    log_det: float
    weights: Floats  # g
    head: float  # a[0]
    unit_errors: Floats  # the one-step errors of a 1 followed by zeros


@kernel
def _lagged(g: Floats, lag: Whole, first: Whole) -> float:
    """Give S(lag, first)."""
    total = 0.0
    for u in range(_at(first), _at(max(len(g) - lag, first))):
        total += g[u] * g[u + _at(lag)]
    return total


@kernel
def _lagged_reverse(g: Floats, lag: Whole, first: Whole, bar: float, g_bar: Floats) -> None:
    for u in range(_at(first), _at(max(len(g) - lag, first))):
        g_bar[u] += bar * g[u + _at(lag)]
    for u in range(_at(first), _at(max(len(g) - lag, first))):
        g_bar[u + _at(lag)] += bar * g[u]


@kernel
def _sums_reverse(g: Floats, sums_bar: Floats, g_bar: Floats) -> None:
    """Reverse S(lag, 0) at every lag: one by one if few were used, or else as one convolution."""
    size, used, mirrored = len(g), 0, np.zeros(2 * len(g) - 1)
    for lag in range(size):
        used += sums_bar[lag] != 0.0
        mirrored[size - 1 + lag] += sums_bar[lag]
        mirrored[size - 1 - lag] += sums_bar[lag]
    for u in range(size):
        if 3 * used > size:
            total, first = 0.0, _at(size - 1 - u)
            for v in range(_at(size)):
                total += mirrored[first + v] * g[v]
            g_bar[u] += total
        elif sums_bar[u] != 0.0:
            _lagged_reverse(g, u, np.int64(0), sums_bar[u], g_bar)


@kernel
def _extent(working: Gains, gaps: Gaps, r: int, rows: Whole, negligible: float) -> tuple[int, Ints]:
    """Give the length of ``a`` and the reach of each gap. The length is 0 if this way is slower."""
    times, n, stride = gaps.times, len(working.variance), len(working.phi) + LANES
    length = working.last
    while length and abs(working.change[length * stride]) * working.precision[length] < negligible:
        length -= 1
    # A coefficient of 0 has a derivative too, up to r lags further on.
    length = min(length + 2 * r + 2, n)
    span, whole = length + len(gaps.polynomial) - 1, n + len(gaps.polynomial) - 1
    reach, end, pairs, cost = np.zeros(len(times), np.int64), 0, 0.0, 0.0
    for j in range(len(times)):
        while end < len(times) and times[end] - times[j] < span:
            end += 1
        reach[j] = end - j
        near_ends = max(span - times[j], 0) + max(span - whole + times[j], 0)
        pairs += reach[j]
        cost += reach[j] * (25.0 + 0.6 * reach[j] + 0.15 * near_ends)
    cost += (1.7 * rows * n + 3.5 * length) * (r + 8) + 0.15 * min(pairs, span) * span
    quicker = len(times) > 0 and cost < n * stepwise_cost(r, gaps.loading.shape[1], gaps.rows, rows)
    return length * quicker, reach


@kernel
def factorise(working: Gains, gaps: Gaps, r: int, rows: Whole, negligible: float) -> Band:
    """Factor the gaps' precision, for ``rows`` series. Partial autocorrelations can be dropped."""
    length, reach = _extent(working, gaps, r, rows, negligible)
    times, polynomial = gaps.times, gaps.polynomial
    unit, errors, g = np.zeros(length), np.zeros(length), np.zeros(length + len(polynomial) - 1)
    unused = Band(np.zeros((0, 0)), reach, 0.0, g, 0.0, errors)
    if not length:
        return unused
    unit[0] = 1.0
    run(working, unit, errors, np.int64(length))
    for t in range(length):
        unit[t] = errors[t] * working.precision[t]
    run_back(working, unit)
    for lag in range(len(polynomial)):
        weight = polynomial[lag] / np.sqrt(unit[0])
        for u in range(length if weight != 0.0 else 0):
            g[lag + u] += weight * unit[u]
    whole, width = len(working.variance) + len(polynomial) - 1, 0
    for j in range(len(times)):
        width = max(width, reach[j])
    factor, sums = np.zeros((len(times), width)), np.zeros(len(g))
    for j in range(len(times)):
        for i in range(reach[j]):
            lag = times[j + i] - times[j]
            if sums[lag] == 0.0:
                sums[lag] = _lagged(g, lag, np.int64(0))
            factor[j, i] = sums[lag]
            for first in (times[j] + 1, whole - times[j + i]):
                if first + lag < len(g):
                    factor[j, i] -= _lagged(g, lag, first)
    log_det, ones = gaps.log_det, np.ones(len(times))
    for j in range(len(times)):
        if not sums[0] * ones[j] ** 2 < _CONDITION * factor[j, 0]:
            return unused
        log_det += np.log(factor[j, 0])
        scale = 1.0 / np.sqrt(factor[j, 0])
        for i in range(reach[j]):
            factor[j, i] *= scale
        for i in range(1, reach[j]):
            weight = factor[j, i]
            ones[j + i] -= weight * ones[j] * scale
            for k in range(_at(reach[j] - i)):
                factor[_at(j + i), k] -= weight * factor[_at(j), k + _at(i)]
    return Band(factor, reach, log_det, g, unit[0], errors)


@kernel
def remove_gaps(band: Band, working: Gains, gaps: Gaps, series: Floats) -> Floats:
    """Give the filling's expected error at each gap, and take it from the differences in place."""
    factor, reach, times, polynomial = band.factor, band.reach, gaps.times, gaps.polynomial
    n, degree, lags = len(series), len(polynomial) - 1, np.nonzero(polynomial)[0]
    pulls, out = np.empty(n), np.zeros(len(times))
    run(working, series, pulls, np.int64(n))
    for t in range(_at(n)):
        pulls[t] *= working.precision[t]
    run_back(working, pulls)
    for j in range(len(times)):
        for lag in lags:
            if 0 <= times[j] - degree + lag < n:
                out[j] += polynomial[lag] * pulls[times[j] - degree + lag]
        out[j] /= factor[j, 0]
        for i in range(1, reach[j]):
            out[j + i] -= factor[j, i] * out[j]
    for j in range(len(times) - 1, -1, -1):
        total = out[j]
        for i in range(1, reach[j]):
            total -= factor[j, i] * out[j + i]
        out[j] = total / factor[j, 0]
        for lag in lags:
            if 0 <= times[j] - degree + lag < n:
                series[times[j] - degree + lag] -= polynomial[lag] * out[j]
    return out


@kernel
def log_det_reverse(
    band: Band, working: Gains, gaps: Gaps, column: Floats, ar_bar: Floats
) -> Floats:
    """Reverse minus half of the band's ``log_det``: add to ``ar_bar``, and give ``column_bar``."""
    factor, reach, _, g, head, unit_errors = band
    times, polynomial, length = gaps.times, gaps.polynomial, len(unit_errors)
    whole, width = len(working.variance) + len(polynomial) - 1, factor.shape[1]
    # The band of the inverse, by Takahashi's recursion. Row j has the diagonal at ``width - 1``.
    inverse = np.zeros((len(times), 2 * width - 1))
    sums_bar, g_bar = np.zeros(len(g)), np.zeros(len(g))
    for j in range(len(times) - 1, -1, -1):
        scale = 1.0 / factor[j, 0]
        for i in range(reach[j] - 1, -1, -1):
            total, at = 0.0 if i else scale, _at(width - 1 - i)
            for k in range(_at(1), _at(reach[j])):
                total -= factor[_at(j), k] * inverse[_at(j + i), at + k]
            inverse[j, width - 1 + i] = inverse[j + i, width - 1 - i] = total * scale
            lag, bar = times[j + i] - times[j], -total * scale * (1.0 if i else 0.5)
            sums_bar[lag] += bar
            for first in (times[j] + 1, whole - times[j + i]):
                if first + lag < len(g):
                    _lagged_reverse(g, lag, first, -bar, g_bar)
    _sums_reverse(g, sums_bar, g_bar)
    # With b the derivative in a, what remains is that of b' a: a product of two whitened series.
    series, errors, errors_bar = np.zeros((2, length)), np.empty((2, length)), np.empty((2, length))
    series[0, 0], series[1, 0] = 1.0, 0.5 * len(times) / head
    for lag in range(len(polynomial)):
        weight = polynomial[lag] / np.sqrt(head)
        for u in range(length if weight != 0.0 else 0):
            series[1, u] += weight * g_bar[lag + u]
    run(working, series[1], errors[1], np.int64(length))
    variance_bar = np.empty(length)
    for t in range(length):
        errors[0, t] = unit_errors[t]
        errors_bar[0, t] = errors[1, t] * working.precision[t]
        errors_bar[1, t] = errors[0, t] * working.precision[t]
        variance_bar[t] = -errors_bar[0, t] * errors_bar[1, t]
    return reverse(working, column, series, errors, errors_bar, variance_bar, ar_bar)
