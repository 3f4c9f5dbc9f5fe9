"""An entry under `variables`."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from simrtd._errors import Origin, listed
from simrtd._limits import MAX_VARIABLES
from simrtd._model.signals import constant
from simrtd._model.variables import Controller, State, Switch, Variable, Varying
from simrtd._ranges import ANY, POSITIVE, Range
from simrtd._scenario import schema
from simrtd._scenario.definitions import check_name
from simrtd._scenario.readers.context import Context, WrittenValue
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import TIME

_TYPES = [*schema.SIGNALS, *schema.DYNAMIC_VARIABLES]
_HINTS = {
    "kp": "The proportional gain is called 'gain'.",
    "ki": "Give 'integral_time', which is the gain over the integral gain.",
    "ti": "It is called 'integral_time'.",
    "derivative_time": "The controller has no derivative action.",
}


class Definition(NamedTuple):
    """A variable, and the values that it is made of by their keys, whose dimensions have yet to be compared."""

    variable: Variable
    values: Mapping[str, WrittenValue]
    origin: Origin


def check_variable_names(nodes: Mapping[str, Node], parameters: Mapping[str, Node]) -> None:
    for count, (name, node) in enumerate(nodes.items(), 1):
        check_variable_count(count, node.origin)
        check_name(name, node, "variable")
        if name in parameters:
            raise node.error(f"'{name}' is a variable, and a parameter at {parameters[name].place}.", "Rename one.")


def check_variable_count(count: int, origin: Origin) -> None:
    if count > MAX_VARIABLES:
        raise origin.error(
            f"there are more than the limit of {MAX_VARIABLES:,} variables.", "Use fewer, or fewer copies."
        )


def read_variable(name: str, node: Node, context: Context, within: Range = ANY) -> Definition:
    """`name` is the flattened one."""
    reader = _VariableReader(name, node, context)
    return Definition(reader.read(within), reader.values, reader.origin)


class _VariableReader:
    def __init__(self, name: str, node: Node, context: Context) -> None:
        self._node, self._context, self._what = node, context, f"variable '{name}'"
        self._fields: Mapping[str, Node] = {}
        self.origin = context.origin or node.origin
        self.values: dict[str, WrittenValue] = {}

    def read(self, within: Range) -> Variable:
        node, what, kind = self._node, self._what, None
        if isinstance(node.value, dict):
            if "type" not in node.value:
                raise node.error(f"{what} needs 'type'.", f"Add one of {listed(_TYPES)}.")
            kind = node.value["type"].choice(f"the type of {what}", _TYPES)
        if kind not in schema.DYNAMIC_VARIABLES:
            self.values["value"] = self._context.written(node, what, within=within)
            return self.values["value"].value
        self._fields = node.fields(f"the {kind} {what}", schema.DYNAMIC_VARIABLES[kind], _HINTS)
        if kind == "state":
            return self._state()
        return self._controller() if kind == "pi" else self._switch()

    def _state(self) -> State:
        return State(self._number("initial"), self._varying("rate"), self.origin)

    def _controller(self) -> Controller:
        integral_time, tracking_time = self._time("integral_time"), self._time("tracking_time")
        if tracking_time and not integral_time:
            raise self._fields["tracking_time"].error(
                f"{self._what} has 'tracking_time', but no integral to unwind.", "Add 'integral_time', or remove it."
            )
        measure, setpoint = self._varying("measure"), self._varying("setpoint")
        # Its dimension is noted as that of any number, but its value is read as a difference.
        self._number("gain")
        gain = self._context.scope.difference(self._fields["gain"], self._of("gain"), None)
        bias = self._number("bias")
        limits = self._limits()
        return Controller(
            measure, setpoint, gain, integral_time, tracking_time or integral_time, bias, limits, self.origin
        )

    def _switch(self) -> Switch:
        low, high = self._number("low"), self._number("high")
        if low >= high:
            raise self._fields["low"].error(
                f"'low' of {self._what} must be less than 'high', but they are {low:g} and {high:g}.",
                "Leave a gap between them. To switch the other way round, swap 'below' and 'above'.",
            )
        return Switch(self._varying("measure"), low, high, self._number("below"), self._number("above"), self.origin)

    def _limits(self) -> tuple[float, float]:
        """An end that is empty or infinite is open."""
        if "limits" not in self._fields:
            return -math.inf, math.inf
        node, what = self._fields["limits"], self._of("limits")
        ends = node.items(what)
        if len(ends) != 2:
            raise node.error(f"{what} must be two values.", "Write [0, 100], or [0, .inf] for no upper limit.")
        least = -math.inf if ends[0].value in (None, -math.inf) else self._constant("least", ends[0], what)
        most = math.inf if ends[1].value in (None, math.inf) else self._constant("most", ends[1], what)
        if least > most:
            raise node.error(
                f"{what} are the wrong way round: {least:g} is more than {most:g}.",
                "Write the least first. For a controller that acts in reverse, make 'gain' negative.",
            )
        return least, most

    def _of(self, key: str) -> str:
        return f"'{key}' of {self._what}"

    def _varying(self, key: str) -> Varying:
        self.values[key] = self._context.written(self._fields[key], self._of(key))
        return self.values[key].value

    def _number(self, key: str) -> float:
        """One that is left out is 0."""
        return self._constant(key, self._fields[key], self._of(key)) if key in self._fields else 0.0

    def _constant(self, key: str, node: Node, what: str) -> float:
        quantity = self._context.scope.quantity(node, what)
        self.values[key] = WrittenValue(constant(quantity.value), quantity.firm_dimension, node, what)
        return quantity.value

    def _time(self, key: str) -> float | None:
        node = self._fields.get(key)
        return None if node is None else self._context.scope.number(node, self._of(key), TIME, POSITIVE)
