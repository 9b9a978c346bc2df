"""The likelihood and the posterior of a model with events, heavy tails or changing volatility.

A position has the ARMA coordinates of ``posterior``, then a standard normal coordinate for each
further coefficient of the plan, then the linear coefficients, and then log sigma.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bayesarima.kernels.held import Arma, Held, arma_at, arma_reverse, barrier
from bayesarima.kernels.jit import Flag, Floats, Whole, kernel
from bayesarima.kernels.packing import packed, part
from bayesarima.kernels.posterior import SIGMA_FLOOR, hand_over
from bayesarima.kernels.regression import LOG_2PI
from bayesarima.kernels.shock_filter import (
    ERROR,
    HEAVY,
    IN_SPELL,
    SCORED,
    VARIANCE,
    Plan,
    Tape,
    backward,
    forward,
    law_of,
)

#: The likelihood is maximised over coordinates up to about this size, so that a maximum at a limit
#: such as an infinite nu is found at a finite position.
WALL = 4.0
_STIFFNESS = 100.0


class ShockProblem(NamedTuple):
    """The data and the priors. The fields that ``likelihood.Problem`` has mean the same here.

    ``series`` has the regressors and the data, not differenced. A further coefficient's logit, or
    for nu the log of its excess over 2, is ``centres + widths * coordinate``. With a
    ``sigma_scale`` of 0 there are no priors.
    """

    plan: Plan
    held: Held
    series: Floats
    prior: Floats
    centres: Floats
    widths: Floats
    sigma_scale: float
    given: int


@kernel
def t_constant(nu: float) -> float:
    """Give the log density at 0 of a Student t with variance 1."""
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * np.log(math.pi * (nu - 2))


@kernel
def log_likelihood(
    coefficients: Floats, sigma: float, series: Floats, plan: Plan, given: Whole, gradient: Flag
) -> tuple[float, Floats, float, Floats, Tape]:
    """Add up the terms from the step ``given`` on, for a series in any units.

    Gives that sum; its derivatives in the coefficients, log sigma and the series; and the tape.
    """
    scaled, n, nu = series * (1.0 / sigma), len(series), law_of(coefficients, plan.layout)[0]
    tape = forward(coefficients, sigma, scaled, scaled, plan)
    steps, bar, variance_bar = tape.steps, np.zeros(n), np.zeros(n)
    # Products save a logarithm at each step.
    log_det, product, log_tails, tails, squares, nu_bar, normal, heavy = (
        0.0,
        1.0,
        0.0,
        1.0,
        0.0,
        0.0,
        0,
        0,
    )
    for t in range(given, n):
        if plan.status[t] == SCORED:
            precision, weight = 1.0 / steps[VARIANCE, t], 1.0
            z2 = steps[ERROR, t] ** 2 * precision
            product *= steps[VARIANCE, t]
            if nu and not steps[IN_SPELL, t]:
                tails *= 1.0 + z2 / (nu - 2.0)
                weight, heavy = (nu + 1.0) / (nu - 2.0 + z2), heavy + 1
                nu_bar += 0.5 * weight * z2
            else:
                squares, normal = squares + z2, normal + 1
            bar[t] = -weight * steps[ERROR, t] * precision
            variance_bar[t] = 0.5 * (weight * z2 - 1.0) * precision
            if not 1e-100 < product < 1e100 or tails > 1e100:
                log_det, log_tails = log_det + np.log(product), log_tails + np.log(tails)
                product = tails = 1.0
    log_tails += np.log(tails)
    value = -0.5 * (log_det + np.log(product) + squares + normal * LOG_2PI + (nu + 1) * log_tails)
    value += (heavy * t_constant(nu) if nu else 0.0) - (normal + heavy) * np.log(sigma)
    if not (tape.sound and np.isfinite(value)):
        return -np.inf, np.zeros(len(coefficients)), 0.0, np.zeros(n), tape
    if not gradient:
        return value, coefficients, 0.0, bar, tape
    coefficients_bar, log_sigma_bar = backward(coefficients, plan, tape, bar, variance_bar)
    for t in range(n):
        log_sigma_bar -= bar[t] * scaled[t]
        bar[t] /= sigma
    if nu:
        step, layout = 1e-4 * (nu - 2.0), plan.layout  # Numba has no digamma function
        slope = (t_constant(nu + step) - t_constant(nu - step)) / (2 * step)
        nu_bar = nu_bar / (nu - 2.0) - 0.5 * log_tails + heavy * slope
        coefficients_bar[layout[0] + layout[1] + layout[2] + layout[3]] += nu_bar
    return value, coefficients_bar, log_sigma_bar - normal - heavy, bar, tape


@kernel
def _coefficients(position: Floats, problem: ShockProblem) -> tuple[Floats, Arma, Floats]:
    """Give the plan's coefficients, the working of the ARMA part, and the others' slopes."""
    layout, further = problem.plan.layout, len(problem.centres)
    arma = arma_at(position, layout[:5], problem.held, np.bool_(False))
    size = len(arma.coefficients)
    out, slopes = np.empty(size + further), np.empty(further)
    for i in range(size):
        out[i] = arma.coefficients[i]
    for i in range(further):
        width = problem.widths[i]
        odds = np.exp(problem.centres[i] + width * position[arma.used + i])
        if i == 0 and layout[HEAVY]:
            out[size + i], slopes[i] = 2.0 + odds, width * odds
        else:
            out[size + i], slopes[i] = odds / (1.0 + odds), width * odds / (1.0 + odds) ** 2
    return out, arma, slopes


@kernel
def shock_density(position: Floats, problem: ShockProblem, gradient: Flag) -> tuple[float, Floats]:
    """Give the log posterior, less the constant of the linear coefficients' prior; its gradient."""
    rows, n = problem.series.shape
    coefficients, arma, slopes = _coefficients(position, problem)
    size, sigma = len(position) - rows, max(np.exp(position[-1]), 1e-100)
    errors, weights = np.zeros(n), np.ones(rows)
    for i in range(rows):
        if i < rows - 1:
            weights[i] = -position[size + i]
        for t in range(n):
            errors[t] += weights[i] * problem.series[i, t]
    value, coefficients_bar, log_sigma_bar, errors_bar, _ = log_likelihood(
        coefficients, sigma, errors, problem.plan, problem.given, gradient
    )
    bar, orders = np.zeros(len(position)), problem.plan.layout[:5]
    value += barrier(arma, orders, problem.held, coefficients_bar)
    if gradient:
        arma_reverse(arma, orders, problem.held, coefficients_bar, bar)
        for i in range(len(slopes)):
            bar[arma.used + i] = coefficients_bar[len(arma.values) + i] * slopes[i]
        for i in range(rows - 1):
            for t in range(n):
                bar[size + i] -= errors_bar[t] * problem.series[i, t]
    floor = (SIGMA_FLOOR / sigma) ** 2
    value, bar[-1] = value - 0.5 * floor, log_sigma_bar + floor
    if problem.sigma_scale:
        ratio = sigma / problem.sigma_scale
        value += np.log(2.0 * ratio) - 0.5 * (ratio * ratio + (size + 1) * LOG_2PI)
        bar[-1] += 1.0 - ratio * ratio
        for i in range(rows):
            for j in range(rows):
                value -= 0.5 * weights[i] * problem.prior[i, j] * weights[j]
                bar[size + i] += problem.prior[i, j] * weights[j] * (i < rows - 1)
    for i in range(size):
        pull, past = 1.0, position[i]
        if not problem.sigma_scale:
            pull, past = _STIFFNESS, past - min(max(past, -WALL), WALL)
        value -= 0.5 * pull * past * past
        bar[i] -= pull * past
    return value if np.isfinite(value) else -np.inf, bar


