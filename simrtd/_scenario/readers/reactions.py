"""An entry under `reactions`: its form is checked once, and its numbers at each binding."""

import math
from collections.abc import Collection, Iterator, Mapping

from simrtd._arithmetic.expressions import Expression, parse_expression
from simrtd._arithmetic.syntax import ValueTextError
from simrtd._errors import listed, offer, warn
from simrtd._model.case import Compartment, Layout, PowerLaw, RateLaw, Reaction
from simrtd._ranges import ANY, NOT_NEGATIVE, POSITIVE, Range
from simrtd._scenario import schema
from simrtd._scenario.readers.equations import Term, parse_equation
from simrtd._scenario.readers.layout import holds_fluid
from simrtd._scenario.scope import Scope, interpret
from simrtd._scenario.yaml.nodes import Node, only_one_of
from simrtd._units.dimensions import MOLAR_ENERGY, PURE, TEMPERATURE, TIME, VOLUME, Dimension
from simrtd._units.quantities import Quantity, dimension_of
from simrtd._units.units import Units

GAS_CONSTANT = 8.31446261815324
_CONSTANTS = ("k", "k_reverse", "K")


class ReactionReader:
    def __init__(self, node: Node, has_heat: bool) -> None:
        self._node, self._origin, self._has_heat = node, node.origin, has_heat
        if isinstance(node.value, str):
            raise node.mistaken("a reaction", "a mapping", "Write it as {equation: A -> B, k: 1}.")
        self.fields = fields = node.fields("a reaction", schema.REACTION)
        self._text = fields["equation"].name("'equation'")
        self._what = f"'{self._text[:80]}'"
        try:
            self._equation = parse_equation(self._text)
        except ValueTextError as error:
            raise fields["equation"].error(error.cause, error.remedy) from None
        self._check_keys()
        self._arrhenius = {
            key: self._arrhenius_fields(key) for key in _CONSTANTS if key in fields and type(fields[key].value) is dict
        }
        self._orders = fields["orders"].entries("'orders'") if "orders" in fields else {}
        self._law: Expression | None = None

    @property
    def species(self) -> list[str]:
        return [term.species for term in self._equation.reactants + self._equation.products]

    @property
    def made(self) -> list[str]:
        """A rate law may run backwards."""
        both_ways = self._equation.reversible or "rate" in self.fields
        return self.species if both_ways else [term.species for term in self._equation.products]

    def doubts(self, present: Collection[str]) -> Iterator[str]:
        """A reactant that is never `present` is most likely misspelt."""
        for name in dict.fromkeys(name for name in self.species if name not in present):
            yield (
                f"{self._node.place}: {self._what} needs '{name}', which is not fed, made, dosed or there at first. "
                "Check its spelling, or give it a concentration."
            )

    def activation_energies(self) -> Iterator[Node]:
        return (fields["activation_energy"] for fields in self._arrhenius.values() if "activation_energy" in fields)

    def check_names(self, species: Collection[str], parameters: Collection[str]) -> None:
        """To be called once, before `bind`, when all the scenario's species are known."""
        for name, node in self._orders.items():
            if name not in species:
                raise node.error(f"'orders' of {self._what} names '{name}', which is no species.", offer(name, species))
        if "rate" not in self.fields or not isinstance(self.fields["rate"].value, str):
            return
        node = self.fields["rate"]
        known = dict.fromkeys([*species, *parameters, "T"])
        try:
            meaning = interpret(node.text, known)
        except ValueTextError as error:
            cause = error.cause.replace("not a parameter", "neither a species nor a parameter")
            raise node.error(f"in the rate of {self._what}, {cause}", error.remedy) from None
        self._law = meaning if isinstance(meaning, Expression) else None
        for name in sorted(self._law.names if self._law else ()):
            if name in species and (name in parameters or name == "T"):
                other = "a parameter" if name in parameters else "the temperature"
                raise node.error(f"in the rate of {self._what}, '{name}' is both a species and {other}.", "Rename one.")

    def places(self, layout: Layout, scope: Scope) -> frozenset[str] | None:
        """Where it runs, after checking that each such place has the temperature that it needs."""
        reacting: Collection[Compartment] = layout.compartments
        if "in" in self.fields:
            reacting = _named_in(self.fields["in"], layout, self._what)
        uses_temperature = self._law is not None and "T" in self._law.names
        if uses_temperature and "T" in scope.quantities:
            self._check_parameter_is_temperature(reacting, scope)
            uses_temperature = False
        for compartment in reacting if uses_temperature or self._arrhenius else ():
            if compartment.temperature is None and holds_fluid(compartment):
                raise self._node.error(
                    f"the rate of {self._what} depends on the temperature, but '{compartment.name}' has none.",
                    "Add 'temperature' at the top of the scenario, or to the compartment.",
                )
        return frozenset(compartment.name for compartment in reacting) if "in" in self.fields else None

    def bind(self, scope: Scope, places: frozenset[str] | None) -> Reaction:
        reactants, products = self._side(self._equation.reactants, scope), self._side(self._equation.products, scope)
        forward: PowerLaw | RateLaw
        reverse = None
        if "rate" in self.fields:
            forward = self._rate_law(scope)
        else:
            orders = self._forward_orders(reactants, scope)
            factor, activation = self._constant("k", scope, 1 - sum(orders.values()), -1, NOT_NEGATIVE)
            forward = PowerLaw(factor, orders, activation)
            reverse = self._reverse(forward, products, scope) if self._equation.reversible else None
        return Reaction(self._text, reactants, products, forward, reverse, self._enthalpy(scope), places, self._origin)

    def _check_keys(self) -> None:
        fields, what = self.fields, f"reaction {self._what}"
        if only_one_of(fields, ("k", "rate"), what) is None:
            raise self._node.error(f"{what} needs 'k' or 'rate'.", "Add one of them.")
        only_one_of(fields, ("rate", "order", "orders"), what)
        backward = only_one_of(fields, ("rate", "k_reverse", "K"), what)
        if self._equation.reversible and backward is None:
            raise self._node.error(f"{what} is reversible, and needs 'k_reverse' or 'K'.", "Add one, or write ->.")
        if not self._equation.reversible and backward in ("k_reverse", "K"):
            raise fields[backward].error(f"{what} has '{backward}', but runs one way.", "Write <=> in the equation.")
        if "order" in fields and len({term.species for term in self._equation.reactants}) != 1:
            raise fields["order"].error(
                f"'order' is for one reactant, which {what} does not have.", "Write orders: {A: 1, B: 0.5}."
            )

    def _arrhenius_fields(self, key: str) -> Mapping[str, Node]:
        what = f"'{key}' of {self._what}"
        fields = self.fields[key].fields(what, schema.ARRHENIUS)
        if only_one_of(fields, ("activation_energy", "activation_temperature"), what) is None:
            raise self.fields[key].error(f"{what} needs 'activation_energy' or 'activation_temperature'.", "Add one.")
        return fields

    def _side(self, terms: tuple[Term, ...], scope: Scope) -> dict[str, float]:
        side: dict[str, float] = {}
        for text, species in terms:
            coefficient = 1.0
            if text != "1":
                node = Node(text, text, self.fields["equation"].line, self._node.source)
                coefficient = scope.number(node, f"the coefficient of '{species}' in {self._what}", PURE, NOT_NEGATIVE)
            if coefficient:
                side[species] = side.get(species, 0.0) + coefficient
        return side

    def _forward_orders(self, reactants: Mapping[str, float], scope: Scope) -> dict[str, float]:
        orders = dict(reactants)
        written = dict.fromkeys(reactants, self.fields["order"]) if "order" in self.fields else self._orders
        for species, node in written.items():
            order = scope.number(node, f"the order of {self._what} in '{species}'", PURE, NOT_NEGATIVE)
            if order or species in orders:
                orders[species] = order
        return orders

    def _reverse(self, forward: PowerLaw, products: Mapping[str, float], scope: Scope) -> PowerLaw:
        order = sum(products.values())
        if "k_reverse" in self.fields:
            factor, activation = self._constant("k_reverse", scope, 1 - order, -1, NOT_NEGATIVE)
            return PowerLaw(factor, products, activation)
        equilibrium, activation = self._constant("K", scope, order - sum(forward.orders.values()), 0, POSITIVE)
        if forward.factor / equilibrium == math.inf:
            raise self.fields["K"].error(f"'K' of {self._what} is too small to calculate with.", "Use other units.")
        return PowerLaw(forward.factor / equilibrium, products, forward.activation_temperature - activation)

    def _constant(self, key: str, scope: Scope, concentration: float, time: int, within: Range) -> tuple[float, float]:
        """A constant with these powers of concentration and time, and its activation temperature."""
        arrhenius, what = self._arrhenius.get(key), f"'{key}' of {self._what}"
        node = arrhenius["factor"] if arrhenius else self.fields[key]
        quantity, dimension = scope.quantity(node, what), None
        if quantity.dimension is not None:
            dimension = Dimension(time=time).times(scope.units.concentration_dimension, concentration)
            what += f" (order {1 - concentration:g})" if time else ""
        factor = scope.checked(quantity, node, what, dimension, within)
        if not arrhenius:
            return factor, 0.0
        if "activation_temperature" in arrhenius:
            what = f"the activation temperature of {self._what}"
            return factor, scope.difference(arrhenius["activation_temperature"], what, TEMPERATURE)
        node, what = arrhenius["activation_energy"], f"the activation energy of {self._what}"
        energy = scope.quantity(node, what, per_mol=True)
        if energy.dimension is not None and not energy.assumed and not energy.dimension.matches(MOLAR_ENERGY):
            raise node.error(f"{what} has the wrong dimension.", "Give it in J/mol, or any unit of that dimension.")
        return factor, scope.checked(energy, node, what, None, ANY) / GAS_CONSTANT

    def _rate_law(self, scope: Scope) -> RateLaw:
        node, what, units = self.fields["rate"], f"the rate of {self._what}", scope.units
        wanted = units.concentration_dimension.times(TIME, -1)
        if self._law is None:
            return RateLaw(parse_expression(repr(scope.number(node, what, wanted))), {})
        constants = {name: scope.quantities[name] for name in sorted(self._law.names) if name in scope.quantities}
        scope.used.update(constants)
        if any(quantity.dimension is not None for quantity in constants.values()):
            # A species' value is not known here, which matters only where it stands in an exponent.
            known = {name: Quantity(math.nan, units.concentration_dimension) for name in self._law.names}
            known |= {"T": Quantity(math.nan, TEMPERATURE)} | constants
            try:
                dimension, assumed = dimension_of(self._law.tree, known, units)
                self._check_gas_constant(constants, units)
            except ValueTextError as error:
                raise node.error(f"in {what}, {error.cause}", error.remedy) from None
            if not assumed:
                scope.check_dimension(Quantity(0.0, dimension), node, what, wanted)
        return RateLaw(self._law, {name: quantity.value for name, quantity in constants.items()})

    def _check_gas_constant(self, constants: Mapping[str, Quantity], units: Units) -> None:
        """With concentrations in mmol/L an energy is per mmol, and a bare 8.314 beside it would be wrong."""
        energies = {
            name: each.dimension for name, each in constants.items() if each.dimension and each.dimension.energy
        }
        if not energies or not all(map(MOLAR_ENERGY.matches, energies.values())):
            return
        if units.express(1, "J/mol")[0] != 1:
            raise self.fields["rate"].error(
                f"in the rate of {self._what}, {listed(energies)} is converted to {units.describe(MOLAR_ENERGY)}, "
                "but the gas constant has no unit.",
                "Use a parameter such as R: 8.314 J/(mol*K).",
            )

    def _enthalpy(self, scope: Scope) -> float:
        if "enthalpy" not in self.fields:
            return 0.0
        dimension = Dimension(energy=1).times(scope.units.concentration_dimension.times(VOLUME), -1)
        enthalpy = scope.number(self.fields["enthalpy"], f"the enthalpy of {self._what}", dimension)
        if enthalpy and not self._has_heat:
            warn(f"The enthalpy of {self._what} has no effect: without 'heat_capacity' no energy balance is solved.")
        return enthalpy if self._has_heat else 0.0

    def _check_parameter_is_temperature(self, reacting: Collection[Compartment], scope: Scope) -> None:
        temperatures = {each.temperature for each in reacting if holds_fluid(each)} - {None}
        if temperatures:
            scope.used.add("T")
            if self._has_heat or temperatures != {scope.quantities["T"].value}:
                raise self.fields["rate"].error(
                    f"in the rate of {self._what}, 'T' is both a parameter and the fluid's temperature.",
                    "Rename the parameter, say to T0.",
                )


def _named_in(node: Node, layout: Layout, what: str) -> list[Compartment]:
    """A block's name stands for all that is inside it."""
    by_name = {compartment.name: compartment for compartment in layout.compartments}
    names = set()
    for item in node.one_or_more(f"'in' of {what}"):
        if (name := item.name("an entry of 'in'")) not in by_name:
            raise item.error(f"{what} is confined to '{name[:80]}', which is no compartment.", offer(name, by_name))
        names.add(name)
    blocks = tuple(f"{name}." for name in names if f"{name}.inlet" in by_name and by_name[f"{name}.inlet"].port)
    return [each for name, each in by_name.items() if name in names or name.startswith(blocks)]
