"""The numbers in an office's table, and the account of all else that it holds."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.kernels.jit import Bools, Floats
from bayesarima.messages import DataWarning, warn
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


class Account:
    """What was left out of each table, and what was assumed, for one warning."""

    def __init__(self) -> None:
        self._left_out: dict[str, Counter[str]] = {}
        self._remarks: dict[str, None] = {}

    def leave(self, table: str, what: str, count: Any) -> None:
        """Count things left out. ``what`` has ``(s)`` where its plural has an s."""
        if count:
            self._left_out.setdefault(table, Counter())[what] += round(count)

    def remark(self, sentence: str) -> None:
        """Note an assumption."""
        self._remarks[sentence] = None

    def report(self) -> None:
        """Warn, if there is anything to say."""
        sentences = [
            f"Left out of {table}: "
            + ", ".join(
                f"{n:,} {what.replace('(s)', 's' * (n != 1))}" for what, n in counts.items()
            )
            + "."
            for table, counts in self._left_out.items()
        ]
        if sentences or self._remarks:
            warn(" ".join([*sentences, *self._remarks]), DataWarning, key="rows_left_out")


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


def numbers(
    cells: pd.DataFrame, where: str, separator: str, account: Account, *, large: bool = False
) -> Floats:
    """Read counts without their flags. ``large`` ones are known to run into thousands."""
    text = each(_unflagged, cells.to_numpy())
    if dashes := (text == "-").sum():
        account.remark(f"In {where}, a dash is read as zero ({dashes:,} in all).")
        text[text == "-"] = "0"
    distinct = set(text.ravel()) - {""}
    marked = {cell for cell in distinct if not re.fullmatch(r"\d{1,3}", cell)}
    for mark in ",.":
        if marked and all(re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+", x) for x in marked):
            # Decimals would not all have three places beside whole numbers that are all small.
            beside_whole = len(marked) >= 3 and marked != distinct
            if mark == separator or ((large or beside_whole) and separator != ","):
                account.remark(f"In {where}, {min(marked)} is read as a whole number.")
                text = np.char.replace(text.astype(str), mark, "").astype(object)
            elif marked != distinct:
                separator = ";"  # which has to_numbers refuse the doubt
    return to_numbers(pd.DataFrame(text, cells.index, cells.columns, object), where, separator)


def dashes_only(cells: Any) -> bool:
    """Tell whether cells hold no number but dashes, which then mean that there are no data."""
    return set(each(_unflagged, cells)) <= {"", "-"}
