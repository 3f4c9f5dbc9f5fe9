"""Runs a scenario's studies and gathers them in one dataset."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import gathered_warnings, warn
from simrtd._limits import MAX_OUTPUT_VALUES
from simrtd._model.case import STUDY_OPTIONS, Case, MicromixingOptions, RtdOptions, SteadyOptions, TransientOptions
from simrtd._model.plant import Plant
from simrtd._scenario.loading import load
from simrtd._solvers.accuracy import DEFAULT_RTOL
from simrtd._studies.results import Results
from simrtd._studies.simulation import Simulation
from simrtd._version import __version__

STUDIES: dict[str, Callable[[Simulation, Any], None]] = {
    name: getattr(import_module(f"simrtd._studies.{name}"), name) for name in STUDY_OPTIONS
}


def run(scenario: Any, parameters: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Run the studies of a scenario: a path, a mapping, or what `load` returns.

    `parameters` replaces the values of the scenario's parameters by numbers, quantities or arithmetic.
    """
    with gathered_warnings() as doubts:
        loaded = load(scenario)
        results = study(loaded.bind(parameters))
    results.say("warnings", *doubts)
    results.attributes["title"] = results.attributes["title"] or loaded.name
    return results.to_dataset()


def chosen_studies(case: Case, plant: Plant) -> Mapping[str, Any]:
    """Those that the scenario names, or else those that apply."""
    if case.studies is not None:
        return case.studies
    layout, origin = case.layout, case.origin
    moves = case.reactions or case.heat_capacity or any(signal.varies for signal in layout.signals)
    carries = case.species or case.heat_capacity
    studies: dict[str, Any] = {}
    if plant.is_open:
        studies["rtd"] = RtdOptions(origin=origin)
        if case.reactions:
            studies["micromixing"] = MicromixingOptions(origin=origin)
    if moves and carries and (plant.is_open or not layout.feeds):
        studies["steady"] = SteadyOptions(origin=origin)
    if (moves and carries) or not plant.is_open:
        studies["transient"] = TransientOptions(origin=origin)
    return studies


def study(case: Case, plant: Plant | None = None) -> Results:
    """`plant` may be that of an earlier case with the same Layout."""
    with gathered_warnings() as doubts, np.errstate(all="ignore"):
        simulation = Simulation(case, plant or Plant(case.layout))
        for doubt in simulation.plant.doubts:
            warn(doubt)
        studies = chosen_studies(case, simulation.plant)
        for name, perform in STUDIES.items():
            if name in studies:
                perform(simulation, studies[name])
        label_locations(simulation)
        describe(simulation)
    simulation.results.say("warnings", *doubts)
    return simulation.results


def label_locations(simulation: Simulation) -> None:
    """If another study gives every location, those that a transient did not record are left empty."""
    results = simulation.results
    if not any("location" in each.dims and "time" not in each.dims for each in results.variables.values()):
        return
    everywhere, recorded = simulation.plant.network().locations, results.coordinates.get("location")
    results.label("location", everywhere, "location")
    if recorded is None or len(recorded.values) == len(everywhere):
        return
    for name, variable in results.variables.items():
        if variable.dims[:2] == ("time", "location"):
            axis = variable.values.ndim - len(variable.dims) + 1
            shape = (*variable.values.shape[:axis], len(everywhere), *variable.values.shape[axis + 1 :])
            if np.prod(shape) > MAX_OUTPUT_VALUES:
                raise simulation.case.origin.error(
                    f"beside a study of every location, the transient would hold over {MAX_OUTPUT_VALUES:,} values.",
                    "Run the transient by itself, or ask for fewer points.",
                )
            values = np.full(shape, np.nan)
            values[(slice(None),) * axis + (np.isin(everywhere, recorded.values),)] = variable.values
            results.variables[name] = variable._replace(values=values)


def describe(simulation: Simulation) -> None:
    """Add what every result holds: its parameters, its flow sheet, and where it came from."""
    case, plant, results, units = simulation.case, simulation.plant, simulation.results, simulation.units
    layout, flow_unit = case.layout, units.label(volume=1, time=-1)
    if any("species" in variable.dims for variable in results.variables.values()):
        results.label("species", case.species, "species")
    results.label("parameter", list(case.parameters), "parameter")
    values = np.array(list(case.parameters.values()), dtype=float)
    results.add("parameter_value", ("parameter",), values, "value of a parameter, in the scenario's units")
    types = ["port" if compartment.port else compartment.type for compartment in layout.compartments]
    results.label("node", plant.flows.nodes, "feed, compartment or outlet")
    results.add("node_type", ("node",), ["feed"] * len(layout.feeds) + types + ["outlet"] * len(layout.outlets), "type")
    volumes = np.concatenate([np.zeros(len(layout.feeds)), plant.volumes, np.zeros(len(layout.outlets))])
    results.add("node_volume", ("node",), volumes, "volume", units.label(volume=1))
    results.add("node_flow", ("node",), plant.through, "long-run flow through a node", flow_unit)
    names = results.coordinates["node"].values
    results.add("stream_from", ("stream",), names[plant.flows.sources], "node that a stream leaves")
    results.add("stream_to", ("stream",), names[plant.flows.targets], "node that a stream enters")
    results.add("stream_flow", ("stream",), plant.flows.long_run, "long-run flow of a stream", flow_unit)
    results.say("notes", *(note for note in plant.flows.notes if note not in plant.doubts))
    results.attributes = {
        "kind": "run",
        "title": case.title,
        "description": case.description,
        "simrtd_version": __version__,
        "scenario": case.text,
        "reactions": "\n".join(reaction.equation for reaction in case.reactions),
        "time_unit": units.time or "",
        "volume_unit": units.volume or "",
        "concentration_unit": units.concentration or "",
        "solver_method": case.solver.method or "automatic",
        "solver_rtol": case.solver.rtol or DEFAULT_RTOL,
    } | results.attributes
