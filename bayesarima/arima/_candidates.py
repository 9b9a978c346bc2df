"""The candidates of an average over orders, and their weights.

Likelihoods of differently differenced data are densities of different things. So each candidate
is scored by the density of the same later points given the same first points: the integral of its
posterior for the whole series, divided by that for the first points alone.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bayesarima._inference.nuts import NutsSettings
from bayesarima._kernels.jit import Floats, Ints
from bayesarima._kernels.posterior import Problem
from bayesarima.arima._design import Design
from bayesarima.arima._evidence import Integral, approximate, refine
from bayesarima.arima._observations import Observations
from bayesarima.arima._parameters import Parameters
from bayesarima.arima._priors import Priors
from bayesarima.arima._search import usable
from bayesarima.arima._structure import MAX_LAG, Structure

# Below this weight, Laplace's approximation is not worth correcting.
NEGLIGIBLE = 1e-4
_NO_POINTS = Integral(0.0, np.empty(0), np.empty((0, 0)), "exact")


@dataclass(eq=False)
class Candidate:
    """One model, with its posteriors for the whole series and for the first points."""

    structure: Structure
    design: Design
    problems: tuple[Problem, Problem | None]
    offset: float
    log_prior: float
    whole: Integral
    first: Integral

    @property
    def log_evidence(self) -> float:
        """The log density of the later points given the first."""
        return self.whole.value - self.first.value + self.offset

    def correct(self, count: int, nuts: NutsSettings, rng: np.random.Generator) -> None:
        """Replace Laplace's approximations by checked ones, with about ``count`` draws."""
        self.whole = refine(self.problems[0], len(self.design.centre), self.whole, count, nuts, rng)
        if self.problems[1] is not None and self.first.method == "laplace":
            self.first = refine(self.problems[1], 0, self.first, 0, nuts, rng)

    def draw(self, count: int, rng: np.random.Generator) -> Parameters:
        """Resample the weighted draws."""
        assert self.whole.table is not None and self.whole.weights is not None
        table = self.whole.table[systematic(self.whole.weights, count, rng)]
        size = self.structure.size
        linear, sigma = self.design.in_units(table[:, size:-1]), table[:, -1] * self.design.scale
        return Parameters(self.structure, table[:, :size], linear, sigma)

    def row(self, weight: float) -> dict[str, Any]:
        """Describe the candidate in the table of weights."""
        return self.structure.columns() | {
            "weight": weight,
            "log_evidence": self.log_evidence,
            "pareto_k": float(np.fmax(self.whole.pareto_k, self.first.pareto_k)),
            "ess": self.whole.ess,
            "method": "nuts" if self.first.method == "nuts" else self.whole.method,
        }


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Pick ``count`` places, each as nearly as possible in proportion to its weight."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], (rng.random() + np.arange(count)) / count, "right")


def _designs(data: Observations, period: int, options: Mapping[str, Any]) -> list[Design]:
    """Make a design for each differencing and constant that the data allow."""
    observed = int(np.count_nonzero(~np.isnan(data.values)))
    seasonal = period > 1 and observed >= 2 * period
    plain = range(options["max_d"] + 1) if options["d"] is None else [options["d"]]
    seasons = range(1 + seasonal) if options["seasonal_d"] is None else [options["seasonal_d"]]
    pairs = [(d, big_d) for d, big_d in product(plain, seasons) if d + big_d <= 2]
    forms = [
        Structure(d=d, D=big_d, period=period if seasonal or big_d else 1, constant=constant)
        for d, big_d in pairs or [(plain[0], seasons[0])]
        for constant in {0: [True], 1: [False, True]}.get(d + big_d, [False])
    ]
    return [Design(forms[0], data), *filter(None, (usable(form, data) for form in forms[1:]))]


def _first_points(design: Design, problem: Problem, stop: int) -> tuple[Problem | None, int]:
    """Cut a problem down to the steps before ``stop``, and count the points scored in them."""
    frame = design.frame
    scored, n = int(frame.scored[:stop].sum()), stop - design.structure.degree
    if not scored:
        return None, 0
    kept = np.append(
        np.flatnonzero(frame.plan[1] < n), np.arange(design.unknowns, len(design.rows))
    )
    orders, rows, slot, loading, prior, scale = problem
    rows, prior = (
        np.ascontiguousarray(rows[kept, :n]),
        np.ascontiguousarray(prior[np.ix_(kept, kept)]),
    )
    return (orders, rows, slot[:n].copy(), loading[:n].copy(), prior, scale), scored


def list_candidates(
    data: Observations, period: int, options: Mapping[str, Any], advance: Callable[[float], None]
) -> list[Candidate]:
    """Make every candidate, with Laplace's approximations. ``advance`` gets shares of 1."""
    designs = _designs(data, period, options)
    start_up = [np.setdiff1d(np.flatnonzero(~d.frame.scored), d.frame.gaps) for d in designs]
    stop = int(np.concatenate(start_up).max(initial=-1)) + 1
    sharing = Counter((design.structure.d, design.structure.D) for design in designs)
    most, candidates = options["max_order"], []
    for design in designs:
        base = design.structure
        seasons = min(options["max_seasonal_order"], (MAX_LAG - 101) // base.period) * (
            base.period > 1
        )
        plain = [(p, q) for p in range(most + 1) for q in range(most + 1 - p)]
        orders = list(product(plain, range(seasons + 1), range(seasons + 1)))
        prior, sigma_scale, constant = Priors.resolve(design, {}).for_kernels(design)
        whole = design.problem(base, prior, sigma_scale)
        first, scored = _first_points(design, whole, stop)
        # The linear prior's constant cancels between the two integrals, where there are two.
        offset = -(design.nobs - scored) * np.log(design.scale) + (0.0 if first else constant)
        log_prior = -np.log(len(sharing) * sharing[base.d, base.D] * len(orders))
        for (p, q), big_p, big_q in orders:
            period_used = base.period if big_p or big_q or base.D else 1
            structure = replace(base, p=p, q=q, P=big_p, Q=big_q, period=period_used)
            problems = (structure.orders, *whole[1:]), first and (structure.orders, *first[1:])
            integrals = (
                approximate(problems[0]),
                approximate(problems[1]) if problems[1] else _NO_POINTS,
            )
            candidates.append(Candidate(structure, design, problems, offset, log_prior, *integrals))
            advance(1 / (len(designs) * len(orders)))
    return [candidate for candidate in candidates if np.isfinite(candidate.log_evidence)]


def weigh(candidates: list[Candidate], tempering: float) -> Floats:
    """Give each candidate its prior probability times a power of its evidence, normalised."""
    scores = np.array([c.log_prior + tempering * c.log_evidence for c in candidates])
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()
