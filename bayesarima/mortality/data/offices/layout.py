"""Find the table in a sheet, wide or long, and list its cells with their labels."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesarima.mortality.data.offices import words
from bayesarima.mortality.data.offices.cells import check_fields, data_rows, each, is_value, texts
from bayesarima.mortality.data.offices.partial import flagged_rows, is_partial_flag
from bayesarima.mortality.data.offices.sheets import Sheet
from bayesarima.mortality.data.offices.words import age_group, bare, left_aside, sex_of, year_of
from bayesarima.mortality.data.text import MAX_TITLE_LINES

_READERS: dict[str, Callable[[str], Any]] = {"age": age_group, "year": year_of, "sex": sex_of}
_NAMED = {"age": words.AGE.search, "year": words.YEAR.fullmatch, "sex": words.SEX.fullmatch}
_SAMPLE = 2000


class Listing(NamedTuple):
    """The counts of a sheet, with the text around them.

    ``cells`` has a row for each count: its ``value``, ``year``, ``age`` and ``sex`` as text, and
    whether it is flagged as ``partial``. ``labels`` has its other labels, in the same rows.
    """

    sheet: Sheet
    cells: pd.DataFrame
    labels: pd.DataFrame
    title: list[str]
    notes: list[str]


class _Layout(NamedTuple):
    """Where a table lies in its sheet.

    ``header`` and ``start`` are the rows of the header and of the first data. ``values`` are the
    columns of counts, along which the years or the ages may run (``across``). ``roles`` gives the
    column of each of age, year and sex that has one.
    """

    header: int
    start: int
    values: list[int]
    across: str | None
    roles: dict[str, int]


def _across(row: Any) -> tuple[str | None, list[int]]:
    """What runs across a header, and its columns."""
    for what in ("year", "age"):
        found = [j for j, cell in enumerate(row) if j and _READERS[what](cell)]
        rest = [j for j in range(min(found, default=len(row)), len(row)) if row[j]]
        columns = [j for j in rest if not words.FLAG.fullmatch(bare(row[j]))]
        if not columns:
            continue
        strange = [j for j in set(columns) - set(found) if not left_aside(row[j])]
        strange = [j for j in strange if not any(test(bare(row[j])) for test in _NAMED.values())]
        if what == "age":
            starts = sorted({(age_group(row[j]) or words.OPEN)[0] for j in found} - {-1})
            if len(found) < 2 or np.median(np.diff(starts) if len(starts) > 1 else 1) > 20:
                continue
            while columns[0] > 1 and left_aside(row[columns[0] - 1]):
                columns.insert(0, columns[0] - 1)
        if len(found) > 2 * len(strange):
            # Counts can look like years or ages, but a row of data has such a label on its left.
            left = [cell for cell in row[: columns[0]] if len(cell) < 20]
            if not any(year_of(cell) or age_group(cell) or cell.isdigit() for cell in left):
                return what, columns
    return None, []


def _role(
    what: str, names: Any, body: Any, columns: list[int], guess: bool, across: str | None
) -> int | None:
    """The column of ages, years or sexes: by its name, or else by what it holds."""
    scores = {}
    for j in columns:
        labels = set(body[:, j]) - {""}
        read = [cell for cell in labels if _READERS[what](cell) and not left_aside(cell)]
        named = bool(_NAMED[what](bare(names[j])))
        worded = sum(not cell.isdigit() for cell in read)
        common = each(set(read).__contains__, body[:, j], bool).sum() > (body[:, j] != "").sum() / 3
        if what == "sex":
            fits = named or (common and any(map(words.sex_in, read)))
        elif named:
            fits = bool(read)
        else:
            spelt = what == "age" and worded > len(read) / 2
            expected = guess and bool(across or not names[j])
            fits = common and (spelt or expected) and not left_aside(names[j])
        if fits:
            # Of a code and a label, the label says more: 100+ where the code is 100.
            scores[j] = named, len(read), worded
    return max(scores, key=lambda j: scores[j], default=None)


def _long_values(names: Any, body: Any, free: list[int], measure: str) -> list[int]:
    """The columns of numbers that may be the counts, in a table with a row for each age."""
    free = [j for j in free if names[j] and any(map(is_value, set(body[:, j])))]
    free = [j for j in free if not words.FLAG.fullmatch(bare(names[j]))]
    counts = [j for j in free if not words.NOT_COUNTS.search(bare(names[j]))]
    tests = words.MEASURES[measure].search, sex_of, words.VALUE.fullmatch
    for test in tests:
        if found := [j for j in counts if test(bare(names[j]))]:
            return found
    taken = (*_NAMED.values(), words.REGION.fullmatch)
    return [j for j in counts or free if not any(test(bare(names[j])) for test in taken)]


def _is_heading(cells: Any) -> bool:
    """Tell whether cells over the values are all words, such as sexes."""
    return any(cells) and not any(map(is_value, cells))


def _names_labels(name: str, across: str | None) -> bool:
    """Tell whether a column is named for the region, or for a role that does not run across."""
    tests = [test for what, test in _NAMED.items() if what != across]
    return not left_aside(name) and any(
        test(bare(name)) for test in (*tests, words.REGION.fullmatch)
    )


def _layout(cells: Any, r: int, measure: str, dated: bool) -> _Layout | None:
    """Try row ``r`` as the header. A sheet that is ``dated`` needs no years of its own."""
    across, values = _across(cells[r])
    guess = bool(across) or {"female", "male"} <= set(map(sex_of, cells[r]))
    if not guess and not any(_NAMED[k](bare(x)) for x in cells[r] for k in ("age", "year")):
        return None
    start = r + 1
    labels = list(range(values[0] if across else cells.shape[1]))
    while across and start < min(len(cells), r + 4):
        below = cells[start, values[0] :]
        names_only = not any(below) and any(_NAMED["age"](bare(x)) for x in cells[start])
        if not names_only and not (_is_heading(below) and (below != "").sum() > 1):
            break
        start += 1
    names = [next((x for x in cells[r:start, j][::-1] if x), "") for j in range(cells.shape[1])]
    body = cells[start :: 1 + len(cells) // _SAMPLE]
    # Columns to the right of the counts are labels too, if they hold words or are named as labels.
    right = [j for j in values if not any(x.isdigit() for x in cells[r, j])]
    right = [
        j
        for j in right
        if _names_labels(cells[r, j], across) or not any(map(is_value, set(body[:, j])))
    ]
    labels += right
    values = [j for j in values if j not in right]
    roles: dict[str, int] = {}
    for what in _READERS:
        free = [j for j in labels if j not in roles.values()]
        free = [j for j in free if across or not sex_of(names[j])]
        if what != across and (j := _role(what, names, body, free, guess, across)) is not None:
            roles[what] = j
    known = {*roles, across}
    if dated and not across:
        known.add("year")
    if not {"age", "year"} <= known:
        return None
    if not across:
        values = _long_values(names, body, [j for j in labels if j not in roles.values()], measure)
    key = "year" if across == "age" else "age"
    first = next((row for row in cells[start:] if any(map(is_value, row[values]))), None)
    # A title may name years and ages too, but then the true header comes before any data.
    if first is None or (
        _NAMED[key](bare(first[roles[key]])) and not _labels(first[roles[key]], key)
    ):
        return None
    if across and _across(first)[0] == across:
        return None
    return _Layout(r, start, values, across, roles)


def _labels(cell: str, what: str) -> bool:
    return bool(_READERS[what](cell) or left_aside(cell))


def _filled(cells: Any) -> Any:
    """Repeat each label in the blank cells that follow it, as under a merged cell."""
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


def _stated_sex(row: Any) -> str:
    """The sex that a line on its own gives to the rows below it."""
    said = [cell for cell in row if cell and not words.SEX.fullmatch(bare(cell))]
    return (sex_of(said[0]) or "") if len(said) == 1 else ""


def _settings(rows: Any) -> dict[str, str]:
    """Lines such as ``Sex | Total`` above a table."""
    lines = ([cell for cell in row if cell] for row in rows)
    pairs = (re.split(r":\s+", line[0]) if len(line) == 1 else line for line in lines)
    return {pair[0].rstrip(": "): pair[1] for pair in pairs if len(pair) == 2}


def _headings(cells: Any, layout: _Layout) -> tuple[list[int], dict[str, Any], int]:
    """The columns of values, the labels that each has from the header, and the header's top."""
    r, start, values, across, _ = layout
    top = r
    while top and r - top < 3 and _is_heading(cells[top - 1, values[0] :]):
        if across is None or (
            _settings(cells[top - 1 : top]) and not sex_of(cells[top - 1, values[0]])
        ):
            break
        top -= 1
    if across is None:
        return values, {"column": cells[r, values]}, top
    # A blank under a merged year is a value if another line names it, and otherwise a flag.
    span = range(values[0], cells.shape[1])
    main = _filled(cells[r])
    others = [k for k in range(top, start) if k != r and any(cells[k, span])]
    named = [j for j in span if not cells[r, j] and any(cells[r + 1 : start, j])]
    values = sorted({*values, *named})
    values = [j for j in values if not any(words.FLAG.fullmatch(bare(cells[k, j])) for k in others)]
    if not values:
        return values, {}, top
    headings = {across: main[values]}
    if across == "year":
        headings["column"] = each(words.without_year, main[values])
    for n, k in enumerate(others, 1):
        corner = next((cell for cell in cells[k, : span[0]] if cell and k < r), f"heading {n}")
        headings[corner] = _filled(cells[k, span])[np.subtract(values, span[0])]
    return values, headings, top


