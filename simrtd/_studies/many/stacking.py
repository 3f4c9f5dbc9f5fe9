"""Runs many cases at once: what they have in common is worked out once, and small systems share one solve."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case
from simrtd._model.plant import Plant
from simrtd._progress import listening
from simrtd._studies.description import describe, label_locations, node_volumes
from simrtd._studies.many.stacks import StackedStudy, stacked_studies
from simrtd._studies.results import Results, Variable
from simrtd._studies.run import STUDIES, chosen_studies, perform, study
from simrtd._studies.simulation import Simulation

_HYDRAULIC = ("rtd", "frequency", "funnel")


@dataclass
class _Member:
    """`hydraulic` has done the studies that need only the flows. `stacked` holds (study, row) for those done in stacks."""

    case: Case
    plant: Plant
    pending: dict[str, Any]
    hydraulic: Simulation | None = None
    stacked: list[tuple[StackedStudy, int]] = field(default_factory=list)


def study_many(cases: Sequence[Case]) -> list[Results | SimrtdError]:
    """What `study` finds for each case, or the error that it would raise.

    Warnings are only kept in the results. Sentences of the diagnosis that depend on the reactions are left out.
    """
    outcomes: dict[int, Results | SimrtdError] = {}
    with np.errstate(all="ignore"), listening(None), gathered_warnings(repeat=False):
        members = _members(cases, outcomes)
        for name in ("steady", "transient"):
            waiting = [each for each in members.values() if name in each.pending]
            for stack in stacked_studies(name, [(each.case, each.plant, each.pending[name]) for each in waiting]):
                for row, number in enumerate(stack.members):
                    waiting[number].stacked.append((stack, row))
                    del waiting[number].pending[name]
        families: dict[Hashable, list[int]] = defaultdict(list)
        for number, member in members.items():
            parts = (
                member.hydraulic,
                member.plant.flows,
                *member.plant.warnings,
                *(stack for stack, _ in member.stacked),
            )
            families[member.case.text, *member.pending, *parts].append(number)
        for numbers in families.values():
            outcomes.update(zip(numbers, _finished([members[number] for number in numbers]), strict=True))
    return [outcomes[number] for number in range(len(cases))]


def _members(cases: Sequence[Case], outcomes: dict[int, Results | SimrtdError]) -> dict[int, _Member]:
    """Those that can share work. The others get their outcomes at once."""
    members, plant = {}, None
    hydraulics: dict[Hashable, Simulation] = {}
    for number, case in enumerate(cases):
        try:
            plant = Plant.of(case.layout, like=plant)
            member = _Member(case, plant, dict(chosen_studies(case, plant)))
            if plant.flows.dynamic or getattr(member.pending.get("rtd"), "species", None):
                outcomes[number] = study(case)
                continue
            if own := {name: member.pending.pop(name) for name in _HYDRAULIC if name in member.pending}:
                key = plant, case.solver, case.studies and tuple(own.values())
                member.hydraulic = hydraulics[key] = hydraulics.get(key) or _hydraulic(case, plant, own)
            members[number] = member
        except SimrtdError as error:
            outcomes[number] = error
    return members


def _hydraulic(case: Case, plant: Plant, studies: dict[str, Any]) -> Simulation:
    simulation = Simulation(replace(case, reactions=()), plant)
    with gathered_warnings(repeat=False) as warnings:
        for name, options in studies.items():
            STUDIES[name](simulation, options)
    simulation.results.say("warnings", *warnings)
    return simulation


def _finished(family: list[_Member]) -> list[Results | SimrtdError]:
    """Members that have had the same work done. Where nothing is left to do, they share all but their own numbers."""
    if family[0].pending:
        return [_alone(member) for member in family]
    first = _alone(family[0])
    if isinstance(first, SimrtdError):
        return [first] * len(family)
    outcomes: list[Results | SimrtdError] = [first]
    shapes = {name: each.values.shape for name, each in _stacked_variables(family[0]).items()}
    if any(first.variables[name].values.shape != shape for name, shape in shapes.items()):
        return outcomes + [_alone(member) for member in family[1:]]
    parameters, volumes = first.variables["parameter_value"], first.variables["node_volume"]
    by_member = np.array([list(member.case.parameters.values()) for member in family], dtype=float)
    for member, values in zip(family[1:], by_member[1:], strict=True):
        own = _stacked_variables(member)
        own["parameter_value"] = Variable(parameters.dims, values, parameters.attrs)
        if member.plant is not family[0].plant:
            own["node_volume"] = Variable(volumes.dims, np.array(node_volumes(member.plant)), volumes.attrs)
        outcomes.append(Results(first.variables | own, first.coordinates, first.attributes, first.sentences))
    return outcomes


def _stacked_variables(member: _Member) -> dict[str, Variable]:
    return {
        name: Variable(dims, values[row], attrs)
        for stack, row in member.stacked
        for name, (dims, values, attrs) in stack.results.variables.items()
    }


def _alone(member: _Member) -> Results | SimrtdError:
    simulation = Simulation(member.case, member.plant, like=member.hydraulic)
    results = simulation.results
    for done in [member.hydraulic.results] if member.hydraulic else []:
        results.variables |= done.variables
        for kind, sentences in done.sentences.items():
            results.say(kind, *sentences)
    for done in [
        *([member.hydraulic.results] if member.hydraulic else []),
        *(stack.results for stack, _ in member.stacked),
    ]:
        results.coordinates |= done.coordinates
        results.attributes |= done.attributes
    results.variables |= _stacked_variables(member)
    try:
        with gathered_warnings(repeat=False) as warnings:
            perform(simulation, member.pending)
            label_locations(simulation)
            describe(simulation)
    except SimrtdError as error:
        return error
    results.say("warnings", *member.plant.warnings, *warnings)
    return results
