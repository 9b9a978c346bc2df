"""Maximum likelihood, for any filter: its result, its standard errors and its warnings."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesarima.arima.bound import BoundModel
from bayesarima.arima.filters.optimum import Optimum
from bayesarima.arima.filters.protocol import MaximisedLikelihood
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.core.asymptotics import delta_method
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.shock_posterior import WALL
from bayesarima.messages import ConvergenceWarning, ModelWarning, warn

#: A partial autocorrelation past this is on the boundary.
BOUNDARY = 0.999


@dataclass(frozen=True, eq=False)
class Maximum:
    """What a fit keeps of the maximum, from which all the classical methods start."""

    estimates: ParameterSets
    covariance: Floats
    loglik: float
    nobs: int

    @classmethod
    def of(cls, likelihood: MaximisedLikelihood) -> "Maximum":
        """Take the figures of a maximised likelihood."""
        return cls(likelihood.estimates, likelihood.covariance, likelihood.loglik, likelihood.nobs)

    @property
    def coefficients(self) -> int:
        """The number of parameters besides sigma."""
        return self.estimates.coefficients

    def for_forecasts(self, parameters: ParameterSets) -> ParameterSets:
        """Divide the sum of squares by its degrees of freedom, as R's intervals do."""
        factor = np.sqrt(self.nobs / max(self.nobs - self.coefficients, 1))
        return replace(parameters, sigma=factor * parameters.sigma)


def maximise(bound: BoundModel, found: Optimum | None = None) -> MaximisedLikelihood:
    """Maximise the likelihood, and warn of a doubtful result. A search passes what it ``found``."""
    likelihood = bound.filter.maximise(bound.design, bound.data, bound.noise_model, found)
    _warn_if_doubtful(likelihood.optimum, likelihood.covariance)
    return likelihood


def _warn_if_doubtful(optimum: Optimum, covariance: Floats) -> None:
    """Say when the optimiser failed, ended on a boundary, or left no standard errors."""
    structure = optimum.structure
    if not np.isfinite(optimum.loglik):
        raise ValueError(f"The likelihood of {structure} is not finite for these data.")
    if not optimum.converged:
        warn(
            f"The optimiser did not converge for {structure}, so the estimates may not be the "
            "maximum.",
            ConvergenceWarning,
            key="optimiser",
            remedy="Try lower orders, or method='bayes'.",
        )
    blocks = structure.blocks
    sizes = np.where(structure.free | structure.direct, np.abs(optimum.partials), 0.0)
    edges = [name for name, block in blocks.items() if sizes[block.part].max() > BOUNDARY]
    if edges:
        remedy = "one more difference" if blocks[edges[0]].kind == "ar" else "one difference fewer"
        warn(
            f"The maximum lies on a boundary: {' and '.join(edges)} of {structure} has a unit "
            "root, where standard errors do not hold.",
            ModelWarning,
            key="unit_root",
            remedy=f"Try {remedy}, or method='bayes'.",
        )
    if np.isnan(covariance).any():
        warn(
            f"The likelihood of {structure} is flat in some direction, so there are no standard "
            "errors.",
            ModelWarning,
            key="flat_likelihood",
            remedy="Try lower orders, or method='bayes'.",
        )


def standard_errors(estimates: ParameterSets, covariance: Floats) -> dict[str, Floats]:
    """Give the standard error of each variable, the derived ones by the delta method.

    A parameter of the noise model that ends at its limit has none.
    """
    sets = partial(ParameterSets.from_table, estimates.structure, noise_model=estimates.noise_model)
    found = delta_method(lambda table: sets(table).variables(), estimates.table, covariance)
    noise_model = estimates.noise_model
    values = estimates.noise_parameters
    low = noise_model.at(np.full(noise_model.size, 0.05 - WALL))
    high = noise_model.at(np.full(noise_model.size, WALL - 0.05))
    inside = (low < values) & (values < high)
    for name, place in noise_model.places.items():
        found[name] = np.where(inside[:, place], found[name], np.nan)
    return found
