"""A table from a file, a DataFrame or a pair of arrays."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._files.table import DataTable, read_table
from simrtd._files.workbook_rows import cell_text
from simrtd._records.options import TracerOptions

Data = str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, Any] | Sequence[Any] | np.ndarray
_FORMS = "The data are a file's path, a DataFrame, or a pair of arrays (times, signal)"


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def is_pair(data: Any) -> bool:
    return isinstance(data, tuple | list | np.ndarray)


def table_of(data: Any, options: TracerOptions) -> DataTable:
    if is_file(data):
        table = read_table(data, options.get("sheet"))
    elif options.get("sheet") is not None:
        raise DataError("The option 'sheet' is for a workbook's file.")
    else:
        columns = _pair_columns(data) if is_pair(data) else _frame_columns(data, options)
        if not columns or not len(columns[0][1]):
            raise DataError("data: there are no rows.")
        lines = np.arange(1, len(columns[0][1]) + 1)
        table = DataTable("data", [name for name, _ in columns], [_cells(series) for _, series in columns], lines)
    table.decimal = options.get("decimal")
    return table


def _frame_columns(data: Any, options: TracerOptions) -> list[tuple[str, Any]]:
    if not isinstance(data, pd.DataFrame | pd.Series | Mapping):
        raise DataError(f"{_FORMS}, not {type(data).__name__}.")
    try:
        frame = pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise DataError(f"{_FORMS}: {error}.") from None
    columns = [
        (name if isinstance(name, str) else f"column {at + 1}", frame.iloc[:, at]) for at, name in enumerate(frame)
    ]
    index = frame.index
    may_be_times = not isinstance(index, pd.RangeIndex) and (index.dtype.kind in "fmM" or len(columns) == 1)
    if index.nlevels == 1 and (index.name is not None or may_be_times):
        # It goes last, so that the columns keep their numbers.
        unnamed = "time" if options.get("time") is None else "index"
        columns.append((unnamed if index.name is None else str(index.name), index.to_series()))
    return columns


def _pair_columns(data: Any) -> list[tuple[str, Any]]:
    """Times, then one signal or several side by side. A matrix with a row for each sample does as well."""
    try:
        if isinstance(data, np.ndarray) and data.ndim == 2 and len(data) > 2 and len(data) > data.shape[1]:
            data = (data[:, 0], data[:, 1:])
        times, signals = data
        times, signals = pd.Series(times), pd.DataFrame(np.ma.filled(signals, np.nan))
    except (ValueError, TypeError):
        raise DataError(f"{_FORMS}.") from None
    if len(signals) != len(times):
        signals = signals.T
    if len(signals) != len(times):
        raise DataError(f"data: there are {len(times)} times, but {signals.size} values of the signal.")
    names = ["signal"] if signals.shape[1] == 1 else [f"signal {at + 1}" for at in range(signals.shape[1])]
    return [("time", times), *((name, signals.iloc[:, at]) for at, name in enumerate(names))]


def _cells(series: Any) -> list[str] | Array:
    if series.dtype.kind in "fiu":
        return series.to_numpy(dtype=float, na_value=np.nan)
    missing = series.isna().tolist()
    return ["" if absent else cell_text(cell).strip() for cell, absent in zip(series.tolist(), missing, strict=True)]
