"""The candidates of an average over orders, and their weights.

Likelihoods of differently differenced data are densities of different things. So each candidate
is scored on the same later points, given the same first points: those that the most differenced
candidate needs to start. The first points do not update the priors of the ARMA coefficients and
sigma in that score, or a few ties among them would rule out just the less differenced candidates.
Draws come from each candidate's ordinary posterior, which uses every point.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Generic, TypeVar

import numpy as np

from bayesarima.arima.filters.gaussian_posterior import GaussianPosterior, sigma_at
from bayesarima.arima.filters.protocol import LogPosterior
from bayesarima.arima.select.evidence import Evidence, approximate, refine
from bayesarima.arima.spec.design import Design, ScaledDraws, usable
from bayesarima.arima.spec.model_spec import AutomaticSpec, AverageSpec
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import MAX_LAG, Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.arima.spec.ties import has_too_few_steps, moves_too_seldom
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.sampling.nuts import NutsSettings

# The three constants that were tuned on M3. Beforehand, each plain MA term multiplies a candidate's
# probability by the first, and a drift by the second. The default power of the evidence is
# n / (n + the third) for n observations.
MA_ODDS = 3.0
DRIFT_ODDS = 2.0
HALF_TRUSTED_LENGTH = 70
_Posterior = TypeVar("_Posterior", bound=LogPosterior)


@dataclass(eq=False)
class Candidate(Generic[_Posterior]):
    """One model. ``score`` integrates its later points' density, and ``whole`` has its draws."""

    posterior: _Posterior
    prior: float
    score: Evidence
    whole: Evidence | None = None
    #: Its chance of being among the candidates, where those are a sample.
    chance: float = 1.0
    #: What the table of weights says of it beside its orders.
    labels: Mapping[str, Any] = field(default_factory=dict)

    @property
    def structure(self) -> Structure:
        """Its orders."""
        return self.posterior.structure

    @property
    def log_evidence(self) -> float:
        """The log density of the later points given the first."""
        return self.score.value + self.posterior.log_constant

    @property
    def _integrated(self) -> list[Evidence]:
        return [self.score] if self.whole is None else [self.score, self.whole]

    @property
    def trusted(self) -> bool:
        """Whether all its sampling passed the checks."""
        return all(evidence.trusted for evidence in self._integrated)

    def correct(self, count: int, nuts: NutsSettings, rng: np.random.Generator) -> None:
        """Replace Laplace's approximation by a checked one; ``count`` draws are expected."""
        if self.posterior.is_conditional:
            self.score = refine(self.posterior, self.score, count // 4, nuts, rng)
        else:
            self.score = refine(self.posterior, self.score, count, nuts, rng)
            self.whole = self.score

    def draw(self, count: int, nuts: NutsSettings, rng: np.random.Generator) -> ParameterSets:
        """Draw from the posterior."""
        if self.whole is None:
            posterior = self.posterior.whole()
            start = approximate(posterior, self.score.centre)
            self.whole = refine(posterior, start, count, nuts, rng)
        assert self.whole.draws is not None and self.whole.weights is not None
        rows = rng.permutation(systematic(self.whole.weights, count, rng))
        return self.posterior.in_units(ScaledDraws(*(x[rows] for x in self.whole.draws)))

    def row(self, weight: float) -> dict[str, Any]:
        """Describe the candidate in the table of weights."""
        by_nuts = self.whole is not None and self.whole.method == "nuts"
        return {
            **self.structure.columns(),
            **self.labels,
            "weight": weight,
            "prior": self.prior,
            "log_evidence": self.log_evidence,
            "pareto_k": np.fmax.reduce([evidence.pareto_k for evidence in self._integrated]),
            "ess": np.fmin.reduce([evidence.ess for evidence in self._integrated]),
            "method": "nuts" if by_nuts else self.score.method,
        }


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Pick ``count`` places, each as nearly as possible in proportion to its weight."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], (rng.random() + np.arange(count)) / count, "right")


def places_by_owner(owners: Ints) -> dict[int, Ints]:
    """Give the places among the draws of each candidate that owns any."""
    return {int(owner): np.flatnonzero(owners == owner) for owner in np.unique(owners)}


def differencings(data: Observations, period: int, spec: AutomaticSpec) -> list[Design]:
    """Make a design for each differencing and constant that the data allow."""
    seasonal = period > 1 and data.observed >= 2 * period
    trendless = has_too_few_steps(data)
    most = min(spec.max_d, 1 if trendless else 2)
    plain = list(range(most + 1)) if spec.d is None else [spec.d]
    seasons = [0, 1] if seasonal else [0]
    if spec.seasonal_d is not None:
        seasons = [spec.seasonal_d]
    pairs = [(d, big_d) for d, big_d in product(plain, seasons) if d + big_d <= 2]
    # The constant is a mean with no difference, and a drift with one.
    constants = {0: [True], 1: [False] if trendless else [False, True]}
    first, *others = [
        Structure(d=d, D=big_d, period=period if seasonal or big_d else 1, constant=constant)
        for d, big_d in pairs or [(plain[0], seasons[0])]
        for constant in constants.get(d + big_d, [False])
    ]
    return [Design(first, data), *filter(None, (usable(form, data) for form in others))]


def _conditional(design: Design, stop: int) -> GaussianPosterior:
    return GaussianPosterior.of(design, SeriesPriors.resolve(design, {}), stop)


def _later_points_are_exact(designs: list[Design]) -> bool:
    """Tell whether all the noise lies in the first points, which leaves nothing to score."""
    stop = max(design.window.first_predicted for design in designs)
    return any(sigma_at(approximate(_conditional(d, stop)).centre) < 1e-4 for d in designs)


def _orders(base: Structure, spec: AverageSpec, seasonal_ar: bool) -> list[Structure]:
    """List the ARMA orders that go with one differencing."""
    most = 0
    if base.period > 1:
        most = min(spec.max_seasonal_order, (MAX_LAG - 101) // base.period)
    seasonal = range(most + 1)
    plain = [(p, q) for p in range(spec.max_order + 1) for q in range(spec.max_order + 1 - p)]
    found = []
    for (p, q), big_p, big_q in product(plain, seasonal if seasonal_ar else [0], seasonal):
        period = base.period if big_p or big_q or base.D else 1
        found.append(replace(base, p=p, q=q, P=big_p, Q=big_q, period=period))
    return found


def list_candidates(
    data: Observations, period: int, spec: AverageSpec, advance: Callable[[float], None]
) -> list[Candidate[GaussianPosterior]]:
    """Make every Gaussian candidate, with its approximation. ``advance`` gets shares of 1."""
    designs = differencings(data, period, spec)
    while len(designs) > 1 and _later_points_are_exact(designs):
        most = max(design.structure.degree for design in designs)
        designs = [d for d in designs if d.structure.degree < most] or designs[:1]
    stop = max(design.window.first_predicted for design in designs)
    seasonal_ar = moves_too_seldom(data, period) is None
    candidates = []
    for design in designs:
        shared = _conditional(design, stop)
        structures = _orders(design.structure, spec, seasonal_ar)
        for structure in structures:
            posterior = shared.with_orders(structure)
            odds = MA_ODDS**structure.q * (DRIFT_ODDS if structure.drift_steps else 1.0)
            candidates.append(Candidate(posterior, odds, approximate(posterior)))
            advance(1 / (len(designs) * len(structures)))
    candidates = [candidate for candidate in candidates if np.isfinite(candidate.log_evidence)]
    totals: dict[tuple[int, int], float] = defaultdict(float)
    for candidate in candidates:
        totals[candidate.structure.d, candidate.structure.D] += candidate.prior
    for candidate in candidates:
        candidate.prior /= len(totals) * totals[candidate.structure.d, candidate.structure.D]
    return candidates


def power_of_evidence(spec: AverageSpec, data: Observations) -> float:
    """Give the tempering as a number."""
    if spec.tempering == "auto":
        return data.observed / (data.observed + HALF_TRUSTED_LENGTH)
    return spec.tempering


def weigh(candidates: list[Candidate[Any]], power: float) -> Floats:
    """Give each candidate its prior probability times a power of its evidence, normalised."""
    scores = np.array([math.log(c.prior / c.chance) + power * c.log_evidence for c in candidates])
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()
