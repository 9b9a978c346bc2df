"""What given parameters say of a series' gaps and events, from all of its points."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from bayesarima.arima.filters.choice import filter_for
from bayesarima.arima.filters.protocol import Smoothed
from bayesarima.arima.predict.one_step import from_own_scale, window_of
from bayesarima.arima.spec.design import DifferencedWindow
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.kernels.jit import Floats


def smoothed(
    parameters: ParameterSets, window: DifferencedWindow, rng: Generator | None
) -> Iterator[Smoothed]:
    """Draw the series with its gaps filled, and each event's effect; or give their means."""
    return filter_for(parameters.noise_model).smoothed(parameters, window, rng)


def gap_draws(parameters: ParameterSets, data: Observations, rng: Generator | None) -> Floats:
    """Draw the missing values jointly, by set and gap. With no ``rng``, give their means."""
    window = DifferencedWindow(parameters.structure, data.on(parameters.scale), 0, len(data))
    out = np.empty((len(parameters), len(window.gaps)))
    if out.size:
        for rows, series, _ in smoothed(parameters, window, rng):
            out[rows] = series[:, window.gaps]
    out = from_own_scale(parameters, data, out)
    out[:, np.isnan(data.exog[:, window.gaps]).any(axis=0)] = np.nan
    return out


def mean_effects(estimate: ParameterSets, data: Observations) -> Floats:
    """Give each event's expected effect at each step, on the scale of one set of parameters."""
    window = window_of(estimate, data)
    (found,) = smoothed(estimate, window, None)
    return np.pad(found.effects[0], ((0, 0), (window.start, 0)))
