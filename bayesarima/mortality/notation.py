"""The notation in which a model of age by year is written: named factors, joined by + and *.

What is written here is only data. It can be compared, printed and saved, and it knows no table.
``identification.py`` judges a sum, and ``binding.py`` turns it into the terms of one table.
"""

from dataclasses import astuple, dataclass
from typing import Any, NoReturn, TypeVar

from bayesarima.data.checks import check_int

MAX_DEGREE = 5
_Kind = TypeVar("_Kind", bound="Factor")


class _Arithmetic:
    def __add__(self, other: "Factor | Sum") -> "Sum":
        return Sum(as_sum(self).terms + as_sum(other).terms)

    def __radd__(self, other: Any) -> "Sum":
        if isinstance(other, int) and other == 0:  # with which the built-in sum starts
            return as_sum(self)
        return as_sum(other) + as_sum(self)

    def __sub__(self, other: Any) -> NoReturn:
        raise TypeError("Terms can only be added. Write + in place of -: the index takes the sign.")

    def __mul__(self, other: "Factor | Sum") -> "Sum":
        return Sum(tuple(a + b for a in as_sum(self).terms for b in as_sum(other).terms))

    def __rmul__(self, other: Any) -> "Sum":
        return as_sum(other) * as_sum(self)


@dataclass(frozen=True, repr=False)
class Factor(_Arithmetic):
    """A vector over the ages, the years or the cohorts."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, astuple(self)))})"


@dataclass(frozen=True, repr=False)
class Estimated(Factor):
    """A factor that is estimated, and is a variable of the posterior under its name."""

    name: str

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if not isinstance(self.name, str):
            raise TypeError(f"name must be text, as in {kind}('k1'), not {self.name!r}.")
        if not self.name.isidentifier():
            raise ValueError(
                f"name must be letters, digits and underscores, and not start with a digit, as in "
                f"{kind}('k1'), not {self.name!r}."
            )


class Level(Estimated):
    """A free log rate for each age, such as Lee and Carter's alpha. It stands alone in a sum.

    Parameters
    ----------
    name : str
        Its name in the summary and in ``idata``.
    """


class Loading(Estimated):
    """Each age's estimated response to the :class:`Period` or :class:`Cohort` that it multiplies.

    Parameters
    ----------
    name : str
        Its name in the summary and in ``idata``.
    """


class Period(Estimated):
    """An index over the years. All those of a model follow one correlated random walk with drift.

    It stands alone, or is multiplied by a :class:`Loading` or a :class:`Polynomial`.

    Parameters
    ----------
    name : str
        Its name in the summary and in ``idata``.
    """


class Cohort(Estimated):
    """An index over the years of birth, which follows ARIMA(1,1,0) with drift.

    It stands alone, or is multiplied by a :class:`Loading`.

    Parameters
    ----------
    name : str
        Its name in the summary and in ``idata``.
    """


@dataclass(frozen=True, repr=False)
class Polynomial(Factor):
    """One known function of age, which multiplies a :class:`Period`.

    With u the age less the mean age, it is 1 for degree 0, u for degree 1, and u^2 less its mean
    for degree 2, as in the Cairns-Blake-Dowd models. Higher powers are centred in the same way.

    Parameters
    ----------
    degree : int
        The power, from 0 to 5.
    """

    degree: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", check_int("degree", self.degree, 0, MAX_DEGREE))


class FallingLine(Polynomial):
    """The mean age less the age, which is the sign that Plat gave the line."""


class Deviation(Period):
    """One population's own index, which returns to zero."""


@dataclass(frozen=True, repr=False)
class Sum(_Arithmetic):
    """A sum of terms, each of which is a product of factors."""

    terms: tuple[tuple[Factor, ...], ...]

    def __repr__(self) -> str:
        return " + ".join(map(written, self.terms))

    def factors(self, kind: type[_Kind]) -> list[_Kind]:
        """List the factors of one class, in the order written."""
        return [factor for term in self.terms for factor in term if isinstance(factor, kind)]

    def to_json(self) -> list[Any]:
        """Return the form that is saved."""
        return [[[type(x).__name__, *astuple(x)] for x in term] for term in self.terms]

    @classmethod
    def from_json(cls, saved: list[Any]) -> "Sum":
        """Read the form that is saved."""
        kinds = {kind.__name__: kind for kind in PUBLIC}
        return cls(tuple(tuple(kinds[kind](value) for kind, value in term) for term in saved))


PUBLIC = (Level, Loading, Period, Cohort, Polynomial)


def written(term: tuple[Factor, ...]) -> str:
    """Write one term as the user does."""
    return " * ".join(map(repr, term))


def factor_of(term: tuple[Factor, ...], kind: type[_Kind]) -> _Kind | None:
    """Find a term's factor of one class."""
    return next((factor for factor in term if isinstance(factor, kind)), None)


def as_sum(value: Any) -> Sum:
    """Take one factor as a sum of one term, and refuse what is neither."""
    if isinstance(value, Sum):
        return value
    if isinstance(value, Factor):
        return Sum(((value,),))
    raise TypeError(
        "log_rate must be made of bayesarima.terms alone, as in Level('a') + Loading('b') * "
        f"Period('k'), not of {value!r:.80}."
    )
