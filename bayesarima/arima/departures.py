"""How a model departs from normal shocks of one size: its law, its volatility and its events."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bayesarima.arima.observations import Observations
from bayesarima.arima.orders import Structure
from bayesarima.core.events import Event
from bayesarima.core.spans import span_of
from bayesarima.data.labels import show
from bayesarima.kernels.jit import Bools, Floats, Ints
from bayesarima.kernels.shock_filter import FADING, LASTING, MISSING, PASSING, Plan

Errors: TypeAlias = Literal["normal", "student_t"]
Volatility: TypeAlias = Literal["constant", "changing"]
ERRORS, VOLATILITIES = ("normal", "student_t"), ("constant", "changing")
KINDS = {"fading": FADING, "passing": PASSING, "lasting": LASTING}
#: The mean and sd of each default prior: of log(nu - 2), and of the logits of the others. The mean
#: for a fading rate also has the log of the spell's length, since a long spell is slow to fade.
PRIORS = {
    "nu": (1.8, 1.0),
    "volatility_persistence": (3.0, 1.2),
    "volatility_reaction": (-1.7, 0.8),
    "fade_rate": (0.0, 2.0),
    "fade_noise": (-0.8, 0.8),
}
# The sd of an event's shocks is this many times the range of the data.
_REACH = 2.5
# An event is still fading while this share of its effect is left.
_STILL_FADING = 0.05


class Spell(NamedTuple):
    """An event by steps. One that ``fades`` has a rate and a noise. Its shocks' sd is ``reach``.

    A recent event that was found is called fading while its kind is in doubt. ``passes`` and
    ``lasts`` are then the probabilities of the other two kinds.
    """

    first: int
    last: int
    kind: str
    fades: bool = False
    reach: float = 0.0
    passes: float = 0.0
    lasts: float = 0.0


def present(spells: Iterable[Spell]) -> tuple[Spell, ...]:
    """Leave out the events that :func:`moved` found to lie outside the data."""
    return tuple(spell for spell in spells if spell.last >= 0)


def moved(
    spells: Sequence[Spell],
    events: Sequence[Event],
    data: Observations,
    has_level: bool,
    left: Mapping[int, float],
) -> tuple[Spell, ...]:
    """Place a fit's events in another series. One that lies outside it is put before its start.

    A model that ``has_level`` would return to the level before a lasting event. So the latest
    such event before the series is put at its first observation, and stands for all of them. So is
    one that is still fading there, by the share of its effect that is ``left``.
    """
    start, end = np.flatnonzero(~np.isnan(data.values))[[0, -1]].tolist()
    out, steps, fading = [], [], []
    for i, (spell, event) in enumerate(zip(spells, events, strict=True)):
        first, last = span_of(event, data.series.timeline) or (end + 1, end + 1)
        inside = last >= 0 and first <= end
        out.append(
            spell._replace(first=max(first, 0) if inside else -1, last=last if inside else -1)
        )
        if has_level and spell.kind == "lasting" and last < start:
            steps.append(i)
        if spell.kind == "fading" and last < start and left[i] > _STILL_FADING:
            fading.append(i)
    for i in steps[-1:] + fading[-1:]:
        out[i] = out[i]._replace(first=start, last=start)
    return tuple(out)


def covered(spells: Iterable[Spell], length: int) -> Bools:
    """Mark the steps that have an event's own shock."""
    inside = np.zeros(length, bool)
    for spell in spells:
        inside[spell.first : spell.last + 1] = True
    return inside


def ordinary(data: Observations, spells: Sequence[Spell]) -> Observations:
    """Leave the spells out."""
    if not spells:
        return data
    values = np.where(covered(spells, len(data)), np.nan, data.series.values)
    return replace(data.with_values(values), lacks_spells=True)


def named_spells(events: Iterable[Event], data: Observations) -> list[Spell]:
    """Place a user's events, in order. Those that start after the last observation are left out."""
    seen, timeline = np.flatnonzero(~np.isnan(data.values)), data.series.timeline
    spans = [(span, event) for event in events if len(seen) and (span := span_of(event, timeline))]
    spans.sort(key=lambda pair: pair[0])
    for (first, _), event in spans:
        if first < 0:
            raise ValueError(
                f"events has {event}, which starts before the data do, at "
                f"{show(timeline.index[0])}. Drop it, or start it there."
            )
    for ((_, last), one), ((first, _), other) in pairwise(spans):
        if first <= last:
            raise ValueError(f"events has {one} and {other}, which overlap. Join or shorten them.")
    spells = [Spell(*span, event.kind) for span, event in spans if span[0] <= seen[-1]]
    if spells and np.count_nonzero(~covered(spells, len(data))[seen]) < 2:
        raise ValueError(
            f"events={[event for _, event in spans]} cover all of the data, or all but one point, "
            "which leaves nothing ordinary to learn from. Shorten them, or use more data."
        )
    return spells


