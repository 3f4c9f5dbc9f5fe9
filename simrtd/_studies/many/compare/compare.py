"""Runs several scenarios, however unlike, and sets their results side by side."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import ScenarioError, SimrtdError, SolverError, gathered_warnings, listed, warn
from simrtd._model.case import Case
from simrtd._progress import advance, listening
from simrtd._scenario.loading import Scenario, load
from simrtd._studies.many.compare.rescaling import Rescaling, common_units
from simrtd._studies.many.ensemble.common_grids import Grids, common_grids, studies_of, wishes_of
from simrtd._studies.many.ensemble.joining import check_size, joined
from simrtd._studies.many.ensemble.members import run_members
from simrtd._studies.many.ensemble.outcomes import Harvest
from simrtd._studies.results import Results
from simrtd._studies.run import STUDIES, study

_DIMS = ("configuration",)


def compare(scenarios: Iterable[Any] | Mapping[str, Any]) -> xr.Dataset:
    """Run scenarios and join their results along `configuration`, in the first one's units.

    `scenarios` is a list, labelled by the files' stems, or a mapping from labels. Each is a path, a mapping, what
    `load` returns, or a pair of one of those and its parameters: `("tank.yaml", {"V": 50})`.
    """
    with gathered_warnings() as doubts:
        members = _members(scenarios)
        units = common_units([member.case.units for member in members])
        _lend_studies(members)
        for member in members:
            member.rescaling = Rescaling(member.case.units, units)
        grids, harvest = _grids(members), Harvest()
        for number, member in enumerate(members):
            advance("Comparing", number / len(members))
            with listening(None):
                harvest.take(member.run(number, grids))
        advance("Comparing", 1.0)
        if not harvest.batches:
            raise SolverError(f"Every configuration failed. {members[0].label}: {harvest.failures[0]}")
        results = joined(harvest, _DIMS, (len(members),))
        _describe(results, members)
        results.attributes |= {f"{kind}_unit": unit or "" for kind, unit in vars(units).items()}
        results.say("notes", *_labelled(harvest.said.get("notes", {}), members))
        for number, reason in harvest.failures.items():
            warn(f"{members[number].label} failed, and is NaN: {reason.splitlines()[0]}")
        for sentence in _labelled(harvest.said.get("warnings", {}), members):
            warn(sentence)
    results.say("warnings", *doubts)
    return results.to_dataset()


def _each(cases: Sequence[Case]) -> list[Results | SimrtdError]:
    outcomes: list[Results | SimrtdError] = []
    for case in cases:
        try:
            outcomes.append(study(case))
        except SimrtdError as error:
            outcomes.append(error)
    return outcomes


class _Member:
    """`borrowed` are studies that other scenarios have and this one does not name."""

    rescaling: Rescaling

    def __init__(self, label: str, scenario: Scenario, parameters: Any) -> None:
        self.label, self.scenario = label, scenario
        with gathered_warnings(repeat=False) as self.doubts:
            self.case = scenario.bind(parameters)
            self.studies = studies_of(self.case)
        self.borrowed: dict[str, Any] = {}
        self.lacking: list[str] = []
        self.key_reactant = ""

    def run(self, number: int, grids: Grids) -> Harvest:
        harvest, own_grids = Harvest(), self.rescaling.own_grids(grids)
        run_members({number: self.case}, own_grids, _each, harvest)
        if harvest.bad_input:
            raise ScenarioError(f"In the configuration '{self.label}':\n{harvest.failures[number]}")
        if harvest.failures:
            return harvest
        added: list[str] = []
        for name, options in self.borrowed.items():
            run_members({number: replace(self.case, studies={name: options})}, own_grids, _each, harvest)
            (self.lacking if harvest.failures.pop(number, None) else added).append(name)
        harvest.bad_input.clear()
        harvest.batches = [self.rescaling.batch(batch, grids) for batch in harvest.batches]
        self.key_reactant = max(batch.attributes.get("key_reactant", "") for batch in harvest.batches)
        if added:
            harvest.say("notes", number, [f"To match the others, it is also given the study {listed(added)}."])
        if self.lacking:
            harvest.say("notes", number, [f"It has no study {listed(self.lacking)}, so these results are NaN."])
        harvest.say("warnings", number, [*self.doubts, *self._doubts_about_units()])
        return harvest

    def _doubts_about_units(self) -> list[str]:
        doubts, rescaling = [], self.rescaling
        if assumed := [kind for kind in rescaling.assumed if kind != "concentration" or self.case.species]:
            doubts.append(f"It states no unit of {' or '.join(assumed)}, and is taken to use the same as the others.")
        if math.isnan(rescaling.concentration) and self.case.species:
            doubts.append(
                f"Its concentrations in {rescaling.own.concentration} cannot be converted, and are NaN. "
                "Its conversions can still be compared."
            )
        return doubts


def _members(scenarios: Any) -> list[_Member]:
    alone = isinstance(scenarios, str | bytes | os.PathLike) or not isinstance(scenarios, Iterable)
    if alone or (isinstance(scenarios, Mapping) and "flows" in scenarios and "compartments" in scenarios):
        raise ScenarioError("compare takes several scenarios.\nGive a list of them, or a mapping from labels to them.")
    items = list(scenarios.values() if isinstance(scenarios, Mapping) else scenarios)
    if not items:
        raise ScenarioError("There are no scenarios to compare.\nGive at least one.")
    pairs = [tuple(item) if isinstance(item, tuple | list) and len(item) == 2 else (item, None) for item in items]
    loaded = [load(source) for source, _ in pairs]
    if isinstance(scenarios, Mapping):
        labels = [str(label) for label in scenarios]
    else:
        labels = labels_of(loaded, [parameters for _, parameters in pairs])
    if len(set(labels)) < len(labels):
        raise ScenarioError(f"Two configurations are labelled '{Counter(labels).most_common(1)[0][0]}'.\nRename one.")
    return [_Member(label, each, pair[1]) for label, each, pair in zip(labels, loaded, pairs, strict=True)]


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


def _lend_studies(members: list[_Member]) -> None:
    """Each is given those of the others' studies that it would run by default."""
    asked = [name for name in STUDIES if any(name in member.studies for member in members)]
    for member in members:
        if missing := [name for name in asked if name not in member.studies]:
            applicable = studies_of(replace(member.case, studies=None))
            member.borrowed = {name: applicable[name] for name in missing if name in applicable}
            member.lacking = [name for name in missing if name not in applicable]


