"""One-step predictions, draws of gaps and of the future, for many sets of parameters at once.

``rows`` are differenced, and hold the gaps' regressors, the model's regressors and the data.
``linear`` has the coefficients of the model's regressors, a row for each set of parameters.
"""

import numpy as np

from bayesarima.kernels.banded import factorise, remove_gaps
from bayesarima.kernels.gaps import GapPlan
from bayesarima.kernels.jit import Floats, Ints, Whole, kernel
from bayesarima.kernels.kalman import Filtered, smooth
from bayesarima.kernels.likelihood import padded, whiten
from bayesarima.kernels.polynomials import expand
from bayesarima.kernels.regression import regress
from bayesarima.kernels.schur import gains, run
from bayesarima.kernels.stationary import state_covariance

# An error in the gaps' precision matrix is one of the first order in their draws.
_NEGLIGIBLE = 1e-12


@kernel
def _subtract_regression(rows: Floats, linear: Floats, out: Floats) -> None:
    first = len(rows) - 1 - len(linear)
    for t in range(rows.shape[1]):
        out[t] = rows[-1, t]
    for j in range(len(linear)):
        for t in range(rows.shape[1]):
            out[t] -= linear[j] * rows[first + j, t]


@kernel
def sequential(found: Filtered, plan: GapPlan, error_out: Floats, variance_out: Floats) -> None:
    """Turn whitened rows into true one-step errors, learning the gaps' unknowns step by step."""
    errors, variance, pivots, slot = found.errors, found.variance, plan.pivots, plan.gaps.slot
    size, known = len(pivots), 0
    mean, cov, cross = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    for t in range(len(variance)):
        error, spread = errors[size, t], variance[t]
        for i in range(known):
            cross[i] = 0.0
            for j in range(known):
                cross[i] += cov[i, j] * errors[j, t]
            error -= mean[i] * errors[i, t]
            spread += cross[i] * errors[i, t]
        error_out[t], variance_out[t] = error, spread
        if known < size and pivots[known] == t:
            sign = errors[known, t]
            mean[known], cov[known, known] = error / sign, spread / sign**2
            for i in range(known):
                cov[i, known] = cov[known, i] = -cross[i] / sign
            known += 1
        elif slot[t] < 0:
            for i in range(known):
                mean[i] += cross[i] * error / spread
                for j in range(known):
                    cov[i, j] -= cross[i] * cross[j] / spread


@kernel
def one_step(
    coefficients: Floats, linear: Floats, orders: Ints, rows: Floats, plan: GapPlan | None
) -> tuple[Floats, Floats]:
    """Give each difference's error given all earlier observations, and its variance at sigma 1.

    At a gap, the error is that of the filling. The variance is NaN where the model is not
    stationary, or rounding has taken over. A complete series has no ``plan``.
    """
    size, n = len(rows) - 1 - linear.shape[1], rows.shape[1]
    errors, variances = np.empty((len(linear), n)), np.empty((len(linear), n))
    series = rows[: size + 1].copy()
    for k in range(len(linear)):
        _subtract_regression(rows, linear[k], series[size])
        phi, theta = expand(coefficients[k], orders)
        sound, start = state_covariance(phi, theta)
        if plan is None:
            recursions = gains(phi, start.column, n)
            run(recursions, series[size], errors[k], n)
            for t in range(n):
                variances[k, t] = recursions.variance[t]
        else:
            sequential(whiten(phi, start, series, plan.gaps), plan, errors[k], variances[k])
        for t in range(n):
            if not (sound and variances[k, t] > 0.99):
                variances[k, t] = np.nan
    return errors, variances


@kernel
def colour(
    coefficients: Floats, orders: Ints, series: Floats, known: Whole, shocks: Floats
) -> None:
    """Continue an ARMA series from step ``known``, with shocks that have the sd sigma.

    Each is scaled to its step's one-step variance, which carries the doubt about the state. From
    ``known = 0`` this is an exact draw of the stationary process; NaN if there is none.
    """
    phi, theta = expand(coefficients, orders)
    stationary, start = state_covariance(phi, theta)
    working, errors = gains(phi, start.column, len(series)), np.empty(len(series))
    for t in range(known, len(series)):
        errors[t] = shocks[t - known] * np.sqrt(working.variance[t]) if stationary else np.nan
    run(working, series, errors, known)


@kernel
def _expected_filling(
    coefficients: Floats, orders: Ints, series: Floats, plan: GapPlan, times: Ints
) -> Floats:
    """Give the expected error of the filling at the gaps. ``series`` ends with the data's row."""
    gaps, size, n = plan.gaps, len(plan.pivots), series.shape[1]
    phi, theta = expand(coefficients, orders)
    start, none = state_covariance(phi, theta)[1], np.int64(0)
    recursions = gains(phi, start.column, n)
    band = factorise(recursions, gaps, len(start.column) - 1, none + 1, _NEGLIGIBLE)
    if len(band.factor):
        return remove_gaps(band, recursions, gaps, series[size])
    errors, variance, crosses, _, _ = whiten(phi, start, series, gaps)
    flat, out = np.zeros((size + 1, size + 1)), np.zeros(len(times))
    found = regress(errors, variance, gaps.slot, flat, 1.0, size, none, np.bool_(False))
    for j in range(size):
        for t in range(n):
            errors[size, t] += found.combination[j] * errors[j, t]
        for i in range(len(times)):
            out[i] -= found.combination[j] * plan.basis[j, times[i]]
    if gaps.loading.shape[1]:
        phi, degree = padded(phi, crosses.shape[1]), len(gaps.polynomial) - 1
        smoothed = smooth(phi, gaps.slot, gaps.loading, errors[size], variance, crosses)
        for i in range(len(times)):
            if times[i] >= degree:
                out[i] += smoothed[times[i] - degree]
    return out


@kernel
def simulate(
    coefficients: Floats,
    linear: Floats,
    orders: Ints,
    rows: Floats,
    plan: GapPlan | None,
    times: Ints,
    noise: Floats,
    shocks: Floats,
) -> tuple[Floats, Floats]:
    """Draw the errors of the filling at the gaps' ``times`` jointly with the future differences.

    ``noise`` (as long as ``rows``, if there are gaps) and ``shocks`` have the sd sigma; zeros give
    the conditional means. Gaps are drawn by mean correction: smooth the data less a simulated
    series, whose own filling errors are zero.
    """
    size, n = len(rows) - 1 - linear.shape[1], rows.shape[1]
    count, horizon = shocks.shape
    filling, future = np.zeros((count, len(times))), np.empty((count, horizon))
    series, path = rows[: size + 1].copy(), np.empty(n + horizon)
    for k in range(count):
        _subtract_regression(rows, linear[k], path)
        if plan is not None:
            polynomial, degree = plan.gaps.polynomial, len(plan.gaps.polynomial) - 1
            colour(coefficients[k], orders, series[size], np.int64(0), noise[k])
            for t in range(n):
                series[size, t] = path[t] - series[size, t]
            found = _expected_filling(coefficients[k], orders, series, plan, times)
            for i in range(len(times)):
                filling[k, i] = found[i]
                for t in range(max(times[i] - degree, 0), min(times[i] + 1, n)):
                    path[t] -= polynomial[t + degree - times[i]] * found[i]
        colour(coefficients[k], orders, path, n, shocks[k])
        for t in range(horizon):
            future[k, t] = path[n + t]
    return filling, future
