"""Simulated future death rates."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.core.signposts import Signposted
from bayesarima.core.tables import Printed
from bayesarima.data.checks import Seed, generator
from bayesarima.data.frames import to_pandas
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.counts import draw_counts
from bayesarima.mortality.data.table import MAX_COUNT, Table, as_table
from bayesarima.mortality.event_years import EventYears
from bayesarima.mortality.results.cohorts import CohortDraws
from bayesarima.mortality.results.rates import YearlyRateDraws, title
from bayesarima.sampling.containers import to_idata


class MortalityForecast(Printed, Signposted, YearlyRateDraws, CohortDraws):
    """Joint paths of future death rates. Made by a dynamic fit's ``forecast``."""

    _elsewhere = dict.fromkeys(["mean", "median"], "to_frame()") | {"draws": "rates()"}

    def __init__(
        self,
        rates: xr.DataArray,
        index: xr.Dataset,
        theta: Floats | None,
        data: Table,
        events: tuple[EventYears, ...],
        past: Floats,
        attrs: dict[str, str],
    ) -> None:
        self._rates = rates.assign_attrs(attrs)
        self._index = index
        self._theta = theta
        self._data = data
        self._event_years = events
        self._past = past
        self._attrs = attrs

    @property
    def method(self) -> str:
        """How the model was fitted: ``"bayes"``, ``"mle"`` or ``"bootstrap"``."""
        return self._attrs["method"]

    def rates(self) -> xr.DataArray:
        """Return the future death rates on every path, without the noise of counts.

        Returns
        -------
        xarray.DataArray
            Deaths per person-year by chain, draw, year and age.
        """
        return self._rates.copy()

    @cached_property
    def idata(self) -> Any:
        """A copy of the rates and the index, as the group ``predictions`` of ArviZ data."""
        return to_idata(
            {"predictions": self._rates.to_dataset().assign(self._index.data_vars)}, self._attrs
        )

    def _check_groups(self, exposure: xr.DataArray, dim: str) -> None:
        """Refuse exposure that is for only a part of each group of ages or years."""
        starts = self._rates[dim].to_numpy()
        widths = self._data.age_widths if dim == "age" else self._data.year_widths[-1]
        other = False
        if dim in exposure.dims:
            given = exposure[dim].to_numpy()[:, None]
            other = bool(((starts < given) & (given < starts + widths)).any())
            exposure = exposure.sel({dim: starts})
        if f"{dim}_width" in exposure.coords:
            other |= bool((exposure[f"{dim}_width"].to_numpy() != widths).any())
        if other:
            how = ", as ba.group_ages does" if dim == "age" else ""
            raise ValueError(
                f"exposure has other groups of {dim}s than the forecast. Sum it over the "
                f"forecast's groups{how}."
            )

    def _exposure(self, exposure: Any) -> Floats:
        """Line up future exposure with the forecast's years and ages."""
        labels = {dim: self._rates.indexes[dim] for dim in ("year", "age")}
        shape = self._rates.shape[2:]
        exposure = to_pandas(exposure)
        if isinstance(exposure, pd.DataFrame) and exposure.columns.name in labels:
            exposure = xr.DataArray(exposure.rename_axis(exposure.index.name or "year"))
        elif isinstance(exposure, pd.DataFrame):
            has_deaths = {"deaths", "dx"} & {str(column).lower() for column in exposure.columns}
            frame = exposure if has_deaths else exposure.assign(deaths=np.nan)
            exposure = as_table(frame, "exposure").to_dataset()
        if isinstance(exposure, xr.Dataset) and "exposure" in exposure:
            exposure = exposure["exposure"]
        if isinstance(exposure, pd.Series):
            exposure = (
                exposure if any(exposure.index.names) else exposure.rename_axis("age")
            ).to_xarray()
        if isinstance(exposure, xr.DataArray):
            for dim in exposure.dims:
                if dim not in labels or dim not in exposure.indexes:
                    raise ValueError(
                        f"exposure must be labelled by year and age, not along {dim!r}."
                    )
                absent = labels[str(dim)].difference(exposure.indexes[dim])
                if len(absent):
                    raise ValueError(
                        f"exposure lacks {dim} {absent[0]}. Give it for every {dim} of the "
                        "forecast, or by age alone to hold it constant."
                    )
            for dim in labels:
                self._check_groups(exposure, dim)
            picked = exposure.sel({dim: labels[str(dim)] for dim in exposure.dims})
            added = [dim for dim in labels if dim not in picked.dims]
            exposure = picked.reset_coords(drop=True).expand_dims(added).transpose(*labels)
        try:
            values = np.broadcast_to(np.asarray(exposure, float), shape)
        except (TypeError, ValueError):
            raise ValueError(
                f"exposure must be person-years by year and age, of shape {shape}, or by age "
                f"alone; it is a {type(exposure).__name__} that is neither."
            ) from None
        bad = (values < 0) | (values > MAX_COUNT)
        if bad.any():
            raise ValueError(f"exposure holds {values[bad][0]:g}. Give person-years, from zero up.")
        return values

    def observed_rates(self, exposure: Any, *, random_seed: Seed = None) -> xr.DataArray:
        """Simulate the rates that would be observed: counts of deaths over the exposure.

        These, not :meth:`rates`, are what later data should be compared with.

        Parameters
        ----------
        exposure : xarray.DataArray, xarray.Dataset, pandas object or array-like
            Future person-years by year and age, or by age alone. Labelled objects are matched by
            label, and may hold more years and ages than the forecast.
        random_seed : int or numpy.random.Generator, optional
            Makes the counts repeatable.

        Returns
        -------
        xarray.DataArray
            Rates by chain, draw, year and age; NaN where the exposure is zero or missing.
        """
        years = self._exposure(exposure)
        mean = np.nan_to_num(years) * self._rates.to_numpy()
        deaths = draw_counts(generator(random_seed), mean, self._theta)
        return self._rates.copy(data=deaths / np.where(years > 0, years, np.nan))

    def _past_rates(self) -> Floats:
        return self._past

    def _title(self, what: str) -> str:
        return title(what, self._data, self._attrs["model"], self.method)

    def _after(self, periods: int) -> "MortalityForecast":
        """Leave out the first periods."""
        later = {"year": slice(periods, None)}
        rest = self._theta, self._data, self._event_years, self._past, self._attrs
        return MortalityForecast(self._rates.isel(later), self._index.isel(later), *rest)

    def _span(self) -> str:
        years, ages = (self._rates.indexes[dim] for dim in ("year", "age"))
        paths = self._rates.sizes["chain"] * self._rates.sizes["draw"]
        return (
            f"{years[0]} to {years[-1]}, ages {ages[0]} to {ages[-1]}, {paths:,} paths from the "
            f"{self._attrs['jump_off']} rates"
        )

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        return [self._title("Forecast of death rates"), self._span()], self.to_frame()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "idata"}
