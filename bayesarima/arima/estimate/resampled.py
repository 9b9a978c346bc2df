"""A bootstrap's innovations, drawn from the residuals of a fit.

Arrays have a row for each set of parameters and a column for each step, in the order of time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayesarima.arima.predict.one_step import one_step_means
from bayesarima.arima.spec.laws import Source, Values
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.kernels.jit import Floats


@dataclass(frozen=True, eq=False)
class Resampled:
    """Blocks from a pool of residuals."""

    pool: Floats
    block_length: int

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of innovations. Blocks wrap around, so all residuals are equally likely."""
        count, length = shape
        firsts = rng.integers(len(self.pool), size=(count, -(-length // self.block_length), 1))
        picks = (firsts + np.arange(self.block_length)).reshape(count, -1)[:, :length]
        return self.pool[picks % len(self.pool)]


@dataclass(frozen=True, eq=False)
class Flipped:
    """Each residual in its own place, with a random sign. Any other stands in for a NaN."""

    residuals: Floats

    @property
    def _pool(self) -> Floats:
        return self.residuals[~np.isnan(self.residuals)]

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of innovations, as long as the residuals."""
        innovations = np.tile(self.residuals, (shape[0], 1))
        absent = np.isnan(self.residuals)
        innovations[:, absent] = rng.choice(self._pool, (shape[0], absent.sum()))
        return innovations * rng.choice([-1.0, 1.0], shape)

    def scale_factors(self, count: int, rng: Generator) -> Floats:
        """Give factors that put refitted sigmas on the scale of 1, with the doubt about it.

        Signs alone never change the sum of squares, so that doubt comes from resampling.
        """
        squares = self._pool**2
        means = np.array([rng.choice(squares, len(squares)).mean() for _ in range(count)])
        return np.sqrt(means) / squares.mean()


def resampled_residuals(
    estimates: ParameterSets, data: Observations, scheme: str, block_length: int | None
) -> Source | None:
    """Give a scheme's pool of residuals, centred and scaled, or ``None`` for the model's own law.

    Those of a fit with heavy tails stay as they are: one outlier would set their mean and sd.
    """
    if scheme == "parametric":
        return None
    residuals = one_step_means(estimates, data).standardised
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
    if not estimates.noise_model.heavy:
        pool = (pool - pool.mean()) / pool.std()
    return Resampled(pool, block_length or usual)
