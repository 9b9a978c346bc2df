"""The compiled posterior of the Gaussian filter, in which mu and beta are integrated out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from bayesarima.arima.filters.protocol import Effort, NormalApproximation, is_finite_at
from bayesarima.arima.spec.design import Design, ScaledDraws
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.kernels import proposals
from bayesarima.kernels.held import arma_at
from bayesarima.kernels.jit import Floats, callback
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.optimise import POSTERIOR, objective
from bayesarima.kernels.posterior import (
    coefficient_draws,
    complete_draws,
    native_density,
    native_gaps_density,
    pack,
)
from bayesarima.kernels.second_core import run_beside
from bayesarima.sampling.nuts import NATIVE_DENSITY, for_nearly_normal

#: From this length on a posterior is so narrow that the chains had better start near its mode.
_LONG = 2000
# A posterior is nearly normal with this many points for each coordinate.
_POINTS_EACH = 30
# With steps of this length, three of them cross a normal posterior.
_LONGEST_STEP = 1.2


@cache
def _compiled(density: Callable[..., int]) -> Any:
    helper = partial(run_beside, f"{__package__}.first_use", "compile_others")
    return callback(density, NATIVE_DENSITY, helper if density is native_density else None)


def sigma_at(positions: Floats) -> Floats:
    """Give sigma on the design's scale."""
    return np.exp(np.minimum(positions[..., -1], 50))


@dataclass(frozen=True, eq=False)
class GaussianPosterior:
    """A ``LogPosterior`` whose position has the free ARMA coordinates and log sigma."""

    structure: Structure
    design: Design
    problem: Problem
    log_constant: float

    effort: ClassVar[Effort] = Effort(rounds=4, fewest_effective=40)
    integrates_out: ClassVar[str] = "mu and beta"

    @classmethod
    def of(cls, design: Design, priors: SeriesPriors, stop: int = 0) -> "GaussianPosterior":
        """Make the posterior of the points from the step ``stop`` on, given those before it."""
        problem, prior_constant = priors.for_kernels(design)
        first = int(design.window.scored[:stop].sum())
        log_constant = -(design.nobs - first) * np.log(design.scale)
        if first:  # the prior's constant cancels in the ratio of the two densities
            problem = problem._replace(given=stop - design.structure.degree)
        else:
            log_constant += prior_constant
        return cls(design.structure, design, problem, log_constant)

    def with_orders(self, structure: Structure) -> "GaussianPosterior":
        """Give the posterior of other ARMA orders, with the same differencing and constant."""
        problem = self.problem._replace(orders=structure.orders)
        return GaussianPosterior(structure, self.design, problem, self.log_constant)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.structure.free_size + 1

    @property
    def is_conditional(self) -> bool:
        """Whether it is the density of the later points alone."""
        return self.problem.given > 0

    @property
    def is_narrow(self) -> bool:
        """Whether the series is very long."""
        return self.problem.series.shape[1] >= _LONG

    def whole(self) -> "GaussianPosterior":
        """Give the posterior from all the points, whose constant is not kept."""
        return replace(self, problem=self.problem._replace(given=0), log_constant=np.nan)

    def density(self, position: Floats) -> tuple[float, Floats]:
        """Give the log density and its gradient."""
        return objective(position, self.problem, POSTERIOR)

    def allows(self, position: Floats) -> bool:
        """Tell whether the model is stationary and invertible or, if narrow, has a density."""
        if self.is_narrow:
            return is_finite_at(self, position)
        return arma_at(position, self.problem.orders, self.problem.held, False).allowed

    def laplace(self, starts: Floats) -> NormalApproximation:
        """Approximate it at the highest mode that is uphill from some rows."""
        return NormalApproximation(*proposals.laplace(starts, self.problem))

    def native(self) -> tuple[Any, Floats]:
        """Give the density as a C callback, and its data."""
        density = native_gaps_density if self.problem.gaps else native_density
        return _compiled(density), pack(self.problem)

    def nuts_options(self) -> dict[str, Any]:
        """Take long steps where there is no ridge, funnel or wall, and there are many points."""
        structure = self.structure
        design = self.design
        enough = design.nobs >= _POINTS_EACH * self.size
        funnel = (structure.p or structure.P) and design.size  # a mean beside a possible unit root
        if enough and not (structure.can_cancel or funnel or structure.direct.any()):
            return for_nearly_normal(_LONGEST_STEP)
        return {}

    def densities(self, positions: Floats) -> Floats:
        """Give each row's log density."""
        no_draws = np.empty((len(positions), 0))
        return complete_draws(np.array(positions, order="C"), self.problem, no_draws)[0]

    def complete(self, positions: Floats, rng: Generator) -> tuple[Floats, ScaledDraws]:
        """Give each row's log density and parameters. A conditional one draws no mu and beta."""
        positions = np.array(positions, order="C")
        count = 0 if self.is_conditional else self.design.size
        noise = rng.standard_normal((len(positions), count))
        density, linear = complete_draws(positions, self.problem, noise)
        return density, self._without_linear(positions)._replace(linear=linear)

    def _without_linear(self, positions: Floats) -> ScaledDraws:
        arma = coefficient_draws(positions, self.problem.orders, self.problem.held)
        return ScaledDraws(arma, np.empty((len(arma), 0)), sigma_at(positions))

    def in_units(self, draws: ScaledDraws) -> ParameterSets:
        """Turn the kernels' parameters into the user's."""
        return self.design.in_units(self.structure, draws)

    def parameters(self, positions: Floats, rng: Generator) -> ParameterSets:
        """Give the user's parameters at each row."""
        if self.design.size:
            return self.in_units(self.complete(positions, rng)[1])
        return self.in_units(self._without_linear(positions))
