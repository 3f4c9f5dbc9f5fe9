"""The fields of one compartment."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simrtd._errors import Origin
from simrtd._model.case import Compartment, Cooling
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.signals import Signal
from simrtd._ranges import NOT_NEGATIVE
from simrtd._records.options import OPTIONS
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.readers.signals import read_signal
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import CONDUCTANCE, PURE, TEMPERATURE, VOLUME, Dimension


@dataclass(frozen=True)
class Surroundings:
    """What a compartment inherits from the scenario or the block that holds it.

    `blocks` are the files of the blocks around it. `origin` stands in for lines of a file that is not the user's.
    """

    scope: Scope
    files: InputFiles
    folder: Path
    has_heat: bool
    initial: Mapping[str, float]
    temperature: float | None = None
    blocks: tuple[Path, ...] = ()
    origin: Origin | None = None

    def signal(self, node: Node, what: str, dimension: Dimension) -> Signal:
        return read_signal(node, what, dimension, self.scope, self.files, self.folder)

    def state(self, fields: Mapping[str, Node], owner: str) -> tuple[Mapping[str, float], float | None]:
        """The initial concentrations and the temperature, where `fields` may replace what is inherited."""
        initial, temperature = self.initial, self.temperature
        if "initial" in fields:
            dimension = self.scope.units.concentration_dimension
            initial = dict(initial) | {
                species: self.scope.number(node, f"the initial '{species}' of {owner}", dimension, NOT_NEGATIVE)
                for species, node in fields["initial"].entries(f"'initial' of {owner}").items()
            }
        if "temperature" in fields:
            if isinstance(fields["temperature"].value, dict):
                raise fields["temperature"].error(
                    f"the temperature of {owner} cannot be a signal.",
                    "Add 'heat_capacity', and let the temperature of a feed or a coolant change.",
                )
            temperature = self.scope.temperature(fields["temperature"], f"the temperature of {owner}")
        return initial, temperature

    def cooling(self, fields: Mapping[str, Node], name: str) -> Cooling | None:
        if "cooling" not in fields:
            return None
        if not self.has_heat:
            raise fields["cooling"].error(
                f"'{name}' has 'cooling', but without 'heat_capacity' no energy balance is solved.",
                "Add 'heat_capacity' (per volume) at the top, or remove 'cooling'.",
            )
        cooling = fields["cooling"].fields(f"the cooling of '{name}'", schema.COOLING)
        return Cooling(
            self.scope.number(cooling["UA"], f"'UA' of '{name}'", CONDUCTANCE, NOT_NEGATIVE),
            self.signal(cooling["temperature"], f"the coolant's temperature of '{name}'", TEMPERATURE),
        )


def read_compartment(
    name: str, type_name: str, fields: Mapping[str, Node], around: Surroundings, origin: Origin, volume: float = 0.0
) -> Compartment:
    """`volume` holds unless the fields give one."""
    kind, scope = COMPARTMENT_TYPES[type_name], around.scope
    if kind.has_volume and "volume" in fields:
        volume = scope.number(fields["volume"], f"the volume of '{name}'", VOLUME, NOT_NEGATIVE)
    shape: dict[str, Any] = {}
    for key, field in kind.shape.items():
        value = scope.number(fields[key], f"'{key}' of '{name}'", PURE, field.range) if key in fields else field.default
        shape[key] = int(value) if value and field.range.whole else value
    if kind.from_data:
        shape["file"] = around.files.locate(fields["file"], around.folder)
        shape["options"] = {
            key: _test_option(key, fields[key], scope) for key in fields if key in schema.ANALYZE_OPTIONS
        }
        shape["time_unit"] = scope.units.time
    cooling = around.cooling(fields, name)
    if cooling and cooling.conductance and not (kind.takes_cooling and (volume or kind.from_data)):
        raise fields["cooling"].error(f"'{name}' holds no flowing fluid to cool.", "Move 'cooling' to a vessel.")
    initial, temperature = around.state(fields, f"'{name}'")
    return Compartment(name, type_name, volume, shape, initial, temperature, cooling, False, origin)


def _test_option(key: str, node: Node, scope: Scope) -> Any:
    """As written, but for a parameter's name, which `analyze` would not know."""
    if OPTIONS[key].form == "number" and node.text in scope.quantities:
        return scope.number(node, f"'{key}'", None)
    return node.plain()
