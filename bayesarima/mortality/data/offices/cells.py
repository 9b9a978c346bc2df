"""The numbers in an office's table, and the rows that hold them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.kernels.jit import Bools, Floats
from bayesarima.mortality.data.offices.account import Account
from bayesarima.mortality.data.offices.sheets import ABSENT, Sheet
from bayesarima.mortality.data.offices.words import fold
from bayesarima.mortality.data.text import MISSING, place, to_numbers

_MARK = re.compile(
    r":(?: ?\(?[a-z]{1,3}\)?)?|\.+|[x/*]|\[[a-z]\]|#?n/a|n\.[ad]\.|nd|suppressed|missing|"
    r"unreliable|not (?:applicable|available)"
)
_FLAG = re.compile(r"(?<=\d) ?(?:[bcdefinprsuz]{1,3}|\([a-z]+\)|\[[a-z ]+\d?\]|\*+)$")
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*(?:e[+-]?\d+)?")
_PROSE = re.compile(r"\W*(?:source|notes?\b|quelle|generated|exported|downloaded|data from)")


def each(function: Callable[[str], Any], cells: Any, dtype: Any = object) -> Any:
    """Apply a function to an array of text, once for each distinct cell."""
    codes, distinct = pd.factorize(np.asarray(cells, object).ravel())
    results = np.fromiter(map(function, distinct), dtype, len(distinct))
    return results[codes].reshape(np.shape(cells))


def texts(sheet: Sheet) -> Any:
    """The cells of a sheet as an array."""
    return each(lambda cell: "" if cell == ABSENT else cell, sheet.cells.to_numpy())


def _unflagged(cell: str) -> str:
    text = cell if cell.isascii() and cell.isdigit() else fold(cell)
    return "" if text in MISSING or _MARK.fullmatch(text) else _FLAG.sub("", text)


def is_value(cell: str) -> bool:
    """Tell a number, or a mark in place of one, from words and empty cells."""
    text = _unflagged(cell)
    return bool(cell) and (text in ("", "-") or bool(_NUMBER.fullmatch(text)))


def data_rows(
    sheet: Sheet, cells: Any, header: int, start: int, values: list[int], labelled: Bools
) -> Bools:
    """Tell the rows of data from notes. A ``labelled`` row has an age or a year in its place."""
    valued = each(is_value, cells[:, values], bool)
    prose = each(lambda cell: bool(_PROSE.match(fold(cell[:40]))), cells[:, 0], bool)
    comment = each(lambda cell: cell.startswith("#"), cells[:, 0], bool)
    rows = valued.any(axis=1) & ~(cells == cells[header]).all(axis=1)
    rows &= labelled | (~prose & (valued.all(axis=1) | ~comment))
    rows[:start] = False
    last = np.flatnonzero(rows & (labelled | valued.all(axis=1))).max(initial=-1)
    rows[last + 1 :] = False
    # Inside the table, words in place of every number are a fault to name, not a note.
    inside = slice(start, last + 1)
    worded = labelled & (cells[:, values] != "").any(axis=1) & ~(cells == cells[header]).all(axis=1)
    rows[inside] |= worded[inside]
    return rows


def check_fields(sheet: Sheet, cells: Any, rows: Bools, width: Any, last_value: int) -> None:
    """Refuse a row whose numbers may have moved to other columns."""
    short = sheet.cells.iloc[:, last_value].map(ABSENT.__eq__).to_numpy(bool)
    long = each(lambda cell: bool(re.match(r"\d", cell)), cells[:, width:], bool).any(axis=1)
    if (bad := rows & (short | long)).any():
        k = np.argmax(bad)
        raise ValueError(
            f"{sheet.where}: {place(sheet.cells.index, k)} has {'fewer' if short[k] else 'more'} "
            "fields than the header. Mend it; write ':' for a missing value, and quote numbers "
            "that hold the separator."
        )


def check_marks(cells: Any, name: str, account: Account) -> None:
    """Warn of the marks, among the counts that are kept, whose reading changes the rates."""
    if dashes := (each(_unflagged, cells) == "-").sum():
        account.warn(
            name,
            f"In {name}, a dash is read as zero ({dashes:,} in all).",
            key="dash_is_zero",
            remedy="If it stands for a missing count, pass labels={'-': ':'}.",
        )
    if suppressed := (each(fold, cells) == "suppressed").sum():
        account.warn(
            name,
            f"In {name}, suppressed counts are read as missing ({suppressed:,} in all). They are "
            "the small ones, so the rates that remain at those ages are too high.",
            key="suppressed_counts",
            remedy="Cut off the ages that have many, with .sel.",
        )


def numbers(
    cells: pd.DataFrame,
    name: str,
    where: str,
    separator: str,
    account: Account,
    *,
    large: bool = False,
) -> Floats:
    """Read counts without their flags. ``large`` ones are known to run into thousands."""
    text = each(_unflagged, cells.to_numpy())
    text[text == "-"] = "0"
    distinct = set(text.ravel()) - {""}
    marked = {cell for cell in distinct if not re.fullmatch(r"\d{1,3}", cell)}
    for mark in ",.":
        if marked and all(re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+", x) for x in marked):
            # Decimals would not all have three places beside whole numbers that are all small.
            beside_whole = len(marked) >= 3 and marked != distinct
            if mark == separator or ((large or beside_whole) and separator != ","):
                account.warn(
                    name,
                    f"In {where}, {min(marked)} and its like are read as whole numbers.",
                    key="thousands_mark",
                    remedy="If they have decimals, read the table with pandas and give the frame.",
                )
                text = np.char.replace(text.astype(str), mark, "").astype(object)
            elif marked != distinct:
                separator = ";"  # which has to_numbers refuse the doubt
    frame = pd.DataFrame(text, cells.index, cells.columns, object)
    remedy = "Correct it. If it marks a missing count, give it the meaning ':' in labels=."
    return to_numbers(frame, where, separator, remedy)


def dashes_only(cells: Any) -> bool:
    """Tell whether cells hold no number but dashes, which then mean that there are no data."""
    return set(each(_unflagged, cells)) <= {"", "-"}
