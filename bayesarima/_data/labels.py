"""Read an index as times, and write any index as JSON."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesarima._data.zones import zone_from_json, zone_to_json

_NO_TIMES = "If the rows are simply in time order, pass them with reset_index(drop=True)."
_QUARTER = re.compile(r"(\d{4})[ _/:-]?Q([1-4])|Q([1-4])[ _/-]?(\d{4})", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})(?:[-/]| ?M)(\d\d?)|(\d\d?)[-/](\d{4})", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)((?:[ T].*)?)")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def show(label: Any) -> str:
    """Write a time as a user would."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def is_row_numbers(index: pd.Index) -> bool:
    """Tell whether an index is pandas' default, 0 to n - 1, which says nothing of time."""
    return index.dtype.kind in "iu" and bool(np.array_equal(index, np.arange(len(index))))


def parse_times(index: pd.Index, name: str) -> pd.Index:
    """Turn an index into dates, periods, durations or numbers, in the same order."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"{name} has a MultiIndex. Select one series, indexed by time alone.")
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise ValueError(f"The index of {name} has no time in row {row}. Fill it or drop the row.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if not pd.api.types.is_any_real_numeric_dtype(index.dtype):
        return _parse_objects(index.tolist(), name).rename(index.name)
    values = np.asarray(index.tolist()) if not isinstance(index.dtype, np.dtype) else index.values
    if not np.isfinite(values).all():
        raise ValueError(f"The index of {name} holds an infinite time. Drop that row.")
    digits = _digit_dates(values)
    if digits is not None:
        return digits.rename(index.name)
    whole = values.dtype.kind in "iu" or np.all(values == np.round(values))
    return pd.Index(values.astype(np.int64 if whole else float), name=index.name)


def _digit_dates(values: Any) -> pd.Index | None:
    """Read numbers such as 20200131 or 202001 as dates, if all of them are."""
    for layout, scale in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if len(values) and 1700 * scale < values.min() and values.max() < 2200 * scale:
            dates = pd.to_datetime(
                values.astype(np.int64).astype(str), format=layout, errors="coerce"
            )
            return None if dates.hasnans or (values % 1).any() else dates
    return None


def _parse_objects(labels: list[Any], name: str) -> pd.Index:
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        return _parse_text([label.strip() for label in labels], name)
    if kind in ("date", "datetime", "datetime64"):
        return _dates(labels)
    if kind in ("period", "integer", "floating", "mixed-integer-float"):
        index = pd.Index(labels)
        if index.dtype != object:
            return parse_times(index, name)
    raise ValueError(f"The index of {name} holds {labels[0]!r}, not times of one kind. {_NO_TIMES}")


def _dates(labels: list[Any], **options: Any) -> pd.Index:
    """Parse dates. If offsets change with the clocks, keep local dates or, within days, UTC."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.DatetimeIndex(pd.to_datetime(labels, **options))
        except (ValueError, TypeError):
            universal = pd.DatetimeIndex(pd.to_datetime(labels, utc=True, **options))
            local = pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels])
            return local if len(set(local.time)) == 1 else universal


def _all_match(pattern: re.Pattern[str], labels: list[str]) -> list[re.Match[str]]:
    matches = [match for label in labels if (match := pattern.fullmatch(label))]
    return matches if len(matches) == len(labels) else []


def _parse_text(labels: list[str], name: str) -> pd.Index:
    if _all_match(_NUMBER, labels):
        return parse_times(pd.Index([float(label) for label in labels]), name)
    if found := _all_match(_QUARTER, labels):
        return pd.PeriodIndex([f"{m[1] or m[4]}Q{m[2] or m[3]}" for m in found], freq="Q")
    written = labels
    if found := _all_match(_MONTH, labels):
        if len(found) > 1 and all(m[1] and int(m[2]) == (int(m[1]) + 1) % 100 for m in found):
            return pd.Index([int(m[1]) for m in found])  # fiscal years, such as 2000-01
        labels = [f"{m[1] or m[4]}-{int(m[2] or m[3]):02}-01" for m in found]
    elif found := _all_match(_DAY_AND_MONTH, labels):
        day_first, month_first = (any(int(m[i]) > 12 for m in found) for i in (1, 2))
        if day_first == month_first or any(len(m[3]) == 2 for m in found):
            offender = next((m[0] for m in found if int(m[1]) != int(m[2])), None)
            if offender or len(found[0][3]) == 2:
                raise ValueError(
                    f"The date {offender or labels[0]!r} in the index of {name} is ambiguous. "
                    "Convert the index first, as with pd.to_datetime(index, format='%d/%m/%Y')."
                )
        day, month = (1, 2) if day_first else (2, 1)
        labels = [f"{m[3]}-{int(m[month]):02}-{int(m[day]):02}{m[4]}" for m in found]
    # Without a full year, or with day and month as bare numbers, pandas would guess.
    plain = [bool(re.search(r"\d{4}", x)) and not _DAY_AND_MONTH.fullmatch(x) for x in labels]
    if all(plain):
        for layout in ("ISO8601", "mixed"):
            try:
                return _dates(labels, format=layout)
            except (ValueError, OverflowError):
                continue
        plain = list(pd.to_datetime(labels, format="mixed", errors="coerce", utc=True).notna())
    raise ValueError(
        f"The index of {name} holds {written[int(np.argmin(plain))]!r}, which is not a time. "
        f"Convert the index with pd.to_datetime. {_NO_TIMES}"
    )


def check_unique(times: pd.Index, name: str) -> None:
    """Refuse a time that occurs twice."""
    if not times.is_unique:
        raise ValueError(
            f"{name} has the duplicate time {show(times[times.duplicated()][0])}. "
            "Keep one row for each time, or aggregate them."
        )


def plain_coordinate(index: pd.Index) -> Any:
    """Turn an index into values that netCDF holds: periods by their start, zones dropped."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        local = index.tz_localize(None)
        index = local if local.is_unique else index.tz_convert(None)
    usable = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM" and index.is_unique
    return index.to_numpy() if usable else np.arange(len(index))


def index_to_json(index: pd.Index) -> dict[str, Any]:
    """Write an index as JSON values. Labels of other kinds become text."""
    saved: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return saved | {"type": "period", "freq": index.freqstr, "values": index.asi8.tolist()}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return saved | {
            "type": "datetime64" if isinstance(index, pd.DatetimeIndex) else "timedelta64",
            "unit": index.unit,
            **zone_to_json(index),
            "values": index.asi8.tolist(),
        }
    numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"
    return saved | {"type": "plain", "values": index.tolist() if numeric else list(map(str, index))}


def index_from_json(saved: dict[str, Any]) -> pd.Index:
    """Read what :func:`index_to_json` wrote."""
    if saved["type"] == "plain":
        return pd.Index(saved["values"], name=saved["name"])
    ticks = np.array(saved["values"], dtype=np.int64)
    if saved["type"] == "period":
        return pd.PeriodIndex.from_ordinals(ticks, freq=saved["freq"], name=saved["name"])
    index = pd.Index(ticks.view(f"{saved['type']}[{saved['unit']}]"), name=saved["name"])
    zone = zone_from_json(saved)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
