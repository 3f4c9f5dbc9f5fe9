"""Networks of tanks from tables, as CFD tools export them."""

import math
import unicodedata
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simrtd._errors import Origin, offer, quoted, warn
from simrtd._model.case import Flow
from simrtd._model.variables import Varying
from simrtd._scenario import schema
from simrtd._scenario.input_files import blamed_on, name_or_number
from simrtd._scenario.readers.columns import column_in_units
from simrtd._scenario.readers.context import Context
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._units.dimensions import FLOW, VOLUME, Dimension
from simrtd._units.quantities import Quantity

if TYPE_CHECKING:
    from simrtd._files.table import DataTable

_MOST_WARNINGS = 3


class TankRow(NamedTuple):
    """`parameters` hold for the reactions in the tank."""

    volume: float
    parameters: Mapping[str, Quantity]
    origin: Origin


def table_tanks(node: Node, context: Context) -> dict[str, TankRow]:
    fields = node.fields("the table of compartments", schema.TANK_TABLE)
    columns = _Columns(node, fields, context)
    names = columns.names("name")
    volumes = columns.numbers("volume", VOLUME)
    headings = section(fields, "parameters").entries("'parameters' of the table of compartments")
    by_parameter = {key: columns.parameter_values(key, column) for key, column in headings.items()}
    tanks: dict[str, TankRow] = {}
    for row, (name, volume, origin) in enumerate(zip(names, volumes, columns.origins(), strict=True)):
        if name in tanks:
            raise origin.error(f"'{name}' is repeated from line {tanks[name].origin.line}.", "List each tank once.")
        if volume < 0:
            raise origin.error(f"the volume of '{name}' is negative: {volume:g}.", "Correct the row.")
        parameters = {key: values[row] for key, values in by_parameter.items() if row in values}
        tanks[name] = TankRow(volume, parameters, origin)
    return tanks


def table_flows(node: Node, context: Context, entrances: Mapping[str, str]) -> Iterator[Flow]:
    columns = _Columns(node, node.fields("the table of flows", schema.FLOW_TABLE), context)
    rows = zip(
        columns.names("from"), columns.names("to"), columns.numbers("rate", FLOW), columns.origins(), strict=True
    )
    no_recovery: Mapping[str, Varying] = {}
    for source, target, rate, origin in rows:
        if rate == 0 or source == target:
            continue
        for name in (source, target):
            if name not in entrances:
                raise origin.error(f"{quoted(name)} is not a feed, a compartment or an outlet.", offer(name, entrances))
        if rate < 0:
            source, target = target, source
        yield Flow(source, entrances[target], "table", abs(rate), origin=origin, recovery=no_recovery)


class _Columns:
    """A column that the scenario does not name is headed by its key."""

    def __init__(self, node: Node, fields: Mapping[str, Node], context: Context) -> None:
        self._node, self._fields, self._context = node, fields, context
        self._units = context.scope.units
        self._table: DataTable = context.files.table(fields, context.folder)
        skipped = [note for note in self._table.notes if not note.text.startswith(("#", "%", "//"))]
        for line, text in skipped[:_MOST_WARNINGS]:
            warn(f"{self._table.name}:{line}: {quoted(text)} is no complete row, and is skipped.")

    def origins(self) -> Iterator[Origin]:
        label = self._fields["file"].text
        return (Origin(label, line) for line in self._table.lines.tolist())

    def names(self, key: str) -> list[str]:
        index = self._index(key)
        names = [unicodedata.normalize("NFC", name) for name in self._table.texts(index)]
        if "" in names:
            raise self._empty_cell(index, names.index(""), "name")
        return names

    def numbers(self, key: str, dimension: Dimension) -> list[float]:
        index = self._index(key)
        numbers, _ = column_in_units(self._table, index, self._fields.get(key, self._node), self._units, dimension)
        is_finite = np.isfinite(numbers)
        if not is_finite.all():
            raise self._empty_cell(index, int(is_finite.argmin()), "number")
        return numbers.tolist()

    def parameter_values(self, name: str, node: Node) -> dict[int, Quantity]:
        """By row. A tank whose cell is empty keeps the scenario's value."""
        wanted = self._context.default_of(name, node).firm_dimension
        with blamed_on(node):
            index = self._table.column(name_or_number(node, f"the column of '{name}'"))
        per_mol = name in self._context.parameters.per_mol
        numbers, dimension = column_in_units(self._table, index, node, self._units, wanted, per_mol)
        missing = np.flatnonzero(~np.isfinite(numbers)).tolist()
        cells = self._table.texts(index) if missing else []
        for row in missing:
            if cells[row]:
                raise self._empty_cell(index, row, "number")
        return {row: Quantity(value, dimension) for row, value in enumerate(numbers.tolist()) if math.isfinite(value)}

    def _index(self, key: str) -> int:
        with blamed_on(self._fields.get(key, self._node)):
            return self._table.column(name_or_number(self._fields[key], f"'{key}'") if key in self._fields else key)

    def _empty_cell(self, index: int, row: int, missing: str) -> Exception:
        return self._node.error(
            f"{self._table.name}:{self._table.lines[row]}: there is no {missing} under "
            f"'{self._table.headings[index]}'.",
            "Fill in the cell, or remove the row.",
        )
