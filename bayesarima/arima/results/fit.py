"""One ARIMA model fitted to one series, by any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.arima.departures import Departures, Spell
from bayesarima.arima.estimate import mle
from bayesarima.arima.estimate.conformal import Refits
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters, as_dataset, coordinates
from bayesarima.arima.priors import has_separate_betas
from bayesarima.arima.results import predict
from bayesarima.arima.results.conformal import ConformalForecast, calibration
from bayesarima.arima.results.forecast import Forecast
from bayesarima.arima.results.future import regression
from bayesarima.arima.results.overlap import shift_of
from bayesarima.arima.results.series_fit import SeriesFit
from bayesarima.arima.shocks import Normal, ShockLaw, bootstrap_law
from bayesarima.arima.specification import series_model_from_json
from bayesarima.core.fit import DRAW_LABELS
from bayesarima.core.storage import Stored
from bayesarima.core.tables import scalar_draws
from bayesarima.kernels.jit import Floats
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.graphs import log_prior


@dataclass(frozen=True, eq=False)
class Maximum:
    """The maximum-likelihood result that both classical methods start from."""

    estimates: Parameters
    covariance: Floats
    loglik: float
    nobs: int

    @property
    def coefficients(self) -> int:
        """The number of parameters besides sigma."""
        return self.estimates.coefficients

    def for_forecasts(self, parameters: Parameters) -> Parameters:
        """Divide the sum of squares by its degrees of freedom, as R's intervals do."""
        factor = np.sqrt(self.nobs / max(self.nobs - self.coefficients, 1))
        return replace(parameters, sigma=factor * parameters.sigma)


@dataclass(frozen=True)
class Resampling:
    """How a bootstrap was run. With a correction of the bias, it has the row of estimates."""

    scheme: str
    block_length: int | None
    failed: int
    corrected: list[float] | None = None


def resampling_law(
    estimates: Parameters, data: Observations, scheme: str, block_length: int | None
) -> ShockLaw:
    """Give the law that a bootstrap makes of a fit's residuals."""
    found = predict.one_step_means(estimates, data)
    residuals = found.standardised if estimates.departures else found.innovations
    return bootstrap_law(residuals, scheme, block_length, estimates.departures.heavy)


