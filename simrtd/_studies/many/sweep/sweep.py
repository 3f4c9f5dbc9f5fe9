"""Runs a scenario over a grid of parameter values."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import ScenarioError, SimrtdError, SolverError, gathered_warnings, warn
from simrtd._progress import advance
from simrtd._scenario.loading import load
from simrtd._studies.many.ensemble.common_grids import common_grids, stated_wishes
from simrtd._studies.many.ensemble.ensemble import SweepWork
from simrtd._studies.many.ensemble.joining import check_size, digest, joined
from simrtd._studies.many.ensemble.outcomes import Batch, Harvest
from simrtd._studies.many.ensemble.workers import Workers
from simrtd._studies.many.sweep.checkpoint import Checkpoint
from simrtd._studies.many.sweep.values import RENAMED, checked_parameters, swept_values, written_sweep
from simrtd._studies.results import Results, Variable

_MOST_SCOUTS = 32
_MOST_IN_CHUNK, _GROWTH, _CHUNK_SECONDS = 1000, 128, 1.0


def sweep(
    scenario: Any,
    grid: Mapping[str, Any] | None = None,
    executor: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run a scenario at every combination of the values in `grid`, by default those under its `sweep`.

    The result has a dimension for each swept parameter. A run that fails is marked in `failed`, with its reason in
    `failure`. `executor` is a concurrent.futures executor or a Dask client, and `parameters` hold for every run.
    Finished runs are kept in the folder `checkpoint`, from which the same sweep resumes.
    """
    with gathered_warnings() as doubts:
        loaded = load(scenario)
        fixed = checked_parameters(loaded, parameters)
        values = swept_values(loaded, written_sweep(loaded, fixed) if grid is None else grid)
        if both := values.keys() & fixed.keys():
            raise ScenarioError(f"The parameter '{min(both)}' is both swept and set.\nLeave out one of the two.")
        work, workers = SweepWork(loaded, values, fixed), Workers(executor)
        store = None if checkpoint is None else Checkpoint(checkpoint, loaded, (values, fixed))
        plan = next(store.saved("grids"), None) if store else None
        if plan is None:
            plan = _plan(work, workers)
            if store:
                store.save("grids", plan)
        work = replace(work, grids={axis: each.values for axis, each in plan.batches[0].coordinates.items()})
        harvest, resumed = _harvest(work, workers, store)
        for member, text in plan.said.get("warnings", {}).items():
            harvest.say("warnings", member, text.splitlines())
        _report_failures(work, harvest)
        for sentence in digest(harvest.said.get("warnings", {}), work.count, work.name_of):
            warn(sentence)
        results = _results(work, harvest)
    results.say("notes", *plan.said.get("notes", {}).values())
    if resumed:
        results.say("notes", f"{resumed:,} of the {work.count:,} runs were taken from an earlier attempt.")
    results.say("warnings", *doubts)
    return results.to_dataset()


