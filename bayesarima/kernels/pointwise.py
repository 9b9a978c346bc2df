"""The density and the draws of undifferenced ARIMA errors, a row a series, for PyMC."""

from typing import Any

import numba
import numpy as np

from bayesarima.kernels.gaps import choose_slots, fill_gaps, plan_gaps
from bayesarima.kernels.held import Held
from bayesarima.kernels.jit import Floats, Ints, kernel
from bayesarima.kernels.likelihood import Problem, evaluator
from bayesarima.kernels.polynomials import difference, integrate
from bayesarima.kernels.prediction import colour, one_step
from bayesarima.kernels.regression import LOG_2PI

_DOUBLES, _INTEGERS = (numba.types.CPointer(t) for t in (numba.types.double, numba.types.int64))
#: The five inputs; the series' count and length and the polynomial's length; the outputs, joined.
BY_POINTER = numba.types.void(*[_DOUBLES] * 3, _INTEGERS, _DOUBLES, _INTEGERS, _DOUBLES)


@kernel
def error_terms(
    errors: Floats, coefficients: Floats, sigma: Floats, orders: Ints, polynomial: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the one-step log densities, and the gradient of each row's sum in the three inputs.

    The terms of start-up and missing points are 0.
    """
    count, n = errors.shape
    degree = len(polynomial) - 1
    terms, errors_bar = np.zeros((count, n)), np.zeros((count, n))
    coefficients_bar, sigma_bar = np.zeros(coefficients.shape), np.zeros(count)
    state = max(orders[0] + orders[2] * orders[4], orders[1] + orders[3] * orders[4] + 1)
    for k in range(count if n > degree else 0):
        missing = np.isnan(errors[k])
        slots = choose_slots(missing, degree, state)
        plan, filled = plan_gaps(missing, polynomial, slots), fill_gaps(errors[k])
        size = len(plan.pivots)
        stacked = np.empty((size + 1, n))
        for j in range(size + 1):
            for t in range(n):
                stacked[j, t] = plan.basis[j, t] if j < size else filled[t]
        rows, flat = difference(stacked, polynomial), np.zeros((size + 1, size + 1))
        held = Held(orders[:0], polynomial[:0], 0.0)
        problem = Problem(orders, held, rows, plan.gaps, flat, 1.0, 0)
        found = evaluator(plan.gaps)(coefficients[k], sigma[k], problem, size, np.bool_(True))
        if not (found.value > -np.inf and sigma[k] > 0.0):
            terms[k, n - 1] = -np.inf
            continue
        steps = one_step(coefficients[k : k + 1], np.zeros((1, 0)), orders, rows, plan)
        error, variance = steps[0][0], steps[1][0]
        for t in range(n - degree):
            if plan.scored[t + degree]:
                spread = variance[t] * sigma[k] ** 2
                terms[k, t + degree] = -0.5 * (LOG_2PI + np.log(spread) + error[t] ** 2 / spread)
        for lag in range(degree + 1):
            for t in range(n - degree if polynomial[lag] != 0.0 else 0):
                if not missing[t + degree - lag]:
                    errors_bar[k, t + degree - lag] += polynomial[lag] * found.series_bar[-1, t]
        for i in range(coefficients.shape[1]):
            coefficients_bar[k, i] = found.coefficients_bar[i]
        sigma_bar[k] = found.log_sigma_bar / sigma[k]
    return terms, errors_bar, coefficients_bar, sigma_bar


@kernel
def error_draws(
    start: Floats, coefficients: Floats, shocks: Floats, orders: Ints, polynomial: Floats
) -> Floats:
    """Draw series that equal ``start`` at its start-up points. ``shocks`` have the sd sigma."""
    count, n = start.shape
    degree = min(len(polynomial) - 1, n)
    out, free = np.empty((count, n)), np.zeros((1, n))
    for k in range(count):
        missing, filled = np.isnan(start[k]), fill_gaps(start[k])
        for t in range(degree):
            out[k, t] = filled[t]
        if n == degree:
            continue
        colour(coefficients[k], orders, out[k, degree:], np.int64(0), shocks[k])
        integrate(out[k : k + 1], polynomial)
        slots = choose_slots(missing, degree, np.int64(0))
        plan = plan_gaps(missing, polynomial, slots)
        for j in range(len(plan.pivots)):
            at = plan.pivots[j] + degree
            if not missing[at]:
                for t in range(n):
                    free[0, t] = plan.basis[j, t] if t < degree else 0.0
                integrate(free, polynomial)
                miss = start[k, at] - out[k, at]
                for t in range(n):
                    out[k, t] += miss * free[0, t]
    return out


@kernel
def write(values: Floats, out: Any, at: Any) -> Any:
    """Copy values to an address, and give the place after them."""
    for i in range(len(values)):
        out[at + i] = values[i]
    return at + len(values)


def error_terms_by_pointer(a: Any, b: Any, c: Any, d: Any, e: Any, sizes: Any, out: Any) -> None:
    """Run :func:`error_terms` as a C function of the type ``BY_POINTER``."""
    terms, errors_bar, coefficients_bar, sigma_bar = error_terms(
        numba.carray(a, (sizes[0], sizes[1])),
        numba.carray(b, (sizes[0], d[0] + d[1] + d[2] + d[3])),
        numba.carray(c, sizes[0]),
        numba.carray(d, 5),
        numba.carray(e, sizes[2]),
    )
    at = np.int64(0)
    for part in (terms.ravel(), errors_bar.ravel(), coefficients_bar.ravel(), sigma_bar):
        at = write(part, out, at)


def error_draws_by_pointer(a: Any, b: Any, c: Any, d: Any, e: Any, sizes: Any, out: Any) -> None:
    """Run :func:`error_draws` as a C function of the type ``BY_POINTER``."""
    found = error_draws(
        numba.carray(a, (sizes[0], sizes[1])),
        numba.carray(b, (sizes[0], d[0] + d[1] + d[2] + d[3])),
        numba.carray(c, (sizes[0], sizes[1])),
        numba.carray(d, 5),
        numba.carray(e, sizes[2]),
    )
    write(found.ravel(), out, np.int64(0))
