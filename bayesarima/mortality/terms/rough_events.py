"""Rough estimates of one population's events, from the ordinary years nearest to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.event_years import EventYears
from bayesarima.mortality.terms.events import FADING, LASTING, NOISY_PERIODS, EventTerm

#: The years after a fading event that are left out of the trend, and show how fast it fades.
TAIL = 3


def smoothed(term: EventTerm, logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Regress rows of log ratios on the basis; give the coefficients and their covariance."""
    weighted = term.basis * weights[:, None]
    covariance = np.linalg.inv(weighted @ term.basis.T + np.diag(term.sds**-2.0)).astype(float)
    return np.einsum("rkj,rjx,...rx->...rk", covariance, weighted, logs), covariance


def rough_course(term: EventTerm) -> dict[str, Floats]:
    """Give a fading that halves the excess in each year."""
    count = len(term.fading)
    return {
        FADING.name: np.full(count, 0.5),
        LASTING.name: np.zeros(count),
        "event_noise": np.zeros((count, NOISY_PERIODS)),
    }


@dataclass(frozen=True, eq=False)
class RoughEvents:
    """What can be said of a term's events before any fit."""

    term: EventTerm

    @cached_property
    def _ordinary(self) -> Ints:
        term = self.term
        return np.flatnonzero(term.data.used.any(axis=1) & ~np.isin(term.years, term.rows))

    def _ordinary_before(self, at: Ints) -> Ints:
        return self._ordinary[np.maximum(np.searchsorted(self._ordinary, at) - 1, 0)]

    def _excess_over(self, at: Ints, near: Ints) -> Floats:
        """Smooth the log rates of some years less those of others, and each age's usual change."""
        deaths, exposure = self.term.data.counts
        used = self.term.data.used
        logs = np.log((deaths + 0.5) / np.where(used, exposure, 1))
        ordinary = np.where(used, logs, np.nan)[self._ordinary]
        changes = np.diff(ordinary, axis=0) / np.diff(self._ordinary)[:, None]
        trend = np.ma.median(np.ma.masked_invalid(changes), axis=0).filled(0)
        variances = 1 / (deaths[at] + 0.5) + 1 / (deaths[near] + 0.5) + 1e-3
        weights = np.where(used[at] & used[near], 1 / variances, 0.0)
        return smoothed(self.term, logs[at] - logs[near] - trend * (at - near)[:, None], weights)[0]

    @cached_property
    def effects(self) -> Floats:
        """The effect of each event year, along each function of age."""
        at = np.searchsorted(self.term.years, self.term.rows)
        near = self._ordinary_before(at)
        effects = self._excess_over(at, near)
        for row in self.term.steps:
            effects[(near < at[row]) & (at[row] < at)] -= effects[row]
        return effects

    @property
    def values(self) -> dict[str, Floats]:
        """All the term's variables."""
        return {"event_effect": self.effects} | rough_course(self.term)

    @cached_property
    def steps(self) -> Floats:
        """The excess, by year and age, that lasting events leave after their own years."""
        term = self.term
        rows = list(self.term.steps)
        after = term.years[:, None] > term.rows[rows]
        return after @ self.effects[rows] @ term.basis

    def shares_left(self, event: EventYears) -> tuple[Floats, float]:
        """Give the share of an excess left in the ordinary years that follow, and its square."""
        term = self.term
        effect = self.effects[term.last_row(event)]
        end = int((event.end - term.years[0]) // term.data.year_widths[0])
        at = end + 1 + np.arange(NOISY_PERIODS)
        at = at[np.cumprod(np.isin(at, self._ordinary), dtype=bool)]
        near = self._ordinary_before(np.full(len(at), np.searchsorted(term.years, event.start)))
        size = float(effect @ effect)
        return self._excess_over(at, near) @ effect / (size + 1e-12), size

    def ordinary_table(self) -> Table:
        """Leave out the years that events disturb, and take lasting steps into the exposure."""
        term = self.term
        years = self.term.years
        # The last year of a step stays in, so its exposure takes the step too.
        rows = list(term.steps)
        last = years[:, None] == term.rows[rows]
        own = last @ self.effects[rows] @ term.basis
        exposure = term.data.exposure * np.exp(self.steps + own)
        disturbed = np.isin(years, term.rows)
        for event in term.fading:
            disturbed |= (event.end < years) & (years <= event.end + TAIL)
        disturbed &= ~last.any(axis=1)
        return replace(term.data, exposure=np.where(disturbed[:, None], np.nan, exposure))


def ordinary_table(data: Table, events: tuple[EventYears, ...]) -> Table:
    """Give the part of a table that its events, if it has any, leave undisturbed."""
    return RoughEvents(EventTerm(data, events)).ordinary_table() if events else data
