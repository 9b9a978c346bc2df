"""What the samplers need of a PyMC model, whichever compiler made its machine code."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayesarima.kernels.jit import Floats
from bayesarima.sampling.graphs import labelled_draws
from bayesarima.sampling.nuts import Chains, NutsSettings, sample_function

#: Gives a log density and its gradient.
Density: TypeAlias = Callable[[Floats], tuple[float, Floats]]
_EXPANDED_AT_ONCE = 100


class FlatModel(ABC):
    """A PyMC model's log density and named variables, as functions of one flat vector."""

    #: The unconstrained starting values, by the names of PyMC's value variables.
    point: dict[str, Floats]

    def __init__(self, model: Any, names: Collection[str] | None) -> None:
        self._model = model
        self._names = list(names or (each.name for each in model.free_RVs + model.deterministics))

    @abstractmethod
    def density(self, position: Floats) -> tuple[float, Floats]:
        """Give the log density and its gradient."""

    @abstractmethod
    def named(self, positions: Floats) -> list[Floats]:
        """Give the named variables, by row of positions."""

    def chains(
        self, whitened: Any, settings: NutsSettings, rng: Any, progressbar: bool, **options: Any
    ) -> Chains:
        """Run NUTS on a ``WhitenedDensity`` of this model."""
        size = len(whitened.origin)
        return sample_function(
            whitened, size, whitened.scatter, settings, rng, progressbar, **options
        )

    def verify(self, whitened: Any, positions: Floats) -> None:  # noqa: B027
        """Check the machine code at some of the draws, unless it is PyTensor's own."""

    def flatten(self, values: Mapping[str, Any] | None = None) -> Floats:
        """Join unconstrained values; those not given take their starting values."""
        given = {**self.point, **(values or {})}
        parts = [np.broadcast_to(given[name], start.shape) for name, start in self.point.items()]
        return np.concatenate([np.ravel(part) for part in parts]).astype(float)

    def start(self, values: Mapping[str, Any] | None = None) -> Floats:
        """Give :meth:`flatten`, once the posterior is seen to have density there."""
        position = self.flatten(values)
        if not np.isfinite(self.density(position)[0]):
            raise ValueError(
                "The posterior density is zero at the centre of the priors. Check that each entry "
                "of priors puts its mass on values that the parameter can take."
            )
        return position

    def expand(self, positions: Floats, points: Callable[[Floats], Floats]) -> xr.Dataset:
        """Give the named variables by chain and draw.

        ``points`` turns the sampler's positions into the model's own coordinates.
        """
        chains, draws = positions.shape[:2]
        arrays: dict[str, Floats] = {}
        for chain, first in product(range(chains), range(0, draws, _EXPANDED_AT_ONCE)):
            part = chain, slice(first, first + _EXPANDED_AT_ONCE)
            for name, rows in zip(self._names, self.named(points(positions[part])), strict=True):
                if name not in arrays:
                    arrays[name] = np.empty((chains, draws, *rows.shape[1:]))
                arrays[name][part] = rows
        return labelled_draws(self._model, arrays)
