"""What a report is made of, whatever it is rendered as, and how its numbers are spelled."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_STAND_INS = re.compile(r"\b(time|volume|concentration|signal)\b")
# A number that is a little too long for its digits reads better in full than with an exponent.
_LEAST_WITH_EXPONENT = 1e7


@dataclass(frozen=True)
class SummaryTable:
    """Cells are text or numbers. With no `columns` there is no row of headings. Past `most` rows it is cut short."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    most: int = 12


@dataclass(frozen=True)
class Verbatim:
    """Lines that are not wrapped, such as equations."""

    lines: Sequence[str]


@dataclass(frozen=True)
class Section:
    """People see the `parts`, of which a string is a paragraph. Scripts get the `values`, as keys of one JSON object.

    A value is plain data or a DataArray, which brings its unit along. A section with no parts is not shown.
    """

    heading: str
    parts: Sequence[str | SummaryTable | Verbatim]
    values: dict[str, Any] = field(default_factory=dict)


class KeyNumber(NamedTuple):
    label: str
    value: float
    unit: str = ""
    standard_error: float = math.nan

    @property
    def text(self) -> str:
        error = f" ± {spelled(self.standard_error, 2)}" if self.standard_error > 0 else ""
        return f"{spelled(self.value, 4)}{error} {self.unit if math.isfinite(self.value) else ''}".strip()


@dataclass(frozen=True)
class Report:
    kind: str
    title: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()


def spelled(cell: Any, digits: int = 5) -> str:
    """A cell as text. A missing number is a dash."""
    if isinstance(cell, xr.DataArray):
        cell = cell.item()
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if cell is None or math.isnan(cell):
        return "-"
    if math.isinf(cell):
        return "infinite" if cell > 0 else "-infinite"
    if isinstance(cell, int | np.integer) or 10**digits - 1 <= abs(cell) < _LEAST_WITH_EXPONENT:
        return f"{cell:.0f}"
    return f"{cell + 0.0:.{digits}g}"


def unit_of(variable: xr.DataArray) -> str:
    """Empty for a pure number, and where the scenario states no units."""
    unit = str(variable.attrs.get("units", "1"))
    return "" if unit == "1" or _STAND_INS.search(unit) else unit


def with_unit(name: str, variable: xr.DataArray) -> str:
    """A heading or an axis label, such as "age (min)"."""
    return f"{name} ({unit})" if (unit := unit_of(variable)) else name


def quantity(variable: xr.DataArray) -> str:
    """A single number with its unit."""
    return f"{spelled(variable)} {unit_of(variable) if np.isfinite(variable.item()) else ''}".strip()


def labels(result: xr.Dataset | xr.DataArray, name: str) -> list[str]:
    return [str(label) for label in result[name].values.tolist()]


def present(result: xr.Dataset, names: Iterable[str]) -> dict[str, xr.DataArray]:
    """Those of the variables that the result has, as a section's values."""
    return {name: result[name] for name in names if name in result.variables}


def title_of(result: xr.Dataset) -> str:
    return str(result.attrs.get("title", ""))


def sentences(result: xr.Dataset, attribute: str) -> list[str]:
    return [line for line in str(result.attrs.get(attribute, "")).split("\n") if line]


def said(result: xr.Dataset, attribute: str, heading: str) -> Section:
    """The section of an attribute that holds a sentence on each line."""
    lines = sentences(result, attribute)
    return Section(heading, lines, {attribute: lines})
