"""What fits and forecasts share: draws of rates, life expectancy, and their tables and plots."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.core.fit import METHOD_LABELS
from bayesarima.core.tables import interval_columns
from bayesarima.data.checks import check_int, check_levels
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.data.ages import group_label
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.event_years import EventYears
from bayesarima.mortality.survival.life_tables import Closing, Kind, RateLaw, life_expectancy
from bayesarima.plotting.fan import fan_chart
from bayesarima.plotting.mortality import rate_fans, shade_years

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Levels = float | Sequence[float]


def interval_frame(draws: xr.DataArray, levels: Levels) -> pd.DataFrame:
    """Summarise draws, with a row for each cell of the other dimensions."""
    dims = list(draws.dims[2:]) or ["age"]
    axes = [pd.Index(np.atleast_1d(draws[dim]), name=dim) for dim in dims]
    index = pd.MultiIndex.from_product(axes) if len(axes) > 1 else axes[0]
    flat = draws.to_numpy().reshape(-1, len(index))
    return pd.DataFrame(interval_columns(flat, check_levels(levels)), index)


def labelled(values: Floats, data: Table, years: Ints | None, name: str) -> xr.DataArray:
    """Label an array by age, by year unless ``years`` is None, and by any chain and draw."""
    dims = ("age",) if years is None else ("year", "age")
    coords: dict[str, Any] = {"age": data.ages.copy(), "age_width": ("age", data.age_widths.copy())}
    if years is not None:
        coords["year"] = years.copy()
    elif data.years is not None:
        coords["year"] = data.years[0]
    if values.ndim > len(dims):
        coords |= {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    return xr.DataArray(values, coords, ("chain", "draw", *dims)[-values.ndim :], name)


def population(data: Table) -> str:
    """Name the population, as far as it is known."""
    sex = {"female": "females", "male": "males", "total": "both sexes"}
    parts = data.labels.get("country"), sex.get(data.labels.get("sex", ""))
    return ", ".join(filter(None, parts))


def title(what: str, data: Table, model: str, method: str) -> str:
    """Say what is shown, of whom, and how it was fitted."""
    return f"{', '.join(filter(None, [what, population(data)]))} ({model}, {METHOD_LABELS[method]})"


class RateDraws(ABC):
    """Draws of death rates, and all that follows from them."""

    _data: Table
    _event_years: tuple[EventYears, ...]

    @abstractmethod
    def rates(self) -> xr.DataArray:
        """Return the draws of the death rates."""

    @abstractmethod
    def _title(self, what: str) -> str:
        """The title of a plot of ``what``."""

    def _law(self) -> RateLaw | None:
        return None

    @staticmethod
    def _life_title(age: int, kind: str, until: int | None) -> str:
        what = f"life expectancy at age {age}" if until is None else f"life from {age} to {until}"
        return f"{kind.title()} {what}"

    def to_frame(self, levels: Levels = (80, 95)) -> pd.DataFrame:
        """Tabulate the death rates.

        Parameters
        ----------
        levels : float or sequence of float, default (80, 95)
            The percentages that the equal-tailed intervals cover.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``median``, ``sd``, ``lower_80``, ``upper_80``, ... of the draws, indexed by
            year and age, or by age for one period.
        """
        return interval_frame(self.rates(), levels)

    def life_expectancy(
        self,
        age: int,
        *,
        kind: Kind = "period",
        closing: Closing = "extrapolate",
        until: int | None = None,
    ) -> xr.DataArray:
        """Compute the remaining life expectancy on every draw.

        Parameters
        ----------
        age : int
            A fitted age, or the first age of a fitted group.
        kind : {"period", "cohort"}, default "period"
            ``"cohort"`` follows those of that age in each year as they grow older, for the years
            from which the rates reach the last fitted age.
        closing : {"extrapolate", "constant"}, default "extrapolate"
            The rates above the last fitted age, unless that is an open group. ``"extrapolate"``
            extends each draw to 110+: by the fitted law for :class:`Gompertz`, and otherwise by
            Kannisto's law through the last ten ages. ``"constant"`` keeps the last rate.
        until : int, optional
            Count only the years lived before this age, which needs no closing.

        Returns
        -------
        xarray.DataArray
            Years by chain, draw and, for dynamic models, year. ``attrs["closing"]`` says in words
            how the table was closed.
        """
        return life_expectancy(self.rates(), self._data, self._law(), age, kind, closing, until)

    def life_expectancy_frame(
        self,
        age: int,
        *,
        levels: Levels = (80, 95),
        kind: Kind = "period",
        closing: Closing = "extrapolate",
        until: int | None = None,
    ) -> pd.DataFrame:
        """Tabulate :meth:`life_expectancy`, with the columns of :meth:`to_frame`.

        Parameters
        ----------
        age, kind, closing, until
            As in :meth:`life_expectancy`.
        levels : float or sequence of float, default (80, 95)
            The percentages that the intervals cover.

        Returns
        -------
        pandas.DataFrame
            A row for each year, or one row for a single period.
        """
        draws = self.life_expectancy(age, kind=kind, closing=closing, until=until)
        frame = interval_frame(draws, levels)
        frame.attrs["closing"] = draws.attrs["closing"]
        return frame


class YearlyRateDraws(RateDraws):
    """Draws of death rates over years, with their fan charts."""

    @abstractmethod
    def _past_rates(self) -> Floats:
        """The observed rates, with fitted ones where there are none."""

    def plot(
        self,
        ages: int | Iterable[int] | None = None,
        *,
        levels: Levels = (80, 95),
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw fan charts of the death rates at some ages, with the observed rates.

        Parameters
        ----------
        ages : int or sequence of int, optional
            Fitted ages. By default four, spread over the range.
        levels : float or sequence of float, default (80, 95)
            The percentages that the bands hold.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        data = self._data
        rates = self.rates()
        fans = {}
        known = data.ages.tolist()
        if ages is None:
            ages = [known[round(share * (len(known) - 1))] for share in (0.0, 0.35, 0.65, 0.9)]
        for age in sorted(ages) if isinstance(ages, Iterable) else [ages]:
            if check_int("ages", age) not in known:
                raise ValueError(f"ages must be fitted ages, {known[0]} to {known[-1]}, not {age}.")
            i = known.index(age)
            label = f"age {group_label(age, data.age_widths[i])}"
            observed = pd.Series(data.rates[:, i], data.years)
            fans[label] = interval_frame(rates.isel(age=i), levels), observed
        if not fans:
            raise ValueError("ages is empty. Give at least one fitted age.")
        ax = rate_fans(fans, check_levels(levels), self._title("Death rates"), ax)
        return shade_years(ax, self._event_years, data.year_widths[0])

    def plot_life_expectancy(
        self,
        age: int,
        *,
        levels: Levels = (80, 95),
        kind: Kind = "period",
        closing: Closing = "extrapolate",
        until: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a fan chart of life expectancy, with the observed values of the period kind.

        Parameters
        ----------
        age, kind, closing, until
            As in :meth:`life_expectancy`.
        levels : float or sequence of float, default (80, 95)
            The percentages that the bands hold.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        frame, history = self._life_fan(age, levels, kind, closing, until)
        heading = self._title(self._life_title(age, kind, until))
        ax = fan_chart(
            frame, check_levels(levels), history=history, title=heading, ylabel="years", ax=ax
        )
        return shade_years(ax, self._event_years, self._data.year_widths[0])

    def _life_fan(
        self, age: int, levels: Levels, kind: Kind, closing: Closing, until: int | None
    ) -> tuple[pd.DataFrame, pd.Series | None]:
        """Give the table of life expectancy and, for the period kind, its observed values."""
        frame = self.life_expectancy_frame(
            age, levels=levels, kind=kind, closing=closing, until=until
        )
        if kind != "period":
            return frame, None
        data = self._data
        past = labelled(self._past_rates()[None, None], data, data.years, "rate")
        lived = life_expectancy(past, data, None, age, kind, closing, until)
        return frame, pd.Series(lived.to_numpy()[0, 0], data.years).where(data.used.any(axis=1))
