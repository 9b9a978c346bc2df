"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).

An average over orders smooths the weights of hundreds of candidates for each series, and ArviZ's
two stacks name this step differently and cost more than the candidate itself. The tests check
these few lines against ArviZ.
"""

import numpy as np

from bayesarima.kernels.jit import Floats


def log_sum_exp(values: Floats) -> float:
    """Compute ``log(sum(exp(values)))`` without overflow."""
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum())) if np.isfinite(top) else float(top)


def _generalised_pareto(excesses: Floats) -> tuple[float, float]:
    """Estimate the shape and scale from sorted excesses, by Zhang and Stephens's method.

    For b = -shape / scale, the likeliest shape is k(b) = mean log(1 - b x), and the profile
    log-likelihood is n [log(-b / k) - k - 1]. The estimate of b is its mean under that, on a grid.
    """
    n = len(excesses)
    count = 30 + int(np.sqrt(n))
    quartile = excesses[int(n / 4 + 0.5) - 1]
    grid = (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile) + 1 / excesses[-1]
    shapes = np.log1p(-grid[:, None] * excesses).mean(axis=1)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max())
    chosen = weights @ grid / weights.sum()
    shape = np.log1p(-chosen * excesses).mean()
    # A weak prior pulls the shape towards 0.5.
    return (n * shape + 5) / (n + 10), -shape / chosen


def pareto_smooth(log_weights: Floats) -> tuple[Floats, float]:
    """Replace the largest weights by quantiles of a fitted tail, and give that tail's shape k.

    Above k = 0.7 the weighted draws cannot be trusted. The weights keep their scale.
    """
    top = log_weights.max()
    n = len(log_weights)
    size = int(np.ceil(min(n / 5, 3 * np.sqrt(n))))
    if size < 5 or not np.isfinite(top):
        return log_weights, np.inf
    order = np.argsort(log_weights)[-size - 1 :]
    tail = np.exp(log_weights[order] - top)
    if tail[0] > 1 - 1e-9:  # the largest weights are all equal
        return log_weights, 0.0
    with np.errstate(all="ignore"):
        shape, scale = _generalised_pareto(tail[1:] - tail[0])
        quantiles = scale * np.expm1(-shape * np.log1p(-(np.arange(size) + 0.5) / size)) / shape
    if not np.isfinite(quantiles).all():
        return log_weights, np.inf
    smoothed = log_weights.copy()
    smoothed[order[1:]] = top + np.log(np.minimum(tail[0] + quantiles, 1.0))
    return smoothed, float(shape)
