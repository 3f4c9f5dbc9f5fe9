"""Values with their dimensions, and how dimensions pass through arithmetic."""

from collections.abc import Mapping
from typing import NamedTuple

from simrtd._arithmetic.expressions import Expression
from simrtd._arithmetic.syntax import COMPARISONS, Tree, names_in, spell
from simrtd._errors import ValueTextError
from simrtd._units.dimensions import PURE, SAME_POWER, Dimension
from simrtd._units.units import Units

# A dimension, if it can be told, and whether it is assumed, as in `Quantity`.
_Inferred = tuple[Dimension | None, bool]
# Beyond this, and for a power that is not known, no dimension is worked out.
_HIGHEST_POWER = 1e6


class NotPureError(ValueTextError):
    """An exponent, or what a logarithm is taken of, has a dimension."""


class Quantity(NamedTuple):
    """A value in the scenario's units. Without a `dimension` it is a bare number, which fits any.

    `assumed` says that the dimension holds only if the bare factors in its arithmetic are pure numbers.
    `zero` is the part of the value that came from the zero of degC or degF.
    """

    value: float
    dimension: Dimension | None = None
    assumed: bool = False
    zero: float = 0.0

    @property
    def firm_dimension(self) -> Dimension | None:
        return None if self.assumed else self.dimension


def calculate(expression: Expression, known: Mapping[str, Quantity], units: Units) -> Quantity:
    used = {name: known[name] for name in expression.names}
    value = float(expression.evaluate({name: quantity.value for name, quantity in used.items()}))
    if all(quantity.dimension is None for quantity in used.values()):
        return Quantity(value)
    # The arithmetic is done once more without the zeros of degC and degF, to see what it makes of them.
    zero = 0.0
    if any(quantity.zero for quantity in used.values()):
        zero = value - float(expression.evaluate({name: each.value - each.zero for name, each in used.items()}))
    dimension, assumed = dimension_of(expression.tree, used, units)
    if dimension is None and (stray := _stray_length(expression.tree, used, units)):
        dimension, assumed = stray, True
    return Quantity(value, dimension, assumed, zero)


def _stray_length(tree: Tree, known: Mapping[str, Quantity], units: Units) -> Dimension | None:
    """The dimension with pure bare numbers, if a length is left over in it.

    A bare number that cancels it would be in the cube root of the unit of volume, which for litres nobody means.
    """
    if units.lengths_are_plain:
        return None
    pure = {name: each if each.dimension else Quantity(each.value, PURE, True) for name, each in known.items()}
    found, _ = dimension_of(tree, pure, units)
    if found is None or found.amount or found.mass or abs(found.volume - round(found.volume)) < SAME_POWER:
        return None
    return found


def dimension_of(tree: Tree, known: Mapping[str, Quantity], units: Units) -> _Inferred:
    kind = tree[0]
    if kind == "number":
        return PURE, True
    if kind == "name":
        return known[tree[1]].dimension, known[tree[1]].assumed
    parts = [dimension_of(operand, known, units) for operand in tree[1:]]
    if kind in ("+", "-", "min", "max", "where", *COMPARISONS):
        return _common_dimension(tree, parts[-2], parts[-1], units)
    if kind in ("exp", "log", "log10", "^"):
        _check_pure(tree, parts[-1], units)
    if kind in ("exp", "log", "log10"):
        return PURE, True
    first, first_assumed = parts[0]
    if first is None or kind in ("negate", "abs"):
        return first, first_assumed
    if kind in ("*", "/"):
        second, second_assumed = parts[1]
        if second is None:
            return None, True
        return first.times(second, 1 if kind == "*" else -1), first_assumed or second_assumed
    power = 0.5
    if kind == "^":
        power = float(Expression(tree[2]).evaluate({name: known[name].value for name in names_in(tree[2])}))
    return (PURE.times(first, power), first_assumed) if abs(power) < _HIGHEST_POWER else (None, True)


def _common_dimension(tree: Tree, left: _Inferred, right: _Inferred, units: Units) -> _Inferred:
    """Of two values that are added, compared or chosen between."""
    firm = [dimension for dimension, assumed in (left, right) if dimension is not None and not assumed]
    if len(firm) == 2 and not firm[0].matches(firm[1]):
        raise ValueTextError(
            f"{spell(tree)[:120]} combines {units.describe(firm[0])} with {units.describe(firm[1])}.",
            "Only values of one dimension can be added or compared.",
        )
    if firm:
        return firm[0], False
    first, second = left[0], right[0]
    if first == PURE:
        return second, True
    return (first if second in (PURE, first) else None), True


def _check_pure(tree: Tree, argument: _Inferred, units: Units) -> None:
    dimension, assumed = argument
    if dimension is not None and not assumed and not dimension.matches(PURE):
        raise NotPureError(
            f"{spell(tree)[:120]} needs a pure number, but is given {units.describe(dimension)}.",
            "Divide by a value of the same dimension.",
        )
