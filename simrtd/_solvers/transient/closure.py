"""How well a transient kept its books: start + in + doses = out + end, for all that reactions conserve."""

from collections.abc import Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import gauss_rule
from simrtd._model.chemistry import HEAT_LEDGER, MASS_LEDGER, conserved
from simrtd._model.signals import Signal
from simrtd._solvers.passages.delays import Delay
from simrtd._solvers.transient.integration import Ending
from simrtd._system.formulation.formulate import Formulation
from simrtd._system.states import Kind
from simrtd._system.system import System

_PANELS_A_PERIOD = 4
_ROUNDING = 1e-12
# What comes to less than this share of the absolute tolerance was never there.
_NOISE = 1e-3
# Heat is judged against at least this difference of temperature, in K, in all the fluid.
_LEAST_WARMING = 1.0


def _integral_of_product(flow: Signal, carried: Signal, until: float) -> float:
    if not flow.varies:
        return flow.long_run * float(carried.integral(until))
    flow, carried = flow.unrolled(until), carried.unrolled(until)
    panels = np.linspace(0, until, int(_PANELS_A_PERIOD * until / min(flow.period, carried.period)) + 2)
    edges = np.unique(np.clip(np.concatenate([flow.breakpoints, carried.breakpoints, panels]), 0, until))
    times, weights = gauss_rule(edges)
    return float((flow.at(times) * carried.at(times) * weights).sum())


def _fed_by_signals(member: Formulation, until: float) -> Array:
    """Integrated apart from the solver, so that a pulse which it stepped over would be missed."""
    fed, flows = np.zeros(len(member.form.channels)), member.plant.flows.graph.feed_flows
    for feed, channel, carried in member.carried:
        flow = flows[feed]
        assert isinstance(flow, Signal)
        assert isinstance(carried, Signal)
        fed[channel] += _integral_of_product(flow, carried, until)
    return fed


def _fed(system: System, last: Array, until: float) -> Array:
    if system.layout.of_kind(Kind.FED):
        return _total(system, Kind.FED, last)
    by_feeds = {member.case.layout.feeds: member for member in system.members}
    amounts = {feeds: _fed_by_signals(member, until) for feeds, member in by_feeds.items()}
    return np.array([amounts[member.case.layout.feeds] for member in system.members])


def _total(system: System, kind: Kind, state: Array) -> Array:
    entries = system.layout.of_kind(kind)
    return system.typical_volume * state.reshape(len(system.members), -1)[:, entries] if entries else np.zeros(1)


def _held(system: System, delays: Sequence[Delay], state: Array, time: float) -> Array:
    cells = system.fluid(state)[:, : system.layout.cells]
    held = (system.value_of(("capacities",), state).reshape(cells.shape) * cells).sum(axis=1)
    for index, delay in enumerate(delays):
        passage, flow = system.network.passages[index], system.plant.through[system.form.topology.passage_nodes[index]]
        volume = passage.distribution.mean * flow if passage.distribution else passage.volume
        held += volume * delay.unreacted_content(time)
    return held


def balance_errors(system: System, delays: Sequence[Delay], first: Array, ending: Ending) -> dict[str, Array]:
    """By member: what is missing of the mass, as a share of all that was put in, and of the energy, of what moved."""
    channels, count = system.form.channels, system.form.species
    last, until = ending.state, ending.time
    given = [time for time in system.doses if time < until or (time == until and ending.stopped)]
    dosed = sum(system.doses[time].sum(axis=0) for time in given)
    put_in = _held(system, delays, first, 0.0) + _fed(system, last, until) + dosed
    accounted = _held(system, delays, last, until) + _total(system, Kind.LEFT, last)
    missing = put_in - accounted

    matter, changes = list(range(count)), system.kinetics.changes
    if MASS_LEDGER in channels:
        matter.append(channels.index(MASS_LEDGER))
        changes = np.column_stack([changes, -changes.sum(axis=1)])
    projection = conserved(changes)
    projection[abs(projection) < _ROUNDING] = 0.0
    scales = np.maximum(abs(put_in), abs(accounted))[:, matter] @ abs(projection)
    noise = _NOISE * system.accuracy.atol[:count].min(initial=np.inf) * system.typical_volume
    shares = abs(missing[:, matter] @ projection) / np.where(scales > noise, scales, np.inf)
    errors = {"mass": shares.max(axis=-1, initial=0.0)}
    if HEAT_LEDGER in channels:
        heat, ledger = count, channels.index(HEAT_LEDGER)
        fed = [value.long_run for _, at, value in system.members[0].carried if at == heat and isinstance(value, Signal)]
        temperatures = np.append(system.fluid(first)[0, :, heat], fed)
        volume = put_in[:, heat] / temperatures.mean()
        moved = np.maximum(abs(accounted[:, ledger]), max(np.ptp(temperatures), _LEAST_WARMING) * volume)
        errors["energy"] = abs(missing[:, heat] + missing[:, ledger]) / moved
    return errors
