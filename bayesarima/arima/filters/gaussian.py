"""The filter for normal innovations of one size, which works on the differenced series."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from bayesarima.arima.filters import gaussian_bootstrap, gaussian_maximum
from bayesarima.arima.filters.batches import batches, check_finite
from bayesarima.arima.filters.gaussian_posterior import GaussianPosterior
from bayesarima.arima.filters.optimum import Optimum
from bayesarima.arima.filters.protocol import ModelVariables, OneStepErrors, Smoothed
from bayesarima.arima.filters.shocks import ShockFilter
from bayesarima.arima.spec.design import Design, DifferencedWindow, whole_window
from bayesarima.arima.spec.laws import Source
from bayesarima.arima.spec.noise import NoiseModel
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.core.options import Options
from bayesarima.kernels.gaps import fill_gaps
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.pointwise import error_draws
from bayesarima.kernels.polynomials import integrate
from bayesarima.kernels.prediction import one_step, simulate


class GaussianMaximum:
    """The exact Gaussian likelihood at its maximum."""

    def __init__(self, design: Design, optimum: Optimum) -> None:
        self._design = design
        self.optimum = optimum
        self.estimates, self.covariance = gaussian_maximum.estimates_and_covariance(optimum, design)
        self.loglik = optimum.loglik
        self.nobs = design.nobs
        window = design.window
        first = window.start + design.structure.degree
        self.rebuilt_steps = slice(first, window.start + len(window.filled))

    def asymptotic_normal(
        self, count: int, seed: np.random.SeedSequence
    ) -> Callable[[], ParameterSets]:
        """Give a function that draws from it."""
        draw = gaussian_maximum.asymptotic_draws
        return partial(draw, self.estimates, self.covariance, count, seed)

    def refits(
        self, truth: ParameterSets, residuals: Source | None, options: Options, corrected: bool
    ) -> ParameterSets:
        """Refit to series made from ``truth``."""
        return gaussian_bootstrap.replicate(
            self._design, self.optimum, residuals, options, truth, corrected
        )


def _simulate(
    parameters: ParameterSets,
    window: DifferencedWindow,
    innovations: Floats,
    rng: Generator | None,
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Give the errors of the gaps' fillings, and the future of the differences."""
    structure = parameters.structure
    n = window.rows.shape[1]
    fixed = structure.orders, window.rows, window.plan, window.gaps
    for rows in batches(len(parameters), n + innovations.shape[1]):
        batch = parameters[rows]
        sigma = batch.sigma[:, None]
        shape = len(batch), n if len(window.gaps) else 0
        noise = np.zeros(shape) if rng is None else rng.standard_normal(shape)
        scaled = np.ascontiguousarray(innovations[rows] * sigma)
        filling, future = simulate(batch.arma, batch.linear, *fixed, noise * sigma, scaled)
        check_finite(structure, filling, future)
        yield rows, filling, future


