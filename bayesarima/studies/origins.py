"""What a back-test needs of any kind of data, and the times of its origins."""

import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayesarima.data.checks import check_int
from bayesarima.data.frames import to_pandas
from bayesarima.data.labels import show
from bayesarima.data.parsing import MONTH_NAME, parse_times
from bayesarima.data.timeline import Timeline

_ISO = re.compile(r"\d{4}(-\d\d(-.*)?)?|\d\d?Q\d\d|\d\dQ\d")
_HAS_DAY = re.compile(r"\d{7}|\d+\D+\d+\D+\d|\d{4}\D+\d{3}|\d\W*d", re.IGNORECASE)


class Scored(NamedTuple):
    """The rows of one origin in ``Backtest.forecasts``, and in those of its life expectancy."""

    forecasts: pd.DataFrame
    life_expectancy: pd.DataFrame | None = None


class Origin(Protocol):
    """One task. It holds the past apart from the future, and gives the fit the past alone."""

    def score(self, levels: Sequence[float], seed: np.random.SeedSequence) -> Scored:
        """Fit to the past, and lay the forecast beside the future."""


class Origins(Protocol):
    """A model and its checked data, which can be cut at any time."""

    @property
    def timeline(self) -> Timeline:
        """The times of the data."""

    @property
    def period(self) -> int:
        """The lag of the naive forecast that scales MASE."""

    def cut(self, past: slice, future: slice) -> Origin:
        """Give the origin between two spans of steps."""


def training_ends(origins: Any, timeline: Timeline, horizon: int, step: int | None) -> list[int]:
    """Give, for each origin in order, the number of steps up to and including it."""
    times = timeline.index
    if isinstance(origins, numbers.Number):
        count = check_int("origins", origins, 1)
        step = step or 1
        first = len(times) - horizon - (count - 1) * step
        if first < 2:
            raise ValueError(
                f"origins={count} with horizon={horizon} and step={step} needs at least "
                f"{len(times) - first + 2} steps, and data has {len(times)}. Use fewer origins or "
                "a shorter horizon; to give the origins' times, put them in a list."
            )
        return list(range(first, len(times) - horizon + 1, step))
    if isinstance(origins, str) or not isinstance(origins, Iterable):
        raise TypeError(f"origins must be a count or a list of times, not {origins!r}.")
    if step is not None:
        raise ValueError(f"step={step} applies only to a count of origins. Leave it out.")
    given = list(to_pandas(origins))
    if not given or not len(times):
        raise ValueError("origins or data is empty. Give at least one time of the data.")
    dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and all(isinstance(time, str | numbers.Number) for time in given):
        found = np.array([_find_label(time, timeline) for time in given])
    else:
        wanted = timeline.like_index(parse_times(pd.Index(given), "origins", timeline), "origins")
        found = times.get_indexer(wanted)
    unusable = (found < 0) | (found == len(times) - 1)
    if unusable.any():
        raise ValueError(
            f"origins holds {show(given[np.argmax(unusable)])}, which is not one time of data "
            f"before its last. Write times in full, from {show(times[0])} up to, but not at, "
            f"{show(times[-1])}."
        )
    return (np.unique(found) + 1).tolist()


def _find_label(label: Any, timeline: Timeline) -> int:
    """Find the one step that a label such as ``"1958-12"`` names, or give -1."""
    times = timeline.index
    text = str(label)
    # pandas reads these rightly, and would take the 3 of 1958T3 for March.
    if not (isinstance(label, str) and (MONTH_NAME.search(text) or _ISO.fullmatch(text))):
        time = parse_times(pd.Index([label]), "origins", timeline)[0]
        if isinstance(time, numbers.Number):
            raise ValueError(
                f"origins holds numbers, but data has dates. Write each as in {show(times[-1])!r}."
            )
        whole = isinstance(time, pd.Period) or _HAS_DAY.search(text)
        text = show(time) if whole else time.strftime("%Y-%m")
    try:
        places = np.atleast_1d(np.arange(len(times))[times.get_loc(text)])
    except (KeyError, ValueError):
        return -1
    return int(places[0]) if len(places) == 1 else -1
