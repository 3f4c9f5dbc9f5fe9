"""Follows a pulse of tracer for as long as it stays an impulse: through junctions and plug flow."""

import heapq
from collections import defaultdict

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._model.network import Network

_NEGLIGIBLE = 1e-16
_SAME_AGE = 1e-12
_MOST_IMPULSES = 1_000_000


def impulse_trains(network: Network, feeds: Array) -> dict[int, tuple[Array, Array]]:
    """The ages and strengths of the impulses that leave each source, for unit impulses in the chosen `feeds`."""
    transport = network.transport
    onward: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
    for index, source, weight in zip(*(part.tolist() for part in transport.inlets), strict=True):
        passage, flow = network.passages[index], float(transport.flows[index])
        if weight > 0 and flow > 0 and not passage.distribution:
            onward[source].append((transport.cells + index, weight, passage.mean_time(flow)))
    pending = [(0.0, transport.unknowns + int(feed), 1.0) for feed in np.flatnonzero(feeds)]
    trains: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for _ in range(_MOST_IMPULSES):
        if not pending:
            return {source: (np.array(train)[:, 0], np.array(train)[:, 1]) for source, train in trains.items()}
        age, arriving = pending[0][0], defaultdict[int, float](float)
        while pending and pending[0][0] <= age * (1 + _SAME_AGE):
            _, source, strength = heapq.heappop(pending)
            arriving[source] += strength
        for source, strength in arriving.items():
            trains[source].append((age, strength))
            if strength > _NEGLIGIBLE:
                for pipe, weight, delay in onward[source]:
                    heapq.heappush(pending, (age + delay, pipe, strength * weight))
    raise SolverError(
        f"At an age of {age:.6g}, a pulse of tracer has split into over {_MOST_IMPULSES:,} impulses in the loops "
        f"through '{network.topology.name_of(source)}'.\n"
        "Put a small stirred tank in those loops, or lower the recycle ratios."
    )


def merged(trains: dict[int, tuple[Array, Array]], weights: Array) -> tuple[Array, Array]:
    """The impulses of a mixture of sources."""
    parts = [(ages, strengths * weights[source]) for source, (ages, strengths) in trains.items() if weights[source]]
    if not parts:
        return np.empty(0), np.empty(0)
    ages, place = np.unique(np.concatenate([ages for ages, _ in parts]), return_inverse=True)
    return ages, np.bincount(place, np.concatenate([strengths for _, strengths in parts]))