@dataclass(frozen=True)
class Departures:
    """False for the plain model, which has its own, quicker kernels.

    From the step ``origin`` on, if there is one, events go on as they do in a forecast.
    """

    errors: str = "normal"
    volatility: str = "constant"
    spells: tuple[Spell, ...] = ()
    origin: int | None = None

    def __bool__(self) -> bool:
        return self.heavy or self.changing or bool(self.spells)

    @property
    def heavy(self) -> bool:
        """Whether the shocks are Student's."""
        return self.errors == "student_t"

    @property
    def changing(self) -> bool:
        """Whether their scale changes."""
        return self.volatility == "changing"

    def with_spells(self, spells: Iterable[Spell], data: Observations) -> "Departures":
        """Add events, with their priors scaled to the data."""
        spells, seen = sorted(spells), ~np.isnan(data.values)
        outside, end = seen & ~covered(spells, len(data)), np.flatnonzero(seen).max(initial=0)

        def scaled(spell: Spell) -> Spell:
            values = data.values[outside | (seen & covered([spell], len(data)))]
            fades = spell.kind == "fading" or bool(spell.last > end)
            return spell._replace(fades=fades, reach=_REACH * float(np.ptp(values)))

        return replace(self, spells=tuple(map(scaled, spells)))

    @cached_property
    def fading(self) -> list[int]:
        """The events that have a rate."""
        return [i for i, spell in enumerate(self.spells) if spell.fades]

    @cached_property
    def idle(self) -> list[int]:
        """Those of them that last. They use the noise, and their rate is only its prior."""
        return [i for i in self.fading if self.spells[i].kind == "lasting"]

    @cached_property
    def places(self) -> dict[str, Any]:
        """The column, or the slice of columns, of each parameter among the further ones."""
        names = ["nu"] * self.heavy + [
            "volatility_persistence",
            "volatility_reaction",
        ] * self.changing
        places: dict[str, Any] = {name: i for i, name in enumerate(names)}
        if count := len(self.fading):
            places["fade_rate"] = slice(len(names), len(names) + count)
            places["fade_noise"] = slice(len(names) + count, None)
        return places

    @property
    def size(self) -> int:
        """The number of further parameters."""
        return self.heavy + 2 * self.changing + 2 * len(self.fading)

    @cached_property
    def priors(self) -> tuple[Floats, Floats]:
        """The means and sds of ``PRIORS``, by column."""
        centres, widths = np.empty(self.size), np.empty(self.size)
        for name, place in self.places.items():
            centres[place], widths[place] = PRIORS[name]
        if self.fading:
            lengths = [spell.last - spell.first + 1 for spell in self.spells if spell.fades]
            centres[self.places["fade_rate"]] += np.log(lengths)
        return centres, widths

    def at(self, coordinates: Floats) -> Floats:
        """Give the parameters at standard normal coordinates."""
        odds = np.exp(self.priors[0] + self.priors[1] * coordinates)
        return np.where(np.arange(self.size) < self.heavy, 2 + odds, odds / (1 + odds))

    def plan(
        self,
        structure: Structure,
        start: int,
        status: Ints,
        known: int | None = None,
        unit: float = 1.0,
    ) -> Plan:
        """Describe the steps from ``start`` on for the kernels, for a series in some ``unit``."""
        known = int(np.flatnonzero(status != MISSING)[-1]) + 1 if known is None else known
        known = known if self.origin is None else min(known, self.origin - start)
        layout = [*structure.orders, self.heavy, self.changing, known]
        layout += [len(self.spells), len(self.fading)]
        for i, (first, last, kind, fades, *_) in enumerate(self.spells):
            layout += [
                first - start,
                last - start,
                KINDS[kind],
                self.fading.index(i) if fades else -1,
            ]
        reach = [spell.reach / unit for spell in self.spells]
        return Plan(np.array(layout, np.int64), np.append(reach, structure.polynomial), status)

    def to_json(self) -> list[Any]:
        """Return the form that is saved."""
        return [self.errors, self.volatility, self.spells]

    @classmethod
    def from_json(cls, saved: list[Any] | None) -> "Departures":
        """Read the form that is saved."""
        return cls(saved[0], saved[1], tuple(Spell(*x) for x in saved[2])) if saved else cls()


PLAIN = Departures()
