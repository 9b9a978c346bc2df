"""Sample a small PyMC model through nutpie, in coordinates whitened at its mode."""

import numpy as np

from bayesarima.kernels.jit import Floats, Ints
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.flat import Density, FlatModel
from bayesarima.sampling.nuts import NutsSettings

# The curvature over the posterior's width is sought in at most so many rounds. In each, an axis is
# stretched or shrunk by at most this factor, and a smaller change than the last is not made.
_ROUNDS = 30
_MOST_CHANGE = 4.0
_NO_CHANGE = 1.25
_LEAST_PAIRS = 50


class WhitenedDensity:
    """A density in coordinates with their own origin, whose dense block is rotated and scaled."""

    def __init__(self, density: Density, origin: Floats, dense: Ints | None = None) -> None:
        self.density = density
        self.origin = origin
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
        step = np.zeros(len(self.origin))
        hessian = np.zeros(self.root.shape)
        for row, i in zip(hessian, np.arange(len(step))[self.dense], strict=True):
            step[i] = 1e-4
            for x in positions:
                row += (self._loss(x + step)[1] - self._loss(x - step)[1])[self.dense] / 2e-4
            step[i] = 0
        return np.linalg.eigh((hessian + hessian.T) / (2 * len(positions)))

    def _wide_curvature(self, steps: Floats) -> Floats | None:
        """Give the negative Hessian H of the dense block, smoothed over pairs of points.

        It is the least-squares fit of g(-z) - g(z) = 2 H z, where g is the gradient and the steps z
        are standard normal. That is exact for a normal density. ``None`` means that the density
        ends within most of the steps.
        """
        inside, changes = [], []
        position = np.zeros(len(self.origin))
        for step in steps:
            position[self.dense] = step
            ahead, slope_ahead = self(position)
            behind, slope_behind = self(-position)
            change = (slope_behind - slope_ahead)[self.dense]
            if np.isfinite([ahead, behind]).all() and np.isfinite(change).all():
                inside.append(step)
                changes.append(change)
        if len(inside) < len(steps) / 2:
            return None
        hessian = np.linalg.lstsq(2 * np.array(inside), np.array(changes))[0]
        return (hessian + hessian.T) / 2

    def fit_width(self) -> None:
        """Whiten over the posterior's own width, where the curvature at the mode misjudges it.

        At a kink, such as that of Laplace's prior, the curvature is infinite, and beside it zero.
        """
        size = len(self.root)
        steps = np.random.default_rng(0).standard_normal((max(_LEAST_PAIRS, 4 * size), size))
        for _ in range(_ROUNDS):
            with np.errstate(all="ignore"):
                hessian = self._wide_curvature(steps)
            if hessian is None:
                return
            curvature, axes = np.linalg.eigh(hessian)
            stretch = np.abs(curvature).clip(_MOST_CHANGE**-2, _MOST_CHANGE**2) ** -0.5
            if np.abs(np.log(stretch)).max() < np.log(_NO_CHANGE):
                return
            self.root = self.root @ (axes * stretch) @ axes.T


def sample_whitened(
    compiled: FlatModel,
    start: Floats,
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
) -> Groups:
    """Give the ``posterior`` and ``sample_stats`` groups. The mode is sought from ``start``."""
    density = WhitenedDensity(compiled.density, start)
    # Coordinates may differ in scale by many powers of ten; each round works in the last one's.
    for _ in range(3):
        density.climb()
        curvature, axes = density.curvature()
        density.root = density.root @ (axes / np.sqrt(np.where(curvature > 1e-8, curvature, 1.0)))
    density.fit_width()
    positions, stats = compiled.chains(density, settings, rng, progressbar)
    compiled.verify(density, positions)
    return {"posterior": compiled.expand(positions, density.points), "sample_stats": stats}
