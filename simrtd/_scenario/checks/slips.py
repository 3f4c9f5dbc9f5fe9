"""Arithmetic that is allowed, but most likely not meant."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from simrtd._arithmetic.syntax import COMPARISONS, Tree, operands
from simrtd._errors import warn
from simrtd._model.case import Compartment
from simrtd._units.quantities import Quantity

_ICE_POINT = 273.15
# A fluid above the first is in K. Beside it, a reference temperature below the second is in °C.
_SURELY_KELVIN = 200.0
_SURELY_CELSIUS = 150.0


def warn_of_celsius(
    tree: Tree,
    temperatures: Collection[str],
    constants: Mapping[str, Quantity],
    compartments: Iterable[Compartment],
    place: str,
) -> None:
    """Of T - 20 and T > 80, with T in K. `temperatures` are the names that stand for one."""
    for name, other in _set_against(tree, temperatures):
        if other[0] == "number":
            value = other[1]
        elif other[0] == "name" and other[1] in constants and constants[other[1]].firm_dimension is None:
            value = constants[other[1]].value
        else:
            continue
        if 0 < value < _SURELY_CELSIUS and any(map(_is_in_kelvin, compartments)):
            warn(
                f"{place}, {name} is in K, but is set against {value:g}, which looks like degrees Celsius. "
                f"Write {value + _ICE_POINT:g}, or a parameter with the value {value:g} degC."
            )


def _is_in_kelvin(compartment: Compartment) -> bool:
    """Without units, a scenario may keep all its temperatures in °C. A formula has no `high`, and is taken for K."""
    programme = compartment.temperature_programme
    warmest = compartment.temperature if programme is None else getattr(programme, "high", _ICE_POINT)
    return warmest is not None and warmest > _SURELY_KELVIN


def _set_against(tree: Tree, names: Collection[str]) -> Iterator[tuple[str, Tree]]:
    """What these names are compared with, or differ from. In B/(T - C), as in Antoine's equation, C is in K."""
    if tree[0] in ("-", *COMPARISONS):
        _, left, right = tree
        for one, other in ((left, right), (right, left)):
            if one[0] == "name" and one[1] in names:
                yield one[1], other
    divides_by_difference = tree[0] == "/" and tree[2][0] == "-"
    for operand in [tree[1]] if divides_by_difference else operands(tree):
        yield from _set_against(operand, names)


def may_be_negative(tree: Tree, signed: Collection[str]) -> bool:
    """Whether a rate could run backwards. Only the names in `signed` may stand for negative values."""
    kind = tree[0]
    if kind == "name":
        return tree[1] in signed
    if kind == "number":
        return tree[1] < 0
    if kind in ("exp", "sqrt", "abs"):
        return False
    if kind in ("-", "negate", "log", "log10"):
        return True
    # A power has the sign of its base, and a choice that of one of its values.
    deciding = {"^": tree[1:2], "where": tree[2:]}.get(kind, tree[1:])
    signs = [may_be_negative(operand, signed) for operand in deciding]
    return all(signs) if kind == "max" else any(signs)
