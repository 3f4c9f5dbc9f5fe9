"""Runs many cases at once: what they have in common is worked out once, and small systems share one solve."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case
from simrtd._model.plant import Plant
from simrtd._progress import listening
from simrtd._studies.description import describe, label_locations, node_volumes
from simrtd._studies.many.rtd_stacks import stacked_rtds
from simrtd._studies.many.stacks import StackedStudy, stacked_studies
from simrtd._studies.results import ResultArray, Results
from simrtd._studies.rtd import undiagnosed_rtd
from simrtd._studies.run import STUDIES, chosen_studies, perform, study
from simrtd._studies.simulation import Simulation

# These need only the flows.
HYDRAULIC_STUDIES = ("rtd", "frequency", "funnel")


@dataclass
class _Member:
    """`hydraulic` has done the hydraulic studies. `stacked` holds (study, row) of those in stacks."""

    case: Case
    plant: Plant
    pending: dict[str, Any]
    hydraulic: Simulation | None = None
    stacked: list[tuple[StackedStudy, int]] = field(default_factory=list)

    def work_done(self) -> Hashable:
        """Equal for a family: members that have shared all their work so far, and have the same left to do."""
        # The members of a stack have one flow sheet, but for its numbers.
        flow_sheet = self.plant.flows.notes if self.stacked else self.plant.flows
        stacks = [stack for stack, _ in self.stacked]
        return self.case.text, self.hydraulic, flow_sheet, *self.pending, *self.plant.warnings, *stacks


def study_many(cases: Sequence[Case], diagnosed: bool = False) -> list[Results | SimrtdError]:
    """What `study` finds for each case, or the error that it would raise. Warnings are only kept in the results.

    If `diagnosed`, they lack only those sentences of the diagnosis that depend on the reactions. Otherwise they may
    lack all of it, and `theta`.
    """
    outcomes: dict[int, Results | SimrtdError] = {}
    with np.errstate(all="ignore"), listening(None), gathered_warnings(repeat=False):
        members = _members(cases, outcomes)
        if not diagnosed:
            _stack(members, "rtd", stacked_rtds)
        _share_hydraulics(members, outcomes, STUDIES if diagnosed else STUDIES | {"rtd": undiagnosed_rtd})
        _stack(members, "steady", partial(stacked_studies, "steady"))
        _stack(members, "transient", partial(stacked_studies, "transient"))
        families: dict[Hashable, list[int]] = defaultdict(list)
        for number, member in members.items():
            families[member.work_done()].append(number)
        for numbers in families.values():
            outcomes.update(zip(numbers, _finished([members[number] for number in numbers]), strict=True))
    return [outcomes[number] for number in range(len(cases))]


def _members(cases: Sequence[Case], outcomes: dict[int, Results | SimrtdError]) -> dict[int, _Member]:
    """Those that can share work. The others get their outcomes at once."""
    members, plant = {}, None
    for number, case in enumerate(cases):
        try:
            plant = Plant.of(case.layout, like=plant)
            member = _Member(case, plant, dict(chosen_studies(case, plant)))
            if plant.flows.dynamic or getattr(member.pending.get("rtd"), "species", None):
                outcomes[number] = study(case)
            else:
                members[number] = member
        except SimrtdError as error:
            outcomes[number] = error
    return members


def _stack(members: dict[int, _Member], name: str, stacks_of: Callable[[list], Iterator[StackedStudy]]) -> None:
    waiting = [each for each in members.values() if name in each.pending]
    for stack in stacks_of([(each.case, each.plant, each.pending[name]) for each in waiting]):
        for row, number in enumerate(stack.members):
            waiting[number].stacked.append((stack, row))
            del waiting[number].pending[name]


def _share_hydraulics(
    members: dict[int, _Member], outcomes: dict[int, Results | SimrtdError], studies: Mapping[str, Callable]
) -> None:
    """Does the hydraulic studies once for each plant. Members that fail in them get their outcomes."""
    done: dict[Hashable, Simulation] = {}
    for number, member in list(members.items()):
        own = {name: member.pending.pop(name) for name in HYDRAULIC_STUDIES if name in member.pending}
        key = member.plant, member.case.solver, member.case.studies and tuple(own.values())
        if own and key not in done:
            simulation = Simulation(replace(member.case, reactions=()), member.plant)
            try:
                with gathered_warnings(repeat=False) as warnings:
                    for name, options in own.items():
                        studies[name](simulation, options)
            except SimrtdError as error:
                outcomes[number] = error
                del members[number]
                continue
            simulation.results.say("warnings", *warnings)
            done[key] = simulation
        member.hydraulic = done[key] if own else None


def _finished(family: list[_Member]) -> list[Results | SimrtdError]:
    """Where nothing is left to do, the members share all of the first one's results but their own numbers."""
    if family[0].pending:
        return [_alone(member) for member in family]
    first = _alone(family[0])
    if isinstance(first, SimrtdError):
        return [first] * len(family)
    outcomes: list[Results | SimrtdError] = [first]
    shapes = {name: each.values.shape for name, each in _stacked_variables(family[0]).items()}
    if any(first.variables[name].values.shape != shape for name, shape in shapes.items()):
        return outcomes + [_alone(member) for member in family[1:]]
    by_member = np.array([list(member.case.parameters.values()) for member in family], dtype=float)
    for member, values in zip(family[1:], by_member[1:], strict=True):
        own = _stacked_variables(member)
        for name, numbers in {"parameter_value": values, **_flow_sheet_numbers(member.plant, family[0].plant)}.items():
            own[name] = ResultArray(first.variables[name].dims, numbers, first.variables[name].attrs)
        outcomes.append(Results(first.variables | own, first.coordinates, first.attributes, first.sentences))
    return outcomes


def _flow_sheet_numbers(plant: Plant, other: Plant) -> dict[str, Array]:
    """Those that may differ from the other plant's."""
    numbers = {} if plant is other else {"node_volume": np.array(node_volumes(plant))}
    if plant.flows is not other.flows:
        numbers |= {"node_flow": plant.through, "stream_flow": plant.flows.long_run}
    return numbers


def _stacked_variables(member: _Member) -> dict[str, ResultArray]:
    return {
        name: ResultArray(dims, values[row], attrs)
        for stack, row in member.stacked
        for name, (dims, values, attrs) in stack.results.variables.items()
    }


def _alone(member: _Member) -> Results | SimrtdError:
    simulation = Simulation(member.case, member.plant, like=member.hydraulic)
    results = simulation.results
    hydraulic = [member.hydraulic.results] if member.hydraulic else []
    for done in hydraulic + [stack.results for stack, _ in member.stacked]:
        results.variables |= done.variables
        for kind, sentences in done.sentences.items():
            results.say(kind, *sentences)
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
