"""Find the years and the cells of a table of deaths that lie far outside a fit."""

import numpy as np
import pandas as pd

from bayesarima.core.extremes import FEWEST, LEAST_Z, centre_and_spread, extreme_z, listing
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.event_years import EventYears, extreme_steps, yearly_levels

# Real tables have cohorts and ages that no surface fits. A cell counts only past this share of
# the deviance.
_DOMINANT = 0.1
# Extreme years up to so many periods apart are waves of one event.
_ONE_EVENT = 2


def find_outliers(data: Table, fitted: Floats, residuals: Floats, yearly: bool) -> pd.DataFrame:
    """List extreme cells and, in a model of age by year, extreme years."""
    residuals = np.where(data.used, residuals, np.nan)
    seen = residuals[data.used]
    cells = np.zeros(residuals.shape, bool)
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


def _call(event: EventYears) -> str:
    end = f", {event.end}" if event.end > event.start else ""
    kind = "" if event.kind == "fading" else f", kind={event.kind!r}"
    return f"ba.Event({event.start}{end}{kind})"


def _events_for(years: list[int], events: tuple[EventYears, ...], step: float) -> str:
    """Write the events that cover these years and the fit's own. Near ones become one."""
    joined: list[EventYears] = []
    for event in sorted([*events, *(EventYears(year, year, "fading") for year in years)]):
        last = joined[-1] if joined else None
        near = last and event.start - last.end <= _ONE_EVENT * step
        if last and near and "lasting" not in (last.kind, event.kind):
            joined[-1] = EventYears(last.start, max(last.end, event.end), event.kind)
        else:
            joined.append(event)
    return f"events=[{', '.join(map(_call, joined))}]"


def warn_of_outliers(
    outliers: pd.DataFrame, data: Table, events: tuple[EventYears, ...], auto: bool
) -> None:
    """Warn if there are any, with one remedy. With ``auto``, events were looked for."""
    if outliers.empty:
        return
    kinds = outliers.get("kind", pd.Series("cell", outliers.index))
    cause = f"Extreme deaths dominate this fit: {name_outliers(outliers)}, in robust standard "
    cause += "deviations."
    steps = outliers.index[kinds == "step"].tolist()
    if years := outliers.index[kinds == "year"].tolist():
        assert data.years is not None
        at_end = years[-1] >= data.years[data.used.any(axis=1)][-2]
        moves = " and moves the start of the forecast" if at_end else ""
        cause += (
            f" The model takes such years for ordinary ones, which widens every interval{moves}."
        )
        remedy = f"Give the model {_events_for(years, events, data.year_widths[0])}"
        remedy += "." if auto else ", or events='auto'."
    elif steps:
        remedy = f"The change in {steps[-1]} lasts: make it an Event of kind 'lasting'."
    else:
        remedy = "Check the deaths and exposure at such an age; correct them or make them NaN."
    warn(cause, ModelWarning, key="extreme_deaths", remedy=remedy)
