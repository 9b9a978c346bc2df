"""Lagged regressors, which a fit knows by names such as ``price_lag2``, and their known past."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.data.labels import show
from bayesarima.data.regressors import LAGGED, Coding, read_future, read_regressors, split_columns
from bayesarima.data.series import Series
from bayesarima.data.timeline import Timeline
from bayesarima.kernels.jit import Floats

#: The key in a frame's ``attrs`` of the last values of what was lagged, which its rows can lack.
LATEST = "bayesarima_latest"


def _families(coding: Coding) -> dict[str, dict[int, str]]:
    """Give the lagged columns' names, by the regressor that they come from and by lag."""
    found: dict[str, dict[int, str]] = {}
    for name, levels in coding.columns:
        match = LAGGED.fullmatch(name)
        if levels is None and match:
            source, lag = match.groups()
            found.setdefault(source, {})[int(lag)] = name
    return found


def _numeric(sources: Iterable[str]) -> Coding:
    return Coding(tuple((source, None) for source in sources))


@dataclass(frozen=True, eq=False)
class Past:
    """The regressors of a fit, by row and step, and any last values that came beside them."""

    coding: Coding
    matrix: Floats
    latest: Mapping[str, Sequence[float]]

    def _before(self, source: str) -> Floats:
        """Give a regressor's last values, as far back as its longest lag; NaN where unknown."""
        lags = _families(self.coding)[source]
        rows = dict(zip(self.coding.names, self.matrix, strict=True))
        unlagged = rows.get(source, np.array(self.latest.get(source, ()), float))
        columns = [(0, unlagged)] + [(lag, rows[name]) for lag, name in lags.items()]
        last = np.full(max(lags), np.nan)
        for lag, values in columns:
            # A column ends with the regressor's value of ``lag`` steps before the end.
            stop = len(last) - lag
            known = values[max(len(values) - stop, 0) :]
            place = slice(stop - len(known), stop)
            last[place] = np.where(np.isnan(last[place]), known, last[place])
        return last

    @property
    def _sources(self) -> list[str]:
        """The regressors in the order of the fit's columns, each once for all of its lags."""
        families = _families(self.coding)
        owners = {name: source for source, lags in families.items() for name in lags.values()}
        return list(dict.fromkeys(owners.get(name, name) for name, _ in self.coding.columns))

    @property
    def _is_single_lags(self) -> bool:
        """Whether ``lagged`` made the columns, and their number does not tell them from regressors.

        A column that the user shifted and named has no last values beside it, and no NaN.
        """
        made = bool(self.latest) or bool(np.isnan(self.matrix[:, :1]).any())
        return made and len(self._sources) == len(self.coding.columns)

    def check_named(self, exog: Any) -> None:
        """Refuse a whole table without names if it could as well be lagged as not."""
        if exog is None or not self._is_single_lags:
            return
        coded = [name for name, _ in self.coding.columns]
        if split_columns(exog, coded).keys() != split_columns(exog, self._sources).keys():
            raise ValueError(
                f"exog has no names, so it could be {coded} or {self._sources}. Make it by "
                "ba.lagged, as for the fit."
            )

    def unlagged_in(self, exog: Any) -> dict[str, list[int]]:
        """Give the lags to make of the regressors that a table names without all their columns."""
        families = _families(self.coding)
        if exog is None or not families:
            return {}
        try:
            given = split_columns(exog, [name for name, _ in self.coding.columns]).keys()
        except ValueError:  # an array of another width, which is refused when it is read
            return {}
        wanted = {}
        for source, lags in families.items():
            absent = [lag for lag, name in lags.items() if name not in given]
            if absent and source in given:
                wanted[source] = absent
        return wanted

    def _divided(self, exog: Any) -> tuple[Any, Coding, dict[str, int]]:
        """Find the regressors whose lagged columns are not all given, and so must be made.

        Gives ``exog``, the coding of the other columns, and each such regressor's shortest lag.
        """
        families = _families(self.coding)
        coded = [name for name, _ in self.coding.columns]
        sources = self._sources
        unnamed = sources if self._is_single_lags else coded
        if isinstance(exog, xr.DataArray) and "draw" in exog.dims and len(sources) == 1:
            alone = len(self.matrix) == 1 and exog.name not in families
            exog = {unnamed[0] if alone else sources[0]: exog}
        if not families:
            return exog, self.coding, {}
        try:
            given = {} if exog is None else split_columns(exog, unnamed)
        except ValueError:  # an array with a column for each regressor, and not for each lag
            given = split_columns(exog, sources)
        if all(name in given for name in coded):
            return exog, self.coding, {}
        if len(sources) == 1 and isinstance(exog, pd.Series) and exog.name is None:
            given = {sources[0]: exog}
        wanted = {
            source: lags
            for source, lags in families.items()
            if any(name not in given for name in lags.values())
        }
        # A column at lag 0 is the regressor itself.
        at_lag_0 = {
            source: given[lags[0]] for source, lags in wanted.items() if lags.get(0) in given
        }
        given = at_lag_0 | given
        made = {name for lags in wanted.values() for name in lags.values()}
        others = Coding(tuple(column for column in self.coding.columns if column[0] not in made))
        return given, others, {source: min(lags) for source, lags in wanted.items()}

    def _completed(
        self, found: dict[str, Floats], later: Mapping[str, Floats], times: pd.Index, needed: Any
    ) -> list[Floats]:
        """Give all columns by path and step, with their lags from the past and ``later`` values."""
        for source, lags in _families(self.coding).items():
            before = self._before(source)
            after = later.get(source, np.empty((1, 0)))
            unknown = np.full((len(after), len(times) - after.shape[1]), np.nan)
            whole = np.hstack([np.tile(before, (len(after), 1)), after, unknown])
            for lag, name in lags.items():
                known = whole[:, len(before) - lag :][:, : len(times)]
                given = found.get(name, known)
                found[name] = np.where(np.isnan(given), known, given)
                absent = np.isnan(found[name][0]) & needed
                if absent.any():
                    raise ValueError(
                        f"{name!r} is not known at {show(times[absent.argmax()])}: neither exog "
                        f"nor the fit has that value of {source!r}. Make exog by ba.lagged, from "
                        "the past and the future together."
                    )
        return [found[name] for name in self.coding.names]

    def future(self, exog: Any, timeline: Timeline, horizon: int) -> tuple[list[Floats], pd.Index]:
        """Do as :func:`read_future`, and make the lagged columns that are not given."""
        given, others, shortest = self._divided(exog)
        own = None if shortest and not others.columns else given
        futures, times = read_future(own, others, timeline, horizon)
        later = {}
        for source, lag in shortest.items():
            if lag >= horizon:
                continue
            coding = _numeric([source])
            try:
                paths, times = read_future(given, coding, timeline, horizon)
            except ValueError:  # its last values reach no lag in time, and can be left out
                paths, _ = read_future(given, coding, timeline, horizon - lag)
            later[source] = paths[0]
        found = dict(zip(others.names, futures, strict=True))
        return self._completed(found, later, times, needed=True), times

    def extended(self, exog: Any, series: Series) -> "Past":
        """Add the regressors of the steps that have been appended to a series."""
        given, others, shortest = self._divided(exog)
        first = self.matrix.shape[1]
        own = None if shortest and not others.columns else given
        rows, _ = read_regressors(own, series, others, first)
        later: dict[str, Floats] = {}
        if shortest:
            unlagged, _ = read_regressors(given, series, _numeric(shortest), first)
            later = dict(zip(shortest, unlagged, strict=True))
        columns = self._completed(
            dict(zip(others.names, rows[:, None], strict=True)),
            {source: values[None] for source, values in later.items()},
            series.timeline.index[first:],
            needed=~np.isnan(series.values[first:]),
        )
        latest: dict[str, list[float]] = {source: [] for source in self.latest}
        for source, values in later.items():
            latest[source] = np.append(self._before(source), values)[len(values) :].tolist()
        added = np.reshape(columns, (len(columns), len(series.values) - first))
        return Past(self.coding, np.hstack([self.matrix, added]), latest)


def latest_of(exog: Any, past: Past, end: Any) -> dict[str, list[float]]:
    """Take the last values that ``lagged`` left on a frame, if they end where the series does.

    Those that do not leave an empty list, which still shows how the columns were made.
    """
    kept: dict[str, list[float]] = {}
    last = dict(zip(past.coding.names, past.matrix[:, -1], strict=True))
    for source, lags in _families(past.coding).items():
        left = getattr(exog, "attrs", {}).get(LATEST, {}).get(source)
        if not left:
            continue
        tail = left["values"]
        # The frame may have been rescaled since.
        same_values = all(
            tail[-1 - lag : len(tail) - lag] == [last[name]] for lag, name in lags.items()
        )
        same_end = left["end"] in (show(end), past.matrix.shape[1])
        kept[source] = tail if same_values and same_end else []
    return kept
