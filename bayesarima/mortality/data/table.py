"""Deaths and exposures by year and age, checked, from frames, files and Datasets."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.data.checks import NotDataError, check_int
from bayesarima.data.frames import to_pandas
from bayesarima.kernels.jit import Bools, Floats, Ints
from bayesarima.messages import DataWarning, warn
from bayesarima.mortality.data.ages import (
    centres,
    check_sex,
    group_axis,
    group_label,
    known_sex,
    parse_labels,
)
from bayesarima.mortality.data.rates import NOT_RATES, PROBABILITY, RATE, deaths_from_rates
from bayesarima.mortality.data.text import MISSING, place, read_table, to_numbers

MAX_COUNT = 1e12
_EXPECTED = (
    "age, deaths and exposure (give other names with columns=; HMD's separate files go to "
    f"read_hmd, and an office's to mortality_from_tables. {NOT_RATES})"
)
_BY_ROWS = ": keep its rows of the frame, or use select= of mortality_from_tables"
# Where a table has several names for one thing, the first listed is taken.
_NAMES = {
    "year": ("year", "years", "period", "calendaryear"),
    "age": ("age", "ages", "agegroup", "x"),
    "deaths": ("deaths", "death", "dx", "deathcount", "deathcounts", "d"),
    "exposure": ("exposure", "exposures", "exposuretorisk", "personyears", "ex", "nx", "e"),
    "sex": ("sex", "gender"),
    "country": ("country", "countrycode", "popname", "cntry", "region", "location"),
    "open": ("openinterval",),
}


@dataclass(frozen=True, eq=False)
class Table:
    """Counts by year and age, on axes that skip no group. ``years`` is None if none was given."""

    deaths: Floats
    exposure: Floats
    ages: Ints
    age_widths: Floats
    years: Ints | None
    year_widths: Floats
    labels: dict[str, str]

    @property
    def used(self) -> Bools:
        """The cells that enter a likelihood."""
        return np.isfinite(self.deaths) & (self.exposure > 0)

    @property
    def counts(self) -> tuple[Floats, Floats]:
        """Deaths and exposure, both zero in the cells left out, which then add nothing."""
        return np.where(self.used, self.deaths, 0.0), np.where(self.used, self.exposure, 0.0)

    @property
    def rates(self) -> Floats:
        """The observed rates; NaN in the cells left out."""
        return self.deaths / np.where(self.used, self.exposure, np.nan)

    @property
    def centres(self) -> Floats:
        """The age that each group counts as."""
        return centres(self.ages, self.age_widths)

    def cut(self, years: slice = slice(None), ages: slice = slice(None)) -> "Table":
        """Select by position."""
        return replace(
            self,
            deaths=self.deaths[years, ages],
            exposure=self.exposure[years, ages],
            ages=self.ages[ages],
            age_widths=self.age_widths[ages],
            years=None if self.years is None else self.years[years],
            year_widths=self.year_widths[years],
        )

    def cell(self, year: Any, age: Any) -> str:
        """Name the cell at a position."""
        when = "" if self.years is None else f" in {self.years[year]}"
        return f"age {group_label(self.ages[age], self.age_widths[age])}{when}"

    def to_dataset(self) -> xr.Dataset:
        """Return the public form."""
        dims = ("year", "age")
        dataset = xr.Dataset(
            {"deaths": (dims, self.deaths.copy()), "exposure": (dims, self.exposure.copy())},
            {"age": self.ages.copy(), "age_width": ("age", self.age_widths.copy())},
            dict(self.labels),
        )
        # This outlives .sel, so that group_ages can tell a table that the user has cut.
        dataset["age_width"].encoding["last_age"] = int(self.ages[-1])
        if self.years is None:
            return dataset.isel(year=0)
        widths = self.year_widths.astype(np.int64)
        return dataset.assign_coords(year=self.years.copy(), year_width=("year", widths))


def plain(label: Any) -> str:
    """Reduce a column's name to its lower-case letters and digits."""
    return re.sub(r"[\W_]", "", str(label).lower())


