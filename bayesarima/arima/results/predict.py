"""What given parameters say about a series: one-step values, gaps and the future.

Everything here is on the fit's transformed scale. In an average over scales the fit has none, and
what each model says is taken back to the data's units.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bayesarima.arima.design import DifferencedWindow
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters, gather
from bayesarima.arima.results import filtered
from bayesarima.arima.results.filtered import batches
from bayesarima.arima.shocks import Normal, ShockLaw
from bayesarima.kernels.gaps import fill_gaps
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.polynomials import integrate
from bayesarima.kernels.prediction import one_step, simulate


class OneStep(NamedTuple):
    """Values by step. An innovation is a prediction's error, shrunk to the variance of a shock."""

    predictions: Floats
    innovations: Floats
    standardised: Floats


def from_own_scale(parameters: Parameters, data: Observations, values: Floats) -> Floats:
    """Take values from the scale of the parameters to that of the fit."""
    return values if parameters.scale is None else data.on(parameters.scale).untransform(values)


def _stretch(parameters: Parameters, data: Observations, values: Floats) -> Floats | float:
    """Give the size, on the fit's scale, of a unit step from values on that of the parameters."""
    if parameters.scale is None:
        return 1.0
    return np.exp(-parameters.scale._log_slope(from_own_scale(parameters, data, values)))


def window_of(parameters: Parameters, data: Observations, horizon: int = 0) -> DifferencedWindow:
    """Give the steps from the first observation on, on the scale of the parameters."""
    start, data = int(np.argmin(np.isnan(data.values))), data.on(parameters.scale)
    return DifferencedWindow(parameters.structure, data, start, len(data) + horizon)


def finite(parameters: Parameters, results: Any) -> Any:
    """Pass on a kernel's results, which are NaN where rounding has taken over."""
    if not all(np.isfinite(values).all() for values in results):
        raise ValueError(
            f"The AR part of {parameters.structure} is so near a unit root that its predictions "
            "are lost to rounding, as when a model fits the data without noise. Use one more "
            "difference, or lower orders."
        )
    return results


def _one_step(
    parameters: Parameters, window: DifferencedWindow
) -> Iterator[tuple[slice, Floats, Floats, Floats | float]]:
    """Give the differences' errors, and at sigma 1 their variances and the volatility's square."""
    orders = parameters.structure.orders
    if parameters.departures:
        for rows, found in filtered.one_step(parameters, window):
            errors, variances, scales = finite(
                parameters, found[..., parameters.structure.degree :]
            )
            yield rows, errors, variances, scales
        return
    for rows in batches(len(parameters), window.rows.shape[1]):
        arma, linear = parameters.arma[rows], parameters.linear[rows]
        errors, variances = finite(
            parameters, one_step(arma, linear, orders, window.rows, window.plan)
        )
        yield rows, errors, variances, 1.0


def scored_terms(parameters: Parameters, data: Observations, law: ShockLaw) -> tuple[Floats, Ints]:
    """Give each scored point's log density given those before it, by set, and those points."""
    window = window_of(parameters, data)
    scored = window.scored[parameters.structure.degree :]
    out = np.empty((len(parameters), scored.sum()))
    steps = window.start + np.flatnonzero(window.scored)
    for rows, errors, variances, _ in _one_step(parameters, window):
        sd = np.sqrt(variances[:, scored]) * parameters.sigma[rows, None]
        some, shocks = parameters[rows], errors[:, scored] / sd
        if parameters.departures:
            out[rows] = filtered.log_density(some, shocks, steps) - np.log(sd)
        else:
            out[rows] = law.log_density(shocks, some.values_of(law.parameters)) - np.log(sd)
    if parameters.scale is not None:
        out += data.on(parameters.scale).log_slopes[steps]
    return out, steps


