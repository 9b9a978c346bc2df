"""What a forecast says of one cohort: its survival, and the value of its annuity."""

from abc import ABC, abstractmethod

import pandas as pd
import xarray as xr

from bayesarima.mortality.data.table import Table
from bayesarima.mortality.results.rates import Levels, interval_frame
from bayesarima.mortality.survival.annuities import annuity, survival
from bayesarima.mortality.survival.closing import Closing


def _frame(draws: xr.DataArray, levels: Levels) -> pd.DataFrame:
    frame = interval_frame(draws, levels)
    frame.attrs.update(draws.attrs)
    return frame


class CohortDraws(ABC):
    """Follows a cohort through draws of future rates."""

    _data: Table

    @abstractmethod
    def rates(self) -> xr.DataArray:
        """Return the draws of the death rates, by chain, draw, year and age."""

    def survival(
        self, age: int, *, closing: Closing = "extrapolate", until: int | None = None
    ) -> xr.DataArray:
        """Compute, on every path, the probability that a cohort reaches each later age.

        A year with the rate m is survived with probability exp(-m). The data must have single
        ages and years, and the forecast must last until the cohort has the last fitted age.

        Parameters
        ----------
        age : int
            The cohort's age at the start of the first forecast year; a fitted age.
        closing : {"extrapolate", "constant"}, default "extrapolate"
            The rates above the last fitted age, as in :meth:`life_expectancy`.
        until : int, optional
            Stop at this age, which needs no closing, and a horizon of only ``until - age``.

        Returns
        -------
        xarray.DataArray
            Probabilities by chain, draw and age, from 1 at ``age`` to age 120 or ``until``.
            ``attrs["closing"]`` says in words how the table was closed.
        """
        return survival(self.rates(), self._data, age, closing, until)

    def survival_frame(
        self,
        age: int,
        *,
        levels: Levels = (80, 95),
        closing: Closing = "extrapolate",
        until: int | None = None,
    ) -> pd.DataFrame:
        """Tabulate :meth:`survival`, with the columns of :meth:`to_frame`.

        Parameters
        ----------
        age, closing, until
            As in :meth:`survival`.
        levels : float or sequence of float, default (80, 95)
            The percentages that the intervals cover.

        Returns
        -------
        pandas.DataFrame
            A row for each age reached.
        """
        return _frame(self.survival(age, closing=closing, until=until), levels)

    def annuity(
        self,
        age: int,
        interest: float,
        *,
        closing: Closing = "extrapolate",
        until: int | None = None,
    ) -> xr.DataArray:
        """Value, on every path, an annuity that pays 1 at the start of each year of life.

        The value is the sum over k = 0, 1, ... of S(age + k) / (1 + interest)^k, where S is
        :meth:`survival`. Its spread is that of the rates, not of one person's lifetime.

        Parameters
        ----------
        age, closing
            As in :meth:`survival`.
        interest : float
            The yearly rate of interest: 0.03 for 3%.
        until : int, optional
            Pay only before this age, which makes ``until - age`` payments at most.

        Returns
        -------
        xarray.DataArray
            Present values by chain and draw. ``attrs["closing"]`` says in words how the table was
            closed.
        """
        return annuity(self.rates(), self._data, age, interest, closing, until)

    def annuity_frame(
        self,
        age: int,
        interest: float,
        *,
        levels: Levels = (80, 95),
        closing: Closing = "extrapolate",
        until: int | None = None,
    ) -> pd.DataFrame:
        """Tabulate :meth:`annuity`, with the columns of :meth:`to_frame`.

        Parameters
        ----------
        age, interest, closing, until
            As in :meth:`annuity`.
        levels : float or sequence of float, default (80, 95)
            The percentages that the intervals cover.

        Returns
        -------
        pandas.DataFrame
            One row, labelled by the age.
        """
        return _frame(self.annuity(age, interest, closing=closing, until=until), levels)