def find_columns(columns: Sequence[Any]) -> dict[str, list[int]]:
    """The positions of the columns in each role. Rates count only where there are no deaths."""
    names = [plain(column) for column in columns]
    found = {}
    for role, aliases in _NAMES.items():
        if alias := next((alias for alias in aliases if alias in names), None):
            found[role] = [i for i, name in enumerate(names) if name == alias]
    for pattern in (RATE, PROBABILITY):
        rates = [i for i, name in enumerate(names) if pattern.fullmatch(name)]
        if rates and not {"deaths", "rate"} & found.keys():
            found["rate"] = rates
    return found


def _is_header(counts: str, cells: Sequence[str]) -> bool:
    return {"age", counts, "exposure"} <= find_columns(cells).keys()


def tabulate(
    ages: tuple[Ints, Floats],
    years: tuple[Ints, Floats] | None,
    values: Floats,
    rows: pd.Index,
    name: str,
) -> Table:
    """Put rows of deaths and exposure on the grid, and check each."""
    age_axis, age_widths = group_axis(*ages, "age", name)
    j = np.searchsorted(age_axis, ages[0])
    if years is None:
        year_axis = None
        year_widths = np.ones(1)
        i = np.zeros_like(j)
    else:
        year_axis, year_widths = group_axis(*years, "year", name)
        i = np.searchsorted(year_axis, years[0])
    grid = np.full((2, len(year_widths), len(age_axis)), np.nan)
    grid[:, i, j] = values.T
    table = Table(grid[0], grid[1], age_axis, age_widths, year_axis, year_widths, {})
    repeated = pd.Index(i * len(age_axis) + j).duplicated()
    if repeated.any():
        k = np.argmax(repeated)
        raise ValueError(
            f"{name} has a duplicate cell: {table.cell(i[k], j[k])} comes again in "
            f"{place(rows, k)}. Keep one population, with one row for each year and age."
        )
    for column, what in zip(values.T, ("deaths", "exposure"), strict=True):
        bad = (column < 0) | (column > MAX_COUNT) | ((column > 0) & (column < 1 / MAX_COUNT))
        if bad.any():
            k = np.argmax(bad)
            fault = "negative" if column[k] < 0 else "not a possible count"
            raise ValueError(
                f"{name}: {what} is {column[k]:g} at {table.cell(i[k], j[k])}, which is {fault}. "
                "Correct it, or make it NaN if it is missing."
            )
    return table


def check_not_swapped(table: Table, name: str) -> None:
    """Refuse deaths that exceed exposure as a rule, which no population below 90 shows.

    Refuse rates in the place of deaths too.
    """
    positive = table.deaths[table.used & (table.deaths > 0)]
    total = table.counts[1].sum()
    if len(positive) >= 3 and (positive < 1).mean() > 0.75 and positive.sum() < 1e-4 * total:
        raise ValueError(
            f"{name}: most deaths are between 0 and 1, so they look like rates. Give counts, or "
            "name the column 'rate'."
        )
    cells = table.used & (table.ages < 90)
    above = table.deaths[cells] > table.exposure[cells]
    if len(above) >= 3 and above.mean() > 0.75:
        raise ValueError(
            f"{name}: deaths exceed exposure in {above.sum()} of {len(above)} cells below age 90, "
            "so the two look swapped, or exposure is in thousands. Give deaths as counts and "
            "exposure in person-years."
        )


def _check_strays(
    frame: pd.DataFrame, sexes: pd.Series, columns: dict[str, int], sex: str, name: str
) -> None:
    """Refuse a row of no known sex that may be a misspelt one of ``sex``, which lacks its cell."""
    strange = ~sexes.isin(["female", "male", "total"]).to_numpy()
    if not strange.any():
        return
    labels = frame.iloc[:, [columns[role] for role in ("year", "age") if role in columns]]
    cells = pd.MultiIndex.from_frame(labels.astype(str))
    stray = strange & ~cells.isin(cells[(sexes == sex).to_numpy()])
    if stray.any():
        k = np.argmax(stray)
        raise ValueError(
            f"{name}: sex is {sexes.iloc[k]!r} in {place(frame.index, k)}, and no {sex} row has "
            "that year and age. Remove the row, or tell mortality_data what it means, as in "
            f"labels={{{sexes.iloc[k]!r}: {sex!r}}}."
        )


