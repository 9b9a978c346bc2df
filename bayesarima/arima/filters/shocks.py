"""The filter for events, heavy tails and changing volatility, which works on the series itself."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from bayesarima.arima.filters import shock_maximum
from bayesarima.arima.filters.batches import batches, check_finite, lost_to_rounding
from bayesarima.arima.filters.optimum import Optimum
from bayesarima.arima.filters.protocol import ModelVariables, OneStepErrors, Smoothed
from bayesarima.arima.filters.shock_design import ShockDesign, plan_of
from bayesarima.arima.filters.shock_posterior import ShockPosterior
from bayesarima.arima.spec.design import Design, DifferencedWindow, whole_window
from bayesarima.arima.spec.events import covered
from bayesarima.arima.spec.laws import Source
from bayesarima.arima.spec.noise import NoiseModel
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.core.options import Options
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.shock_filter import (
    ACTIVE,
    DRAWN,
    ERROR,
    IMPOSED,
    MISSING,
    SCORED,
    START_UP,
    A,
    B,
    Plan,
    Tape,
    forward,
)
from bayesarima.kernels.shock_prediction import run_filter, smooth_draws, statuses


def _status(window: DifferencedWindow) -> Ints:
    status = np.where(window.scored, SCORED, START_UP)
    status[window.gaps] = MISSING
    return status


def _plan(parameters: ParameterSets, window: DifferencedWindow, status: Ints) -> Plan:
    known = int(np.flatnonzero(_status(window) != MISSING)[-1]) + 1
    return plan_of(parameters.noise_model, parameters.structure, window.start, status, known)


def _inputs(
    some: ParameterSets, window: DifferencedWindow, horizon: int = 0
) -> tuple[Floats, Floats, Floats]:
    """Give the kernels' coefficients, the series less its mean, and that mean.

    In the future the mean lacks the regression.
    """
    n = len(window.filled)
    mean = some.mu[:, None] * some.structure.trend(n + horizon)
    mean[:, :n] += some.beta @ window.exog
    if some.structure.degree:  # a level that differencing removes would only cost precision
        mean += window.filled[0] - mean[:, :1]
    errors = np.append(window.filled, np.zeros(horizon)) - mean
    return np.hstack([some.arma, some.noise_parameters]), errors, mean


def _filtered(
    parameters: ParameterSets, window: DifferencedWindow
) -> Iterator[tuple[slice, Floats]]:
    """Give, at every step, the errors, their variances and the volatility's square at sigma 1."""
    plan = _plan(parameters, window, _status(window))
    for rows in batches(len(parameters), len(window.filled)):
        some = parameters[rows]
        coefficients, errors, _ = _inputs(some, window)
        yield rows, run_filter(coefficients, some.sigma, errors, errors, plan)[:3]


def _by_horizon(tape: Tape, sigma: float, horizon: int) -> Iterator[Floats]:
    """Give each step's error when it is predicted from 1, 2, ... steps before.

    The one-step prediction has taken in every earlier error v, through the gains K. That from h
    steps before lacks the last h - 1 of them, so with the transition T and the reading Z,

        e_t(h) = v_t + sum over j = 1 .. h - 1 of Z T^(j - 1) K_(t - j) v_(t - j).
    """
    steps = tape.steps
    n = steps.shape[1]
    r = tape.size
    gains = tape.gain.reshape(n, -1) * steps[B, :, None]
    active = steps[ACTIVE] > 0
    gains[active] += tape.cross.reshape(n, -1)[active] * steps[A, active, None]
    errors = steps[ERROR].copy()
    updates = gains[:, : r + tape.events.shape[1]] * errors[:, None]
    ordinary, effects = np.split(updates, [r], axis=1)
    reading = np.eye(1, r)[0]  # of the ordinary state, some steps on
    yield errors * sigma
    for lag in range(1, horizon):
        if lag < n:
            errors[lag:] += ordinary[:-lag] @ reading + effects[:-lag].sum(axis=1)
            effects[:-lag] *= tape.events[lag:, :, 2]
            reading = np.append(reading @ tape.ar[:r], reading[:-1])
        yield errors * sigma


