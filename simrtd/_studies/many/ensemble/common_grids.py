"""One grid of ages, times or periods for many runs, on which each of them is then evaluated."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case, Grid
from simrtd._model.plant import Plant
from simrtd._studies.results import Results
from simrtd._studies.run import chosen_studies

Grids = Mapping[str, Array]
StudyMany = Callable[[Sequence[Case]], list[Results | SimrtdError]]

# The study that has each axis, and the option that sets it.
AXES = {
    "age": ("rtd", "ages"),
    "time": ("transient", "times"),
    "mixing_time": ("micromixing", "mixing_times"),
    "period": ("frequency", "periods"),
    "duration": ("funnel", "durations"),
    "disturbance": ("funnel", "sizes"),
}
# A figure shows no more than the first, and its curves look angular with less than the second.
_MOST_POINTS, _FEWEST_POINTS = 4000, 201
# A grid that is ours to choose gets fewer points if its curves would pass this many values.
_MODEST_VALUES = 10_000_000
# Points this close, relative to their size, differ only by the rounding in a change of units.
SAME_POINT = 1e-12
# A stretch is even where neighbouring gaps differ by less than this share.
_EVEN = 0.1
# How far off, as a share of the gap, another point may stand in for one: in an even stretch, and at a breakpoint.
_SLACK_WHERE_EVEN, _SLACK_AT_BREAKPOINT = 0.75, 0.05
# The slack is widened by these factors in turn, until the points are few enough.
_WIDENINGS = 2.0 ** np.arange(8)


class OwnGrid(NamedTuple):
    """The grid that one run has by itself. `listed` points were named by the user; `width` is values per point."""

    points: Array
    listed: bool = False
    least_points: int = 0
    width: int = 1


@dataclass
class PilotMember:
    """What a run that is made to choose the grids finds: its own grids by axis, and the warnings that it gives."""

    grids: dict[str, OwnGrid] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def studies_of(case: Case) -> Mapping[str, Any]:
    return chosen_studies(case, Plant.of(case.layout)) if case.studies is None else case.studies


def _settings(studies: Mapping[str, Any]) -> Iterator[tuple[str, Grid]]:
    """The studies' axes, with what their options say of each. There are no mixing times unless some are asked for."""
    for axis, (study, option) in AXES.items():
        if study in studies:
            setting = getattr(studies[study], option)
            if setting is not None or axis != "mixing_time":
                yield axis, setting if isinstance(setting, Grid) else Grid(setting)


def stated_grids(case: Case, studies: Mapping[str, Any]) -> dict[str, OwnGrid | None]:
    """None stands for a grid that only a run can tell."""
    grids: dict[str, OwnGrid | None] = {}
    for axis, grid in _settings(studies):
        width = _least_width(case, studies["transient"].record) if axis == "time" else 1
        if grid.stated is None:
            grids[axis] = None
        elif grid.values is None:
            grids[axis] = OwnGrid(grid.stated, least_points=len(grid.stated), width=width)
        else:
            grids[axis] = OwnGrid(grid.values, listed=True, width=width)
    return grids


def _least_width(case: Case, record: Sequence[str] | None) -> int:
    locations = len(record) if record else sum(not each.port for each in case.layout.compartments)
    return max(1, locations * len(case.species))


def run_pilots(cases: Sequence[Case], study_many: StudyMany) -> list[PilotMember]:
    """Only the studies that choose a grid are run. One that fails has no grid."""
    pilots = [PilotMember() for _ in cases]
    to_run: list[tuple[PilotMember, Case]] = []
    for pilot, case in zip(pilots, cases, strict=True):
        with suppress(SimrtdError):
            studies = studies_of(case)
            stated = stated_grids(case, studies)
            pilot.grids = {axis: grid for axis, grid in stated.items() if grid}
            choosing = dict.fromkeys(AXES[axis][0] for axis, grid in stated.items() if grid is None)
            to_run += [(pilot, replace(case, studies={study: studies[study]})) for study in choosing]
    with gathered_warnings(repeat=False):
        outcomes = study_many([case for _, case in to_run])
    for (pilot, case), outcome in zip(to_run, outcomes, strict=True):
        if isinstance(outcome, Results):
            pilot.warnings += outcome.sentences.get("warnings", [])
            pilot.grids = _chosen_grids(case, outcome) | pilot.grids
    return pilots


