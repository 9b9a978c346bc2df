"""The draws and the data of a fit to a series, whether from one model or from many."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayesarima.arima.departures import Spell, present
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters
from bayesarima.arima.results import predict, replicates
from bayesarima.arima.results.events import name_spells
from bayesarima.arima.shocks import Normal, ShockLaw
from bayesarima.arima.ties import find_ties
from bayesarima.core.fit import METHOD_LABELS, Fit
from bayesarima.core.storage import Stored
from bayesarima.data.checks import (
    MAX_CELLS,
    check_cells,
)
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.sampling.containers import Groups, when_asked


def _terms(parts: DrawsByModel, data: Observations, law: ShockLaw, chains: int) -> Floats:
    terms = predict.shared_terms(parts, data, law)[0]
    return terms.reshape(chains, -1, terms.shape[1])


class SeriesDraws(Fit):
    """What a fit to a series holds, and its ArviZ groups."""

    _floors: ClassVar[Mapping[str, float]] = {"nu": 2.0}
    _data: Observations
    #: The number of steps that the parameters were estimated from; ``append`` adds others.
    _estimated_from: int
    _chains: int
    #: After ``apply``: the series that was fitted, and the events' places in the new one.
    _fitted_to: Observations | None = None
    _moved: tuple[Spell, ...] = ()

    @property
    @abstractmethod
    def _parts(self) -> DrawsByModel:
        """The draws of the parameters."""

    def _placed(self, parts: DrawsByModel) -> DrawsByModel:
        """Put the events where they are in the series that the fit now holds."""
        if not self._moved:
            return parts
        return [
            (at, replace(x, departures=replace(x.departures, spells=self._moved)))
            for at, x in parts
        ]

    @property
    def _training(self) -> Observations:
        """The data that the parameters were estimated from."""
        return self._fitted_to or self._data.head(self._estimated_from)

    @property
    def _centre(self) -> DrawsByModel:
        """The parameters over which point values are averaged."""
        return self._parts

    @property
    def _main(self) -> Parameters:
        """The estimate or the draws of the most probable model."""
        return max((part for _, part in self._centre), key=len)

    @property
    def _forecast_parts(self) -> DrawsByModel:
        """The parameters of each simulated path."""
        return self._parts

    @property
    def _shocks(self) -> ShockLaw:
        return Normal()

    def _moments(self, futures: Sequence[Floats], horizon: int) -> tuple[Floats, Floats] | None:
        """The forecast's exact mean and sd, where it is normal."""
        return None

    @property
    def _count(self) -> int:
        return sum(len(places) for places, _ in self._forecast_parts)

    def _scalars(self) -> dict[str, Floats]:
        idle = {f"fade_rate[{i}]" for i in self._main.departures.idle}
        return {name: draws for name, draws in super()._scalars().items() if name not in idle}

    def _skewed(self) -> list[str]:
        return ["nu"] * self._main.departures.heavy

    def _free_variables(self) -> dict[str, Any]:
        """The free variables of the PyMC model that are not among the parameters."""
        return {}

    @cached_property
    def _groups(self) -> Groups:  # type: ignore[override]
        groups = self._parameter_groups | self._data.groups()
        groups["posterior"] = groups["posterior"].assign(self._free_variables())
        noisy = self._method == "bayes" and all(part.sigma.all() for _, part in self._parts)
        if not noisy or self._fitted_to:
            return groups
        if self._count * self._estimated_from > MAX_CELLS:
            warn(
                f"The log_likelihood group is left out: it would hold over {MAX_CELLS:,} numbers. "
                "Use fewer draws to get it.",
                ModelWarning,
                key="no_log_likelihood",
            )
            return groups
        data, chains = self._training, self._chains
        steps = predict.shared_steps(self._parts, data)
        compute = partial(_terms, self._parts, data, self._shocks, chains)
        terms = when_asked(compute, (chains, self._count // chains, len(steps)))
        coords = {dim: groups["posterior"][dim] for dim in ("chain", "draw")}
        coords["time"] = self._data.times[steps]
        return groups | {"log_likelihood": xr.Dataset({"y": (tuple(coords), terms)}, coords)}

    def _replicates(self, pointwise: bool, rng: np.random.Generator) -> Groups:
        check_cells("The replicates", self._count * len(self._data), "Use fewer draws.")
        if pointwise:
            data = self._data if self._fitted_to else self._training
            values, steps = replicates.one_step_ahead(self._parts, data, self._shocks, rng)
        else:
            values = replicates.whole_series(self._parts, self._data, self._shocks, rng)
            steps = np.arange(len(self._data))
        group = replicates.as_group(values, self._chains, self._data.times[steps])
        kept = {name: own.isel(time=steps) for name, own in self._data.groups().items()}
        return kept | {"posterior_predictive": group}

    def _state(self) -> dict[str, Any]:
        return {
            "model": self._model._to_json(),
            "data": self._data.to_json(),
            "estimated_from": self._estimated_from,
        } | ({"applied": [self._fitted_to.to_json(), self._moved]} if self._fitted_to else {})

    def _stored(self) -> Stored:
        stored = super()._stored()
        if self._fitted_to is None:
            return stored
        fitted = self._fitted_to.groups()["constant_data"]
        return stored._replace(groups=stored.groups | {"estimation_data": fitted})

    def _restored(self, stored: Stored) -> Self:
        """Read which data the parameters were estimated from."""
        self._estimated_from = stored.state["estimated_from"]
        if applied := stored.state.get("applied"):
            groups = {"constant_data": stored.groups["estimation_data"]}
            self._fitted_to = Observations.from_saved(applied[0], groups)
            self._moved = tuple(Spell(*spell) for spell in applied[1])
        return self

    @abstractmethod
    def _name(self) -> str:
        """The model in a few words."""

    @property
    def _title(self) -> str:
        return f"{self._name()}, {METHOD_LABELS[self._method]}"

    def _describe_data(self) -> str:
        values, later = self._data.values, len(self._data) - self._estimated_from
        missing, other = int(np.isnan(values).sum()), self._fitted_to is not None
        return (
            f"{len(values) - missing} observations of {self._data.series.name}"
            + f", {missing} missing" * bool(missing)
            + f"; the last {later} step(s) were appended after estimation"
            * (later > 0 and not other)
            + "; the parameters were estimated from other data" * other
        )

    @property
    @abstractmethod
    def _own_spells(self) -> tuple[Spell, ...]:
        """The events, by the steps of the data that were fitted."""

    @property
    def _spells(self) -> tuple[Spell, ...]:
        return present(self._main.departures.spells)

    def _describe_events(self) -> list[str]:
        events = self._model.events
        if not events:
            return []
        line = f"Events: {name_spells(self._spells, self._data)}"
        if isinstance(events, tuple) and (absent := len(events) - len(self._spells)) > 0:
            line += f"; {absent} ignored, as outside the data"
        elif not self._spells and find_ties(self._training, self._main.structure.period):
            line += " sought, as many values are tied"
        return [line]
