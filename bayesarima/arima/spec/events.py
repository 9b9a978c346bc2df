"""The events of a series, placed by its steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesarima.arima.spec.observations import Observations
from bayesarima.core.events import Event, Events
from bayesarima.core.spans import span_of
from bayesarima.data.labels import show
from bayesarima.data.timeline import Timeline
from bayesarima.kernels.jit import Bools

#: Beforehand, an event at the end of the data is a step with this probability.
LASTING_PRIOR = 0.15
# An event is still fading while this share of its effect is left.
_STILL_FADING = 0.05


class EventSpan(NamedTuple):
    """An event by steps. One that ``fades`` has a rate and a noise. Its own sd is ``reach``.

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

    @property
    def prior_of_kinds(self) -> dict[str, float]:
        """The probability of each kind before any point has followed it."""
        passing = 1 / (self.last - self.first + 3)
        return {"passing": passing, "lasting": LASTING_PRIOR, "fading": 1 - passing - LASTING_PRIOR}


def present(spans: Iterable[EventSpan]) -> tuple[EventSpan, ...]:
    """Leave out the events that :func:`moved` found to lie outside the data."""
    return tuple(span for span in spans if span.last >= 0)


def moved(
    spans: Sequence[EventSpan],
    events: Sequence[Event],
    data: Observations,
    has_level: bool,
    left: Mapping[int, float],
) -> tuple[EventSpan, ...]:
    """Place a fit's events in another series. One that lies outside it is put before its start.

    A model that ``has_level`` would return to the level before a lasting event. So the latest
    such event before the series is put at its first observation, and stands for all of them. So is
    one that is still fading there, by the share of its effect that is ``left``.
    """
    start, end = np.flatnonzero(~np.isnan(data.values))[[0, -1]].tolist()
    out: list[EventSpan] = []
    steps: list[int] = []
    fading: list[int] = []
    for i, (span, event) in enumerate(zip(spans, events, strict=True)):
        first, last = span_of(event, data.series.timeline) or (end + 1, end + 1)
        if last >= 0 and first <= end:
            out.append(span._replace(first=max(first, 0), last=last))
        else:
            out.append(span._replace(first=-1, last=-1))
        if has_level and span.kind == "lasting" and last < start:
            steps.append(i)
        if span.kind == "fading" and last < start:
            may_be_step = has_level and span.lasts > 0
            if may_be_step or left[i] > _STILL_FADING:
                fading.append(i)
    for i in steps[-1:] + fading[-1:]:
        out[i] = out[i]._replace(first=start, last=start)
    return tuple(out)


def covered(spans: Iterable[EventSpan], length: int) -> Bools:
    """Mark the steps that have an event's own disturbance."""
    inside = np.zeros(length, bool)
    for span in spans:
        inside[span.first : span.last + 1] = True
    return inside


def ordinary(data: Observations, spans: Sequence[EventSpan]) -> Observations:
    """Leave the events' points out."""
    if not spans:
        return data
    values = np.where(covered(spans, len(data)), np.nan, data.series.values)
    return replace(data.with_values(values), lacks_events=True)


def named_spans(events: Iterable[Event], data: Observations) -> list[EventSpan]:
    """Place a user's events, in order. Those that start after the last observation are left out."""
    seen = np.flatnonzero(~np.isnan(data.values))
    if not len(seen):
        return []
    timeline = data.series.timeline
    placed = [(steps, event) for event in events if (steps := span_of(event, timeline))]
    placed.sort(key=lambda pair: pair[0])
    for (first, _), event in placed:
        if first < 0:
            raise ValueError(
                f"events has {event}, which starts before the data do, at "
                f"{show(timeline.index[0])}. Drop it, or start it there."
            )
    for ((_, last), one), ((first, _), other) in pairwise(placed):
        if first <= last:
            raise ValueError(f"events has {one} and {other}, which overlap. Join or shorten them.")
    spans = [EventSpan(*steps, event.kind) for steps, event in placed if steps[0] <= seen[-1]]
    if spans and np.count_nonzero(~covered(spans, len(data))[seen]) < 2:
        raise ValueError(
            f"events={[event for _, event in placed]} cover all of the data, or all but one point, "
            "which leaves nothing ordinary to learn from. Shorten them, or use more data."
        )
    return spans


def events_within(events: Events, timeline: Timeline) -> Events:
    """Drop the named events that end before a window of the data, and clip those that enter it."""
    if not isinstance(events, tuple):
        return events
    kept = []
    for event in events:
        first, last = span_of(event, timeline) or (0, 0)
        if last < 0:
            continue
        if first < 0:
            event = Event(timeline.index[0], event.last if last else None, kind=event.kind)
        kept.append(event)
    return tuple(kept) or None
