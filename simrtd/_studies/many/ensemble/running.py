"""Runs an ensemble: first a few pilots, which choose the common grids, and then all members, chunk by chunk."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

from simrtd._errors import gathered_warnings
from simrtd._model.case import Case
from simrtd._progress import advance
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.ensemble.chunks import LARGEST_UNSTACKED_CHUNK, chunk_size
from simrtd._studies.many.ensemble.common_grids import (
    Grids,
    OwnGrid,
    PilotMember,
    common_grids,
    run_pilots,
    stated_grids,
    values_per_member,
)
from simrtd._studies.many.ensemble.ensemble import Chunk, Ensemble, bound
from simrtd._studies.many.ensemble.garbage import rare_collections
from simrtd._studies.many.ensemble.joining import check_size
from simrtd._studies.many.ensemble.members import run_members
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.many.ensemble.workers import Workers
from simrtd._studies.many.stacking import study_many


@dataclass
class GridChoice:
    """The common grids, with the pilots' warnings by member, and notes on the choice."""

    grids: Grids
    warnings: dict[int, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def choose_grids(ensemble: Ensemble, workers: Workers) -> GridChoice:
    stated = list(_stated(ensemble.pilots.values()))
    own_grids = [{axis: grid for axis, grid in each.items() if grid} for each in stated]
    if _listed_points_differ(own_grids):
        # They follow a parameter, and every member's must be among the common ones.
        every = _stated(case for _, case in ensemble.cases(range(ensemble.count)))
        own_grids += [{axis: grid for axis, grid in each.items() if grid and grid.listed} for each in every]
    has_default_studies = len(stated) < len(ensemble.pilots)
    needs_runs = has_default_studies or any(None in each.values() for each in stated)
    pilots = _pilots(ensemble, workers) if needs_runs else {}
    own_grids += [pilot.grids for pilot in pilots.values()]
    choice = GridChoice(common_grids(own_grids, ensemble.count))
    check_size(ensemble.count * values_per_member(choice.grids, own_grids))
    choice.warnings = {member: pilot.warnings for member, pilot in pilots.items() if pilot.warnings}
    if pilots and len(ensemble.spanning) < ensemble.count:
        choice.notes.append(f"The curves' common grid is made to suit {len(pilots)} of the {ensemble.count:,} runs.")
    return choice


def _stated(cases: Iterable[Case]) -> Iterator[dict[str, OwnGrid | None]]:
    return (stated_grids(case, case.studies) for case in cases if case.studies is not None)


def _listed_points_differ(own_grids: list[dict[str, OwnGrid]]) -> bool:
    listings = {tuple(grid.points.tobytes() for grid in each.values() if grid.listed) for each in own_grids}
    return len(listings) > 1


def _pilots(ensemble: Ensemble, workers: Workers) -> dict[int, PilotMember]:
    members = list(ensemble.pilots)
    size = chunk_size(list(ensemble.pilots.values()), len(members))
    found: dict[int, PilotMember] = {}
    advance("Choosing the grids", 0.0)
    for _, part in workers.answers(partial(_pilots_in, ensemble.scenario), ensemble.chunks(members, size)):
        found |= part
        advance("Choosing the grids", len(found) / len(members))
    return {member: found[member] for member in members}


def _pilots_in(scenario: Scenario, chunk: Chunk) -> dict[int, PilotMember]:
    cases = bound(scenario, chunk, Outcomes())
    with gathered_warnings(repeat=False):
        return dict(zip(cases, run_pilots(list(cases.values()), study_many), strict=True))


def run_ensemble(
    ensemble: Ensemble,
    choice: GridChoice,
    workers: Workers,
    task: str,
    finished: Mapping[int, Outcomes] | None = None,
    keep: Callable[[int, Outcomes], None] | None = None,
) -> Outcomes:
    """`finished` are chunks that need not be run, by their numbers. `keep` is given each other one as it ends."""
    size = chunk_size(list(ensemble.pilots.values()), ensemble.count, ensemble.diagnosed)
    parts = dict(finished or {})
    waiting = ensemble.chunks(range(ensemble.count), size, set(parts))
    advance(task, len(parts) * size / ensemble.count)
    run_chunk = partial(_outcomes_in, ensemble.scenario, choice.grids, ensemble.diagnosed)
    for number, part in workers.answers(run_chunk, waiting):
        for group in part.groups:
            check_size(ensemble.count * sum(each.values[0].size for each in group.variables.values()))
        if keep:
            keep(number, part)
        parts[number] = part
        advance(task, min(len(parts) * size / ensemble.count, 1.0))
    outcomes = Outcomes()
    for number in sorted(parts):
        outcomes.extend(parts[number])
    for member, warnings in choice.warnings.items():
        outcomes.say("warnings", member, warnings)
    return outcomes


def _outcomes_in(scenario: Scenario, grids: Grids, diagnosed: bool, chunk: Chunk) -> Outcomes:
    outcomes = Outcomes()
    is_stacked = len(chunk) > LARGEST_UNSTACKED_CHUNK
    with gathered_warnings(repeat=False), rare_collections() if is_stacked else nullcontext():
        run_members(bound(scenario, chunk, outcomes), grids, partial(study_many, diagnosed=diagnosed), outcomes)
    return outcomes
