"""Checks that a table of deaths and a table of population count the same people."""

import re

import numpy as np
import pandas as pd

from bayesarima.mortality.data.offices import words
from bayesarima.mortality.data.offices.account import Account
from bayesarima.mortality.data.offices.selection import Counts, names_of
from bayesarima.mortality.data.table import Table

# The least steps that are reported, as changes of the logarithm in one year.
_POPULATION_STEP = 0.07
_DEATHS_STEP = 0.12
# Deaths change by more than this in a year only in a crisis.
_CRISIS = 0.2
# The fewest and the most years on which the higher side of a step in deaths is judged.
_FEWEST_YEARS = 5
_MOST_YEARS = 8
# A step must also exceed this many standard deviations of the noise of counts.
_NOISE = 4
# Cohorts that lose this many times their deaths, or this many times fewer, are of other people.
_MISMATCH = 1.25


def check_same_labels(deaths: Counts, people: Counts) -> None:
    """Refuse tables that name different sexes or different regions."""
    if deaths.sex and people.sex and deaths.sex != people.sex:
        raise ValueError(
            f"deaths is for the sex {deaths.sex!r} and population for {people.sex!r}. Give two "
            "tables of one sex."
        )
    for column in deaths.regions.keys() & people.regions.keys():
        first, second = deaths.regions[column], people.regions[column]
        if not _spellings(first) & _spellings(second):
            raise ValueError(
                f"deaths is for {first!r} and population for {second!r}. Give two tables of "
                f"one region. If these are one, pass labels={{{first!r}: {second!r}}}."
            )


def _spellings(region: str) -> set[str]:
    return {re.sub(r"[\W_]", "", name) for name in names_of(words.fold(region))}


def _losses_per_death(table: Table) -> tuple[float, float]:
    """The quartiles, over single ages from 65 to 89, of the people lost for each death.

    Few people migrate at those ages, so if deaths D and exposure E are of the same people,

        E(x, t) - E(x + 1, t + 1) = (D(x, t) + D(x + 1, t + 1)) / 2.

    This gives the left side over the right, each summed over the years; NaN for too few ages.
    """
    old = (table.ages >= 65) & (table.ages < 90) & (table.age_widths == 1)
    exposure, deaths = table.exposure[:, old], table.deaths[:, old]
    lost = exposure[:-1, :-1] - exposure[1:, 1:]
    died = (deaths[:-1, :-1] + deaths[1:, 1:]) / 2
    known = np.isfinite(lost + died)
    lost, died = lost.sum(axis=0, where=known), died.sum(axis=0, where=known)
    ratios = lost[died > 0] / died[died > 0]
    if len(ratios) < 8:
        return np.nan, np.nan
    lower, upper = np.quantile(ratios, [0.25, 0.75])
    return lower, upper


def check_unnamed_sex(deaths: Counts, people: Counts, table: Table, account: Account) -> None:
    """Where a table names no sex, judge from the counts whether it is of the other's sex."""
    if deaths.names_sex and people.names_sex:
        return
    lower, upper = _losses_per_death(table)
    _check_one_sex_over_both(deaths, people, lower, upper)
    if deaths.names_sex or people.names_sex:
        silent = "population" if deaths.names_sex else "deaths"
    else:
        silent = "either table"

    if lower > _MISMATCH or upper < 1 / _MISMATCH:
        larger, direction = ("population", "low") if lower > 1 else ("deaths", "high")
        account.warn(
            silent,
            f"No sex is named in {silent}, and the tables do not seem to count the same people: "
            f"at ages 65 to 89, cohorts shrink by about {(lower + upper) / 2:.1f} people for each "
            f"death. If only {larger} is of both sexes, the rates are far too {direction}.",
            key="sexes_do_not_match",
            remedy="Check what each table covers, and give two of the same sex and territory.",
        )
    elif deaths.is_one_sex or people.is_one_sex:
        named, name = (deaths, "deaths") if deaths.is_one_sex else (people, "population")
        account.warn(
            silent,
            f"No sex is named in {silent}, so it is taken to be of {_sex(named)}, like {name}.",
            key="sex_not_named",
            remedy=f"If it is of both sexes, give {silent} by sex instead.",
        )


def _sex(counts: Counts) -> str:
    return f"{counts.sex}s" if counts.sex else "one sex"


def _check_one_sex_over_both(deaths: Counts, people: Counts, lower: float, upper: float) -> None:
    """Refuse a table of one sex beside one that may be of both, given the losses per death."""
    if deaths.is_one_sex and not people.names_sex:
        named, name, silent = deaths, "deaths", "population"
        shows_both = lower > 1.4 and upper < 3.5
    elif people.is_one_sex and not deaths.names_sex:
        named, name, silent = people, "population", "deaths"
        shows_both = lower > 1 / 3.5 and upper < 1 / 1.4
    else:
        return
    shows_one = lower > 0.85 and upper < 1.15
    sex = _sex(named)
    if shows_both or (named.has_other_sexes and not shows_one):
        total = ", or pass sex='total'" if shows_both and named.has_other_sexes else ""
        raise ValueError(
            f"{name} is of {sex}, but {silent} names no sex, so it may be of both and put every "
            f"rate out by a factor of two. Give {silent} by sex{total}. If it is "
            f"of {sex} alone, say so in its title or in a column 'sex'."
        )


