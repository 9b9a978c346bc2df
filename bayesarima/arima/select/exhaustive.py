"""An average of Gaussian models on one scale, which are few enough to weigh them all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesarima.arima.filters.gaussian_posterior import GaussianPosterior
from bayesarima.arima.select.candidates import Candidate, places_by_owner, systematic, weigh
from bayesarima.arima.spec.parameters import DrawsByModel
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.core.options import Options
from bayesarima.kernels.jit import Floats

# Below this weight, Laplace's approximation is not worth correcting.
NEGLIGIBLE = 2e-3


@dataclass(frozen=True)
class AllCandidates:
    """Every candidate, with Laplace's approximation."""

    candidates: list[Candidate[GaussianPosterior]]

    checks: ClassVar[str] = "both importance sampling and NUTS"
    tolerated_doubt: ClassVar[float] = 0.05

    def weighed(
        self,
        power: float,
        options: Options,
        rng: np.random.Generator,
        advance: Callable[[float], None],
    ) -> tuple[list[Candidate[Any]], Floats]:
        """Correct those that count. That moves the weights, and may bring others into play."""
        while True:
            weights = weigh(self.candidates, power)
            rough = [
                (candidate, weight)
                for candidate, weight in zip(self.candidates, weights, strict=True)
                if weight > NEGLIGIBLE and candidate.score.method == "laplace"
            ]
            if not rough:
                return self.candidates, weights
            for candidate, weight in rough:
                candidate.correct(int(weight * options.count), options.nuts, rng)
                advance(1 / len(self.candidates))

    def prior_draws(self, count: int, rng: np.random.Generator) -> DrawsByModel:
        """Draw candidates by their prior probability, and their parameters from their priors."""
        chances = np.array([candidate.prior for candidate in self.candidates])
        owners = rng.permutation(systematic(chances, count, rng))
        parts = []
        for owner, places in places_by_owner(owners).items():
            posterior = self.candidates[owner].posterior
            priors = SeriesPriors.resolve(posterior.design, {})
            parts.append((places, priors.draw_defaults(posterior.structure, len(places), rng)))
        return parts
