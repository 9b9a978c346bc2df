"""The surface of any sum of terms, and the rough fit that guides the sampler."""

import numpy as np

from bayesarima.kernels.jit import Bools, Floats
from bayesarima.mortality.classical import scoring
from bayesarima.mortality.classical.surface import Surface
from bayesarima.mortality.coordinates import Pilot
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.formula import Formula, cells_by, positions_by, stacked, unstacked
from bayesarima.mortality.processes.walk import complete_walk, estimate_walk
from bayesarima.mortality.terms import Factor, Index, Level, Loading, Period, log_rates, polynomials

# The sds of the weak penalties on a level and on a cohort's effect that may have no maximum.
_LEVEL_SD, _COHORT_SD = 2.0, 0.3


def sparse_ages(formula: Formula, deaths: Floats) -> Bools:
    """Mark the ages with deaths in so few years that their parameters may have no maximum."""
    years = int(deaths.any(axis=1).sum())
    needed = min(8, (years + 2) // 2) if formula.terms.of_kind(Loading) else 1
    return (deaths > 0).sum(axis=0) < needed * len(formula.terms.of_kind(Level))


class TermSurface(Surface):
    """The estimated factors of the terms, one after another, under their constraints.

    A weak penalty holds the ``sparse`` ages, and the years and cohorts without deaths.
    """

    def __init__(
        self, formula: Formula, data: Table, deaths: Floats, exposure: Floats, sparse: Bools
    ) -> None:
        self._terms, self._known, self._shape = formula.terms, formula.known(data), deaths.shape
        #: Each estimated factor, with the other factor of its term if there is one.
        self._partners = {
            factor: [other for other in term.factors if other is not factor]
            for term in formula.terms
            for factor in term.factors
            if factor.parameter
        }
        self._places, size = {}, 0
        for factor in self._partners:
            self._places[factor] = size + positions_by(factor.axis, *self._shape)
            size = int(self._places[factor].max()) + 1
        self._parts = {x: slice(at.min(), at.max() + 1) for x, at in self._places.items()}
        cohorts = positions_by("cohort", *self._shape).ravel()
        self._in_cohort = (cohorts[:, None] == np.arange(cohorts.max() + 1)).astype(float)
        super().__init__(np.zeros(size))
        for factor in self._partners:
            self._restrain(factor, deaths, exposure, sparse)
        self._start_by_least_squares(deaths, exposure)

    def _restrain(self, factor: Factor, deaths: Floats, exposure: Floats, sparse: Bools) -> None:
        part, ages, rows = self._parts[factor], len(sparse), np.zeros((0, len(self.start)))
        if isinstance(factor, Level):
            pooled = np.log((deaths.sum(axis=0) + 0.5) / exposure.sum(axis=0))
            self.penalty[part], self.penalty_centre[part] = sparse / _LEVEL_SD**2, pooled
        elif isinstance(factor, Loading):
            self.start[part] = self.penalty_centre[part] = 1 / ages
            self.penalty[part], rows = sparse * float(ages) ** 2, np.zeros((1, len(self.start)))
            rows[:, part] = 1
        elif isinstance(factor, Index):
            self.penalty[part] = (cells_by(factor.axis, deaths > 0) == 0) / _COHORT_SD**2
            if not factor.mean:
                seen = np.flatnonzero(cells_by(factor.axis, exposure > 0))
                rows = np.zeros((factor.degree + 1, len(self.start)))
                rows[:, part.start + seen] = polynomials(seen, factor.degree).T
        self.constraints = np.vstack([self.constraints, rows])

    def _start_by_least_squares(self, deaths: Floats, exposure: Floats) -> None:
        """Regress the observed log rates on the terms, with even loadings."""
        weight = np.where(exposure > 0, deaths + 0.1, 0).reshape(1, -1)
        logs = np.log((deaths + 0.1) / np.where(exposure > 0, exposure, 1)).reshape(1, -1)
        self.start += scoring.direction(self, self.start[None], weight * logs, weight)[0][0]
        for factor, partners in self._partners.items():
            if partners and isinstance(partners[0], Loading):
                # With an index exactly flat, its loading would have no information for a step.
                index = self.start[self._parts[factor]]
                seen = self.penalty[self._parts[factor]] == 0
                index[seen] += 1e-4 * self._shape[1] * np.linspace(1, -1, seen.sum())

    def loosened(self, deaths: Floats, exposure: Floats) -> bool:
        """Drop the last constraint, a cohort's linear trend, if a maximum is then still found."""
        flat, held = (deaths.reshape(1, -1), exposure.ravel()), self.constraints
        self.start = scoring.maximise(self, *flat, self.start).values[0]
        self.constraints = held[:-1]
        found = scoring.maximise(self, *flat, self.start)
        self.start, self.constraints = (
            (found.values[0], held[:-1]) if found.converged[0] else (self.start, held)
        )
        return bool(found.converged[0])

    def moved(self, values: Floats, step: Floats) -> Floats:
        """Take a step, along a curve on which a loading can pass through a sum of 0.

        Where some ages rise and others fall, the way to the maximum may lead through a loading b
        whose sum is 0, which the constraint sum(b) = 1 puts at infinity. So the part e b of the
        step db that only stretches b is given to its index k, and the sum is restored afterwards:

            b <- (b + db - e b) / (1 - e),    k <- (k + dk + e k) (1 - e),    e = b.db / b.b

        To first order this is the plain step.
        """
        new = values + step
        for factor, partners in self._partners.items():
            if isinstance(factor, Loading):
                b, k = self._parts[factor], self._parts[partners[0]]
                stretch = (values[:, b] * step[:, b]).sum(axis=1, keepdims=True)
                stretch /= (values[:, b] ** 2).sum(axis=1, keepdims=True)
                new[:, b] = (new[:, b] - stretch * values[:, b]) / (1 - stretch)
                new[:, k] = (new[:, k] + stretch * values[:, k]) * (1 - stretch)
        return new

    def named(self, rows: Floats) -> dict[str, Floats]:
        """Split rows of parameters into the factors."""
        return {factor.name: rows[:, part] for factor, part in self._parts.items()}

    def log_rates(self, values: Floats) -> Floats:
        """The log rate in each cell."""
        return log_rates(self._terms, self._known | self.named(values)).reshape(len(values), -1)

    def _total(self, axis: str, cells: Floats) -> Floats:
        if axis == "cohort":
            return cells.reshape(len(cells), -1) @ self._in_cohort
        return cells.sum(axis=1) if axis == "age" else cells @ np.ones(self._shape[1])

    def derivatives(self, values: Floats, score: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The gradient and the information."""
        known = self._known | self.named(values)
        score, weight = (x.reshape(len(values), *self._shape) for x in (score, weight))
        gradient, information = np.empty(values.shape), np.zeros((*values.shape, values.shape[1]))

        def by_slope(factor: Factor, cells: Floats) -> Floats:
            partners = self._partners[factor]
            return cells * partners[0].in_cells(known) if partners else cells

        factors, every = list(self._parts), np.arange(values.shape[1])
        for i, factor in enumerate(factors):
            gradient[:, self._parts[factor]] = self._total(factor.axis, by_slope(factor, score))
            weighted = by_slope(factor, weight)
            for other in factors[: i + 1]:
                cells, a, b = by_slope(other, weighted), self._places[factor], self._places[other]
                if other.axis == factor.axis:
                    cells = self._total(factor.axis, cells)
                    a, b = every[self._parts[factor]], every[self._parts[other]]
                # Places along two different axes meet in one cell.
                information[:, a, b] = information[:, b, a] = cells
        return gradient, information


def pilot(formula: Formula, data: Table, overdispersed: bool) -> Pilot:
    """Fit the terms roughly, whatever the table."""
    (deaths, exposure), seen, events = (
        data.counts,
        np.asarray(data.used.any(axis=1)),
        formula.events,
    )
    excess = events.in_cells(formula.known(data) | events.rough) if events else 0 * deaths
    exposure = exposure * np.exp(excess)
    # Half a death at each age's mean rate gives every table a maximum.
    pooled = (deaths.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 1)
    padded = deaths + 0.5 * seen[:, None], exposure + 0.5 * seen[:, None] / pooled
    # With few deaths a free loading is mostly noise, and would overstate the index's precision.
    surface = TermSurface(formula, data, *padded, np.ones(len(data.ages), bool))
    flat = padded[0].reshape(1, -1), padded[1].ravel()
    rows = scoring.maximise(surface, *flat, surface.start, None, 1e-4).values
    values = surface.named(rows if np.isfinite(rows).all() else surface.start[None])
    for terms in formula.processes.values():
        cells = cells_by(terms[0].index.axis, padded[1] > 0)
        times = np.flatnonzero(cells)
        path = stacked(terms, values)[:, times]
        values |= unstacked(
            terms, complete_walk(path, times, len(cells), estimate_walk(path, times), None)
        )
    point = formula.known(data) | {name: x[0] for name, x in values.items()}
    logs = log_rates(formula.terms, point)
    mean = exposure * np.exp(logs)
    gaps, weights = np.log((deaths + 1) / (mean + 1)), (deaths + mean) / 2
    if overdispersed:
        # The negative binomial's own noise bounds what a cell can tell. Differences over the
        # years keep lasting misfit out of its estimate.
        noise = np.diff(gaps[seen], axis=0).var() / 2 - np.mean(1 / (mean[seen] + 1))
        weights = weights / (1 + weights * max(noise, 0))
    weights += 1e-3
    typical = np.exp(np.log(weights[seen]).mean(axis=0))
    periods = [term for term in formula.terms if isinstance(term.index, Period)]
    profiles = np.array([point[x.profile.name] if x.profile else typical**0 for x in periods])
    # Across ages, an excess is told from an index no better than the misfit allows.
    root = (1 / typical + 1e-4) ** -0.5
    responses = np.linalg.pinv((profiles * root).T) * root
    named = {term.index.name: row for term, row in zip(periods, responses, strict=True)}
    return Pilot(point, logs + gaps, typical, weights, excess, named)
