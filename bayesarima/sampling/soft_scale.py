"""A PyMC transform for small standard deviations. Importing this module imports PyMC."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesarima.sampling.imports import import_pymc

pm = import_pymc()


class SoftScale(pm.distributions.transforms.Transform):  # type: ignore[name-defined]
    """Positive values, sampled on a log scale below ``log_below`` and a square-root scale above it.

    On the log scale, the posterior of a small variance component has a long left tail and a cliff.
    On the linear scale, a weak prior has a long right tail.
    """

    name = "soft"
    ndim_supp = 0

    def __init__(self, log_below: float) -> None:
        self.log_below = log_below

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Map to the real line."""
        root = pt.sqrt(value / self.log_below)
        return root + pt.log1mexp(-root)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Map to positive values."""
        return self.log_below * pt.softplus(value) ** 2

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """The log derivative of :meth:`backward`."""
        return np.log(2 * self.log_below) + pt.log(pt.softplus(value)) - pt.softplus(-value)
