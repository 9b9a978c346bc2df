"""What a fit says of the series that it holds: fitted values, residuals, events and checks."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.arima.parameters import gather
from bayesarima.arima.results import ahead, predict
from bayesarima.arima.results.diagnostics import Diagnostics, diagnose
from bayesarima.arima.results.events import event_frame
from bayesarima.arima.results.outliers import outlier_frame
from bayesarima.arima.results.series_draws import SeriesDraws
from bayesarima.core.tables import interval_columns
from bayesarima.data.checks import (
    MAX_HORIZON,
    Seed,
    check_cells,
    check_choice,
    check_int,
    check_levels,
    generator,
)
from bayesarima.data.draws import by_time
from bayesarima.plotting.series import fitted_band
from bayesarima.plotting.style import shade_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class InSample(SeriesDraws):
    """The methods of a fit that look back."""

    @cached_property
    def _events(self) -> pd.DataFrame:
        return event_frame(self._parts if self._spells else self._centre, self._data)

    @property
    def events(self) -> pd.DataFrame:
        """The events that were named or found, in the order of time.

        Each has its ``start``, ``end`` and ``kind``, and an ``effect`` with the ``lower`` and
        ``upper`` ends of its 95% interval. The effect is the largest within the spell, or the step
        that a lasting event leaves. It is on the transformed scale, and in the data's units for an
        average over scales.
        """
        return self._events.copy()

    def volatility(self) -> xr.DataArray:
        """Give the standard deviation of the ordinary shock at each time, given the points before.

        Returns
        -------
        xarray.DataArray
            By ``chain``, ``draw`` and ``time``. It is on the transformed scale, and in the data's
            units for an average over scales. With a constant volatility it is ``sigma``.
        """
        data = self._data
        check_cells("The volatility's draws", self._count * len(data), "Use fewer draws.")
        draws = gather(self._parts, lambda _, part: predict.volatility_draws(part, data))
        times = data.series.timeline.index.to_flat_index().rename("time")
        return by_time(draws.reshape(self._chains, -1, len(data)), times, "volatility")

    @property
    def boxcox_lambda(self) -> float | None:
        """The transform's lambda: 0 for the logarithm, and ``None`` if it has no single one."""
        return self._data.lam

    @cached_property
    def _one_step(self) -> predict.OneStep:
        means = [predict.one_step_means(part, self._data) for _, part in self._centre]
        sizes = [len(part) for _, part in self._centre]
        return predict.OneStep(*np.average(means, axis=0, weights=sizes))

    def fitted(self, horizon: int = 1) -> pd.Series:
        """Predict each point from the observations before it, in the data's units.

        Parameters
        ----------
        horizon : int, default 1
            Use only the observations this many steps back, or more. That is the forecast from the
            series cut there, with the parameters of the whole and the regressors known.

        Returns
        -------
        pandas.Series
            At the estimate; for Bayes, the posterior mean. A transform is undone on that value.
            The start-up points of a differenced model are NaN, as are the next ``horizon - 1``.
        """
        horizon, data = check_int("horizon", horizon, 1, MAX_HORIZON), self._data
        if horizon == 1 or data.series.timeline.spacing is None:
            values = self._one_step.predictions
        else:
            means = [ahead.mean_predictions(part, data, horizon) for _, part in self._centre]
            values = np.average(means, axis=0, weights=[len(part) for _, part in self._centre])
        return data.series.labelled(data.untransform(values), "fitted")

    def residuals(
        self, kind: Literal["innovation", "standardized", "response"] = "innovation"
    ) -> pd.Series:
        """Give the one-step errors. Start-up and missing points are NaN.

        Parameters
        ----------
        kind : {"innovation", "standardized", "response"}, default "innovation"
            Innovations are on the transformed scale and, as in R, all have the variance of a
            shock: the larger errors at the start and after gaps are shrunk. Standardized ones are
            also divided by sigma, or by a changing volatility. Both are NaN where an event has its
            own shock. Response residuals are the data less :meth:`fitted`.

        Returns
        -------
        pandas.Series
        """
        check_choice("kind", kind, ("response", "innovation", "standardized"))
        values = self._one_step.innovations if kind == "innovation" else self._one_step.standardised
        if kind == "response":
            values = self._data.series.values - self._data.untransform(self._one_step.predictions)
        return self._data.series.labelled(values, "residual")

    def fitted_intervals(self, levels: float | Sequence[float] = (80, 95)) -> pd.DataFrame:
        """Give intervals for the fitted values, which carry the doubt about the parameters alone.

        For :class:`LinearRegression` this is the band of the fitted line.

        Parameters
        ----------
        levels : float or sequence of float, default (80, 95)
            The percentages that the equal-tailed intervals hold.

        Returns
        -------
        pandas.DataFrame
            ``fitted``, ``sd``, ``lower_80``, ``upper_80``, ... in the data's units.
        """
        levels, data, fitted = check_levels(levels), self._data, self.fitted()
        count = self._count
        check_cells("The fitted values' draws", count * len(data), "Use fewer draws.")
        draws = gather(self._parts, lambda _, part: predict.prediction_draws(part, data))
        draws[:, fitted.isna()] = np.nan
        table = pd.DataFrame(interval_columns(data.untransform(draws), levels), index=fitted.index)
        return (
            table.assign(mean=fitted.to_numpy())
            .drop(columns="median")
            .rename(columns={"mean": "fitted"})
        )

    def plot_fitted(
        self,
        levels: float | Sequence[float] = (80, 95),
        *,
        x: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the data and the fitted values with their intervals.

        Parameters
        ----------
        levels : float or sequence of float, default (80, 95)
            The intervals to shade.
        x : str, optional
            A regressor for the horizontal axis. By default time, or for
            :class:`LinearRegression` the first regressor.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        levels, data, names = check_levels(levels), self._data, self._data.coding.names
        if x is None and data.series.timeline.spacing is None:
            x = names[0]
        across = (
            None
            if x is None
            else pd.Series(data.exog[names.index(check_choice("x", x, names))], name=x)
        )
        frame = self.fitted_intervals(levels)
        ax = fitted_band(data.series.labelled(), frame, levels, across, self._title, ax)
        if x is None:
            shade_steps(ax, frame.index, [spell[:2] for spell in self._spells])
        return ax

    def outliers(self) -> pd.DataFrame:
        """List the extreme points. ``fit`` warns where they dominate it or start its forecast.

        A point is extreme if its innovation is at least 5 robust standard deviations from the
        median; the limit is higher in very short series. With heavy tails or a changing volatility
        it is judged by its normal score, and the points of events are left out.
        A step in the level shows as the point
        at which it happens. An average of models is judged by its most probable one.

        Returns
        -------
        pandas.DataFrame
            By time: the ``observed`` value and its robust ``z``-score. Empty if there is none.
        """
        return outlier_frame(self._main.typical(), self._data)

    def diagnose(self, lags: int | None = None, *, random_seed: Seed = 0) -> Diagnostics:
        """Check the residuals, outliers, roots and, for Bayes, the implied autocorrelations.

        An average of models shows its own residuals, and the roots and the predictive band of its
        most probable model.

        Parameters
        ----------
        lags : int, optional
            The Ljung-Box test's last lag; by default 10, or two seasons.
        random_seed : int or numpy.random.Generator, default 0
            The seed of the posterior predictive band.

        Returns
        -------
        Diagnostics
        """
        law, rng = self._shocks if self._method == "bayes" else None, generator(random_seed)
        return diagnose(self._title, self.residuals(), self._data, self._main, law, lags, rng)

    def plot_diagnostics(self, lags: int | None = None) -> "Figure":
        """Plot the checks of :meth:`diagnose`, with the events shaded among the residuals.

        Parameters
        ----------
        lags : int, optional
            The Ljung-Box test's last lag.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure = self.diagnose(lags).plot()
        over_time = next(ax for ax in figure.axes if ax.get_label() == "time")
        shade_steps(over_time, self._data.series.timeline.index, [x[:2] for x in self._spells])
        return figure
