"""A file's `parameters`, which may use each other in any order."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from simrtd._arithmetic.expressions import Expression
from simrtd._errors import ScenarioError, ValueTextError
from simrtd._scenario.definitions import check_name, in_order_of_use
from simrtd._scenario.scope import Scope, UnknownNameError, interpret
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.quantities import Quantity
from simrtd._units.units import Units


class ParameterValues(NamedTuple):
    """The parameters of one run. Those that are `held` were given a value; the others follow their `definitions`."""

    quantities: dict[str, Quantity]
    definitions: "Parameters"
    held: tuple[str, ...]

    def with_local(self, quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
        """As they are in a compartment that has these values of its own."""
        return self.definitions.changed(self.quantities, quantities, self.held).quantities


class Parameters:
    """`activation_energies` are the values whose parameters are kept per mol, whatever the unit of concentration."""

    def __init__(self, nodes: Mapping[str, Node], units: Units, activation_energies: Iterable[Node] = ()) -> None:
        self.nodes, self._units = nodes, units
        for name, node in nodes.items():
            check_name(name, node, "parameter")
        # The parameters that each one's arithmetic names.
        self._needs = {name: self._names_in(node, f"parameter '{name}'") for name, node in nodes.items()}
        self._order = self._in_order()
        self._derived = [name for name in self._order if self._needs[name]]
        self.per_mol = self.behind(activation_energies, "'activation_energy'")

    @cached_property
    def defaults(self) -> dict[str, Quantity]:
        return self.completed({})

    def completed(self, quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
        """All parameters, with these given. The defaults of those that are given are not read."""
        values = {name: quantities.get(name, Quantity(0.0)) for name in self.nodes}
        self._calculate(values, [name for name in self._order if name not in quantities])
        return values

    def given(self, quantities: Mapping[str, Quantity]) -> ParameterValues:
        """The same as `completed`, but calculating only what follows from a change."""
        return self.changed(self.defaults, quantities)

    def changed(
        self, values: Mapping[str, Quantity], quantities: Mapping[str, Quantity], held: tuple[str, ...] = ()
    ) -> ParameterValues:
        """The `values` of all parameters with some replaced. Those that follow are calculated again, unless `held`."""
        values = {**values, **quantities}
        if stale := self.following(quantities, held):
            self._calculate(values, stale)
        return ParameterValues(values, self, (*held, *quantities))

    def rewritten(self, nodes: Mapping[str, Node]) -> ParameterValues:
        """All parameters, as if these values stood in the file. A parameter's own name means its value so far."""
        fixed = {name: self.value_of(name, node) for name, node in nodes.items() if not self._uses_others(name, node)}
        if len(fixed) == len(nodes):
            return self.given(fixed)
        as_numbers = {name: nodes[name].with_value(quantity.value) for name, quantity in fixed.items()}
        definitions = self._redefined({**nodes, **as_numbers})
        return ParameterValues(definitions.completed(fixed), definitions, tuple(fixed))

    def value_of(self, name: str, node: Node) -> Quantity:
        """What a node stands for as this parameter. Those that follow from the parameter are not calculated."""
        if not self._uses_others(name, node):
            return Scope(self._units, self.defaults).quantity(node, f"parameter '{name}'", name in self.per_mol)
        definitions = self._redefined({name: node})
        followers = {each: self.defaults[each] for each in definitions.following([name])}
        return definitions.completed(followers)[name]

    def behind(self, nodes: Iterable[Node], what: str) -> set[str]:
        """The parameters that these values use, directly or through others."""
        names = {name for node in nodes for name in self._names_in(node, what)}
        for name in reversed(self._order):
            if name in names:
                names |= self._needs[name]
        return names

    def following(self, changed: Collection[str], held: Collection[str] = ()) -> list[str]:
        """The other parameters that use these, directly or through others, in order. Those `held` are left out."""
        reached = set(changed)
        followers = []
        for name in self._derived:
            if name not in reached and name not in held and not reached.isdisjoint(self._needs[name]):
                reached.add(name)
                followers.append(name)
        return followers

    def _uses_others(self, name: str, node: Node) -> bool:
        return bool(self._names_in(node, f"parameter '{name}'") - {name})

    def _redefined(self, nodes: Mapping[str, Node]) -> "Parameters":
        per_mol = [self.nodes[name].with_value(name) for name in self.per_mol]
        return Parameters({**self.nodes, **nodes}, self._units, per_mol)

    def _calculate(self, values: dict[str, Quantity], names: list[str]) -> None:
        scope = Scope(self._units, values)
        for name in names:
            values[name] = scope.quantity(self.nodes[name], f"parameter '{name}'", name in self.per_mol)

    def _names_in(self, node: Node, what: str) -> frozenset[str]:
        if not isinstance(node.value, str):
            return frozenset()
        try:
            meaning = interpret(node.value, self.nodes)
        except ValueTextError as error:
            remedy = error.remedy
            if isinstance(error, UnknownNameError) and (error.name == "time" or "." in error.name):
                remedy = "This value is constant. What changes in time belongs under 'variables'."
            raise node.error(f"in {what}, {error.cause}", remedy) from None
        return meaning.names if isinstance(meaning, Expression) else frozenset()

    def _in_order(self) -> list[str]:
        if not any(self._needs.values()):
            return list(self._needs)
        return in_order_of_use({name: sorted(needs) for name, needs in self._needs.items()}, "uses", self._circular)

    def _circular(self, name: str, circle: str) -> ScenarioError:
        return self.nodes[name].error(f"parameters are defined in a circle: {circle}.", "Give one of them a number.")
