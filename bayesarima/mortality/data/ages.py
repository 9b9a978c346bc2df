"""Labels of ages and years, and the widths of the groups that they stand for."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.data.text import MISSING, place

MAX_AGE = 150
MAX_YEAR = 9999
_SINGLE = re.compile(r"(\d+)(?:[.,]0*)?")
_GROUPED_YEAR = re.compile(r"([12])[.,\s'\u2019](\d{3})(?:[.,]00?)?")
_RANGE = re.compile(r"(\d+)\s*(?:-|\u2013|\u2014|to)\s*(\d+)")
_OPEN = re.compile(r"(\d+)\s*(?:\+|plus|(?:and|or|&) (?:over|older|more|above))")
_UNDER = re.compile(r"(?:<|under)\s*(\d+)")
_SEXES = {
    **dict.fromkeys(("female", "females", "f", "women", "woman"), "female"),
    **dict.fromkeys(("male", "males", "m", "men", "man"), "male"),
    **dict.fromkeys(("total", "both", "both sexes", "t", "all", "persons"), "total"),
}


def known_sex(value: Any) -> str | None:
    """Return ``"female"``, ``"male"`` or ``"total"`` for the usual spellings of them."""
    return _SEXES.get(unicodedata.normalize("NFKC", str(value)).strip().rstrip(".").lower())


def check_sex(value: Any) -> str:
    """Return the standard name of a ``sex`` argument, or raise."""
    sex = known_sex(value)
    if sex is None:
        raise ValueError(f"sex must be 'female', 'male' or 'total', not {value!r}.")
    return sex


def parse_label(label: Any, what: str) -> tuple[int, float] | None:
    """Read one age or year as a start and a width, if it is one."""
    if what == "year" and isinstance(label, pd.Period | pd.Timestamp):
        return label.year, np.nan
    if what == "age" and isinstance(label, pd.Interval) and label.closed == "left":
        label = (
            f"{label.left:g}+" if np.isinf(label.right) else f"{label.left:g}-{label.right - 1:g}"
        )
    text = re.sub(r"\s*years?\b", "", str(label).lower()).strip()
    if len(text) > 100:  # no label, and perhaps more digits than int() takes
        return None
    if what == "year" and (match := _GROUPED_YEAR.fullmatch(text)):
        return int(match[1] + match[2]), np.nan
    if match := _SINGLE.fullmatch(text):
        return int(match[1]), np.nan
    if (match := _RANGE.fullmatch(text)) and int(match[2]) >= int(match[1]):
        return int(match[1]), int(match[2]) - int(match[1]) + 1
    if what == "age" and (match := _OPEN.fullmatch(text)):
        return int(match[1]), np.inf
    if what == "age" and (match := _UNDER.fullmatch(text)) and int(match[1]):
        return 0, int(match[1])
    return None


def parse_labels(
    labels: pd.Series, what: str, name: str, *, can_rename: bool = False
) -> tuple[Ints, Floats]:
    """Read ages or years as the starts and widths of groups. A bare number has width NaN.

    If the user ``can_rename`` labels, the error for an unknown one says how.
    """
    codes, distinct = pd.factorize(labels.astype(object), use_na_sentinel=False)
    limit = MAX_AGE if what == "age" else MAX_YEAR
    starts = np.zeros(len(distinct), np.int64)
    widths = np.zeros(len(distinct))
    for code, label in enumerate(distinct):
        group = parse_label(label, what)
        if group is None or group[0] > limit or limit < group[1] < np.inf:
            forms = "60, 1-4 or 110+" if what == "age" else "1960 or 1960-1964"
            dated = re.search(
                r"\d[-/. ]+[a-z]{3}|[a-z]{3}[-/. ]\d|\d[-/.]\d+[-/.]\d", str(label).lower()
            )
            hint = ""
            if dated:
                hint = " A spreadsheet may have turned a group into a date."
            if can_rename and str(label).strip().lower() not in MISSING:
                hint += f" Or tell mortality_data what it means: labels={{{label!r}: ...}}."
            raise ValueError(
                f"{name}: {what} is {label!r} in {place(labels.index, np.argmax(codes == code))}. "
                f"Write whole {what}s up to {limit}, such as {forms}, and remove rows of totals "
                f"or of unknown {what}.{hint}"
            )
        starts[code], widths[code] = group
    return starts[codes], widths[codes]


def bare_widths(starts: Ints, what: str, name: str) -> Floats:
    """Infer widths where every label is a bare number."""
    gaps = np.diff(starts)
    if not len(gaps):
        return np.ones(1)
    if what == "year":
        return np.full(len(starts), float(np.gcd.reduce(gaps)))
    rounded = (gaps == 1) | ((starts[1:] % 5 == 0) & ((starts[:-1] % 5 == 0) | (starts[:-1] == 1)))
    if np.ptp(gaps) == 0 or (rounded.all() and (np.diff(gaps) >= 0).all()):
        return np.append(gaps, gaps[-1]).astype(float)
    if (gaps == 1).mean() >= 0.5:
        return np.ones(len(starts))
    raise ValueError(
        f"{name}: the ages {starts.tolist()} could be groups of uneven width, or have some left "
        "out. Write each group with both ends, such as '60-64'."
    )


def group_axis(starts: Ints, widths: Floats, what: str, name: str) -> tuple[Ints, Floats]:
    """Return the distinct groups in order, with absent ones put in so that none is skipped."""
    axis, places = np.unique(starts, return_inverse=True)
    least, width = np.full((2, len(axis)), np.nan)
    np.fmin.at(least, places, widths)
    np.fmax.at(width, places, widths)
    mixed = least < width
    bare = np.isnan(width)
    if np.isfinite(width).any():
        # Beside ranges, a bare number is a single age or year, as the 0 before 1-4.
        mixed = mixed | ((width > 1) & np.isfinite(width) & np.isin(axis, starts[np.isnan(widths)]))
        width[bare] = 1
    elif bare.any():
        width[bare] = bare_widths(axis, what, name)[bare]
    overlap = mixed | np.append(axis[:-1] + width[:-1] > axis[1:], False)
    if overlap.any():
        first = np.argmax(overlap)
        raise ValueError(
            f"{name}: the {what} group {group_label(axis[first], width[first])} overlaps another. "
            f"Use one set of {what} groups throughout, and remove subtotals."
        )
    groups = []
    sizes, counts = np.unique(width, return_counts=True)
    usual = sizes[counts.argmax()]
    for start, size, following in zip(axis, width, [*axis[1:], None], strict=True):
        groups.append((start, size))
        if following is not None:
            step = int(min(usual, MAX_YEAR))
            absent = range(int(start + size), following, step)
            groups.extend((first, min(step, following - first)) for first in absent)
    return np.array([g[0] for g in groups], np.int64), np.array([g[1] for g in groups], float)


def group_label(start: Any, width: float) -> str:
    """Write a group as HMD does: ``60``, ``1-4`` or ``110+``."""
    if np.isinf(width):
        return f"{start}+"
    return f"{start}-{int(start + width - 1)}" if width > 1 else f"{start}"


def centres(starts: Ints, widths: Floats) -> Floats:
    """The mean of each group's single ages. An open group counts as its first age."""
    return starts + np.where(np.isinf(widths), 0, widths - 1) / 2
