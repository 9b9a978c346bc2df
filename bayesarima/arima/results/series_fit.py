"""What a fit to a series says of the future, of its gaps and of other data."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayesarima.arima.departures import Spell, moved, named_spells
from bayesarima.arima.design import check_start
from bayesarima.arima.estimate.options import check_options
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, gather
from bayesarima.arima.results import predict
from bayesarima.arima.results.aftermath import Aftermath
from bayesarima.arima.results.events import (
    name_spells,
    shares_left,
    spell_times,
    warn_of_early_end,
)
from bayesarima.arima.results.floor import Floor
from bayesarima.arima.results.forecast import Forecast
from bayesarima.arima.results.future import Future
from bayesarima.arima.results.in_sample import InSample
from bayesarima.arima.results.lfo import LeaveFutureOut, Refitter, leave_future_out
from bayesarima.arima.results.lineage import Lineage, in_step
from bayesarima.arima.results.outliers import warn_of_contradiction, warn_of_outliers
from bayesarima.arima.results.unsettled import of_every_kind
from bayesarima.core.events import Event
from bayesarima.core.fit import Fit
from bayesarima.data.checks import (
    MAX_HORIZON,
    Seed,
    check_cells,
    check_int,
    generator,
    seed_sequence,
)
from bayesarima.data.clock import check_clock
from bayesarima.data.draws import by_time
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn


def _as_draws(exog: Any) -> Any:
    """Replace forecasts among future regressors by their paths."""
    if isinstance(exog, Mapping):
        return {k: v.draws if isinstance(v, Forecast) else v for k, v in exog.items()}
    return exog.draws if isinstance(exog, Forecast) else exog


class SeriesFit(InSample):
    """The methods that :class:`ARIMAFit` and :class:`AveragedFit` share."""

    _elsewhere: ClassVar[Mapping[str, str]] = {
        **Fit._elsewhere,
        **dict.fromkeys(["predict", "get_prediction"], "forecast(horizon) or fitted()"),
        "get_forecast": "forecast(horizon)",
        "simulate": "forecast(horizon).draws",
        "sigma2": "summary(), whose sigma is an sd",
        **dict.fromkeys(["order", "seasonal_order"], "model, which has the orders"),
    }

    def forecast(self, horizon: int, *, exog: Any = None, random_seed: Seed = None) -> Forecast:
        """Simulate joint paths of the future, one for each draw.

        A Bayesian or bootstrap path carries the doubt about the parameters, the last state and the
        future shocks. A maximum-likelihood path has the estimates plugged in.

        Parameters
        ----------
        horizon : int
            The number of steps after the last entry of the index.
        exog : DataFrame, array_like or dict, optional
            The regressors' future, matched by name and, where it has times, by time. A value in
            a dict can also be one number, a :class:`Forecast`, or a DataArray of draws.
            Path i then follows path i of each, so forecasts can be chained, and the draws of this
            fit go to the paths in a random order. For columns from :func:`lagged`, give the
            future of the regressor itself: the fit knows its past.
        random_seed : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        Forecast
        """
        horizon, data = check_int("horizon", horizon, 1, MAX_HORIZON), self._data
        parts, count = self._forecast_parts, self._count
        seed = seed_sequence(random_seed)
        check_cells("The forecast", count * horizon, "Use a shorter horizon or fewer draws.")
        exog = in_step(_as_draws(exog))
        futures, times = data.past.future(exog, data.series.timeline, horizon)
        lineage = Lineage.of(data, seed, exog, any(len(future) > 1 for future in futures))
        seasons = [part.structure.period for _, part in parts if part.structure.seasonal_order]
        check_clock(data.series.timeline, max(seasons, default=1), times)
        self._warn_if_cut_short()
        if self._model.events == "auto" and self._spells == self._own_spells:
            parts = of_every_kind(parts, data, self._training)
        future = Future(
            parts,
            data,
            futures,
            self._draw_innovations,
            horizon,
            seed,
            lineage.shuffles,
            self._aftermath(parts),
        )
        return self._forecast_of(
            paths=future.paths,
            chains=self._chains,
            times=times,
            data=data,
            title=self._title,
            method=self._method,
            means=future.conditional_means,
            moments=self._moments(futures, horizon),
            mixed=any(part.scale for _, part in parts),
            spells=[spell[:2] for spell in self._spells],
            floor=self._floor,
            attrs=lineage.attrs,
        )

    def _draw_innovations(
        self, parts: DrawsByModel, horizon: int, rng: np.random.Generator
    ) -> Floats:
        """Draw a forecast's innovations, by path and step."""
        return predict.future_shocks(parts, self._shocks, horizon, rng)

    def _aftermath(self, parts: DrawsByModel) -> Aftermath | None:
        """The further noise that a forecast gets from a recent event."""
        return None

    @property
    def _floor(self) -> Floor | None:
        """What keeps draws of the series at 0 or above, if anything does."""
        return None

    def _warn_if_cut_short(self) -> None:
        """Warn where ``apply`` has ended the data inside an event that has no rate."""
        end = np.flatnonzero(~np.isnan(self._data.values))[-1]
        if cut := [x for x in self._spells if x.kind == "passing" and x.last > end and not x.fades]:
            warn(
                f"The data end inside the event {name_spells(tuple(cut), self._data)}. The fit saw "
                "all of it and has no rate for it, so the forecast takes it to be over. Fit the "
                "model to these data to carry it on.",
                ModelWarning,
                key="event_cut_short",
            )

    def _forecast_of(self, **parts: Any) -> Forecast:
        return Forecast(**parts)

    def impute(self, *, random_seed: Seed = None) -> xr.DataArray:
        """Draw the missing values jointly, given all the observations.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        xarray.DataArray
            By ``chain``, ``draw`` and the missing ``time``, in the data's units. A time for which
            the regressors have no row stays NaN.
        """
        data, rng, parts = self._data, generator(random_seed), self._forecast_parts
        times = data.series.timeline.index[np.isnan(data.values)].to_flat_index()
        count = self._count
        check_cells("The missing values' draws", count * len(times), "Use fewer draws.")
        draws = gather(parts, lambda _, part: predict.gap_draws(part, data, rng))
        shape = self._chains, count // self._chains, len(times)
        values = data.untransform(draws).reshape(shape)
        if self._floor is not None:
            values = np.maximum(values, 0.0)
        return by_time(values, times.rename("time"), data.series.name)

    def append(self, new_y: Any, exog: Any = None) -> Self:
        """Condition on later observations, with the same draws of the parameters.

        Parameters
        ----------
        new_y : array_like
            Observations after the last. Without times they are the next steps.
        exog : DataFrame or array_like, optional
            The regressors at those times.

        Returns
        -------
        ARIMAFit or AveragedFit
            A new fit that forecasts from the new end. Its summary, log-likelihood and criteria
            are still those of the data that the parameters were estimated from.
        """
        data = self._data.appended(new_y, exog)
        return self._with_data(data, self._moved, "new_y", self._fitted_to)._checked(
            len(self._data)
        )

    def apply(self, y: Any, exog: Any = None) -> Self:
        """Condition on another series, with the same draws of the parameters.

        Parameters
        ----------
        y : Series or array_like
            A whole series, of the same kind and in the same units. It gets the fit's transform.
        exog : DataFrame or array_like, optional
            Its regressors. For columns from :func:`lagged`, the regressor itself will do, by name.

        Returns
        -------
        ARIMAFit or AveragedFit
            A new fit whose forecasts, fitted values and residuals are those of ``y``. Its summary
            and criteria are still those of the data that the parameters were estimated from. The
            fit's events keep their times, and are dropped or clipped where ``y`` does not reach.
            An earlier event moves to the first observation if it is still fading then, or if it
            is lasting and the model has no differencing.
        """
        data, training = self._data.replaced(y, exog), self._training
        for _, part in self._centre:
            check_start(part.structure, data)
        spells = self._own_spells
        if data.starts_with(training):
            new = self._with_data(data, (), "y", None)
        else:
            events = [Event(*times) for times in zip(*spell_times(spells, training), strict=True)]
            has_level = any(not part.structure.degree for _, part in self._centre)
            left = shares_left(self._main.typical(), spells, training, data)
            new = self._with_data(data, moved(spells, events, data, has_level, left), "y", training)
        return new._checked()

    def _checked(self, first: int = 0) -> Self:
        """Warn of extreme points from the step ``first`` on."""
        estimate, data = self._main.typical(), self._data
        if (
            not first
            and isinstance(self._model.events, tuple)
            and warn_of_early_end(estimate, data)
        ):
            return self
        searched = self._model.events == "auto"
        takes_events = self._method != "conformal" and data.series.timeline.spacing is not None
        warned = warn_of_outliers(estimate, data, first, searched, takes_events)
        if first and searched and not warned:
            warn_of_contradiction(estimate, data, first)
        return self

    def _with_data(
        self,
        data: Observations,
        spells: tuple[Spell, ...],
        name: str,
        fitted_to: Observations | None,
    ) -> Self:
        """Copy the fit with other data, which were given as the argument ``name``."""
        new = copy.copy(self)
        new._data, new._moved, new._fitted_to = data, spells, fitted_to
        for derived in ("_groups", "_one_step", "_events"):
            new.__dict__.pop(derived, None)
        for scale in {part.scale for _, part in self._centre if part.scale}:
            scale._check(data.series, name)
        events = self._model._within(data.series.timeline).events
        start = int(np.argmin(np.isnan(data.values)))

        def count(spells: Sequence[Spell]) -> int:  # one at the start can stand for earlier ones
            return sum(spell.kind == "passing" or spell.last > start for spell in spells)

        if isinstance(events, tuple) and count(named_spells(events, data)) > count(new._spells):
            raise ValueError(
                f"{name} reaches an event that starts after the data of this fit, which has no "
                "parameters for it. Fit the model again, to the whole series."
            )
        return new

    def lfo(
        self,
        initial: int | None = None,
        *,
        horizon: int = 1,
        k_threshold: float = 0.7,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> LeaveFutureOut:
        """Estimate how well the model predicts each point from the data before it alone.

        The model is fitted to the first ``initial`` steps. Its draws are then reweighted for each
        further observation by Pareto-smoothed importance sampling, and it is refitted whenever
        Pareto's k passes the threshold.

        Parameters
        ----------
        initial : int, optional
            The number of steps before the first prediction; by default half of the series.
        horizon : int, default 1
            The number of points that each prediction covers jointly.
        k_threshold : float, default 0.7
            Refit above this k. With ``-np.inf`` every step is an exact refit.
        random_seed : int or numpy.random.Generator, optional
            The seed.
        progressbar : bool, default True
            Whether to show progress.

        Returns
        -------
        LeaveFutureOut
            Densities are those of the data in their own units, so models with any differencing
            and transform can be ranked by :func:`compare_lfo`.
        """
        if self._method != "bayes":
            raise ValueError(
                f"lfo needs a posterior, not method={self._method!r}. Use ba.backtest."
            )
        model = self._model._within(self._data.series.timeline)
        used = getattr(self._parameter_groups.get("sample_stats"), "attrs", {})
        sampler: dict[str, Any] = {"draws": self._count // self._chains, "chains": self._chains}
        sampler |= {"tune": used.get("tuning_steps"), "target_accept": used.get("target_accept")}
        library = "pymc" if used.get("inference_library") == "pymc" else "auto"

        if model.transform == "average" and np.nanmin(self._data.values) <= 0:
            model = model._with(transform=None)  # the other scales give later points no density

        def posterior(past: Observations, rng: np.random.Generator) -> Any:
            options = check_options("bayes", rng, False, None, sampler=library, **sampler)
            return model._posterior(past, options)

        seen = np.flatnonzero(~np.isnan(self._data.values))
        firsts = [int(seen[seen >= spell.first][0]) for spell in self._spells]
        searched = getattr(self, "search", None) is not None
        refitter = Refitter(
            model._prepare,
            posterior,
            model._power,
            self._shocks,
            searched,
            firsts * isinstance(model.events, tuple),
        )
        return leave_future_out(
            refitter, self._data, initial, horizon, k_threshold, random_seed, progressbar
        )
