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
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bayesarima.arima.design import Design, ScaledDraws
from bayesarima.arima.estimate.bayes import sigma_at
from bayesarima.arima.observations import Observations
from bayesarima.arima.orders import MAX_LAG, Structure
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.priors import SeriesPriors
from bayesarima.arima.select.evidence import Integral, approximate, refine
from bayesarima.arima.select.search import usable
from bayesarima.arima.ties import has_too_few_steps, moves_too_seldom
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.shock_posterior import ShockProblem
from bayesarima.sampling.nuts import NutsSettings

# Below this weight, Laplace's approximation is not worth correcting.
NEGLIGIBLE = 2e-3
# The three constants that were tuned on M3. Beforehand, each plain MA term multiplies a candidate's
# probability by the first, and a drift by the second. The default power of the evidence is
# n / (n + the third) for n observations.
MA_ODDS = 3.0
DRIFT_ODDS = 2.0
HALF_TRUSTED_LENGTH = 70


@dataclass(eq=False)
class Candidate:
    """One model. ``score`` integrates its later points' density, and ``whole`` has its draws."""

    structure: Structure
    design: Any  # a Design, or a ShockDesign
    problem: Problem | ShockProblem
    offset: float
    prior: float
    score: Integral
    whole: Integral | None = None
    #: Its chance of being among the candidates, where those are a sample.
    chance: float = 1.0

    @property
    def log_evidence(self) -> float:
        """The log density of the later points given the first."""
        return self.score.value + self.offset

    @property
    def integrals(self) -> list[Integral]:
        """All that has been integrated."""
        return [self.score] if self.whole is None else [self.score, self.whole]

    def correct(self, count: int, nuts: NutsSettings, rng: np.random.Generator) -> None:
        """Replace Laplace's approximation by a checked one; ``count`` draws are expected."""
        if self.problem.given:
            self.score = refine(self.problem, 0, self.score, count // 4, nuts, rng)
        else:
            self.score = refine(self.problem, self.design.size, self.score, count, nuts, rng)
            self.whole = self.score

    def draw(self, count: int, nuts: NutsSettings, rng: np.random.Generator) -> Parameters:
        """Draw from the posterior."""
        if self.whole is None:
            problem = self.problem._replace(given=0)
            self.whole = refine(
                problem, self.design.size, approximate(problem, self.score), count, nuts, rng
            )
        assert self.whole.draws is not None and self.whole.weights is not None
        rows = rng.permutation(systematic(self.whole.weights, count, rng))
        return self.design.in_units(
            self.structure, ScaledDraws(*(x[rows] for x in self.whole.draws))
        )

    def row(self, weight: float) -> dict[str, Any]:
        """Describe the candidate in the table of weights."""
        choices = {}
        if isinstance(self.problem, ShockProblem):
            law, scale = self.design.departures, self.design.own_scale
            choices = {"errors": law.errors, "volatility": law.volatility, "chance": self.chance}
            choices = {"lambda": scale.lam if scale else 1.0} | choices
        return (
            self.structure.columns()
            | choices
            | {
                "weight": weight,
                "prior": self.prior,
                "log_evidence": self.log_evidence,
                "pareto_k": np.fmax.reduce([integral.pareto_k for integral in self.integrals]),
                "ess": np.fmin.reduce([integral.ess for integral in self.integrals]),
                "method": "nuts"
                if self.whole and self.whole.method == "nuts"
                else self.score.method,
            }
        )


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Pick ``count`` places, each as nearly as possible in proportion to its weight."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], (rng.random() + np.arange(count)) / count, "right")


def differencings(data: Observations, period: int, options: Mapping[str, Any]) -> list[Design]:
    """Make a design for each differencing and constant that the data allow."""
    seasonal = period > 1 and data.observed >= 2 * period
    plain = range(options["max_d"] + 1) if options["d"] is None else [options["d"]]
    seasons = range(1 + seasonal) if options["seasonal_d"] is None else [options["seasonal_d"]]
    pairs = [(d, big_d) for d, big_d in product(plain, seasons) if d + big_d <= 2]
    drifts = [False] if has_too_few_steps(data) else [False, True]
    forms = [
        Structure(d=d, D=big_d, period=period if seasonal or big_d else 1, constant=constant)
        for d, big_d in pairs or [(plain[0], seasons[0])]
        for constant in {0: [True], 1: drifts}.get(d + big_d, [False])
    ]
    return [Design(forms[0], data), *filter(None, (usable(form, data) for form in forms[1:]))]


def _conditional(design: Design, stop: int) -> tuple[Problem, float]:
    """Give the posterior given the steps before ``stop``, and the constant that its log lacks."""
    problem, constant = SeriesPriors.resolve(design, {}).for_kernels(design)
    first = int(design.window.scored[:stop].sum())
    given = stop - design.structure.degree if first else 0
    offset = -(design.nobs - first) * np.log(design.scale) + (0.0 if first else constant)
    return problem._replace(given=given), offset


def _later_points_are_exact(designs: list[Design]) -> bool:
    """Tell whether all the noise lies in the first points, which leaves nothing to score."""
    stop = max(design.window.first_predicted for design in designs)
    return any(sigma_at(approximate(_conditional(d, stop)[0]).centre) < 1e-4 for d in designs)


def list_candidates(
    data: Observations, period: int, options: Mapping[str, Any], advance: Callable[[float], None]
) -> list[Candidate]:
    """Make every candidate, with Laplace's approximations. ``advance`` gets shares of 1."""
    designs = differencings(data, period, options)
    while len(designs) > 1 and _later_points_are_exact(designs):
        most = max(design.structure.degree for design in designs)
        designs = [d for d in designs if d.structure.degree < most] or designs[:1]
    stop = max(design.window.first_predicted for design in designs)
    most = options["max_order"]
    seldom = moves_too_seldom(data, period) is not None
    candidates = []
    for design in designs:
        base = design.structure
        seasons = 0
        if base.period > 1:
            seasons = min(options["max_seasonal_order"], (MAX_LAG - 101) // base.period)
        seasonal_ar = [0] if seldom else range(seasons + 1)
        plain = [(p, q) for p in range(most + 1) for q in range(most + 1 - p)]
        orders = list(product(plain, seasonal_ar, range(seasons + 1)))
        shared, offset = _conditional(design, stop)
        for (p, q), big_p, big_q in orders:
            period_used = base.period if big_p or big_q or base.D else 1
            structure = replace(base, p=p, q=q, P=big_p, Q=big_q, period=period_used)
            problem = shared._replace(orders=structure.orders)
            score = approximate(problem)
            odds = MA_ODDS**q * (DRIFT_ODDS if base.drift_steps else 1.0)
            candidates.append(Candidate(structure, design, problem, offset, odds, score))
            advance(1 / (len(designs) * len(orders)))
    candidates = [candidate for candidate in candidates if np.isfinite(candidate.log_evidence)]
    totals: dict[tuple[int, int], float] = defaultdict(float)
    for candidate in candidates:
        totals[candidate.structure.d, candidate.structure.D] += candidate.prior
    for candidate in candidates:
        candidate.prior /= len(totals) * totals[candidate.structure.d, candidate.structure.D]
    return candidates


def power_of_evidence(tempering: float | str, data: Observations) -> float:
    """Give the tempering as a number."""
    usual = data.observed / (data.observed + HALF_TRUSTED_LENGTH)
    return usual if tempering == "auto" else float(tempering)


def weigh(candidates: list[Candidate], tempering: float) -> Floats:
    """Give each candidate its prior probability times a power of its evidence, normalised."""
    scores = np.array(
        [math.log(c.prior / c.chance) + tempering * c.log_evidence for c in candidates]
    )
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()