def _lines(rows: Any) -> list[str]:
    return [" ".join(filter(None, row)) for row in rows if any(row)]


def _block_years(cells: Any, sheet_name: str) -> Any:
    """The year that each row gives to those below it: a line on its own, or the sheet's name."""
    years = np.full(len(cells), "", object)
    for k in np.flatnonzero((cells != "").sum(axis=1) == 1):
        text = max(cells[k])
        if year_of(text) and (len(text) < 20 or _is_marked_year(text)):
            years[k] = text
    if year_of(sheet_name):
        years[0] = sheet_name
    return years


def _is_marked_year(text: str) -> bool:
    """Tell a line such as ``2019 (provisional and partial)`` from a title."""
    return bool(re.fullmatch(r"\d{4} ?[(\[].*[)\]]", text))


def _first_layout(cells: Any, measure: str, dated: bool) -> _Layout | None:
    for r in range(min(len(cells), MAX_TITLE_LINES)):
        if layout := _layout(cells, r, measure, dated):
            return layout
    return None


def _block_sexes(cells: Any, aside: Any, first: str) -> Any:
    """The sex of each row, from the lines ``aside`` that head blocks, or else the ``first``."""
    sexes = np.full(len(cells), "", object)
    sexes[aside] = [_stated_sex(row) for row in cells[aside]]
    sexes[0] = first
    return _filled(sexes)


