"""Made-up tables of an office, and a way to see which warnings a reader gives."""

import numpy as np
import pandas as pd

import bayesarima as ba
from bayesarima.messages import recording

AGES = np.arange(50, 95)
YEARS = np.arange(1980, 2000)


def one_sex(level=1.0):
    """Deaths and mid-year population, ages by years, of a stationary population."""
    rates = level * np.exp(-10 + 0.09 * AGES)
    people = 1e5 * np.exp(rates / 2 - np.cumsum(rates))
    noise = np.random.default_rng(0).lognormal(0, 0.01, len(YEARS))
    return (
        pd.DataFrame(np.outer(rates * people, noise).round(), AGES, YEARS).rename_axis("age"),
        pd.DataFrame(np.outer(people, noise**0).round(), AGES, YEARS).rename_axis("age"),
    )


DEATHS, PEOPLE = one_sex()


def heard(function, *arguments, **options):
    """The result, and the message of each warning by its key."""
    with recording() as caught:
        result = function(*arguments, **options)
    return result, {notice.key: notice.message for notice in caught}


def read(deaths=DEATHS, population=PEOPLE, counted="middle", **options):
    """The table, and the warnings other than the count of what was left out."""
    data, said = heard(ba.mortality_from_tables, deaths, population, counted=counted, **options)
    said.pop("rows_left_out", None)
    return data, said


def sheet(rows):
    """Rows of any lengths as a sheet's cells."""
    width = max(map(len, rows))
    return pd.DataFrame([[*row, *[""] * (width - len(row))] for row in rows])


def titled(title, table):
    """A table as a sheet's cells, under a title."""
    rows = [[title], ["age", *table.columns], *table.reset_index().to_numpy(object).tolist()]
    return sheet(rows)


def long(deaths=DEATHS, people=PEOPLE):
    columns = {"deaths": deaths.stack(), "exposure": people.stack()}
    return pd.DataFrame(columns).rename_axis(["age", "year"]).reset_index()
