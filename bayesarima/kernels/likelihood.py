"""The exact Gaussian likelihood of a regression with ARMA errors, and its gradient.

``series`` holds differenced rows: the gaps' regressors, then any others, then the data. All are
whitened alike, after which the regression is weighted least squares.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from bayesarima.kernels.banded import factorise, log_det_reverse, remove_gaps
from bayesarima.kernels.gaps import Gaps
from bayesarima.kernels.held import NONE_HELD, Held
from bayesarima.kernels.jit import Flag, Floats, Ints, Whole, by_type, kernel
from bayesarima.kernels.kalman import Filtered
from bayesarima.kernels.kalman import reverse as kalman_reverse
from bayesarima.kernels.kalman import whiten as kalman_whiten
from bayesarima.kernels.polynomials import expand, expand_reverse
from bayesarima.kernels.regression import Regression, regress
from bayesarima.kernels.schur import Gains, gains, run
from bayesarima.kernels.schur import reverse as schur_reverse
from bayesarima.kernels.stationary import (
    StateCovariance,
    state_covariance,
    state_covariance_reverse,
)

# The gaps' precision matrix leaves out partial autocorrelations below this. Their effect on the
# log-likelihood is of the second order.
_NEGLIGIBLE = 1e-6


class Problem(NamedTuple):
    """The data and the priors of a model, as the kernels take them.

    With c the rows' weights in the residual, ending in 1 for the data, the coefficients of the
    rows have the log prior ``-c' prior c / 2``. Only the posterior reads the last two fields.
    Without ``gaps`` it is of another type, for which Numba compiles none of their code.
    """

    orders: Ints
    held: Held
    series: Floats
    gaps: Any  # Gaps or None
    prior: Floats
    sigma_scale: float  # of sigma's half-normal prior
    given: int  # the number of first steps to condition on, usually 0


class Evaluation(NamedTuple):
    """The log-likelihood and its working. Derivatives that were not asked for must not be used.

    The arrays may lack the gaps' regressors, so count their rows from the end.
    """

    value: float
    sigma: float
    coefficients_bar: Floats
    log_sigma_bar: float
    series_bar: Floats
    factor: Floats  # the Cholesky factor of the normal equations
    combination: Floats  # the rows' weights in the residual


def with_flat_prior(
    orders: Ints, series: Floats, gaps: Gaps | None, held: Held = NONE_HELD
) -> Problem:
    """Make the problem of the likelihood alone."""
    return Problem(orders, held, series, gaps, np.zeros((len(series), len(series))), 1.0, 0)


@kernel
def padded(values: Floats, size: int) -> Floats:
    """Add zeros up to a length."""
    out = np.zeros(size)
    for i in range(len(values)):
        out[i] = values[i]
    return out


@kernel
def _errors(recursions: Gains, series: Floats) -> Floats:
    errors = np.empty(series.shape)
    for c in range(len(series)):
        run(recursions, series[c], errors[c], series.shape[1])
    return errors


@kernel
def whiten(phi: Floats, start: StateCovariance, series: Floats, gaps: Gaps) -> Filtered:
    """Find the one-step errors of rows with gaps, by a stepwise way."""
    slots = gaps.loading.shape[1]
    if slots:
        size = len(start.column) + slots
        phi, ma = padded(phi, size), padded(start.ma, size)
        return kalman_whiten(phi, ma, start.column, series, gaps.slot, gaps.loading)
    recursions = gains(phi, start.column, series.shape[1])
    errors = _errors(recursions, series)
    return Filtered(errors, recursions.variance, errors, errors, errors)


@kernel
def _evaluation(found: Regression, value: float, coefficients_bar: Floats) -> Evaluation:
    bars = coefficients_bar, found.log_sigma_bar, found.errors_bar
    return Evaluation(value, found.sigma, *bars, found.factor, found.combination)


@kernel
def _complete(
    coefficients: Floats, sigma: float, problem: Problem, integrated: Whole, gradient: Flag
) -> Evaluation:
    orders, series, none = problem.orders, problem.series, np.int64(0)
    phi, theta = expand(coefficients, orders)
    stationary, start = state_covariance(phi, theta)
    recursions = gains(phi, start.column, series.shape[1])
    errors, variance = _errors(recursions, series), recursions.variance
    found = regress(errors, variance, orders[:0], problem.prior, sigma, integrated, none, gradient)
    value = found.value if stationary else -np.inf
    phi_bar, ma_bar = np.zeros(len(start.column)), np.zeros(len(start.column))
    if gradient and value > -np.inf:
        bars = found.errors_bar, found.variance_bar, phi_bar
        column_bar = schur_reverse(recursions, start.column, series, errors, *bars)
        state_covariance_reverse(phi, start, column_bar, phi_bar, ma_bar)
    return _evaluation(found, value, expand_reverse(coefficients, orders, phi_bar, ma_bar[1:]))


@kernel
def _with_gaps(
    coefficients: Floats, sigma: float, problem: Problem, integrated: Whole, gradient: Flag
) -> Evaluation:
    orders, series, gaps, prior = problem.orders, problem.series, problem.gaps, problem.prior
    phi, theta = expand(coefficients, orders)
    stationary, start = state_covariance(phi, theta)
    column, slots, slot = start.column, gaps.loading.shape[1], gaps.slot
    recursions = gains(phi, column, series.shape[1])
    band = factorise(recursions, gaps, len(column) - 1, len(series) - gaps.rows, _NEGLIGIBLE)
    absorbed, size = len(band.factor), len(column) + slots
    if absorbed:
        # With the gaps at their best values, the gradient is that of complete rows.
        series, prior = series[gaps.rows :].copy(), prior[gaps.rows :, gaps.rows :].copy()
        integrated, slots, slot = integrated - gaps.rows, 0, slot[:0]
        for c in range(len(series)):
            remove_gaps(band, recursions, gaps, series[c])
    model = padded(phi, size), padded(start.ma, size), column
    if slots:
        filtered = kalman_whiten(*model, series, slot, gaps.loading)
    else:
        errors = _errors(recursions, series)
        filtered = Filtered(errors, recursions.variance, errors, errors, errors)
    errors, variance = filtered.errors, filtered.variance
    found = regress(errors, variance, slot, prior, sigma, integrated, absorbed, gradient)
    value = found.value - 0.5 * band.log_det if stationary else -np.inf
    phi_bar, ma_bar = np.zeros(size), np.zeros(size)
    if gradient and value > -np.inf:
        bars = found.errors_bar, found.variance_bar, phi_bar
        if slots:
            column_bar = kalman_reverse(*model, slot, gaps.loading, filtered, *bars, ma_bar)
        else:
            column_bar = schur_reverse(recursions, column, series, errors, *bars)
        if absorbed:
            further = log_det_reverse(band, recursions, gaps, column, phi_bar)
            for i in range(len(further)):
                column_bar[i] += further[i]
        state_covariance_reverse(phi, start, column_bar, phi_bar, ma_bar)
    return _evaluation(found, value, expand_reverse(coefficients, orders, phi_bar, ma_bar[1:]))


def evaluate(
    coefficients: Floats, sigma: float, problem: Problem, integrated: Whole, gradient: Flag
) -> Evaluation:
    """Evaluate the log-likelihood, which is minus infinity where the model is not stationary.

    The coefficients of the first ``integrated`` rows, which include all those of the gaps, are
    integrated out, and those of the others maximised out. A ``sigma`` of 0 is maximised out too,
    and needs a zero prior.
    """
    own = _complete if problem.gaps is None else _with_gaps
    return own(coefficients, sigma, problem, integrated, gradient)


#: In a kernel, ``evaluator(problem.gaps)`` stands for :func:`evaluate`.
evaluator = by_type(lambda gaps: _complete if gaps == numba.types.none else _with_gaps)
