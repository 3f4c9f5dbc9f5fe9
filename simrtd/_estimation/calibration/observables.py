"""What a column can have measured: a reading, a variable or a target, and where a result holds it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, offer
from simrtd._files.headings import stem
from simrtd._model.case import Case
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.targets import STUDY_OF, Target
from simrtd._studies.results import Results

# Enough names to find the nearest among, however large the network.
_MOST_CHOICES = 5000


class Observable(ABC):
    """`location` is what a transient has to record for it. `target` is set if it is no part of a steady state."""

    name: str
    location: str | None = None
    target: Target | None = None

    @abstractmethod
    def over_time(self, results: Results, case: Case) -> Array:
        """At the times of a transient."""

    @abstractmethod
    def in_the_long_run(self, results: Results) -> float:
        """From the steady state, or from the target's own study."""

    @abstractmethod
    def unit(self, results: Results, case: Case) -> str:
        """As the results label it."""

    def check_over_time(self, case: Case) -> None:
        """Refuse what has no value at a time."""
        return


class _ValueAtLocation(Observable):
    """A location, and a species, `T`, `flow` or `volume`."""

    def __init__(self, name: str, case: Case) -> None:
        self.name = name
        self.location, _, self._quantity = name.rpartition(".")
        self._is_species = self._quantity in case.species

    def over_time(self, results: Results, case: Case) -> Array:
        return np.broadcast_to(self._read(results, ""), results.coordinates["time"].values.shape)

    def in_the_long_run(self, results: Results) -> float:
        return float(self._read(results, "steady_"))

    def unit(self, results: Results, case: Case) -> str:
        if self._is_species:
            return case.units.label(concentration=1)
        labels = {"T": "K", "flow": case.units.label(volume=1, time=-1), "volume": case.units.label(volume=1)}
        return labels[self._quantity]

    def _read(self, results: Results, prefix: str) -> Array:
        location = str(self.location)
        if self._is_species:
            sources = [(f"{prefix}concentration", [location, self._quantity])]
        elif self._quantity == "T":
            sources = [(f"{prefix}temperature", [location])]
        else:
            # Flows and volumes that do not change are only in the flow sheet.
            changing = "location_flow" if self._quantity == "flow" else "liquid_volume"
            sources = [(prefix + changing, [location]), (f"node_{self._quantity}", [location])]
        for variable, labels in sources:
            if (values := _selected(results, variable, labels)) is not None:
                return values
        remedy = (
            "It has no heat balance: add 'heat_capacity'." if self._quantity == "T" else "Name a whole compartment."
        )
        raise DataError(f"The scenario does not work out '{self.name}'.\n{remedy}")


class _ScenarioVariable(Observable):
    def __init__(self, name: str) -> None:
        self.name = name

    def over_time(self, results: Results, case: Case) -> Array:
        return self._read(results, "variable_value")

    def in_the_long_run(self, results: Results) -> float:
        return float(self._read(results, "steady_variable_value"))

    def unit(self, results: Results, case: Case) -> str:
        return ""

    def _read(self, results: Results, variable: str) -> Array:
        if (values := _selected(results, variable, [self.name])) is None:
            raise DataError(f"The scenario gives no value of '{self.name}' in this study.\nLeave the column out.")
        return values


class _TargetValue(Observable):
    """Only the conversion in a batch has a value at each time."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self.name, self._own = name, Target(name, scenario, or_parameter=False)
        self.target = None if self._own.study == "steady" else self._own
        self._variable, _, self._species = name.partition(".")
        compartments = scenario.bind().layout.compartments
        self.location = compartments[0].name if self._variable == "conversion" and compartments else None

    def check_over_time(self, case: Case) -> None:
        layout = case.layout
        is_batch = not layout.feeds and len(layout.compartments) == 1
        if self._variable != "conversion" or not is_batch:
            raise DataError(
                f"'{self.name}' is one number for a whole run, but its table has times.\n"
                "Put it in a table without 'time'. To follow it in time, define it as a variable, such as\n"
                "variables: {X: 1 - outlet.A / feed.A}"
            )
        if not layout.compartments[0].initial.get(self._species):
            raise DataError(f"'{self.name}' has no value, as the batch starts without '{self._species}'.")

    def over_time(self, results: Results, case: Case) -> Array:
        left = _ValueAtLocation(f"{self.location}.{self._species}", case).over_time(results, case)
        return 1 - left / (case.layout.compartments[0].initial.get(self._species) or np.nan)

    def in_the_long_run(self, results: Results) -> float:
        return self._own.value_in(results)

    def unit(self, results: Results, case: Case) -> str:
        return "1" if self._variable == "conversion" else self._own.unit_in(results)


def _selected(results: Results, name: str, labels: list[str]) -> Array | None:
    """A variable at these labels of its last dimensions, if the results have them."""
    if name not in results.variables:
        return None
    variable = results.variables[name]
    known = [results.coordinates[dim].values.tolist() for dim in variable.dims[-len(labels) :]]
    if not all(label in each for label, each in zip(labels, known, strict=True)):
        return None
    indices = [each.index(label) for label, each in zip(labels, known, strict=True)]
    return variable.values[..., *indices]


def observable_named(name: str, scenario: Scenario) -> Observable | None:
    case = scenario.bind()
    location, _, quantity = name.rpartition(".")
    if name in case.layout.variables:
        return _ScenarioVariable(name)
    if quantity in _quantities(case) and _is_location(location, case):
        return _ValueAtLocation(name, case)
    variable, _, labels = name.partition(".")
    ends_in_a_unit = stem(labels) != labels and not name.endswith(tuple(f".{each}" for each in case.species))
    return _TargetValue(name, scenario) if variable in STUDY_OF and not ends_in_a_unit else None


def looks_like_a_reading(name: str, case: Case) -> bool:
    """Whether one half of the name is right."""
    location, _, quantity = name.rpartition(".")
    return bool(location) and (quantity in case.species or _is_location(location, case))


def nearest_heading(name: str, scenario: Scenario) -> str:
    """The remedy for a name that means nothing in the scenario."""
    case = scenario.bind()
    if name in case.species:
        return f"Say where it was measured, as in '{_locations(case)[-1]}.{name}'."
    return offer(name, islice(_headings(scenario), _MOST_CHOICES))


def _headings(scenario: Scenario) -> Iterator[str]:
    case = scenario.bind()
    yield "time"
    yield from (f"{location}.{species}" for location in _locations(case)[::-1] for species in case.species)
    yield from (*case.layout.variables, *scenario.parameter_names)
    yield from (f"conversion.{species}" for species in case.species)
    yield from (f"{location}.{quantity}" for location in _locations(case) for quantity in ("T", "flow", "volume"))
    yield from STUDY_OF


def _quantities(case: Case) -> tuple[str, ...]:
    return (*case.species, "T", "flow", "volume")


def _locations(case: Case) -> list[str]:
    layout = case.layout
    compartments = [each.name for each in layout.compartments if not each.port]
    return [*(feed.name for feed in layout.feeds), *compartments, *layout.outlets]


def _is_location(name: str, case: Case) -> bool:
    """Tanks inside a cascade are locations too."""
    locations = _locations(case)
    return name in locations or re.sub(r"\.[0-9]+$", "", name) in locations
