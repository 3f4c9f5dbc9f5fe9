"""A table from any file that loggers, spreadsheets and CFD tools write."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, listed, offer
from simrtd._files.cells import MISSING, column_mark, decimal_marks, to_numbers
from simrtd._files.headings import is_unit, narrowed, plain, stem, unit_in
from simrtd._files.layout import Note, find_layout
from simrtd._files.rows import Rows
from simrtd._files.text import decode, read_bytes
from simrtd._files.text_rows import text_rows
from simrtd._files.workbook_rows import is_workbook, workbook_rows

MAX_TABLE_BYTES = 250_000_000
_SAMPLE_CELLS = 300
_MOST_LISTED = 12
_GZIP = b"\x1f\x8b"


@dataclass(eq=False)
class DataTable:
    """Columns of text, or of numbers if they came as such. `lines` holds each row's line in the file.

    A column without a heading is called `column 2`. `groups` holds the name that stands over each column and
    its neighbours, if any does. `decimal` is the decimal mark, if the user has stated it.
    """

    name: str
    headings: list[str]
    columns: Sequence[Sequence[str] | Array]
    lines: Array
    unit_row: Sequence[str] = ()
    groups: Sequence[str] = ()
    notes: Sequence[Note] = ()
    titles: Sequence[str] = ()
    sheet: str | None = None
    delimiter: str = ""
    decimal: str | None = None
    _numbers: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    def column(self, key: str | int) -> int:
        """The index of the column with this heading (its unit may be left out), or with this number from 1."""
        if isinstance(key, str):
            found = self._columns_headed(key)
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(index + 1) for index in found[:_MOST_LISTED])
                raise DataError(f"{self.name}: '{key}' heads columns {numbers}. Give the number of the one meant.")
            if not re.fullmatch("[0-9]{1,6}", key.strip()):
                raise DataError(f"{self.name}: there is no column '{key}'. {offer(key, self.labels)}")
        elif isinstance(key, bool) or not isinstance(key, int | np.integer):
            raise DataError(f"{self.name}: a column is given by its heading or its number from 1, not by {key!r}.")
        if not 1 <= int(key) <= len(self.headings):
            raise DataError(
                f"{self.name}: there is no column {key}. Counted from 1, the columns are {listed(self.headings)}."
            )
        return int(key) - 1

    def _columns_headed(self, key: str) -> list[int]:
        """By the strictest comparison that matches any."""
        comparisons = (
            lambda index: self.headings[index] == key,
            lambda index: plain(self.headings[index]) == plain(key),
            lambda index: plain(stem(self.headings[index])) == plain(key),
            lambda index: (plain(stem(self.headings[index])), self.unit(index)) == (plain(stem(key)), unit_in(key)),
            lambda index: plain(key) in self._names_by_group(index),
        )
        for matches in comparisons:
            if found := list(filter(matches, range(len(self.headings)))):
                return found
        return []

    def group(self, index: int) -> str:
        return self.groups[index] if index < len(self.groups) else ""

    @cached_property
    def labels(self) -> list[str]:
        """What to call each column: its heading, with its group's name where that alone would not tell."""
        labels = list(self.headings)
        for index, heading in enumerate(self.headings):
            if self.group(index) and (self.headings.count(heading) > 1 or is_unit(heading)):
                alone = is_unit(heading) and self._is_signal_of_pair(index)
                labels[index] = self.group(index) if alone else f"{self.group(index)} {heading}"
        return labels

    def _is_signal_of_pair(self, index: int) -> bool:
        members = [at for at, group in enumerate(self.groups) if group == self.group(index)]
        return members[1:] == [index]

    def _names_by_group(self, index: int) -> list[str]:
        """`Salt value`, and for the second of a pair also `Salt` alone."""
        group, heading = self.group(index), self.headings[index]
        if not group:
            return []
        names = [f"{group} {heading}", f"{group} {stem(heading) or heading}"]
        if self._is_signal_of_pair(index):
            names += [group, stem(group)]
        return [plain(name) for name in names]

    def only_rows(self, rows: Array) -> "DataTable":
        """The table of these rows, with the notes that stand among them or just above."""
        columns = [
            cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows] for cells in self.columns
        ]
        next_rows = self.lines.searchsorted([note.line for note in self.notes])
        notes = [note for note, kept in zip(self.notes, np.isin(next_rows, rows), strict=True) if kept]
        part = replace(self, columns=columns, lines=self.lines[rows], notes=notes)
        # The rows that are left out may be the ones that prove the decimal mark.
        part._table_marks = self._table_marks
        return part

    def unit(self, index: int) -> str | None:
        """The unit that the row of units or the heading states."""
        stated = self.unit_row[index].strip() if index < len(self.unit_row) else ""
        if stated.lower() not in MISSING:
            return narrowed(stated)
        heading = self.headings[index]
        # A lone s or V is a unit if all its neighbours are.
        if self._headed_by_units and is_unit(heading):
            return unit_in(heading) or heading
        return unit_in(heading) or (unit_in(self.group(index)) if self._is_signal_of_pair(index) else None)

    @cached_property
    def _headed_by_units(self) -> bool:
        written = [each for each in self.headings if not re.fullmatch(r"column \d+", each)]
        return all(map(is_unit, written)) and any(unit_in(each) == each for each in written)

    def texts(self, index: int) -> list[str]:
        cells = self.columns[index]
        if isinstance(cells, np.ndarray):
            return [repr(number).removesuffix(".0") for number in cells.tolist()]
        return list(cells)

    def numbers(self, index: int) -> Array:
        """A column's numbers, NaN where a cell is empty. A cell with anything else in it is an error."""
        if rows := self.rows_with_words(index):
            row = rows[0]
            raise DataError(
                f"{self.name}:{self.lines[row]}: '{self.columns[index][row][:60]}' under '{self.headings[index]}' "
                "is not a number."
            )
        return self.readable_numbers(index)

    def readable_numbers(self, index: int) -> Array:
        """A column's numbers, NaN where a cell holds none."""
        if index not in self._numbers:
            cells = self.columns[index]
            if isinstance(cells, np.ndarray):
                self._numbers[index] = np.where(np.isfinite(cells), cells, np.nan)
            else:
                self._numbers[index] = to_numbers(cells, self.decimal or self._decimal_mark(index, cells))
        return self._numbers[index].copy()

    def rows_with_words(self, index: int) -> list[int]:
        """The rows in which a column holds something that is neither a number nor a sign for a missing one."""
        cells = self.columns[index]
        if isinstance(cells, np.ndarray):
            return []
        unread = np.flatnonzero(np.isnan(self.readable_numbers(index))).tolist()
        return [row for row in unread if cells[row].lower() not in MISSING]

    def sample(self, index: int) -> list[str]:
        """A few hundred of a column's filled cells, from all along it."""
        cells = self.columns[index]
        return [
            text for cell in cells[:: len(cells) // _SAMPLE_CELLS + 1] if (text := str(cell)).lower() not in MISSING
        ]

    def _decimal_mark(self, index: int, cells: Sequence[str]) -> str:
        if mark := column_mark(cells, self._table_marks):
            return mark
        row = next(row for row, cell in enumerate(cells) if "," in cell)
        raise DataError(
            f"{self.name}:{self.lines[row]}: the comma in '{cells[row]}' under '{self.headings[index]}' may mark "
            "decimals or thousands. Save the numbers without grouping and with decimal points, or for a tracer test "
            "give the option 'decimal' as ',' or '.'."
        )

    @cached_property
    def _table_marks(self) -> set[str]:
        marks = decimal_marks(cell for index in range(len(self.columns)) for cell in self.sample(index))
        # Semicolons part the columns where the comma is taken for decimals.
        return marks or ({","} if self.delimiter == ";" else set())


def read_table(path: str | os.PathLike[str], sheet: str | int | None = None) -> DataTable:
    """Read delimited text or a workbook, whatever the file's name says. `sheet` is a title or a number from 1."""
    name = os.fspath(path)
    rows = _rows(read_bytes(path, MAX_TABLE_BYTES), name, sheet)
    layout = find_layout(rows, name)
    data = [rows.cells[row] for row in layout.data]
    return DataTable(
        name=name,
        headings=[" ".join(heading.split()) or f"column {index}" for index, heading in enumerate(layout.headings, 1)],
        columns=[[row[at].strip() if at < len(row) else "" for row in data] for at in range(len(layout.headings))],
        lines=np.array([rows.lines[row] for row in layout.data]),
        unit_row=layout.units,
        groups=layout.groups,
        notes=layout.notes,
        titles=layout.titles,
        sheet=rows.sheet,
        delimiter=rows.delimiter,
    )


def _rows(content: bytes, name: str, sheet: str | int | None) -> Rows:
    if is_workbook(content):
        return workbook_rows(content, name, sheet)
    if content.startswith(_GZIP):
        raise DataError(f"{name}: the file is compressed. Unpack it first.")
    text = decode(content, name)
    if re.match(r"\s*<(\?xml|html|!doctype|table)", text[:1000], re.IGNORECASE):
        raise DataError(f"{name}: the file is HTML or XML. Open it in a spreadsheet and save it as xlsx or CSV.")
    if sheet not in (None, 1):
        raise DataError(f"{name}: the file is text and has no sheets. Leave out the option 'sheet'.")
    return text_rows(text, name)
