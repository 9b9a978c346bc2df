"""Whiten complete ARMA series by the Chandrasekhar (Schur) recursions, in O(n r).

With F the variance of the one-step error and K / F the gain, the state's covariance changes in
each step by ``-L L' / F``, so only the vectors K and L are carried. Vectors are padded with zeros
to whole blocks of lanes. Each block is read from where it was written, and shifted in registers:
a read across two recent writes would stall the processor.
"""

from typing import NamedTuple

import numpy as np

from bayesarima.kernels.jit import Floats, Whole, kernel
from bayesarima.kernels.lanes import (
    LANES,
    add_product,
    filled,
    load,
    shift_down,
    shift_up,
    store,
    total,
)

# K and F change by the square of L, so below this sum of squares they have reached their limits.
_SETTLED = 1e-24
# They mostly do within this many steps, and room for all of a long series would be slow to get.
_FIRST_ROOM = 4096


class Gains(NamedTuple):
    """The recursions, step after step. Each step's K and L are followed by a block of zeros."""

    variance: Floats  # F
    precision: Floats  # 1 / F
    phi: Floats  # padded
    gain: Floats  # K
    change: Floats  # L
    last: int  # the step from which they no longer change


@kernel
def _enlarged(values: Floats, size: int) -> Floats:
    out = np.empty(size)
    for i in range(np.uint64(len(values))):
        out[i] = values[i]
    return out


