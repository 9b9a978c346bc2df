"""Lay arrays out in one block of memory, for a C callback that is given only an address."""

from typing import Any

import numba
import numpy as np

from bayesarima.kernels.jit import Floats, Whole, kernel


def packed(*parts: Any) -> Floats:
    """Join arrays of 64-bit numbers, after the place at which each one starts and the last ends."""
    flat = [np.ravel(part).view(float) for part in parts]
    edges = np.cumsum([len(flat) + 1, *map(len, flat)], dtype=float)
    return np.concatenate([edges, *flat])


@kernel
def part(data: Any, which: Whole) -> Floats:
    """Give one of the arrays at an address, flat. Whole numbers need ``view(np.int64)``."""
    return numba.carray(data, int(data[which + 1]))[int(data[which]) :]
