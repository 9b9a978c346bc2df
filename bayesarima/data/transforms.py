"""The Box-Cox family on plain arrays, and Guerrero's choice of its parameter."""

from typing import Any

import numpy as np

from bayesarima.data.labels import show
from bayesarima.data.series import Series
from bayesarima.kernels.jit import Floats

_LEAST_WITH_ZEROS = 0.1


def check_positive(series: Series, name: str = "data", zeros: bool = False) -> None:
    """Refuse negative values and, unless they are allowed, zeros. Name the first."""
    bad = series.values < 0 if zeros else series.values <= 0
    if bad.any():
        step = int(np.argmax(bad))
        remedy = "Use transform='log1p' or a lambda above 0, which admit zeros."
        if (series.values < 0).any():
            remedy = "Add a constant to the series, or use no transform."
        raise ValueError(
            f"A log or Box-Cox transform needs positive values, but {name} is "
            f"{series.values[step]:g} at {show(series.timeline.index[step])}. {remedy}"
        )


def box_cox(values: Any, lam: float) -> Any:
    """Transform positive values: ``(y**lam - 1) / lam``, or the logarithm at 0.

    A lambda above 0 admits zeros.
    """
    with np.errstate(divide="ignore"):
        if lam == 0:
            return np.log(values)
        return np.expm1(lam * np.log(values)) / lam


def inverse_box_cox(values: Any, lam: float) -> Any:
    """Undo :func:`box_cox`. Values past the end of its range give 0 or infinity."""
    with np.errstate(divide="ignore", over="ignore"):
        if lam == 0:
            return np.exp(values)
        # y = (1 + lam z)^(1 / lam)
        return np.exp(np.log1p(np.maximum(lam * values, -1)) / lam)


def guerrero_lambda(values: Floats, period: int, lower: float = -1.0, upper: float = 2.0) -> float:
    """Find the lambda that makes ``sd / mean**(1 - lambda)`` most alike across seasons.

    The series is cut, from its end, into blocks of one period, or of two points. With too few
    blocks to compare, the answer is 1. Zeros keep lambda above 0.
    """
    from scipy.optimize import minimize_scalar

    if (values == 0).any():
        lower = max(lower, min(_LEAST_WITH_ZEROS, upper / 2))
    size = max(period, 2)
    blocks = values[len(values) % size :].reshape(-1, size)
    observed = np.count_nonzero(~np.isnan(blocks), axis=1)
    blocks = blocks[(observed > 1) & (np.nansum(blocks, axis=1) > 0)]
    if len(blocks) < 2 or len(values) <= 2 * size:
        return min(max(1.0, lower), upper)
    blocks = blocks / np.nanmean(blocks)
    means = np.nanmean(blocks, axis=1)
    sds = np.nanstd(blocks, axis=1, ddof=1)
    if not sds.any() or np.ptp(means) < 1e-12:
        return min(max(1.0, lower), upper)

    def variation(lam: float) -> float:
        ratios = sds / means ** (1 - lam)
        return float(ratios.std(ddof=1) / ratios.mean())

    found = minimize_scalar(variation, bounds=(lower, upper), options={"xatol": 1e-8})
    return round(float(found.x), 6)
