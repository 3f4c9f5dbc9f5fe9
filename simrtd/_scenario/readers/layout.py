"""A scenario's feeds, outlets, compartments and flows."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from simrtd._errors import Origin, offer, warn
from simrtd._model.case import Compartment, Feed, Layout
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.readers.compartments import Surroundings, read_compartment
from simrtd._scenario.readers.flattening import FlatNetwork
from simrtd._scenario.readers.flows import FlowReader
from simrtd._scenario.readers.network_tables import table_flows, table_tanks
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import FLOW, TEMPERATURE


def read_layout(root: Node, scope: Scope, files: InputFiles, folder: Path) -> Layout:
    sections: Mapping[str, Node] = root.value
    absent = Node(None, "", 0, root.source)
    around = Surroundings(scope, files, folder, "heat_capacity" in sections, {})
    initial, temperature = around.state(sections, "the scenario")
    around = replace(around, initial=initial, temperature=temperature)

    network = FlatNetwork()
    feeds = tuple(_feed(name, node, around) for name, node in sections.get("feeds", absent).entries("'feeds'").items())
    outlets = outlet_names(sections)
    for name in outlets:
        network.claim(name, sections.get("outlets", root).origin)
    for feed in feeds:
        network.claim(feed.name, feed.origin)

    tables = sections.get("tables", absent).fields("'tables'", schema.TABLES)
    tanks = table_tanks(tables["compartments"], scope.units, files, folder) if "compartments" in tables else {}
    _add_compartments(network, sections.get("compartments", absent).entries("'compartments'"), tanks, around)
    if not network.compartments and not feeds:
        raise root.error(
            "the scenario has no compartments.", "Add, say, compartments: {tank: {type: cstr, volume: 1}}."
        )
    network.check_tank_names()
    if around.has_heat:
        _check_initial_temperatures(network.compartments)

    flows = list(FlowReader(scope, network.entrances).read(sections)) + network.flows
    if "flows" in tables:
        flows += table_flows(tables["flows"], scope.units, files, folder, network.entrances)
    balance = "balance" in tables and tables["balance"].flag("'balance'")
    origin = sections.get("tables", sections.get("flows", root)).origin
    return Layout(feeds, outlets, tuple(network.compartments), tuple(flows), balance, origin, scope.units)


def outlet_names(sections: Mapping[str, Node]) -> tuple[str, ...]:
    """A closed batch has none."""
    if "outlets" not in sections or sections["outlets"].value in (None, []):
        return ("outlet",) if "feeds" in sections and sections["feeds"].value else ()
    return tuple(node.name("an outlet") for node in sections["outlets"].one_or_more("'outlets'"))


def _feed(name: str, node: Node, around: Surroundings) -> Feed:
    what = f"feed '{name}'"
    fields = node.fields(what, schema.FEED)
    flow = around.signal(fields["flow"], f"the flow of {what}", FLOW)
    written = fields["concentration"].entries(f"the concentrations of {what}") if "concentration" in fields else {}
    if "type" in written and written["type"].text in schema.SIGNALS:
        raise fields["concentration"].error(
            f"the signal in {what} is not for any species.", "Write concentration: {A: {type: ...}}."
        )
    dimension = around.scope.units.concentration_dimension
    concentration = {key: around.signal(each, f"'{key}' in {what}", dimension) for key, each in written.items()}
    temperature = None
    if "temperature" in fields:
        temperature = around.signal(fields["temperature"], f"the temperature of {what}", TEMPERATURE)
        if not around.has_heat:
            warn(f"The temperature of {what} has no effect: without 'heat_capacity' no energy balance is solved.")
            temperature = None
    elif around.has_heat:
        raise node.error(f"{what} needs a 'temperature', as the scenario has 'heat_capacity'.", "Add one.")
    return Feed(name, flow, concentration, temperature, node.origin)


def _add_compartments(
    network: FlatNetwork, written: Mapping[str, Node], tanks: Mapping[str, tuple[float, Origin]], around: Surroundings
) -> None:
    shape: Mapping[str, float] = {}
    for name, (volume, origin) in tanks.items():
        if name in written:
            fields = written[name].fields(f"the tables' tank '{name}'", schema.TABLE_TANK)
            if "type" in fields:
                fields["type"].choice(f"the type of the tables' tank '{name}'", ["cstr"])
            network.add(read_compartment(name, "cstr", fields, around, written[name].origin, volume))
        else:
            network.add(
                Compartment(name, "cstr", volume, shape, around.initial, around.temperature, None, False, origin)
            )
    for name, node in written.items():
        if name in tanks:
            continue
        if tanks and "type" not in node.entries(f"compartment '{name}'"):
            raise node.error(f"'{name}' has no 'type', and is not a tank in the table.", offer(name, tanks))
        network.add_written(name, node, around)


def holds_fluid(compartment: Compartment) -> bool:
    kind = COMPARTMENT_TYPES[compartment.type]
    return kind.from_data or (kind.takes_flow and compartment.volume > 0)


def _check_initial_temperatures(compartments: list[Compartment]) -> None:
    for compartment in compartments:
        if compartment.temperature is None and holds_fluid(compartment):
            raise compartment.origin.error(
                f"'{compartment.name}' has no initial temperature, which 'heat_capacity' calls for.",
                "Add 'temperature' at the top of the scenario, or to the compartment.",
            )
