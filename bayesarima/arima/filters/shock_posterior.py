"""The compiled posterior of the filter for events, heavy tails and changing volatility."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from bayesarima.arima.filters.protocol import Effort, NormalApproximation, is_finite_at
from bayesarima.arima.filters.shock_design import ShockDesign, at_positions
from bayesarima.arima.spec.design import ScaledDraws
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.kernels import proposals
from bayesarima.kernels.jit import Floats, callback
from bayesarima.kernels.optimise import POSTERIOR, objective
from bayesarima.kernels.regression import LOG_2PI
from bayesarima.kernels.shock_posterior import ShockProblem, native_shock_density, pack_shocks
from bayesarima.sampling.nuts import NATIVE_DENSITY

# The coordinates' priors have sds of about 1, so no posterior is wider or flatter than these.
_WIDEST = 20.0
_LEAST_PRECISION = 0.5


@cache
def _compiled() -> Any:
    return callback(native_shock_density, NATIVE_DENSITY)


def precision_at(position: Floats, problem: ShockProblem) -> Floats:
    """Give minus the Hessian of the log density, by central differences of its gradient."""
    steps = 1e-5 * np.eye(len(position))
    low = np.array([objective(x, problem, POSTERIOR)[1] for x in position - steps])
    high = np.array([objective(x, problem, POSTERIOR)[1] for x in position + steps])
    return (low - high + (low - high).T) / 4e-5


def _is_usable(factor: Floats) -> bool:
    from scipy.linalg.lapack import dtrtri

    return bool(np.abs(dtrtri(factor, lower=True)[0]).max() < _WIDEST)


@dataclass(frozen=True, eq=False)
class ShockPosterior:
    """A ``LogPosterior`` with a coordinate for every parameter."""

    structure: Structure
    design: ShockDesign
    problem: ShockProblem

    # It costs several times the Gaussian one. Without the limit on NUTS's depth, one awkward
    # candidate would cost a hundred times the whole average.
    effort: ClassVar[Effort] = Effort(
        rounds=3, fewest_effective=20, worth_nuts=600, shortening=3, nuts_options={"maxdepth": 5}
    )
    # The linear coefficients are sampled too, and can be very narrow.
    is_narrow: ClassVar[bool] = True
    integrates_out: ClassVar[str] = ""

    @classmethod
    def of(cls, design: ShockDesign, structure: Structure, given: int = 0) -> "ShockPosterior":
        """Make the posterior of the points after the first ``given``."""
        return cls(structure, design, design.problem(structure, given))

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.structure.free_size + self.design.noise_model.size + self.design.size + 1

    @property
    def log_constant(self) -> float:
        """What the log density lacks."""
        return self.design.offset(self.problem.given)

    @property
    def is_conditional(self) -> bool:
        """Whether it is the density of the later points alone."""
        return self.problem.given > 0

    def whole(self) -> "ShockPosterior":
        """Give the posterior from all the points."""
        return ShockPosterior(self.structure, self.design, self.problem._replace(given=0))

    def density(self, position: Floats) -> tuple[float, Floats]:
        """Give the log density and its gradient."""
        return objective(position, self.problem, POSTERIOR)

    def allows(self, position: Floats) -> bool:
        """Tell whether the density and its gradient are finite."""
        return is_finite_at(self, position)

    def laplace(self, starts: Floats) -> NormalApproximation:
        """Approximate it at the highest mode that is uphill from some rows.

        The kernel raises a negative pivot to a floor, after which the factor's later rows can grow
        without limit. A recovery's noise makes such modes, and their eigenvalues are raised.
        """
        mode, factor, log_integral = proposals.laplace(starts, self.problem)
        if _is_usable(factor):
            return NormalApproximation(mode, factor, log_integral)
        precision = np.nan_to_num(precision_at(mode, self.problem), posinf=0, neginf=0)
        values, axes = np.linalg.eigh(precision)
        factor = np.linalg.cholesky(axes * values.clip(_LEAST_PRECISION, 1e12) @ axes.T)
        # log integral = log p(mode) + (k / 2) log(2 pi) - log det(precision) / 2
        log_volume = 0.5 * len(mode) * LOG_2PI - np.log(np.diag(factor)).sum()
        return NormalApproximation(mode, factor, self.density(mode)[0] + log_volume)

    def native(self) -> tuple[Any, Floats]:
        """Give the density as a C callback, and its data."""
        return _compiled(), pack_shocks(self.problem)

    def nuts_options(self) -> dict[str, Any]:
        """Give none."""
        return {}

    def densities(self, positions: Floats) -> Floats:
        """Give each row's log density."""
        return at_positions(self.problem, positions, True)[0]

    def complete(self, positions: Floats, rng: Generator) -> tuple[Floats, ScaledDraws]:
        """Give each row's log density and parameters."""
        return at_positions(self.problem, positions, True)

    def in_units(self, draws: ScaledDraws) -> ParameterSets:
        """Turn the kernels' parameters into the user's."""
        return self.design.in_units(self.structure, draws)

    def parameters(self, positions: Floats, rng: Generator) -> ParameterSets:
        """Give the user's parameters at each row."""
        return self.design.parameters(self.structure, positions)
