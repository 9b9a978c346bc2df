"""Filter an ARIMA series that has events, heavy tails or changing volatility, with a reverse pass.

The series is not differenced, and is in units of sigma. With the gains K / F of ``schur``, its
ordinary part is ``x[0] + e`` for a state that moves as ``x' = T x + G e``. Each event adds an
element to x, which is observed too. The state is known exactly until the first gap or event, and a
step then costs r. From there on it has a covariance P, and a step costs r squared. With m the
state's next covariance with the prediction, and v the error of that prediction,

    x' = T x + (A m + B G) v
    P' = T P T' - A m m' - B (m G' + G m') + C G G'

where A, B and C depend on what was observed. T is S, which shifts the ordinary elements and fades
the events, plus the integrated AR coefficients in its first column.
"""

from typing import NamedTuple

import numpy as np

from bayesarima.kernels.jit import Floats, Ints, Whole, kernel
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
from bayesarima.kernels.polynomials import expand, expand_reverse
from bayesarima.kernels.schur import Gains, gains
from bayesarima.kernels.schur import reverse as schur_reverse
from bayesarima.kernels.stationary import (
    StateCovariance,
    state_covariance,
    state_covariance_reverse,
)

#: What is done at a step. The last two make its value from a shock, or from a whole error.
MISSING, START_UP, SCORED, DRAWN, IMPOSED = range(5)
FADING, PASSING, LASTING = range(3)
#: The places in a layout after the orders. ``KNOWN`` is the step after the last observation.
HEAVY, CHANGING, KNOWN, EVENTS, RATES, SPELLS = range(5, 11)
#: The rows of a tape's ``steps``. ``OWN`` is the variance of e, and ``DOUBT`` that of the state.
ERROR, VARIANCE, LEVEL, OWN, DOUBT, A, B, C, HEAD, ACTIVE, IN_SPELL = range(11)
#: The variance of a start-up point that is missing.
DIFFUSE = 1e8
_KNOWN_EXACTLY = 1e-14


class Plan(NamedTuple):
    """All that the filter needs besides the parameters and the series.

    After its header, ``layout`` has each event's first step, last step, kind, and place among the
    fading rates or -1. ``numbers`` has the sd of each event's shocks, then the differencing
    polynomial. The coefficients that go with a plan are those of the ARMA part, nu, the
    volatility's persistence and reaction, the fading rates and their noises, as far as it has them.
    """

    layout: Ints
    numbers: Floats
    status: Ints


class Tape(NamedTuple):
    """A pass of the filter. Vectors are flat, and padded to ``len(ar)``."""

    sound: bool
    steps: Floats
    events: Floats  # by step and event: its predicted effect, its shock's variance, its rate
    gain: Floats  # G
    cross: Floats  # m
    rows: Floats  # the rows of P for x[0] and for the events
    ar: Floats
    up: Floats  # 1 where S shifts
    size: int  # of the ordinary part of the state
    phi: Floats
    start: StateCovariance
    recursions: Gains


@kernel
def law_of(coefficients: Floats, layout: Ints) -> tuple[float, float, float]:
    """Give nu, which is 0 for normal shocks, and the volatility's persistence and reaction."""
    at = layout[0] + layout[1] + layout[2] + layout[3]
    nu = coefficients[at] if layout[HEAVY] else 0.0
    if layout[CHANGING]:
        return nu, coefficients[at + layout[HEAVY]], coefficients[at + layout[HEAVY] + 1]
    return nu, 0.0, 0.0


@kernel
def _moved(
    up: Floats, rates: Floats, ar: Floats, x: Floats, at: Whole, lead: float, out: Floats, to: Whole
) -> None:
    """Write ``S x + lead ar``."""
    block = load(x, at)
    for i in range(0, len(ar), LANES):
        after = load(x, at + i + LANES)
        moved = add_product(
            add_product(0.0, load(ar, i), lead), load(up, i), shift_up(block, after)
        )
        store(out, to + i, add_product(moved, load(rates, i), block))
        block = after


@kernel
def _moved_back(up: Floats, rates: Floats, ar: Floats, x: Floats, share: float) -> None:
    """Multiply by the transpose of S, and add ``share`` of the product with ``ar`` to x[0]."""
    before = along = filled(0.0)
    for i in range(0, len(ar), LANES):
        block = load(x, i)
        shifted, along = (
            add_product(0.0, load(up, i), block),
            add_product(along, load(ar, i), block),
        )
        store(x, i, add_product(shift_down(before, shifted), load(rates, i), block))
        before = shifted
    x[0] += share * total(along)


