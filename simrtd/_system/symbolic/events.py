"""The events of tanks that fill and empty, the end of a run, and the limits that a run must keep to."""

import casadi
import numpy as np

from simrtd._model.chemistry import TEMPERATURE
from simrtd._system.formulation.form import Level, PowerRate
from simrtd._system.states import Event, Kind
from simrtd._system.symbolic.instant import LAST_DROP, Instant, margin
from simrtd._system.symbolic.streams import Split
from simrtd._system.symbolic.symbols import TINY, Symbolic, gated

# A value may pass its limit by this share of its size, which is the solvers' noise.
_SLACK = 1e-7
# So may a volume, by a share that is above its absolute tolerance and well below the last drop.
_VOLUME_SLACK = 0.1 * LAST_DROP
# Flows in and out that differ by less than this share are equal: their rounding must not drain a tank in the long run.
_EQUAL_FLOWS = 1e-12
# The temperature of an empty tank has run away beyond this factor of the usual one.
_RUNAWAY_FACTOR = 100
_KEEP_POSITIVE = "Give the controller 'limits', or write max(0, ...) around the arithmetic."


def add_level(instant: Instant, level: Level) -> Symbolic:
    """Add the tank's events, and give the rate of its volume."""
    hydraulics, topology = instant.hydraulics, instant.form.topology
    node, name = topology.feeds + level.site, topology.site_names[level.site]
    first_mode, empty, full = instant.modes_of_levels[node]
    volume, index = instant.extra(Kind.VOLUME, level.site), instant.layout.index[Kind.VOLUME, level.site]
    slack = _VOLUME_SLACK * instant.level_size(level.site)
    inflow = hydraulics.total(hydraulics.entering(node))
    surplus = inflow - hydraulics.demand(node)
    # A Jacobian, whose floor is 1, keeps the slope of a surplus that is taken for none.
    surplus -= (1 - instant.symbols.floor) * gated(casadi.fabs(surplus) <= _EQUAL_FLOWS * inflow, surplus)
    if TEMPERATURE in instant.form.channels:
        _limit_temperature(instant, level.site, empty)

    if instant.can_be_cut(node):
        room = casadi.if_else(empty, -surplus - TINY, volume + slack)
        instant.add_event(Event("empty", name, first_mode, index), room)
    else:
        cause = f"'{name}' runs empty, and its outflows cannot be cut to an inflow that follows from them"
        instant.add_event(Event("failure", cause, remedy="Keep it from running empty."), volume + slack)
    if level.capacity:
        room = instant.of(level.capacity) + slack - volume
        if any(each.rule == "overflow" and topology.sources[each.stream] == node for each in instant.form.flows.inputs):
            instant.add_event(Event("full", name, first_mode + 1, index), casadi.if_else(full, surplus, room))
        else:
            remedy = "Give it an 'overflow', a larger 'capacity' or more outflow, or end the run before then."
            room += _SLACK * instant.of(level.capacity)
            instant.add_event(Event("failure", f"'{name}' is full, and has no overflow", remedy=remedy), room)
    return gated(1 - empty - full, surplus)


def _limit_temperature(instant: Instant, site: int, empty: Symbolic) -> None:
    topology, heat = instant.form.topology, instant.form.species
    share = instant.cells[heat, int(topology.cells_of(site)[0])] / instant.symbols.sizes[heat]
    room = casadi.fmin(_RUNAWAY_FACTOR - share, share - 1 / _RUNAWAY_FACTOR)
    name = topology.site_names[site]
    cause = f"'{name}' is empty, and its 'duty' has nothing to heat or cool"
    remedy = f'Stop the duty in time, as in duty: "where({name}.volume > 0.1, 1000, 0)", or end the run before then.'
    instant.add_event(Event("failure", cause, remedy=remedy), casadi.if_else(empty, room, 1))


def add_stop(instant: Instant) -> None:
    if instant.form.stop_when:
        _, (sign, *sides), bindings, origin = instant.form.stop_when
        left, right = (instant.of(("formula", side, bindings, origin)) for side in sides)
        instant.add_event(Event("stop", "'stop_when'", origin=origin), margin(sign, left, right, 0.0))


