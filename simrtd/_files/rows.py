"""A file's rows of cells, and the limits on their number."""

from collections.abc import Sequence
from typing import NamedTuple

from simrtd._errors import DataError

MAX_CELLS = 30_000_000
MAX_COLUMNS = 2000
SPACES = " "


class Rows(NamedTuple):
    """`delimiter` is empty for a workbook. `spaced` holds the lines themselves where spaces part the cells."""

    cells: list[list[str]]
    lines: Sequence[int]
    delimiter: str = ""
    spaced: Sequence[str] = ()
    sheet: str | None = None


def check_size(cells: int, name: str) -> None:
    if cells > MAX_CELLS:
        raise DataError(f"{name}: the table is past the limit of {MAX_CELLS // 3:,} rows or {MAX_CELLS:,} cells.")
