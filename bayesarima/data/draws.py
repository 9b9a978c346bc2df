"""Label draws by chain, draw and time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.kernels.jit import Floats


class DataArray(xr.DataArray):
    """Draws by period that know ``"time.year"`` and its like, which xarray keeps for dates."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key.startswith("time."):
            times = self.indexes.get("time")
            field = key.removeprefix("time.")
            if isinstance(times, pd.PeriodIndex):
                dates = xr.DataArray(times.to_timestamp()).dt
                values = getattr(times if hasattr(times, field) else dates, field)
                return xr.DataArray(np.asarray(values), {"time": self["time"]}, "time", field)
        return super().__getitem__(key)


def by_time(values: Floats, times: Any, name: str) -> xr.DataArray:
    """Label an array of three dimensions."""
    coords = {"chain": np.arange(len(values)), "draw": np.arange(values.shape[1]), "time": times}
    kind = DataArray if isinstance(times, pd.PeriodIndex) else xr.DataArray
    return kind(values, coords, tuple(coords), name)