def _scouts(shape: tuple[int, ...]) -> list[int]:
    """The members that choose the grids: all of a small sweep, else its corners and others spread through it."""
    count = math.prod(shape)
    if count <= _MOST_SCOUTS:
        return list(range(count))
    corners = np.array(list(islice(product(*({0, size - 1} for size in shape)), _MOST_SCOUTS // 2)))
    chosen = {*np.ravel_multi_index(tuple(corners.T), shape).tolist(), count - 1}
    golden = np.arange(1, _MOST_SCOUTS - len(chosen) + 1) * (math.sqrt(5) - 1) / 2 % 1
    return sorted(chosen.union((golden * count).astype(int).tolist()))


def _plan(work: SweepWork, workers: Workers) -> Harvest:
    """The common grids, as the coordinates of a batch with no members, and what was said in choosing them."""
    plan, scouts = Harvest(), _scouts(work.shape)

    def stated(members: Any) -> Iterator[dict[str, Any]]:
        for member in members:
            with gathered_warnings(repeat=False), suppress(SimrtdError):
                studies = work.case(member).studies
                yield {"age": None} if studies is None else stated_wishes(studies)

    wishes = list(stated(scouts))
    if not wishes:
        wishes = list(stated(scouts := list(islice(_bindable(work), _MOST_SCOUTS))))
    spellings = {tuple(wish.points.tobytes() for wish in each.values() if wish) for each in wishes}
    must_run = any(None in each.values() for each in wishes)
    wishes = [{axis: wish for axis, wish in each.items() if wish} for each in wishes]
    if len(spellings) > 1 and any(wish.listed for each in wishes for wish in each.values()):
        every = stated(range(work.count))
        wishes += [{axis: wish for axis, wish in each.items() if wish and wish.listed} for each in every]
    if must_run:
        scouted = {}
        for member, found, doubts in workers.results(work, "scout", scouts):
            scouted[member] = found
            plan.say("warnings", member, doubts)
            advance("Choosing the grids", len(scouted) / len(scouts))
        wishes += [scouted[member] for member in scouts]
        if len(scouts) < work.count:
            plan.say("notes", 0, [f"The curves' common grid is made to suit {len(scouts)} of the {work.count:,} runs."])
    grids = common_grids(wishes, work.count)
    check_size(work.count * sum(map(len, grids.values())))
    plan.batches.append(Batch([], {}, {axis: Variable((axis,), grid, {}) for axis, grid in grids.items()}, {}))
    return plan


def _bindable(work: SweepWork) -> Iterator[int]:
    for member in range(work.count):
        with suppress(SimrtdError):
            with gathered_warnings(repeat=False):
                work.case(member)
            yield member


def _harvest(work: SweepWork, workers: Workers, store: Checkpoint | None) -> tuple[Harvest, int]:
    """Everything, and how many members were done already. Chunks grow until each takes about a second."""
    harvest, done = Harvest(), set[int]()
    for part in store.saved("runs") if store else ():
        if done.isdisjoint(part.members):
            harvest.take(part)
            done |= part.members
    waiting = [member for member in range(work.count) if member not in done]
    # The two ends go first: between them they show best how slow and how large a member can be.
    waiting = waiting[-1:] + waiting[:-1]
    size, finished = 2 if workers.count == 1 and len(waiting) > _MOST_SCOUTS else 1, len(done)

    def chunks() -> Iterator[list[int]]:
        start = 0
        while start < len(waiting):
            share = len(waiting) if workers.count == 1 else math.ceil((len(waiting) - start) / (2 * workers.count))
            chunk = waiting[start : start + min(size, share)]
            start += len(chunk)
            yield sorted(chunk)

    advance("Sweeping", finished / work.count)
    for part, seconds in workers.results(work, "run", chunks()):
        for batch in part.batches:
            check_size(work.count * sum(each.values[0].size for each in batch.variables.values()))
        if store:
            store.save("runs", part)
        harvest.take(part)
        count = len(part.members)
        # Members that are refused at once say nothing of the time that the others take.
        if timed := count - len(part.bad_input):
            size = max(1, min(_MOST_IN_CHUNK, _GROWTH * timed, int(_CHUNK_SECONDS * timed / max(seconds, 1e-6))))
        finished += count
        advance("Sweeping", finished / work.count)
    return harvest, len(done)


def _report_failures(work: SweepWork, harvest: Harvest) -> None:
    if not harvest.failures:
        return
    first = min(harvest.failures)
    reason = f"At {work.name_of(first)}: {harvest.failures[first]}"
    if not harvest.batches:
        error = ScenarioError if first in harvest.bad_input else SolverError
        raise error(f"Every run of the sweep failed. {reason}")
    warn(f"{len(harvest.failures):,} of the {work.count:,} runs failed, and are NaN. {reason.splitlines()[0]}")


def _results(work: SweepWork, harvest: Harvest) -> Results:
    # Stand-ins that no result can have as a name, until the clashes are known.
    dims = {f" {name}": name for name in work.values}
    results = joined(harvest, tuple(dims), work.shape)
    results.say("notes", *digest(harvest.said.get("notes", {}), work.count, work.name_of))
    taken = {*results.variables, *results.coordinates}
    taken |= {dim for each in results.variables.values() for dim in each.dims}
    names = {name: RENAMED + name for name in work.values if name in taken}
    for name, other in names.items():
        if other in work.values:
            raise ScenarioError(f"'{name}' and '{other}' cannot be swept together.\nRename one of the parameters.")
        results.say("notes", f"As the parameter '{name}' is swept, the result's own '{name}' is named '{other}'.")
    names |= dims

    def renamed(variables: dict[str, Variable]) -> dict[str, Variable]:
        return {
            names.get(name, name): each._replace(dims=tuple(names.get(dim, dim) for dim in each.dims))
            for name, each in variables.items()
        }

    results.variables, results.coordinates = renamed(results.variables), renamed(results.coordinates)
    for name, values in work.values.items():
        results.label(name, values, name, work.scenario.unit_of(name) or "1")
    title = results.attributes["title"] or work.scenario.name
    results.attributes |= {"kind": "sweep", "title": title, "swept": " ".join(work.values)}
    return results
