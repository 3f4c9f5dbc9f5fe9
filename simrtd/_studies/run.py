"""Runs a scenario's studies and gathers them in one dataset."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import gathered_warnings, listed, warn
from simrtd._model.case import STUDY_OPTIONS, Case
from simrtd._model.plant import Plant
from simrtd._model.variables import Formula
from simrtd._progress import part_of
from simrtd._scenario.loading import GivenParameters, ScenarioSource, load
from simrtd._solvers.steady.start_up import NoSteadyState, Unsettled
from simrtd._solvers.stepping.failures import Stalled
from simrtd._studies.description import describe, label_locations, label_parameter_units
from simrtd._studies.results import Results
from simrtd._studies.simulation import Simulation

STUDIES: dict[str, Callable[[Simulation, Any], None]] = {
    name: getattr(import_module(f"simrtd._studies.{name}"), name) for name in STUDY_OPTIONS
}


def run(scenario: ScenarioSource, parameters: GivenParameters | None = None) -> xr.Dataset:
    """Run the studies of a scenario: those that it names, or else all that apply to it.

    Parameters
    ----------
    scenario
        A path, a mapping with the keys of a scenario file, or what `load` returns.
    parameters
        Values in place of the scenario's own: numbers, quantities or arithmetic.

    Returns
    -------
    xarray.Dataset
        The results of all studies. Each variable has `units` and a `long_name`.

    Raises
    ------
    ScenarioError
        The scenario or a parameter is wrong, or a study has no meaning for it.
    SolverError
        A calculation failed.

    Examples
    --------
    >>> import simrtd
    >>> result = simrtd.run("bypass_and_dead_volume.yaml", {"through": 0.9})
    >>> print(f"{result.conversion.sel(species='A').item():.3f}")
    0.861
    """
    with gathered_warnings() as warnings:
        loaded = load(scenario)
        results = study(loaded.bind(parameters))
    results.say("warnings", *warnings)
    results.attributes["title"] = results.attributes["title"] or loaded.name
    label_parameter_units(results, loaded)
    return results.to_dataset()


def chosen_studies(case: Case, plant: Plant) -> Mapping[str, Any]:
    """Those that the scenario names, or else those that apply."""
    if case.studies is not None:
        return case.studies
    layout = case.layout
    is_operated = bool(layout.variables or plant.flows.dynamic)
    changes = any(isinstance(value, Formula) or value.varies for value in layout.values_in_time)
    acts = case.reactions or case.heat_capacity or layout.transfers or any(flow.recovery for flow in layout.flows)
    moves = is_operated or bool((acts or changes) and (case.species or case.heat_capacity))
    applies = {
        "rtd": plant.is_open,
        "micromixing": plant.is_open and bool(case.reactions),
        "steady": moves and (plant.is_open or not layout.feeds or plant.flows.dynamic),
        "transient": moves or not plant.is_open,
    }
    return {name: STUDY_OPTIONS[name](origin=case.origin) for name, does in applies.items() if does}


def perform(simulation: Simulation, studies: Mapping[str, Any]) -> None:
    """Of the default studies, those that need a steady state are left out where there is none."""
    left_out: dict[str, list[str]] = {}
    for name in filter(studies.__contains__, STUDIES):
        try:
            with part_of(f"Study '{name}'"):
                STUDIES[name](simulation, studies[name])
        except Unsettled as unsettled:
            if not simulation.by_default or name == "transient":
                raise
            # Of a start-up that does not settle, the study 'steady' warns by itself.
            if isinstance(unsettled, NoSteadyState) or name == "rtd":
                left_out.setdefault(str(unsettled).splitlines()[0], []).append(name)
        except Stalled as stalled:
            if not simulation.by_default or name != "micromixing":
                raise
            warn(f"{str(stalled).splitlines()[0]} So the default studies leave out the rest of 'micromixing'.")
    for reason, names in left_out.items():
        simulation.results.say("notes", f"{reason} So the default studies leave out {listed(names)}.")


def study(case: Case) -> Results:
    with gathered_warnings() as warnings, np.errstate(all="ignore"):
        simulation = Simulation(case, Plant.of(case.layout))
        for message in simulation.plant.warnings:
            warn(message)
        perform(simulation, chosen_studies(case, simulation.plant))
        label_locations(simulation)
        describe(simulation)
    simulation.results.say("warnings", *warnings)
    return simulation.results