def shared_steps(parts: DrawsByModel, data: Observations) -> Ints:
    """Give the points that every model scores."""
    windows = (window_of(part, data) for _, part in parts)
    return reduce(np.intersect1d, (f.start + np.flatnonzero(f.scored) for f in windows))


def one_step_moments(
    parameters: Parameters, data: Observations, steps: Ints
) -> tuple[Floats, Floats]:
    """Give each set's mean and sd of some scored points, given the observations before each.

    They are on the scale of the parameters.
    """
    window = window_of(parameters, data)
    at = steps - window.start - parameters.structure.degree
    mean, sd = np.empty((2, len(parameters), len(steps)))
    for rows, errors, variances, _ in _one_step(parameters, window):
        mean[rows] = window.filled[steps - window.start] - errors[:, at]
        sd[rows] = np.sqrt(variances[:, at]) * parameters.sigma[rows, None]
    return mean, sd


def shared_terms(parts: DrawsByModel, data: Observations, law: ShockLaw) -> tuple[Floats, Ints]:
    """Give :func:`scored_terms` for the draws of several models, at the points that all score."""
    shared = shared_steps(parts, data)

    def one_model(places: Ints, parameters: Parameters) -> Floats:
        terms, steps = scored_terms(parameters, data, law)
        return terms if len(steps) == len(shared) else terms[:, np.isin(steps, shared)]

    return gather(parts, one_model), shared


def one_step_means(parameters: Parameters, data: Observations) -> OneStep:
    """Average over the sets. Up to the last start-up point, only scored points are predicted.

    A point with an event's own shock has no innovation.
    """
    window, degree = window_of(parameters, data), parameters.structure.degree
    sums = np.zeros((3, window.rows.shape[1]))
    for rows, errors, variances, levels in _one_step(parameters, window):
        innovations = errors / np.sqrt(variances)
        sigma = parameters.sigma[rows, None]
        standardised = innovations / np.where(sigma > 0, sigma, np.inf)
        innovations *= np.sqrt(levels)
        sums += [errors.sum(axis=0), innovations.sum(axis=0), standardised.sum(axis=0)]
    out = np.full((3, len(data)), np.nan)
    own = out[:, window.start :]
    own[:, degree:] = sums / len(parameters)
    own[0] = window.filled - own[0]
    own[1] *= _stretch(parameters, data, window.filled)
    own[0] = from_own_scale(parameters, data, own[0])
    out[1:, filtered.in_spells(parameters, np.arange(len(data)))] = np.nan
    predicted = window.scored | (np.arange(len(window.scored)) >= window.first_predicted)
    own[0, ~predicted], own[1:, ~window.scored] = np.nan, np.nan
    out[0, np.isnan(data.exog).any(axis=0)] = np.nan
    return OneStep(*out)


def prediction_draws(parameters: Parameters, data: Observations) -> Floats:
    """Give each set's one-step predictions. Those of start-up points mean nothing."""
    window, degree = window_of(parameters, data), parameters.structure.degree
    out = np.full((len(parameters), len(data)), np.nan)
    for rows, errors, *_ in _one_step(parameters, window):
        out[rows, window.start + degree :] = window.filled[degree:] - errors
    return from_own_scale(parameters, data, out)


def volatility_draws(parameters: Parameters, data: Observations) -> Floats:
    """Give each set's sd of the ordinary shock at each step."""
    window, out = window_of(parameters, data), np.ones((len(parameters), len(data)))
    for rows, found in (
        filtered.one_step(parameters, window) if parameters.departures.changing else ()
    ):
        out[rows, window.start :] = np.sqrt(found[2])
    values = fill_gaps(data.on(parameters.scale).values.copy())
    return out * parameters.sigma[:, None] * _stretch(parameters, data, values)