@kernel
def shock_draws(positions: Floats, problem: ShockProblem, densities: Flag) -> tuple[Floats, Floats]:
    """Give each position's log density, if asked, and the plan's coefficients there."""
    count, size = len(positions), problem.plan.layout[:4].sum() + len(problem.centres)
    density, coefficients = np.zeros(count), np.empty((count, size))
    for k in range(count):
        if densities:
            density[k] = shock_density(positions[k], problem, np.bool_(False))[0]
        own = _coefficients(positions[k], problem)[0]
        for i in range(size):
            coefficients[k, i] = own[i]
    return density, coefficients


def pack_shocks(problem: ShockProblem) -> Floats:
    """Lay a problem out in one block of memory, for :func:`native_shock_density`."""
    plan, held, series, prior, centres, widths, sigma_scale, given = problem
    numbers = np.array([len(series), sigma_scale, given], float)
    return packed(numbers, *plan, held.roles, held.values, series, prior, centres, widths)


def native_shock_density(size: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
    """Evaluate :func:`shock_density` through pointers, in the form that nutpie calls."""
    at = np.int64(0)
    numbers, status = part(data, at), part(data, at + 3).view(np.int64)
    rows = int(numbers[0])
    problem = ShockProblem(
        Plan(part(data, at + 1).view(np.int64), part(data, at + 2), status),
        Held(part(data, at + 4).view(np.int64), part(data, at + 5), 0.0),
        part(data, at + 6).reshape((rows, len(status))),
        part(data, at + 7).reshape((rows, rows)),
        part(data, at + 8),
        part(data, at + 9),
        numbers[1],
        int(numbers[2]),
    )
    found, bar = shock_density(numba.carray(position, size), problem, np.bool_(True))
    return hand_over(found, bar, value, gradient)
