"""Laplace's approximation, mended where the curvature at the mode is not that of a maximum."""

import numpy as np

from bayesarima.kernels import proposals
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.optimise import POSTERIOR, objective
from bayesarima.kernels.regression import LOG_2PI
from bayesarima.kernels.shock_posterior import ShockProblem

# The coordinates' priors have sds of about 1.
_WIDEST, _LEAST_PRECISION = 20.0, 0.5


def precision_at(position: Floats, problem: ShockProblem) -> Floats:
    """Give minus the Hessian of the log density, by central differences of its gradient."""
    steps = 1e-5 * np.eye(len(position))
    low, high = (
        np.array([objective(x, problem, POSTERIOR)[1] for x in position + side * steps])
        for side in (-1, 1)
    )
    return (low - high + (low - high).T) / 4e-5


def _is_usable(factor: Floats) -> bool:
    from scipy.linalg.lapack import dtrtri

    return bool(np.abs(dtrtri(factor, lower=True)[0]).max() < _WIDEST)


def laplace(starts: Floats, problem: Problem | ShockProblem) -> tuple[Floats, Floats, float]:
    """Give the highest mode, the Cholesky factor of the precision there, and the log integral.

    The kernel raises a negative pivot to a floor, after which the factor's later rows can grow
    without limit. A recovery's noise makes such modes, so there the eigenvalues are raised instead.
    """
    mode, factor, value = proposals.laplace(starts, problem)
    if isinstance(problem, Problem) or _is_usable(factor):
        return mode, factor, value
    values, axes = np.linalg.eigh(np.nan_to_num(precision_at(mode, problem), posinf=0, neginf=0))
    factor = np.linalg.cholesky(axes * values.clip(_LEAST_PRECISION, 1e12) @ axes.T)
    volume = 0.5 * len(mode) * LOG_2PI - np.log(np.diag(factor)).sum()
    return mode, factor, objective(mode, problem, POSTERIOR)[0] + volume
