"""What every result holds: its parameters, its flow sheet, and where it came from."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from simrtd._errors import warn
from simrtd._limits import MAX_OUTPUT_VALUES
from simrtd._model.case import Case, RateLaw
from simrtd._model.plant import Plant
from simrtd._model.variables import Controller, Formula, Reading, Reference, State, Switch, Variable
from simrtd._scenario.loading import Scenario
from simrtd._studies.results import Results
from simrtd._studies.simulation import Simulation
from simrtd._system.accuracy import DEFAULT_RTOL
from simrtd._system.formulation.formulate import kind_of
from simrtd._version import __version__


def label_locations(simulation: Simulation) -> None:
    """If another study gives every location, those that a transient did not record are left empty."""
    results = simulation.results
    if not any("location" in each.dims and "time" not in each.dims for each in results.variables.values()):
        return
    everywhere, recorded = simulation.plant.network().topology.locations, results.coordinates.get("location")
    if recorded is not None and len(recorded.values) == len(everywhere):
        return
    results.label("location", everywhere, "location")
    if recorded is None:
        return
    for name, variable in results.variables.items():
        if variable.dims[:2] == ("time", "location"):
            shape = (len(variable.values), len(everywhere), *variable.values.shape[2:])
            if np.prod(shape) > MAX_OUTPUT_VALUES:
                raise simulation.case.origin.error(
                    f"beside a study of every location, the transient would hold over {MAX_OUTPUT_VALUES:,} values.",
                    "Run the transient by itself, or ask for fewer points.",
                )
            values = np.full(shape, np.nan)
            values[:, np.isin(everywhere, recorded.values)] = variable.values
            results.variables[name] = variable._replace(values=values)


def describe(simulation: Simulation) -> None:
    case, results, units = simulation.case, simulation.results, simulation.units
    if any("species" in variable.dims for variable in results.variables.values()):
        results.label("species", case.species, "species")
    results.label("parameter", list(case.parameters), "parameter")
    values = np.array(list(case.parameters.values()), dtype=float)
    results.add("parameter_value", ("parameter",), values, "value of a parameter, in the scenario's units")
    if variables := case.layout.variables:
        results.label("variable", list(variables), "variable")
        results.add("variable_type", ("variable",), list(map(kind_of, variables.values())), "type of a variable")
    _add_flow_sheet(simulation)
    _add_links(simulation)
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
        "solver_method": results.attributes.get("rtd_method", "none"),
        "solver_rtol": case.solver.rtol or DEFAULT_RTOL,
    } | results.attributes
    if case.solver.method and case.solver.method not in results.attributes["solver_method"] and case.studies != {}:
        warn(
            f"The solver's method {case.solver.method} is not used: it applies to transients and start-ups of networks "
            "without pipes and without vessels known by their distribution. Leave it out."
        )


def label_parameter_units(results: Results, scenario: Scenario) -> None:
    units = [scenario.unit_of(name) for name in results.coordinates["parameter"].values]
    results.label_units("parameter", units)


def node_volumes(plant: Plant) -> list[float]:
    return [0.0] * len(plant.layout.feeds) + plant.volumes.tolist() + [0.0] * len(plant.layout.outlets)


def _add_flow_sheet(simulation: Simulation) -> None:
    layout, results, units = simulation.case.layout, simulation.results, simulation.units
    if simulation.has_come_to_rest:
        plant, when = simulation.at_rest, "long-run"
    else:
        plant, when = simulation.at_first, "initial"
        results.say(
            "notes", "The flows follow the plant. The flow sheet shows them, and the volumes, as they are at first."
        )
    flow_unit = units.label(volume=1, time=-1)
    types = ["port" if compartment.port else compartment.type for compartment in layout.compartments]
    results.label("node", plant.flows.nodes, "feed, compartment or outlet")
    results.add("node_type", ("node",), ["feed"] * len(layout.feeds) + types + ["outlet"] * len(layout.outlets), "type")
    results.add("node_volume", ("node",), node_volumes(plant), "volume", units.label(volume=1))
    results.add("node_flow", ("node",), plant.through.copy(), f"{when} flow through a node", flow_unit)
    names = results.coordinates["node"].values
    results.add("stream_from", ("stream",), names[plant.flows.sources], "node that a stream leaves")
    results.add("stream_to", ("stream",), names[plant.flows.targets], "node that a stream enters")
    results.add("stream_flow", ("stream",), plant.flows.long_run.copy(), f"{when} flow of a stream", flow_unit)
    results.say("notes", *(note for note in plant.flows.notes if note not in simulation.plant.warnings))


def _add_links(simulation: Simulation) -> None:
    """What joins the nodes of the flow sheet besides plain streams."""
    links = dict.fromkeys(_links(simulation.case, simulation.plant.flows.graph.numbers))
    if not links:
        return
    sources, targets, types, labels = zip(*links, strict=True)
    simulation.results.add("link_from", ("link",), sources, "node at which a link starts")
    simulation.results.add("link_to", ("link",), targets, "node at which a link ends")
    simulation.results.add("link_type", ("link",), types, "transfer, overflow or control")
    simulation.results.add("link_label", ("link",), labels, "the species or the controller")


def _links(case: Case, nodes: Mapping[str, int]) -> Iterator[tuple[str, str, str, str]]:
    """From, to, type and label."""
    layout = case.layout

    def node_of(location: str) -> str:
        return location if location in nodes else location.rpartition(".")[0]

    for transfer in layout.transfers:
        yield node_of(transfer.source), node_of(transfer.target), "transfer", ", ".join(transfer.species)
    if layout.variables or any(each.type == "variable_volume" for each in layout.compartments):
        yield from ((flow.source, flow.target, "overflow", "") for flow in layout.flows if flow.rule == "overflow")
    for name, controller in layout.variables.items():
        if isinstance(controller, Controller | Switch):
            behind = _behind(controller.measure, layout.variables)
            measured = [each.location for each in behind if isinstance(each, Reading)]
            moved = [node for node, value in _settings(case) if Reference(name) in _behind(value, layout.variables)]
            yield from ((node_of(source), node_of(target), "control", name) for source in measured for target in moved)


def _settings(case: Case) -> Iterator[tuple[str, object]]:
    """The values by which a controller can act, each with the node that it acts on."""
    layout = case.layout
    for feed in layout.feeds:
        yield from ((feed.name, value) for value in (feed.flow, feed.temperature, *feed.concentration.values()))
    for each in layout.compartments:
        heating = (each.cooling and each.cooling.temperature, each.duty, each.temperature_programme)
        laws = [law.forward for law in case.reactions if law.places is None or each.name in law.places]
        yield from ((each.name, value) for value in (*heating, *laws))
    for flow in layout.flows:
        yield from ((flow.source, value) for value in (flow.value, *flow.recovery.values()))
    yield from ((transfer.target, transfer.value) for transfer in layout.transfers)


def _behind(value: object, variables: Mapping[str, Variable]) -> list[object]:
    """All that a value names, also by way of other variables. It ends at controllers, whose links are their own."""
    found: list[object] = []
    waiting = [value]
    for each in waiting:
        for meaning in _named_in(each):
            if meaning in found or not isinstance(meaning, Reading | Reference):
                continue
            found.append(meaning)
            if isinstance(meaning, Reference):
                variable = variables[meaning.variable]
                waiting.append(variable.rate if isinstance(variable, State) else variable)
    return found


def _named_in(value: object) -> Iterable[object]:
    if isinstance(value, Formula):
        return value.meanings.values()
    return value.varying.values() if isinstance(value, RateLaw) else ()
