"""What the dotted names in formulas stand for, the order of the variables, and the dimensions of both."""

import math
from collections.abc import Collection, Iterable, Mapping

from simrtd._errors import ScenarioError, ValueTextError, offer, quoted
from simrtd._model.signals import Signal
from simrtd._model.variables import Controller, Formula, Meaning, Reading, Reference, State, Switch, Time, Variable
from simrtd._scenario.checks.locations import Locations
from simrtd._scenario.checks.slips import warn_of_celsius
from simrtd._scenario.definitions import in_order_of_use
from simrtd._scenario.readers.context import WrittenFormula, WrittenValue
from simrtd._scenario.readers.variables import Definition
from simrtd._scenario.scope import Scope, check_one_zero
from simrtd._units.dimensions import FLOW, TEMPERATURE, TIME, VOLUME, Dimension
from simrtd._units.quantities import NotPureError, Quantity, calculate, dimension_of

# What can be read at a location besides its species.
_PROPERTIES = {"T": TEMPERATURE, "flow": FLOW, "volume": VOLUME}
# A rise in degC that is taken for a temperature shows at one of these, whatever the programme's time scale.
_TRIAL_TIMES = (0.0, 1.0, 1e3, 1e6)


class FormulaChecker:
    """Building one completes and checks the layout's formulas.

    `variables` are in the order in which they can be calculated. `dimensions` are theirs, or None if not known.
    """

    def __init__(
        self,
        locations: Locations,
        definitions: Mapping[str, Definition],
        formulas: Iterable[WrittenFormula],
        scope: Scope,
    ) -> None:
        self._locations, self._definitions, self._scope = locations, definitions, scope
        self._written = {each.formula: each for each in formulas}
        self.variables: dict[str, Variable] = {}
        self.dimensions: dict[str, Dimension | None] = {}
        for written in self._written.values():
            self._complete(written)
        if definitions:
            self.variables = {name: definitions[name].variable for name in self._in_order()}
            self._find_dimensions()
        for written in self._written.values():
            self._check_units(written)

    def check(self, written: WrittenFormula) -> None:
        """A further formula, such as that of a study."""
        self._complete(written)
        self._check_units(written)

    def check_species(self, species: Collection[str], further: Iterable[WrittenFormula]) -> None:
        """The quantities that are read, once the species are known."""
        for written in (*self._written.values(), *further):
            for name, meaning in written.meanings.items():
                if isinstance(meaning, Reading):
                    _check_quantity(meaning.quantity, name, species, written)
                elif isinstance(meaning, Reference) and _looks_like_reading(name, species):
                    raise written.error(
                        f"'{name}' is both a reading and a variable of the block.",
                        "Rename the variable.",
                    )

    def _complete(self, written: WrittenFormula) -> None:
        for name in sorted(written.formula.expression.names - written.parameters.keys()):
            if "." in name:
                written.meanings[name] = self._meaning(name, written)

    def _meaning(self, name: str, written: WrittenFormula) -> Meaning:
        prefix = f"{written.block}." if written.block else ""
        if prefix + name in self._definitions:
            return Reference(prefix + name)
        place, _, quantity = name.rpartition(".")
        location = written.block if written.block and place == "outlet" else prefix + place
        if location not in self._locations:
            known = [each.removeprefix(prefix) for each in self._locations.by_name if each.startswith(prefix)]
            remedy = offer(place, known)
            if prefix + name in self._locations:
                remedy = f"Add what is read there, as in {name}.flow."
            raise written.error(f"{quoted(name)} is no reading: there is no location {quoted(place)}.", remedy)
        reading = Reading(location, quantity)
        if obstacle := self._locations.obstacle(reading):
            cause, remedy = obstacle
            raise written.error(f"'{name}' cannot be read: {cause}.", remedy)
        return reading

    def _in_order(self) -> list[str]:
        """As they are written, but each after those that it needs at the same instant."""
        needs = {name: _needed_at_once(definition) for name, definition in self._definitions.items()}
        # This refuses a circle. Its order is of no use, as it does not keep to the one in the file.
        in_order_of_use(needs, "needs", self._circular)
        ordered: dict[str, None] = {}
        waiting = list(reversed(needs))
        while waiting:
            missing = [name for name in needs[waiting[-1]] if name not in ordered]
            if missing:
                waiting += missing
            else:
                ordered[waiting.pop()] = None
        return list(ordered)

    def _circular(self, name: str, circle: str) -> ScenarioError:
        return self._definitions[name].origin.error(
            f"variables need each other at the same instant: {circle}.",
            "Solve for one of them, or make one a 'state' that follows the others with a lag.",
        )

    def _find_dimensions(self) -> None:
        for name, variable in self.variables.items():
            values = self._definitions[name].values
            if isinstance(variable, State):
                self.dimensions[name] = self._shared_dimension(values, ["initial"])
            elif isinstance(variable, Controller):
                self.dimensions[name] = self._output_of_controller(values)
            elif isinstance(variable, Switch):
                self._measured(values, ["low", "high"])
                self.dimensions[name] = self._shared_dimension(values, ["below", "above"])
            else:
                self.dimensions[name] = self._shared_dimension(values, ["value"])
        for name, variable in self.variables.items():
            if isinstance(variable, State) and (dimension := self.dimensions[name]):
                self._shared_dimension(self._definitions[name].values, ["rate"], dimension.times(TIME, -1))

    def _output_of_controller(self, values: Mapping[str, WrittenValue]) -> Dimension | None:
        """It is the gain times the measure, which is checked where the bias or a limit has a unit."""
        measure = self._measured(values, ["setpoint"])
        gain = self._shared_dimension(values, ["gain"])
        output = self._shared_dimension(values, ["bias", "least", "most"])
        if measure and output:
            self._shared_dimension(values, ["gain"], output.times(measure, -1))
        return output or (gain.times(measure) if measure and gain else None)

    def _measured(self, values: Mapping[str, WrittenValue], levels: list[str]) -> Dimension | None:
        """The dimension of a measure, and of the levels that it is compared with."""
        measure = values["measure"].value
        if isinstance(measure, Formula) and measure.expression.tree[0] == "name" and _temperatures_in(measure):
            for level in (values[key] for key in levels):
                if isinstance(level.value, Signal):
                    self._scope.warn_if_cold(level.value.high, level.node, level.what)
        return self._shared_dimension(values, ["measure", *levels])

    def _shared_dimension(
        self, values: Mapping[str, WrittenValue], keys: list[str], dimension: Dimension | None = None
    ) -> Dimension | None:
        """The dimension that these values must share: the one given, or else the first that is known."""
        for written in (values[key] for key in keys if key in values):
            found = written.dimension
            if isinstance(written.value, Formula):
                found = self._dimension(self._written[written.value])
            dimension = dimension or found
            if dimension:
                self._scope.check_dimension(Quantity(0.0, found), written.node, written.what, dimension)
        return dimension

    def _check_units(self, written: WrittenFormula) -> None:
        found = self._dimension(written)
        if written.wanted:
            self._scope.check_dimension(Quantity(0.0, found), written.node, written.what, written.wanted)
        expression = written.formula.expression
        if written.wanted == TEMPERATURE and expression.names - written.parameters.keys() == {"time"}:
            for time in _TRIAL_TIMES:
                trial = calculate(expression, written.parameters | {"time": Quantity(time)}, self._scope.units)
                check_one_zero(trial, written.node, written.what)
        if temperatures := _temperatures_in(written.formula):
            place = f"{written.node.place}: in {written.what}"
            warn_of_celsius(expression.tree, temperatures, written.parameters, self._locations.compartments, place)

    def _dimension(self, written: WrittenFormula) -> Dimension | None:
        """None where a bare number could make it any other, and in a scenario without units."""
        units = self._scope.units
        if not units.any_stated:
            return None
        known = {name: Quantity(math.nan, self._dimension_meant(each)) for name, each in written.meanings.items()}
        try:
            dimension, assumed = dimension_of(written.formula.expression.tree, known | written.parameters, units)
        except ValueTextError as error:
            # As in a rate law, log10(tank.H) is the logarithm of the number in the scenario's units.
            if isinstance(error, NotPureError) and not any(each.dimension for each in written.parameters.values()):
                return None
            raise written.error(error.cause, error.remedy) from None
        return None if assumed else dimension

    def _dimension_meant(self, meaning: Meaning) -> Dimension | None:
        if isinstance(meaning, Reading):
            return _PROPERTIES.get(meaning.quantity, self._scope.units.concentration_dimension)
        if isinstance(meaning, Reference):
            return self.dimensions.get(meaning.variable)
        return TIME if isinstance(meaning, Time) else None


