"""The posterior under the built-in kinds of prior, with the linear coefficients integrated out.

A position holds a standard normal coordinate for each free ARMA coefficient, as in ``held``, and
then log sigma. Sigma is half-normal, and the mean and the regression coefficients are normal.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from bayesarima.kernels.gaps import Gaps, stepwise
from bayesarima.kernels.held import Held, arma_at, arma_reverse
from bayesarima.kernels.jit import Flag, Floats, Ints, Whole, by_type, inlined, kernel
from bayesarima.kernels.likelihood import Problem, evaluator
from bayesarima.kernels.packing import packed, part
from bayesarima.kernels.regression import LOG_2PI

# Sigma's prior fades out below this, on the data's scale of 1. Where some ARMA coefficients fit
# the data without noise, the posterior would otherwise be improper.
SIGMA_FLOOR = 1e-6


class Density(NamedTuple):
    """The log posterior at a position, with the regression there."""

    value: float
    gradient: Floats
    factor: Floats
    combination: Floats


@kernel
def _no_gaps(gaps: None, steps: Whole) -> None:
    return None


_cutter = by_type(lambda gaps: _no_gaps if gaps == numba.types.none else stepwise)


@kernel
def first_steps(problem: Problem) -> Problem:
    """Cut the rows short, and drop the gaps' regressors that have not yet begun."""
    orders, held, series, gaps, prior, sigma_scale, count = problem
    kept, size = np.empty(len(series), np.int64), 0
    for i in range(len(series)):
        needed = prior[i, i] > 0.0 or i == len(series) - 1
        for t in range(count):
            needed |= abs(series[i, t]) > 0.5
        kept[size] = i
        size += needed
    rows, kept_prior = np.empty((size, count)), np.empty((size, size))
    for i in range(size):
        for t in range(count):
            rows[i, t] = series[kept[i], t]
        for j in range(size):
            kept_prior[i, j] = prior[kept[i], kept[j]]
    return Problem(orders, held, rows, _cutter(gaps)(gaps, count), kept_prior, sigma_scale, 0)


@kernel
def log_posterior(position: Floats, problem: Problem, gradient: Flag) -> Density:
    """Evaluate the log density, and its gradient if asked.

    The density lacks only the normalising constant of the linear coefficients' prior, which
    cancels where it is conditional on some first steps.
    """
    size, orders, sigma_scale = len(position) - 1, problem.orders, problem.sigma_scale
    arma, bar = arma_at(position, orders, problem.held, np.bool_(False)), np.zeros(size + 1)
    coefficients, ratio = arma.coefficients, np.exp(position[size]) / sigma_scale
    log_prior = np.log(2.0 * ratio) - 0.5 * (ratio * ratio + (size + 1) * LOG_2PI)
    for i in range(size):
        log_prior -= 0.5 * position[i] ** 2
    sigma = max(ratio * sigma_scale, 1e-300)
    evaluate = evaluator(problem.gaps)
    found = evaluate(coefficients, sigma, problem, len(problem.series) - 1, gradient)
    floor = (SIGMA_FLOOR / sigma) ** 2
    value = found.value + log_prior - 0.5 * floor
    log_sigma_bar = found.log_sigma_bar + 1.0 - ratio * ratio + floor
    if problem.given:
        early = first_steps(problem)
        first = evaluate(coefficients, sigma, early, len(early.series) - 1, gradient)
        value -= first.value
        log_sigma_bar -= first.log_sigma_bar
        for i in range(len(coefficients)):
            found.coefficients_bar[i] -= first.coefficients_bar[i]
    if gradient:
        arma_reverse(arma, orders, problem.held, found.coefficients_bar, bar)
        for i in range(size):
            bar[i] -= position[i]
        bar[size] = log_sigma_bar
    value = value if arma.allowed and np.isfinite(value) else -np.inf
    return Density(value, bar, found.factor, found.combination)


@kernel
def coefficient_draws(positions: Floats, orders: Ints, held: Held) -> Floats:
    """Give each position's ARMA coefficients."""
    out = np.empty((len(positions), orders[0] + orders[1] + orders[2] + orders[3]))
    for k in range(len(out)):
        own = arma_at(positions[k], orders, held, np.bool_(False)).coefficients
        for i in range(len(own)):
            out[k, i] = own[i]
    return out


@kernel
def complete_draws(positions: Floats, problem: Problem, noise: Floats) -> tuple[Floats, Floats]:
    """Give each position's log density, and draw its linear coefficients.

    ``noise`` is standard normal, with a column for each of the last regressors that is wanted.
    """
    count, wanted = noise.shape
    density, linear = np.empty(count), np.zeros((count, wanted))
    for k in range(count):
        found = log_posterior(positions[k], problem, np.bool_(False))
        density[k], factor, first = found.value, found.factor, len(found.factor) - 1 - wanted
        for i in range(wanted - 1, -1, -1):
            total = noise[k, i] * np.exp(positions[k, -1])
            for j in range(i + 1, wanted):
                total -= factor[first + j, first + i] * linear[k, j]
            linear[k, i] = total / factor[first + i, first + i]
        for i in range(wanted):
            linear[k, i] -= found.combination[first + i]
    return density, linear


def pack(problem: Problem) -> Floats:
    """Lay a problem out for :func:`native_density`, or :func:`native_gaps_density`."""
    orders, held, series, gaps, prior, sigma_scale, given = problem
    numbers = [len(series), sigma_scale, given, *((gaps.rows, gaps.log_det) if gaps else ())]
    further = (gaps.slot, gaps.loading, gaps.times, gaps.polynomial) if gaps else ()
    return packed(np.array(numbers), orders, held.roles, held.values, series, prior, *further)


@kernel
def unpacked(data: Any, gaps: Gaps | None) -> Problem:
    """Undo :func:`pack`, but for the gaps."""
    at = np.int64(0)
    numbers, series = part(data, at), part(data, at + 4)
    rows, held = int(numbers[0]), Held(part(data, at + 2).view(np.int64), part(data, at + 3), 0.0)
    return Problem(
        part(data, at + 1).view(np.int64),
        held,
        series.reshape((rows, len(series) // rows)),
        gaps,
        part(data, at + 5).reshape((rows, rows)),
        numbers[1],
        int(numbers[2]),
    )


@kernel
def hand_over(found: float, bar: Floats, value: Any, gradient: Any) -> int:
    """Write a density and its gradient to their addresses, and give the code that nutpie wants."""
    total = value[0] = found
    for i in range(len(bar)):
        gradient[i] = bar[i]
        total += 0.0 * bar[i]
    return 0 if np.isfinite(total) else 4


_log_posterior = inlined(log_posterior)


def native_density(size: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
    """Evaluate :func:`log_posterior` through pointers, in the form that nutpie calls."""
    found = _log_posterior(numba.carray(position, size), unpacked(data, None), np.bool_(True))
    return hand_over(found.value, found.gradient, value, gradient)


def native_gaps_density(size: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
    """Do as :func:`native_density`, for a series with gaps."""
    at = np.int64(6)
    numbers, slot, loading = part(data, at - 6), part(data, at).view(np.int64), part(data, at + 1)
    loading = loading.reshape((len(slot), len(loading) // len(slot)))
    times, polynomial = part(data, at + 2).view(np.int64), part(data, at + 3)
    problem = unpacked(data, Gaps(slot, loading, int(numbers[3]), times, polynomial, numbers[4]))
    found = _log_posterior(numba.carray(position, size), problem, np.bool_(True))
    return hand_over(found.value, found.gradient, value, gradient)
