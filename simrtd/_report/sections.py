"""What a report is made of, whatever it is rendered as."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from simrtd._report.contents import sentences
from simrtd._report.spelling import spelled

_WIDTH_OF_A_NUMBER, _GAP = 8, 2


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


def column_width(heading: str) -> int:
    """In characters, of a column of numbers and the gap before it."""
    return max(len(heading), _WIDTH_OF_A_NUMBER) + _GAP


def said(result: xr.Dataset, attribute: str, heading: str) -> Section:
    """The section of an attribute that holds a sentence on each line."""
    lines = sentences(result, attribute)
    return Section(heading, lines, {attribute: lines})
