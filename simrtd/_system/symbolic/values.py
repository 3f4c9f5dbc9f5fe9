"""Operands as expressions. Users' arithmetic goes from its tree straight to CasADi, and is never run as Python."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi

from simrtd._arithmetic.factors import as_root, split_factors
from simrtd._arithmetic.syntax import Tree
from simrtd._arrays import Array
from simrtd._errors import Origin
from simrtd._system.formulation.form import Form, Operand, VariableForm
from simrtd._system.symbolic.roots import rounded_root, rounding_of_a_difference
from simrtd._system.symbolic.symbols import Symbolic, Symbols, picked

_OPERATIONS: dict[str, Callable[..., Symbolic]] = {
    "+": casadi.plus,
    "-": casadi.minus,
    "*": casadi.times,
    "/": casadi.rdivide,
    "^": casadi.power,
    "negate": operator.neg,
    "exp": casadi.exp,
    "log": casadi.log,
    "log10": casadi.log10,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_KINKED = ("min", "max", "abs", "where")
_LOCAL = ("channel", "by_site", "per_site", "site_volume")


class Place(NamedTuple):
    """Where a process runs. Values here are rows with an entry for each of the `sites`."""

    sites: Array
    channels: Mapping[int, Symbolic]


class NeedsThePlant(Exception):
    """A value was asked for away from the plant's state, on which the `variable` depends."""

    def __init__(self, variable: str) -> None:
        self.variable = variable


class Values:
    """Of all that follows from the numbers and the time alone, which is all that a parcel in a passage can know."""

    def __init__(self, form: Form, symbols: Symbols) -> None:
        self.form, self.symbols = form, symbols
        self.uses_time = self.rounds_a_difference = self.has_kinks = False
        self._variables = {variable.name: variable for variable in form.variables}
        self._known: dict[Any, Symbolic] = {}

    def of(self, operand: Operand, place: Place | None = None) -> Symbolic:
        symbols = self.symbols
        match operand:
            case ("number", number):
                return number
            case ("slot", slot):
                return symbols.slots[slot]
            case ("signal", signal):
                return self._signal(signal)
            case ("time",):
                self.uses_time = True
                # Only the steady state before time 0 gets this far, and for that the clock has not started.
                return symbols.kind(0) if self.form.purpose == "steady" else symbols.origin + symbols.elapsed
            case ("variable", name):
                return self.variable(self._variables[name])
            case ("reading", location, quantity):
                return self.reading(location, quantity)
            case ("formula", tree, bindings, origin):
                return self._formula(tree, dict(bindings), origin, place)
        assert place is not None
        return self._local(operand, place)

    def _local(self, operand: Operand, place: Place) -> Symbolic:
        match operand:
            case ("channel", channel):
                return place.channels[channel]
            case ("by_site", first):
                return picked(self.symbols.slots, first + place.sites).T
            case ("per_site", operands):
                values = {each: self.of(each) for each in dict.fromkeys(operands[site] for site in place.sites)}
                return casadi.horzcat(*(values[operands[site]] for site in place.sites))
        return self.site_volumes(place.sites).T

    def site_volumes(self, sites: Array) -> Symbolic:
        return picked(self.symbols.slots, self.form.volumes + sites)

    def _signal(self, signal: int) -> Symbolic:
        symbols, period = self.symbols, self.form.periods[signal]
        if period is None:
            return symbols.values[signal] + symbols.slopes[signal] * symbols.elapsed
        angle = 2 * math.pi * (symbols.origin + symbols.elapsed) / self.of(period)
        return symbols.values[signal] + symbols.slopes[signal] * casadi.sin(angle)

    def variable(self, variable: VariableForm) -> Symbolic:
        if variable.kind not in ("signal", "arithmetic"):
            raise NeedsThePlant(variable.name)
        if variable.name not in self._known:
            self._known[variable.name] = self.of(dict(variable.operands)["value"])
        return self._known[variable.name]

    def reading(self, location: str, quantity: int | str) -> Symbolic:
        raise NeedsThePlant(f"{location}.{self.form.channels[quantity] if isinstance(quantity, int) else quantity}")

    def holds(self, sign: str, left: Symbolic, right: Symbolic, origin: Origin) -> Symbolic:
        """Whether a comparison is true that is the same all over the plant.

        For a parcel it changes only at a breakpoint, and is taken at a time well between two of these.
        """
        comparison = self.symbols.kind(_COMPARISONS[sign](left, right))
        return casadi.substitute(comparison, self.symbols.elapsed, self._between_breakpoints)

    @cached_property
    def _between_breakpoints(self) -> Symbolic:
        return self.symbols.new_mode()

    def _formula(self, tree: Tree, bindings: Mapping[str, Operand], origin: Origin, place: Place | None) -> Symbolic:
        names = {name: self.of(operand, place) for name, operand in bindings.items()}
        local_names = {name for name, operand in bindings.items() if operand[0] in _LOCAL}
        species = {name: operand[1] for name, operand in bindings.items() if operand[0] == "channel"}
        # Terms that are written out share their subtrees, and these are evaluated once.
        known: dict[int, tuple[Tree, tuple[Symbolic, bool]]] = {}

        def root(base: Tree, exponent: Tree) -> tuple[Symbolic, bool]:
            factors, rest = split_factors(base, species)
            (value, rest_is_local), (order, order_is_local) = evaluated(rest), evaluated(exponent)
            is_local = bool(factors) or rest_is_local or order_is_local
            value = self.symbols.kind(value)
            width = rounding_of_a_difference(value) if rest_is_local or self._follows_the_plant(value) else None
            if width is not None:
                value, self.rounds_a_difference = rounded_root(value, order, width), True
            elif not value.is_one():
                value = value**order
            for name in factors:
                value *= rounded_root(names[name], order, self.rounding(species[name]))
            return value, is_local

        def operation(node: Tree) -> tuple[Symbolic, bool]:
            operands, are_local = zip(*map(evaluated, node[1:]), strict=True)
            return self._operation(node[0], operands, any(are_local), origin), any(are_local)

        def evaluated(node: Tree) -> tuple[Symbolic, bool]:
            """Its value, and whether that differs from place to place."""
            if node[0] == "number":
                return self.symbols.kind(node[1]), False
            if node[0] == "name":
                return names[node[1]], node[1] in local_names
            if id(node) not in known:
                parts = as_root(node)
                # The node is kept, so that no other can get its id.
                known[id(node)] = node, root(*parts) if parts else operation(node)
            return known[id(node)][1]

        return evaluated(tree)[0]

    def _follows_the_plant(self, value: Symbolic) -> bool:
        return False

    def rounding(self, channel: int) -> Symbolic:
        """Below this, an order under 1 is rounded off."""
        return self.symbols.rounding_share * self.symbols.sizes[channel]

    def _operation(self, name: str, operands: tuple[Symbolic, ...], is_local: bool, origin: Origin) -> Symbolic:
        self.has_kinks |= name in _KINKED
        if name == "where":
            return casadi.if_else(*operands)
        if name not in _COMPARISONS:
            return _OPERATIONS[name](*operands)
        left, right = operands
        return _COMPARISONS[name](left, right) if is_local else self.holds(name, left, right, origin)