def _chosen_grids(case: Case, results: Results) -> dict[str, OwnGrid]:
    grids = {}
    for axis, setting in _settings(case.studies or {}):
        if axis in results.coordinates:
            points = results.coordinates[axis].values
            size = sum(each.values.size for each in results.variables.values() if axis in each.dims)
            grids[axis] = OwnGrid(points, least_points=setting.points or 0, width=size // len(points))
    return grids


def common_grids(own_grids: Sequence[Mapping[str, OwnGrid]], members: int) -> dict[str, Array]:
    by_axis = {axis: [each[axis] for each in own_grids if axis in each] for axis in AXES}
    return {axis: _common(axis, found, members) for axis, found in by_axis.items() if found}


def values_per_member(grids: Grids, own_grids: Sequence[Mapping[str, OwnGrid]]) -> int:
    """On the common grids, at the least."""
    sizes = [sum(len(grids[axis]) * grid.width for axis, grid in each.items()) for each in own_grids]
    return max(sizes, default=0)


def _common(axis: str, grids: list[OwnGrid], members: int) -> Array:
    """Every listed point, and enough of the others that each run's curves stay as sharp as they were."""
    listed = _distinct([grid.points for grid in grids if grid.listed])
    chosen = {grid.points.tobytes(): grid.points for grid in grids if not grid.listed}
    if not chosen:
        return listed
    longest_first = sorted(chosen.values(), key=lambda points: -points[-1])
    kept = _thinned(longest_first, _most_points(axis, grids, members))
    if len(listed):
        kept = kept[_distance(kept, listed) > SAME_POINT * abs(kept)]
    return np.union1d(listed, kept)


def _most_points(axis: str, grids: list[OwnGrid], members: int) -> int:
    widest = max(1, *(grid.width for grid in grids))
    # The funnel has two axes, and its size is their product.
    affordable = 0 if AXES[axis][0] == "funnel" else min(_MODEST_VALUES // (members * widest), _MOST_POINTS)
    return max(affordable, _FEWEST_POINTS, *(grid.least_points for grid in grids))


def _thinned(grids: list[Array], most: int) -> Array:
    for widening in _WIDENINGS:
        kept = _covering(grids, widening)
        if len(kept) <= most:
            return kept
    evenly = np.linspace(0, len(kept) - 1, most).round().astype(int)
    return kept[evenly]


def _distinct(grids: list[Array]) -> Array:
    points = np.unique(np.concatenate([np.empty(0), *grids]))
    return points[np.diff(points, prepend=-math.inf) > SAME_POINT * abs(points)]


def _distance(points: Array, others: Array) -> Array:
    """From each point to the nearest of the others."""
    after = others.searchsorted(points)
    below = others[np.maximum(after - 1, 0)]
    above = others[np.minimum(after, len(others) - 1)]
    return np.minimum(abs(points - below), abs(points - above))


def _covering(grids: list[Array], widening: float) -> Array:
    """A point is left out if another stands in for it: nearly exactly at a breakpoint, roughly in an even stretch."""
    kept = grids[0]
    for points in grids[1:]:
        gaps = np.diff(points) if len(points) > 1 else np.zeros(1)
        left = np.append(gaps[0], gaps)[: len(points)]
        right = np.append(gaps, gaps[-1])[: len(points)]
        is_even = np.isclose(left, right, rtol=_EVEN, atol=0)
        slack = np.minimum(left, right) * np.where(is_even, _SLACK_WHERE_EVEN, _SLACK_AT_BREAKPOINT)
        kept = np.union1d(kept, points[_distance(points, kept) > widening * slack])
    return kept


def on_grids(studies: Mapping[str, Any], grids: Grids) -> dict[str, Any]:
    changed = dict(studies)
    for axis, _ in _settings(studies):
        if axis in grids:
            study, option = AXES[axis]
            is_wrapped = isinstance(getattr(changed[study], option), Grid)
            setting = Grid(grids[axis]) if is_wrapped else grids[axis]
            changed[study] = replace(changed[study], **{option: setting})
    return changed
