"""The scales on which a series can be modelled, each with the way back to the data's units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesarima.data.checks import check_number
from bayesarima.data.labels import show
from bayesarima.data.series import Series
from bayesarima.data.transforms import box_cox, check_positive, inverse_box_cox
from bayesarima.kernels.jit import Floats


class Scale(ABC):
    """An increasing map from the data's units."""

    @abstractmethod
    def _forward(self, values: Floats) -> Floats:
        """Transform values."""

    @abstractmethod
    def _inverse(self, values: Floats) -> Floats:
        """Return to the data's units."""

    @abstractmethod
    def _log_slope(self, values: Floats) -> Floats:
        """Give the log of the map's slope at values in the data's units."""

    @abstractmethod
    def _check(self, series: Series, name: str) -> None:
        """Refuse values that the map cannot take."""

    @abstractmethod
    def _of(self, name: str) -> str:
        """Write the transformed series, for an equation."""


def _refuse(series: Series, bad: Any, name: str, need: str, remedy: str) -> None:
    if bad.any():
        step = int(np.argmax(bad))
        raise ValueError(
            f"{need}, but {name} is {series.values[step]:g} at "
            f"{show(series.timeline.index[step])}. {remedy}"
        )


@dataclass(frozen=True)
class BoxCox(Scale):
    """Box and Cox's power, or the logarithm at 0."""

    lam: float

    def _forward(self, values: Floats) -> Floats:
        return box_cox(values, self.lam)

    def _inverse(self, values: Floats) -> Floats:
        return inverse_box_cox(values, self.lam)

    def _log_slope(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return (self.lam - 1) * np.log(values) if self.lam != 1 else 0.0 * values

    def _check(self, series: Series, name: str) -> None:
        check_positive(series, name, zeros=self.lam > 0)

    def _of(self, name: str) -> str:
        return f"boxcox({name}, {self.lam:.4g})" if self.lam else f"log {name}"


@dataclass(frozen=True)
class Pivoted(BoxCox):
    """A power that keeps the value and the slope at ``pivot``, and so the data's units there.

    It is the power of the value plus ``shift``, which lets it take zeros.
    """

    pivot: float
    shift: float = 0.0

    def _forward(self, values: Floats) -> Floats:
        unit = self.pivot + self.shift
        return unit * (1 + super()._forward((values + self.shift) / unit)) - self.shift

    def _inverse(self, values: Floats) -> Floats:
        unit = self.pivot + self.shift
        with np.errstate(over="ignore"):
            return unit * super()._inverse((values + self.shift) / unit - 1) - self.shift

    def _log_slope(self, values: Floats) -> Floats:
        return super()._log_slope((values + self.shift) / (self.pivot + self.shift))

    def _check(self, series: Series, name: str) -> None:
        need = (
            "This fit averages over the logarithm and the square root, which need positive values"
        )
        outside = series.values + self.shift <= 0
        _refuse(series, outside, name, need, "Fit again to the whole series.")


@dataclass(frozen=True)
class Log1p(Scale):
    """The logarithm of 1 plus the value."""

    def _forward(self, values: Floats) -> Floats:
        return np.log1p(values)

    def _inverse(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.expm1(values)

    def _log_slope(self, values: Floats) -> Floats:
        return -np.log1p(values)

    def _check(self, series: Series, name: str) -> None:
        need = "transform='log1p' needs values above -1"
        _refuse(series, series.values <= -1, name, need, "Use no transform.")

    def _of(self, name: str) -> str:
        return f"log(1 + {name})"


@dataclass(frozen=True)
class Bounded(Scale):
    """A transform for rates and shares: ``log((y - lower) / (upper - y))``.

    Forecasts then stay between the bounds.

    Parameters
    ----------
    lower, upper : float
        The bounds. Every value must lie strictly between them.

    Examples
    --------
    >>> import bayesarima as ba
    >>> ba.ARIMA((0, 1, 1), transform=ba.Bounded(0, 100)).transform
    Bounded(lower=0.0, upper=100.0)
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        for name in ("lower", "upper"):
            if (bound := getattr(self, name)) is None or (
                isinstance(bound, float) and np.isinf(bound)
            ):
                raise ValueError(
                    f"Bounded needs two finite bounds, not {name}={bound}. For a lower bound of 0 "
                    "alone, use transform='log'; for another single bound, use it on the distance "
                    "from that bound."
                )
            object.__setattr__(self, name, check_number(name, getattr(self, name), -1e100, 1e100))
        if self.lower >= self.upper:
            raise ValueError(f"lower={self.lower:g} must be below upper={self.upper:g}. Swap them.")

    def _forward(self, values: Floats) -> Floats:
        return np.log(values - self.lower) - np.log(self.upper - values)

    def _inverse(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            inside = self.lower + (self.upper - self.lower) / (1 + np.exp(-values))
        return np.minimum(inside, self.upper)

    def _log_slope(self, values: Floats) -> Floats:
        return np.log(1 / (values - self.lower) + 1 / (self.upper - values))

    def _check(self, series: Series, name: str) -> None:
        bad = (series.values <= self.lower) | (series.values >= self.upper)
        need = f"transform={self} needs values strictly between its bounds"
        _refuse(series, bad, name, need, "Widen the bounds, or correct that value.")

    def _of(self, name: str) -> str:
        return f"log(({name} - {self.lower:g}) / ({self.upper:g} - {name}))"