def _needed_at_once(definition: Definition) -> list[str]:
    """A state's value is known before its rate is."""
    if isinstance(definition.variable, State):
        return []
    formulas = [each.value for each in definition.values.values() if isinstance(each.value, Formula)]
    return [each.variable for formula in formulas for each in formula.meanings.values() if isinstance(each, Reference)]


def _looks_like_reading(name: str, species: Collection[str]) -> bool:
    location, _, quantity = name.rpartition(".")
    return bool(location) and (quantity in species or quantity in ("T", "flow"))


def _temperatures_in(formula: Formula) -> list[str]:
    return [name for name, each in formula.meanings.items() if isinstance(each, Reading) and each.quantity == "T"]


def _check_quantity(quantity: str, name: str, species: Collection[str], written: WrittenFormula) -> None:
    if quantity in species and quantity in _PROPERTIES:
        raise written.error(f"'{name}' is ambiguous, as there is a species '{quantity}'.", "Rename the species.")
    if quantity not in species and quantity not in _PROPERTIES:
        usual = {"temperature": "T", "level": "volume", "v": "volume", "q": "flow"}.get(quantity.lower(), quantity)
        raise written.error(
            f"{quoted(name)} is no reading: {quoted(quantity)} is not a species, T, flow or volume.",
            offer(usual, [*_PROPERTIES, *species]),
        )
