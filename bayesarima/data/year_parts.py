"""Read labels that give a year and a numbered part of it: 2000T1, 2018-W01, 201801, 2018.4."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.data.spacing import Spacing
from bayesarima.data.timeline import Timeline
from bayesarima.kernels.jit import Ints

# A part of a year is known by the most of them that a year can have.
_HALF = 2
_QUARTER = 4
_MONTH = 12
_WEEK = 53
_DAY = 366
# A word may stand for two parts: S is a semester or a semaine, KW a kwartaal or a Kalenderwoche.
_WORDS = {
    _HALF: "h hy hj s sem half semester semestre halbjahr",
    _QUARTER: "q qtr quarter quartal t tr trim trimestre k kv kvartal kw kwartaal",
    _MONTH: "m mm month",
    _WEEK: "w wk ww cw ew week woche kw s se sem semaine semana u uge uke v vecka",
    _DAY: "d doy day",
}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_TOKEN = re.compile(r"(\d+)(?:(?:st|nd|rd|th|er|e)\b)?|([^\W\d_]+)")
_FRACTION = re.compile(
    r"(?P<year_first>\d{4}[^\w/]+)?(?P<number>[1-6])/(?P<parts>[2346])\)?"
    r"(?(year_first)|[^\w/]+\d{4})"
)
_SPELLINGS = "2000H1, 2000Q1, 2000M01 or 2000W01"


def _split(label: str) -> tuple[int, int, str] | None:
    """Give the year, the number and the word; ``roman`` stands for the word of a bare numeral."""
    spaced = re.sub(r"q(?=i)", "q ", label.lower())  # as in QIV
    tokens = [digits or letters for digits, letters in _TOKEN.findall(spaced)]
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    numerals = [word for word in words if word in _ROMAN]
    if len(numbers) == 1 and numerals:
        numbers.append(str(_ROMAN.index(numerals[0]) + 1))
        words = [word for word in words if word != numerals[0]] or ["roman"]
    numbers.sort(key=len)
    if len(numbers) != 2 or len(numbers[1]) != 4 or len(numbers[0]) > 3 or len(words) > 1:
        return None
    number, year = numbers
    if words:
        word = words[0]
    elif len(number) == 3:
        word = "doy"
    else:
        word = ""
    return int(year), int(number), word


def _are_fractions(labels: list[str]) -> bool:
    """Tell whether the labels run like 2016 1/4 to 2016 4/4, which would pass for dates."""
    fractions = []
    for label in labels:
        match = _FRACTION.fullmatch(label)
        if match is None or match["number"] > match["parts"]:
            return False
        fractions.append(match)
    numerators = {match["number"] for match in fractions}
    denominators = {match["parts"] for match in fractions}
    if len(denominators) != 1 or len(numerators) < 2:
        return False
    # With the year last, one such run may well be days.
    return bool(fractions[0]["year_first"]) or len(set(labels)) > len(numerators)


def _are_fiscal_years(labels: list[str], years: Ints, like: Timeline | None) -> bool:
    """Tell whether the labels run like 2000-01, 2001-02."""
    possible = len(labels) > 1 if like is None else like.unit == "number"
    return possible and all(
        re.fullmatch(rf"{year}\D0?{(year + 1) % 100}", label)
        for year, label in zip(years, labels, strict=True)
    )


def read_text(labels: list[str], name: str, like: Timeline | None) -> pd.Index | None:
    """Read text such as ``T1 2000``, or give ``None`` if it is of another form."""
    if _are_fractions(labels):
        raise _unclear(max(labels), name)
    found = []
    for label in labels:
        pieces = _split(label)
        if pieces is None:
            return None
        found.append(pieces)
    years, numbers, words = (np.array(x) for x in zip(*found, strict=True))
    part: int | None
    if set(words) == {""}:
        if _are_fiscal_years(labels, years, like):
            return pd.Index(years)
        iso = all(re.fullmatch(r"\d{4}-\d\d", label) for label in labels)
        if iso and like is None and numbers.max() <= 12:
            part = _MONTH
        else:
            part = _month_or_week(years, numbers, like)
    elif set(words) == {"roman"}:
        part = _MONTH if numbers.max() > 6 else _by_largest(years, numbers, like)
    else:
        parts = [part for part, known in _WORDS.items() if set(words) <= set(known.split())]
        if not parts:
            return None
        if words[0].startswith("t") and _are_terms(years, numbers, like):
            part = None
        elif len(parts) > 1:
            part = _week_or_other(parts[0], years, numbers, labels, like)
        elif set(words) == {"t"}:
            part = _quarter_or_month(years, numbers, like)
        else:
            part = parts[0]
        dated = like is None or like.spacing == Spacing("month", 3, 1)
        if dated and all(re.fullmatch(r"[1-4][Qq]-?\d{4}", label) for label in labels):
            first_months = 3 * numbers - 2  # dates, as pandas makes of 1Q2000
            return _times(years, first_months, _MONTH, labels, name, like)
    return _times(years, numbers, part, labels, name, like)


def read_numbers(values: Any, name: str, like: Timeline | None) -> pd.Index | None:
    """Read numbers such as 201801, 20181, 2018001 or 2018.4, or give ``None`` for plain ones."""
    if not len(values) or (like is not None and like.unit == "number"):
        return None
    decimal = bool((values % 1).any())
    # The largest number that one, two or three digits can give a part. No day follows a point.
    limits = {10: 6, 100: _WEEK, 1000: 0 if decimal else _DAY}
    for scale, largest in limits.items():
        scaled = values * float(scale) if decimal else values
        if scaled.min() < 1700 * scale or scaled.max() >= 2200 * scale:
            continue
        years, numbers = np.divmod(np.rint(scaled).astype(np.int64), scale)
        if np.abs(scaled - np.rint(scaled)).max() > 1e-3 or numbers.max() > largest:
            continue
        steps = np.diff(np.unique(years * scale + numbers))
        # A count passes through 0, but so do weeks that are numbered from it.
        if numbers.min() == 0 and not (scale == 100 and 1 in steps and np.ptp(years)):
            continue
        if like is not None:
            plain = scale == 10 and like.period not in (_HALF, _QUARTER, _MONTH, 52)
        elif _restarts(years, numbers):
            evenly_spaced = np.ptp(steps) == 0
            if decimal:
                plain = evenly_spaced or (numbers.max() > 12 and steps.min() > 1)
            else:
                plain = evenly_spaced and scale != 100
        elif decimal:
            plain = scale == 10 or set(steps) != {1} or years[0] < 1900
        else:
            plain = scale != 100
        if plain:
            return None
        if scale == 10 and decimal and like is not None and like.period > _QUARTER:
            continue  # 2018.1 is 2018.10
        if scale == 10:
            part = _by_largest(years, numbers, like)
        elif scale == 100:
            part = _month_or_week(years, numbers, like)
        else:
            part = _DAY
        return _times(years, numbers, part, values.tolist(), name, like)
    return None


def _restarts(years: Ints, numbers: Ints) -> bool:
    """Tell whether the labels show where a year ends."""
    return bool(np.ptp(years) and np.ptp(numbers))


def _are_terms(years: Ints, numbers: Ints, like: Timeline | None) -> bool:
    """Tell whether labels with a T stop short of T4 year after year, as terms do."""
    return like is None and _restarts(years, numbers) and bool(numbers.max() < 4)


def _week_or_other(
    other: int, years: Ints, numbers: Ints, labels: list[str], like: Timeline | None
) -> int | None:
    """Tell weeks from the ``other`` part that their word can stand for."""
    if like is not None:
        return _WEEK if like.unit == "week" else other
    largest = numbers.max()
    if np.ptp(years) == 0:
        padded = any(re.search(r"(?<!\d)0\d", label) for label in labels)
        return _WEEK if largest > other or padded else None
    if largest > 12:
        return _WEEK
    return other if largest <= other else None


def _quarter_or_month(years: Ints, numbers: Ints, like: Timeline | None) -> int | None:
    """Tell what a bare T counts: quarters, or months, as in Vietnamese."""
    if like is not None and like.period == _MONTH and np.ptp(years) == 0:
        return _MONTH
    if 6 < numbers.max() <= 12:
        return _MONTH
    return _QUARTER if numbers.max() <= 4 else None


def _by_largest(years: Ints, numbers: Ints, like: Timeline | None) -> int | None:
    """Tell half-years from quarters."""
    if like is not None:
        return like.period if like.period in (_HALF, _QUARTER, _MONTH) else None
    return int(numbers.max()) if _restarts(years, numbers) and numbers.max() in (2, 4) else None


def _month_or_week(years: Ints, numbers: Ints, like: Timeline | None) -> int | None:
    """Tell months from weeks, unless each year stops where another part of it would."""
    if like is not None and like.unit == "week":
        return _WEEK
    if like is None and _restarts(years, numbers) and numbers.min() == 1:
        consecutive = 1 in np.diff(np.unique(numbers))
        if consecutive and numbers.max() in (2, 3, 4, 13, 24, 26, 36):
            return None
    return _WEEK if numbers.max() > 12 else _MONTH


def _unclear(label: Any, name: str) -> ValueError:
    return ValueError(
        f"The labels of {name} run up to {label!r} within a year, which does not show what part "
        f"of a year they count. Write them as {_SPELLINGS}, or as dates. Or pass the values with "
        "reset_index(drop=True), and give the period."
    )


def _times(
    years: Ints,
    numbers: Ints,
    part: int | None,
    labels: list[Any],
    name: str,
    like: Timeline | None,
) -> pd.Index:
    """Make periods of quarters, numbers such as 201801 of weeks, and dates of the rest."""
    if part is None:
        raise _unclear(labels[numbers.argmax()], name)
    starts = (years - 1970).astype("datetime64[Y]")
    days = starts.astype("datetime64[D]") + (numbers - 1).astype("timedelta64[D]")
    bad = (numbers < 1) | (numbers > part) | (days.astype("datetime64[Y]") != starts)
    if bad.any():
        raise ValueError(
            f"The index of {name} holds {labels[bad.argmax()]!r}, which is not a time. Number the "
            f"parts of a year from 1, as in {_SPELLINGS}, or write dates."
        )
    if part == _HALF and like is not None and like.period != _HALF:
        raise ValueError(
            f"{name} has half-years such as {labels[0]!r}, unlike the series. Resample it."
        )
    if part == _WEEK:
        return pd.Index(100 * years + numbers)
    if part == _QUARTER:
        return pd.PeriodIndex.from_ordinals(4 * (years - 1970) + numbers - 1, freq="Q")
    if part != _DAY:
        months_before = (numbers - 1) * 12 // part
        days = starts.astype("datetime64[M]") + months_before.astype("timedelta64[M]")
    return pd.to_datetime(np.datetime_as_string(days, "D").tolist(), format="ISO8601")
