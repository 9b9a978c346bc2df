"""One record for each variable of a model, which says all that shared code needs to know of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesarima.core.priors import Prior

REAL = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)
CORRELATION = (-1.0, 1.0)


@dataclass(frozen=True)
class Parameter:
    """A variable of the posterior.

    ``prior`` is its default prior, or ``None`` where it follows from other variables. Users can
    replace a prior unless it is ``fixed``. A scale that can be near zero is sampled as a logarithm
    below the size ``log_below``. A ``skewed`` one has its Wald interval on the log scale.
    """

    name: str
    dims: tuple[str, ...] = ()
    prior: Prior | None = None
    support: tuple[float, float] = REAL
    meaning: str = ""
    fixed: bool = False
    log_below: float | None = None
    skewed: bool = False


def normal(mu: Any, sigma: Any) -> Prior:
    """Make a normal prior."""
    return Prior("Normal", {"mu": np.asarray(mu).tolist(), "sigma": np.asarray(sigma).tolist()})


def log_normal(median: Any, sigma: float) -> Prior:
    """Make a log-normal prior, by its median."""
    return Prior("LogNormal", {"mu": np.log(median).tolist(), "sigma": sigma})
