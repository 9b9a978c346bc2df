"""Predictions in the sample from several steps before, and from all the other points.

The one-step prediction has taken in every earlier error. That from h steps before is the same, less
what the filter's gains made of the last h - 1 errors. One pass thus serves every origin.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesarima.arima.design import DifferencedWindow
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.results import filtered, predict
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.shock_filter import ACTIVE, ERROR, A, B, Tape


def _by_horizon(tape: Tape, horizon: int) -> Iterator[Floats]:
    """Give each step's error, at sigma 1, when it is predicted from 1, 2, ... steps before."""
    steps, r, n, events = tape.steps, tape.size, tape.steps.shape[1], tape.events.shape[1]
    gains = tape.gain.reshape(n, -1) * steps[B, :, None]
    active = steps[ACTIVE] > 0
    gains[active] += tape.cross.reshape(n, -1)[active] * steps[A, active, None]
    errors = steps[ERROR].copy()
    ordinary, effects = np.split(gains[:, : r + events] * errors[:, None], [r], axis=1)
    reading = np.eye(1, r)[0]  # of the ordinary state, some steps on
    yield errors
    for lag in range(1, horizon):
        if lag < n:
            errors[lag:] += ordinary[:-lag] @ reading + effects[:-lag].sum(axis=1)
            effects[:-lag] *= tape.events[lag:, :, 2]
            reading = np.append(reading @ tape.ar[:r], reading[:-1])
        yield errors


def _errors(
    parameters: Parameters, window: DifferencedWindow, horizon: int
) -> Iterator[Iterator[Floats]]:
    """For each set, give the errors of the filled series at one horizon after another."""
    sigma = np.where(parameters.sigma > 0, parameters.sigma, 1.0)
    for tape, own in zip(
        filtered.tapes(replace(parameters, sigma=sigma), window), sigma, strict=True
    ):
        predict.finite(parameters, [0.0 if tape.sound else np.nan])
        yield (errors * own for errors in _by_horizon(tape, horizon))


def mean_predictions(parameters: Parameters, data: Observations, horizon: int) -> Floats:
    """Predict each step from the observations ``horizon`` or more steps before, on average."""
    window = predict.window_of(parameters, data)
    total = np.zeros(len(window.filled))
    for by_horizon in _errors(parameters, window, horizon):
        for errors in by_horizon:  # noqa: B007
            pass
        total += errors
    out = np.full(len(data), np.nan)
    out[window.start :] = window.filled - total / len(parameters)
    out[: window.start + window.first_predicted + horizon - 1] = np.nan
    out[np.isnan(data.exog).any(axis=0)] = np.nan
    return predict.from_own_scale(parameters, data, out)


def rolling_errors(
    estimate: Parameters, data: Observations, origins: range, horizon: int
) -> Floats:
    """Give the errors of forecasts, by horizon and by the number of steps that each has seen.

    They are NaN where the last of those steps, or the one that is forecast, is not observed.
    """
    data = data.head(min(origins.stop + horizon - 1, len(data)))
    window, out = predict.window_of(estimate, data), np.full((horizon, len(origins)), np.nan)
    seen, at = np.append(~np.isnan(data.values), np.zeros(horizon, bool)), np.array(origins)
    usable = seen[at - 1] & (at >= window.start + window.first_predicted)
    for lag, errors in enumerate(next(_errors(estimate, window, horizon))):
        kept = usable & seen[at + lag]
        out[lag, kept] = errors[at[kept] + lag - window.start]
    return out


def left_out_residuals(estimate: Parameters, data: Observations) -> Floats:
    """Give each standardised error as it would be had the coefficients been estimated without it.

    That is the error over 1 less its leverage, which is exact for a linear regression.
    """
    structure, steps = estimate.structure, predict.shared_steps([(np.arange(1), estimate)], data)
    reach = np.append([1.0] * structure.constant, np.nanmax(np.abs(data.exog), axis=1))
    linear = (
        np.isnan(structure.held_linear(data.coding.names)) * estimate.sigma / reach.clip(1e-300)
    )
    arma = -1e-6 * np.copysign(structure.free, estimate.arma[0])
    moves = np.diag(np.concatenate([arma, np.zeros(estimate.departures.size), linear, [0.0]]))
    table = np.vstack([estimate.table, estimate.table + moves[moves.any(axis=1)]])
    sets = Parameters.from_table(structure, table, estimate.departures)
    mean, sd = predict.one_step_moments(sets, data, steps)
    slopes = (mean[1:] - mean[0]) / sd[0]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-300)
    _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
    rest = 1 - (axes[sizes > 1e-5] ** 2).sum(axis=0)
    out = predict.one_step_means(estimate, data).standardised
    # A point that decides a coefficient alone has no such error.
    out[steps] /= np.where(rest > 1e-6, rest, np.nan)
    return out
