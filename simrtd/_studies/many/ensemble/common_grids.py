"""One grid of ages, times or periods for many runs, on which each of them is then evaluated."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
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
_MOST_POINTS, _FEWEST_POINTS = 4000, 201
# A grid that is ours to choose gets fewer points if its curves would pass this many values.
_MODEST_VALUES = 10_000_000


class Wish(NamedTuple):
    """The grid that one run has by itself. `listed` points were named by the user; `width` is values per point."""

    points: Array
    listed: bool = False
    least: int = 0
    width: int = 1


def studies_of(case: Case) -> Mapping[str, Any]:
    return chosen_studies(case, Plant(case.layout)) if case.studies is None else case.studies


def _settings(studies: Mapping[str, Any]) -> Iterator[tuple[str, Grid]]:
    for axis, (study, option) in AXES.items():
        if study in studies:
            setting = getattr(studies[study], option)
            if setting is not None or axis != "mixing_time":
                yield axis, setting if isinstance(setting, Grid) else Grid(setting)


def stated_wishes(studies: Mapping[str, Any]) -> dict[str, Wish | None]:
    """None stands for a grid that only a run can tell."""
    wishes: dict[str, Wish | None] = {}
    for axis, grid in _settings(studies):
        if grid.values is not None:
            wishes[axis] = Wish(grid.values, listed=True)
        elif grid.until and grid.points:
            wishes[axis] = Wish(np.linspace(0, grid.until, grid.points), least=grid.points)
        else:
            wishes[axis] = None
    return wishes


def wishes_of(case: Case, study_many: StudyMany) -> tuple[dict[str, Wish], list[str]]:
    """A case's own grids, and the warnings that choosing them gave. A study that fails has no wish."""
    try:
        studies = studies_of(case)
    except SimrtdError:
        return {}, []
    stated, settings, doubts = stated_wishes(studies), dict(_settings(studies)), []
    wishes = {axis: wish for axis, wish in stated.items() if wish}
    for study in dict.fromkeys(AXES[axis][0] for axis in stated if axis not in wishes):
        with gathered_warnings(repeat=False):
            [found] = study_many([replace(case, studies={study: studies[study]})])
        if isinstance(found, Results):
            doubts += found.sentences.get("warnings", [])
            for axis in stated.keys() & found.coordinates.keys() - wishes.keys():
                points = found.coordinates[axis].values
                width = sum(each.values.size for each in found.variables.values() if axis in each.dims) // len(points)
                wishes[axis] = Wish(points, least=settings[axis].points or 0, width=width)
    return wishes, doubts


def common_grids(wishes: Sequence[Mapping[str, Wish]], members: int) -> dict[str, Array]:
    by_axis = {axis: [each[axis] for each in wishes if axis in each] for axis in AXES}
    return {axis: _common(axis, found, members) for axis, found in by_axis.items() if found}


def _common(axis: str, wishes: list[Wish], members: int) -> Array:
    """Every listed point, and enough of the others that each run's curves stay as sharp as they were."""
    listed = _distinct([wish.points for wish in wishes if wish.listed])
    chosen = list({wish.points.tobytes(): wish.points for wish in wishes if not wish.listed}.values())
    if not chosen:
        return listed
    affordable = _MODEST_VALUES // (members * max(1, *(wish.width for wish in wishes)))
    most = _FEWEST_POINTS if AXES[axis][0] == "funnel" else min(_MOST_POINTS, max(affordable, _FEWEST_POINTS))
    most = max(most, *(wish.least for wish in wishes))
    chosen.sort(key=lambda points: -points[-1])
    for looseness in 2.0 ** np.arange(8):
        kept = _covering(chosen, looseness)
        if len(kept) <= most:
            break
    else:
        kept = kept[np.round(np.linspace(0, len(kept) - 1, most)).astype(int)]
    if len(listed):
        kept = kept[_distance(kept, listed) > 1e-12 * abs(kept)]
    return np.union1d(listed, kept)


def _distinct(grids: list[Array]) -> Array:
    """Points that differ only by the rounding in a change of units count as one."""
    points = np.unique(np.concatenate([np.empty(0), *grids]))
    return points[np.diff(points, prepend=-math.inf) > 1e-13 * abs(points)]


def _distance(points: Array, others: Array) -> Array:
    above = others.searchsorted(points)
    return np.minimum(*(abs(others[np.clip(index, 0, len(others) - 1)] - points) for index in (above, above - 1)))


def _covering(grids: list[Array], looseness: float) -> Array:
    """A point is left out if another stands in for it: nearly exactly at a breakpoint, roughly in an even stretch."""
    kept = grids[0]
    for points in grids[1:]:
        gaps = np.diff(points)
        left, right = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        slack = np.minimum(left, right) * np.where(np.isclose(left, right, rtol=0.1, atol=0), 0.75, 0.05)
        kept = np.union1d(kept, points[_distance(points, kept) > looseness * slack])
    return kept


def on_grids(studies: Mapping[str, Any], grids: Grids) -> dict[str, Any]:
    changed = dict(studies)
    for axis, _ in _settings(studies):
        if axis in grids:
            study, option = AXES[axis]
            wrapped = isinstance(getattr(changed[study], option), Grid)
            changed[study] = replace(changed[study], **{option: Grid(grids[axis]) if wrapped else grids[axis]})
    return changed
