"""Runs the members of a sweep or a comparison on their common grids."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from simrtd._errors import SimrtdError, SolverError, gathered_warnings
from simrtd._model.case import Case, Grid, Layout
from simrtd._studies.many.ensemble.common_grids import AXES, Grids, StudyMany, on_grids, studies_of
from simrtd._studies.many.ensemble.outcomes import Harvest
from simrtd._studies.results import Results

# Following a fast swing to the horizon of a far slower member would take without end.
_MOST_PERIODS = 1000


def fail(harvest: Harvest, member: int, error: SimrtdError) -> None:
    harvest.failures[member] = str(error)
    if not isinstance(error, SolverError):
        harvest.bad_input.add(member)


def run_members(cases: Mapping[int, Case], grids: Grids, study_many: StudyMany, harvest: Harvest) -> None:
    """Add to `harvest` what each case gives, or why it fails."""
    prepared, known = {}, dict[Hashable, dict[str, Any]]()
    for member, case in cases.items():
        key = case.layout, case.studies and tuple(map(id, case.studies.values()))
        try:
            if key not in known:
                known[key] = _within_reach(on_grids(studies_of(case), grids), case)
        except SimrtdError as error:
            fail(harvest, member, error)
            continue
        prepared[member] = Case(**vars(case) | {"studies": known[key]})
    found: list[tuple[int, Results]] = []
    with gathered_warnings(repeat=False):
        for member, outcome in zip(prepared, study_many(list(prepared.values())), strict=True):
            if isinstance(outcome, Results):
                found.append((member, outcome))
            elif cases[member].studies is not None and "time" not in grids:
                fail(harvest, member, outcome)
            elif isinstance(pieces := _piecemeal(cases[member], prepared[member], study_many), SimrtdError):
                fail(harvest, member, pieces)
            else:
                found += [(member, piece) for piece in pieces]
    for member, results in found:
        times = results.coordinates.get("time")
        if times and "time" in grids and times.values[-1] < grids["time"][-1]:
            end = f"{times.values[-1]:.4g} {cases[member].units.time or ''}".strip()
            harvest.say("warnings", member, [f"The transient is not followed past time {end}, and is NaN after it."])
    harvest.add(found)


def _shortest_period(layout: Layout) -> float:
    return min((signal.period for signal in layout.signals), default=math.inf)


def _until(options: Any, horizon: float) -> Any:
    times = options.times.values
    return replace(options, times=Grid(times[: max(times.searchsorted(horizon * (1 + 1e-12), "right"), 1)]))


def _within_reach(studies: dict[str, Any], case: Case) -> dict[str, Any]:
    if "transient" in studies and studies["transient"].times.values is not None:
        own = case.studies["transient"].times if case.studies else Grid()
        stated = own.until or 0.0 if own.values is None else float(own.values[-1])
        horizon = max(stated, _MOST_PERIODS * _shortest_period(case.layout))
        if horizon < studies["transient"].times.values[-1]:
            studies["transient"] = _until(studies["transient"], horizon)
    return studies


def _piecemeal(case: Case, prepared: Case, study_many: StudyMany) -> list[Results] | SimrtdError:
    """A member fails only if it fails by itself.

    By itself it may leave out default studies that do not apply, and its transient may end before trouble starts.
    """
    [own] = study_many([case])
    if isinstance(own, SimrtdError):
        return own
    studies = prepared.studies or {}
    axes = {axis for axis, (study, _) in AXES.items() if study in studies} & own.coordinates.keys()
    curves = {AXES[axis][0]: studies[AXES[axis][0]] for axis in axes}
    if not curves:
        return [own]
    [gridded] = study_many([replace(case, studies=curves)])
    if isinstance(gridded, SimrtdError) and "transient" in curves:
        curves = curves | {"transient": _until(curves["transient"], float(own.coordinates["time"].values[-1]))}
        [gridded] = study_many([replace(case, studies=curves)])
    if isinstance(gridded, SimrtdError):
        return gridded
    variables = {name: each for name, each in own.variables.items() if axes.isdisjoint(each.dims)}
    coordinates = {name: each for name, each in own.coordinates.items() if axes.isdisjoint(each.dims)}
    return [Results(variables, coordinates, own.attributes, own.sentences), gridded]
