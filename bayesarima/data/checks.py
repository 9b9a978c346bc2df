"""Checks of scalar arguments, and the limits on sizes."""

import numbers
from collections.abc import Collection, Iterable
from typing import Any, Literal, TypeAlias

import numpy as np

Method: TypeAlias = Literal["bayes", "mle", "bootstrap"]
SeriesMethod: TypeAlias = Method | Literal["conformal"]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

METHODS = ("bayes", "mle", "bootstrap")
SERIES_METHODS = (*METHODS, "conformal")
MAX_LENGTH = 1_000_000
MAX_HORIZON = 10_000
MAX_DRAWS = 1_000_000
MAX_CHAINS = 128
MAX_CELLS = 200_000_000


class NotDataError(TypeError):
    """The argument that should hold the data is of a kind that no reader takes."""


def check_int(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return ``value`` as an int within the bounds, or raise."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)
    if number < low:
        raise ValueError(f"{name} must be at least {low}, not {number}.")
    if high is not None and number > high:
        raise ValueError(f"{name}={number:,} is past the limit of {high:,}. Use a smaller value.")
    return number


def check_number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return ``value`` as a finite float strictly between the bounds, or raise."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low < float(value) < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, or raise."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> Any:
    """Return ``value`` if it is one of the choices, or raise."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_level(level: Any, name: str = "level") -> float:
    """Return an interval's level, a percentage, or raise."""
    number = check_number(name, level, 0, 100)
    if number <= 1:
        meant = 100 * max(number, 1 - number)  # a small one is statsmodels' alpha
        raise ValueError(
            f"{name} is the percentage that the interval holds: write {meant:g}, not {level!r}."
        )
    return number


def check_levels(levels: Any) -> tuple[float, ...]:
    """Return one or several levels as a tuple without repeats, or raise."""
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        levels = [levels]
    return tuple(dict.fromkeys(check_level(level, "levels") for level in levels))


def check_cells(what: str, cells: float, remedy: str) -> None:
    """Refuse an array past the limit, before its memory is taken."""
    if cells > MAX_CELLS:
        raise ValueError(
            f"{what} would hold {cells:,.0f} numbers, past the limit of {MAX_CELLS:,}. {remedy}"
        )


def check_unused(method: str, instead: str, **options: Any) -> None:
    """Refuse options, ``None`` unless given, that ``method`` would ignore."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name}={value!r} does not apply to method={method!r}. Leave it out, or use "
                f"{instead}."
            )


def check_jobs(n_jobs: Any) -> int:
    """Return a number of workers in joblib's convention, or raise."""
    if check_int("n_jobs", n_jobs, -1024, 1024) == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one worker, or -1 for one on each core.")
    return int(n_jobs)


def seed_sequence(random_seed: Seed) -> np.random.SeedSequence:
    """Turn a ``random_seed`` argument into a seed sequence that the caller may spawn from."""
    if isinstance(random_seed, np.random.SeedSequence):
        return np.random.SeedSequence(random_seed.entropy, spawn_key=random_seed.spawn_key)
    if isinstance(random_seed, np.random.Generator):
        return np.random.SeedSequence(int(random_seed.integers(2**63)))
    if random_seed is None:
        return np.random.SeedSequence()
    return np.random.SeedSequence(check_int("random_seed", random_seed))


def generator(random_seed: Seed) -> np.random.Generator:
    """Turn a ``random_seed`` argument into a random generator."""
    return np.random.default_rng(seed_sequence(random_seed))
