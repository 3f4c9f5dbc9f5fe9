"""The files that a scenario refers to. Each is read once, and what was read is pickled with the scenario."""

import os
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, ValueTextError, offer, warn
from simrtd._files.paths import expanded, stored_path
from simrtd._files.text import FileCopy, read_bytes
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import TEMPERATURE, Dimension
from simrtd._units.syntax import parse_unit
from simrtd._units.units import Units

if TYPE_CHECKING:
    from simrtd._files.table import DataTable

Content = TypeVar("Content")
# Loggers write headings in capitals. Units with a prefix are not guessed at: ML may be millilitres or megalitres.
_IN_CAPITALS = re.compile(r"(?:(?:S|SEC|SECONDS|MIN|MINUTES|H|HR|HOURS|D|DAYS?|L|M\^?[3³]|GAL|G|KG|MOL)(?:/|$))+")


class InputFiles:
    def __init__(self) -> None:
        self._paths: dict[tuple[Path, str], Path] = {}
        self._contents: dict[Hashable, Any] = {}

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(self._paths.values()))

    def locate(self, node: Node, folder: Path, written: str | None = None) -> Path:
        """The existing file that `node` names, relative to `folder`."""
        written = written or node.name("'file'")
        if (folder, written) not in self._paths:
            path = stored_path(folder / expanded(written.replace("\\", "/")))
            if not os.path.isfile(path):
                remedy = f"A path is relative to the file that holds it, here to {folder}."
                if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK):
                    nearest = offer(path.name, os.listdir(path.parent))
                    remedy = nearest if nearest.startswith("Did") else remedy
                raise node.error(f"there is no file '{written[:200]}'.", remedy)
            self._paths[folder, written] = path.resolve()
        return self._paths[folder, written]

    def once(self, key: Hashable, read: Callable[[], Content]) -> Content:
        if key not in self._contents:
            self._contents[key] = read()
        return self._contents[key]

    def copy_of(self, node: Node, folder: Path) -> FileCopy:
        """A data file that is made sense of only later, perhaps by a worker."""
        from simrtd._files.table import MAX_TABLE_BYTES

        path = self.locate(node, folder)
        with blamed_on(node):
            return self.once((path, FileCopy), lambda: FileCopy(path, read_bytes(path, MAX_TABLE_BYTES)))

    def table(self, fields: Mapping[str, Node], folder: Path) -> "DataTable":
        """The table that `file` and `sheet` name."""
        from simrtd._files.table import read_table

        path = self.locate(fields["file"], folder)
        sheet = heading(fields["sheet"], "'sheet'") if "sheet" in fields else None
        with blamed_on(fields["file"]):
            return self.once((path, sheet), lambda: read_table(path, sheet))


@contextmanager
def blamed_on(node: Node) -> Iterator[None]:
    """Report a fault in a data file at the scenario's line that names the file."""
    try:
        yield
    except DataError as error:
        raise node.error(str(error)) from None


def heading(node: Node, what: str) -> str | int:
    """A column or a sheet: its name, or its number."""
    number = node.plain()
    return number if type(number) is int else node.name(what)


def column_in_units(
    table: "DataTable", index: int, node: Node, units: Units, dimension: Dimension | None, per_mol: bool = False
) -> tuple[Array, Dimension | None]:
    """A column's numbers, converted if its heading states a unit and the scenario has units, and their dimension.

    A `dimension` of None takes any.
    """
    with blamed_on(node):
        numbers = table.numbers(index)
    unit = table.unit(index)
    if not unit or unit == "-" or units == Units():
        return numbers, dimension
    if dimension in (TEMPERATURE, None) and unit in ("C", "F"):
        unit = f"deg{unit}"
    if _IN_CAPITALS.fullmatch(unit):
        unit = unit.lower()
    column = f"the column '{table.headings[index]}' of {table.name}"
    wanted = "the scenario's units" if dimension is None else units.describe(dimension)
    try:
        parse_unit(unit)
    except ValueTextError:
        warn(f"The unit of {column} is not known; its numbers are taken to be in {wanted}.")
        return numbers, dimension
    try:
        one, found, zero = units.express(1.0, unit, per_mol)
    except ValueTextError as error:
        raise node.error(f"in {column}, {error.cause}", error.remedy) from None
    if dimension is not None and not found.matches(dimension):
        raise node.error(f"{column} is in {unit}, which cannot be converted to {wanted}.", "Choose another column.")
    with np.errstate(over="ignore"):
        return numbers * (parse_unit(unit).scale if zero else one) + zero, found
