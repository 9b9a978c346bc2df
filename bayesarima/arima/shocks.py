"""The law of a series' shocks: its one-step innovations, each divided by its sd.

Arrays have a row for each set of parameters and a column for each step, in the order of time.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from numpy.random import Generator

from bayesarima.core.parameters import Parameter
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.regression import LOG_2PI

Values = Mapping[str, Floats]


class ShockLaw(Protocol):
    """A law with mean 0 and variance 1. ``values`` has its ``parameters``, by name and row."""

    parameters: ClassVar[tuple[Parameter, ...]]

    def log_density(self, shocks: Floats, values: Values) -> Floats:
        """Give each shock's log density, given those before it in its row."""

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of shocks."""


class Normal:
    """Independent standard normal shocks."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()

    def log_density(self, shocks: Floats, values: Values) -> Floats:
        """Give each shock's log density."""
        return -0.5 * (LOG_2PI + shocks**2)

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of shocks."""
        return rng.standard_normal(shape)


@dataclass(frozen=True, eq=False)
class Resampled(Normal):
    """Blocks from a pool of residuals. They are scored as normal, as the bootstrap's refits are."""

    pool: Floats
    block_length: int

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of shocks. Blocks wrap around, so each residual is as likely as any other."""
        count, length = shape
        firsts = rng.integers(len(self.pool), size=(count, -(-length // self.block_length), 1))
        picks = (firsts + np.arange(self.block_length)).reshape(count, -1)[:, :length]
        return self.pool[picks % len(self.pool)]


@dataclass(frozen=True, eq=False)
class Flipped(Normal):
    """Each residual in its own place, with a random sign. Any other stands in for a NaN."""

    residuals: Floats

    @property
    def _pool(self) -> Floats:
        return self.residuals[~np.isnan(self.residuals)]

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of shocks, as long as the residuals."""
        shocks, absent = np.tile(self.residuals, (shape[0], 1)), np.isnan(self.residuals)
        shocks[:, absent] = rng.choice(self._pool, (shape[0], absent.sum()))
        return shocks * rng.choice([-1.0, 1.0], shape)

    def scale_factors(self, count: int, rng: Generator) -> Floats:
        """Give factors that put refitted sigmas on the scale of 1, with the doubt about it.

        Signs alone never change the sum of squares, so that doubt comes from resampling.
        """
        squares = self._pool**2
        means = np.array([rng.choice(squares, len(squares)).mean() for _ in range(count)])
        return np.sqrt(means) / squares.mean()


def bootstrap_law(
    residuals: Floats, scheme: str, block_length: int | None, heavy: bool = False
) -> ShockLaw:
    """Give a scheme's law. A pool has the residuals that exist, centred and scaled.

    Those of a fit with ``heavy`` tails stay as they are: one outlier would set their mean and sd.
    """
    if scheme == "parametric":
        return Normal()
    pool = residuals[~np.isnan(residuals)]
    if np.ptp(pool) <= 1e-12 * np.abs(pool).max():
        raise ValueError(
            "The residuals are all equal, so there is nothing to resample. "
            "Use scheme='parametric', or constant=True."
        )
    if block_length is not None and block_length > len(pool) // 2:
        raise ValueError(
            f"block_length={block_length} is more than half of the {len(pool)} residuals. "
            "Use shorter blocks."
        )
    if scheme == "wild":  # for the future, in which no residual has a place of its own
        pool = np.append(pool, -pool)
    usual = max(round(len(pool) ** (1 / 3)), 2) if scheme == "block" else 1
    return Resampled(pool if heavy else (pool - pool.mean()) / pool.std(), block_length or usual)
