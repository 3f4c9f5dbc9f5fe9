"""The fields of one compartment."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simrtd._errors import Origin, listed
from simrtd._model.case import Compartment, Cooling
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.variables import Varying
from simrtd._ranges import NOT_NEGATIVE, POSITIVE
from simrtd._records.options import OPTIONS
from simrtd._scenario import schema
from simrtd._scenario.readers.context import Context, WrittenValue, constant_value
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import CONDUCTANCE, POWER, PURE, TEMPERATURE, TIME, VOLUME
from simrtd._units.quantities import Quantity

_FROM_TIME = "A compartment is given by its volume. With the parameters tau and Q, the flow, write volume: tau * Q."
_FROM_SIZE = (
    "A compartment is given by its volume. With parameters such as length: 20 m and diameter: 5 cm, "
    "write volume: pi / 4 * diameter^2 * length."
)
# No number of tanks is longer, and Python refuses to convert very long ones.
_TANK_NUMBER = re.compile("[1-9][0-9]{0,7}")
FIELD_HINTS = {
    **dict.fromkeys(("tau", "τ", "residence_time", "space_time", "hrt"), _FROM_TIME),
    **dict.fromkeys(("length", "diameter", "radius"), _FROM_SIZE),
    **dict.fromkeys(("capacity", "overflow"), "That is for a tank that fills and empties: use type variable_volume."),
}


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a compartment inherits from the scenario or the block that holds it, unless it says otherwise."""

    initial: Mapping[str, float] = field(default_factory=dict)
    temperature: float | None = None
    temperature_programme: Varying | None = None
    retardation: Mapping[str, float] = field(default_factory=dict)

    def changed_by(self, fields: Mapping[str, Node], owner: str, context: Context) -> "Conditions":
        if fields.keys().isdisjoint(("initial", "temperature", "retardation")):
            return self
        scope, initial, retardation = context.scope, self.initial, self.retardation
        if "initial" in fields:
            dimension = scope.units.concentration_dimension
            initial = dict(initial) | {
                species: scope.number(node, f"the initial '{species}' of {owner}", dimension, NOT_NEGATIVE)
                for species, node in fields["initial"].entries(f"'initial' of {owner}").items()
            }
        if "retardation" in fields:
            retardation = dict(retardation) | {
                species: scope.number(node, f"the retardation of '{species}' in {owner}", PURE, POSITIVE)
                for species, node in fields["retardation"].entries(f"'retardation' of {owner}").items()
            }
        temperature, programme = self.temperature, self.temperature_programme
        if "temperature" in fields:
            temperature, programme = _temperature(fields["temperature"], f"the temperature of {owner}", context)
        return Conditions(initial, temperature, programme, retardation)

    def junction(self, name: str, origin: Origin, port: bool = False) -> Compartment:
        return Compartment(
            name,
            "junction",
            0.0,
            temperature=self.temperature,
            temperature_programme=self.temperature_programme,
            port=port,
            origin=origin,
        )


def holds_fluid(compartment: Compartment) -> bool:
    kind = COMPARTMENT_TYPES[compartment.type]
    return kind.from_data or kind.has_level or (kind.takes_flow and compartment.volume > 0)


def tanks_in(compartment: Compartment) -> int:
    """The number of tanks inside it that are locations of their own."""
    counted_by = COMPARTMENT_TYPES[compartment.type].counted_by
    return compartment.shape[counted_by] if counted_by else 0


def is_tank_number(text: str, cascade: Compartment) -> bool:
    """Whether the end of a name such as column.3 is the number of one of the tanks."""
    return bool(_TANK_NUMBER.fullmatch(text)) and int(text) <= tanks_in(cascade)


def read_compartment(
    name: str,
    type_name: str,
    fields: Mapping[str, Node],
    context: Context,
    inherited: Conditions,
    origin: Origin,
    volume: float = 0.0,
) -> Compartment:
    """`volume` holds unless the fields give one."""
    kind, scope = COMPARTMENT_TYPES[type_name], context.scope
    if kind.has_volume and "volume" in fields:
        volume = scope.number(fields["volume"], f"the volume of '{name}'", VOLUME, NOT_NEGATIVE)
    conditions = inherited.changed_by(fields, f"'{name}'", context)
    compartment = Compartment(
        name,
        type_name,
        volume,
        shape=_shape(name, type_name, fields, context),
        initial=conditions.initial,
        temperature=conditions.temperature,
        cooling=read_cooling(fields, name, context),
        origin=origin,
        temperature_programme=conditions.temperature_programme,
        duty=read_duty(fields, name, context).value if "duty" in fields else None,
        retardation=conditions.retardation if kind.takes_retardation else {},
        capacity=_capacity(fields, name, volume, scope) if kind.has_level else math.inf,
    )
    if compartment.cooling or compartment.duty:
        _check_heat_has_fluid(compartment, fields)
    if conditions.retardation and not kind.takes_retardation:
        _check_retardation_is_idle(compartment, conditions.retardation, fields)
    return compartment


def read_cooling(fields: Mapping[str, Node], name: str, context: Context) -> Cooling | None:
    if "cooling" not in fields:
        return None
    _check_heat_is_solved(fields, "cooling", name, context)
    cooling = fields["cooling"].fields(f"the cooling of '{name}'", schema.COOLING)
    return Cooling(
        context.scope.number(cooling["UA"], f"'UA' of '{name}'", CONDUCTANCE, NOT_NEGATIVE),
        context.varying(cooling["temperature"], f"the coolant's temperature of '{name}'", TEMPERATURE),
    )