def _flagged_partial(cells: Any, layout: _Layout, values: list[int], top: int) -> Any:
    """Mark, by row and column of values, what a column of flags or a heading calls partial."""
    in_row = flagged_rows(cells, layout.header)
    in_column = each(is_partial_flag, cells[top : layout.start, values], bool).any(axis=0)
    return in_row[:, None] | in_column


def find_listing(measure: str, sheet: Sheet) -> Listing | None:
    """List the cells of the table of ``measure`` in a sheet, if it has one."""
    cells = texts(sheet)
    years = np.full(len(cells), "", object)
    layout = _first_layout(cells, measure, dated=False)
    if layout is None:
        years = _block_years(cells, sheet.name)
        if years.any():
            layout = _first_layout(cells, measure, dated=True)
    if layout is None:
        return None
    r, start, _, across, roles = layout
    values, headings, top = _headings(cells, layout)
    if not values:
        return None
    key = "year" if across == "age" else "age"
    labelled = each(lambda cell: _labels(cell, key), cells[:, roles[key]], bool)
    others = np.delete(cells, values, axis=1)
    labelled |= (cells[:, roles[key]] == "") & each(_READERS["sex"], others, bool).any(axis=1)
    rows = data_rows(sheet, cells, r, start, values, labelled)
    if not rows.any():
        return None
    width = np.flatnonzero((cells[r:start] != "").any(axis=0)).max() + 1
    check_fields(sheet, cells, rows, width, values[-1])

    def by_row(column: Any) -> Any:
        return np.repeat(column[rows], len(values))

    below = np.arange(len(cells)) >= start
    aside = below & ~rows
    comment = aside & each(lambda cell: cell.startswith("#"), cells[:, 0], bool)
    usable = below & ~comment & ~(cells == cells[r]).all(axis=1)
    table = {
        "year": by_row(_filled(years)),
        "value": cells[rows][:, values].ravel(),
        "partial": _flagged_partial(cells, layout, values, top)[rows].ravel(),
    }

    # Labels from the lines above the table, and from the columns beside the counts.
    labels: dict[str, Any] = {"sheet": sheet.name} if sheet.name else {}
    settings = _settings(cells[:top])
    labels |= settings
    for j in range(width):
        if j not in values and (j < values[0] or cells[r, j] or not across):
            name = next((x for x in cells[r:start, j][::-1] if x), f"column {j + 1}")
            labels[name] = by_row(_filled(np.where(usable, cells[:, j], "")))
            table |= {what: labels[name] for what in roles if roles[what] == j}
            if j in (roles.get("age"), roles.get("year")):
                del labels[name]
    if "age" in roles:
        # A total may be marked in the first column, with the labels that it sums over left blank.
        totals = each(lambda cell: left_aside(cell) == "total", cells[:, 0], bool)
        if not words.FLAG.fullmatch(bare(cells[r, 0])):
            totals &= cells[:, roles["age"]] == ""
        table["age"] = np.where(by_row(totals), "Total", table["age"])

    # Labels from the header.
    for name, heading in headings.items():
        tiled = np.tile(heading, rows.sum())
        if name == across:
            table[name] = tiled
        else:
            labels[name] = tiled
            sexes = each(lambda cell: sex_of(cell) or "", heading)
            if "sex" not in table and all(sexes) and any(map(words.sex_in, heading)):
                table["sex"] = tiled

    title = _lines(cells[:start])
    if "sex" not in table:
        stated = (value for name, value in settings.items() if words.SEX.fullmatch(bare(name)))
        first = next(stated, "") or sex_of(sheet.name) or words.sex_in("\n".join(title)) or ""
        table["sex"] = by_row(_block_sexes(cells, aside, first))
    index = pd.Index(by_row(sheet.cells.index.to_numpy()), name=sheet.cells.index.name)
    # Where the years run down, a note that names one stands in the place of a year's label.
    dated_note = each(lambda cell: year_of(cell) and len(cell.split()) > 2, cells[:, 0], bool)
    return Listing(
        sheet,
        cells=pd.DataFrame(table, index, dtype=object),
        labels=pd.DataFrame(labels, index, dtype=object),
        title=title,
        notes=_lines(cells[aside & (~labelled | dated_note)]),
    )
