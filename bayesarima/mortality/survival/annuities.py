"""The survival of one cohort, and the value of a life annuity, on every draw.

The rate m is constant within a year of age, so that year is survived with probability exp(-m).
"""

import numpy as np
import xarray as xr

from bayesarima.data.checks import check_number
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.data.ages import group_label
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.survival.closing import Closing, close, span

OLDEST = 120


def _cohort_rates(
    rates: xr.DataArray, table: Table, age: int, closing: Closing, until: int | None
) -> tuple[Floats, str]:
    """The cohort's rate in each year from the first. Without ``until``, the last lasts for ever."""
    first, top = span(table, None, age, until)
    ages = table.ages[:top]
    widths = table.age_widths[:top]
    grouped = np.isfinite(widths) & (widths > 1) & (ages >= age)
    if grouped.any() or table.year_widths[-1] > 1:
        i = np.argmax(grouped)
        found = f"periods of {table.year_widths[-1]:g} years"
        found = f"the age group {group_label(ages[i], widths[i])}" if grouped.any() else found
        raise ValueError(
            f"Survival and annuities go year by year, and the data have {found}. Fit single ages "
            "and years, or use life_expectancy(age, kind='cohort'), which takes groups."
        )
    needed = ages[-1] - age + 1
    horizon = rates.sizes["year"]
    if horizon < needed:
        raise ValueError(
            f"Following those aged {age} through age {ages[-1]} needs a horizon of {needed}, and "
            f"this forecast has {horizon}. Use fit.forecast({needed}), or stop earlier with "
            f"until={age + horizon}."
        )
    # Ages that the cohort has passed serve only to close the table, and take its first year.
    values = rates.to_numpy()[..., np.maximum(ages - age, 0), np.arange(top)]
    closed = close(values, ages, widths, None, closing, until)
    return np.concatenate([values[..., first:], closed.beyond], axis=-1), closed.how


def _hazards(rates: Floats) -> Floats:
    """The cumulative hazard after 0, 1, ... years."""
    return np.concatenate([np.zeros_like(rates[..., :1]), rates.cumsum(axis=-1)], axis=-1)


def survival(
    rates: xr.DataArray, table: Table, age: int, closing: Closing, until: int | None
) -> xr.DataArray:
    """The probability of reaching each later age."""
    met, how = _cohort_rates(rates, table, age, closing, until)
    if until is None:
        met = met[..., np.minimum(np.arange(max(OLDEST - age, met.shape[-1])), met.shape[-1] - 1)]
    steps = np.arange(met.shape[-1] + 1)
    coords = {dim: rates[dim].to_numpy() for dim in ("chain", "draw")}
    coords |= {"age": age + steps}
    alive = xr.DataArray(np.exp(-_hazards(met)), coords, list(coords), "survival", {"closing": how})
    return alive.assign_coords(year=("age", rates["year"].to_numpy()[0] + steps))


def annuity(
    rates: xr.DataArray,
    table: Table,
    age: int,
    interest: float,
    closing: Closing,
    until: int | None,
) -> xr.DataArray:
    """The expected present value of 1 at the start of each year of life."""
    if not -0.5 < check_number("interest", interest) < 1:
        raise ValueError(
            f"interest={interest} must be a yearly rate above -0.5 and below 1. Write 0.03 for 3%."
        )
    met, how = _cohort_rates(rates, table, age, closing, until)
    decay = met + np.log1p(interest)
    payments = np.exp(-_hazards(decay)[..., :-1])
    if until is None:
        if (decay[..., -1] <= 0).any():
            raise ValueError(
                f"At interest={interest} the annuity has no finite value, since {how}. Pass "
                "until=, or fit older ages."
            )
        payments[..., -1] /= -np.expm1(-decay[..., -1])  # a geometric series
    coords = {dim: rates[dim].to_numpy() for dim in ("chain", "draw")}
    attrs = {"closing": how, "interest": float(interest)}
    value = xr.DataArray(payments.sum(axis=-1), coords, list(coords), "annuity", attrs)
    return value.assign_coords(age=age, year=rates["year"].to_numpy()[0])
