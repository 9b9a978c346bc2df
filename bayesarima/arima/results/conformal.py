"""A forecast whose intervals come from the errors of the same model's earlier forecasts."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from bayesarima.arima.estimate.conformal import Refits
from bayesarima.arima.predict import ahead
from bayesarima.arima.results.forecast import Forecast, normal_columns
from bayesarima.arima.spec.observations import Observations
from bayesarima.data.checks import check_cells
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn

_QUANTILES = 1000


def _origins(refits: Refits, shift: int | None, length: int, reach: int) -> list[tuple[int, range]]:
    """Pair rows of the estimates with the origins whose next ``reach`` steps they have not seen."""
    last = len(refits.stops) - 1
    if shift is None:
        return [(last, range(1, length))]
    stops = np.clip(np.add(refits.stops, shift), 1, length).tolist()
    along = [(row, range(*ends)) for row, ends in enumerate(pairwise([*stops, length]))]
    return [(last, range(1, shift - reach + 1)), *along]


def calibration(
    refits: Refits, shift: int | None, data: Observations, horizon: int
) -> list[Floats]:
    """Give the sorted errors at each horizon, from estimates that had not seen the points.

    The series that was fitted starts at the step ``shift`` of ``data``, or is no part of them.
    """
    if data.series.timeline.spacing is None:  # rows have no order, so each is left out in turn
        last = refits.estimates[-1:]
        errors = np.tile(ahead.left_out_residuals(last, data) * last.sigma, (horizon, 1))
    else:
        missing = len(data) - 1 - int(np.flatnonzero(~np.isnan(data.values))[-1])
        check_cells("The past errors", len(data) * (horizon + missing), "Use a shorter horizon.")
        parts = [
            ahead.rolling_errors(refits.estimates[i : i + 1], data, origins, horizon + missing)
            for i, origins in _origins(refits, shift, len(data), horizon + missing)
            if origins
        ]
        errors = np.hstack([np.empty((horizon + missing, 0)), *parts])[missing:]
    return [np.sort(row[~np.isnan(row)]) for row in errors]


def _bounds(errors: Floats, level: float) -> tuple[float, float]:
    """Give ranks that one more error, exchangeable with these, falls between often enough."""
    outside = int((len(errors) + 1) * (100 - level) / 100 + 1e-9)
    if outside >= 2:
        return errors[outside // 2 - 1], errors[outside // 2 - outside]
    # There is no error to spare for each tail, so the two share one.
    largest = np.abs(errors).max() if outside >= 1 else np.inf
    return -largest, largest


class ConformalForecast(Forecast):
    """The plug-in forecast with conformal intervals. It has no joint distribution."""

    def __init__(self, errors: list[Floats], **others: Any) -> None:
        self._errors = errors
        super().__init__(**others)

    def _check_range(self) -> None:
        """No path is drawn, so none can leave the transform's range."""

    def _negative_shares(self) -> Floats:
        return np.mean(self._marginals() < 0, axis=0)

    def _refuse(self, what: str) -> NoReturn:
        raise ValueError(
            f"{what} needs a joint distribution, and method='conformal' gives only an interval at "
            "each horizon. Use to_frame(), or fit with method='bayes' or 'bootstrap'."
        )

    def _labelled(self, times: Any) -> NoReturn:
        self._refuse("A forecast's draws or idata")

    def variance_split(self) -> NoReturn:
        """Refuse: past errors do not show which part came from the parameters."""
        self._refuse("variance_split")

    def _marginals(self) -> Floats:
        assert self._moments is not None
        grid = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        errors = [x[(grid * len(x)).astype(int)] if len(x) else grid * np.nan for x in self._errors]
        return self._data.untransform(self._moments[0] + np.transpose(errors))

    def _columns(self, levels: Sequence[float]) -> dict[str, Floats]:
        assert self._moments is not None
        data = self._data
        centre = self._moments[0]
        columns = normal_columns(data, *self._moments, ())
        short = []
        columns["sd"] = np.sqrt(((self._marginals() - columns["mean"]) ** 2).mean(axis=0))
        for level in levels:
            lower, upper = np.transpose([_bounds(errors, level) for errors in self._errors])
            with np.errstate(all="ignore"):
                columns[f"lower_{level:g}"] = data.untransform(centre + lower)
                top = data.untransform(centre + upper)
            columns[f"upper_{level:g}"] = np.where(
                np.isinf(upper) & (top == data.ceiling), np.inf, top
            )
            if np.isinf(upper).any():
                short.append((level, int(np.isinf(upper).argmax())))
        if short:
            level, step = max(short)
            warn(
                f"The series is too short for a conformal {level:g}% interval from horizon "
                f"{step + 1} on: that takes {np.ceil(level / (100 - level) - 1e-9):.0f} past "
                f"errors, and it gives {len(self._errors[step])}. Those intervals have no bounds.",
                ModelWarning,
                key="short_for_conformal",
                remedy="Use a lower level, or method='bayes'.",
            )
        return columns
