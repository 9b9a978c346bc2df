"""Whiten complete ARMA series by the Chandrasekhar (Schur) recursions, in O(n r).

With F the variance of the one-step error and K / F the gain, the state's covariance changes in
each step by ``-L L' / F``, so only the vectors K and L are carried. ``phi`` is padded to length r.
Unsigned loop counters spare Numba the test for negative indices, which lets it vectorise.
"""

import numpy as np

from bayesarima._kernels.jit import Floats, Whole, kernel

# K and F change by the square of L, so below this sum of squares they have reached their limits.
_SETTLED = 1e-24
_ONE = np.uint64(1)


@kernel
def gains(phi: Floats, column: Floats, n: int) -> tuple[Floats, Floats, Floats, int]:
    """Give F for n steps, K and L by step, and the step from which they no longer change."""
    r = np.uint64(len(phi))
    variance = np.empty(n)
    gain, change = np.empty((n, len(phi))), np.empty((n, len(phi) + 1))
    variance[0] = column[0]
    for i in range(r):
        gain[0, i] = change[0, i] = column[i + _ONE] + phi[i] * column[0]
    change[0, r] = 0.0
    last = n - 1
    for t in range(n - 1):
        head = change[t, 0]
        kappa = head / variance[t]
        variance[t + 1] = variance[t] - kappa * head
        size = 0.0
        for i in range(r):
            moved, old = change[t, i + _ONE] + phi[i] * head, gain[t, i]
            gain[t + 1, i] = old - kappa * moved
            moved -= kappa * old
            change[t + 1, i] = moved
            size += moved * moved
        change[t + 1, r] = 0.0
        if size < _SETTLED:
            last = t + 1
            break
    for t in range(last + 1, n):
        variance[t] = variance[last]
    return variance, gain, change, last


@kernel
def run(
    phi: Floats,
    variance: Floats,
    gain: Floats,
    last: int,
    series: Floats,
    errors: Floats,
    known: Whole,
) -> None:
    """Fill in ``errors`` from ``series`` before step ``known``, and the reverse from there on."""
    r = np.uint64(len(phi))
    state = np.zeros((2, len(phi) + 1))
    for t in range(len(series)):
        old, new, row = t & 1, 1 - (t & 1), min(t, last)
        head = state[old, 0]
        if t < known:
            errors[t] = series[t] - head
        else:
            series[t] = head + errors[t]
        weight = errors[t] / variance[t]
        for i in range(r):
            state[new, i] = state[old, i + _ONE] + phi[i] * head + gain[row, i] * weight


@kernel
def reverse(
    phi: Floats,
    column: Floats,
    working: tuple[Floats, Floats, Floats, int],
    series: Floats,
    errors: Floats,
    errors_bar: Floats,
    variance_bar: Floats,
    phi_bar: Floats,
) -> Floats:
    """Reverse :func:`gains` and :func:`run` over rows of series, and give ``column_bar``.

    ``errors_bar`` becomes the derivative with respect to the series.
    """
    variance, gain, change, last = working
    rows, n = errors.shape
    size = len(phi)
    r = np.uint64(size)
    # Going back a step shifts a vector down, which is to move its window one place to the left.
    state_bar, change_bar = np.zeros((rows, n + size)), np.zeros(n + size)
    gain_bar = np.zeros(size)
    total = 0.0
    for t in range(n - 1, -1, -1):
        at, row, precision = np.uint64(t + 1), min(t, last), 1.0 / variance[t]
        if t < last:
            head = change[t, 0]
            kappa = head * precision
            kappa_bar, head_bar = -total * head, -total * kappa
            for i in range(r):
                new_bar = change_bar[at + i]
                moved_bar = new_bar - kappa * gain_bar[i]
                kappa_bar -= gain_bar[i] * (change[t, i + _ONE] + phi[i] * head)
                kappa_bar -= new_bar * gain[t, i]
                gain_bar[i] -= kappa * new_bar
                phi_bar[i] += moved_bar * head
                head_bar += moved_bar * phi[i]
                change_bar[at + i] = moved_bar
            change_bar[t] = head_bar + kappa_bar * precision
            total -= kappa_bar * kappa * precision
        total += variance_bar[t]
        for c in range(rows):
            head, weight = series[c, t] - errors[c, t], errors[c, t] * precision
            weight_bar, head_bar = 0.0, 0.0
            for i in range(r):
                bar = state_bar[c, at + i]
                weight_bar += bar * gain[row, i]
                head_bar += bar * phi[i]
                gain_bar[i] += bar * weight
                phi_bar[i] += bar * head
            errors_bar[c, t] += weight_bar * precision
            state_bar[c, t] = head_bar - errors_bar[c, t]
            total -= weight_bar * weight * precision
    column_bar = np.zeros(size + 1)
    column_bar[0] = total
    for i in range(size):
        bar = gain_bar[i] + change_bar[i]
        column_bar[i + 1] = bar
        column_bar[0] += bar * phi[i]
        phi_bar[i] += bar * column[0]
    return column_bar
