"""The rows of one run, where a table holds several."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, listed, offer
from simrtd._files.headings import plain
from simrtd._files.table import DataTable
from simrtd._files.workbook_rows import cell_text
from simrtd._records.options import as_list, as_number

# A column that labels runs has few values, and each stands on enough rows for a curve.
_MOST_RUNS, _FEWEST_ROWS = 50, 3


def chosen_rows(table: DataTable, wanted: Mapping[Any, Any], assumptions: list[str]) -> DataTable:
    """The rows in which each column of `wanted` has its value, or one of its values."""
    if not wanted:
        return table
    kept, conditions = np.ones(len(table.lines), bool), []
    for key, values in wanted.items():
        index = table.column(key)
        labels = _labels(table, index)
        matching = np.zeros(len(labels), bool)
        for value in as_list(values):
            if not (found := _equal(labels, value)).any():
                remedy = offer(str(value), dict.fromkeys(filter(None, labels)))
                raise DataError(f"{table.name}: no row has '{value}' under '{table.labels[index]}'. {remedy}")
            matching |= found
        kept &= matching
        conditions.append(f"'{table.labels[index]}' is {listed(as_list(values))}")
    if not kept.any():
        raise DataError(f"{table.name}: there is no row in which {' and '.join(conditions)}. Check the option 'rows'.")
    assumptions.append(f"Only the {kept.sum()} rows are used in which {' and '.join(conditions)}.")
    return table.only_rows(np.flatnonzero(kept))


def _labels(table: DataTable, index: int) -> list[str]:
    """A column's cells. A label that stands only on the first row of its run, as in merged cells, holds for all."""
    cells = ["" if cell == "nan" else cell for cell in table.texts(index)]
    written = list(filter(None, cells))
    if len(set(written)) == len(written) and len(written) * _FEWEST_ROWS <= len(cells):
        for row in range(1, len(cells)):
            cells[row] = cells[row] or cells[row - 1]
    return cells


def _equal(labels: list[str], value: Any) -> Array:
    text, number = cell_text(value), as_number(value)
    distinct = set(labels)
    same = distinct & {text} or {label for label in distinct if plain(label) == plain(text)}
    if number is not None and not same:
        same = {label for label in distinct if as_number(label.replace(",", ".")) == number}
    return np.array([label in same for label in labels])


def rows_remedy(table: DataTable, one: int, other: int) -> str | None:
    """The option that would keep apart the runs to which two rows belong, if a column labels them."""
    for index in range(len(table.headings)):
        labels = _labels(table, index)
        runs = list(dict.fromkeys(labels))
        if labels[one] != labels[other] and len(runs) <= _MOST_RUNS and min(map(labels.count, runs)) >= _FEWEST_ROWS:
            name = table.labels[index]
            return f"'{name}' tells {listed(runs)} apart: choose one with the option 'rows', as {{{name}: {runs[0]}}}."
    return None