@kernel
def forward(coefficients: Floats, sigma: float, series: Floats, shocks: Floats, plan: Plan) -> Tape:
    """Run the filter. It writes those values of ``series`` that it makes from ``shocks``."""
    layout, status, count = plan.layout, plan.status, plan.layout[EVENTS]
    polynomial, n = plan.numbers[count:], len(series)
    degree, first_rate = len(polynomial) - 1, len(coefficients) - 2 * layout[RATES]
    nu, persistence, reaction = law_of(coefficients, layout)
    phi, theta = expand(coefficients, layout[:5])
    sound, start = state_covariance(phi, theta)
    recursions = gains(phi, start.column, max(n - degree, 1))
    spread, precision, narrow, limits, _, settled = recursions
    r = max(len(start.column) - 1, len(phi) + degree)
    width = -(-(r + count) // LANES) * LANES
    ar, up, rates, base = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(width)
    x, c, half = np.zeros(width + LANES), np.zeros(width + LANES), np.zeros(width)
    for lag in range(1, degree + 1):
        base[lag - 1] -= polynomial[lag]
        for i in range(len(phi)):
            base[lag + i] += polynomial[lag] * phi[i]
    for i in range(r):
        ar[i], up[i] = base[i] + (phi[i] if i < len(phi) else 0.0), i < r - 1
    steps, events = np.zeros((11, n)), np.empty((n, count, 3))
    gain, cross = np.empty(n * width), np.empty(n * width)
    rows = np.empty(n * width * (count + 1) + LANES)
    cov, spare = np.zeros(width * width + LANES), np.zeros(width * width + LANES)
    level, active = 1.0, False
    for t in range(n if sound else 0):
        at, k, head = t * width, t - degree, x[0]
        mean, inside = head, False
        for j in range(count):
            first, last = layout[SPELLS + 4 * j], layout[SPELLS + 4 * j + 1]
            kind, place = layout[SPELLS + 4 * j + 2], layout[SPELLS + 4 * j + 3]
            effect, rate, shock = x[r + j], 1.0 if kind == LASTING else 0.0, 0.0
            if place >= 0 and (kind == FADING or (kind == PASSING and t < last)):
                rate = coefficients[first_rate + place]
            if first <= t <= last and t < layout[KNOWN]:
                shock, inside = (plan.numbers[j] / sigma) ** 2, True
            elif place >= 0 and (kind == FADING or t <= last):
                # Unbounded, the noise and the effect would feed each other on a few future paths.
                size = abs(effect)
                size = min(size, abs(events[layout[KNOWN], j, 0])) if t > layout[KNOWN] else size
                shock = (coefficients[first_rate + layout[RATES] + place] * size) ** 2
            events[t, j, 0], events[t, j, 1], events[t, j, 2] = effect, shock, rate
            rates[r + j] = rate
            cov[(r + j) * (width + 1)] += shock
            mean += effect
            active |= shock > _KNOWN_EXACTLY
        if active and t % 8 == 0:
            trace = 0.0
            for i in range(r + count):
                trace += cov[i * (width + 1)]
            if trace < _KNOWN_EXACTLY:
                active, cov[:] = False, 0.0
        active |= status[t] == MISSING
        own, weight = (level * spread[k], precision[k]) if k >= 0 else (1.0, 0.0)
        limit = max(min(k, settled), 0) * (len(narrow) + LANES)
        for i in range(0, width, LANES):
            block = load(base, i)
            if i < len(narrow):
                block = add_product(block, load(limits, limit + i), weight)
            store(gain, at + i, block)
        doubt = 0.0
        if active:
            for i in range(0, width, LANES):
                block = load(cov, i)
                store(rows, at * (count + 1) + i, block)
                for j in range(count):
                    row = load(cov, (r + j) * width + i)
                    store(rows, at * (count + 1) + (j + 1) * width + i, row)
                    block = add_product(block, row, 1.0)
                store(c, i, block)
            # A shift reads one number past these rows, and 0 times a stray NaN would be NaN.
            rows[(at + width) * (count + 1)] = 0.0
            doubt = c[0]
            for j in range(count):
                doubt += c[r + j]
            _moved(up, rates, ar, c, np.int64(0), c[0], cross, at)
            _moved(up, rates, ar, cov, np.int64(0), 0.5 * cov[0], half, np.int64(0))
        variance = own + doubt
        if status[t] >= DRAWN:
            series[t] = mean + shocks[t] * (np.sqrt(variance) if status[t] == DRAWN else 1.0)
        error, a = series[t] - mean, 1.0 / variance
        b = own * a
        square = b * doubt
        if k < 0:
            a, b, square = 0.0, 1.0, doubt + DIFFUSE * (status[t] == MISSING)
        elif status[t] == MISSING:
            a, b, square = 0.0, 0.0, own
        steps[ERROR, t], steps[VARIANCE, t], steps[LEVEL, t] = error, variance, level
        steps[OWN, t], steps[DOUBT, t], steps[HEAD, t] = own, doubt, head
        steps[A, t], steps[B, t], steps[C, t] = a, b, square
        steps[ACTIVE, t], steps[IN_SPELL, t] = active, inside
        # No prediction beats the shock itself, unless rounding has taken over.
        sound &= min(own, variance) > 0.5 * level
        if reaction:
            score = 0.0
            if status[t] >= SCORED and not inside:
                z2 = error * error * a
                score = ((nu + 1.0) * z2 / (nu - 2.0 + z2) if nu else z2) - 1.0
            level = 1.0 - persistence + persistence * level * (1.0 + reaction * b * score)
        block = load(x, 0)
        for i in range(0, width, LANES):
            after = load(x, i + LANES)
            new = add_product(
                add_product(0.0, load(ar, i), head), load(up, i), shift_up(block, after)
            )
            new = add_product(new, load(gain, at + i), b * error)
            if active:
                new = add_product(new, load(cross, at + i), a * error)
            store(x, i, add_product(new, load(rates, i), block))
            block = after
        if active:
            for i in range(r + count):
                source, kept = ((i + 1) * width, up[i]) if i < r - 1 else (i * width, rates[i])
                on_cross = -a * cross[at + i] - b * gain[at + i]
                on_gain = square * gain[at + i] - b * cross[at + i]
                on_half, on_ar = ar[i], half[i]
                for j in range(0, width, LANES):
                    new = add_product(0.0, load(up, j), load(cov, source + j + 1))
                    new = add_product(new, load(rates, j), load(cov, source + j))
                    new = add_product(add_product(0.0, new, kept), load(half, j), on_half)
                    new = add_product(
                        add_product(new, load(ar, j), on_ar), load(cross, at + j), on_cross
                    )
                    store(spare, i * width + j, add_product(new, load(gain, at + j), on_gain))
            cov, spare = spare, cov
    return Tape(sound, steps, events, gain, cross, rows, ar, up, r, phi, start, recursions)


@kernel
def backward(
    coefficients: Floats, plan: Plan, tape: Tape, error_bar: Floats, variance_bar: Floats
) -> tuple[Floats, float]:
    """Reverse :func:`forward`. Gives the derivatives in the coefficients and in log sigma.

    The latter is only that through the events' shocks. ``error_bar`` becomes the derivative in the
    series.
    """
    _, steps, events, gain, cross, rows, ar, up, r, phi, start, recursions = tape
    layout, status, count = plan.layout, plan.status, plan.layout[EVENTS]
    polynomial, n, width, zero = plan.numbers[count:], len(error_bar), len(ar), filled(0.0)
    degree, first_rate = len(polynomial) - 1, len(coefficients) - 2 * layout[RATES]
    nu, persistence, reaction = law_of(coefficients, layout)
    spread, precision, narrow, limits, _, settled = recursions
    limits_bar, spread_bar = np.empty((n - degree) * len(narrow)), np.zeros(n - degree)
    x_bar, ar_bar, base_bar = np.zeros(width), np.zeros(width), np.zeros(width)
    cross_bar, gain_bar, half_bar = np.zeros(width), np.zeros(width), np.zeros(width)
    rates, half, row, rates_bar = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(count)
    cov_bar, spare = np.zeros(width * width), np.zeros(width * width)
    bar, log_sigma_bar, was_active = np.zeros(len(coefficients)), 0.0, False
    level_bar = nu_bar = persistence_bar = reaction_bar = 0.0
    for t in range(n - 1, -1, -1):
        at, k, active, stored = t * width, t - degree, steps[ACTIVE, t] > 0, t * width * (count + 1)
        error, level, doubt = steps[ERROR, t], steps[LEVEL, t], steps[DOUBT, t]
        a, b, square = steps[A, t], steps[B, t], steps[C, t]
        for j in range(count):
            rates[r + j], rates_bar[j] = events[t, j, 2], x_bar[r + j] * events[t, j, 0]
        if was_active and not active:
            cov_bar[:] = 0.0
        was_active = active
        on_cross = on_gain = zero
        for i in range(0, width, LANES):
            block = load(x_bar, i)
            store(ar_bar, i, add_product(load(ar_bar, i), block, steps[HEAD, t]))
            store(gain_bar, i, add_product(zero, block, b * error))
            on_gain = add_product(on_gain, block, load(gain, at + i))
            if active:
                on_cross = add_product(on_cross, block, load(cross, at + i))
        along_cross, along_gain = total(on_cross), total(on_gain)
        a_bar, b_bar, square_bar = error * along_cross, error * along_gain, 0.0
        v_bar = error_bar[t] + a * along_cross + b * along_gain
        if active:
            lead, corner = rows[stored], rows[stored]
            for j in range(count):
                lead += rows[stored + (j + 1) * width]
            _moved(up, rates, ar, rows, stored, 0.5 * corner, half, np.int64(0))
            both = on_cross = on_gain = zero
            for j in range(0, width, LANES):
                by_cross = by_gain = by_ar = by_half = zero
                for i in range(r + count):
                    block = load(cov_bar, i * width + j)
                    by_cross = add_product(by_cross, block, cross[np.uint64(at + i)])
                    by_gain = add_product(by_gain, block, gain[np.uint64(at + i)])
                    by_ar = add_product(by_ar, block, ar[i])
                    by_half = add_product(by_half, block, half[i])
                on_cross = add_product(on_cross, by_cross, load(cross, at + j))
                both = add_product(both, by_gain, load(cross, at + j))
                on_gain = add_product(on_gain, by_gain, load(gain, at + j))
                block = add_product(add_product(zero, load(x_bar, j), a * error), by_cross, -2 * a)
                block = add_product(block, by_gain, -2 * b)
                store(cross_bar, j, block)
                block = add_product(add_product(load(ar_bar, j), block, lead), by_half, 2.0)
                store(ar_bar, j, add_product(block, by_ar, corner))
                block = add_product(load(gain_bar, j), by_cross, -2 * b)
                store(gain_bar, j, add_product(block, by_gain, 2 * square))
                store(half_bar, j, add_product(zero, by_ar, 2.0))
            a_bar -= total(on_cross)
            b_bar -= 2 * total(both)
            square_bar = total(on_gain)
            for j in range(count):
                _moved(up, rates, ar, rows, stored + (j + 1) * width, 0.0, row, np.int64(0))
                both = zero
                for i in range(0, width, LANES):
                    both = add_product(both, load(cov_bar, (r + j) * width + i), load(row, i))
                rates_bar[j] += 2 * total(both) + half_bar[r + j] * rows[stored + r + j]
                for i in range(count + 1):
                    rates_bar[j] += cross_bar[r + j] * rows[stored + i * width + r + j]
            _moved_back(up, rates, ar, half_bar, 0.5)
            _moved_back(up, rates, ar, cross_bar, 1.0)
            for i in range(r + count):
                source, kept = ((i - 1) * width, 1.0) if 0 < i < r else (i * width, rates[i])
                before = zero
                for j in range(0, width, LANES):
                    block = add_product(zero, load(cov_bar, source + j), kept)
                    shifted = add_product(zero, load(up, j), block)
                    new = add_product(shift_down(before, shifted), load(rates, j), block)
                    store(spare, i * width + j, new)
                    before = shifted
            cov_bar, spare = spare, cov_bar
        _moved_back(up, rates, ar, x_bar, 1.0)

        if reaction:
            score, pull = 0.0, level_bar * persistence * level
            if status[t] >= SCORED and not steps[IN_SPELL, t]:
                z2, slope = error * error * a, 1.0
                score = z2 - 1.0
                if nu:
                    inverse = 1.0 / (nu - 2.0 + z2)
                    score, slope = (
                        (nu + 1.0) * z2 * inverse - 1.0,
                        (nu + 1.0) * (nu - 2.0) * inverse**2,
                    )
                    nu_bar += pull * reaction * b * z2 * (z2 - 3.0) * inverse**2
                v_bar += pull * reaction * b * slope * 2 * error * a
                a_bar += pull * reaction * b * slope * error * error
            b_bar += pull * reaction * score
            reaction_bar += pull * b * score
            persistence_bar += level_bar * (level * (1.0 + reaction * b * score) - 1.0)
            level_bar *= persistence * (1.0 + reaction * b * score)
        own_bar, doubt_bar = (0.0, square_bar) if k < 0 else (square_bar, 0.0)
        if k >= 0 and status[t] != MISSING:
            # B and C are written so that nothing cancels where the doubt is huge.
            shared, rest = variance_bar[t] - a_bar * a * a, doubt * a
            own_bar = shared + b_bar * rest * a + square_bar * rest * rest
            doubt_bar = shared - b_bar * b * a + square_bar * b * b
        error_bar[t] = v_bar
        x_bar[0] -= v_bar
        if k >= 0:
            level_bar += own_bar * spread[k]
        limit, on_gain = max(min(k, settled), 0) * (len(narrow) + LANES), zero
        for i in range(0, width, LANES):
            block = load(gain_bar, i)
            store(base_bar, i, add_product(load(base_bar, i), block, 1.0))
            if k >= 0 and i < len(narrow):
                store(limits_bar, k * len(narrow) + i, add_product(zero, block, precision[k]))
                on_gain = add_product(on_gain, block, load(limits, limit + i))
        if k >= 0:
            spread_bar[k] = own_bar * level - total(on_gain) * precision[k] ** 2
        if active:
            for j in range(-1, count):
                cross_bar[r + j if j >= 0 else 0] += doubt_bar
            for j in range(-1, count):
                target = np.uint64(r + j if j >= 0 else 0)
                for i in range(np.uint64(r + count)):
                    part = 0.5 * (cross_bar[i] + (half_bar[i] if j < 0 else 0.0))
                    cov_bar[target * np.uint64(width) + i] += part
                    cov_bar[i * np.uint64(width) + target] += part
        for j in range(count):
            first, last = layout[SPELLS + 4 * j], layout[SPELLS + 4 * j + 1]
            kind, place = layout[SPELLS + 4 * j + 2], layout[SPELLS + 4 * j + 3]
            shock_bar = cov_bar[(r + j) * (width + 1)] if active else 0.0
            x_bar[r + j] -= v_bar
            if place >= 0 and (kind == FADING or (kind == PASSING and t < last)):
                bar[first_rate + place] += rates_bar[j]
            if first <= t <= last and t < layout[KNOWN]:
                log_sigma_bar -= 2 * shock_bar * events[t, j, 1]
            elif events[t, j, 1] > 0.0:
                noise = first_rate + layout[RATES] + place
                bar[noise] += 2 * shock_bar * events[t, j, 1] / coefficients[noise]
                x_bar[r + j] += 2 * shock_bar * events[t, j, 1] / events[t, j, 0]

    size, nothing = len(start.column) - 1, np.empty((0, n - degree))
    phi_bar, ma_bar = np.zeros(size), np.zeros(size)
    for i in range(len(phi)):
        phi_bar[i] = ar_bar[i]
        for lag in range(1, degree + 1):
            phi_bar[i] += polynomial[lag] * (ar_bar[lag + i] + base_bar[lag + i])
    column_bar = schur_reverse(
        recursions, start.column, nothing, nothing, nothing, spread_bar, phi_bar, limits_bar
    )
    state_covariance_reverse(phi, start, column_bar, phi_bar, ma_bar)
    arma_bar, at = expand_reverse(coefficients, layout[:5], phi_bar, ma_bar[1:]), 0
    for block_size in layout[:4]:
        at += block_size
    for i in range(at):
        bar[i] = arma_bar[i]
    if layout[HEAVY]:
        bar[at] = nu_bar
    if layout[CHANGING]:
        bar[at + layout[HEAVY]], bar[at + layout[HEAVY] + 1] = persistence_bar, reaction_bar
    return bar, log_sigma_bar
