"""Follows a pulse of tracer for as long as it stays an impulse: through junctions and plug flow."""

import heapq
from collections import defaultdict

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._model.network import Network

_NEGLIGIBLE = 1e-16
_SAME_AGE = 1e-12
# Several loops split a pulse into millions of faint impulses. From the first number on, these are gathered in bunches.
_CROWD, _MOST_IMPULSES = 20_000, 2_000_000


class Impulses:
    """`trains` has the ages and strengths of those that leave each source, for unit impulses in the chosen `feeds`.

    A bunch is one impulse at the mean age of its members. These are within `width` of each other, and together no
    stronger than what is `faint` at their source.
    """

    def __init__(self, network: Network, feeds: Array, width: float, faint: Array) -> None:
        self._network, self._width, self._faint = network, width, faint.tolist()
        self.are_bunched, self._count = False, 0
        # Each has the age of its first member, its source, its strength, and its moment about that age.
        self._pending: list[list] = [[0.0, network.transport.unknowns + int(at), 1.0, 0.0] for at in feeds.nonzero()[0]]
        self._open: dict[tuple[int, float], list] = {}
        self.trains = {source: _by_age(*np.transpose(train)) for source, train in self._follow().items()}

    def _follow(self) -> dict[int, list[tuple[float, float]]]:
        onward, trains = _pipes_after(self._network), defaultdict(list)
        while self._pending:
            for (source, age), strength in self._next_arrivals().items():
                trains[source].append((age, strength))
                self._count += 1
                if self._count > _MOST_IMPULSES:
                    raise SolverError(
                        f"At an age of {age:.6g}, a pulse of tracer has split into over {_MOST_IMPULSES:,} impulses in "
                        f"the loops through '{self._network.topology.name_of(source)}'.\n"
                        "Put a small stirred tank in those loops, or lower the recycle ratios."
                    )
                if strength > _NEGLIGIBLE:
                    for pipe, weight, delay in onward[source]:
                        self._send(age + delay, pipe, strength * weight)
        return trains

    def _next_arrivals(self) -> dict[tuple[int, float], float]:
        """The strengths by source and age."""
        pending, arrivals = self._pending, defaultdict[tuple[int, float], float](float)
        first = pending[0][0]
        while pending and pending[0][0] <= first * (1 + _SAME_AGE):
            age, source, strength, moment = heapq.heappop(pending)
            if self._open:
                self._open.pop((source, age // self._width), None)
            is_bunch = abs(moment) > _SAME_AGE * age * strength
            self.are_bunched |= is_bunch
            arrivals[source, age + moment / strength if is_bunch else first] += strength
        return arrivals

    def _send(self, age: float, source: int, strength: float) -> None:
        impulse, faint = [age, source, strength, 0.0], self._faint[source]
        if strength < faint and self._count > _CROWD:
            place = source, age // self._width
            if (bunch := self._open.get(place)) and bunch[2] + strength <= faint:
                bunch[2] += strength
                bunch[3] += strength * (age - bunch[0])
                return
            self._open[place] = impulse
        heapq.heappush(self._pending, impulse)

    def of_mixture(self, weights: Array) -> tuple[Array, Array]:
        """The ages and weights in a mixture of sources."""
        parts = [(ages, strengths * weights[at]) for at, (ages, strengths) in self.trains.items() if weights[at]]
        return _by_age(*np.hstack(parts)) if parts else (np.empty(0), np.empty(0))


def _pipes_after(network: Network) -> dict[int, list[tuple[int, float, float]]]:
    """For each source: the pipes that it feeds, as sources, with its share of their inlet and their delay."""
    transport, onward = network.transport, defaultdict(list)
    for index, source, weight in zip(*(part.tolist() for part in transport.inlets), strict=True):
        passage, flow = network.passages[index], float(transport.flows[index])
        if weight > 0 and flow > 0 and not passage.distribution:
            onward[source].append((transport.cells + index, weight, passage.mean_time(flow)))
    return onward


def _by_age(ages: Array, strengths: Array) -> tuple[Array, Array]:
    ages, places = np.unique(ages, return_inverse=True)
    return ages, np.bincount(places, strengths)
