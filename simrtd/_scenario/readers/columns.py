"""The numbers of a table's column, in the scenario's units."""

import re
from typing import TYPE_CHECKING

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ValueTextError, warn
from simrtd._scenario.input_files import blamed_on
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import TEMPERATURE, Dimension
from simrtd._units.syntax import parse_unit
from simrtd._units.units import Units

if TYPE_CHECKING:
    from simrtd._files.table import DataTable

# Loggers write headings in capitals. Units with a prefix are not guessed at: ML may be millilitres or megalitres.
_IN_CAPITALS = re.compile(r"(?:(?:S|SEC|SECONDS|MIN|MINUTES|H|HR|HOURS|D|DAYS?|L|M\^?[3³]|GAL|G|KG|MOL)(?:/|$))+")


def column_in_units(
    table: "DataTable", index: int, node: Node, units: Units, dimension: Dimension | None, per_mol: bool = False
) -> tuple[Array, Dimension | None]:
    """A column's numbers, converted if its heading states a unit and the scenario has units, and their dimension.

    A `dimension` of None takes any.
    """
    with blamed_on(node):
        numbers = table.numbers(index)
    unit = table.unit(index)
    if not unit or unit == "-" or not units.any_stated:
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
        raise node.unreadable(column, error) from None
    if dimension is not None and not found.matches(dimension):
        raise node.error(f"{column} is in {unit}, which cannot be converted to {wanted}.", "Choose another column.")
    scale = parse_unit(unit).scale if zero else one
    with np.errstate(over="ignore"):
        return numbers * scale + zero, found
