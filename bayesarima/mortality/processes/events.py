"""The term for wars and pandemics: an excess of the log rate, smooth in age, beside the trend.

    excess[t, x] = sum over k of event_effect[t, k] x basis[k, x],    for t in an event's spell
    excess[end + s, x] = g[s] x excess[end, x]

g is 0 for a passing event and 1 for a lasting one. For a fading event, with s in years,

    g[s] = event_lasting + (1 - event_lasting) x event_fading^s + 0.3 x event_fading^(s - 1) x W[s]

where W is a standard random walk, so that the noise is in proportion to what is left.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesarima.core.parameters import Parameter, normal
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.coordinates import Guide
from bayesarima.mortality.data.table import Spell, Table
from bayesarima.mortality.deaths import constant
from bayesarima.mortality.terms import Values
from bayesarima.sampling.imports import import_pymc

NOISE, NOISY_PERIODS = 0.3, 6
#: The span of ages for each function of the basis, and the sd of the mean effect over the ages.
_YEARS_EACH, _EFFECT_SD = 5, 0.5
# About how well a year's excess can be told from the trend and the misfit. It only sets units.
_ROUGH_SD = 0.02
# The same for the excess of a later year, whose pattern over the ages is known.
_SHARE_SD = 0.02
#: The two shapes of the default beta priors.
SHAPES = {"event_fading": (2.0, 2.0), "event_lasting": (1.0, 6.0)}


def _share(name: str, meaning: str) -> Parameter:
    prior = Prior("Beta", dict(zip(("alpha", "beta"), SHAPES[name], strict=True)))
    return Parameter(name, ("event",), prior, (0.0, 1.0), meaning)


FADING = _share("event_fading", "share of a fading excess that is left a year later")
LASTING = _share("event_lasting", "share of it that never fades")
#: The variables of an event's future.
UNSEEN = FADING.name, LASTING.name, "event_noise"


@dataclass(frozen=True, eq=False)
class EventTerm:
    """The events of a table, which has at least one spell."""

    data: Table

    @cached_property
    def years(self) -> Ints:
        """The table's years."""
        assert self.data.years is not None
        return self.data.years

    @cached_property
    def rows(self) -> Ints:
        """The years with effects of their own: those of each spell, up to its last with data."""
        seen = self.years[self.data.used.any(axis=1)]
        own = [
            x.holds(self.years) & (self.years <= seen[x.holds(seen)][-1]) for x in self.data.spells
        ]
        return self.years[np.any(own, axis=0)]

    @cached_property
    def fading(self) -> list[Spell]:
        """The spells of the fading events."""
        return [spell for spell in self.data.spells if spell.kind == "fading"]

    @cached_property
    def steps(self) -> dict[int, Spell]:
        """The spells of the lasting events, by the row whose effect lasts."""
        return {self.last_row(x): x for x in self.data.spells if x.kind == "lasting"}

    @cached_property
    def rough_steps(self) -> Floats:
        """The rough excess, by year and age, that lasting events leave after their own years."""
        rows = list(self.steps)
        after = self.years[:, None] > self.rows[rows]
        return after @ self.rough["event_effect"][rows] @ self.basis

    @cached_property
    def basis(self) -> Floats:
        """A constant, a line and cosines over the ages, as orthogonal rows of mean square 1."""
        ages = self.data.centres
        # The cosines are finer at young ages, where a war's toll rises within a few years.
        share = (np.sqrt(ages) - np.sqrt(ages[0])) / np.ptp(np.sqrt(ages))
        size = min(max(round(np.ptp(ages) / _YEARS_EACH), 2), len(ages) - 1)
        curves = [share**0, ages, *(np.cos(np.pi * k * share) for k in range(2, size))]
        axes, upper = np.linalg.qr(np.transpose(curves))
        return (axes * np.sign(np.diag(upper))).T * np.sqrt(len(ages))

    @cached_property
    def sds(self) -> Floats:
        """The prior sd of the effect along each function. Wigglier ones are smaller."""
        return _EFFECT_SD / (1 + np.arange(len(self.basis)))

    def last_row(self, spell: Spell) -> int:
        """Find the row whose effect carries on after a spell, or after the data."""
        return int(np.flatnonzero(spell.holds(self.rows))[-1])

    def parameters(self) -> list[Parameter]:
        """List the variables, with their default priors."""
        meaning, dims = (
            "an event year's excess along each smooth function of age",
            ("event_year", "event_basis"),
        )
        effect = Parameter("event_effect", dims, normal(0.0, self.sds), meaning=meaning, fixed=True)
        noise = Parameter("event_noise", ("event", "event_lag"))
        return [effect, *[FADING, LASTING, noise] * bool(self.fading)]

    def coords(self) -> dict[str, Any]:
        """Label the dimensions. A fading event is named by its first year."""
        own = {"event_year": self.rows, "event_basis": np.arange(len(self.basis))}
        lags = {"event": [x.start for x in self.fading], "event_lag": np.arange(NOISY_PERIODS) + 1}
        return own | (lags if self.fading else {})

    def known(self, years: Ints) -> dict[str, Floats]:
        """Say how each row's effect reaches some years."""
        step, reach = self.data.year_widths[0], (years[:, None] == self.rows).astype(float)
        for spell in self.data.spells:
            carried = (years > self.rows[self.last_row(spell)]) & (
                (years <= spell.end) | (spell.kind == "lasting")
            )
            reach[carried, self.last_row(spell)] = 1
        known = {"event_reach": reach, "event_functions": self.basis}
        if self.fading:
            since = np.maximum(years[:, None] - [spell.end for spell in self.fading], 0.0)
            known["event_since"], known["event_before"] = since, np.maximum(since - step, 0)
            known["event_steps"] = 1.0 * (since[..., None] > step * np.arange(NOISY_PERIODS))
            known["event_source"] = np.eye(len(self.rows))[list(map(self.last_row, self.fading))]
        return known

    def coefficients(self, values: Values) -> Any:
        """Give the excess by year and function of age."""
        reach = values["event_reach"]
        if self.fading:
            rate, lasting = (values[x.name][..., None, :] for x in (FADING, LASTING))
            walk = (values["event_steps"] * values["event_noise"][..., None, :, :]).sum(axis=-1)
            left = lasting + (1 - lasting) * rate ** values["event_since"]
            left = (
                left * values["event_steps"][..., 0] + NOISE * rate ** values["event_before"] * walk
            )
            reach = reach + left @ values["event_source"]
        return reach @ values["event_effect"]

    def in_cells(self, values: Values) -> Any:
        """Give the excess by year and age."""
        return self.coefficients(values) @ values["event_functions"]

    def of_spell(self, spell: Spell, values: Values) -> Floats:
        """Give one event's part of the excess, by year and age."""
        own = values["event_effect"] * spell.holds(self.rows)[:, None]
        return self.in_cells({**values, "event_effect": own})

    def smoothed(self, logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Regress rows of log ratios on the basis; give the coefficients and their covariance."""
        weighted = self.basis * weights[:, None]
        covariance: Any = np.linalg.inv(weighted @ self.basis.T + np.diag(self.sds**-2.0))
        return np.einsum("rkj,rjx,...rx->...rk", covariance, weighted, logs), covariance

    def _departures(self, at: Ints, near: Ints) -> Floats:
        """Smooth the log rates of some years less those of others, and each age's usual change."""
        (deaths, exposure), used = self.data.counts, self.data.used
        logs, ordinary = np.log((deaths + 0.5) / np.where(used, exposure, 1)), self._ordinary
        changes = (
            np.diff(np.where(used, logs, np.nan)[ordinary], axis=0) / np.diff(ordinary)[:, None]
        )
        trend = np.ma.median(np.ma.masked_invalid(changes), axis=0).filled(0)
        weights = (used[at] & used[near]) / (
            1 / (deaths[at] + 0.5) + 1 / (deaths[near] + 0.5) + 1e-3
        )
        return self.smoothed(logs[at] - logs[near] - trend * (at - near)[:, None], weights)[0]

    @cached_property
    def _ordinary(self) -> Ints:
        return np.flatnonzero(self.data.used.any(axis=1) & ~np.isin(self.years, self.rows))

    def _before(self, at: Ints) -> Ints:
        return self._ordinary[np.maximum(np.searchsorted(self._ordinary, at) - 1, 0)]

    @cached_property
    def rough(self) -> dict[str, Floats]:
        """Estimate the variables from the nearest ordinary year."""
        at = np.searchsorted(self.years, self.rows)
        effect = self._departures(at, near := self._before(at))
        for row in self.steps:
            effect[(near < at[row]) & (at[row] < at)] -= effect[row]
        count = len(self.fading)
        return {
            "event_effect": effect,
            FADING.name: np.full(count, 0.5),
            LASTING.name: np.zeros(count),
            "event_noise": np.zeros((count, NOISY_PERIODS)),
        }

    def _noise(self, rate: Any, lasting: Any, guide: Guide) -> Any:
        """Add the noise of the fading. Years with data fix the share left, whatever the rate."""
        import pytensor.tensor as pt

        lags, step = np.arange(NOISY_PERIODS) + 1, self.data.year_widths[0]
        left, information = np.zeros((2, len(self.fading), NOISY_PERIODS))
        for i, spell in enumerate(self.fading):
            effect = self.rough["event_effect"][self.last_row(spell)]
            at = int((spell.end - self.years[0]) // step) + lags
            at = at[np.cumprod(np.isin(at, self._ordinary), dtype=bool)]
            near = self._before(np.full(len(at), np.searchsorted(self.years, spell.start)))
            left[i, : len(at)] = self._departures(at, near) @ effect / (effect @ effect + 1e-12)
            information[i, : len(at)] = effect @ effect / _SHARE_SD**2
        rate, lasting = rate[:, None], lasting[:, None]
        scale = NOISE * rate ** constant("event_lag_before", step * (lags - 1.0))
        mean = lasting + (1 - lasting) * rate ** constant("event_lag_since", step * lags)
        gap = constant("pilot_event_left", left) - mean
        # The last period's gap is carried on, shrunk as the noise is.
        gap -= pt.concatenate([pt.zeros_like(rate), gap[:, :-1] * rate**step], axis=1)
        precision = constant("event_left_information", information) * scale**2
        name, guess = "event_noise", gap * scale / (scale**2 + 1e-6)
        noise = guide.normal(name, 0, 1, guess, precision, lambda draws: draws[name])
        return import_pymc().Deterministic(name, noise, dims=("event", "event_lag"))

    def prior(self, known: Values, guide: Guide) -> dict[str, Any]:
        """Add the variables, and tell the guide how far the excess is from the pilot's."""
        pm, name = import_pymc(), "event_effect"
        seen = self.data.used[np.isin(self.years, self.rows)].any(axis=1, keepdims=True)
        precision = constant("event_information", seen / _ROUGH_SD**2 * np.ones(len(self.basis)))
        guess, sd = constant("pilot_event_effect", self.rough[name]), constant("event_sd", self.sds)
        effect = guide.normal(name, 0, sd, guess, precision, lambda draws: draws[name])
        values = {name: pm.Deterministic(name, effect, dims=("event_year", "event_basis"))}
        if self.fading:
            values |= {x.name: guide.parameter(x.name) for x in (FADING, LASTING)}
            values["event_noise"] = self._noise(values[FADING.name], values[LASTING.name], guide)
        rough = constant("pilot_excess", self.coefficients(self.known(self.years) | self.rough))
        guide.offset_by(self.coefficients({**known, **values}) - rough, self.basis)
        return values

    def future(self, values: Values, years: Ints, rng: np.random.Generator) -> Floats:
        """Draw the excess in the data's last year and those after it, which are ``years``."""
        values = {**self.known(years), **values}
        excess, last = self.in_cells(values), self.data.spells[-1]
        if (ahead := last.holds(years[1:])).any():
            # A spell that outlasts the data goes on from its last excess, which may grow or shrink.
            carried = self.of_spell(last, values)[:, 1:]
            walk = (ahead * rng.standard_normal((len(excess), len(ahead)))).cumsum(axis=1)
            excess[:, 1:] += NOISE * walk[..., None] * carried
        return excess
