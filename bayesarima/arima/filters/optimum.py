"""Climb a likelihood, and describe the ARMA part of its maximum."""

from dataclasses import dataclass

import numpy as np

from bayesarima.arima.spec.orders import Structure
from bayesarima.kernels.held import DIRECT, Arma
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.optimise import LocalMaximum, maximise
from bayesarima.kernels.polynomials import to_partials
from bayesarima.kernels.shock_posterior import ShockProblem


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum, with the optimiser's guess at the inverse Hessian there."""

    structure: Structure
    found: Arma
    loglik: float
    curvature: Floats
    converged: bool

    @property
    def arma(self) -> Floats:
        """The ARMA coefficients."""
        return self.found.coefficients

    @property
    def partials(self) -> Floats:
        """Their partial autocorrelations."""
        if not (direct := self.structure.direct).any():
            return self.found.values
        return np.where(direct, to_partials(self.arma, self.structure.orders), self.found.values)

    @property
    def start(self) -> Floats:
        """The values from which a climb would set out here."""
        return self.found.values[self.structure.free]


def ascend(
    start: Floats, guess: Floats, problem: Problem | ShockProblem, integrated: int, tolerance: float
) -> LocalMaximum:
    """Maximise. A climb that runs into the edge of a direct polynomial's region follows it."""
    top = maximise(start, guess, problem, integrated, tolerance)
    held = problem.held
    if top.converged or not (held.roles & DIRECT).any() or top.value == -np.inf:
        return top
    inner = LocalMaximum(start, 0.0, guess, False)
    settled = False
    for barrier in 10.0 ** -np.arange(7):
        barred = problem._replace(held=held._replace(barrier=barrier))
        inner = maximise(inner.position, inner.curvature, barred, integrated, tolerance)
        settled |= inner.converged and barrier <= 1e-3
    return inner._replace(converged=settled) if inner.value > top.value - 1e-3 else top