def _rebuilt(
    parameters: ParameterSets, window: DifferencedWindow, innovations: Floats, own_events: bool
) -> Floats:
    """Make new series from innovations of variance 1.

    They keep the start-up points and, with ``own_events``, the size of each event's disturbances.
    """
    seen = _status(window)
    n = len(window.filled)
    drawn = (seen != START_UP) & (np.arange(n) >= parameters.structure.degree)
    status = np.where(drawn, DRAWN, seen)
    innovations = innovations.copy()
    kept = drawn & parameters.in_events(window.start + np.arange(n))
    if own_events and kept.any():
        status[kept] = IMPOSED
        for rows, (errors, _, _) in _filtered(parameters, window):
            imposed = np.where(seen == SCORED, errors, 0.0) / parameters.sigma[rows, None]
            innovations[rows, kept] = imposed[:, kept]
    plan = _plan(parameters, window, status)
    out = np.empty(innovations.shape)
    for rows in batches(len(parameters), n):
        some = parameters[rows]
        coefficients, errors, mean = _inputs(some, window)
        out[rows] = mean + run_filter(coefficients, some.sigma, errors, innovations[rows], plan)[3]
    return out


class ShockMaximum:
    """The likelihood at its maximum, with the events' own disturbances integrated out."""

    def __init__(self, design: ShockDesign) -> None:
        self._design = design
        self._top = top = shock_maximum.find_top(design)
        self.optimum = shock_maximum.as_optimum(top, design)
        self.estimates, self.covariance = shock_maximum.estimates_and_covariance(top, design)
        self.loglik = top.value + design.offset()
        self.nobs = design.data.observed - design.design.structure.degree
        self.rebuilt_steps = slice(design.start, None)

    def asymptotic_normal(
        self, count: int, seed: np.random.SeedSequence
    ) -> Callable[[], ParameterSets]:
        """Give a function that draws from it."""
        return partial(shock_maximum.asymptotic_draws, self._top, self._design, count, seed)

    def refits(
        self, truth: ParameterSets, residuals: Source | None, options: Options, corrected: bool
    ) -> ParameterSets:
        """Refit to series made from ``truth``, which keep the events."""
        window = whole_window(truth.structure, self._design.data)

        def changes(count: int, rng: Generator) -> Floats:
            repeated = truth[np.zeros(count, int)]
            innovations = repeated.draw_innovations(len(window.filled), rng, residuals)
            return _rebuilt(repeated, window, innovations, True) - window.filled

        if corrected:
            options = replace(options, seed=options.seed.spawn(1)[0])
        return shock_maximum.replicate(self._top, self._design, changes, options)


