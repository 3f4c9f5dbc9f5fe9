"""A column's numbers in the scenario's units."""

from simrtd._arrays import Array
from simrtd._errors import DataError, ScenarioError
from simrtd._estimation.calibration.columns import TableColumn
from simrtd._scenario.loading import Scenario
from simrtd._units.units import Units, convert, is_stated


class UnitConverter:
    """Where the scenario states no unit, the first that a heading states is taken for it. `notes` say what was done."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._adopted: dict[str, str] = {}
        self.notes: list[str] = []

    def unit_for(self, label: str, name: str) -> str:
        """The unit that the numbers with this label, of the quantity `name`, are in."""
        return self._adopted.get(label or name, label)

    def converted(self, numbers: Array, column: TableColumn, label: str, name: str) -> Array:
        """`label` is the scenario's unit for the quantity `name`; it is empty if nothing is known of it."""
        if not column.unit:
            return numbers
        has_unit = label and is_stated(label)
        if not has_unit and (label or name) not in self._adopted:
            self._adopted[label or name] = column.unit
            self._note(f"The scenario states no unit for '{name}', which is taken to be in {column.unit}.")
        wanted = self.unit_for(label, name)
        try:
            zero, one = (convert(number, column.unit, wanted) for number in (0.0, 1.0))
        except ScenarioError as error:
            raise _unit_error(column, error) from None
        return self._scaled(numbers, column, zero, one, wanted)

    def as_parameter(self, numbers: Array, column: TableColumn, name: str) -> Array:
        if not column.unit:
            return numbers
        try:
            zero, one = (self._scenario.number(name, f"{number} {column.unit}") for number in (0, 1))
        except ScenarioError as error:
            if self._scenario.bind().units != Units():
                raise _unit_error(column, error) from None
            return self.converted(numbers, column, "K" if _is_temperature(column.unit) else "", name)
        return self._scaled(numbers, column, zero, one, self._scenario.unit_of(name) or "the scenario's units")

    def _scaled(self, numbers: Array, column: TableColumn, zero: float, one: float, wanted: str) -> Array:
        if (zero, one) != (0, 1):
            target = "a share" if wanted == "1" else wanted
            self._note(f"'{column.heading}' is converted from {column.unit} to {target}.")
        return zero + (one - zero) * numbers

    def _note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


def _is_temperature(unit: str) -> bool:
    try:
        convert(1.0, unit, "K")
    except ScenarioError:
        return False
    return True


def _unit_error(column: TableColumn, error: ScenarioError) -> DataError:
    return DataError(
        f"{column.table.name}: the unit of the column '{column.heading}' does not suit the scenario.\n{error}\n"
        "Correct the heading, or give the column a name and a unit with 'columns', as in 'outlet.A (mg/L)'."
    )
