"""The entries under `units`."""

from simrtd._errors import ValueTextError
from simrtd._scenario import schema
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import FLOW, TEMPERATURE, TIME, VOLUME, Dimension
from simrtd._units.names import time_symbol
from simrtd._units.syntax import parse_unit
from simrtd._units.units import Units


def read_units(node: Node) -> Units:
    names = {}
    for key, field in node.fields("'units'", schema.UNITS).items():
        name = field.name(f"the unit of {key}")
        try:
            unit = parse_unit(name)
        except ValueTextError as error:
            raise field.unreadable(f"the unit of {key}", error) from None
        if not _fits(unit.dimension, key):
            raise field.error(f"'{name}' is not a unit of {key}.", schema.UNITS["properties"][key]["description"])
        names[key] = time_symbol(name, unit.scale) if key == "time" else name
    return Units(**names)


def _fits(dimension: Dimension, key: str) -> bool:
    """A concentration may be almost anything, such as ppm, NTU or mS/cm."""
    if key != "concentration":
        return dimension.matches(TIME if key == "time" else VOLUME)
    is_amount = (dimension.amount or dimension.mass) and not dimension.volume and sum(dimension) == 1
    return not is_amount and not any(map(dimension.matches, (TIME, VOLUME, FLOW, TEMPERATURE)))
