"""Weighted least squares on whitened rows, with its log-likelihood and the reverse pass."""

import math
from typing import NamedTuple

import numpy as np

from bayesarima.kernels.jit import Flag, Floats, Ints, Whole, kernel

LOG_2PI = math.log(2 * math.pi)


class Regression(NamedTuple):
    """The log-likelihood and its working. Derivatives that were not asked for must not be used."""

    value: float
    sigma: float
    factor: Floats  # the Cholesky factor of the normal equations
    combination: Floats  # the rows' weights in the residual
    log_sigma_bar: float
    errors_bar: Floats
    variance_bar: Floats


@kernel
def _solve(errors: Floats, weights: Floats, prior: Floats, scale: float) -> tuple[Floats, Floats]:
    """Give the normal equations' Cholesky factor, and the rows' weights in the residual."""
    rows, n = errors.shape
    factor, combination = np.zeros((rows, rows)), np.ones(rows)
    for i in range(rows):
        for j in range(min(i + 1, rows - 1)):
            total = scale * prior[i, j]
            for t in range(np.uint64(n)):
                total += errors[i, t] * errors[j, t] * weights[t]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(total) if i == j else total / factor[j, j]
    for i in range(rows - 2, -1, -1):
        total = 0.0
        for k in range(i + 1, rows):
            total -= factor[k, i] * combination[k]
        combination[i] = total / factor[i, i]
    return factor, combination


@kernel
def _precision(factor: Floats, size: Whole) -> Floats:
    """Invert the leading block of ``factor factor'``, padded with zeros."""
    inverse, out = np.zeros((size, size)), np.zeros(factor.shape)
    for j in range(size):
        for i in range(j, size):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= factor[i, k] * inverse[j, k]
            inverse[j, i] = total / factor[i, i]
        for i in range(j + 1):
            for k in range(j, size):
                out[i, j] += inverse[i, k] * inverse[j, k]
            out[j, i] = out[i, j]
    return out


@kernel
def regress(
    errors: Floats,
    variance: Floats,
    slot: Ints,
    prior: Floats,
    sigma: float,
    integrated: Whole,
    absorbed: Whole,
    gradient: Flag,
) -> Regression:
    """Regress the last row of independent normal errors on the others.

    Steps that have a ``slot`` are left out. ``absorbed`` unknowns have been projected out before.
    """
    rows, n = errors.shape
    weights, count, log_det, product, sound = np.zeros(n), -integrated - absorbed, 0.0, 1.0, True
    for t in range(n):
        if not len(slot) or slot[t] < 0:
            # No prediction beats the shock itself, unless rounding has taken over.
            sound &= variance[t] > 0.99
            weights[t] = 1.0 / variance[t]
            count += 1
            product *= variance[t]
            if product > 1e200:
                log_det, product = log_det + np.log(product), 1.0
    log_det += np.log(product)
    factor, combination = _solve(errors, weights, prior, sigma * sigma)
    residual, squares, penalty = np.zeros(n), 0.0, 0.0
    for i in range(rows):
        if i < integrated:
            log_det += 2.0 * np.log(factor[i, i])
        for t in range(np.uint64(n)):
            residual[t] += combination[i] * errors[i, t]
        for j in range(rows):
            penalty += combination[i] * prior[i, j] * combination[j]
    for t in range(np.uint64(n)):
        squares += residual[t] * residual[t] * weights[t]
    scale = sigma * sigma if sigma != 0.0 else squares / count
    value = -0.5 * (log_det + squares / scale + penalty + count * (LOG_2PI + np.log(scale)))
    if not (sound and np.isfinite(value)):
        value = -np.inf

    log_sigma_bar, bar, variance_bar = 0.0, errors, variance
    if gradient:
        bar, variance_bar = np.zeros((rows, n)), np.zeros(n)
    if gradient and value > -np.inf:
        precision = _precision(factor, integrated)
        log_sigma_bar = squares / scale - count
        for i in range(rows):
            for j in range(integrated if i < integrated else 0):
                log_sigma_bar -= scale * precision[i, j] * prior[i, j]
                for t in range(np.uint64(n)):
                    bar[i, t] -= precision[i, j] * errors[j, t]
            share = combination[i] / scale
            for t in range(np.uint64(n)):
                bar[i, t] = (bar[i, t] - share * residual[t]) * weights[t]
                variance_bar[t] -= bar[i, t] * errors[i, t]
        for t in range(np.uint64(n)):
            variance_bar[t] = 0.5 * (variance_bar[t] - 1.0) * weights[t]
    return Regression(value, np.sqrt(scale), factor, combination, log_sigma_bar, bar, variance_bar)
