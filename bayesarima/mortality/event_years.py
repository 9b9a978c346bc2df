"""Find the extreme years of a table, and place a model's ``events`` in its years."""

import itertools
import numbers
import re
from typing import NamedTuple

import numpy as np

from bayesarima.core.events import Event, Events
from bayesarima.core.extremes import FEWEST, centre_and_spread, extreme_z
from bayesarima.kernels.jit import Bools, Floats, Ints
from bayesarima.messages import DataWarning, warn
from bayesarima.mortality.data.table import Table

# A cell's log rate is taken to stray by this much even where deaths are plentiful.
_STRAY = 0.03
# A departure that lasts more periods than this is a step.
_LONGEST_RUN = 8
# In squared z-scores: the cost of each year of a run, and what a step costs more than a run.
_YEAR_COST = 3.0
_STEP_COST = 6.0
# Some year of a run is this z-score away from the ordinary years on both sides.
_APART = 3.0
# An event that ended more years before the data do is taken to be over.
_RECENT = 5
_FEWEST_EARLIER = 4
# A last year whose log rate is this far below the year before may be counted only in part.
_INCOMPLETE = 0.3


class EventYears(NamedTuple):
    """An event in whole periods, each named by its first year."""

    start: int
    end: int
    kind: str

    def covers(self, years: Ints) -> Bools:
        """Mark the years from the start to the end."""
        return (self.start <= years) & (years <= self.end)


def yearly_levels(data: Table, fitted: Floats, times: Ints, used: np.ndarray) -> Floats:
    """Give each year's mean log rate over the ages, whichever of its cells are missing."""
    deaths = data.counts[0][times]
    expected = (data.counts[1] * fitted)[times]
    weights = used[times] / (1 + _STRAY**2 * expected)
    ratio = ((weights * deaths).sum(axis=1) + 0.5) / ((weights * expected).sum(axis=1) + 0.5)
    typical = (weights * expected).mean(axis=0)
    return np.log(fitted[times]) @ typical / typical.sum() + np.log(ratio)