def read_duty(fields: Mapping[str, Node], name: str, context: Context) -> WrittenValue:
    _check_heat_is_solved(fields, "duty", name, context)
    return context.written(fields["duty"], f"the duty of '{name}'", POWER)


def read_local_parameters(node: Node, name: str, context: Context) -> dict[str, Quantity]:
    """The values that hold for the reactions in one compartment."""
    values = {}
    for key, entry in node.entries(f"'parameters' of '{name}'").items():
        what = f"'{key}' in '{name}'"
        dimension = context.default_of(key, entry).firm_dimension
        if context.varies(entry, what):
            raise entry.error(
                f"{what} is a parameter, and cannot change in time.",
                f"Use the variable in the 'rate' of a reaction of its own, with in: [{name}].",
            )
        values[key] = context.scope.quantity(entry, what, key in context.parameters.per_mol)
        if dimension is not None:
            context.scope.check_dimension(values[key], entry, what, dimension)
    return values


def _temperature(node: Node, what: str, context: Context) -> tuple[float | None, Varying | None]:
    """A constant, or else a programme."""
    if not context.varies(node, what):
        return context.scope.temperature(node, what), None
    if context.has_heat:
        raise node.error(
            f"{what} is the initial one, as the scenario has 'heat_capacity', and cannot change in time.",
            "Let a 'duty' or the temperature of a feed or a coolant change, or remove 'heat_capacity'.",
        )
    programme = context.varying(node, what, TEMPERATURE)
    fixed = constant_value(programme)
    return (None, programme) if fixed is None else (fixed, None)


def _shape(name: str, type_name: str, fields: Mapping[str, Node], context: Context) -> dict[str, Any]:
    kind, scope = COMPARTMENT_TYPES[type_name], context.scope
    shape: dict[str, Any] = {}
    for key, declared in kind.shape.items():
        value = declared.default
        if key in fields:
            value = scope.number(fields[key], f"'{key}' of '{name}'", PURE, declared.range)
        shape[key] = int(value) if value and declared.range.whole else value
    if kind.from_data:
        shape["file"] = context.files.copy_of(fields["file"], context.folder)
        shape["options"] = {
            key: _tracer_option(key, fields[key], scope) for key in fields if key in schema.ANALYZE_OPTIONS
        }
        shape["time_unit"] = scope.units.time
    return shape


def _tracer_option(key: str, node: Node, scope: Scope) -> Any:
    """As written, but for a parameter's name, which `analyze` would not know."""
    if OPTIONS[key].form == "number" and node.text in scope.quantities:
        quantity = scope.quantity(node, f"'{key}'")
        # A time is in the scenario's unit, which need not be the file's.
        is_time = scope.units.time and quantity.dimension is not None and quantity.dimension.matches(TIME)
        return f"{quantity.value!r} {scope.units.time}" if is_time and key == "duration" else quantity.value
    return node.plain()


def _capacity(fields: Mapping[str, Node], name: str, volume: float, scope: Scope) -> float:
    if "capacity" not in fields:
        if "overflow" in fields:
            raise fields["overflow"].error(f"'{name}' has an 'overflow', but is never full.", "Add 'capacity'.")
        return math.inf
    capacity = scope.number(fields["capacity"], f"the capacity of '{name}'", VOLUME, POSITIVE)
    if volume > capacity:
        raise fields["capacity"].error(
            f"'{name}' starts with a volume of {volume:g}, which is more than its capacity of {capacity:g}.",
            "'volume' is what it holds at time 0; lower that, or raise 'capacity'.",
        )
    return capacity


def _check_heat_is_solved(fields: Mapping[str, Node], key: str, name: str, context: Context) -> None:
    if not context.has_heat:
        raise fields[key].error(
            f"'{name}' has '{key}', but without 'heat_capacity' no energy balance is solved.",
            f"Add 'heat_capacity' (per volume) at the top, or remove '{key}'.",
        )


def _check_heat_has_fluid(compartment: Compartment, fields: Mapping[str, Node]) -> None:
    if holds_fluid(compartment):
        return
    name = compartment.name
    if compartment.cooling and compartment.cooling.conductance:
        raise fields["cooling"].error(f"'{name}' holds no flowing fluid to cool.", "Move 'cooling' to a vessel.")
    if compartment.duty:
        raise fields["duty"].error(f"'{name}' holds no flowing fluid to heat.", "Move 'duty' to a vessel.")


def _check_retardation_is_idle(
    compartment: Compartment, retardation: Mapping[str, float], fields: Mapping[str, Node]
) -> None:
    """In a type that cannot honour it. A block's junctions inherit it, and have nothing to retard."""
    retarded = [species for species, factor in retardation.items() if factor != 1]
    if retarded and (holds_fluid(compartment) or "retardation" in fields):
        able = [name for name, kind in COMPARTMENT_TYPES.items() if kind.takes_retardation]
        raise compartment.origin.error(
            f"'{compartment.name}' is a {compartment.type}, in which the retardation of {listed(retarded)} "
            "cannot be honoured.",
            f"Use one of the types {listed(able)}. A 'dispersion' with a large 'peclet' is close to plug flow.",
        )
