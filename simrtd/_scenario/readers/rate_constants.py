"""A reaction's `k`, `k_reverse` or `K`: a number, or an Arrhenius law."""

from collections.abc import Mapping

from simrtd._errors import warn
from simrtd._model.case import PowerLaw
from simrtd._ranges import NOT_NEGATIVE, POSITIVE, Range
from simrtd._scenario import schema
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, only_one_of
from simrtd._units.dimensions import MOLAR_ENERGY, TEMPERATURE, Dimension

# In J/(mol K).
_GAS_CONSTANT = 8.31446261815324
# Real activation energies are some tens of kJ/mol. A bare number below this, in J/mol, is surely one in kJ/mol.
_LEAST_LIKELY_ACTIVATION_ENERGY = 1000.0


class RateConstant:
    """`reaction` is what messages call the reaction. `arrhenius` holds the law's fields, and is empty for a number."""

    def __init__(self, key: str, node: Node, reaction: str) -> None:
        self._reaction = reaction
        self._what = what = f"'{key}' of {reaction}"
        self.arrhenius = node.fields(what, schema.ARRHENIUS) if isinstance(node.value, dict) else {}
        self._factor_node = self.arrhenius.get("factor", node)
        if self.arrhenius and not only_one_of(self.arrhenius, ("activation_energy", "activation_temperature"), what):
            raise node.error(f"{what} needs 'activation_energy' or 'activation_temperature'.", "Add one.")

    def power_law(self, orders: Mapping[str, float], scope: Scope) -> PowerLaw:
        factor = self._factor(scope, concentration=1 - sum(orders.values()), time=-1, within=NOT_NEGATIVE)
        return PowerLaw(factor, orders, self._activation_temperature(scope))

    def equilibrium(self, change_in_order: float, scope: Scope) -> tuple[float, float]:
        """The factor and the activation temperature of an equilibrium constant."""
        factor = self._factor(scope, concentration=change_in_order, time=0, within=POSITIVE)
        return factor, self._activation_temperature(scope)

    def _factor(self, scope: Scope, concentration: float, time: int, within: Range) -> float:
        """Its dimension has these powers of concentration and time."""
        node, what = self._factor_node, self._what
        quantity = scope.quantity(node, what)
        dimension = None
        if quantity.dimension is not None:
            dimension = Dimension(time=time).times(scope.units.concentration_dimension, concentration)
            what += f" (order {1 - concentration:g})" if time else ""
        return scope.checked(quantity, node, what, dimension, within)

    def _activation_temperature(self, scope: Scope) -> float:
        if not self.arrhenius:
            return 0.0
        if "activation_temperature" in self.arrhenius:
            what = f"the activation temperature of {self._reaction}"
            return scope.difference(self.arrhenius["activation_temperature"], what, TEMPERATURE)
        node, what = self.arrhenius["activation_energy"], f"the activation energy of {self._reaction}"
        energy = scope.quantity(node, what, per_mol=True)
        if energy.firm_dimension and not energy.firm_dimension.matches(MOLAR_ENERGY):
            raise node.error(f"{what} has the wrong dimension.", "Give it in J/mol, or any unit of that dimension.")
        if energy.dimension is None and 0 < abs(energy.value) < _LEAST_LIKELY_ACTIVATION_ENERGY:
            warn(
                f"{node.place}: {what} is {energy.value:g} J/mol, so the temperature has almost no effect. "
                f"If kJ/mol is meant, write {1000 * energy.value:g}, or with 'units', {energy.value:g} kJ/mol."
            )
        return energy.value / _GAS_CONSTANT
