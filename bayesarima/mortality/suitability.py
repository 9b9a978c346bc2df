"""Check that a table suits a model's terms, and cut what they cannot describe."""

import numpy as np

from bayesarima.messages import DataWarning, ModelWarning, warn
from bayesarima.mortality.data.ages import group_label
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.terms import Cohort, Level, Terms

MIN_YEARS, MAX_YEARS = 4, 500
_ADULT = 15
# An open group stands at its first age. From here up, it has too few deaths to tilt a fit.
_OLDEST_OPEN = 105


def _without_open_group(data: Table, lacks: str) -> Table:
    if np.isfinite(data.age_widths[-1]) or data.ages[-1] >= _OLDEST_OPEN:
        return data
    warn(
        f"The open group {group_label(data.ages[-1], np.inf)} has no {lacks}, so it is left out. "
        "Cut it with .sel to silence this warning.",
        DataWarning,
        key="open_group",
    )
    return data.cut(ages=slice(-1))


def suit_law_of_age(data: Table) -> Table:
    """Warn of childhood, and drop an open group that is too wide to stand at one age."""
    data = _without_open_group(data, "mean age")
    if data.used[:, data.ages < _ADULT].any():
        warn(
            f"The data start at age {data.ages[0]}, and Gompertz's law does not describe "
            "childhood. Fit adult ages, as in data.sel(age=slice(30, None)), or use LeeCarter.",
            ModelWarning,
            key="childhood",
        )
    return data


def has_cohorts(data: Table) -> bool:
    """Tell whether the closed age groups are all as wide as the periods."""
    return not (np.isfinite(data.age_widths) & (data.age_widths != data.year_widths.max())).any()


def _suit_cohorts(data: Table, name: str) -> Table:
    """Refuse groups in which a cohort does not move up one group of ages in each period."""
    step, widths = data.year_widths[0], data.age_widths
    if (odd := np.isfinite(widths) & (widths != step)).any():
        raise ValueError(
            f"{name} follows cohorts, so age groups must be as wide as the periods, {step:g} "
            f"year(s), but data has the group {group_label(data.ages[odd][0], widths[odd][0])}. "
            "Use single ages and years, select or regroup the ages, or use LeeCarter."
        )
    return _without_open_group(data, "one cohort")


def _whole_periods(data: Table) -> Table:
    """Drop a first or last period that is shorter than the rest, as HMD's 5-year files have."""
    widths = data.year_widths
    first, last = int(widths[0] < widths.max()), len(widths) - int(widths[-1] < widths.max())
    assert data.years is not None
    labels = [group_label(*period) for period in zip(data.years, widths, strict=True)]
    if np.ptp(widths[first:last]):
        raise ValueError(
            f"data has periods of unequal length, {labels}. Use periods of one length."
        )
    if short := labels[:first] + labels[last:]:
        warn(
            f"Periods shorter than the rest are left out: {', '.join(short)}.",
            DataWarning,
            key="short_periods",
        )
    return data.cut(years=slice(first, last))


def suit_terms(data: Table, terms: Terms, name: str) -> Table:
    """Give the part of a table that the model ``name`` can fit, or raise."""
    data = data if terms.of_kind(Level) else suit_law_of_age(data)
    data = data if data.years is None else _whole_periods(data)
    data = _suit_cohorts(data, name) if terms.of_kind(Cohort) else data
    seen = np.flatnonzero(data.used.any(axis=0))
    data = data.cut(ages=slice(seen[0], seen[-1] + 1) if len(seen) else slice(0))
    if (years := data.used.any(axis=1).sum()) < MIN_YEARS or len(seen) < 3:
        raise ValueError(
            f"{name} needs at least {MIN_YEARS} years and 3 ages with deaths and exposure; "
            f"data has {years} and {len(seen)}. Give more, or use Gompertz for one period."
        )
    if len(data.deaths) > MAX_YEARS:
        raise ValueError(
            f"data spans {len(data.deaths):,} periods, past the limit of {MAX_YEARS}. Check "
            "the years for a slip, or select fewer."
        )
    if terms.of_kind(Level) and (empty := ~data.used.any(axis=0)).any():
        raise ValueError(
            f"data has no cell with exposure at age {data.ages[empty][0]}, and {name} needs "
            "every age between the first and the last. Select other ages, or group them."
        )
    return data
