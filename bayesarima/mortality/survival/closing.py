"""Which fitted ages a life table uses, and the rates that close it above them."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bayesarima.data.checks import check_choice, check_int
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.messages import ModelWarning, warn
from bayesarima.mortality.data.ages import centres, group_label
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.survival.columns import LAST_AGE, kannisto_extension
from bayesarima.mortality.survival.old_ages import OLD_AGE

Closing: TypeAlias = Literal["extrapolate", "constant"]
#: Rates by chain and draw at any ages, where the model is a law of age.
RateLaw: TypeAlias = Callable[[Floats], Floats]
_ENOUGH_DEATHS = 20


class Closed(NamedTuple):
    """The rates above the fitted ages, the whole axis of ages, and the closing in words."""

    beyond: Floats
    ages: Ints
    widths: Floats
    how: str


def _position(name: str, age: Any, bounds: list[int]) -> int:
    if check_int(name, age) not in bounds:
        raise ValueError(
            f"{name}={age} must be a bound of the fitted age groups, which run from {bounds[0]} to "
            f"{bounds[-1]}. Choose one of those, or fit ages that include it."
        )
    return bounds.index(age)


def _reliable(table: Table) -> int:
    """The number of age groups below the oldest ones, whose few deaths cannot fix a rate."""
    count = len(table.ages)
    deaths = table.counts[0].sum(axis=0)
    while count > 2 and table.ages[count - 1] > OLD_AGE and deaths[count - 1] < _ENOUGH_DEATHS:
        count -= 1
    return count


def span(table: Table, law: RateLaw | None, age: int, until: int | None) -> tuple[int, int]:
    """The position of ``age``, and the number of fitted groups that are used."""
    ages = table.ages
    widths = table.age_widths
    first = _position("age", age, ages.tolist())
    top = len(ages) if law else max(_reliable(table), first + 1)
    if until is not None:
        ends = [int(end) for end in ages + widths if np.isfinite(end)]
        top = _position("until", until, [int(ages[0]), *ends])
        if top <= first:
            raise ValueError(f"until={until} must be above age={age}.")
    return first, top


def close(
    values: Floats,
    ages: Ints,
    widths: Floats,
    law: RateLaw | None,
    closing: Closing,
    until: int | None,
) -> Closed:
    """Close a table of rates, whose last axis is age."""
    check_choice("closing", closing, ("extrapolate", "constant"))
    last = group_label(ages[-1], widths[-1])
    beyond = np.empty((*values.shape[:-1], 0))
    if until is not None:
        how = f"only the years lived before age {until} are counted"
    elif np.isinf(widths[-1]) or closing == "constant" or ages[-1] + widths[-1] > LAST_AGE:
        widths = np.append(widths[:-1], np.inf)
        how = f"the rate at age {last} holds for all older ages"
    else:
        older = np.arange(int(ages[-1] + widths[-1]), LAST_AGE + 1)
        line = max(2, int((ages >= older[0] - 10).sum()))
        if law:
            beyond = law(older.astype(float))
            source = "the fitted law"
        else:
            middles = centres(ages, widths)[-line:]
            beyond = kannisto_extension(values[..., -line:], middles, older.astype(float))
            source = f"Kannisto's law through ages {ages[-line]}-{older[0] - 1}"
        how = f"rates from age {older[0]} to {LAST_AGE}+ follow {source}"
        if older[0] < OLD_AGE:
            warn(
                f"The fitted ages end at {last}, so this result rests on extrapolation: {how}.",
                ModelWarning,
                key="extrapolated_ages",
                remedy=f"Fit older ages, or pass until={older[0]}.",
            )
        ages = np.append(ages, older)
        widths = np.concatenate([widths, np.ones(len(older) - 1), [np.inf]])
    return Closed(beyond, ages, widths, how)