def _changes(counts: pd.DataFrame) -> pd.DataFrame:
    """The change of the log count into each year, over the ages that it shares with the last.

    ``noise`` is the sd that Poisson counts would give it. ``by_age`` is the median of the ages' own
    changes, over the half of the ages with the larger counts.
    """
    now = counts.reindex(range(counts.index.min(), counts.index.max() + 1))
    last = now.shift().where(now.notna())
    now = now.where(last.notna())
    before, after = (x.sum(axis=1).replace(0, np.nan) for x in (last, now))
    well_filled = counts.mean() >= counts.mean().median()
    by_age = (now.where(now > 0) / last.where(last > 0)).loc[:, well_filled]
    return pd.DataFrame(
        {
            "total": np.log(after / before),
            "noise": np.sqrt(1 / before + 1 / after),
            "by_age": np.log(by_age).median(axis=1),
        }
    )


def _steps(changes: pd.DataFrame, least: float) -> pd.Series:
    """The large changes that most ages share, unlike those of a war or of one large cohort."""
    total = changes["total"]
    size = total.abs()
    if total.count() >= 3:  # steady growth, however fast, is no step
        size = np.minimum(size, (total - total.median()).abs())
    large = (size > least) & (size > _NOISE * changes["noise"])
    return total[large & (changes["by_age"] / total > 2 / 3)]


def _lasts(changes: pd.Series, year: int) -> bool:
    """Tell whether deaths keep one level before their step into ``year``, and another after it.

    A war or a pandemic raises deaths for some years only, so the higher level must last. Neither
    lowers them, so one year at the lower level is enough if the table has no more.
    """
    step = changes[year]
    earlier = changes.loc[: year - 1].dropna()
    later = changes.loc[year + 1 :].dropna()
    if step > 0:
        higher, lower = later.head(_MOST_YEARS - 1), earlier.tail(_FEWEST_YEARS - 1)
    else:
        higher, lower = earlier.tail(_MOST_YEARS - 1), later.head(_FEWEST_YEARS - 1)
    if len(higher) < _FEWEST_YEARS - 1:
        return False
    trend = pd.concat([earlier.tail(2 * _MOST_YEARS), later.head(2 * _MOST_YEARS)]).mean()
    spreads = [np.ptp(np.cumsum([0, *(side - trend)])) for side in (higher, lower)]
    return bool(max(spreads) < abs(step - trend) / 2)


def _describe(steps: dict[int, float]) -> str:
    parts = [f"by {np.expm1(step):+.0%} from {year - 1} to {year}" for year, step in steps.items()]
    return " and ".join(parts[:3])


def check_steps(
    deaths: pd.DataFrame, people: pd.DataFrame, offsets: tuple[int, ...], account: Account
) -> None:
    """Warn where one table steps and the other does not, as when only one changes its territory.

    Both have years down and ages across. The exposure of year t needs the population of t plus
    each of ``offsets``.
    """
    died, living = _changes(deaths), _changes(people)
    remedy = "Keep only the years in which both tables cover the same people, with .sel."

    alone = {}
    for year, step in _steps(living, _POPULATION_STEP).items():
        # The deaths' changes into the years whose exposure this step moves.
        same_time = died["total"].reindex([year - offset for offset in offsets]).dropna()
        follows = same_time.sum() / step > 1 / 3
        # In a war or a pandemic, the deaths swing too widely to show whether they follow.
        swings = (died["total"].loc[year - 1 : year + 1].abs() > max(abs(step), _CRISIS)).any()
        if len(same_time) and not follows and not swings:
            alone[year] = step
    if alone:
        account.warn(
            "population",
            f"The population jumps {_describe(alone)}, and the deaths do not. If its territory or "
            "its definition changed, the rates on one side of the jump are wrong.",
            key="population_jumps",
            remedy=remedy,
        )

    alone = {}
    for year, step in _steps(died, _DEATHS_STEP).items():
        # The population may show the same change up to a year earlier or later.
        follows = (living["total"].loc[year - 1 : year + 1] / step > 1 / 3).any()
        if _lasts(died["total"], year) and not follows:
            alone[year] = step
    last = died["total"].last_valid_index()
    if alone.get(last, 0) < 0:
        account.warn(
            "deaths",
            f"The deaths fall by {-np.expm1(alone.pop(last)):.0%} from {last - 1} to {last}, the "
            f"last year, and the population does not. So {last} is probably only part of a year.",
            key="last_year_is_short",
            remedy="If so, cut it from the result with .sel.",
        )
    if alone:
        account.warn(
            "deaths",
            f"The deaths jump {_describe(alone)}, and the population does not. The higher level "
            "lasts too long for an epidemic, so the deaths on one side may be of another "
            "territory, or incomplete.",
            key="deaths_jump",
            remedy=remedy,
        )
