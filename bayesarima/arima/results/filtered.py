"""What the parameters of a model with events, heavy tails or changing volatility say of a series.

These are the counterparts of the plain model's kernels, for ``predict`` and ``replicates``.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from bayesarima.arima.departures import covered
from bayesarima.arima.design import DifferencedWindow
from bayesarima.arima.parameters import Parameters
from bayesarima.kernels.jit import Bools, Floats, Ints
from bayesarima.kernels.regression import LOG_2PI
from bayesarima.kernels.shock_filter import (
    DRAWN,
    IMPOSED,
    MISSING,
    SCORED,
    START_UP,
    Plan,
    Tape,
    forward,
)
from bayesarima.kernels.shock_prediction import run_filter, smooth_draws

# Work in batches of about this many numbers, to bound memory and to let Ctrl-C through.
_BATCH_CELLS = 250_000


def batches(count: int, width: int) -> Iterator[slice]:
    """Split ``count`` rows of ``width`` numbers."""
    size = max(_BATCH_CELLS // max(width, 1), 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def in_spells(parameters: Parameters, steps: Ints) -> Bools:
    """Tell which steps have an event's own shock, which is normal whatever the law."""
    departures = parameters.departures
    inside = covered(departures.spells, int(steps.max(initial=0)) + 1)[steps]
    return inside if departures.origin is None else inside & (steps < departures.origin)


def with_tails(parameters: Parameters, normal: Floats, rng: Generator) -> Floats:
    """Turn standard normal shocks into those of the model's law, a row for each set."""
    if not parameters.departures.heavy:
        return normal
    nu = parameters.further[:, :1]
    return normal * np.sqrt((nu - 2) / rng.chisquare(nu, normal.shape))


def log_density(parameters: Parameters, shocks: Floats, steps: Ints) -> Floats:
    """Give the log density of the standardised errors at some steps."""
    from scipy.special import betaln

    normal = -0.5 * (LOG_2PI + shocks**2)
    if not parameters.departures.heavy:
        return normal
    nu = parameters.further[:, :1]
    heavy = -betaln(0.5, nu / 2) - 0.5 * (
        np.log(nu - 2) + (nu + 1) * np.log1p(shocks**2 / (nu - 2))
    )
    return np.where(in_spells(parameters, steps), normal, heavy)


def normal_scores(estimate: Parameters, shocks: Floats) -> Floats:
    """Give the normal values that are as rare as these standardised errors are under the law."""
    from scipy.special import ndtri, stdtr

    if not estimate.departures.heavy:
        return shocks
    nu = estimate.further[0, 0]
    tail = stdtr(nu, -np.abs(shocks) * np.sqrt(nu / (nu - 2)))
    return -np.sign(shocks) * ndtri(np.maximum(tail, 1e-300))


def _status(window: DifferencedWindow) -> Ints:
    status = np.where(window.scored, SCORED, START_UP)
    status[window.gaps] = MISSING
    return status


def _plan(parameters: Parameters, window: DifferencedWindow, status: Ints) -> Plan:
    known = int(np.flatnonzero(_status(window) != MISSING)[-1]) + 1
    return parameters.departures.plan(parameters.structure, window.start, status, known)


def _inputs(
    some: Parameters, window: DifferencedWindow, horizon: int = 0
) -> tuple[Floats, Floats, Floats]:
    """Give the kernels' coefficients, the series less its mean, and that mean.

    In the future the mean lacks the regression.
    """
    n, structure = len(window.filled), some.structure
    mean = some.mu[:, None] * structure.trend(n + horizon)
    mean[:, :n] += some.beta @ window.exog
    if structure.degree:  # a level that differencing removes would only cost precision
        mean += window.filled[0] - mean[:, :1]
    errors = np.append(window.filled, np.zeros(horizon)) - mean
    return np.hstack([some.arma, some.further]), errors, mean


def one_step(parameters: Parameters, window: DifferencedWindow) -> Iterator[tuple[slice, Floats]]:
    """Give, at every step, the errors, their variances and the volatility's square at sigma 1."""
    plan = _plan(parameters, window, _status(window))
    for rows in batches(len(parameters), len(window.filled)):
        some = parameters[rows]
        coefficients, errors, _ = _inputs(some, window)
        yield rows, run_filter(coefficients, some.sigma, errors, errors, plan)[:3]


def tapes(parameters: Parameters, window: DifferencedWindow) -> Iterator[Tape]:
    """Give each set's pass of the filter, which serves the plain model too."""
    plan = _plan(parameters, window, _status(window))
    for rows in batches(len(parameters), len(window.filled)):
        some = parameters[rows]
        for coefficients, errors, sigma in zip(*_inputs(some, window)[:2], some.sigma, strict=True):
            yield forward(coefficients, sigma, errors / sigma, errors, plan)


def future(parameters: Parameters, window: DifferencedWindow, shocks: Floats) -> Floats:
    """Continue the series less its regression, from shocks of variance 1."""
    n, horizon, out = len(window.filled), shocks.shape[1], np.empty(shocks.shape)
    plan = _plan(parameters, window, np.append(_status(window), np.full(horizon, DRAWN)))
    for rows in batches(len(parameters), n + horizon):
        some = parameters[rows]
        coefficients, errors, mean = _inputs(some, window, horizon)
        noise = np.hstack([np.zeros((len(some), n)), shocks[rows]])
        out[rows] = (
            run_filter(coefficients, some.sigma, errors, noise, plan)[3, :, n:] + mean[:, n:]
        )
    return out


def replicates(
    parameters: Parameters, window: DifferencedWindow, shocks: Floats, own_events: bool
) -> Floats:
    """Make new series from shocks of variance 1.

    They keep the start-up points and, with ``own_events``, the size of each event's shocks.
    """
    seen, n = _status(window), len(window.filled)
    drawn = (seen != START_UP) & (np.arange(n) >= parameters.structure.degree)
    kept = drawn & in_spells(parameters, window.start + np.arange(n)) & own_events
    plan = _plan(parameters, window, np.where(kept, IMPOSED, np.where(drawn, DRAWN, seen)))
    out, shocks = np.empty(shocks.shape), shocks.copy()
    for rows, found in one_step(parameters, window) if kept.any() else ():
        shocks[rows, kept] = (found[0] * (seen == SCORED) / parameters.sigma[rows, None])[:, kept]
    for rows in batches(len(parameters), n):
        some = parameters[rows]
        coefficients, errors, mean = _inputs(some, window)
        out[rows] = mean + run_filter(coefficients, some.sigma, errors, shocks[rows], plan)[3]
    return out


def smoothed(
    parameters: Parameters, window: DifferencedWindow, rng: Generator | None
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Draw the series with its gaps filled, and each event's effect; or give their means."""
    plan = _plan(parameters, window, _status(window))
    shape = len(parameters.departures.spells) + 1, len(window.filled)
    for rows in batches(len(parameters), shape[0] * shape[1]):
        some = parameters[rows]
        coefficients, errors, mean = _inputs(some, window)
        noise = (
            np.zeros((len(some), *shape))
            if rng is None
            else rng.standard_normal((len(some), *shape))
        )
        found = smooth_draws(coefficients, some.sigma, errors, noise, plan)
        yield rows, mean + found[:, 0], found[:, 1:]
