"""An event: a spell in which a series or a population's mortality leaves its ordinary course."""

import datetime
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayesarima.data.checks import check_choice
from bayesarima.data.labels import index_from_json, index_to_json, show

MAX_EVENTS = 50
_TIMES = (str, numbers.Real, datetime.date, pd.Period, pd.Timedelta, np.datetime64)
_KINDS = ("fading", "passing", "lasting")
# Forms of text that sort as their times do.
_SORTED = re.compile(r"\d{4}(-\d\d){0,2}"), re.compile(r"\d{4}(Q\d)?")


def _reversed(start: Any, end: Any) -> bool:
    """Tell whether ``end`` is before ``start``, where that is plain without the data."""
    if isinstance(start, str) and isinstance(end, str):
        shared = min(len(start), len(end))
        plain = any(form.fullmatch(start) and form.fullmatch(end) for form in _SORTED)
        return plain and end[:shared] < start[:shared]
    return type(start) is type(end) and bool(end < start)


@dataclass(frozen=True, repr=False)
class Event:
    """A departure from the ordinary process, such as a strike, a war, a pandemic or a wrong value.

    An event may still be going on when the data end, and then carries into the forecast. One that
    starts after them is ignored, so a back-test cannot see it.

    Parameters
    ----------
    start : time
        The first time affected, in the data's own labels.
    end : time, optional
        The last time that has a shock of its own; by default ``start``.
    kind : {"fading", "passing", "lasting"}, default "fading"
        In all three, each time from ``start`` to ``end`` has its own effect. After ``end`` the
        effect of a fading event dies away at an estimated rate, that of a passing event is over,
        and that of a lasting event stays, as a step.

    Examples
    --------
    >>> import bayesarima as ba
    >>> ba.Event(2020, 2021)
    Event(2020, 2021, kind='fading')
    """

    start: Any
    end: Any = None
    kind: Literal["fading", "passing", "lasting"] = field(default="fading", kw_only=True)

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, _KINDS)
        if isinstance(self.end, str) and self.end in _KINDS:
            raise TypeError(
                f"The second argument of Event is its end, not its kind. Write kind={self.end!r}."
            )
        for name, time in (("start", self.start), ("end", self.last)):
            if isinstance(time, bool) or not isinstance(time, _TIMES) or pd.isna(time):
                raise TypeError(
                    f"{name} must be one time, such as 2020 or '2020-03', not {time!r}."
                )
        for name in ("start", "end"):  # a saved date comes back as a Timestamp
            time = getattr(self, name)
            if type(time) is datetime.date:
                object.__setattr__(self, name, pd.Timestamp(time))
        if _reversed(self.start, self.last):
            raise ValueError(f"{self} ends before it starts. Swap start and end.")

    @property
    def last(self) -> Any:
        """``end``, or ``start`` where there is none."""
        return self.start if self.end is None else self.end

    def __repr__(self) -> str:
        times = [self.start] if self.end is None else [self.start, self.end]
        words = (show(x) if isinstance(x, numbers.Real) else repr(show(x)) for x in times)
        return f"Event({', '.join(words)}, kind={self.kind!r})"


Events: TypeAlias = Literal["auto"] | tuple[Event, ...] | None


def check_events(events: Any) -> Events:
    """Check an ``events`` argument: ``None``, ``"auto"``, an event or a list of them."""
    if events is None:
        return None
    if isinstance(events, str) and events == "auto":
        return "auto"
    several = isinstance(events, Iterable) and not isinstance(events, str | Mapping)
    found = tuple(events) if several else (events,)
    if not all(isinstance(event, Event) for event in found):
        raise TypeError(
            "events must be None, 'auto' or a list of ba.Event, such as [ba.Event(2020, 2021)], "
            f"not {events!r:.80}."
        )
    if len(found) > MAX_EVENTS:
        raise ValueError(f"events has {len(found)} entries, past the limit of {MAX_EVENTS}.")
    return found or None


def _time_to_json(time: Any) -> dict[str, Any] | None:
    if time is None:
        return None
    if isinstance(time, datetime.date):
        time = pd.Timestamp(time)
    return index_to_json(pd.Index([time]))


def _time_from_json(saved: dict[str, Any] | None) -> Any:
    return None if saved is None else index_from_json(saved).tolist()[0]


def events_to_json(events: Events) -> Any:
    """Return the form that is saved."""
    if not isinstance(events, tuple):
        return events
    return [[_time_to_json(event.start), _time_to_json(event.end), event.kind] for event in events]


def events_from_json(saved: Any) -> Events:
    """Read what :func:`events_to_json` wrote."""
    if not isinstance(saved, list):
        return saved
    return tuple(
        Event(_time_from_json(start), _time_from_json(end), kind=kind) for start, end, kind in saved
    )
