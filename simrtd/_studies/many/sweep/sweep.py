"""Runs a scenario over a grid of parameter values."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import islice, product

import numpy as np
import xarray as xr
from scipy.constants import golden

from simrtd._errors import ScenarioError, SolverError, gathered_warnings, warn
from simrtd._scenario.loading import GivenParameters, NumberOrQuantity, ScenarioSource, load
from simrtd._studies.many.ensemble.ensemble import MOST_PILOTS, Ensemble
from simrtd._studies.many.ensemble.joining import joined
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.many.ensemble.running import GridChoice, choose_grids, run_ensemble
from simrtd._studies.many.ensemble.sentences import condensed
from simrtd._studies.many.ensemble.workers import Submitter, Workers
from simrtd._studies.many.parameters import checked_parameters, refuse_overlap
from simrtd._studies.many.sweep.checkpoint import Checkpoint
from simrtd._studies.many.sweep.values import RENAMED, swept_values, written_sweep
from simrtd._studies.results import ResultArray, Results


def sweep(
    scenario: ScenarioSource,
    grid: Mapping[str, Iterable[NumberOrQuantity] | NumberOrQuantity] | None = None,
    executor: Submitter | None = None,
    *,
    parameters: GivenParameters | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run a scenario at every combination of some parameters' values.

    Parameters
    ----------
    scenario
        A path, a mapping with the keys of a scenario file, or what `load` returns.
    grid
        The values of each parameter to sweep, as numbers or quantities. By default, the scenario's `sweep`.
    executor
        An executor of `concurrent.futures` or a Dask client, to share the runs. It changes no digit.
    parameters
        Values that replace the scenario's own in every run.
    checkpoint
        A folder in which finished runs are kept, and from which the same sweep resumes.

    Returns
    -------
    xarray.Dataset
        The variables of `run`, with a further dimension for each swept parameter. A run that fails is NaN; it is
        marked in `failed`, with the reason in `failure`.

    Raises
    ------
    ScenarioError
        The scenario or the grid is wrong, the result would be too large, or every run is refused.
    SolverError
        Every run failed, or the workers were lost.

    Examples
    --------
    >>> import simrtd
    >>> result = simrtd.sweep("failing_tank.yaml", {"bypass": [0, 0.1, 0.2]})
    >>> result.conversion.sel(species="A").round(2).values.tolist()
    [0.95, 0.86, 0.77]
    """
    with gathered_warnings() as warnings:
        loaded = load(scenario)
        fixed = checked_parameters(loaded, parameters)
        values = swept_values(loaded, written_sweep(loaded, fixed) if grid is None else grid)
        refuse_overlap(values, fixed, "swept")
        axes = np.meshgrid(*values.values(), indexing="ij")
        points = np.column_stack([axis.ravel() for axis in axes])
        ensemble = Ensemble(loaded, fixed, tuple(values), points, _spanning(axes[0].shape))
        workers = Workers(executor)
        if checkpoint is None:
            choice = choose_grids(ensemble, workers)
            outcomes = run_ensemble(ensemble, choice, workers, "Sweeping")
        else:
            choice, outcomes = _resumed(ensemble, workers, Checkpoint(checkpoint, loaded, (values, fixed)))
        _report_failures(ensemble, outcomes)
        for sentence in condensed(outcomes.said("warnings"), ensemble.count, ensemble.name_of):
            warn(sentence)
        results = _results(ensemble, values, outcomes)
    results.say("notes", *choice.notes)
    results.say("warnings", *warnings)
    return results.to_dataset()


def _spanning(shape: tuple[int, ...]) -> list[int]:
    """All members of a small sweep; of a large one, the ends of its ranges and others spread through it."""
    count = math.prod(shape)
    if count <= MOST_PILOTS:
        return list(range(count))
    ends = [{0, size - 1} for size in shape]
    vertices = islice(product(*ends), MOST_PILOTS // 2)
    chosen = {int(np.ravel_multi_index(vertex, shape)) for vertex in vertices} | {count - 1}
    # Steps of the golden ratio never fall into step with the grid.
    places = golden * np.arange(1, MOST_PILOTS - len(chosen) + 1) % 1
    chosen.update((places * count).astype(int).tolist())
    return sorted(chosen)


def _resumed(ensemble: Ensemble, workers: Workers, checkpoint: Checkpoint) -> tuple[GridChoice, Outcomes]:
    choice = checkpoint.saved_grids()
    if choice is None:
        choice = choose_grids(ensemble, workers)
        checkpoint.save_grids(choice)
    finished = checkpoint.saved_chunks()
    taken = sum(len(part.members) for part in finished.values())
    if taken:
        choice.notes.append(f"{taken:,} of the {ensemble.count:,} runs were taken from an earlier attempt.")
    return choice, run_ensemble(ensemble, choice, workers, "Sweeping", finished, checkpoint.save_chunk)


def _report_failures(ensemble: Ensemble, outcomes: Outcomes) -> None:
    if not outcomes.failures:
        return
    first = min(outcomes.failures)
    reason = f"At {ensemble.name_of(first)}: {outcomes.failures[first]}"
    if not outcomes.groups:
        error = ScenarioError if first in outcomes.refused else SolverError
        raise error(f"Every run of the sweep failed. {reason}")
    warn(f"{len(outcomes.failures):,} of the {ensemble.count:,} runs failed, and are NaN. {reason.splitlines()[0]}")


def _results(ensemble: Ensemble, values: Mapping[str, list[float]], outcomes: Outcomes) -> Results:
    # A parameter may have the name of a result. Until such clashes are known, a space before it keeps them apart.
    stand_ins = {f" {name}": name for name in values}
    results = joined(outcomes, tuple(stand_ins), tuple(map(len, values.values())))
    results.say("notes", *condensed(outcomes.said("notes"), ensemble.count, ensemble.name_of))
    taken = {*results.variables, *results.coordinates}
    taken |= {dim for each in results.variables.values() for dim in each.dims}
    names = {name: RENAMED + name for name in values if name in taken}
    for name, other in names.items():
        if other in values:
            raise ScenarioError(f"'{name}' and '{other}' cannot be swept together.\nRename one of the parameters.")
        results.say("notes", f"As the parameter '{name}' is swept, the result's own '{name}' is named '{other}'.")
    results.variables = _renamed(results.variables, names | stand_ins)
    results.coordinates = _renamed(results.coordinates, names | stand_ins)
    for name, own in values.items():
        results.label(name, own, name, ensemble.scenario.unit_of(name) or "1")
    title = results.attributes["title"] or ensemble.scenario.name
    results.attributes |= {"kind": "sweep", "title": title, "swept": " ".join(values)}
    return results


def _renamed(variables: dict[str, ResultArray], names: dict[str, str]) -> dict[str, ResultArray]:
    return {
        names.get(name, name): each._replace(dims=tuple(names.get(dim, dim) for dim in each.dims))
        for name, each in variables.items()
    }
