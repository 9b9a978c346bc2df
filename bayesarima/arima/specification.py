"""What every model of a series shares: its arguments, and their saved form."""

import copy
from abc import abstractmethod
from typing import Any, Self

from bayesarima.arima.departures import ERRORS, VOLATILITIES, covered, named_spells
from bayesarima.arima.observations import (
    Observations,
    Transform,
    scale_of,
    transform_from_json,
    transform_to_json,
)
from bayesarima.core.events import Event, Events, check_events, events_from_json, events_to_json
from bayesarima.core.model import Model, model_from_json
from bayesarima.core.signposts import signposted_fit
from bayesarima.core.spans import span_of
from bayesarima.data.checks import Seed, check_choice
from bayesarima.data.timeline import Timeline
from bayesarima.sampling.containers import Groups, to_idata


def response(name: str, transform: Any) -> str:
    """Write the series under a transform or on a scale, for an equation."""
    if transform in ("auto", "average"):
        return f"boxcox({name}, {transform})"
    scale = scale_of(transform)
    return name if scale is None else scale._of(name)


def check_departures(
    events: Any, errors: Any, volatility: Any, average: bool = False
) -> dict[str, Any]:
    """Check these three arguments, and give those that are not the defaults."""
    given: dict[str, Any] = {"events": checked} if (checked := check_events(events)) else {}
    for name, value, choices in (
        ("errors", errors, ERRORS),
        ("volatility", volatility, VOLATILITIES),
    ):
        if isinstance(value, str) and value == "average" and not average:
            raise ValueError(
                f"{name}='average' needs AveragedARIMA. One model takes one of {choices}."
            )
        if check_choice(name, value, (*choices, *["average"] * average)) != choices[0]:
            given[name] = value
    return given


def series_model_from_json(saved: dict[str, Any]) -> Any:
    """Rebuild a model of a series."""
    readers = {"events": events_from_json, "transform": transform_from_json}
    arguments = {k: readers[k](x) if k in readers else x for k, x in saved["arguments"].items()}
    return model_from_json(saved | {"arguments": arguments})


class Specification(Model):
    """A model that is wholly described by the checked arguments of its constructor."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "fit" in vars(cls) and cls.__module__.startswith("bayesarima."):
            cls.fit = signposted_fit(vars(cls)["fit"])  # type: ignore[attr-defined]

    @property
    def transform(self) -> Transform:
        """The transform, as it was given."""
        return self._arguments["transform"]

    @property
    def events(self) -> Events:
        """``None``, ``"auto"``, or the events that were named."""
        return self._arguments.get("events")

    @property
    def errors(self) -> str:
        """The law of the shocks."""
        return self._arguments.get("errors", "normal")

    @property
    def volatility(self) -> str:
        """Whether the scale of the shocks changes."""
        return self._arguments.get("volatility", "constant")

    @property
    def _departures(self) -> dict[str, Any]:
        """Those of these three arguments that are not the defaults."""
        return {k: x for k, x in self._arguments.items() if k in ("events", "errors", "volatility")}

    def _with(self, **arguments: Any) -> Self:
        """Copy the model, with other checked arguments."""
        new = copy.copy(self)
        new._set(_arguments=self._arguments | arguments)
        return new

    def _transformed(self, data: Observations, period: int) -> Observations:
        """Fix the transform. Named events have no say in its lambda."""
        if self.transform != "auto" or not isinstance(self.events, tuple):
            return data.transformed(self.transform, period)
        return data.transformed("auto", period, covered(named_spells(self.events, data), len(data)))

    def _within(self, timeline: Timeline) -> Self:
        """Drop the events that end before a window of the data, and clip those that enter it."""
        if not isinstance(self.events, tuple):
            return self
        kept = []
        for event in self.events:
            first, last = span_of(event, timeline) or (0, 0)
            if last >= 0:
                end = event.last if last else None
                kept.append(Event(timeline.index[0], end, kind=event.kind) if first < 0 else event)
        return self._with(events=tuple(kept) or None)

    def _to_json(self) -> dict[str, Any]:
        saved, writers = (
            super()._to_json(),
            {"events": events_to_json, "transform": transform_to_json},
        )
        for name in writers.keys() & saved["arguments"].keys():
            saved["arguments"][name] = writers[name](self._arguments[name])
        return saved

    @abstractmethod
    def _prior_draws(self, data: Any, exog: Any, draws: Any, random_seed: Seed) -> Groups:
        """The groups of :meth:`prior_predictive`."""

    def prior_predictive(
        self, data: Any, *, exog: Any = None, draws: int = 500, random_seed: Seed = None
    ) -> Any:
        """Draw parameters from the priors, and a series from each draw.

        :class:`AutoARIMA` uses the priors of the model that it chooses for these data.
        :class:`AveragedARIMA` first draws a candidate by its prior probability.

        Parameters
        ----------
        data, exog
            As in :meth:`fit`. They give the length, the scale of the default priors, and the
            start-up points of a differenced model.
        draws : int, default 500
            The number of draws.
        random_seed : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        ArviZ data
            ``prior``, and ``y`` on the transformed scale in ``prior_predictive`` and
            ``observed_data``.
        """
        return to_idata(self._prior_draws(data, exog, draws, random_seed), {})

    def _lines(self) -> list[str]:
        """The lines of the repr."""
        arguments = ", ".join(
            f"{k}={v!r}" for k, v in self._arguments.items() if v not in (None, {})
        )
        return [f"{type(self).__name__}({arguments})"]
