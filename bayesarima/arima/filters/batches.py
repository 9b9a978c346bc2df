"""Run a kernel on many sets of parameters, a batch at a time, and check what it gives."""

from collections.abc import Iterator

import numpy as np

from bayesarima.arima.spec.orders import Structure
from bayesarima.kernels.jit import Floats

# Work in batches of about this many numbers, to bound memory and to let Ctrl-C through.
_BATCH_CELLS = 250_000


def batches(count: int, width: int) -> Iterator[slice]:
    """Split ``count`` rows of ``width`` numbers."""
    size = max(_BATCH_CELLS // max(width, 1), 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def lost_to_rounding(structure: Structure) -> ValueError:
    """Give the error for a kernel that has given up."""
    return ValueError(
        f"The AR part of {structure} is so near a unit root that its predictions "
        "are lost to rounding, as when a model fits the data without noise. Use one more "
        "difference, or lower orders."
    )


def check_finite(structure: Structure, *results: Floats) -> None:
    """Refuse a kernel's results, which are NaN where rounding has taken over."""
    if not all(np.isfinite(values).all() for values in results):
        raise lost_to_rounding(structure)
