"""Sample a small PyMC model through nutpie, in coordinates whitened at its mode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesarima.kernels.jit import Floats, Ints
from bayesarima.sampling.compiled import Density
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.flat import FlatModel
from bayesarima.sampling.nuts import NutsSettings


class WhitenedDensity:
    """A density in coordinates with their own origin, whose dense block is rotated and scaled."""

    def __init__(self, density: Density, origin: Floats, dense: Ints | None = None) -> None:
        self.density, self.origin = density, origin
        self.dense = slice(None) if dense is None else dense
        self.root = np.eye(len(origin[self.dense]))

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """Give the log density and its gradient."""
        point = self.origin + position
        point[self.dense] = self.origin[self.dense] + self.root @ position[self.dense]
        value, gradient = self.density(point)
        gradient[self.dense] = gradient[self.dense] @ self.root
        return value, gradient

    def points(self, positions: Floats) -> Floats:
        """Turn positions into the model's own coordinates."""
        steps = positions.copy()
        steps[..., self.dense] = positions[..., self.dense] @ self.root.T
        return self.origin + steps

    def scatter(self, rng: np.random.Generator) -> Floats:
        """Draw the start of a chain."""
        return rng.uniform(-2, 2, len(self.origin))

    def _loss(self, position: Floats) -> tuple[float, Floats]:
        value, gradient = self(position)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient
        return 1e300, np.zeros(len(position))

    def climb(self, **options: int) -> None:
        """Move the origin towards the mode, by L-BFGS-B with these options."""
        from scipy.optimize import minimize

        start = np.zeros(len(self.origin))
        with np.errstate(all="ignore"):
            found = minimize(self._loss, start, jac=True, method="L-BFGS-B", options=options)
        self.origin = self.points(found.x)

    def curvature(self, positions: Floats | None = None) -> tuple[Floats, Floats]:
        """Give the eigenvalues and axes of the dense block's negative Hessian.

        It is taken at the origin, or averaged over some positions.
        """
        positions = np.zeros((1, len(self.origin))) if positions is None else positions
        step, hessian = np.zeros(len(self.origin)), np.zeros(self.root.shape)
        for row, i in zip(hessian, np.arange(len(step))[self.dense], strict=True):
            step[i] = 1e-4
            for x in positions:
                row += (self._loss(x + step)[1] - self._loss(x - step)[1])[self.dense] / 2e-4
            step[i] = 0
        return np.linalg.eigh((hessian + hessian.T) / (2 * len(positions)))


def sample_model(
    compiled: FlatModel,
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
    start: Mapping[str, Any] | None = None,
) -> Groups:
    """Give the ``posterior`` and ``sample_stats`` groups.

    ``start`` holds unconstrained values from which the mode is sought.
    """
    density = WhitenedDensity(compiled.density, compiled.start(start))
    # Coordinates may differ in scale by many powers of ten; each round works in the last one's.
    for _ in range(3):
        density.climb()
        curvature, axes = density.curvature()
        density.root = density.root @ (axes / np.sqrt(np.where(curvature > 1e-8, curvature, 1.0)))
    positions, stats = compiled.chains(density, settings, rng, progressbar)
    return {"posterior": compiled.expand(positions, density.points), "sample_stats": stats}