class ARIMAFit(SeriesFit):
    """A fitted model of the ARIMA family. Made by ``model.fit``, never directly."""

    _kind = "arima"

    def __init__(
        self,
        model: Any,
        data: Observations,
        method: str,
        draws: Parameters | tuple[int, np.random.SeedSequence],
        *,
        chains: int = 1,
        stats: xr.Dataset | None = None,
        maximum: Maximum | None = None,
        resampling: Resampling | None = None,
        refits: Refits | None = None,
    ) -> None:
        self._model, self._data, self._method = model, data, method
        self._estimated_from, self._chains = len(data), chains
        # For maximum likelihood: the number of draws and their seed, until they are first needed.
        self._source = draws
        self._stats, self._ml, self._resampling = stats, maximum, resampling
        self._refits = refits
        self._search: pd.DataFrame | None = None

    @cached_property
    def _draws(self) -> Parameters:
        if isinstance(self._source, Parameters):
            return self._source
        assert self._ml is not None
        count, rng = self._source[0], np.random.default_rng(self._source[1])
        return mle.asymptotic_draws(self._ml.estimates, self._ml.covariance, count, rng)

    @property
    def _parts(self) -> DrawsByModel:
        return self._placed([(np.arange(len(self._draws)), self._draws)])

    @property
    def _centre(self) -> DrawsByModel:
        return (
            self._parts if self._ml is None else self._placed([(np.arange(1), self._ml.estimates)])
        )

    @property
    def _departures(self) -> Departures:
        """The law and the events, as they were estimated."""
        return (self._ml.estimates if self._ml else self._draws).departures

    @property
    def _own_spells(self) -> tuple[Spell, ...]:
        return self._departures.spells

    @property
    def _plug_in(self) -> bool:
        return self._method in ("mle", "conformal")

    @property
    def _forecast_parts(self) -> DrawsByModel:
        if self._ml is None or (self._resampling and self._resampling.corrected):
            return self._parts
        count = len(self._source) if isinstance(self._source, Parameters) else self._source[0]
        own = self._ml.estimates[np.zeros(count, int)] if self._plug_in else self._draws
        return self._placed([(np.arange(count), self._ml.for_forecasts(own))])

    @cached_property
    def _shocks(self) -> ShockLaw:  # type: ignore[override]
        if self._ml is None or self._resampling is None or not self._ml.estimates.sigma[0]:
            return Normal()
        how = self._resampling
        return resampling_law(self._ml.estimates, self._training, how.scheme, how.block_length)

    def _forecast_of(self, **parts: Any) -> Forecast:
        if self._method != "conformal":
            return Forecast(**parts)
        if parts["moments"] is None:
            raise ValueError(
                "exog holds draws, but method='conformal' needs the regressors' future to be "
                "known. Give one value for each step, or fit with method='bayes' or 'bootstrap'."
            )
        refits = self._refits or Refits([1], self._main)
        shift: int | None = 0
        if self._fitted_to and self._refits:
            own = predict.one_step_means(self._main, self._fitted_to)
            shift = shift_of(own.innovations, self._one_step.innovations)
        errors = calibration(refits, shift, self._data, len(parts["times"]))
        return ConformalForecast(errors, **parts)

    def _moments(self, futures: Sequence[Floats], horizon: int) -> tuple[Floats, Floats] | None:
        if self._ml is None or not self._plug_in or any(len(x) > 1 for x in futures):
            return None
        if self._main.departures:
            return None
        plug_in = self._ml.for_forecasts(self._ml.estimates)
        mean, sd = predict.error_moments(plug_in, self._data, horizon)
        return (mean + regression(plug_in.beta, futures)).reshape(horizon), sd

    @property
    def search(self) -> pd.DataFrame | None:
        """The models that :class:`AutoARIMA` tried, best first; ``None`` for a fixed order."""
        return None if self._search is None else self._search.copy()

    @property
    def failed_replicates(self) -> int:
        """The number of bootstrap refits that failed, and are not among the draws."""
        return self._resampling.failed if self._resampling else 0

    @property
    def nobs(self) -> int:
        """The number of terms in the likelihood: observed points, less the start-up points."""
        return self._training.observed - self._model._structure.degree

    def _maximum(self) -> tuple[float, int, int]:
        assert self._ml is not None
        count = len(self._ml.covariance) - self._model._structure.held_count
        return self._ml.loglik, count, self._ml.nobs

    @cached_property
    def _parameter_groups(self) -> Groups:
        coords = coordinates(self._model._structure, self._data.coding.names, self._departures)
        chain, draw = range(self._chains), range(len(self._draws) // self._chains)
        groups = {"posterior": as_dataset(self._draws.variables(), coords, chain=chain, draw=draw)}
        if self._stats is not None:
            groups["sample_stats"] = self._stats
        if self._ml is not None:
            values = self._ml.estimates.variables()
            sd = mle.standard_errors(self._ml.estimates, self._ml.covariance)
            both = {name: np.concatenate([values[name], sd[name]]) for name in values}
            group = as_dataset(both, coords, statistic=["estimate", "sd"])
            groups["maximum_likelihood"] = group
        return groups

    def _corrected(self) -> pd.Series | None:
        if not (self._resampling and self._resampling.corrected):
            return None
        structure, table = self._model._structure, np.array([self._resampling.corrected])
        variables = Parameters.from_table(structure, table, self._departures).variables()
        coords = coordinates(structure, self._data.coding.names, self._departures)
        group = as_dataset(variables, coords, chain=[0], draw=[0])
        return pd.Series({k: x.item() for k, x in scalar_draws(group, variables).items()})

    def _free_variables(self) -> dict[str, Any]:
        given, draws = self._model.priors, self._draws
        shape = self._chains, len(draws) // self._chains
        free = draws.sampled_variables(shape, given)
        separate = has_separate_betas(given, draws.structure, self._data.coding.names)
        for i in range(draws.beta.shape[1] * separate):
            free[f"beta_{i}"] = ("chain", "draw"), draws.beta[:, i].reshape(shape)
        if draws.departures.heavy and "nu" not in given:
            free["nu_excess"] = ("chain", "draw"), draws.further[:, 0].reshape(shape) - 2
        return free

    def _log_prior(self) -> xr.Dataset | None:
        if not self._draws.sigma.all():  # a series without noise is continued, not sampled
            return None
        built = self._model._build(self._training, self._departures)
        return log_prior(built, self._groups["posterior"])

    def _name(self) -> str:
        return self._model._name(self._data.coding.names)

    def _heading(self) -> list[str]:
        details = f"{len(self._draws):,} {DRAW_LABELS[self._method]}"
        if self._stats is not None and "diverging" in self._stats:
            details += (
                f" in {self._chains} chain(s), {int(self._stats['diverging'].sum())} divergent"
            )
        if self._resampling:
            how = self._resampling
            corrected = "corrected for bias, " * bool(how.corrected)
            details += f" ({how.scheme} scheme, {corrected}{how.failed} failed)"
        if self._method == "conformal":
            details = "only forecasts are conformal: the parameters have Wald intervals"
        lines = [self._title, self._model._equation(self._data), self._describe_data()]
        lines += self._describe_events()
        if self._ml is not None:
            other = self._fitted_to is not None or len(self._data) > self._estimated_from
            lines.append(
                f"on the {self._training.observed} observations that were fitted: "
                * other
                + f"log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, AICc {self.aicc:.2f}, "
                f"BIC {self.bic:.2f}"
            )
        return lines if self._method == "mle" else [*lines, details]

    def _state(self) -> dict[str, Any]:
        ml, refits = self._ml, self._refits
        return (
            super()._state()
            | {
                "maximum": ml
                and {"covariance": ml.covariance.tolist(), "loglik": ml.loglik, "nobs": ml.nobs},
                "resampling": self._resampling and vars(self._resampling),
                "search": None if self._search is None else self._search.to_dict("list"),
            }
            | ({"departures": self._departures.to_json()} if self._departures else {})
            | ({"refits": [refits.stops, refits.estimates.table.tolist()]} if refits else {})
        )

    @classmethod
    def _restore(cls, stored: Stored) -> Self:
        state, groups = stored.state, stored.groups
        model = series_model_from_json(state["model"])
        data = Observations.from_saved(state["data"], groups)
        structure, maximum = model._structure, state["maximum"]
        departures = Departures.from_json(state.get("departures"))
        if maximum is not None:
            estimates = Parameters.from_dataset(
                structure, groups["maximum_likelihood"], departures
            )[:1]
            maximum = Maximum(
                estimates, np.array(maximum["covariance"]), maximum["loglik"], maximum["nobs"]
            )
        fit = cls(
            model,
            data,
            stored.method,
            Parameters.from_dataset(structure, groups["posterior"], departures),
            chains=groups["posterior"].sizes["chain"],
            stats=groups.get("sample_stats"),
            maximum=maximum,
            resampling=state["resampling"] and Resampling(**state["resampling"]),
        )
        if refits := state.get("refits"):
            fit._refits = Refits(refits[0], Parameters.from_table(structure, np.array(refits[1])))
        fit._search = None if state["search"] is None else pd.DataFrame(state["search"])
        return fit._restored(stored)
