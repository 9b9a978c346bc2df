"""The laws of a series' standardised innovations, each with mean 0 and variance 1.

Arrays have a row for each set of parameters, and a column for each step. A law's ``values`` are its
own parameters, by name and row. The likelihood that is sampled has its density once more, with a
gradient, in ``kernels/shock_posterior.py``.
"""

from collections.abc import Mapping
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.random import Generator

from bayesarima.kernels.jit import Floats
from bayesarima.kernels.regression import LOG_2PI

Values: TypeAlias = Mapping[str, Floats]
Errors: TypeAlias = Literal["normal", "student_t"]


class Source(Protocol):
    """Anything that draws innovations: a law, or a bootstrap's residuals."""

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of innovations."""


class Law(Source, Protocol):
    """A law, with the names of its ``parameters`` and its ``symbol`` for a model's equation."""

    parameters: tuple[str, ...]
    symbol: str

    def log_density(self, innovations: Floats, values: Values) -> Floats:
        """Give each innovation's log density."""

    def normal_scores(self, innovations: Floats, values: Values) -> Floats:
        """Give the normal values that are as rare as these innovations, for one set."""

    def stretch(self, pm: Any, shape: tuple[Any, ...], values: Mapping[str, Any]) -> Any:
        """Give, as a PyMC draw, the factors that turn standard normal draws into the law's."""


class Normal:
    """The standard normal."""

    parameters: tuple[str, ...] = ()
    symbol = "N(0, {variance})"

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of innovations."""
        return rng.standard_normal(shape)

    def log_density(self, innovations: Floats, values: Values) -> Floats:
        """Give each innovation's log density."""
        return -0.5 * (LOG_2PI + innovations**2)

    def normal_scores(self, innovations: Floats, values: Values) -> Floats:
        """Give the innovations as they are."""
        return innovations

    def stretch(self, pm: Any, shape: tuple[Any, ...], values: Mapping[str, Any]) -> Any:
        """Give 1."""
        return 1.0


class StudentT:
    """Student's t with ``nu`` degrees of freedom, scaled to a variance of 1.

    A draw is z sqrt((nu - 2) / c), for a standard normal z and a chi-squared c.
    """

    parameters: tuple[str, ...] = ("nu",)
    symbol = "t(nu, 0, {variance})"

    def draw(self, rng: Generator, shape: tuple[int, ...], values: Values) -> Floats:
        """Draw rows of innovations."""
        nu = values["nu"][:, None]
        normal = rng.standard_normal(shape)
        return normal * np.sqrt((nu - 2) / rng.chisquare(nu, shape))

    def log_density(self, innovations: Floats, values: Values) -> Floats:
        """Give each innovation's log density."""
        from scipy.special import betaln

        # p(z) = (1 + z^2 / (nu - 2))^(-(nu + 1) / 2) / (sqrt(nu - 2) B(1/2, nu/2))
        nu = values["nu"][:, None]
        tail = (nu + 1) * np.log1p(innovations**2 / (nu - 2))
        return -betaln(0.5, nu / 2) - 0.5 * (np.log(nu - 2) + tail)

    def normal_scores(self, innovations: Floats, values: Values) -> Floats:
        """Give the normal values that are as rare as these innovations, for one set."""
        from scipy.special import ndtri, stdtr

        (nu,) = values["nu"]
        tail = stdtr(nu, -np.abs(innovations) * np.sqrt(nu / (nu - 2)))
        return -np.sign(innovations) * ndtri(np.maximum(tail, 1e-300))

    def stretch(self, pm: Any, shape: tuple[Any, ...], values: Mapping[str, Any]) -> Any:
        """Give, as a PyMC draw, the factors that turn standard normal draws into the law's."""
        nu = values["nu"]
        return pm.math.sqrt((nu - 2) / pm.ChiSquared.dist(nu, shape=shape))


NORMAL = Normal()
#: By the values of a model's ``errors``.
LAWS: dict[str, Law] = {"normal": NORMAL, "student_t": StudentT()}
