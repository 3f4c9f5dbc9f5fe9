"""How large each quantity is expected to be, and how fast the plant changes. Tolerances and first steps follow."""

import math
from typing import TYPE_CHECKING

import numpy as np

from simrtd._arrays import Array
from simrtd._model.variables import Controller, State
from simrtd._system.calls import finite
from simrtd._system.states import Extra, Kind

if TYPE_CHECKING:
    from simrtd._system.system import System

# Stands for the horizon if nothing says how long the run is.
ANY_LATE_TIME = 1e24
# Each costs an evaluation of the feeds and the flows.
_MOST_TRIAL_TIMES = 32
# A programme goes on growing if it is so many times as large at twice the last of these times.
_STILL_GROWING = 1.5


def sizes_of_channels(supplied: Array, changes: Array) -> Array:
    """From the most of each channel that is fed or present, and the reactions' `changes` of the leading channels."""
    sizes = supplied.tolist()
    sides = [_sides(change) for change in changes.tolist()]
    for _ in sides:
        before = list(sizes)
        for reactants, products in sides:
            available = min((sizes[each] for each in reactants), default=0.0)
            for each in products:
                sizes[each] = max(sizes[each], available)
        # A written rate may run backwards.
        for reactants, products in sides:
            available = min((sizes[each] for each in products), default=0.0)
            for each in reactants:
                sizes[each] = sizes[each] or available
        if sizes == before:
            break
    otherwise = max(sizes[: changes.shape[1]], default=0.0) or 1.0
    return np.array([size or otherwise for size in sizes])


def _sides(change: list[float]) -> tuple[list[int], list[int]]:
    """The channels that a reaction consumes, and those that it makes."""
    return [at for at, each in enumerate(change) if each < 0], [at for at, each in enumerate(change) if each > 0]


def size_of_extra(system: "System", extra: Extra) -> float:
    """What an entry besides the cells is expected to come to, or 1 if nothing tells."""
    layout = system.case.layout
    if extra.kind is Kind.VOLUME:
        tank = layout.compartments[extra.owner]
        fed = system.typical_flow * (system.duration or 1.0)
        return tank.volume or min(tank.capacity, fed or 1.0) or 1.0
    if extra.kind in (Kind.STATE, Kind.INTEGRAL):
        match layout.variables[system.form.variables[extra.owner].name]:
            case Controller(bias=bias, limits=limits):
                return max(abs(each) for each in (bias, *limits) if math.isfinite(each)) or 1.0
            case State(initial=initial):
                return abs(initial) or 1.0
    return 1.0


def supply_over_time(system: "System") -> tuple[Array, float]:
    """The most of each channel that is there, dosed or fed, and the typical flow.

    Feeds and flows that follow the plant are taken as they would be if it stayed as it starts.
    """
    layout, topology = system.layout, system.form.topology
    volumes = system.value_of(("capacities",), system.initial)[0].reshape(layout.cells, layout.channels)
    for extra in layout.extras[: len(system.form.levels)]:
        volumes[topology.cells_of(extra.owner)] = size_of_extra(system, extra)
    dosed = [(amounts / volumes).max(axis=0) for amounts in system.doses.values()]
    times = _trial_times(system)
    later = finite(np.array([_supply_at(system, time) for time in times]).reshape(len(times), layout.channels + 2))
    if len(times) and system.uses_time and not system.duration:
        # What grows without end, like an exponential feed, is typical only as it starts.
        last, beyond = _supply_at(system, times.max()), _supply_at(system, 2 * times.max())
        later[:, beyond > _STILL_GROWING * last] = 0.0
    # Time 0 comes last, so that the system is left at its start.
    *fed, from_feeds, anywhere = np.vstack([later, finite(_supply_at(system, 0.0))]).max(axis=0)
    most_brought = finite(np.array([fed, *dosed])).max(axis=0)
    return np.fmax(system.supplied, most_brought), float(max(system.typical_flow, from_feeds) or anywhere)


def _supply_at(system: "System", time: float) -> Array:
    """The most of each channel in any feed, and then, if flows are dynamic, that of all feeds and the largest."""
    topology, initial = system.form.topology, system.initial
    system.enter(time, time)
    system.modes.start(initial.copy())
    fed = system.value_of(("concentrations", tuple(range(topology.feeds))), initial)[0]
    most_fed = np.fmax.reduce(fed.reshape(topology.feeds, system.channels), initial=0.0)
    if not system.form.flows.dynamic:
        return np.append(most_fed, [0.0, 0.0])
    flows = system.value_of(("flows",), initial)[0]
    from_feeds = np.nansum(flows[topology.sources < topology.feeds])
    return np.append(most_fed, [from_feeds, np.fmax.reduce(flows, initial=0.0)])


def _trial_times(system: "System") -> Array:
    """Two between each pair of breakpoints, where signals and programmes may differ from what they are at first."""
    changes = system.uses_time or (system.form.variables and system.signals)
    if system.when != "in time" or not changes:
        return np.empty(0)
    period = min((signal.period for signal in system.signals), default=np.inf)
    horizon = min(system.duration or ANY_LATE_TIME, period)
    edges = system.timetable(horizon).breakpoints
    edges = np.concatenate([[0.0], edges[edges < horizon]])
    edges = np.append(edges, horizon if horizon < ANY_LATE_TIME else 2 * edges[-1])
    starts, gaps = edges[:-1], np.diff(edges)
    times = np.append(starts + gaps / 4, starts + gaps * 3 / 4)
    return times[:: len(times) // _MOST_TRIAL_TIMES + 1]


def timescale_of(system: "System") -> float:
    """The space time; with no feed, the time to turn the contents over, or else that of the fastest change."""
    circulation = 0.0 if system.form.flows.dynamic else system.plant.through.max(initial=0.0)
    flow = system.typical_flow or circulation
    if flow and (system.plant.volumes.sum() or system.form.levels):
        return system.typical_volume / flow
    sizes, extras = system.accuracy.sizes, system.layout.of_kind(Kind.STATE, Kind.INTEGRAL)
    of_channels = abs(system.making(system.supplied) / sizes[: system.channels])
    of_extras = abs(system.rates(0.0, system.initial)[extras]) / sizes[system.quantities[extras]]
    fastest = max([of_channels.max(initial=0.0), *of_extras.tolist()])
    return 1 / fastest if 0 < fastest < np.inf else 1.0
