"""A scenario's feeds, outlets, compartments, flows, transfers and variables."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from simrtd._errors import offer, warn
from simrtd._model.case import Compartment, Feed, Flow, Layout
from simrtd._scenario import schema
from simrtd._scenario.checks.connections import check_outflows_and_recoveries, check_transfers
from simrtd._scenario.checks.formulas import FormulaChecker
from simrtd._scenario.checks.locations import Locations
from simrtd._scenario.readers.compartments import Conditions, holds_fluid, read_compartment, read_local_parameters
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.flat_network import FlatNetwork
from simrtd._scenario.readers.flattening import add_compartment, add_variables_and_transfers
from simrtd._scenario.readers.flows import FlowReader
from simrtd._scenario.readers.network_tables import TankRow, table_flows, table_tanks
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._units.dimensions import FLOW, TEMPERATURE
from simrtd._units.quantities import Quantity

_NO_CONDITIONS = Conditions()


class WrittenLayout(NamedTuple):
    """A layout, with what the reactions and studies need to know of how it was written.

    `local_parameters` are by compartment. `checker` knows the locations and the variables' dimensions.
    """

    layout: Layout
    local_parameters: Mapping[str, Mapping[str, Quantity]]
    checker: FormulaChecker


class LayoutReader:
    """What no parameter can change is read once, when it is built."""

    def __init__(self, root: Node) -> None:
        self._root = root
        self._sections = sections = root.entries("a scenario")
        self._compartments = section(sections, "compartments").entries("'compartments'")
        self._tables = section(sections, "tables").fields("'tables'", schema.TABLES)
        self._balances_tables = "balance" in self._tables and self._tables["balance"].flag("'balance'")
        self._origin = sections.get("tables", sections.get("flows", root)).origin
        self._outlets_origin = sections.get("outlets", root).origin
        self._named_outlets: tuple[str, ...] = ()
        if section(sections, "outlets").value not in (None, []):
            self._named_outlets = tuple(node.name("an outlet") for node in sections["outlets"].one_or_more("'outlets'"))
        immobile = section(sections, "immobile")
        self._immobile = () if immobile.value in (None, []) else immobile.names("'immobile'")

    def read(self, context: Context) -> WrittenLayout:
        conditions, feeds = context.cached("conditions and feeds", partial(self._conditions_and_feeds, context))
        network = FlatNetwork()
        outlets = self._named_outlets or (("outlet",) if feeds else ())
        for name in outlets:
            network.claim(name, self._outlets_origin)
        for feed in feeds:
            network.claim(feed.name, feed.origin)
        self._add_compartments(network, context, conditions)
        self._check_compartments(network, feeds, context.has_heat)
        add_variables_and_transfers(network, self._sections, context)

        # A tank that fills needs no outlet, and one that drains needs no feed.
        # Whether it has the usual outlet is known only once the flows have been read.
        has_level = network.has_level
        if has_level and not outlets and "outlet" not in network.entrances:
            outlets = ("outlet",)
            network.claim("outlet", self._outlets_origin)
        names_and_inner_flows = tuple(network.entrances), tuple(network.flows)
        flows, has_recovery = context.cached("flows", partial(self._flows, network, context), names_and_inner_flows)
        if has_level and not self._named_outlets and all("outlet" not in (flow.source, flow.target) for flow in flows):
            outlets = ()

        compartments = tuple(network.compartments)
        locations = Locations(feeds, compartments, outlets, context.has_heat)
        if has_level or has_recovery:
            check_outflows_and_recoveries(flows, locations)
        check_transfers(network.transfers, locations)
        checker = FormulaChecker(locations, network.variables, context.formulas, context.scope)
        build = partial(
            Layout,
            feeds,
            outlets,
            compartments,
            flows,
            self._balances_tables,
            self._origin,
            context.scope.units,
            checker.variables,
            tuple(network.transfers),
            self._immobile,
        )
        if not network.local_parameters:
            return WrittenLayout(build(), {}, checker)
        # A change in the compartments' own parameters alone leaves the layout as it is.
        parts = feeds, compartments, flows, tuple(checker.variables.values()), tuple(network.transfers)
        return WrittenLayout(context.cached("assembled layout", build, parts), network.local_parameters, checker)

    def _conditions_and_feeds(self, context: Context) -> tuple[Conditions, tuple[Feed, ...]]:
        conditions = context.cached(
            "conditions", partial(_NO_CONDITIONS.changed_by, self._sections, "the scenario", context)
        )
        written = section(self._sections, "feeds").entries("'feeds'")
        feeds = context.cached("feeds", lambda: tuple(_feed(name, node, context) for name, node in written.items()))
        return conditions, feeds

    def _add_compartments(self, network: FlatNetwork, context: Context, conditions: Conditions) -> None:
        tanks: Mapping[str, TankRow] = {}
        if "compartments" in self._tables:
            tanks = context.cached("rows of tanks", partial(table_tanks, self._tables["compartments"], context))
            self._add_table(network, tanks, context, conditions)
        for name, node in self._compartments.items():
            if name in tanks:
                continue
            if tanks and "type" not in node.entries(f"compartment '{name}'"):
                raise node.error(f"'{name}' has no 'type', and is not a tank in the table.", offer(name, tanks))
            add_compartment(network, name, node, context, conditions)

    def _add_table(
        self, network: FlatNetwork, tanks: Mapping[str, TankRow], context: Context, conditions: Conditions
    ) -> None:
        """An entry under `compartments` adds fields to the row of its name, and its parameters win."""
        for plain in context.cached("tanks", partial(_plain_tanks, tanks, conditions), conditions):
            name = plain.name
            start = len(network.compartments)
            node = self._compartments.get(name)
            if node is None:
                network.add(plain)
            else:
                fields = node.fields(f"the tables' tank '{name}'", schema.TABLE_TANK)
                if "type" in fields:
                    fields["type"].choice(f"the type of the tables' tank '{name}'", ["cstr"])
                read = partial(read_compartment, name, "cstr", fields, context, conditions, node.origin, plain.volume)
                network.add(context.cached(("compartment", name), read, conditions))
                if "parameters" in fields:
                    network.add_local_parameters(read_local_parameters(fields["parameters"], name, context), start)
            if tanks[name].parameters:
                network.add_local_parameters(tanks[name].parameters, start)

    def _check_compartments(self, network: FlatNetwork, feeds: tuple[Feed, ...], has_heat: bool) -> None:
        if not network.compartments and not feeds:
            raise self._root.error(
                "the scenario has no compartments.", "Add, say, compartments: {tank: {type: cstr, volume: 1}}."
            )
        network.check_tank_names()
        if not has_heat:
            return
        for compartment in network.compartments:
            if compartment.temperature is None and holds_fluid(compartment):
                raise compartment.origin.error(
                    f"'{compartment.name}' has no initial temperature, which 'heat_capacity' calls for.",
                    "Add 'temperature' at the top of the scenario, or to the compartment.",
                )

    def _flows(self, network: FlatNetwork, context: Context) -> tuple[tuple[Flow, ...], bool]:
        """All flows, and whether any has a recovery."""
        names = tuple(network.entrances)
        read_written = partial(FlowReader(context, network.entrances).read, self._sections)
        flows = (*context.cached("written flows", read_written, names), *network.flows)
        has_recovery = any(flow.recovery for flow in flows)
        if "flows" in self._tables:
            rows = table_flows(self._tables["flows"], context, network.entrances)
            flows += context.cached("rows of flows", lambda: tuple(rows), names)
        return flows, has_recovery


def _plain_tanks(tanks: Mapping[str, TankRow], conditions: Conditions) -> list[Compartment]:
    """A table may have very many, so they share their empty mappings."""
    empty: Mapping[str, float] = {}
    return [
        Compartment(
            name,
            "cstr",
            row.volume,
            shape=empty,
            initial=conditions.initial,
            temperature=conditions.temperature,
            temperature_programme=conditions.temperature_programme,
            retardation=empty,
            origin=row.origin,
        )
        for name, row in tanks.items()
    ]


def _feed(name: str, node: Node, context: Context) -> Feed:
    what = f"feed '{name}'"
    fields = node.fields(what, schema.FEED)
    flow = context.varying(fields["flow"], f"the flow of {what}", FLOW)
    written = section(fields, "concentration").entries(f"the concentrations of {what}")
    if "type" in written and written["type"].text in schema.SIGNALS:
        raise fields["concentration"].error(
            f"the signal in {what} is not for any species.", "Write concentration: {A: {type: ...}}."
        )
    dimension = context.scope.units.concentration_dimension
    concentration = {key: context.varying(each, f"'{key}' in {what}", dimension) for key, each in written.items()}
    temperature = None
    if "temperature" in fields:
        temperature = context.varying(fields["temperature"], f"the temperature of {what}", TEMPERATURE)
        if not context.has_heat:
            warn(f"The temperature of {what} has no effect: without 'heat_capacity' no energy balance is solved.")
            temperature = None
    elif context.has_heat:
        raise node.error(f"{what} needs a 'temperature', as the scenario has 'heat_capacity'.", "Add one.")
    return Feed(name, flow, concentration, temperature, node.origin)