def _one_population(
    frame: pd.DataFrame, columns: dict[str, int], sex: str | None, name: str
) -> tuple[pd.DataFrame, dict[str, str]]:
    labels = {} if sex is None else {"sex": sex}
    for role, plural in (("sex", "sexes"), ("country", "countries")):
        if role not in columns:
            continue
        text = frame.iloc[:, columns[role]].astype(object).map(lambda cell: str(cell).strip())
        if role == "sex":
            text = text.map(lambda cell: known_sex(cell) or cell)
        present = sorted(text.unique())
        blank = text.str.lower().isin(MISSING).to_numpy()
        if blank.any() and not blank.all():
            raise ValueError(
                f"{name} has no {role} in {place(frame.index, np.argmax(blank))}. Fill it in, or "
                "remove the row if it holds totals or units."
            )
        if role == "sex" and sex is not None:
            if sex not in present:
                raise ValueError(
                    f"sex={sex!r} is not in {name}, which has {present[:5]}. Choose one that it "
                    "has, or give the meanings of other words with labels=."
                )
            _check_strays(frame, text, columns, sex, name)
            frame = frame[(text == sex).to_numpy()]
        elif len(present) > 1:
            how = ", as in mortality_data(frame, sex='female')" if role == "sex" else _BY_ROWS
            raise ValueError(
                f"{name} holds several {plural}, {present[:5]}, in column "
                f"{frame.columns[columns[role]]!r}. Select one{how}."
            )
        elif role == "country" or known_sex(present[0]):
            labels[role] = present[0]
    return frame, labels


def from_frame(
    frame: pd.DataFrame, name: str, sex: str | None, open_age: int | None, separator: str = ","
) -> Table:
    """Check a frame with a row for each cell."""
    levels = [n for n in frame.index.names if n not in frame.columns and find_columns([n])]
    frame = frame.reset_index(levels) if levels else frame
    found = find_columns(list(frame.columns))
    counts = "rate" if "rate" in found else "deaths"
    for role in ("age", counts, "exposure"):
        if role not in found:
            raise ValueError(
                f"{name} has no column of {role}; its columns are {list(frame.columns)[:12]}. "
                "Name them year, age, deaths and exposure, with a row for each cell, or give their "
                f"names to mortality_data with columns=. {NOT_RATES}."
            )
    for role, positions in found.items():
        if len(positions) > 1:
            raise ValueError(f"{name} has {len(positions)} columns of {role}. Keep one.")
    exposure_name = plain(frame.columns[found["exposure"][0]])
    if {"lx", "qx"} <= set(map(plain, frame)) and exposure_name == "ex":
        raise ValueError(f"{name} is a life table. Give counts of deaths and exposure.")
    columns = {role: positions[0] for role, positions in found.items()}
    frame = frame[frame.notna().any(axis=1).to_numpy()]
    if frame.empty:
        raise ValueError(f"{name} has no rows. Check the selection that made it.")
    frame, labels = _one_population(frame, columns, sex, name)
    ages, widths = parse_labels(frame.iloc[:, columns["age"]], "age", name, can_rename=True)
    bare = bool(np.isnan(widths).all())
    if "open" in columns:
        flags = frame.iloc[:, columns["open"]].map(plain).isin(["true", "1"]).to_numpy()
        widths = np.where(flags, np.inf, widths)
        bare = False
    if open_age is not None and open_age != ages.max():
        raise ValueError(f"open_age={open_age} must be the last age of {name}, {ages.max()}.")
    if ages.max() in (open_age, frame.attrs.get("open_age")):
        widths = np.where(ages == ages.max(), np.inf, widths)
        bare = False
    years = None
    if "year" in found:
        years = parse_labels(frame.iloc[:, columns["year"]], "year", name, can_rename=True)
    values = to_numbers(frame.iloc[:, [columns[counts], columns["exposure"]]], name, separator)
    if counts == "rate":
        rate_name = plain(frame.columns[columns["rate"]])
        rates, exposure = values.T
        values[:, 0] = deaths_from_rates(rates, exposure, ages, rate_name, exposure_name, name)
    table = tabulate((ages, widths), years, values, frame.index, name)
    if bare and table.age_widths[-1] > 1 and table.ages[0] == 0 and table.ages[-1] >= 70:
        last = table.ages[-1]
        warn(
            f"The last age group is taken as {group_label(last, table.age_widths[-1])}.",
            DataWarning,
            key="last_age_group",
            remedy=f"If it is open, use mortality_data(frame, open_age={last}).",
        )
    return replace(table, labels=labels)


