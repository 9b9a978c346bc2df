"""From a position to the ARMA coefficients, some of which may be held at given values.

A coordinate usually gives a partial autocorrelation, so that every position is allowed. Most held
coefficients cannot be had in that way. In their polynomial a coordinate is the coefficient itself,
and a position outside the stationary or invertible region has no density.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesarima.kernels.jit import Flag, Floats, Ints, kernel
from bayesarima.kernels.polynomials import from_partials, from_partials_reverse
from bayesarima.kernels.stationary import state_covariance, state_covariance_reverse

#: A coefficient's role is a sum of these: it is held; its polynomial's coordinates are direct.
HELD, DIRECT = 1, 2


class Held(NamedTuple):
    """Each coefficient's role, and its value or partial if it is held. Empty if none is.

    ``barrier`` weighs a penalty that rises without limit at the edge of the allowed region. An
    optimiser lowers it by steps to reach a maximum on that edge.
    """

    roles: Ints
    values: Floats
    barrier: float


NONE_HELD = Held(np.zeros(0, np.int64), np.zeros(0), 0.0)


class Arma(NamedTuple):
    """The coefficients at a position, and the working of the reverse pass."""

    coefficients: Floats
    values: Floats  # the partials, or in a direct polynomial the coefficients
    slopes: Floats
    allowed: bool
    used: int  # the number of coordinates


@kernel
def arma_at(position: Floats, orders: Ints, held: Held, classical: Flag) -> Arma:
    """Read the first coordinates of a position.

    In a posterior, a partial is ``2 * Phi(coordinate) - 1``, and so is uniform if the coordinate
    is standard normal. For the ``classical`` likelihood an AR partial is the tanh. An MA one is the
    sine, so that an optimum with a unit root, which is common, lies at a finite position.
    """
    size = orders[0] + orders[1] + orders[2] + orders[3]
    values, slopes = np.zeros(size), np.zeros(size)
    i = used = 0
    for block in range(4):
        for _ in range(orders[block]):
            role = held.roles[i] if len(held.roles) else 0
            x = held.values[i] if role & HELD else position[used]
            if role:
                values[i], slopes[i] = x, 1.0
            elif not classical:
                values[i] = math.erf(x / math.sqrt(2.0))
                slopes[i] = math.sqrt(2.0 / math.pi) * np.exp(-0.5 * x * x)
            elif block % 2:
                values[i], slopes[i] = np.sin(x), np.cos(x)
            else:
                values[i] = np.tanh(x)
                slopes[i] = 1.0 - values[i] ** 2
            i, used = i + 1, used + 1 - (role & HELD)
    coefficients, allowed, first, spare = from_partials(values, orders), True, 0, np.empty(size)
    for block in range(4 if len(held.roles) else 0):
        order = orders[block] if first < size and held.roles[first] & DIRECT else 0
        for i in range(order):
            coefficients[first + i] = values[first + i]
            spare[i] = -values[first + i] if block % 2 else values[first + i]
        for k in range(order - 1, -1, -1):  # down through the partial autocorrelations
            allowed &= abs(spare[k]) < 1.0
            for j in range((k + 1) // 2):
                low, high, scale = spare[j], spare[k - 1 - j], 1.0 - spare[k] * spare[k]
                spare[j] = (low + spare[k] * high) / scale
                spare[k - 1 - j] = (high + spare[k] * low) / scale
        first += orders[block]
    return Arma(coefficients, values, slopes, allowed, used)


@kernel
def barrier(arma: Arma, orders: Ints, held: Held, coefficients_bar: Floats) -> float:
    """Give what the edge of the allowed region adds to a log density, and add its gradient.

    The penalty is the log variance of the autoregression that has a direct polynomial.
    """
    value, first = 0.0 if arma.allowed else -np.inf, 0
    for block in range(4 if held.barrier and arma.allowed else 0):
        order, sign = orders[block], -1.0 if block % 2 else 1.0
        if order and held.roles[first] & DIRECT:
            phi, column_bar, phi_bar = np.empty(order), np.zeros(order + 1), np.zeros(order)
            for i in range(order):
                phi[i] = sign * arma.values[first + i]
            sound, start = state_covariance(phi, phi[:0])
            value -= held.barrier * np.log(start.column[0]) if sound else np.inf
            column_bar[0] = -sign * held.barrier / start.column[0]
            state_covariance_reverse(phi, start, column_bar, phi_bar, np.zeros(1))
            for i in range(order):
                coefficients_bar[first + i] += phi_bar[i]
        first += order
    return value


@kernel
def arma_reverse(arma: Arma, orders: Ints, held: Held, bar: Floats, position_bar: Floats) -> None:
    """Reverse :func:`arma_at`, into the first elements of ``position_bar``."""
    partials_bar, used = from_partials_reverse(arma.values, orders, bar), 0
    for i in range(len(arma.values)):
        role = held.roles[i] if len(held.roles) else 0
        if not role & HELD:
            own = bar[i] if role else partials_bar[i]
            position_bar[used] = own * arma.slopes[i]
            used += 1