def add_limits(instant: Instant) -> None:
    """Signals are checked when they are read. What follows the plant can only be checked as it runs."""
    form = instant.form
    for feed, channel, value in form.feeds:
        if value[0] == "formula":
            cause = f"{form.channels[channel]} in the feed '{form.topology.nodes[feed]}' turns negative"
            room = instant.streams.fed(feed, channel) + _SLACK * instant.symbols.sizes[channel]
            instant.add_event(Event("failure", cause, origin=value[-1], remedy=_KEEP_POSITIVE), room)
    for split in instant.streams.splits.values():
        _limit_recoveries(instant, split)
    _limit_programmes(instant)
    if form.flows.dynamic:
        _limit_flows(instant)


def _limit_flows(instant: Instant) -> None:
    form, hydraulics = instant.form, instant.hydraulics
    slack = _SLACK * instant.symbols.typical_flow
    for given in form.flows.inputs:
        if given.value[0] == "formula":
            cause, value = "this flow is not a number", hydraulics.value_of(given)
            advice = "Look for 0/0, or a root or logarithm of a negative number. Write sqrt(max(0, ...)) for a root."
            is_a_number = value <= np.inf
            instant.add_event(Event("failure", cause, origin=given.origin, remedy=advice), is_a_number - 0.5)
        if given.rule == "drain" and given.value[0] == "formula":
            cause = f"the flow {hydraulics.describe(given.stream)} turns negative"
            room = hydraulics.value_of(given) + slack
            instant.add_event(Event("failure", cause, origin=given.origin, remedy=_KEEP_POSITIVE), room)
    advice = "A flow that follows from a balance turns negative if the others take more than there is."
    for stream in sorted({stream for stream, _ in form.flows.pattern}):
        cause = f"the flow {hydraulics.describe(stream)} turns negative"
        event = Event("failure", cause, remedy=f"{_KEEP_POSITIVE} {advice}")
        instant.add_event(event, hydraulics.signed_rates[stream] + slack)
    for given in form.flows.remainders:
        node = int(form.topology.sources[given.stream])
        wanted = instant.of(given.value) * hydraulics.total(hydraulics.leaving(node))
        cause = f"the fractions that leave '{form.topology.nodes[node]}' do not add up to 1"
        event = Event("failure", cause, origin=given.origin, remedy="Leave out one, and that flow takes the rest.")
        instant.add_event(event, slack - casadi.fabs(wanted - hydraulics.stream(given.stream)))


def _limit_programmes(instant: Instant) -> None:
    rates = [rate for each in instant.form.processes for rate in each.rates if isinstance(rate, PowerRate)]
    remedy = "Temperatures are in K. Hold the programme with max(..., ...), or end the run before then."
    for temperature in dict.fromkeys(rate.temperature for rate in rates if rate.temperature):
        by_site = temperature[1] if temperature[0] == "per_site" else [temperature]
        for operand in dict.fromkeys(by_site):
            if operand[0] == "formula":
                event = Event("failure", "this temperature falls to 0 K", origin=operand[-1], remedy=remedy)
                instant.add_event(event, instant.of(operand))


def limit_transfer(instant: Instant, flow: Symbolic, source: int, target: int) -> None:
    source_name, target_name = map(instant.form.topology.name_of, (source, target))
    cause = f"the flow of the transfer from '{source_name}' to '{target_name}' turns negative"
    event = Event("failure", cause, remedy="Write max(0, ...) around it, or give a 'rate', which may have either sign.")
    instant.add_event(event, flow + _SLACK * instant.symbols.typical_flow)


def _limit_recoveries(instant: Instant, split: Split) -> None:
    topology = instant.form.topology
    for node in {int(topology.sources[stream]) for stream, share in split.items() if share[0] != "slot"}:
        shares = [
            instant.streams.recovery(share) for stream, share in split.items() if topology.sources[stream] == node
        ]
        room = casadi.mmin(instant.symbols.column([*shares, 1 - sum(shares)]))
        cause = f"the recoveries from '{topology.nodes[node]}' are not all from 0 to 1, or add up to more than 1"
        instant.add_event(Event("failure", cause, remedy="Hold them in range with min and max."), room + _SLACK)
