"""A model with its method and options, checked once and then fitted many times."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from bayesarima.arima.auto import AutoARIMA
from bayesarima.arima.averaged import AveragedARIMA
from bayesarima.arima.model import ARIMA
from bayesarima.data.checks import NotDataError
from bayesarima.data.series import read_series
from bayesarima.messages import recording

SeriesModel: TypeAlias = ARIMA | AutoARIMA | AveragedARIMA
SERIES_MODELS = (ARIMA, AutoARIMA, AveragedARIMA)
_SET_BY_STUDY = {"data", "exog", "method", "random_seed", "progressbar", "n_jobs"}


def check_model(model: Any, kinds: tuple[type, ...]) -> None:
    """Refuse anything but an instance of one of ``kinds``."""
    if not isinstance(model, kinds):
        given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        names = ", ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"model must be an unfitted model ({names}), not {given}. Make one first.")


class Fittable(Protocol):
    """What every study needs of a model."""

    @property
    def fit(self) -> Callable[..., Any]:
        """Checks its options, then reads its data, and gives a fit."""


_Model = TypeVar("_Model", bound=Fittable, covariant=True)


@dataclass(frozen=True)
class Fitter(Generic[_Model]):
    """How each fit of a study is made."""

    model: _Model
    method: str
    options: Mapping[str, Any]

    @staticmethod
    def checked(model: Fittable, method: Any, options: Mapping[str, Any]) -> "Fitter[Any]":
        """Raise now what would otherwise fail every fit."""
        known = [x for x in inspect.signature(model.fit).parameters if x not in _SET_BY_STUDY]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"{name!r} is neither an argument of this function nor one of the options "
                    f"of {type(model).__name__}.fit, which are {', '.join(known)}."
                )
        with suppress(NotDataError):  # a model that gets as far as its data has taken the options
            model.fit(None, method=method, **options)
        given = {name: value for name, value in options.items() if value is not None}
        return Fitter(model, method, given)

    def fit(self, data: Any, seed: np.random.SeedSequence, **exog: Any) -> Any:
        """Fit quietly, on one core."""
        return self.model.fit(
            data,
            method=self.method,
            random_seed=seed,
            progressbar=False,
            n_jobs=1,
            **exog,
            **self.options,
        )

    @property
    def name(self) -> str:
        """The model in a line."""
        return repr(self.model).splitlines()[0]


def within(fitter: Fitter[SeriesModel], y: Any) -> Fitter[SeriesModel]:
    """Drop the model's events that end before a series, and clip those that enter it."""
    if not isinstance(fitter.model.events, tuple) or not len(y):
        return fitter
    with recording():  # the fit reads the series again, and gives the same warnings
        timeline = read_series(y).timeline
    return replace(fitter, model=fitter.model._within(timeline))
