"""What the filter of ``shock_filter`` gives for many sets of parameters, a row for each."""

from typing import Any

import numba
import numpy as np

from bayesarima.kernels.gaps import choose_slots, fill_gaps, plan_gaps
from bayesarima.kernels.jit import Bools, Floats, Ints, kernel
from bayesarima.kernels.pointwise import write
from bayesarima.kernels.regression import LOG_2PI
from bayesarima.kernels.shock_filter import (
    ACTIVE,
    CHANGING,
    DIFFUSE,
    DRAWN,
    ERROR,
    EVENTS,
    HEAVY,
    IN_SPELL,
    LEVEL,
    MISSING,
    OWN,
    RATES,
    SCORED,
    SPELLS,
    START_UP,
    VARIANCE,
    A,
    B,
    Plan,
    Tape,
    forward,
    law_of,
)
from bayesarima.kernels.shock_posterior import log_likelihood, t_constant


@kernel
def statuses(missing: Bools, polynomial: Floats) -> Ints:
    """Tell which steps are missing, which start the differences, and which are scored."""
    slots = choose_slots(missing, len(polynomial) - 1, np.int64(0))
    scored, out = plan_gaps(missing, polynomial, slots).scored, np.empty(len(missing), np.int64)
    for t in range(len(out)):
        out[t] = MISSING if missing[t] else SCORED if scored[t] else START_UP
    return out


@kernel
def run_filter(
    coefficients: Floats, sigma: Floats, series: Floats, shocks: Floats, plan: Plan
) -> Floats:
    """Give the errors, their variance at sigma 1, the volatility's square, and the series as made.

    All are NaN where the model is not stationary. Only a plan that draws reads ``shocks``.
    """
    count, n = series.shape
    out = np.full((4, count, n), np.nan)
    for k in range(count):
        scaled = series[k] / sigma[k]
        tape = forward(coefficients[k], sigma[k], scaled, shocks[k], plan)
        for t in range(n if tape.sound else 0):
            out[0, k, t], out[1, k, t] = tape.steps[ERROR, t] * sigma[k], tape.steps[VARIANCE, t]
            out[2, k, t], out[3, k, t] = tape.steps[LEVEL, t], scaled[t] * sigma[k]
    return out


@kernel
def _advance(tape: Tape, t: int, x: Floats, along_gain: float, along_cross: float) -> None:
    r, at, head = tape.size, t * len(tape.ar), x[0]
    for i in range(len(x)):
        moved = x[i] * tape.events[t, i - r, 2] if i >= r else x[i + 1] if i < r - 1 else 0.0
        x[i] = moved + tape.ar[i] * head + tape.gain[at + i] * along_gain
        if tape.steps[ACTIVE, t]:
            x[i] += tape.cross[at + i] * along_cross


@kernel
def smooth_draws(
    coefficients: Floats, sigma: Floats, series: Floats, noise: Floats, plan: Plan
) -> Floats:
    """Draw the series at its gaps and then each event's effect, given all the observations.

    The variances stay as the filter found them, which makes the model linear and normal. ``noise``
    is standard normal and of the result's shape, by set, series or event, and step. The draws are
    made by mean correction, so zeros give the means.
    """
    count, n = series.shape
    events, out = plan.layout[EVENTS], np.empty(noise.shape)
    degree = len(plan.numbers) - events - 1
    errors, shocks = np.empty(n), np.empty((events + 1, n))
    for k in range(count):
        scaled = series[k] / sigma[k]
        tape = forward(coefficients[k], sigma[k], scaled, scaled, plan)
        steps, r, width = tape.steps, tape.size, len(tape.ar)
        # The simulated state less its prediction.
        x = np.zeros(r + events)
        for t in range(n):
            shocks[0, t] = noise[k, 0, t] * np.sqrt(steps[OWN, t]) * (t >= degree)
            error = x[0] + shocks[0, t]
            for j in range(events):
                shocks[j + 1, t] = noise[k, j + 1, t] * np.sqrt(tape.events[t, j, 1])
                x[r + j] += shocks[j + 1, t]
                error += x[r + j]
            errors[t] = steps[ERROR, t] - error
            _advance(tape, t, x, shocks[0, t] - steps[B, t] * error, -steps[A, t] * error)
        x[:] = 0.0
        for t in range(n - 1, -1, -1):
            along_gain = along_cross = along_ar = 0.0
            for i in range(r + events):
                along_gain += tape.gain[t * width + i] * x[i]
                along_cross += tape.cross[t * width + i] * x[i] if steps[ACTIVE, t] else 0.0
                along_ar += tape.ar[i] * x[i]
            pull = steps[A, t] * (errors[t] - along_cross) - steps[B, t] * along_gain
            for i in range(r - 1, 0, -1):
                x[i] = x[i - 1]
            x[0] = along_ar + pull
            for j in range(events):
                x[r + j] = x[r + j] * tape.events[t, j, 2] + pull
                shocks[j + 1, t] += tape.events[t, j, 1] * x[r + j]
            shocks[0, t] += steps[OWN, t] * along_gain if t >= degree else -DIFFUSE * pull
        x[:] = 0.0
        for t in range(n):
            mean, value = x[0], scaled[t]
            for j in range(events):
                x[r + j] += shocks[j + 1, t]
                mean += x[r + j]
                out[k, j + 1, t] = x[r + j] * sigma[k]
            if plan.status[t] == MISSING:
                value = shocks[0, t] + (mean if t >= degree else value)
            out[k, 0, t] = value * sigma[k]
            _advance(tape, t, x, value - mean, 0.0)
    return out


