"""Runs the members of an ensemble on their common grids."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case, Grid, TransientOptions
from simrtd._studies.many.ensemble.common_grids import AXES, SAME_POINT, Grids, StudyMany, on_grids, studies_of
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.results import Results

# Following a fast swing to the horizon of a far slower member would take without end.
_MOST_PERIODS = 1000


def run_members(cases: Mapping[int, Case], grids: Grids, study_many: StudyMany, outcomes: Outcomes) -> None:
    """Add to `outcomes` what each case gives, or why it fails."""
    gridded = _on_common_grids(cases, grids, outcomes)
    found: list[tuple[int, Results]] = []
    with gathered_warnings(repeat=False):
        for member, outcome in zip(gridded, study_many(list(gridded.values())), strict=True):
            if isinstance(outcome, Results):
                found.append((member, outcome))
                continue
            # The common grids may have named default studies for it, or taken its transient further than it would go.
            is_final = cases[member].studies is not None and "time" not in grids
            pieces = outcome if is_final else _piecemeal(cases[member], gridded[member], study_many)
            if isinstance(pieces, SimrtdError):
                outcomes.fail(member, pieces)
            else:
                found += [(member, piece) for piece in pieces]
        if "time" in grids:
            found = [(member, _with_own_stop(cases[member], each, study_many)) for member, each in found]
            _warn_of_early_ends(found, cases, float(grids["time"][-1]), outcomes)
    outcomes.add(found)


def _on_common_grids(cases: Mapping[int, Case], grids: Grids, outcomes: Outcomes) -> dict[int, Case]:
    """Cases that shared their options still do, as that is how `study_many` knows that they can share work."""
    gridded = {}
    known: dict[Hashable, dict[str, Any]] = {}
    for member, case in cases.items():
        key = case.layout if case.studies is None else (_shortest_period(case), *map(id, case.studies.values()))
        try:
            if key not in known:
                known[key] = _within_reach(on_grids(studies_of(case), grids), case)
        except SimrtdError as error:
            outcomes.fail(member, error)
            continue
        # Much quicker than dataclasses.replace, which counts among thousands of small members.
        fields: dict[str, Any] = vars(case) | {"studies": known[key]}
        gridded[member] = Case(**fields)
    return gridded


def stated_horizon(case: Case) -> float | None:
    """The last time of the transient, if the scenario gives it."""
    if not case.studies or "transient" not in case.studies:
        return None
    return case.studies["transient"].times.horizon


def _until(options: TransientOptions, horizon: float) -> TransientOptions:
    times = options.times.values
    if times is None:
        return options
    kept = times.searchsorted(horizon * (1 + SAME_POINT), "right")
    return replace(options, times=Grid(times[: max(kept, 1)]))


def _shortest_period(case: Case) -> float:
    return min([math.inf, *[signal.period for signal in case.layout.signals]])


def _within_reach(studies: dict[str, Any], case: Case) -> dict[str, Any]:
    shortest_period = _shortest_period(case)
    if "transient" not in studies or math.isinf(shortest_period):
        return studies
    horizon = max(stated_horizon(case) or 0.0, _MOST_PERIODS * shortest_period)
    return studies | {"transient": _until(studies["transient"], horizon)}


def _with_own_stop(case: Case, results: Results, study_many: StudyMany) -> Results:
    """A member that has not stopped at the end of the common grid may yet stop within its own horizon."""
    stop = results.variables.get("stop_time")
    if stop is None or not case.studies or not math.isnan(stop.values):
        return results
    if (stated_horizon(case) or math.inf) <= results.coordinates["time"].values[-1]:
        return results
    [own] = study_many([replace(case, studies={"transient": case.studies["transient"]})])
    if isinstance(own, SimrtdError):
        return results
    return replace(results, variables=results.variables | {"stop_time": own.variables["stop_time"]})


def _warn_of_early_ends(
    found: list[tuple[int, Results]], cases: Mapping[int, Case], horizon: float, outcomes: Outcomes
) -> None:
    for member, results in found:
        times = results.coordinates.get("time")
        if times and times.values[-1] < horizon:
            end = f"{times.values[-1]:.4g} {cases[member].units.time or ''}".strip()
            outcomes.say("warnings", member, [f"The transient is not followed past time {end}, and is NaN after it."])


def _piecemeal(case: Case, gridded: Case, study_many: StudyMany) -> list[Results] | SimrtdError:
    """A member fails only if it fails by itself.

    By itself it may leave out default studies that do not apply, and its transient may end before trouble starts.
    """
    [own] = study_many([case])
    if isinstance(own, SimrtdError):
        return own
    studies = gridded.studies or {}
    axes = [axis for axis, (study, _) in AXES.items() if study in studies and axis in own.coordinates]
    with_curves = {AXES[axis][0]: studies[AXES[axis][0]] for axis in axes}
    if not with_curves:
        return [own]
    [curves] = study_many([replace(case, studies=with_curves)])
    if isinstance(curves, SimrtdError) and "transient" in with_curves:
        shortened = _until(with_curves["transient"], float(own.coordinates["time"].values[-1]))
        [curves] = study_many([replace(case, studies=with_curves | {"transient": shortened})])
    if isinstance(curves, SimrtdError):
        return curves
    variables = {name: each for name, each in own.variables.items() if set(axes).isdisjoint(each.dims)}
    coordinates = {name: each for name, each in own.coordinates.items() if set(axes).isdisjoint(each.dims)}
    return [Results(variables, coordinates, own.attributes, own.sentences), curves]
