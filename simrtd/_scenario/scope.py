"""Reading numbers, quantities and arithmetic against a set of parameters."""

import math
import re
from collections.abc import Collection
from functools import lru_cache

from simrtd._arithmetic.expressions import Expression, parse_expression
from simrtd._errors import ValueTextError, nearest, offer, quoted, warn
from simrtd._ranges import ANY, POSITIVE, Range
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import PURE, TEMPERATURE, Dimension
from simrtd._units.names import is_usual_unit
from simrtd._units.quantities import Quantity, calculate
from simrtd._units.units import Units, parse_quantity

_UNIT_START = re.compile(r"(?:1\s*/\s*)?\(*\s*(?:[^\W\d²³_]|[°%℃℉])")
_PER_TIME = re.compile(r"/\s*(?:s|sec|min|h|hr|hour|d|day|yr|year)")
# In K. Below it, degrees Celsius were most likely meant.
_COLDEST_LIKELY = 100.0
# The zeros of degF and degC, 255.37 K and 273.15 K, lie in this range, and so does any mean of the two.
_ONE_ZERO = Range(255, 274)
# What rounding leaves of those zeros in the difference of two temperatures, in K.
_NO_ZERO = 1e-6
# How far arithmetic may miss a whole number, the end of a range, and 0 as a share of the terms that cancel.
_NEARLY_WHOLE = 1e-9
_NEARLY_IN_RANGE = 1e-15
_CANCELLED = 1e-14


class UnknownNameError(ValueTextError):
    """Arithmetic uses a name that stands for nothing. Whoever knows what else it might have been says so."""

    def __init__(self, name: str, known: Collection[str]) -> None:
        remedy = offer(name, known) if known else "Write a number, or define it under 'parameters'."
        super().__init__(f"{quoted(name)} is not a parameter.", remedy)
        self.name = name
        self.is_misspelt = nearest(name, known) is not None


def interpret(text: str, names: Collection[str], dotted: bool = False) -> Expression | tuple[float, str]:
    """Text as arithmetic on `names`, or as a number and a unit. With `dotted`, any name with a dot may be in it."""
    written = as_quantity(text)
    if written:
        number, unit = written
        if not unit.startswith("/"):
            if unit in names and not is_usual_unit(unit):
                raise ValueTextError(f"'{text}' lacks a sign.", f"Write {number:g} * {unit} to multiply.")
            return written
    expression = parse_expression(text)
    for name in sorted(expression.names):
        if name not in names and not (dotted and "." in name):
            # With no such parameter, 2/min is a quantity after all.
            if written:
                return written
            raise UnknownNameError(name, names)
    return expression