def _grids(members: list[_Member]) -> Grids:
    wishes = []
    for number, member in enumerate(members):
        advance("Choosing the grids", number / len(members))
        with listening(None):
            own, doubts = wishes_of(replace(member.case, studies={**member.studies, **member.borrowed}), _each)
        member.doubts += doubts
        factor = member.rescaling.factor
        wishes.append({axis: wish._replace(points=wish.points * factor(axis)) for axis, wish in own.items()})
    advance("Choosing the grids", 1.0)
    grids = common_grids(wishes, len(members))
    check_size(len(members) * max((len(grids[axis]) * each[axis].width for each in wishes for axis in each), default=0))
    return grids


def _describe(results: Results, members: list[_Member]) -> None:
    results.label("configuration", [member.label for member in members], "configuration")
    texts = {
        "title": ("title of the scenario", [member.case.title or member.scenario.name for member in members]),
        "scenario": ("text of the scenario", [member.case.text for member in members]),
        "reactions": ("equations, one on each line", [_equations(member.case) for member in members]),
        "key_reactant": ("reactant on which yields are based", [member.key_reactant for member in members]),
    }
    for name, (long_name, values) in texts.items():
        results.add(name, _DIMS, np.array(values, object), long_name)
    results.variables["parameter_value"].attrs["long_name"] = "value of a parameter, in its own scenario's units"
    if converted := [member.label for member in members if member.rescaling.converts]:
        results.say("notes", f"The results of {listed(converted)} are converted to common units, but no parameters.")
    files = {member.case.text: member.scenario.name for member in members}
    for name in ("key_reactant", "reactions"):
        results.attributes.pop(name, None)
    results.attributes |= {
        "kind": "compare",
        "title": f"Comparison of {len(members)} configuration{'s' * (len(members) > 1)}",
        "description": "",
        "scenario": "".join(f"--- # {name}\n{text.rstrip()}\n" for text, name in files.items()),
    }


def _equations(case: Case) -> str:
    return "\n".join(reaction.equation for reaction in case.reactions)


def _labelled(texts: Mapping[int, str], members: list[_Member]) -> list[str]:
    """Each sentence once, after the labels of those that say it."""
    sayers: dict[str, list[str]] = {}
    for number, text in texts.items():
        for line in text.splitlines():
            sayers.setdefault(line, []).append(members[number].label)
    return [f"{listed(labels)}: {line}" for line, labels in sayers.items()]