@kernel
def gains(ar: Floats, column: Floats, n: int) -> Gains:
    """Run the recursions for n steps, from the first column of the state's covariance."""
    r = len(column) - 1
    width = -(-r // LANES) * LANES
    stride, zero = width + LANES, filled(0.0)
    variance, precision, phi = np.empty(n), np.empty(n), np.zeros(width)
    gain, change = np.empty(min(n, _FIRST_ROOM) * stride), np.empty(min(n, _FIRST_ROOM) * stride)
    for i in range(len(ar)):
        phi[i] = ar[i]
    for i in range(stride):
        gain[i] = change[i] = column[i + 1] + phi[i] * column[0] if i < r else 0.0
    variance[0] = spread = column[0]
    last = n - 1
    for t in range(n - 1):
        at = t * stride
        if t + 1 == _FIRST_ROOM:
            gain, change = _enlarged(gain, n * stride), _enlarged(change, n * stride)
        head, block, size = change[np.uint64(at)], load(change, at), zero
        kappa = head / spread
        spread -= kappa * head
        variance[t + 1] = spread
        for i in range(0, width, LANES):
            after, old = load(change, at + i + LANES), load(gain, at + i)
            moved = add_product(shift_up(block, after), load(phi, i), head)
            new = add_product(moved, old, -kappa)
            store(gain, at + stride + i, add_product(old, moved, -kappa))
            store(change, at + stride + i, new)
            block, size = after, add_product(size, new, new)
        store(change, at + stride + width, zero)
        if total(size) < _SETTLED:
            last = t + 1
            break
    for t in range(np.uint64(last + 1), np.uint64(n)):
        variance[t] = spread
    for t in range(np.uint64(n)):
        precision[t] = 1.0 / variance[t]
    return Gains(variance, precision, phi, gain, change, last)


@kernel
def run(working: Gains, series: Floats, errors: Floats, known: Whole) -> None:
    """Fill in ``errors`` from ``series`` before step ``known``, and the reverse from there on."""
    precision, phi, gain, last = working.precision, working.phi, working.gain, working.last
    width = len(phi)
    state = np.zeros(width + LANES)
    for t in range(len(series)):
        at, head, block = min(t, last) * (width + LANES), state[0], load(state, 0)
        if t < known:
            error = errors[t] = series[t] - head
        else:
            error = errors[t]
            series[t] = head + error
        weight = error * precision[t]
        for i in range(0, width, LANES):
            after = load(state, i + LANES)
            moved = add_product(shift_up(block, after), load(phi, i), head)
            store(state, i, add_product(moved, load(gain, at + i), weight))
            block = after


@kernel
def run_back(working: Gains, values: Floats) -> None:
    """Multiply by the transpose of the map from a series to its errors, in place."""
    precision, phi, gain, last = working.precision, working.phi, working.gain, working.last
    width, zero = len(phi), filled(0.0)
    bar, first = np.zeros(width), 0.0
    for step in range(len(values) - 1, -1, -1):
        t, at = np.uint64(step), min(step, last) * (width + LANES)
        block, on_weight, on_head = load(bar, width - LANES), zero, zero
        # The first block comes last, as it alone waits for the step before.
        for i in range(width - LANES, -1, -LANES):
            before = load(bar, i - LANES) if i else filled(first)
            moved, block = shift_down(before, block), before
            on_weight = add_product(on_weight, moved, load(gain, at + i))
            on_head = add_product(on_head, moved, load(phi, i))
            store(bar, i, moved)
        values[t] += total(on_weight) * precision[t]
        first = total(on_head) - values[t]


@kernel
def reverse(
    working: Gains,
    column: Floats,
    series: Floats,
    errors: Floats,
    errors_bar: Floats,
    variance_bar: Floats,
    ar_bar: Floats,
    gains_bar: Floats | None = None,
) -> Floats:
    """Reverse :func:`gains` and :func:`run` over rows of series, and give ``column_bar``.

    ``errors_bar`` becomes the derivative with respect to the series. ``gains_bar`` has that in
    each step's K, from any other use of it.
    """
    _, precision, phi, gain, change, last = working
    rows, n = errors.shape
    r, width, zero = len(column) - 1, len(phi), filled(0.0)
    # Going back a step shifts a vector down. Its new first element is known last, so that waits
    # apart, and the shift is made when the vector is next read.
    state_bar, state_first = np.zeros(rows * width), np.zeros(rows)
    change_bar, change_first = np.zeros(width), 0.0
    gain_bar, phi_bar, spread_bar = np.zeros(width), np.zeros(width), 0.0
    for step in range(n - 1, -1, -1):
        t, at = np.uint64(step), min(step, last) * (width + LANES)
        scale = precision[t]
        if step < last:
            head, block, before = change[np.uint64(at)], load(change, at), filled(change_first)
            kappa, on_kappa, on_head = head * scale, zero, zero
            for i in range(0, width, LANES):
                kept, after = load(change_bar, i), load(change, at + i + LANES)
                new_bar, old_bar, own = shift_down(before, kept), load(gain_bar, i), load(phi, i)
                moved = add_product(shift_up(block, after), own, head)
                moved_bar = add_product(new_bar, old_bar, -kappa)
                on_kappa = add_product(on_kappa, old_bar, moved)
                on_kappa = add_product(on_kappa, new_bar, load(gain, at + i))
                on_head = add_product(on_head, moved_bar, own)
                store(gain_bar, i, add_product(old_bar, new_bar, -kappa))
                store(phi_bar, i, add_product(load(phi_bar, i), moved_bar, head))
                store(change_bar, i, moved_bar)
                before, block = kept, after
            kappa_bar = -spread_bar * head - total(on_kappa)
            change_first = total(on_head) - spread_bar * kappa + kappa_bar * scale
            spread_bar -= kappa_bar * kappa * scale
        spread_bar += variance_bar[t]
        if gains_bar is not None:
            for i in range(0, width, LANES):
                store(
                    gain_bar,
                    i,
                    add_product(load(gain_bar, i), load(gains_bar, step * width + i), 1.0),
                )
        for c in range(rows):
            head, weight = series[c, t] - errors[c, t], errors[c, t] * scale
            before, on_weight, on_head = filled(state_first[c]), zero, zero
            for i in range(0, width, LANES):
                kept = load(state_bar, c * width + i)
                bar, before = shift_down(before, kept), kept
                on_weight = add_product(on_weight, bar, load(gain, at + i))
                on_head = add_product(on_head, bar, load(phi, i))
                store(state_bar, c * width + i, bar)
                store(gain_bar, i, add_product(load(gain_bar, i), bar, weight))
                store(phi_bar, i, add_product(load(phi_bar, i), bar, head))
            through_weight = total(on_weight) * scale
            errors_bar[c, t] = error_bar = errors_bar[c, t] + through_weight
            state_first[c] = total(on_head) - error_bar
            spread_bar -= through_weight * weight
    column_bar = np.zeros(r + 1)
    column_bar[0] = spread_bar
    for i in range(r):
        bar_i = gain_bar[i] + (change_bar[i - 1] if i else change_first)
        column_bar[i + 1] = bar_i
        column_bar[0] += bar_i * phi[i]
        ar_bar[i] += phi_bar[i] + bar_i * column[0]
    return column_bar
