"""Cut a series at an origin, and score one forecast from it.

A task holds the past apart from the future, and the fit is given the past alone.
"""

import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.data.checks import check_int
from bayesarima.data.frames import to_pandas
from bayesarima.data.labels import show
from bayesarima.data.parsing import MONTH_NAME, parse_times
from bayesarima.data.regressors import read_regressors
from bayesarima.data.series import Series, read_series
from bayesarima.data.timeline import Timeline
from bayesarima.studies.fitter import Fitter
from bayesarima.studies.scores import draw_scores, naive_error

_ISO = re.compile(r"\d{4}(-\d\d(-.*)?)?|\d\d?Q\d\d|\d\dQ\d")
_HAS_DAY = re.compile(r"\d{7}|\d+\D+\d+\D+\d|\d{4}\D+\d{3}|\d\W*d", re.IGNORECASE)


def training_ends(origins: Any, timeline: Timeline, horizon: int, step: int | None) -> list[int]:
    """Give, for each origin in order, the number of steps up to and including it."""
    times = timeline.index
    if isinstance(origins, numbers.Number):
        count, step = check_int("origins", origins, 1), step or 1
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
    times, text = timeline.index, str(label)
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


def _aligned(exog: Any, series: Series) -> pd.DataFrame:
    """Put the regressors on the series' steps. Each fit makes its own dummies of categories."""
    matrix, coding = read_regressors(exog, series)
    # A step that the data lack has no observation, so any value will do there.
    rows, columns = iter(pd.DataFrame(matrix.T).ffill().to_numpy().T), {}
    for source, levels in coding.columns:
        if levels is None:
            columns[source] = next(rows)
        else:
            codes = np.sum([code * next(rows) for code in range(1, len(levels))], axis=0)
            columns[source] = pd.Categorical.from_codes(codes.astype(int), levels)
    return pd.DataFrame(columns, index=series.timeline.index)


@dataclass(frozen=True, eq=False)
class SeriesOrigins:
    """A series with its regressors, and the lag of its naive forecast."""

    y: pd.Series
    exog: pd.DataFrame | None
    timeline: Timeline
    period: int

    @classmethod
    def read(cls, data: Any, exog: Any, period: int | None) -> "SeriesOrigins":
        """Check a user's data."""
        series = read_series(data)
        if not len(series.values):
            raise ValueError("data is empty. Pass a series with values.")
        regressors = None if exog is None else _aligned(exog, series)
        return cls(series.labelled(), regressors, series.timeline, period or series.timeline.period)

    def cut(self, past: slice, future: slice) -> tuple[Any, ...]:
        """Give the first arguments of :meth:`score`."""
        exog = (None, None) if self.exog is None else (self.exog.iloc[past], self.exog.iloc[future])
        return self.y.iloc[past], self.y.iloc[future], *exog, self.period

    @staticmethod
    def score(
        past: pd.Series,
        future: pd.Series,
        exog: pd.DataFrame | None,
        future_exog: pd.DataFrame | None,
        period: int,
        fitter: Fitter,
        levels: Sequence[float],
        seed: np.random.SeedSequence,
    ) -> pd.DataFrame:
        """Fit to the past, and lay the forecast beside the future."""
        seeds, observed = seed.spawn(3), future.to_numpy()
        # By position: the past alone cannot tell which future days are holidays.
        ahead = None if future_exog is None else future_exog.reset_index(drop=True)
        fit = fitter.within(past).fit(past, seeds[0], exog=exog)
        forecast = fit.forecast(len(future), exog=ahead, random_seed=seeds[1])
        keys = {"time": future.index, "horizon": np.arange(len(future)) + 1, "observed": observed}
        columns = {name: x.to_numpy() for name, x in forecast.to_frame(levels).items()}
        scores = draw_scores(forecast._marginals(), observed, seeds[2])
        scale = float(naive_error(past.to_numpy(), period))
        return pd.DataFrame(keys | columns | scores | {"scale": scale})
