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
        if levels is None and (match := LAGGED.fullmatch(name)):
            found.setdefault(match[1], {})[int(match[2])] = name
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
        lags, rows = (
            _families(self.coding)[source],
            dict(zip(self.coding.names, self.matrix, strict=True)),
        )
        out = np.full(max(lags), np.nan)
        unlagged = rows.get(source, np.array(self.latest.get(source, ()), float))
        for lag, values in [(0, unlagged), *((k, rows[name]) for k, name in lags.items())]:
            known = values[max(len(values) - len(out) + lag, 0) :]
            own = out[len(out) - lag - len(known) : len(out) - lag]
            own[:] = np.where(np.isnan(own), known, own)
        return out

    @property
    def _sources(self) -> list[str]:
        """The regressors in the order of the fit's columns, each once for all of its lags."""
        owners = {x: k for k, lags in _families(self.coding).items() for x in lags.values()}
        return [*dict.fromkeys(owners.get(name, name) for name, _ in self.coding.columns)]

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
        wanted = {
            k: [lag for lag, x in lags.items() if x not in given] for k, lags in families.items()
        }
        return {source: lags for source, lags in wanted.items() if lags and source in given}

    def _divided(self, exog: Any) -> tuple[Any, Coding, dict[str, int]]:
        """Find the regressors whose lagged columns are not all given, and so must be made.

        Gives ``exog``, the coding of the other columns, and each such regressor's shortest lag.
        """
        lagged, coded = _families(self.coding), [name for name, _ in self.coding.columns]
        sources = self._sources
        unnamed = sources if self._is_single_lags else coded
        if isinstance(exog, xr.DataArray) and "draw" in exog.dims and len(sources) == 1:
            alone = len(self.matrix) == 1 and exog.name not in lagged
            exog = {unnamed[0] if alone else sources[0]: exog}
        if not lagged:
            return exog, self.coding, {}
        try:
            given = {} if exog is None else split_columns(exog, unnamed)
        except ValueError:  # an array with a column for each regressor, and not for each lag
            given = split_columns(exog, sources)
        if given.keys() >= {*coded}:
            return exog, self.coding, {}
        if len(sources) == 1 and isinstance(exog, pd.Series) and exog.name is None:
            given = {sources[0]: exog}
        wanted = {k: lags for k, lags in lagged.items() if not given.keys() >= {*lags.values()}}
        given = {k: given[lags[0]] for k, lags in wanted.items() if lags.get(0) in given} | given
        made = {name for lags in wanted.values() for name in lags.values()}
        others = Coding(tuple(column for column in self.coding.columns if column[0] not in made))
        return given, others, {source: min(lags) for source, lags in wanted.items()}

    def _completed(
        self, found: dict[str, Floats], later: Mapping[str, Floats], times: pd.Index, needed: Any
    ) -> list[Floats]:
        """Give all columns by path and step, with their lags from the past and ``later`` values."""
        for source, lags in _families(self.coding).items():
            before, after = self._before(source), later.get(source, np.empty((1, 0)))
            unknown = np.full((len(after), len(times) - after.shape[1]), np.nan)
            whole = np.hstack([np.tile(before, (len(after), 1)), after, unknown])
            for lag, name in lags.items():
                known = whole[:, len(before) - lag :][:, : len(times)]
                found[name] = np.where(np.isnan(own := found.get(name, known)), known, own)
                if (absent := np.isnan(found[name][0]) & needed).any():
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
            if lag < horizon:
                try:
                    (later[source],), times = read_future(
                        given, _numeric([source]), timeline, horizon
                    )
                except ValueError:  # its last values reach no lag in time, and can be left out
                    (later[source],), _ = read_future(
                        given, _numeric([source]), timeline, horizon - lag
                    )
        return self._completed(
            dict(zip(others.names, futures, strict=True)), later, times, True
        ), times

    def extended(self, exog: Any, series: Series) -> "Past":
        """Add the regressors of the steps that have been appended to a series."""
        (given, others, shortest), first = self._divided(exog), self.matrix.shape[1]
        own = None if shortest and not others.columns else given
        rows = read_regressors(own, series, others, first)[0]
        raw = read_regressors(given, series, _numeric(shortest), first)[0] if shortest else ()
        later = dict(zip(shortest, raw, strict=True))
        columns = self._completed(
            dict(zip(others.names, rows[:, None], strict=True)),
            {source: values[None] for source, values in later.items()},
            series.timeline.index[first:],
            ~np.isnan(series.values[first:]),
        )
        latest: dict[str, list[float]] = {source: [] for source in self.latest}
        latest |= {k: np.append(self._before(k), x)[len(x) :].tolist() for k, x in later.items()}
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
        if left:
            tail = left["values"]
            # The frame may have been rescaled since.
            same = all(tail[-1 - k : len(tail) - k] == [last[name]] for k, name in lags.items())
            kept[source] = tail if same and left["end"] in (show(end), past.matrix.shape[1]) else []
    return kept
