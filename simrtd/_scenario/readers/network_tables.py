"""Networks of tanks from tables, as CFD tools export them."""

import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from simrtd._errors import Origin, offer, warn
from simrtd._model.case import Flow
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles, blamed_on, column_in_units, heading
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import FLOW, VOLUME, Dimension
from simrtd._units.units import Units

if TYPE_CHECKING:
    from simrtd._files.table import DataTable


def table_tanks(node: Node, units: Units, files: InputFiles, folder: Path) -> dict[str, tuple[float, Origin]]:
    """Each tank's volume and row."""
    columns = _Columns(node, node.fields("the table of compartments", schema.TANK_TABLE), files, folder)
    tanks: dict[str, tuple[float, Origin]] = {}
    for name, volume, origin in zip(
        columns.names("name"), columns.numbers("volume", units, VOLUME), columns.origins(), strict=True
    ):
        if name in tanks:
            raise origin.error(f"'{name}' is repeated from line {tanks[name][1].line}.", "List each tank once.")
        if volume < 0:
            raise origin.error(f"the volume of '{name}' is negative: {volume:g}.", "Correct the row.")
        tanks[name] = volume, origin
    return tanks


def table_flows(
    node: Node, units: Units, files: InputFiles, folder: Path, entrances: Mapping[str, str]
) -> Iterator[Flow]:
    columns = _Columns(node, node.fields("the table of flows", schema.FLOW_TABLE), files, folder)
    rows = zip(
        columns.names("from"), columns.names("to"), columns.numbers("rate", units, FLOW), columns.origins(), strict=True
    )
    for source, target, rate, origin in rows:
        if rate == 0 or source == target:
            continue
        for name in (source, target):
            if name not in entrances:
                raise origin.error(f"'{name[:80]}' is not a feed, a compartment or an outlet.", offer(name, entrances))
        if rate < 0:
            source, target = target, source
        yield Flow(source, entrances[target], "table", abs(rate), False, None, origin)


class _Columns:
    """A column that the scenario does not name is headed by its key."""

    def __init__(self, node: Node, fields: Mapping[str, Node], files: InputFiles, folder: Path) -> None:
        self._node, self._fields = node, fields
        self._table: DataTable = files.table(fields, folder)
        for line, text in [note for note in self._table.notes if not note.text.startswith(("#", "%", "//"))][:3]:
            warn(f"{self._table.name}:{line}: '{text[:80]}' is no complete row, and is skipped.")

    def origins(self) -> Iterator[Origin]:
        label = self._fields["file"].text
        return (Origin(label, line) for line in self._table.lines.tolist())

    def names(self, key: str) -> list[str]:
        index = self._index(key)
        names = [unicodedata.normalize("NFC", name) for name in self._table.texts(index)]
        if "" in names:
            raise self._gap(index, names.index(""), "name")
        return names

    def numbers(self, key: str, units: Units, dimension: Dimension) -> list[float]:
        index = self._index(key)
        numbers = column_in_units(self._table, index, self._fields.get(key, self._node), units, dimension)
        for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
            raise self._gap(index, row, "number")
        return numbers.tolist()

    def _index(self, key: str) -> int:
        with blamed_on(self._fields.get(key, self._node)):
            return self._table.column(heading(self._fields[key], f"'{key}'") if key in self._fields else key)

    def _gap(self, index: int, row: int, missing: str) -> Exception:
        return self._node.error(
            f"{self._table.name}:{self._table.lines[row]}: there is no {missing} under "
            f"'{self._table.headings[index]}'.",
            "Fill in the cell, or remove the row.",
        )
