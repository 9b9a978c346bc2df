"""What a simulated series can have besides normal shocks of one size."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesarima.core.events import Event, check_events
from bayesarima.data.checks import check_choice, check_number
from bayesarima.kernels.jit import Floats

#: Of ``volatility="changing"``: the weights of the last squared shock and of the last variance.
_GARCH = 0.15, 0.8
_FADE_RATE = 0.8
#: An event's effect in units of sigma, where none is given.
_EFFECT = 8.0


def _scales(volatility: Any, length: int) -> Floats | str:
    if volatility is None or isinstance(volatility, str):
        return check_choice("volatility", volatility or "constant", ("constant", "changing"))
    try:
        scales = np.array(volatility, float)
    except (TypeError, ValueError):
        scales = np.empty(0)
    if scales.shape != (length,) or not (np.isfinite(scales) & (scales > 0)).all():
        raise ValueError(
            f"volatility must be 'changing', or a positive factor on sigma for each of the "
            f"{length} steps of the series and its future, not {volatility!r:.60}."
        )
    return scales


def _effects(events: Any, sigma: float, length: int) -> Floats:
    """Add up the events' effects at each step."""
    named = check_events(list(events) if isinstance(events, Mapping) else events) or ()
    if named == "auto":
        raise ValueError("events are those to simulate. Give events='auto' to the model instead.")
    steps = np.arange(length)
    out = np.zeros(length)
    for event in named:
        assert isinstance(event, Event)
        whole = all(isinstance(x, numbers.Integral) for x in (event.start, event.last))
        if not (whole and 0 <= event.start < length):
            raise ValueError(f"events has {event}. Give its times as steps from 0 to {length - 1}.")
        size = events[event] if isinstance(events, Mapping) else _EFFECT * sigma
        rate = {"passing": 0.0, "fading": _FADE_RATE, "lasting": 1.0}[event.kind]
        kept = np.where(steps >= event.start, rate ** np.maximum(steps - event.last, 0), 0)
        out += check_number(f"events[{event}]", size) * kept
    return out


@dataclass(frozen=True, eq=False)
class Disturbances:
    """The law of the shocks, their scale, and the events' ``effects`` at each step."""

    df: float | None
    skew: float | None
    volatility: Floats | str
    effects: Floats

    @classmethod
    def checked(
        cls, length: int, sigma: float, df: Any, skew: Any, volatility: Any, events: Any
    ) -> "Disturbances":
        """Check the arguments, of which those not given are ``None``."""
        df = None if df is None else check_number("df", df, 2)
        skew = None if skew is None else check_number("skew", skew, -20, 20) or None
        if df and skew:
            raise ValueError("df and skew give two laws of the shocks. Keep one.")
        return cls(df, skew, _scales(volatility, length), _effects(events, sigma, length))

    def shocks(self, sigma: float, rng: np.random.Generator) -> Floats:
        """Draw the shocks, which have the mean 0."""
        length = len(self.effects)
        if self.df:
            shocks = sigma * rng.standard_t(self.df, length) * np.sqrt(1 - 2 / self.df)
        elif self.skew:
            shape = 4 / self.skew**2
            shocks = sigma * (rng.gamma(shape, size=length) - shape) * self.skew / 2
        else:
            shocks = sigma * rng.standard_normal(length)
        if not isinstance(self.volatility, str):
            return shocks * self.volatility
        if self.volatility == "changing":
            # e[t] has the variance sigma^2 v[t], where
            #     v[t + 1] = 1 - a - b + a (e[t] / sigma)^2 + b v[t]
            reaction, persistence = _GARCH
            variance = 1.0
            for t in range(length):
                shocks[t] *= np.sqrt(variance)
                square = (shocks[t] / sigma) ** 2
                variance = 1 - sum(_GARCH) + reaction * square + persistence * variance
        return shocks

    def typical_scale(self, steps: int) -> float:
        """Give the root mean square of the factors on sigma, over the first steps."""
        if isinstance(self.volatility, str):
            return 1.0
        return float(np.sqrt(np.mean(self.volatility[:steps] ** 2)))

    def __str__(self) -> str:
        if self.df:
            text = f"t({self.df:g}) shocks"
        elif self.skew:
            text = f"skewed ({self.skew:g}) shocks"
        else:
            text = "normal shocks"
        if not isinstance(self.volatility, str) or self.volatility == "changing":
            text += " of changing size"
        if self.effects.any():
            text += ", and events"
        return text
