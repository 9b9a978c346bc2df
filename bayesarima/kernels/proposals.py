"""Laplace approximations of the posterior, and the importance-sampling proposal built on them.

The proposal is a mixture. Most of it is a Student t. The rest takes the ARMA coordinates from
their prior, so that no ridge or second mode can get an unbounded weight.
"""

import math

import numpy as np

from bayesarima.kernels.jit import Floats, Whole, kernel
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.optimise import POSTERIOR, maximise, objective_of
from bayesarima.kernels.regression import LOG_2PI
from bayesarima.kernels.shock_posterior import ShockProblem

FREEDOM = 5.0
#: One draw in this many comes from the defensive part.
DEFENSIVE = 8


@kernel
def laplace(starts: Floats, problem: Problem | ShockProblem) -> tuple[Floats, Floats, float]:
    """Give the highest mode, the Cholesky factor of the precision there, and the log integral."""
    size = starts.shape[1]
    guess = np.eye(size) / (problem.series.shape[1] + 1.0)
    mode, best = starts[0], -np.inf
    for start in starts:
        found = maximise(start, guess, problem, np.int64(POSTERIOR), 1e-4)
        if found.value > best:
            mode, best = found.position, found.value
    factor, moved = np.zeros((size, size)), mode.copy()
    gradient = objective_of(problem)(mode, problem, np.int64(POSTERIOR))[1]
    for i in range(size):
        moved[i] += 1e-5
        changed = objective_of(problem)(moved, problem, np.int64(POSTERIOR))[1]
        moved[i] = mode[i]
        for j in range(i + 1):
            total = (gradient[j] - changed[j]) / 1e-5
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            # Where the mode is flat, the prior's curvature is a better guide.
            factor[i, j] = np.sqrt(max(total, 0.5)) if i == j else total / factor[j, j]
        best += 0.5 * LOG_2PI - np.log(factor[i, i])
    return mode, factor, best


@kernel
def propose(centre: Floats, factor: Floats, normal: Floats, stretch: Floats) -> Floats:
    """Turn standard normal rows, and for each the factor that makes it a t, into proposals."""
    count, size = len(normal), len(centre)
    out = np.empty((count, size))
    for k in range(count):
        for i in range(size - 1, -1, -1):
            total = normal[k, i] * stretch[k]
            for j in range(i + 1, size):
                total -= factor[j, i] * out[k, j]
            out[k, i] = total / factor[i, i]
        for i in range(size):
            defensive = k % DEFENSIVE == 0 and i < size - 1
            out[k, i] = normal[k, i] if defensive else centre[i] + out[k, i]
    return out


@kernel
def _log_t(squares: float, size: Whole) -> float:
    constant = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
    return constant - 0.5 * (
        size * np.log(FREEDOM * math.pi) + (FREEDOM + size) * np.log1p(squares / FREEDOM)
    )


@kernel
def proposal_density(centre: Floats, factor: Floats, positions: Floats) -> Floats:
    """Give the log density of the mixture at each row."""
    count, size = positions.shape
    out, log_det, last = np.empty(count), 0.0, size - 1
    for i in range(size):
        log_det += np.log(factor[i, i])
    main_top = _log_t(0.0, size) + log_det + np.log(1.0 - 1.0 / DEFENSIVE)
    other_top = (
        _log_t(0.0, np.int64(1)) + np.log(factor[last, last] / DEFENSIVE) - 0.5 * last * LOG_2PI
    )
    for k in range(count):
        squares, total, other = 0.0, 0.0, other_top
        for i in range(size):
            total = 0.0
            for j in range(i, size):
                total += factor[j, i] * (positions[k, j] - centre[j])
            squares += total * total
            if i < last:
                other -= 0.5 * positions[k, i] ** 2
        main = main_top - 0.5 * (FREEDOM + size) * np.log1p(squares / FREEDOM)
        other -= 0.5 * (FREEDOM + 1) * np.log1p(total * total / FREEDOM)
        out[k] = max(main, other) + np.log1p(np.exp(-abs(main - other)))
    return out
