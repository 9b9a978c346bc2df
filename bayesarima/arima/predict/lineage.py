"""Where the random numbers of a forecast came from, for forecasts that take it as a regressor.

Two forecasts with one seed have the same innovations, path by path. A forecast's draws therefore
note each stream of random numbers behind them, and the series that it drove.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.arima.spec.observations import Observations
from bayesarima.messages import ModelWarning, warn

#: The key in the ``attrs`` of a forecast's draws.
STREAMS = "random_streams"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _streams_of(draws: Any) -> dict[str, str]:
    if isinstance(draws, xr.DataArray) and "draw" in draws.dims:
        return json.loads(draws.attrs.get(STREAMS, "{}"))
    return {}


def _first_paths(draws: xr.DataArray, count: int) -> xr.DataArray:
    time = draws.dims[-1]
    values = draws.to_numpy().reshape(-1, draws.sizes[time])[:count]
    return xr.DataArray(values, {time: draws[time]}, ("draw", time), draws.name, draws.attrs)


def in_step(exog: Any) -> Any:
    """Cut forecasts among the regressors to one number of paths, so that they stay paired."""
    if not isinstance(exog, Mapping):
        return exog
    counts = {
        name: x.size // x.sizes["time"]
        for name, x in exog.items()
        if _streams_of(x) and x.dims[-1] == "time"
    }
    if len(set(counts.values())) < 2:
        return exog
    fewest = min(counts.values())
    return {name: _first_paths(x, fewest) if name in counts else x for name, x in exog.items()}


@dataclass(frozen=True)
class Lineage:
    """The series that each stream drove, and the shuffles that give a forecast its own stream."""

    streams: dict[str, str]
    shuffles: int

    @classmethod
    def of(
        cls, data: Observations, seed: np.random.SeedSequence, exog: Any, has_draws: bool
    ) -> "Lineage":
        """Gather the regressors' streams, and add one that is none of them."""
        streams: dict[str, str] = {}
        first_user: dict[str, Any] = {}
        regressors = exog.items() if isinstance(exog, Mapping) else [("exog", exog)]
        for name, draws in regressors:
            for stream, series in _streams_of(draws).items():
                other = first_user.setdefault(stream, name)
                if streams.setdefault(stream, series) != series:
                    _warn_of_shared_seed(other, name)

        def stream_after(shuffles: int) -> str:
            return _digest(seed.generate_state(4).tobytes() + str(shuffles).encode())

        shuffles = 1 if has_draws else 0
        while stream_after(shuffles) in streams:
            shuffles += 1
        own = _digest(np.nan_to_num(data.series.values).tobytes())
        return cls(streams | {stream_after(shuffles): own}, shuffles)

    @property
    def attrs(self) -> dict[str, str]:
        """What the forecast's draws carry."""
        return {STREAMS: json.dumps(self.streams)}


def _warn_of_shared_seed(one: Any, other: Any) -> None:
    warn(
        f"The forecasts of {one!r} and {other!r} in exog were made with the same random_seed, so "
        "they share their innovations and move together by accident.",
        ModelWarning,
        key="shared_seed",
        remedy="Give each forecast its own seed.",
    )
