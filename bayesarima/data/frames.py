"""Take the tables and columns of other libraries as those of pandas.

Arrow's interface and ``to_pandas`` cover them, so none of those libraries is imported for it.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.data.labels import is_row_numbers
from bayesarima.data.parsing import AmbiguousDateError, parse_times

TIME_NAMES = ("year", "quarter", "month", "week", "day", "date", "time", "period", "index")
_UNLABELLED = "bayesarima_unlabelled"
_SIGNS = ("to_pandas", "collect", "__arrow_c_stream__", "__arrow_c_array__", "columns")


def is_foreign(data: Any) -> bool:
    """Tell whether this is a table or a column from neither pandas nor xarray."""
    if isinstance(data, pd.Series | pd.DataFrame | pd.Index | xr.DataArray | xr.Dataset):
        return False
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return any(hasattr(data, sign) for sign in _SIGNS)


def is_unlabelled(data: pd.Series | pd.DataFrame) -> bool:
    """Tell whether the row numbers are only those that :func:`from_foreign` had to add."""
    return _UNLABELLED in data.attrs and is_row_numbers(data.index)


def _record_field(values: np.ndarray) -> np.ndarray:
    """Make a column of a field of a record array: bytes as text, and in this machine's order."""
    values = values.ravel()
    if values.dtype.kind == "S":
        return np.char.decode(values)
    return values.astype(values.dtype.newbyteorder("="))


def _converted(data: Any) -> Any:
    if hasattr(data, "collect") and not hasattr(data, "to_pandas"):
        data = data.collect()
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, np.ndarray):
        return pd.DataFrame({name: _record_field(data[name]) for name in data.dtype.names or ()})
    if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        import pyarrow as pa

        column = pa.chunked_array(data) if hasattr(data, "__arrow_c_stream__") else pa.array(data)
        if pa.types.is_struct(column.type):
            return pa.table(column).to_pandas()
        return column.to_pandas()
    return pd.DataFrame({name: list(data[name]) for name in data.columns})


def _plain_column(column: pd.Series, sort: bool) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "biuf":
        values = column.array.__arrow_array__().to_pandas()
        column = values.set_axis(column.index).rename(column.name)
    if sort and isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        column = column.cat.reorder_categories(column.cat.categories.sort_values())
    return column


def to_pandas(data: Any) -> Any:
    """Convert a foreign table or column, and pandas' Arrow types. Leave anything else as it is."""
    # polars lists the categories as it met them, which would make the baseline a matter of chance.
    sort = type(data).__module__.startswith("polars")
    foreign = is_foreign(data)
    if foreign:
        data = _converted(data)
    if isinstance(data, pd.Series):
        data = _plain_column(data, sort)
        return data.rename(None) if foreign and data.name == "" else data
    if isinstance(data, pd.DataFrame):
        for i, kind in enumerate(data.dtypes):
            if sort or isinstance(kind, pd.ArrowDtype):
                data = data.copy(deep=False)
                data.isetitem(i, _plain_column(data.iloc[:, i], sort))
    return data


def _is_dates(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("date", "datetime", "datetime64", "period")


def _is_written_times(column: pd.Series) -> bool:
    if pd.api.types.infer_dtype(column) != "string" or not column.is_unique:
        return False
    if pd.to_numeric(column, errors="coerce").notna().any():
        return False
    if str(column.name).lower() in (*TIME_NAMES, "ds"):  # if it is unreadable, the user is told
        return bool(column.str.contains(r"\d{4}|\d\W\d+\W\d").all())
    try:
        parse_times(pd.Index(column), "")
    except AmbiguousDateError:  # they are dates, and the user is told when they are read
        return True
    except ValueError:
        return False
    return True


def index_by_time(
    frame: pd.DataFrame, name: str, regressors: Collection[str] | None = None
) -> pd.DataFrame:
    """Make the column of times the index, if there is one.

    Among regressors a column such as ``year`` is one of them, as are those named in ``regressors``.
    """
    if frame.shape[1] < 2 or not frame.columns.is_unique or not is_row_numbers(frame.index):
        return frame
    free = [k for k in frame if str(k) not in (regressors or ())]
    found = [k for k in free if _is_dates(frame[k])]
    if not found:
        found = [k for k in free if _is_written_times(frame[k])]
    if not found and regressors is None:
        found = [k for k in free if str(k).lower() in (*TIME_NAMES, "ds")]
    if len(found) > 1:
        raise ValueError(
            f"{name} has several columns of times, {found}. Keep one that labels the rows."
        )
    return frame.set_index(found[0]) if found else frame


def from_foreign(data: Any, name: str, regressors: Collection[str] | None = None) -> Any:
    """Do :func:`to_pandas`, and index a foreign table by its times."""
    if not is_foreign(data):
        return to_pandas(data)
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame):
        data = index_by_time(data, name, regressors)
    if is_row_numbers(data.index):
        data.attrs[_UNLABELLED] = True
    return data
