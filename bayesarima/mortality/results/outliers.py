"""Find the years and the cells of a table of deaths that lie far outside a fit."""

import numpy as np
import pandas as pd

from bayesarima.core.extremes import FEWEST, LEAST_Z, centre_and_spread, extreme_z, listing
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.mortality.data.table import Spell, Table
from bayesarima.mortality.spells import extreme_steps, yearly_levels

# Real tables have cohorts and ages that no surface fits. A cell counts only past this share of
# the deviance.
_DOMINANT = 0.1
# Extreme years up to so many periods apart are waves of one event.
_ONE_EVENT = 2


def find_outliers(data: Table, fitted: Floats, residuals: Floats, yearly: bool) -> pd.DataFrame:
    """List extreme cells and, in a model of age by year, extreme years."""
    residuals = np.where(data.used, residuals, np.nan)
    seen, cells = residuals[data.used], np.zeros(residuals.shape, bool)
    z = np.zeros(residuals.shape)
    if len(seen) >= FEWEST + 2:
        centre, spread = centre_and_spread(seen)
        z = np.nan_to_num(residuals - centre) / max(spread, 1.0)
        cells = np.abs(z) > max(LEAST_Z, extreme_z(len(seen) - 2, len(seen)))
        cells &= np.nan_to_num(residuals) ** 2 > _DOMINANT * (seen @ seen)
    if not yearly:
        return pd.DataFrame({"z": z[cells]}, pd.Index(data.ages[cells[0]], name="age"))
    assert data.years is not None
    times = np.flatnonzero(data.used.any(axis=1))
    years = extreme_steps(yearly_levels(data, fitted, times, data.used & ~cells), times)
    cells[times[list(years)]] = False
    rows = [(data.years[times[t]], kind, pd.NA, score) for t, (kind, score) in years.items()]
    rows += [(data.years[t], "cell", data.ages[x], z[t, x]) for t, x in np.argwhere(cells)]
    table = pd.DataFrame(rows, columns=["year", "kind", "age", "z"])
    table = table.astype({"year": np.int64, "age": "Int64", "z": float})
    return table.set_index("year").sort_index(kind="stable")


def name_outliers(outliers: pd.DataFrame) -> str:
    """List the rows of :func:`find_outliers` in words."""
    if "age" not in outliers:
        labels = [f"age {age}" for age in outliers.index]
    else:
        # A joint fit has the population before the year.
        times = (" ".join(map(str, t)) if isinstance(t, tuple) else t for t in outliers.index)
        cells = zip(times, outliers["age"], strict=True)
        labels = [f"{t}" if x is pd.NA else f"age {x} in {t}" for t, x in cells]
    return listing(labels, outliers["z"].to_numpy())


def _events_for(years: list[int], data: Table) -> str:
    """Write the events that cover these years and the table's own. Near ones become one."""
    spells: list[Spell] = []
    for spell in sorted([*data.spells, *(Spell(year, year, "fading") for year in years)]):
        last = spells[-1] if spells else None
        joins = last and "lasting" not in (last.kind, spell.kind)
        if last and joins and spell.start - last.end <= _ONE_EVENT * data.year_widths[0]:
            spells[-1] = Spell(last.start, max(last.end, spell.end), spell.kind)
        else:
            spells.append(spell)
    calls = (
        f"ba.Event({start}{f', {end}' * (end > start)}{f', kind={kind!r}' * (kind != 'fading')})"
        for start, end, kind in spells
    )
    return f"events=[{', '.join(calls)}]"


def warn_of_outliers(
    outliers: pd.DataFrame, data: Table, events: bool = True, auto: bool = False
) -> None:
    """Warn if there are any, with each kind's remedy.

    ``events`` says if the model takes them, and ``auto`` if it has already looked for them.
    """
    if outliers.empty:
        return
    kinds = outliers.get("kind", pd.Series("cell", outliers.index))
    years, advice = outliers.index[kinds == "year"].tolist(), []
    if len(years):
        assert data.years is not None
        at_end = bool(years[-1] >= data.years[data.used.any(axis=1)][-2])
        finds = "" if auto else "; events='auto' finds the clearer ones"
        named = f"Give the model {_events_for(years, data)} or the like{finds}. Or leave"
        advice.append(
            "The model takes such years for ordinary shocks, which widens every interval"
            f"{' and moves the start of the forecast' * at_end}. "
            f"{named if events else 'Leave'} them out with data.where(~data.year.isin({years}))."
        )
    if steps := outliers.index[kinds == "step"].tolist():
        remedy = "make it an Event of kind 'lasting'" if events else "fit the years on one side"
        advice.append(f"The change in {steps[-1]} lasts: {remedy}.")
    if (kinds == "cell").any():
        advice.append(
            "Check the deaths and exposure at such an age; correct them or make them NaN."
        )
    warn(
        f"Extreme deaths dominate this fit: {name_outliers(outliers)}, in robust standard "
        f"deviations. {' '.join(advice)} fit.outliers() lists these outliers.",
        ModelWarning,
        key="extreme_deaths",
    )