def _simulate(
    parameters: Parameters,
    window: DifferencedWindow,
    shocks: Floats,
    rng: np.random.Generator | None,
) -> Iterator[tuple[slice, Floats, Floats]]:
    structure, n = parameters.structure, window.rows.shape[1]
    for rows in batches(len(parameters), n + shocks.shape[1]):
        batch = parameters[rows]
        shape = len(batch), n if len(window.gaps) else 0
        noise = np.zeros(shape) if rng is None else rng.standard_normal(shape)
        sigma = batch.sigma[:, None]
        fixed = structure.orders, window.rows, window.plan, window.gaps
        scaled = np.ascontiguousarray(shocks[rows] * sigma)
        found = simulate(batch.arma, batch.linear, *fixed, noise * sigma, scaled)
        first, second = finite(parameters, found)
        yield rows, first, second


def gap_draws(
    parameters: Parameters, data: Observations, rng: np.random.Generator | None
) -> Floats:
    """Draw the missing values jointly, by set and gap. With no ``rng``, give their means."""
    window = DifferencedWindow(parameters.structure, data.on(parameters.scale), 0, len(data))
    out = np.empty((len(parameters), len(window.gaps)))
    if parameters.departures:
        for rows, series, _ in filtered.smoothed(parameters, window, rng) if out.size else ():
            out[rows] = series[:, window.gaps]
    else:
        for rows, filling, _ in _simulate(parameters, window, np.empty((len(parameters), 0)), rng):
            out[rows] = window.filled[window.gaps] - filling
    out = from_own_scale(parameters, data, out)
    out[:, np.isnan(data.exog[:, window.gaps]).any(axis=0)] = np.nan
    return out


def error_paths(
    parameters: Parameters, data: Observations, shocks: Floats, rng: np.random.Generator | None
) -> Floats:
    """Continue the series less its regression, a path for each set.

    It is on the scale of the parameters. ``shocks`` have variance 1. With zeros and no ``rng``, the
    paths are the conditional means.
    """
    window, degree = window_of(parameters, data), parameters.structure.degree
    if parameters.departures:
        return finite(parameters, [filtered.future(parameters, window, shocks)])[0]
    tail = len(window.filled) - degree
    recent = window.gaps >= tail
    out = np.empty(shocks.shape)
    for rows, filling, future in _simulate(parameters, window, shocks, rng):
        last = window.filled[tail:] - parameters.beta[rows] @ window.exog[:, tail:]
        last[:, window.gaps[recent] - tail] -= filling[:, recent]
        summed = np.ascontiguousarray(np.hstack([last, future + parameters.mu[rows, None]]))
        integrate(summed, parameters.structure.polynomial)
        out[rows] = summed[:, degree:]
    return out


def own_shocks(
    parameters: Parameters, law: ShockLaw, length: int, rng: np.random.Generator
) -> Floats:
    """Draw a row of shocks for each set: resampled ones, or those of the model's own law."""
    shocks = law.draw(rng, (len(parameters), length), parameters.values_of(law.parameters))
    return filtered.with_tails(parameters, shocks, rng) if type(law) is Normal else shocks


def future_shocks(
    parts: DrawsByModel, law: ShockLaw, horizon: int, rng: np.random.Generator
) -> Floats:
    """Draw the shocks of a path for each draw of each model."""
    if any(part.departures for _, part in parts):
        return gather(parts, lambda _, part: own_shocks(part, law, horizon, rng))

    def variable(name: str) -> Floats:
        return gather(parts, lambda _, part: part.variables()[name])

    shape = sum(len(part) for _, part in parts), horizon
    return law.draw(rng, shape, {p.name: variable(p.name) for p in law.parameters})


def error_moments(
    parameters: Parameters, data: Observations, horizon: int
) -> tuple[Floats, Floats]:
    """Give the exact mean and sd of :func:`error_paths` for one set: the future is one more gap."""
    window = window_of(parameters, data, horizon)
    _, errors, variances, _ = next(_one_step(parameters, window))
    mean = window.filled[-horizon:] - errors[0, -horizon:]
    return mean, parameters.sigma[0] * np.sqrt(variances[0, -horizon:])
