"""The scenarios of a comparison: their labels, and the run of each in the common units."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from simrtd._errors import ScenarioError, gathered_warnings, listed
from simrtd._scenario.loading import Scenario, load
from simrtd._studies.many.compare.rescaling import Rescaling, common_units
from simrtd._studies.many.ensemble.common_grids import Grids, OwnGrid, run_pilots, studies_of
from simrtd._studies.many.ensemble.members import run_members
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.many.single_runs import one_by_one
from simrtd._studies.run import STUDIES, study

# Unlike `study_many`, this gives each case its whole diagnosis.
_one_by_one = partial(one_by_one, study)


class Configuration:
    """One scenario of a comparison, with its parameters.

    Of the studies that only the others name, it is given those that apply to it, which are `borrowed`. The rest are
    `lacking`.
    """

    rescaling: Rescaling

    def __init__(self, label: str, scenario: Scenario, parameters: Any) -> None:
        self.label = label
        self.scenario = scenario
        with gathered_warnings(repeat=False) as self.warnings:
            self.case = scenario.bind(parameters)
            self.studies = studies_of(self.case)
        self.borrowed: dict[str, Any] = {}
        self.lacking: list[str] = []
        self.key_reactant = ""

    def borrow(self, wanted: Iterable[str]) -> None:
        """Take on those of the wanted studies that it would run by default."""
        missing = [name for name in wanted if name not in self.studies]
        if missing:
            applicable = studies_of(replace(self.case, studies=None))
            self.borrowed = {name: applicable[name] for name in missing if name in applicable}
            self.lacking = [name for name in missing if name not in applicable]

    def own_grids(self) -> dict[str, OwnGrid]:
        """In the common units."""
        [pilot] = run_pilots([replace(self.case, studies={**self.studies, **self.borrowed})], _one_by_one)
        self.warnings += pilot.warnings
        factor = self.rescaling.factor
        return {axis: grid._replace(points=grid.points * factor(axis)) for axis, grid in pilot.grids.items()}

    def run(self, number: int, grids: Grids) -> Outcomes:
        outcomes = Outcomes()
        own_grids = self.rescaling.own_grids(grids)
        run_members({number: self.case}, own_grids, _one_by_one, outcomes)
        if outcomes.refused:
            raise ScenarioError(f"In the configuration '{self.label}':\n{outcomes.failures[number]}")
        if outcomes.failures:
            return outcomes
        added = []
        for name, options in self.borrowed.items():
            run_members({number: replace(self.case, studies={name: options})}, own_grids, _one_by_one, outcomes)
            if outcomes.failures.pop(number, None):
                self.lacking.append(name)
            else:
                added.append(name)
        outcomes.refused.clear()
        outcomes.groups = [self.rescaling.group(group, grids) for group in outcomes.groups]
        self.key_reactant = max(group.attributes.get("key_reactant", "") for group in outcomes.groups)
        if added:
            outcomes.say("notes", number, [f"To match the others, it is also given the study {listed(added)}."])
        if self.lacking:
            outcomes.say("notes", number, [f"It has no study {listed(self.lacking)}, so these results are NaN."])
        outcomes.say("warnings", number, [*self.warnings, *self._warnings_on_units()])
        return outcomes

    def _warnings_on_units(self) -> list[str]:
        warnings = []
        assumed = [kind for kind in self.rescaling.assumed if kind != "concentration" or self.case.species]
        if assumed:
            warnings.append(f"It states no unit of {' or '.join(assumed)}, and is taken to use the same as the others.")
        if math.isnan(self.rescaling.concentration) and self.case.species:
            warnings.append(
                f"Its concentrations in {self.rescaling.own.concentration} cannot be converted, and are NaN. "
                "Its conversions can still be compared."
            )
        unconverted = [name for name, factor in self.rescaling.variables.items() if math.isnan(factor)]
        if unconverted:
            warnings.append(
                f"Its variables {listed(unconverted)} cannot be converted to the common units, and are NaN. "
                "Write their numbers with units."
            )
        return warnings


def configurations_of(scenarios: Any) -> list[Configuration]:
    """Ready to run: in common units, and with each other's studies."""
    is_single = isinstance(scenarios, str | bytes | os.PathLike) or not isinstance(scenarios, Iterable)
    if is_single or (isinstance(scenarios, Mapping) and "flows" in scenarios and "compartments" in scenarios):
        raise ScenarioError("compare takes several scenarios.\nGive a list of them, or a mapping from labels to them.")
    items = list(scenarios.values() if isinstance(scenarios, Mapping) else scenarios)
    if not items:
        raise ScenarioError("There are no scenarios to compare.\nGive at least one.")
    pairs = [item if isinstance(item, tuple | list) and len(item) == 2 else (item, None) for item in items]
    loaded = [load(source) for source, _ in pairs]
    parameters = [given for _, given in pairs]
    labels = list(map(str, scenarios)) if isinstance(scenarios, Mapping) else labels_of(loaded, parameters)
    [(commonest, count)] = Counter(labels).most_common(1)
    if count > 1:
        raise ScenarioError(f"Two configurations are labelled '{commonest}'.\nRename one.")
    configurations = list(map(Configuration, labels, loaded, parameters))
    units = common_units([each.case.units for each in configurations])
    wanted = [name for name in STUDIES if any(name in each.studies for each in configurations)]
    for each in configurations:
        each.rescaling = Rescaling(each.case.units, units, each.scenario.variable_dimensions())
        each.borrow(wanted)
    return configurations


def labels_of(scenarios: list[Scenario], parameters: list[Any]) -> list[str]:
    """Stems, told apart where they have to be by parameters, then folders, then numbers."""
    one_file = len({each.text for each in scenarios}) == 1
    labels = []
    for scenario, given in zip(scenarios, parameters, strict=True):
        namesakes = {each.path for each in scenarios if each.name == scenario.name}
        name = f"{scenario.path.parent.name}/{scenario.name}" if scenario.path and len(namesakes) > 1 else scenario.name
        changes = [f"{key}={value}" for key, value in given.items()] if isinstance(given, Mapping) else []
        labels.append(", ".join(changes if one_file and changes else [name, *changes]))
    counts = Counter(labels)
    return [f"{label} {number}" if counts[label] > 1 else label for number, label in enumerate(labels, 1)]
