"""An entry under `reactions`: its form is checked once, and its numbers at each binding."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import partial

from simrtd._arithmetic.expressions import Expression, parse_expression
from simrtd._errors import ValueTextError, listed, offer, quoted, warn
from simrtd._model.case import Compartment, Layout, PowerLaw, RateLaw, Reaction
from simrtd._model.variables import Reference, Time
from simrtd._ranges import NOT_NEGATIVE
from simrtd._scenario import schema
from simrtd._scenario.checks.locations import has_temperature
from simrtd._scenario.checks.slips import may_be_negative, warn_of_celsius
from simrtd._scenario.readers.compartments import holds_fluid
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.equations import ChemicalEquation, Participant, parse_equation, spell_equation
from simrtd._scenario.readers.rate_constants import RateConstant
from simrtd._scenario.readers.rate_laws import RateNames
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, only_one_of, section
from simrtd._units.dimensions import MOLAR_ENERGY, PURE, TEMPERATURE, TIME, VOLUME, Dimension
from simrtd._units.quantities import Quantity, dimension_of
from simrtd._units.units import Units

# The flattened names of the compartments in which a reaction runs. None is everywhere.
Places = frozenset[str] | None


class ReactionReader:
    """`confinements` are the lists under `in` of the includes that brought it. It runs where all of them allow.

    `parameters` gathers those that it uses.
    """

    def __init__(self, node: Node, confinements: tuple[Node, ...], has_heat: bool) -> None:
        self._node, self._origin, self._has_heat = node, node.origin, has_heat
        if isinstance(node.value, str):
            raise node.mistaken("a reaction", "a mapping", "Write it as {equation: A -> B, k: 1}.")
        self.fields = fields = node.fields("a reaction", schema.REACTION)
        self._confinements = (*confinements, fields["in"]) if "in" in fields else confinements
        self._coefficients: Mapping[str, Node] = {}
        match only_one_of(fields, ("equation", "stoichiometry"), "a reaction"):
            case "equation":
                self._text = fields["equation"].name("'equation'")
                try:
                    self._equation = parse_equation(self._text)
                except ValueTextError as error:
                    raise fields["equation"].error(error.cause, error.remedy) from None
                self._what = f"{quoted(self._text)}"
            case "stoichiometry":
                self._coefficients = fields["stoichiometry"].entries("'stoichiometry'")
                if not self._coefficients:
                    raise node.error("'stoichiometry' names no species.", "Write it like {A: -1, B: 2}.")
                self._equation = ChemicalEquation((), (), reversible="k_reverse" in fields or "K" in fields)
                self._what = f"the reaction of {listed(self._coefficients, 4)}"
            case _:
                raise node.error("a reaction needs 'equation' or 'stoichiometry'.", "Add, say, 'equation: A -> B'.")
        self._check_keys()
        self._constants = {
            key: RateConstant(key, fields[key], self._what) for key in ("k", "k_reverse", "K") if key in fields
        }
        self._has_arrhenius = any(each.arrhenius for each in self._constants.values())
        self._orders = section(fields, "orders").entries("'orders'")
        self._law: Expression | None = None
        self._varying: dict[str, Reference | Time] = {}
        self._reads_temperature = False
        self.parameters: set[str] = set()

    @property
    def species(self) -> list[str]:
        return [*self._coefficients, *(each.species for each in self._equation.reactants + self._equation.products)]

    def made(self, scope: Scope) -> list[str]:
        """The products, and the reactants too if it may run backwards."""
        signed = [*self._varying, *(name for name, each in scope.quantities.items() if each.value < 0)]
        if self._equation.reversible or (self._law and may_be_negative(self._law.tree, signed)):
            return self.species
        if self._coefficients:
            reactants, _ = self._sides(scope)
            return [name for name in self._coefficients if name not in reactants]
        return [each.species for each in self._equation.products]

    def missing_reactants(self, present: Collection[str]) -> Iterator[str]:
        """Warnings: a reactant that is never `present` is most likely misspelt."""
        for name in dict.fromkeys(name for name in self.species if name not in present):
            yield (
                f"{self._node.place}: {self._what} needs '{name}', which is not fed, made, dosed or there at first. "
                "Check its spelling, or give it a concentration."
            )

    def activation_energies(self) -> Iterator[Node]:
        laws = (each.arrhenius for each in self._constants.values())
        return (law["activation_energy"] for law in laws if "activation_energy" in law)

    def settle_names(self, names: RateNames) -> None:
        """To be called once, before all that follows, when the scenario's species and variables are known."""
        for name, node in self._orders.items():
            if name not in names.species:
                remedy = offer(name, names.species)
                raise node.error(f"'orders' of {self._what} names '{name}', which is no species.", remedy)
        if "rate" in self.fields:
            self._law = names.law(self.fields["rate"], f"the rate of {self._what}")
        for name in sorted(self._law.names if self._law else ()):
            if name == "T":
                self._reads_temperature = True
            elif name not in names.species and name not in names.parameters:
                self._varying[name] = Time() if name == "time" else Reference(name)

    def places(self, layout: Layout, context: Context) -> Places:
        if not (self._confinements or self._reads_temperature or self._has_arrhenius):
            return None
        return context.cached(("places", self), partial(self._checked_places, layout, context.scope), layout)

    def bind(self, scope: Scope, places: Places, variables: Mapping[str, Dimension | None]) -> Reaction:
        """`variables` gives the dimension of each."""
        # Gather the parameters that this reaction uses apart from the others.
        used_before, scope.used = scope.used, set()
        reactants, products = self._sides(scope)
        forward: PowerLaw | RateLaw
        reverse = None
        if "rate" in self.fields:
            forward = self._rate_law(scope, variables)
        else:
            orders = self._forward_orders(reactants, scope)
            forward = self._constants["k"].power_law(orders, scope)
            reverse = self._reverse(forward, products, scope) if self._equation.reversible else None
        enthalpy = self._enthalpy(scope)
        self.parameters |= scope.used
        scope.used |= used_before
        text = spell_equation(reactants, products, self._equation.reversible) if self._coefficients else self._text
        return Reaction(text, reactants, products, forward, reverse, enthalpy, places, self._origin)

    def _checked_places(self, layout: Layout, scope: Scope) -> Places:
        """Where it runs, after checking that each such place has the temperature that it needs."""
        reacting: Collection[Compartment] = layout.compartments
        for node in self._confinements:
            allowed = set(_named_in(node, layout, self._what))
            reacting = [compartment for compartment in reacting if compartment in allowed]
        needs_temperature = self._has_arrhenius
        if self._law and self._reads_temperature:
            if "T" in scope.quantities:
                self._check_parameter_is_temperature(reacting, scope)
            else:
                needs_temperature = True
            constants = self._constants_in(self._law, scope)
            warn_of_celsius(
                self._law.tree, ["T"], constants, reacting, f"{self._node.place}: in the rate of {self._what}"
            )
        for compartment in reacting:
            if needs_temperature and not has_temperature(compartment) and holds_fluid(compartment):
                raise self._node.error(
                    f"the rate of {self._what} depends on the temperature, but '{compartment.name}' has none.",
                    "Add 'temperature' at the top of the scenario, or to the compartment.",
                )
        return frozenset(compartment.name for compartment in reacting) if self._confinements else None

    def _check_keys(self) -> None:
        fields = self.fields
        what = self._what if self._coefficients else f"reaction {self._what}"
        if only_one_of(fields, ("k", "rate"), what) is None:
            raise self._node.error(f"{what} needs 'k' or 'rate'.", "Add one of them.")
        only_one_of(fields, ("rate", "order", "orders"), what)
        backward = only_one_of(fields, ("rate", "k_reverse", "K"), what)
        if self._equation.reversible and backward is None:
            raise self._node.error(f"{what} is reversible, and needs 'k_reverse' or 'K'.", "Add one, or write ->.")
        if not self._equation.reversible and backward in ("k_reverse", "K"):
            raise fields[backward].error(f"{what} has '{backward}', but runs one way.", "Write <=> in the equation.")
        if "order" in fields and len({each.species for each in self._equation.reactants}) != 1:
            raise fields["order"].error(
                f"'order' is for an equation with one reactant, which {what} does not have.",
                "Write orders: {A: 1, B: 0.5}.",
            )

    def _sides(self, scope: Scope) -> tuple[dict[str, float], dict[str, float]]:
        """The coefficients of the reactants and of the products."""
        if not self._coefficients:
            return self._side(self._equation.reactants, scope), self._side(self._equation.products, scope)
        signed = {
            species: scope.number(node, f"the coefficient of '{species}' in {self._what}")
            for species, node in self._coefficients.items()
        }
        reactants = {species: -coefficient for species, coefficient in signed.items() if coefficient < 0}
        return reactants, {species: coefficient for species, coefficient in signed.items() if coefficient > 0}

    def _side(self, participants: tuple[Participant, ...], scope: Scope) -> dict[str, float]:
        side: dict[str, float] = {}
        for text, species in participants:
            coefficient = 1.0
            if text != "1":
                node = self.fields["equation"].with_value(text)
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
        if "k_reverse" in self.fields:
            return self._constants["k_reverse"].power_law(products, scope)
        change_in_order = sum(products.values()) - sum(forward.orders.values())
        equilibrium, activation = self._constants["K"].equilibrium(change_in_order, scope)
        if forward.factor / equilibrium == math.inf:
            raise self.fields["K"].error(f"'K' of {self._what} is too small to calculate with.", "Use other units.")
        return PowerLaw(forward.factor / equilibrium, products, forward.activation_temperature - activation)

    def _rate_law(self, scope: Scope, variables: Mapping[str, Dimension | None]) -> RateLaw:
        node, what = self.fields["rate"], f"the rate of {self._what}"
        units = scope.units
        wanted = units.concentration_dimension.times(TIME, -1)
        if self._law is None:
            return RateLaw(parse_expression(repr(scope.number(node, what, wanted))), {})
        constants = self._constants_in(self._law, scope)
        if lost := self._varying.keys() - variables.keys() - {"time"}:
            cause = f"in {what}, there is no variable '{min(lost)}' at these parameters."
            raise node.error(cause, "Name one that stays.")
        varying = {name: Quantity(math.nan, variables.get(name, TIME)) for name in self._varying}
        has_units = any(each.dimension for each in constants.values()) or any(map(variables.get, varying))
        if has_units:
            # A species' value is not known here, which matters only where it stands in an exponent.
            known = {name: Quantity(math.nan, units.concentration_dimension) for name in self._law.names}
            known |= {"T": Quantity(math.nan, TEMPERATURE)} | varying | constants
            try:
                dimension, assumed = dimension_of(self._law.tree, known, units)
                self._check_gas_constant(constants, units)
            except ValueTextError as error:
                raise node.unreadable(what, error) from None
            if not assumed:
                scope.check_dimension(Quantity(0.0, dimension), node, what, wanted)
        return RateLaw(self._law, {name: quantity.value for name, quantity in constants.items()}, self._varying)

    def _constants_in(self, law: Expression, scope: Scope) -> dict[str, Quantity]:
        constants = {name: scope.quantities[name] for name in sorted(law.names) if name in scope.quantities}
        scope.used.update(constants)
        return constants

    def _check_gas_constant(self, constants: Mapping[str, Quantity], units: Units) -> None:
        """With concentrations in mmol/L an energy is per mmol, and a bare 8.314 beside it would be wrong."""
        energies = {
            name: each.dimension for name, each in constants.items() if each.dimension and each.dimension.energy
        }
        if not energies or not all(map(MOLAR_ENERGY.matches, energies.values())):
            return
        one_per_mol, _, _ = units.express(1, "J/mol")
        if one_per_mol != 1:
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
        temperatures = {each.temperature for each in reacting if holds_fluid(each) and has_temperature(each)}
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
            raise item.error(f"{what} is confined to {quoted(name)}, which is no compartment.", offer(name, by_name))
        names.add(name)
    blocks = tuple(f"{name}." for name in names if f"{name}.inlet" in by_name and by_name[f"{name}.inlet"].port)
    return [each for name, each in by_name.items() if name in names or name.startswith(blocks)]
