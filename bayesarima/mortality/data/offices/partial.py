"""Years that a table marks as covered only in part."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from bayesarima.kernels.jit import Bools
from bayesarima.mortality.data.offices import words
from bayesarima.mortality.data.offices.account import Account
from bayesarima.mortality.data.offices.cells import each

_CUT = "If a year is not whole, cut it from the result with .sel."


def says_partial(cell: str) -> bool:
    """Tell whether a cell has a word for partial."""
    return bool(words.PARTIAL.search(words.fold(cell)))


def is_partial_flag(cell: str) -> bool:
    """Tell a flag such as "provisional and partial" from a sentence that only has the word."""
    text = words.PROVISIONAL.sub("", words.fold(cell))
    text = re.sub(r"^(?:\W|and\b|data\b)+", "", text)
    return bool(words.PARTIAL.match(text)) and not words.years_in(text)


def flagged_rows(cells: Any, header: int) -> Any:
    """Mark the rows that a column of flags, of notes or of years calls partial."""
    flagged = np.zeros(len(cells), bool)
    for j, name in enumerate(map(words.bare, cells[header])):
        if words.YEAR.fullmatch(name):
            flagged |= each(says_partial, cells[:, j], bool)
        elif words.FLAG.fullmatch(name):
            flagged |= each(is_partial_flag, cells[:, j], bool)
    return flagged


def _names_part(label: str) -> bool:
    text = words.fold(label)
    return bool(words.PART_OF_YEAR.search(text)) and not words.WHOLE_YEAR.search(text)


def whole_years(years: Any, flagged: Bools, name: str, account: Account) -> Bools:
    """Mark the cells to keep, from their years' labels and from which are flagged as partial."""
    partial = flagged | each(says_partial, years, bool)
    if name != "population":  # which is counted on one day, such as the first of a quarter
        partial |= each(_names_part, years, bool)
    if not partial.any():
        return ~partial
    labels = ", ".join(map(repr, list(dict.fromkeys(years[partial]))[:5]))
    if partial.all():
        raise ValueError(
            f"{name} has only partial years: {labels}. Give counts for whole calendar years."
        )
    account.warn(
        name,
        f"In {name}, {labels} is marked as only part of a year, so it is left out.",
        key="partial_year",
        remedy="Export the table again once the year is complete.",
    )
    return ~partial


def _remark(label: str) -> str:
    """The words beside the year in a label, unless they only say how final its counts are."""
    text = words.PROVISIONAL.sub("", words.bare(label))
    return " ".join(re.findall(r"[^\W\d]{2,}", text))


def check_remarks(years: Iterable[str], name: str, account: Account) -> None:
    """Warn of a year whose label says something that the other years' labels do not."""
    remarks = {label: _remark(label) for label in years}
    counts = Counter(remarks.values())
    for label, remark in remarks.items():
        if remark and counts[remark] == 1 and len(remarks) > 1:
            account.warn(
                name,
                f"In {name}, {label!r} is read as the whole of {words.year_of(label)}, though "
                "its label says more than the others.",
                key="year_with_remark",
                remedy=_CUT,
            )


def check_notes(lines: Iterable[str], years: Collection[int], name: str, account: Account) -> None:
    """Warn of a title or a note that calls something partial, unless it is about other years."""
    for line in filter(says_partial, lines):
        named = set(words.years_in(line))
        if not named or not named.isdisjoint(years):
            account.warn(
                name,
                f"The text of {name} says {line[:200]!r}, but each year is read as whole.",
                key="partial_in_note",
                remedy=_CUT,
            )


def _footnote(line: str, label: str) -> str:
    """What a line says after the mark that a year's label has, or after that year and a colon."""
    starts = [rf"\W*{words.year_of(label)} ?:"]
    if mark := words.footnote_mark(label):
        end = r"\b" if mark[-1].isalnum() else r"(?!\*)"
        starts.append(rf"[(\[]?{re.escape(mark)}{end}")
    text = words.fold(line)
    start = re.match("|".join(starts), text)
    return text[start.end() :] if start else ""


def _says_more_than_provisional(note: str) -> bool:
    rest = re.sub(r"\b(?:data|figures?|for|is|are)\b", "", words.PROVISIONAL.sub("", note))
    return bool(re.search(r"[^\W\d]", rest))


def check_footnotes(
    lines: Iterable[str], labels: Collection[str], name: str, account: Account
) -> None:
    """Quote the footnotes of years, and the lines that give a year some months or weeks."""
    tied = {}
    for line in lines:
        months_of = words.years_in(line) if _names_part(line) else []
        for label in labels:
            if words.year_of(label) in months_of or _says_more_than_provisional(
                _footnote(line, label)
            ):
                tied[line] = words.year_of(label)
    if tied:
        first = sorted(tied, key=lambda line: not (_names_part(line) or says_partial(line)))[:3]
        quotes = " and ".join(f"of {tied[line]} {line[:200]!r}" for line in first)
        account.warn(
            name,
            f"The text of {name} says {quotes}, but each year is read as whole.",
            key="partial_in_note",
            remedy=_CUT,
        )