def _from_dataset(data: xr.Dataset, name: str) -> Table:
    variables = list(data.data_vars)
    rate = next((variables[i] for i in find_columns(variables).get("rate", [])), None)
    if rate is not None:
        data = data.rename({rate: "deaths"})
    if not {"deaths", "exposure"} <= set(data.data_vars) or "age" not in data.coords:
        raise ValueError(
            f"{name} must hold deaths and exposure with a coordinate age, as read_hmd and "
            f"mortality_data give them; it holds {[*variables, *data.coords]}. {NOT_RATES}."
        )
    counts = data[["deaths", "exposure"]]
    for dim, size in counts.sizes.items():
        if size == 0:
            raise ValueError(f"{name} has no {dim}. Check the selection that made it.")
        if size > 1 and (dim not in ("year", "age") or dim not in counts.coords):
            raise ValueError(
                f"{name} has {size} entries along {dim!r}. Select one population with .sel, and "
                "label its years and ages."
            )
    frame = (counts if counts.dims else counts.expand_dims("age")).to_dataframe().reset_index()

    def groups(what: str) -> tuple[Ints, Floats]:
        starts, widths = parse_labels(frame[what], what, name)
        if f"{what}_width" in frame:
            widths = frame[f"{what}_width"].to_numpy(float)
            if not ((widths >= 1) & (widths == np.floor(widths))).all():
                raise ValueError(f"{name}: {what}_width must hold whole numbers from 1.")
            firsts, rows = np.unique(starts, return_index=True)
            if len(firsts) > 2 and (np.diff(firsts) > widths[rows][:-1]).all():
                raise ValueError(
                    f"{name}: no two {what} groups touch, given their {what}_width. If you summed "
                    f"them into wider groups, add .drop_vars('{what}_width'), or use group_ages. "
                    "To leave some out, mask them with .where instead."
                )
        return starts, widths

    values = to_numbers(frame[["deaths", "exposure"]], name)
    if rate is not None:
        ages = groups("age")[0]
        values[:, 0] = deaths_from_rates(values[:, 0], values[:, 1], ages, plain(rate), "", name)
    years = groups("year") if "year" in frame else None
    labels = {"country": str(data.attrs["country"])} if "country" in data.attrs else {}
    if sex := known_sex(frame["sex"].iloc[0] if "sex" in frame else data.attrs.get("sex")):
        labels["sex"] = sex
    return replace(tabulate(groups("age"), years, values, frame.index, name), labels=labels)


def _is_population(data: Any) -> bool:
    return isinstance(data, xr.Dataset | pd.DataFrame) and "deaths" in data


def as_table(data: Any, name: str = "data", *, sex: Any = None, open_age: Any = None) -> Table:
    """Check a Dataset, a tidy frame or the path of a CSV file."""
    sex = None if sex is None else check_sex(sex)
    open_age = None if open_age is None else check_int("open_age", open_age)
    if isinstance(data, Table):  # already checked
        return data
    data = to_pandas(data)
    if isinstance(data, xr.Dataset):
        if sex is not None or open_age is not None:
            raise ValueError(
                "sex and open_age apply to a frame or a file. Cut a Dataset with .sel."
            )
        table = _from_dataset(data, name)
    elif isinstance(data, pd.DataFrame):
        table = from_frame(data, name, sex, open_age)
    elif isinstance(data, str | os.PathLike):
        headers = [partial(_is_header, counts) for counts in ("deaths", "rate")]
        text = read_table(data, name, headers, _EXPECTED)
        table = from_frame(text.cells, f"{name} ({data})", sex, open_age, text.separator)
    elif isinstance(data, dict) and data and all(map(_is_population, data.values())):
        raise TypeError(
            f"{name} is a dict of populations, and this takes one. Give one of them, as in "
            f"{name}[{next(iter(data))!r}], or fit them together with ba.LiLee()."
        )
    else:
        raise NotDataError(
            f"{name} must be a Dataset from read_hmd or mortality_data, a DataFrame with columns "
            f"year, age, deaths and exposure, or a CSV path, not a {type(data).__name__}. "
            f"{NOT_RATES}."
        )
    check_not_swapped(table, name)
    return table
