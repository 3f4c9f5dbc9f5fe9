"""What the text of a cell is, and a column of cells as numbers."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from simrtd._arrays import Array

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "nan", "-nan", "nat", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none"}
)
_GROUPING = "[ '’\xa0\u202f\u2009]"
_NUMBER = re.compile(rf"[-+−–]?(?:\d+(?:(?:[.,]|{_GROUPING})\d{{3}})*(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+−]?\d+)? ?%?")
_MONTH = r"[^\W\d]{3,10}\.?"
CLOCK = r"\d{1,4}:\d\d?(?::\d\d?)?(?:[.,]\d+)?(?:\s?[AaPp]\.?\s?[Mm]\.?)?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{4}年\d\d?月\d\d?日"
    rf"|(?:{_MONTH},? )?(?:\d\d?(?:\.|st|nd|rd|th)?[-/ ]?{_MONTH}[-/, ]{{0,2}}"
    rf"|{_MONTH}[- ]+\d\d?(?:st|nd|rd|th)?,?[- ])"
    r"(?:\d{4}|\d\d))"
)
# Some loggers part a date with colons. Only the time of day after it tells it from a clock time.
COLON_DATE = r"\d{2,4}:\d\d:\d{2,4}(?=,?[ T_]+\d\d?:\d\d)"
ZONE = r"\s?(?:Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|[A-Z]{2,4}T|UTC|[CEMP]E?T)"
_TIME = re.compile(
    rf"(?:\d+ days?,? )?{CLOCK}(?:{ZONE})?"
    rf"|(?:{DATE}|{COLON_DATE})(?:(?:,?\s+|[T_]){CLOCK}(?:{ZONE})?)?|\d{{8}}T\d{{6}}Z?"
)
_MAYBE_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"[-+−]?\d{3}")
LONGEST_VALUE = 60
# So many cells, from all along a column, settle its decimal mark.
_SAMPLE_CELLS = 2000


def is_number(cell: str) -> bool:
    return len(cell) < LONGEST_VALUE and _NUMBER.fullmatch(cell) is not None


def is_time(cell: str) -> bool:
    """Whether a cell is a clock time, a date, or both."""
    return len(cell) < LONGEST_VALUE and _TIME.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal ones. 1,234 proves nothing; 0,234 and 1,23 do."""
    marks = set()
    for cell in cells:
        last = max(cell.rfind(","), cell.rfind("."))
        if last >= 0 and is_number(cell) and not _MAYBE_GROUPED.fullmatch(cell):
            repeated = cell.count(cell[last]) > 1
            marks.add({",": ".", ".": ","}[cell[last]] if repeated else cell[last])
    return marks


def column_mark(cells: Sequence[str], table_marks: set[str]) -> str | None:
    """A column's decimal mark: either if it is `.,`, and None if 1,234 could be read both ways."""
    joined = "".join(cells)
    if "," not in joined and ("." not in joined or table_marks != {","}):
        return "."
    marked = [cell for cell in cells if "," in cell or "." in cell]
    if own := decimal_marks(marked[:: len(marked) // _SAMPLE_CELLS + 1]):
        return ".," if len(own) > 1 else own.pop()
    ambiguous = {cell[-4] for cell in marked if _MAYBE_GROUPED.fullmatch(cell)}
    if not ambiguous:
        return "."
    # Beside 980, the cell 1,020 continues the series.
    has_hundreds = any(map(_HUNDREDS.fullmatch, cells))
    if ambiguous == {"."}:
        return "," if has_hundreds else "."
    if has_hundreds and table_marks != {","}:
        return "."
    return next(iter(table_marks)) if len(table_marks) == 1 else None


def to_numbers(cells: Sequence[str], mark: str) -> Array:
    """Finite numbers, with NaN for every cell that is none."""
    joined = "\n".join(cells)
    if "_" not in joined and not (mark == "," and "." in joined):
        plain = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
        numbers = np.fromiter(map(_plain_number, plain), float, len(cells))
    else:
        numbers = np.full(len(cells), np.nan)
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if cells[row]:
            numbers[row] = _spelled_number(cells[row], mark)
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def _plain_number(cell: str) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return np.nan


def _spelled_number(cell: str, mark: str) -> float:
    if not is_number(cell):
        return np.nan
    scale = 0.01 if cell.endswith("%") else 1.0
    cell = re.sub(f"{_GROUPING}|%", "", cell).translate(str.maketrans("−–dD", "--ee"))
    if mark == ".,":
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
    grouping = "," if mark == "." else "."
    if re.match(rf"[-+]?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?!\d)", cell):
        cell = cell.replace(grouping, "")
    return scale * _plain_number(cell.replace(",", "."))
