"""Frames, workbooks and delimited text as grids of text, within the limits of size."""

import csv
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesarima.data.frames import to_pandas
from bayesarima.messages import ignoring
from bayesarima.mortality.data.offices.words import fold
from bayesarima.mortality.data.text import SEPARATORS, decode, read_bytes

MAX_CELLS = 5_000_000
MAX_COLUMNS = 5_000
MAX_UNPACKED = 100_000_000
#: Fills the end of a line that has fewer fields than the longest.
ABSENT = "\uffff"
_REMEDY = "Export only the population that you need."
Found = TypeVar("Found")


class Sheet(NamedTuple):
    """Cells as text, indexed as messages name the rows. ``where`` names the source."""

    cells: pd.DataFrame
    where: str
    name: str = ""
    separator: str = ","


def _check_size(cells: int, where: str, columns: int = 1) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"{where} spans {cells:,} cells; the limit is {MAX_CELLS:,}. {_REMEDY}")
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{where} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. {_REMEDY}"
        )


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return "" if cell.startswith("Unnamed: ") else cell.strip()
    if isinstance(cell, pd.Interval) and cell.closed == "left":
        return f"{cell.left:g}+" if np.isinf(cell.right) else f"{cell.left:g}-{cell.right - 1:g}"
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        # With an exponent, the point cannot be taken for a mark of thousands.
        return f"{cell:.0f}" if float(cell).is_integer() else f"{cell:.16e}"
    return str(cell)


def _grid(rows: Any, labels: Any, unit: str) -> pd.DataFrame:
    cells = np.frompyfunc(_text, 1, 1)(np.asarray(rows, object))
    return pd.DataFrame(cells, pd.Index(labels, name=unit, tupleize_cols=False), dtype=object)


def _frames(frame: pd.DataFrame, where: str) -> Iterator[list[Sheet]]:
    """The frame with its labels as cells; whole numbers with no name only as a last resort."""
    _check_size(frame.size, where, frame.shape[1])
    index = frame.index
    header = np.array(
        [frame.columns.get_level_values(k) for k in range(frame.columns.nlevels)], "O"
    )
    cells = np.vstack([header, frame.to_numpy(object)])
    labels = [*["of names"] * len(header), *index]
    if index.name is None and index.dtype.kind in "iu":
        yield [Sheet(_grid(cells, labels, "row"), where)]
    above = [""] * (len(header) - 1)
    left = [
        np.array([*above, name, *index.get_level_values(k)], "O")
        for k, name in enumerate(index.names)
    ]
    yield [Sheet(_grid(np.column_stack([*left, cells]), labels, "row"), where)]


def _extent(xml: bytes) -> int:
    """The cells in the rectangle that pandas would fill, however few of them hold anything."""
    rows = re.findall(rb"[<:]row [^>]*?\br=.(\d{1,9})", xml)
    letters = set(re.findall(rb"\br=.([A-Z]{1,3})\d+[^<>/]*>", xml))
    widths = [sum((c - 64) * 26**k for k, c in enumerate(name[::-1])) for name in letters]
    return max(map(int, rows), default=0) * max(widths, default=1)


def _workbook(raw: bytes, where: str) -> list[Sheet]:
    zipped = raw.startswith(b"PK")
    unpacked = 0
    cells = 0
    frames = {}
    try:
        if zipped:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                parts = archive.namelist() if unpacked <= MAX_UNPACKED else []
                cells = sum(_extent(archive.read(part)) for part in parts if "sheet" in part)
        if unpacked <= MAX_UNPACKED and cells <= MAX_CELLS:
            with ignoring(UserWarning, module="openpyxl"):
                engine = "openpyxl" if zipped else "xlrd"
                options = {"header": None, "dtype": object, "na_filter": False, "engine": engine}
                frames = pd.read_excel(io.BytesIO(raw), sheet_name=None, **options)
            cells = sum(frame.size for frame in frames.values())
    except ImportError:
        raise
    except Exception as error:  # each engine has its own errors for a damaged file
        raise ValueError(
            f"{where} is damaged, or is no Excel workbook ({error}). Unpack it if it is an "
            "archive, or save it again as .xlsx or CSV."
        ) from None
    if unpacked > MAX_UNPACKED:
        raise ValueError(
            f"{where} unpacks to {unpacked // 10**6:,} MB; the limit is {MAX_UNPACKED // 10**6} "
            f"MB. {_REMEDY}"
        )
    _check_size(cells, where, max((frame.shape[1] for frame in frames.values()), default=0))
    return [
        Sheet(_grid(frame, frame.index + 1, "row"), f"{where}, sheet {name!r}", str(name), ";")
        for name, frame in frames.items()
        if frame.size
    ]


def _delimited(text: str, where: str) -> Iterator[list[Sheet]]:
    """The text split by each separator in turn."""
    _check_size(text.count("\n") or text.count("\r"), where)
    lines = re.split(r"\r\n|\r|\n", text)
    if re.match(r"[\w,]+\\\w+\t", lines[0]):
        # Eurostat joins its labels with commas, in the first field of a line of tabs.
        lines = [re.sub(r"\\\w+", "", line).replace(",", "\t") for line in lines]
    for separator in SEPARATORS:
        if separator == " ":
            lines = [line.strip() for line in lines]
        width = max(line.count(separator) for line in lines) + 1
        if width == 1:
            continue
        _check_size(width * len(lines), where, width)
        try:
            frame = pd.read_csv(
                io.StringIO("\n".join(lines)),
                sep=separator,
                names=range(width),
                dtype=object,
                engine="python" if _well_quoted(lines, separator) else "c",
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except (ValueError, csv.Error):
            continue
        cells = _grid(frame.fillna(ABSENT), np.arange(len(frame)) + 1, "line")
        yield [Sheet(cells, where, separator=separator)]


def _well_quoted(lines: list[str], separator: str) -> bool:
    """Tell whether pandas' strict engine, which alone shows short lines, can read the quotes."""
    try:
        return all(
            row is not None
            for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        )
    except csv.Error:
        return False


def search(
    source: Any,
    name: str,
    find: Callable[[Sheet], Found | None],
    expected: str,
    sheet_name: Any = None,
) -> tuple[list[Found], int]:
    """Return what ``find`` makes of each sheet, and the number of sheets in which it finds none.

    If a workbook has a sheet called ``sheet_name``, no other is looked at.
    """
    source = to_pandas(source)
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame):
        where = name
        readings = _frames(source, where)
        seen = f"its columns are {list(source.columns)[:12]}"
    elif isinstance(source, str | os.PathLike):
        where = f"{name} ({source})"
        raw = read_bytes(source, name)
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            book = _workbook(raw, where)
            seen = f"its sheets are {[sheet.name for sheet in book][:20]}"
            chosen = [sheet for sheet in book if fold(sheet.name) == fold(str(sheet_name))]
            if sheet_name is not None and chosen:
                book = chosen
                seen = f"its sheet {sheet_name!r} has none"
            readings = iter([book])
        else:
            text = decode(raw, source, name)
            readings = _delimited(text, where)
            seen = f"it starts with {text.strip()[:160]!r}"
    else:
        raise TypeError(
            f"{name} must be a DataFrame or the path of a file, not a {type(source).__name__}."
        )
    for sheets in readings:
        if found := [table for table in map(find, sheets) if table is not None]:
            return found, len(sheets) - len(found)
    raise ValueError(
        f"{where} needs {expected}; {seen}. If it has these under other words, give their "
        "meanings, as in labels={'Aldur': 'age'}."
    )
