"""What a process offers: its prior, its classical fit and its future, kept together."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from bayesarima.core.options import Options
from bayesarima.core.parameters import Parameter
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.variables import Variables
from bayesarima.mortality.vectors import Index, Values


class Estimates(NamedTuple):
    """Variables by name, each by draw and its own dimensions. The first two have one draw."""

    point: dict[str, Floats]
    errors: dict[str, Floats]
    draws: dict[str, Floats]

    @property
    def size(self) -> int:
        """The number of draws that every variable has."""
        return min(map(len, self.draws.values()))

    def first(self, count: int) -> "Estimates":
        """Keep the first draws."""
        return self._replace(draws={name: x[:count] for name, x in self.draws.items()})

    def rows(self) -> dict[str, Floats]:
        """Put each estimate above its draws."""
        return {name: np.concatenate([self.point[name], x]) for name, x in self.draws.items()}

    def joined(self, *others: "Estimates") -> "Estimates":
        """Add the variables of others."""
        parts = zip(self, *others, strict=True)
        return Estimates(*({k: x for each in part for k, x in each.items()} for part in parts))


class ProcessFit(NamedTuple):
    """The estimate and the draws of a path with its gaps filled, and its process's parameters."""

    point: Floats
    draws: Floats
    parameters: Estimates


class Process(ABC):
    """The law of one or several indices.

    A *path* holds them by draw, step and component. ``names`` names the components, and ``cells``
    counts the cells of data at each step.
    """

    @abstractmethod
    def parameters(self, names: list[str]) -> list[Parameter]:
        """List the parameters, with their default priors."""

    @abstractmethod
    def describe(self, names: list[str]) -> list[str]:
        """Say in lines of text what the indices follow."""

    @abstractmethod
    def add_indices(self, indices: list[Index], variables: Variables) -> None:
        """Add the indices to the PyMC model, which already has the parameters."""

    @abstractmethod
    def fit(self, point: Floats, draws: Floats, cells: Ints, options: Options) -> ProcessFit:
        """Estimate the parameters from an estimated path, and pair draws of them with its draws."""

    @abstractmethod
    def extend(
        self, values: Values, path: Floats, cells: Ints, method: str, horizon: int, rng: Any
    ) -> Floats:
        """Give the path with ``horizon`` more steps, drawn with each row of parameters."""

    def coords(self, names: list[str]) -> dict[str, Any]:
        """Label the parameters' own dimensions."""
        return {}

    def free_variables(self, draws: Values) -> dict[str, Any]:
        """Give any free variables of the PyMC model that stand behind the parameters."""
        return {}
