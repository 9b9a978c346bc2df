"""Maximise the likelihood or the posterior without leaving compiled code.

One evaluation takes microseconds, far less than a step of an optimiser driven from Python, so
the bootstrap and the searches over orders use this small BFGS.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesarima.kernels.held import arma_at, arma_reverse, barrier
from bayesarima.kernels.jit import Floats, Whole, by_type, kernel
from bayesarima.kernels.likelihood import Problem, evaluator
from bayesarima.kernels.posterior import log_posterior
from bayesarima.kernels.shock_posterior import ShockProblem, shock_density

#: As ``integrated``: maximise the posterior, not the likelihood.
POSTERIOR = -1
_ITERATIONS = 500


class LocalMaximum(NamedTuple):
    """Where a climb ended."""

    position: Floats
    value: float
    curvature: Floats  # the updated guess at the inverse of the negative Hessian
    converged: bool  # the gain that is still expected fell below the tolerance


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _plain_objective(position: Floats, problem: Problem, integrated: Whole) -> tuple[float, Floats]:
    if integrated == POSTERIOR:
        density = log_posterior(position, problem, np.bool_(True))
        return density.value, density.gradient
    arma = arma_at(position, problem.orders, problem.held, np.bool_(True))
    found = evaluator(problem.gaps)(arma.coefficients, 0.0, problem, integrated, np.bool_(True))
    value = found.value + barrier(arma, problem.orders, problem.held, found.coefficients_bar)
    bar = np.empty(len(position))
    arma_reverse(arma, problem.orders, problem.held, found.coefficients_bar, bar)
    return value, bar


@kernel
def _shock_objective(
    position: Floats, problem: ShockProblem, integrated: Whole
) -> tuple[float, Floats]:
    return shock_density(position, problem, np.bool_(True))


def objective(position: Floats, problem: Any, integrated: Whole) -> tuple[float, Floats]:
    """Give what is maximised, and its gradient. A ``ShockProblem`` says itself if it has priors."""
    own = _shock_objective if isinstance(problem, ShockProblem) else _plain_objective
    return own(position, problem, integrated)


#: In a kernel, ``objective_of(problem)`` stands for :func:`objective`.
objective_of = by_type(
    lambda problem: _shock_objective if problem.instance_class is ShockProblem else _plain_objective
)


@kernel
def maximise(
    start: Floats,
    curvature: Floats,
    problem: Problem | ShockProblem,
    integrated: Whole,
    tolerance: float,
) -> LocalMaximum:
    """Climb from ``start``, given a guess at the inverse of the negative Hessian."""
    size, n = len(start), problem.series.shape[1]
    position, inverse = start.copy(), curvature.copy()
    value, gradient = objective_of(problem)(position, problem, integrated)
    direction, change, pulled = np.empty(size), np.empty(size), np.empty(size)
    fresh = False
    for _ in range(_ITERATIONS if value > -np.inf else 0):
        longest = 1e-300
        for i in range(size):
            direction[i] = _dot(inverse[i], gradient)
            longest = max(longest, abs(direction[i]))
        slope, steepness = _dot(direction, gradient), _dot(gradient, gradient) / n
        if 0.0 <= slope < tolerance and steepness < tolerance:
            return LocalMaximum(position, value, inverse, True)
        # Halve a step that does not gain enough, and lengthen one that ends as steep as it began.
        step, taken = min(1.0, 0.7 / longest), 0.0
        best, best_value, best_gradient = position, value, gradient
        for attempt in range(30 if slope > 0.0 else 0):
            trial = np.empty(size)
            for i in range(size):
                trial[i] = position[i] + step * direction[i]
            trial_value, trial_gradient = objective_of(problem)(trial, problem, integrated)
            if trial_value > max(best_value, value + 1e-4 * step * slope):
                shortened = taken == 0.0 and attempt > 0
                best, best_value, best_gradient, taken = trial, trial_value, trial_gradient, step
                if (
                    shortened
                    or _dot(trial_gradient, direction) < 0.9 * slope
                    or step * longest > 0.3
                ):
                    break
                step *= 3.0
            elif taken > 0.0:
                break
            else:
                step *= 0.4
        if taken == 0.0:
            if fresh:  # even the steepest direction gains nothing: rounding has the last word
                return LocalMaximum(position, value, inverse, steepness < 1e-5)
            for i in range(size):
                for j in range(size):
                    inverse[i, j] = (i == j) / n
            fresh = True
            continue
        fresh = False
        for i in range(size):
            direction[i] *= taken
            change[i] = gradient[i] - best_gradient[i]
        position, value, gradient = best, best_value, best_gradient
        along = _dot(direction, change)
        if along > 0.0:
            for i in range(size):
                pulled[i] = _dot(inverse[i], change)
            weight = 1.0 + _dot(pulled, change) / along
            for i in range(size):
                for j in range(size):
                    mixed = direction[i] * pulled[j] + pulled[i] * direction[j]
                    inverse[i, j] += (weight * direction[i] * direction[j] - mixed) / along
    return LocalMaximum(position, value, inverse, False)