class ShockFilter:
    """A ``Filter`` on the kernels whose names start with ``shock_``."""

    def observe(
        self,
        variables: ModelVariables,
        structure: Structure,
        data: Observations,
        noise_model: NoiseModel,
    ) -> None:
        """Add the observed variable ``y`` to the current PyMC model."""
        from bayesarima.arima.distribution import observe_with_shocks

        missing = np.isnan(data.values)
        start = int(np.argmin(missing))
        status = statuses(missing[start:], structure.polynomial)
        observe_with_shocks(
            "y",
            variables.observed,
            variables.mean,
            [*variables.arma.values(), *variables.noise],
            variables.sigma,
            plan_of(noise_model, structure, start, status),
            covered(noise_model.spans, len(data)),
            noise_model.law,
            structure.size,
        )

    def posterior(
        self, design: Design, data: Observations, noise_model: NoiseModel, priors: SeriesPriors
    ) -> ShockPosterior:
        """Give that model's posterior."""
        whole = ShockDesign.of(design, data, noise_model, priors)
        return ShockPosterior.of(whole, design.structure)

    def maximise(
        self, design: Design, data: Observations, noise_model: NoiseModel, found: Optimum | None
    ) -> ShockMaximum:
        """Find the maximum."""
        return ShockMaximum(ShockDesign.of(design, data, noise_model, None))

    def one_step(
        self, parameters: ParameterSets, window: DifferencedWindow
    ) -> Iterator[OneStepErrors]:
        """Give the error of each step's prediction from the steps before it."""
        for rows, found in _filtered(parameters, window):
            found = found[..., parameters.structure.degree :]
            check_finite(parameters.structure, found)
            yield OneStepErrors(rows, *found)

    def errors_by_horizon(
        self, parameters: ParameterSets, window: DifferencedWindow, horizon: int
    ) -> Iterator[Iterator[Floats]]:
        """For each set, give the errors of the predictions from 1, 2, ... steps before."""
        plan = _plan(parameters, window, _status(window))
        for rows in batches(len(parameters), len(window.filled)):
            some = parameters[rows]
            coefficients, errors, _ = _inputs(some, window)
            sigmas = np.where(some.sigma > 0, some.sigma, 1.0)
            for own, series, sigma in zip(coefficients, errors, sigmas, strict=True):
                tape = forward(own, sigma, series / sigma, series, plan)
                if not tape.sound:
                    raise lost_to_rounding(parameters.structure)
                yield _by_horizon(tape, sigma, horizon)

    def residuals_to_check(
        self, estimate: ParameterSets, innovations: Floats, standardised: Floats
    ) -> Floats:
        """Give the normal scores of the standardised errors."""
        return estimate.noise_model.law.normal_scores(standardised, estimate.law_values)

    def smoothed(
        self, parameters: ParameterSets, window: DifferencedWindow, rng: Generator | None
    ) -> Iterator[Smoothed]:
        """Draw the gaps and the events' effects given all the data, or give their means."""
        plan = _plan(parameters, window, _status(window))
        components = len(parameters.noise_model.spans) + 1
        n = len(window.filled)
        for rows in batches(len(parameters), components * n):
            some = parameters[rows]
            coefficients, errors, mean = _inputs(some, window)
            shape = len(some), components, n
            noise = np.zeros(shape) if rng is None else rng.standard_normal(shape)
            found = smooth_draws(coefficients, some.sigma, errors, noise, plan)
            yield Smoothed(rows, mean + found[:, 0], found[:, 1:])

    def future(
        self,
        parameters: ParameterSets,
        window: DifferencedWindow,
        innovations: Floats,
        rng: Generator | None,
    ) -> Floats:
        """Run the filter on, with each future value made from its own prediction."""
        n = len(window.filled)
        horizon = innovations.shape[1]
        plan = _plan(parameters, window, np.append(_status(window), np.full(horizon, DRAWN)))
        out = np.empty(innovations.shape)
        for rows in batches(len(parameters), n + horizon):
            some = parameters[rows]
            coefficients, errors, mean = _inputs(some, window, horizon)
            noise = np.hstack([np.zeros((len(some), n)), innovations[rows]])
            made = run_filter(coefficients, some.sigma, errors, noise, plan)[3]
            out[rows] = made[:, n:] + mean[:, n:]
        check_finite(parameters.structure, out)
        return out

    def future_moments(self, estimate: ParameterSets, data: Observations, horizon: int) -> None:
        """Give none: the future is not normal."""
        return None

    def replicates(
        self,
        parameters: ParameterSets,
        data: Observations,
        residuals: Source | None,
        rng: Generator,
        own_events: bool,
    ) -> Floats:
        """Draw new series, which keep the start-up points, and with ``own_events`` the events."""
        window = whole_window(parameters.structure, data)
        steps = np.arange(window.start, len(data))
        innovations = parameters.draw_errors(steps, rng, residuals)
        out = np.full((len(parameters), len(data)), np.nan)
        out[:, steps] = _rebuilt(parameters, window, innovations, own_events)
        return out
