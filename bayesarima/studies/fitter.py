"""A model with its method and options, checked once and then fitted many times."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesarima.arima.model import ARIMA
from bayesarima.arima.select.auto import AutoARIMA
from bayesarima.arima.select.averaged import AveragedARIMA
from bayesarima.data.series import read_series
from bayesarima.messages import recording

SERIES_MODELS = (ARIMA, AutoARIMA, AveragedARIMA)
_SET_BY_STUDY = {"data", "exog", "method", "random_seed", "progressbar", "n_jobs"}


def check_model(model: Any, kinds: tuple[type, ...]) -> None:
    """Refuse anything but an instance of one of ``kinds``."""
    if not isinstance(model, kinds):
        given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        names = ", ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"model must be an unfitted model ({names}), not {given}. Make one first.")


def _refusal(model: Any, **options: Any) -> Exception | None:
    try:
        model.fit(None, **options)
    except (TypeError, ValueError) as error:
        return error
    return None


@dataclass(frozen=True)
class Fitter:
    """How each fit of a study is made."""

    model: Any
    method: str
    options: Mapping[str, Any]

    @classmethod
    def checked(cls, model: Any, method: Any, options: Mapping[str, Any]) -> "Fitter":
        """Raise now what would otherwise fail every fit."""
        known = [x for x in inspect.signature(model.fit).parameters if x not in _SET_BY_STUDY]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"{name!r} is neither an argument of this function nor one of the options "
                    f"of {type(model).__name__}.fit, which are {', '.join(known)}."
                )
        # A model checks its options before its data, so with no data good options change nothing.
        error = _refusal(model, method=method, **options)
        if error is not None and str(error) != str(_refusal(model)):
            raise error
        return cls(model, method, {k: v for k, v in options.items() if v is not None})

    def within(self, y: Any) -> "Fitter":
        """Drop the model's events that end before a series, and clip those that enter it."""
        if not isinstance(self.model.events, tuple) or not len(y):
            return self
        with recording():  # the fit reads the series again, and gives the same warnings
            timeline = read_series(y).timeline
        return replace(self, model=self.model._within(timeline))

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