class GaussianFilter:
    """A ``Filter`` on the kernels ``likelihood``, ``posterior`` and ``prediction``."""

    def observe(
        self,
        variables: ModelVariables,
        structure: Structure,
        data: Observations,
        noise_model: NoiseModel,
    ) -> None:
        """Add the observed variable ``y`` to the current PyMC model."""
        from bayesarima.arima.distribution import ARIMAErrors

        ARIMAErrors(
            "y",
            variables.mean,
            variables.sigma,
            **variables.arma,
            d=structure.d,
            seasonal_d=structure.D,
            period=structure.period,
            observed=variables.observed,
            dims="time",
        )

    def posterior(
        self, design: Design, data: Observations, noise_model: NoiseModel, priors: SeriesPriors
    ) -> GaussianPosterior:
        """Give that model's posterior."""
        return GaussianPosterior.of(design, priors)

    def maximise(
        self, design: Design, data: Observations, noise_model: NoiseModel, found: Optimum | None
    ) -> GaussianMaximum:
        """Find the maximum, unless a search has."""
        return GaussianMaximum(design, found or gaussian_maximum.find_optimum(design))

    def one_step(
        self, parameters: ParameterSets, window: DifferencedWindow
    ) -> Iterator[OneStepErrors]:
        """Give the error of each step's prediction from the steps before it."""
        structure = parameters.structure
        for rows in batches(len(parameters), window.rows.shape[1]):
            arma = parameters.arma[rows]
            linear = parameters.linear[rows]
            errors, variances = one_step(arma, linear, structure.orders, window.rows, window.plan)
            check_finite(structure, errors, variances)
            yield OneStepErrors(rows, errors, variances, 1.0)

    def errors_by_horizon(
        self, parameters: ParameterSets, window: DifferencedWindow, horizon: int
    ) -> Iterator[Iterator[Floats]]:
        """Borrow the other filter, which keeps its gains and has this model as a special case."""
        return ShockFilter().errors_by_horizon(parameters, window, horizon)

    def residuals_to_check(
        self, estimate: ParameterSets, innovations: Floats, standardised: Floats
    ) -> Floats:
        """Give the innovations, in their own units."""
        return innovations

    def smoothed(
        self, parameters: ParameterSets, window: DifferencedWindow, rng: Generator | None
    ) -> Iterator[Smoothed]:
        """Draw the gaps given all the data, or give their means. There are no events."""
        no_future = np.empty((len(parameters), 0))
        for rows, filling, _ in _simulate(parameters, window, no_future, rng):
            series = np.tile(window.filled, (len(filling), 1))
            series[:, window.gaps] -= filling
            yield Smoothed(rows, series, np.empty((len(series), 0, series.shape[1])))

    def future(
        self,
        parameters: ParameterSets,
        window: DifferencedWindow,
        innovations: Floats,
        rng: Generator | None,
    ) -> Floats:
        """Continue the differences, and add them up from the last values, gaps included."""
        structure = parameters.structure
        tail = len(window.filled) - structure.degree
        recent = window.gaps >= tail
        out = np.empty(innovations.shape)
        for rows, filling, future in _simulate(parameters, window, innovations, rng):
            last = window.filled[tail:] - parameters.beta[rows] @ window.exog[:, tail:]
            last[:, window.gaps[recent] - tail] -= filling[:, recent]
            summed = np.ascontiguousarray(np.hstack([last, future + parameters.mu[rows, None]]))
            integrate(summed, structure.polynomial)
            out[rows] = summed[:, structure.degree :]
        return out

    def future_moments(
        self, estimate: ParameterSets, data: Observations, horizon: int
    ) -> tuple[Floats, Floats]:
        """Give the exact mean and sd of the future, which is one more gap."""
        window = whole_window(estimate.structure, data, horizon)
        (found,) = self.one_step(estimate, window)
        mean = window.filled[-horizon:] - found.errors[0, -horizon:]
        return mean, estimate.sigma[0] * np.sqrt(found.variances[0, -horizon:])

    def replicates(
        self,
        parameters: ParameterSets,
        data: Observations,
        residuals: Source | None,
        rng: Generator,
        own_events: bool,
    ) -> Floats:
        """Draw new series, which keep only the start-up points."""
        structure = parameters.structure
        exog = np.reshape([fill_gaps(column.copy()) for column in data.exog], data.exog.shape)
        trend = structure.trend(len(data))
        out = np.empty((len(parameters), len(data)))
        for rows in batches(len(parameters), len(data)):
            some = parameters[rows]
            mean = some.beta @ exog + some.mu[:, None] * trend
            innovations = some.draw_innovations(len(data), rng, residuals)
            noise = np.ascontiguousarray(innovations * some.sigma[:, None])
            start = data.values - mean
            out[rows] = mean + error_draws(
                start, some.arma, noise, structure.orders, structure.polynomial
            )
        return out
