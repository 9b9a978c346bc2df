"""Log death rates as functions of parameters, with what Fisher scoring needs of them.

Parameters come in rows, one for each data set; cells are flat, by year and then by age.
"""

from abc import ABC, abstractmethod

import numpy as np

from bayesarima.kernels.jit import Floats
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.laws import law_log_rates


class Surface(ABC):
    """A model of log rates, with its start, bounds, linear constraints and quadratic penalty."""

    def __init__(self, start: Floats) -> None:
        self.start = start
        self.lower = np.full(len(start), -np.inf)
        #: Rows whose products with the parameters keep the values that they have at the start.
        self.constraints = np.zeros((0, len(start)))
        self.penalty = np.zeros(len(start))
        self.penalty_centre = np.zeros(len(start))
        #: After this many steps of Fisher scoring, there is taken to be no maximum.
        self.most_steps = 300

    def moved(self, values: Floats, step: Floats) -> Floats:
        """Take a step from each row of parameters, within the bounds."""
        return np.maximum(values + step, self.lower)

    @abstractmethod
    def log_rates(self, values: Floats) -> Floats:
        """The log rate in each cell."""

    @abstractmethod
    def derivatives(self, values: Floats, score: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Carry the cells' scores and weights over to the gradient and the information."""


class LawSurface(Surface):
    """One period: the line's level at the mean age, its slope, and Makeham's constant."""

    def __init__(self, law: str, data: Table) -> None:
        self._law = law
        self._ages = data.centres
        deaths, exposure = (x[0] for x in data.counts)
        centred = data.centres - data.centres.mean()
        self._design = np.stack([np.ones(len(centred)), centred], axis=1)
        weights = np.sqrt(np.where(exposure > 0, deaths + 0.1, 0))
        logs = np.log((deaths + 0.1) / np.where(exposure > 0, exposure, 1))
        slope = np.linalg.lstsq(self._design * weights[:, None], logs * weights)[0][1]
        level = np.log((deaths.sum() + 0.1) / (exposure @ np.exp(slope * centred)))
        super().__init__(np.array([level, slope, 0.0] if law == "makeham" else [level, slope]))
        self.lower[2:] = 0

    def named(self, rows: Floats) -> dict[str, Floats]:
        """Give the law's own parameters."""
        level, slope, *makeham = rows.T
        line = {"intercept": level - self._ages.mean() * slope, "slope": slope}
        return line | dict(zip(["makeham"], makeham, strict=False))

    def log_rates(self, values: Floats) -> Floats:
        """The log rate at each age."""
        centred = self.named(values) | {"intercept": values[:, 0]}
        return law_log_rates(self._law, centred, self._design[:, 1])

    def derivatives(self, values: Floats, score: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The gradient and the information."""
        design = self._design
        if self._law == "gompertz":
            products = (design[:, :, None] * design[:, None]).reshape(-1, 4)
            return score @ design, (weight @ products).reshape(-1, 2, 2)
        logs = self.log_rates(values)[..., None]
        line = (values[:, :2] @ design.T)[..., None]
        jacobian = np.exp(logs - line) * design
        if self._law == "makeham":
            jacobian = np.concatenate([np.exp(line - logs) * design, np.exp(-logs)], axis=-1)
        return (score[:, None] @ jacobian)[:, 0], (jacobian * weight[..., None]).mT @ jacobian