@kernel
def shock_terms(
    errors: Floats, coefficients: Floats, sigma: Floats, layout: Ints, numbers: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Give what ``pointwise.error_terms`` does, for a plan's layout and numbers.

    The layout counts steps from the first observation.
    """
    count, n = errors.shape
    terms, errors_bar = np.zeros((count, n)), np.zeros((count, n))
    coefficients_bar, sigma_bar = np.zeros(coefficients.shape), np.zeros(count)
    for k in range(count):
        first = np.argmin(np.isnan(errors[k]))
        series = errors[k, first:].copy()
        status = statuses(np.isnan(series), numbers[layout[EVENTS] :])
        plan, nu = Plan(layout, numbers, status), law_of(coefficients[k], layout)[0]
        value, own_bar, log_sigma_bar, series_bar, tape = log_likelihood(
            coefficients[k], sigma[k], fill_gaps(series), plan, np.int64(0), np.bool_(True)
        )
        if not value > -np.inf:
            terms[k, n - 1] = -np.inf
            continue
        constant = t_constant(nu) if nu else 0.0
        for t in range(n - first):
            errors_bar[k, first + t] = series_bar[t] * (status[t] != MISSING)
            if status[t] == SCORED:
                variance = tape.steps[VARIANCE, t]
                z2 = tape.steps[ERROR, t] ** 2 / variance
                term = -0.5 * (LOG_2PI + z2)
                if nu and not tape.steps[IN_SPELL, t]:
                    term = constant - 0.5 * (nu + 1.0) * np.log1p(z2 / (nu - 2.0))
                terms[k, first + t] = term - 0.5 * np.log(variance * sigma[k] ** 2)
        for i in range(len(own_bar)):
            coefficients_bar[k, i] = own_bar[i]
        sigma_bar[k] = log_sigma_bar / sigma[k]
    return terms, errors_bar, coefficients_bar, sigma_bar


@kernel
def shock_series(
    start: Floats, coefficients: Floats, shocks: Floats, layout: Ints, numbers: Floats
) -> Floats:
    """Draw series that equal ``start`` at its start-up points. Sigma is the last coefficient."""
    polynomial, out = numbers[layout[EVENTS] :], np.full(start.shape, np.nan)
    for k in range(len(start)):
        first, sigma = np.argmin(np.isnan(start[k])), coefficients[k, -1]
        series, own = start[k, first:].copy(), shocks[k, first:].copy()
        status = statuses(np.isnan(series), polynomial)
        for t in range(len(polynomial) - 1, len(status)):
            status[t] = START_UP if status[t] == START_UP else DRAWN
        scaled = fill_gaps(series) / sigma
        tape = forward(coefficients[k, :-1], sigma, scaled, own, Plan(layout, numbers, status))
        for t in range(len(status)):
            out[k, first + t] = scaled[t] * sigma if tape.sound else np.nan
    return out


@kernel
def _layout(d: Any) -> tuple[Ints, int]:
    """Read a layout from its address, and count the coefficients that go with it."""
    size = d[0] + d[1] + d[2] + d[3] + d[HEAVY] + 2 * d[CHANGING] + 2 * d[RATES]
    return numba.carray(d, SPELLS + 4 * d[EVENTS]), size


def shock_terms_by_pointer(a: Any, b: Any, c: Any, d: Any, e: Any, sizes: Any, out: Any) -> None:
    """Run :func:`shock_terms` as a C function of the type ``BY_POINTER``."""
    (layout, size), count, at = _layout(d), sizes[0], np.int64(0)
    given = numba.carray(a, (count, sizes[1])), numba.carray(b, (count, size))
    found = shock_terms(*given, numba.carray(c, count), layout, numba.carray(e, sizes[2]))
    for part in (found[0].ravel(), found[1].ravel(), found[2].ravel(), found[3]):
        at = write(part, out, at)


def shock_series_by_pointer(a: Any, b: Any, c: Any, d: Any, e: Any, sizes: Any, out: Any) -> None:
    """Run :func:`shock_series` as a C function of the type ``BY_POINTER``."""
    (layout, size), shape = _layout(d), (sizes[0], sizes[1])
    given = numba.carray(a, shape), numba.carray(b, (sizes[0], size + 1)), numba.carray(c, shape)
    write(shock_series(*given, layout, numba.carray(e, sizes[2])).ravel(), out, np.int64(0))
