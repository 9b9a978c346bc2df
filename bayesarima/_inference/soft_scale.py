"""A PyMC transform for small standard deviations. Importing this module imports PyMC."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesarima._inference.pymc_sampling import import_pymc

pm = import_pymc()


class SoftScale(pm.distributions.transforms.Transform):  # type: ignore[name-defined]
    """Positive values, sampled on a log scale below ``knee`` and a linear one above it.

    The posterior of a small variance component has a long left tail and a cliff on the log scale,
    but is close to normal on this one.
    """

    name = "soft"
    ndim_supp = 0

    def __init__(self, knee: float) -> None:
        self.knee = knee

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Map to the real line."""
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Map to positive values."""
        return self.knee * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """The log derivative of :meth:`backward`."""
        return np.log(self.knee) - pt.softplus(-value)
