"""From a case to its Formulation."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrtd._errors import Origin
from simrtd._model.case import Case, Layout
from simrtd._model.chemistry import TEMPERATURE, channel_names
from simrtd._model.flows.field import FlowField
from simrtd._model.network import Network
from simrtd._model.plant import Plant
from simrtd._model.signals import Signal
from simrtd._model.topology import Topology
from simrtd._model.variables import Controller, Formula, State, Switch, Variable, Varying, constant_value
from simrtd._system.calls import BUILDING
from simrtd._system.formulation.form import (
    FlowInput,
    Flows,
    Form,
    Level,
    Operand,
    Process,
    Purpose,
    Recovery,
    TransferForm,
    VariableForm,
)
from simrtd._system.formulation.processes import processes_of
from simrtd._system.formulation.slots import Slots

_KINDS: dict[type, Any] = {State: "state", Controller: "pi", Switch: "switch", Formula: "arithmetic"}


@dataclass
class Formulation:
    """A case as a Form, and the `numbers` and `signals` that its operands point to.

    `carried` holds (feed, channel, value) for all that the feeds carry.
    """

    case: Case
    plant: Plant
    network: Network
    refinements: int
    form: Form
    numbers: list[float]
    signals: list[Signal]
    carried: list[tuple[int, int, Varying]]


def formulate(
    case: Case, plant: Plant, purpose: Purpose, refinements: int = 0, stop_when: Formula | None = None
) -> Formulation:
    """A loaded scenario keeps its layouts, and each of these its formulators, so that a further run does less."""
    channels = channel_names(case, ledgers=purpose == "transient")
    with BUILDING:
        formulators = case.layout.derived.setdefault("formulators", {})
        formulator = formulators.setdefault((purpose, refinements), Formulator(purpose, refinements))
        return formulator.formulate(case, plant, channels, stop_when)


class Formulator:
    """Takes cases in turn. It does not repeat the work on a plant or on reactions that one shares with the last."""

    def __init__(self, purpose: Purpose, refinements: int = 0) -> None:
        self._purpose, self._refinements = purpose, refinements
        self._last_plant: Hashable = None
        self._last_chemistry: Hashable = None
        self._process_numbers: list[float] = []

    def formulate(
        self, case: Case, plant: Plant, channels: tuple[str, ...], stop_when: Formula | None = None
    ) -> Formulation:
        network = plant.network(self._refinements)
        if (plant, case.layout, channels, stop_when) != self._last_plant:
            self._last_plant = None  # in case this one is refused
            self._plant_slots = Slots(case.layout, channels)
            self._carried = _carried(case.layout, self._plant_slots)
            self._plant_fields = self._fields_of(case.layout, plant, network, self._plant_slots)
            self._plant_fields["stop_when"] = self._plant_slots.value(stop_when) if stop_when else None
            self._last_plant = plant, case.layout, channels, stop_when
        slots = self._plant_slots.copy()
        form = Form(
            channels=channels,
            species=len(case.species),
            directions=2 * len(case.reactions),
            processes=self._processes_of(case, slots),
            periods=tuple(slots.periods),
            slots=len(slots.numbers),
            **self._plant_fields,
        )
        return Formulation(case, plant, network, self._refinements, form, slots.numbers, slots.signals, self._carried)

    def _fields_of(self, layout: Layout, plant: Plant, network: Network, slots: Slots) -> dict[str, Any]:
        """Those of the Form that the reactions have no part in."""
        coefficients = [value for each in network.distinct for value in each.transport[2].tolist()]
        return {
            "purpose": self._purpose,
            "topology": network.topology,
            "volumes": slots.block(plant.volumes.tolist()),
            "volume_shares": slots.block([share for each in network.distinct for share in each.shares.tolist()]),
            "coefficients": slots.block([1.0, *coefficients]),
            "diffusion_times": slots.block(network.diffusion_times.tolist()) if network.topology.has_mesh else None,
            "flows": _flows(plant.flows, slots),
            "feeds": tuple([(feed, channel, slots.value(value)) for feed, channel, value in self._carried]),
            "levels": _levels(layout, plant.flows, slots),
            "variables": tuple([_variable(name, each, layout, slots) for name, each in layout.variables.items()]),
            "transfers": _transfers(layout, network.topology, slots),
            "recoveries": _recoveries(layout, slots),
            "retardation": _retardation(layout, slots),
            "immobile": tuple([slots.channel[name] for name in layout.immobile]),
        }

    def _processes_of(self, case: Case, slots: Slots) -> tuple[Process, ...]:
        """Without heat or local parameters, they depend on the plant only by its fixed temperatures."""
        compartments, first_slot = case.layout.compartments, len(slots.numbers)
        if case.heat_capacity or case.local_reactions or any(each.temperature_programme for each in compartments):
            return processes_of(case, slots)
        temperatures = [(each.name, each.temperature) for each in compartments]
        chemistry = case.reactions, first_slot, *slots.channel, *temperatures
        if chemistry == self._last_chemistry:
            slots.block(self._process_numbers)
        else:
            self._last_chemistry, self._processes = chemistry, processes_of(case, slots)
            self._process_numbers = slots.numbers[first_slot:]
        return self._processes


def _carried(layout: Layout, slots: Slots) -> list[tuple[int, int, Varying]]:
    carried = []
    for number, feed in enumerate(layout.feeds):
        carried += [(number, slots.channel[name], value) for name, value in feed.concentration.items()]
        if feed.temperature is not None and TEMPERATURE in slots.channel:
            carried.append((number, slots.channel[TEMPERATURE], feed.temperature))
    return carried


def _flows(field: FlowField, slots: Slots) -> Flows:
    graph = field.graph
    offset, idle_shares = slots.block(field.offset.tolist()), slots.block(field.idle_shares.tolist())
    if not field.gain.size:
        return Flows(offset, idle_shares, 0, dynamic=field.dynamic)
    streams, columns = np.nonzero(field.gain)
    gain = slots.block(field.gain[streams, columns].tolist())
    inputs = [
        FlowInput("feed", slots.value(graph.feed_flows[feed]), graph.layout.feeds[feed].origin)
        for feed in graph.varying
    ]
    inputs += [_flow_input(field, edge, slots) for edge in graph.driven]
    return Flows(
        offset,
        idle_shares,
        gain,
        pattern=tuple(zip(streams.tolist(), columns.tolist(), strict=True)),
        inputs=tuple(inputs),
        exchanges=frozenset(edge for edge, flow in enumerate(graph.flows) if flow.exchange),
        remainders=tuple(_flow_input(field, edge, slots) for edge in graph.remainders),
        dynamic=field.dynamic,
    )


def _flow_input(field: FlowField, edge: int, slots: Slots) -> FlowInput:
    graph = field.graph
    flow = graph.flows[edge]
    rule: Any = flow.rule
    if graph.sources[edge] in graph.levels and rule != "overflow" and not flow.exchange:
        rule = "drain"
    reference = graph.numbers[flow.reference] if flow.reference else None
    return FlowInput(rule, slots.value(flow.value), flow.origin, edge, reference)


def _levels(layout: Layout, field: FlowField, slots: Slots) -> tuple[Level, ...]:
    levels = []
    for node in field.graph.levels:
        site = node - len(layout.feeds)
        capacity = layout.compartments[site].capacity
        levels.append(Level(site, slots.number(capacity) if capacity < math.inf else None))
    return tuple(levels)


def kind_of(variable: Variable) -> Any:
    return _KINDS.get(type(variable), "signal")


def _variable(name: str, variable: Variable, layout: Layout, slots: Slots) -> VariableForm:
    fields: dict[str, Any]
    if isinstance(variable, Varying):
        number = constant_value(variable, layout.variables)
        fields = {"value": variable if number is None else number}
    else:
        fields = {key: value for key, value in vars(variable).items() if key not in ("origin", "initial", "limits")}
    if isinstance(variable, Controller):
        fields |= {"low": variable.limits[0], "high": variable.limits[1]}
    operands = tuple((key, slots.value(value)) for key, value in fields.items() if value is not None)
    origin = Origin() if isinstance(variable, Signal) else variable.origin
    return VariableForm(name, kind_of(variable), operands, origin)


def _transfers(layout: Layout, topology: Topology, slots: Slots) -> tuple[TransferForm, ...]:
    transfers = []
    for each in layout.transfers:
        source, target = (topology.tank_named(name, each.origin, "a transfer") for name in (each.source, each.target))
        channels = tuple(slots.channel[name] for name in each.species)
        transfers.append(TransferForm(source, target, channels, each.rule, slots.value(each.value)))
    return tuple(transfers)


def _recoveries(layout: Layout, slots: Slots) -> tuple[Recovery, ...]:
    recoveries = []
    for stream, flow in enumerate(layout.flows):
        for name in flow.recovery:
            recoveries.append(Recovery(slots.channel[name], stream, slots.value(flow.recovery[name])))
    return tuple(recoveries)


def _retardation(layout: Layout, slots: Slots) -> tuple[tuple[int, Operand], ...]:
    retardation = []
    for name in dict.fromkeys(name for each in layout.compartments for name in each.retardation):
        by_site = [each.retardation.get(name, 1.0) for each in layout.compartments]
        retardation.append((slots.channel[name], slots.by_site(by_site)))
    return tuple(retardation)