@lru_cache(maxsize=4096)
def as_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit, if the text looks like a quantity. The unit is not looked up."""
    try:
        number, unit = parse_quantity(text)
    except ValueTextError:
        return None
    # 1/min is arithmetic if there is such a parameter, and 21/min is never 2 of 1/min.
    return (number, unit) if _UNIT_START.match(unit) or _PER_TIME.fullmatch(unit) else None


def check_one_zero(temperature: Quantity, node: Node, what: str) -> None:
    """20 degC + 5 degC would be 571 K."""
    if abs(temperature.zero) > _NO_ZERO and not _ONE_ZERO.holds(temperature.zero):
        raise node.error(
            f"in {what}, {quoted(node.text)} adds or scales temperatures in degC or degF.",
            "Write a difference of temperature in K.",
        )


def as_difference(quantity: Quantity, node: Node, what: str) -> float:
    """5 degC is 5 K. In arithmetic, a temperature in degC could stand for either that or 278 K, and is refused."""
    if abs(quantity.zero) > _NO_ZERO and not as_quantity(node.text):
        raise node.error(
            f"{what} is a difference, but {quoted(node.text)} is a temperature in degC or degF.",
            "Write a difference of temperature in K.",
        )
    return quantity.value - quantity.zero


class Scope:
    """The parameters of a scenario or of one use of a block, and the names of its `variables`.

    `used` gathers the parameters that were looked up.
    """

    def __init__(self, units: Units, quantities: dict[str, Quantity], variables: Collection[str] = ()) -> None:
        self.units, self.quantities, self.variables = units, quantities, variables
        self.used: set[str] = set()

    def changes_in_time(self, name: str) -> bool:
        """Whether a name stands for the time, a variable or a reading. A parameter may be called time."""
        return name not in self.quantities and (name == "time" or name in self.variables or "." in name)

    def quantity(self, node: Node, what: str, per_mol: bool = False) -> Quantity:
        if isinstance(node.value, float):
            quantity = Quantity(node.value)
        elif isinstance(node.value, str) and node.value.strip():
            try:
                quantity = self._from_text(node.value, per_mol)
            except ValueTextError as error:
                if isinstance(error, UnknownNameError) and self.changes_in_time(error.name):
                    raise node.error(
                        f"{what} cannot change in time, but uses {quoted(error.name)}, which is not a parameter.",
                        "Use a number or a parameter. What changes in time belongs under 'variables', "
                        "and in a reaction only 'rate' may use it.",
                    ) from None
                raise node.unreadable(what, error) from None
        else:
            raise node.mistaken(what, "a number, a quantity or arithmetic")
        if not math.isfinite(quantity.value):
            raise node.error(
                f"{what} is not a finite number: {quoted(node.text)} gives {quantity.value}.",
                "Look for a division by zero, an overflow, or a root or logarithm of a negative number.",
            )
        return quantity

    def number(self, node: Node, what: str, dimension: Dimension | None = PURE, within: Range = ANY) -> float:
        """A checked value. A `dimension` of None takes any."""
        return self.checked(self.quantity(node, what), node, what, dimension, within)

    def checked(self, quantity: Quantity, node: Node, what: str, dimension: Dimension | None, within: Range) -> float:
        """The value of a quantity that has been read from `node`, if it has the dimension and is in the range."""
        value = quantity.value
        if dimension is not None and quantity.dimension is not None:
            self.check_dimension(quantity, node, what, dimension)
        if within.whole and abs(value - round(value)) <= _NEARLY_WHOLE:
            value = float(round(value))
        if isinstance(node.value, str) and not within.open and not within.holds(value):
            value = self._without_rounding(node.value, value, within)
        if not within.holds(value) or (within.whole and not value.is_integer()):
            written = f" ({quoted(node.text)})" if isinstance(node.value, str) else ""
            raise node.error(
                f"{what} must be {within}, but is {value:.12g}{written}.",
                "Change the value, or the parameters that it comes from." if written else "Change the value.",
            )
        return value

    def check_dimension(self, quantity: Quantity, node: Node, what: str, dimension: Dimension) -> None:
        if quantity.dimension is None or quantity.dimension.matches(dimension):
            return
        wanted = "a pure number" if dimension == PURE else f"in {self.units.describe(dimension)}"
        found = "a pure number" if quantity.dimension == PURE else f"in {self.units.describe(quantity.dimension)}"
        if not quantity.assumed:
            raise node.error(
                f"{what} has the wrong dimension: it must be {wanted}, but {quoted(node.text)} is {found}.",
                "Leave out the unit." if dimension == PURE else f"Give it {wanted}, or any unit of that dimension.",
            )
        if not quantity.dimension.matches(PURE):
            warn(
                f"{node.place}: {what} must be {wanted}, but {quoted(node.text)} is {found} "
                "unless a bare number in it has a dimension."
            )

    def temperature(self, node: Node, what: str) -> float:
        quantity = self.quantity(node, what)
        value = self.checked(quantity, node, f"{what} (in K)", TEMPERATURE, POSITIVE)
        check_one_zero(quantity, node, what)
        self.warn_if_cold(value, node, what)
        return value

    def warn_if_cold(self, kelvins: float, node: Node, what: str) -> None:
        if kelvins < _COLDEST_LIKELY and self.units.any_stated:
            warn(f"{node.place}: {what} is {kelvins:g} K. For degrees Celsius, write degC.")

    def difference(self, node: Node, what: str, dimension: Dimension | None) -> float:
        """Like `number`, but 5 degC is 5 K."""
        quantity = self.quantity(node, what)
        self.checked(quantity, node, what, dimension, ANY)
        return as_difference(quantity, node, what)

    def _from_text(self, text: str, per_mol: bool) -> Quantity:
        if text in self.quantities:
            self.used.add(text)
            return self.quantities[text]
        meaning = interpret(text, self.quantities)
        if isinstance(meaning, Expression):
            self.used |= meaning.names
            return calculate(meaning, self.quantities, self.units)
        value, dimension, zero = self.units.express(*meaning, per_mol)
        return Quantity(value, dimension, zero=zero)

    def _without_rounding(self, text: str, value: float, within: Range) -> float:
        """The end of the range, if a sum such as 1 - 0.9 - 0.1 misses it by rounding alone. Otherwise the value."""
        end = min(max(value, within.low), within.high)
        if abs(value - end) > _NEARLY_IN_RANGE:
            return value
        meaning = interpret(text, self.quantities)
        if not isinstance(meaning, Expression) or meaning.tree[0] not in ("+", "-"):
            return value
        last_term = calculate(Expression(meaning.tree[2]), self.quantities, self.units).value
        return end if value > 1 or abs(value) < _CANCELLED * abs(last_term) else value