def extreme_steps(levels: Floats, times: Ints, keen: bool = False) -> dict[int, tuple[str, float]]:
    """Find the extreme runs and the steps in a random walk with drift, with their kinds and z.

    A change past the limit shows that there is one. The years that belong to it are those whose
    removal leaves the most ordinary walk, which dynamic programming finds. If ``keen``, every
    year has the lower limit of the last two.
    """
    from scipy.special import stdtrit

    gaps = np.diff(times)
    n = len(times)
    if len(gaps) < FEWEST:
        return {}
    drift = float(np.median(np.diff(levels) / gaps))
    changes = (np.diff(levels) - drift * gaps) / np.sqrt(gaps)
    spread = max(centre_and_spread(changes)[1], 1e-6)
    limits = np.full(n, extreme_z(len(gaps), 2 if keen else len(gaps)))
    limits[-2:] = extreme_z(len(gaps), 2)  # a forecast starts from these, so they have their own
    # In a short table the last years can hide each other, so the earlier years judge them as well.
    for last in (2, 3, 4) if keen else (2,):
        earlier = changes[:-last]
        seen = len(gaps) - last
        if last > 2 and seen < _FEWEST_EARLIER:
            break
        ordinary = max(earlier.std(ddof=1) * np.sqrt(1 + 1 / seen), 1e-6)
        if np.abs(changes[seen:] - earlier.mean()).max() > -stdtrit(seen - 1, 0.0005) * ordinary:
            drift = drift + earlier.mean()
            spread = min(spread, ordinary)
            break

    def z(at: int, since: int) -> float:
        gap = times[at] - times[since]
        return (levels[at] - levels[since] - drift * gap) / (spread * np.sqrt(abs(gap)))

    jumps = np.append(False, np.abs([z(t, t - 1) for t in range(1, n)]) > limits[1:])
    if not jumps.any():
        return {}

    def cost(start: int, stop: int) -> float:
        """Of going from one ordinary year to the next; -1 and n stand for the ends of the data."""
        between = stop - start - 1
        entry = limits[min(start + 1, n - 1)] ** 2
        move = z(stop, start) ** 2 if start >= 0 and stop < n else 0.0
        if not between:
            return min(move, entry + _STEP_COST)
        ends = [end for end in (start, stop) if 0 <= end < n]
        apart = (min(abs(z(t, end)) for end in ends) for t in range(start + 1, stop))
        found = jumps[start + 1 : stop + 1].any() and max(apart) > _APART
        return entry + _YEAR_COST * (between - 1) + min(move, entry) if found else np.inf

    best: dict[int, tuple[float, int]] = {-1: (0.0, -1)}
    for stop in range(n + 1):
        starts = range(max(stop - 1 - min(_LONGEST_RUN, n // 3), -1), stop)
        best[stop] = min((best[start][0] + cost(start, stop), start) for start in starts)
    found: dict[int, tuple[str, float]] = {}
    stop = n
    while stop >= 0:
        start = best[stop][1]
        run = {t: z(t, start if start >= 0 else stop) for t in range(start + 1, stop)}
        while stop == n and run and abs(run[max(run)]) < 2:  # no later year shows its end
            run.popitem()
        first = next((t for t in run if jumps[t]), start)
        if first - 1 in run:  # a mild year that only makes the jump larger is no part of it
            sign = np.sign(z(first, first - 1))
            if sign * run[first - 1] < 0 and sign * run[first] > 2:
                run = {t: z(t, first - 1) for t in run if t >= first}
        found |= {t: ("year", score) for t, score in run.items()}
        if stop == start + 1 < n and jumps[stop]:  # too small a jump to say which, at the very end
            found[stop] = "step" if stop < n - 2 else "year", z(stop, start)
        stop = start
    return dict(sorted(found.items()))


def _found(data: Table) -> list[EventYears]:
    """Make an event of each extreme run, and of each step that is extreme beyond doubt."""
    assert data.years is not None
    deaths, exposure = data.counts
    times = np.flatnonzero(data.used.any(axis=1))
    pooled = np.broadcast_to((deaths.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 1), deaths.shape)
    # Each age's own trend keeps a missing cell from moving a year's level.
    logs = np.where(data.used, np.log((deaths + 0.5) / (exposure * pooled + 0.5)), 0)
    centred = (np.arange(len(deaths)) - times.mean())[:, None]
    slope = (logs * centred).sum(axis=0) / np.maximum((data.used * centred**2).sum(axis=0), 1)
    levels = yearly_levels(data, pooled * np.exp(slope * centred), times, data.used)
    years = data.years[times].tolist()
    placed = []
    steps = extreme_steps(levels, times, keen=True).items()
    for (kind, _), run in itertools.groupby(
        enumerate(steps), lambda x: (x[1][1][0], x[1][0] - x[0])
    ):
        places, found = zip(*(item for _, item in run), strict=True)
        start = years[places[0]]
        end = years[places[-1]]
        z = found[0][1]
        if kind == "year":
            placed.append(
                EventYears(start, end, "fading" if years[-1] - end <= _RECENT else "passing")
            )
        elif z > 0 and years[-1] - end <= _RECENT:
            placed.append(EventYears(start, end, "fading"))
        elif abs(z) > 1.5 * extreme_z(len(times) - 1, len(times) - 1):
            placed.append(EventYears(start, end, "lasting"))
    if placed and placed[-1].start == years[-1] and levels[-1] < levels[-2] - _INCOMPLETE:
        warn(
            f"The rates of {years[-1]} are {-np.expm1(levels[-1] - levels[-2]):.0%} below those "
            "before, and are taken for an event that carries into the forecast.",
            DataWarning,
            key="last_year_low",
            remedy="If that year is incomplete, leave it out.",
        )
    return placed


def _years_of(event: Event) -> tuple[int, int]:
    """Read an event's times as calendar years."""
    years = []
    for time in (event.start, event.last):
        if isinstance(time, str) and re.fullmatch(r"\s*\d{4}\s*", time):
            time = int(time)
        if not isinstance(time, numbers.Real) or time % 1:
            raise ValueError(f"{event} must name whole years, as in ba.Event(2020, 2021).")
        years.append(int(time))  # type: ignore[call-overload]
    if years[1] < years[0]:
        raise ValueError(f"{event} ends before it starts. Swap start and end.")
    return years[0], years[1]


def check_apart(events: Events) -> None:
    """Refuse events that do not name years, or that overlap."""
    ordered = sorted(events, key=_years_of) if isinstance(events, tuple) else []
    for first, second in itertools.pairwise(ordered):
        if _years_of(second)[0] <= _years_of(first)[1]:
            raise ValueError(f"{first} and {second} overlap. Join them into one event.")


def events_in(events: Events, data: Table) -> tuple[EventYears, ...]:
    """Give the events that reach the table, in order. Each takes in whole periods."""
    if not isinstance(events, tuple):
        return tuple(_found(data)) if events else ()
    assert data.years is not None
    first = int(data.years[0])
    step = int(data.year_widths[0])
    placed = []
    seen = data.years[data.used.any(axis=1)]
    for event in sorted(events, key=_years_of):
        start, end = (first + (year - first) // step * step for year in _years_of(event))
        if end < first:
            warn(
                f"{event} ends before the data begin in {first}, and is left out.",
                DataWarning,
                key="event_before_data",
            )
        elif start <= seen[-1]:
            own = EventYears(max(start, first), end, event.kind)
            if not own.covers(seen).any():
                raise ValueError(
                    f"{event} has no year with data, so its effect cannot be told. Leave it out, "
                    "or end it in a year that has data."
                )
            if event.kind == "lasting" and start <= seen[0]:
                raise ValueError(
                    f"{event} has no ordinary year before it, so its step cannot be told from the "
                    "level. Leave it out, or use kind='passing'."
                )
            placed.append(own)
    for before, after in itertools.pairwise(placed):
        if after.start <= before.end:
            raise ValueError(f"Two events share the period from {after.start}. Join them into one.")
    return tuple(placed)


def events_seen_in(data: Table, events: tuple[EventYears, ...]) -> tuple[EventYears, ...]:
    """Keep the events of which one population has data. A step needs a year before it too."""
    seen = np.asarray(data.years)[data.used.any(axis=1)]
    return tuple(
        event
        for event in events
        if event.covers(seen).any() and (event.kind != "lasting" or seen[0] < event.start)
    )
