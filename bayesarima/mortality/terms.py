"""The vocabulary in which a model of age by year is written, and its one expression for log rates.

A log rate is a sum of terms. A term is a profile over ages, an index over years or cohorts, or the
product of the two. Factors combine by ``+`` and ``*``, so a model reads ``alpha + beta * kappa``.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayesarima.core.parameters import Parameter
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats, Ints

#: NumPy arrays with any leading axes, or PyTensor variables, by name.
Values: TypeAlias = Mapping[str, Any]


def cell_cohorts(years: int, ages: int) -> Ints:
    """Number each cell's cohort, from 0 for the oldest age in the first year."""
    return np.arange(years)[:, None] - np.arange(ages) + ages - 1


def polynomials(positions: Ints | Floats, degree: int) -> Floats:
    """Give orthonormal polynomials up to a degree, as columns."""
    return np.linalg.qr(np.vander(positions - positions.mean(), degree + 1, increasing=True))[0]


@dataclass(frozen=True, eq=False)
class Factor:
    """A named vector over ``axis``."""

    name: str
    axis: ClassVar[str] = "age"

    def __add__(self, other: "Factor | Terms") -> "Terms":
        return Terms([Term((self,))]) + other

    def __mul__(self, other: "Factor") -> "Terms":
        return Terms([Term((self, other))])

    def __str__(self) -> str:
        return f"{self.name}[{self.axis}]"

    def in_cells(self, values: Values) -> Any:
        """Spread the vector, so that it broadcasts over year and age."""
        return values[self.name][..., None, :]

    @property
    def parameter(self) -> Parameter | None:
        """Its record, unless it is known."""
        return None

    @property
    def constraint(self) -> str:
        """What identifies it, in words."""
        return ""


@dataclass(frozen=True, eq=False)
class Pattern(Factor):
    """A known function of the ages, which ``text`` writes out."""

    text: str
    function: Callable[[Floats], Floats]

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class Level(Factor):
    """The mean log rate at each age, with a normal prior."""

    prior: Prior

    @property
    def parameter(self) -> Parameter:
        """Its record."""
        meaning = "mean log rate at each age"
        return Parameter(self.name, ("age",), self.prior, meaning=meaning, fixed=True)


@dataclass(frozen=True, eq=False)
class Loading(Factor):
    """Each age's response to an index. It has a normal prior, given a sum of 1."""

    prior: Prior

    @property
    def parameter(self) -> Parameter:
        """Its record."""
        meaning = "response of each age, given a sum of 1"
        return Parameter(self.name, ("age",), self.prior, meaning=meaning, fixed=True)

    @property
    def constraint(self) -> str:
        """What identifies it, in words."""
        return f"sum({self.name}) = 1"


@dataclass(frozen=True, eq=False)
class Index(Factor):
    """A vector whose steps follow a ``process``, which several indices may share.

    It is orthogonal to polynomials up to ``degree``, so by default it sums to 0. With a normal
    prior on its ``mean`` instead, it has no constraint.
    """

    process: Any
    degree: int = 0
    mean: Prior | None = None

    @property
    def parameter(self) -> Parameter:
        """Its record, with the prior of its mean."""
        meaning = f"mean of {self.name} over the years"
        return Parameter(self.name, (self.axis,), self.mean, meaning=meaning, fixed=True)

    @property
    def constraint(self) -> str:
        """What identifies it, in words."""
        powers = ["", f"{self.axis} x ", f"{self.axis}^2 x "][: self.degree + 1]
        return "" if self.mean else ", ".join(f"sum({x}{self.name}) = 0" for x in powers)


class Period(Index):
    """An index over the years."""

    axis = "year"

    def in_cells(self, values: Values) -> Any:
        """Give each cell its year's value."""
        return values[self.name][..., None]


@dataclass(frozen=True, eq=False)
class Cohort(Index):
    """An index over the years of birth.

    Where the rates do depend a little on its linear trend, it is ``loose``: a classical fit then
    frees that trend, and only the posterior keeps the constraint.
    """

    loose: bool = False
    axis = "cohort"

    def in_cells(self, values: Values) -> Any:
        """Give each cell its cohort's value."""
        return values[self.name][..., values["cell_cohorts"]]


@dataclass(frozen=True, eq=False)
class Term:
    """One factor, or the product of a profile and an index."""

    factors: tuple[Factor, ...]

    @property
    def profile(self) -> Factor | None:
        """The factor over ages."""
        return next((x for x in self.factors if not isinstance(x, Index)), None)

    @property
    def index(self) -> Any:
        """The factor over years or cohorts, or ``None``."""
        return next((x for x in self.factors if isinstance(x, Index)), None)

    def in_cells(self, values: Values) -> Any:
        """Give the term by year and age."""
        first, *other = (factor.in_cells(values) for factor in self.factors)
        return first * other[0] if other else first


class Terms(list[Term]):
    """A sum of terms."""

    def __add__(self, other: "Factor | Terms") -> "Terms":  # type: ignore[override]
        return Terms([*self, *(other if isinstance(other, Terms) else [Term((other,))])])

    def __str__(self) -> str:
        return " + ".join(" x ".join(map(str, term.factors)) for term in self)

    def of_kind(self, kind: type) -> list[Any]:
        """List the factors of one class, in the order written."""
        factors = dict.fromkeys(factor for term in self for factor in term.factors)
        return [factor for factor in factors if isinstance(factor, kind)]


def log_rates(terms: Iterable[Any], values: Values) -> Any:
    """Give the log rates by year and age, for PyMC, for a fit and for a forecast alike."""
    first, *others = (term.in_cells(values) for term in terms)
    return sum(others, first)


CENTRED_AGE = Pattern("centred_age", "(age - mean age)", lambda ages: ages - ages.mean())
