"""Places a flow sheet on a grid, one thing to a cell, so that nothing overlaps.

Columns follow the flow: nodes take the even ones, which leaves the odd ones for the streams' labels.
Each stream runs along one lane, and changes lanes only between columns.
"""

import graphlib
import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations

from simrtd._report.flow_sheet.graph import FlowSheet

# The costs of a lane, beside 1 for each lane of a detour. The last two only break ties.
_CROSSING, _OFF_CENTRE, _WRONG_SIDE = 5, 0.1, 0.01


@dataclass(eq=False)
class Route:
    """A stream that `returns` runs against the columns. An `exchange` carries its flow each way."""

    source: str
    target: str
    flow: float
    exchange: bool = False
    returns: bool = False
    lane: int = 0
    columns: list[int] = field(default_factory=list)


class Placement:
    """`pockets` are the nodes that lie beside their only neighbour, with the flow between them, by that neighbour.

    The `turned` nodes lie in a recycle, and face backwards.
    """

    def __init__(self, sheet: FlowSheet) -> None:
        self._sheet = sheet
        self.pockets = self._find_pockets()
        beside = {pocket for pocket, _ in self.pockets.values()}
        self._nodes = [name for name in sheet.types if name not in beside]
        self.routes = self._find_routes(beside)
        self.turned: set[str] = set()
        self._find_returns()
        self.columns = self._choose_columns()
        self.lanes: dict[str, int] = {}
        self._taken: set[tuple[int, int]] = set()
        self._lane_changes: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._choose_lanes()

    @property
    def crossings(self) -> int:
        return sum(_cross(*pair) for changes in self._lane_changes.values() for pair in combinations(changes, 2))

    def _find_pockets(self) -> dict[str, tuple[str, float]]:
        streams, pockets = self._sheet.streams, {}
        for name in reversed(self._sheet.types):
            own = [ends for ends in streams if name in ends]
            if len(own) == 2 and own[0] == own[1][::-1]:
                host = own[0][own[0][0] == name]
                if name not in pockets and host not in pockets:
                    pockets[host] = name, streams[own[0]]
        return pockets

    def _find_routes(self, beside: set[str]) -> list[Route]:
        routes: dict[tuple[str, str], Route] = {}
        for (source, target), flow in self._sheet.streams.items():
            if (opposite := routes.get((target, source))) and math.isclose(opposite.flow, flow):
                opposite.exchange = True
            elif beside.isdisjoint((source, target)):
                routes[source, target] = Route(source, target, flow)
        return sorted(routes.values(), key=lambda route: (route.exchange, -route.flow))

    def _find_returns(self) -> None:
        visited: set[str] = set()

        def walk(name: str, upstream: set[str]) -> None:
            visited.add(name)
            for route in self.routes:
                if route.exchange and route.target == name and route.source not in visited:
                    route.source, route.target = name, route.source
                if route.source == name and route.target in upstream | {name}:
                    route.returns = True
                elif route.source == name and route.target not in visited:
                    walk(route.target, upstream | {name})

        for name in self._nodes:
            if name not in visited:
                walk(name, set())
        for route in [each for each in self.routes if each.returns]:
            if route.exchange:
                route.source, route.target, route.returns = route.target, route.source, False
            else:
                self._turn_the_leg_of(route)

    def _turn_the_leg_of(self, route: Route) -> None:
        leg = [route]
        while leg[-1].source != route.target:
            others = [each for each in self.routes if leg[-1].source in (each.source, each.target) and each not in leg]
            if len(others) != 1 or others[0].target != leg[-1].source or others[0].exchange:
                self.turned |= {each.source for each in leg[:-1]}
                for each in leg:
                    each.returns = True
                return
            leg += others

    def _choose_columns(self) -> dict[str, int]:
        before: dict[str, set[str]] = {name: set() for name in self._nodes}
        for route in self.routes:
            first, second = (route.target, route.source) if route.returns else (route.source, route.target)
            before[second] |= {first} - {second}
        columns: dict[str, int] = {}
        for name in graphlib.TopologicalSorter(before).static_order():
            columns[name] = max((columns[each] + 2 for each in before[name]), default=0)
        for name in self._nodes:
            after = [columns[each] for each in self._nodes if name in before[each]]
            if not before[name]:
                columns[name] = min(after) - 2 if after else min(2, max(columns.values()))
        for route in self.routes:
            start, end = columns[route.source], columns[route.target]
            if route.returns:
                start, end = start - (route.source in self.turned), end + (route.target in self.turned)
                route.columns = list(range(start, end - 1, -1))
            else:
                route.columns = list(range(start + 1, end))
        return columns

    def _choose_lanes(self) -> None:
        """The greatest flows are placed first, each followed downstream in one straight lane."""
        waiting = sorted(self.routes, key=lambda route: route.returns)
        while waiting:
            ready = (each for each in waiting if each.source in self.lanes or self._sheet.types[each.source] == "feed")
            chain = [next(ready, waiting[0])]
            waiting.remove(chain[0])
            while chain[-1].target not in self.lanes:
                onward = [each for each in waiting if each.source == chain[-1].target]
                if not onward or onward[0].returns != chain[0].returns:
                    break
                chain.append(onward[0])
                waiting.remove(onward[0])
            ends = dict.fromkeys(name for route in chain for name in (route.source, route.target))
            self._place([name for name in ends if name not in self.lanes], chain)
        for name in self._nodes:
            if name not in self.lanes:
                self._place([name], [])

    def _place(self, nodes: list[str], chain: list[Route]) -> None:
        if len(nodes) and not {self.columns[name] for name in nodes}.isdisjoint(c for r in chain for c in r.columns):
            # A recycle's U-turn cannot share the lane of the node that it leaves.
            for name in nodes:
                self._place([name], [])
            nodes = []
        cells = [(column, 0) for route in chain for column in route.columns]
        cells += [(self.columns[name], step) for name in nodes for step in range(1 + (name in self.pockets))]
        reach = max((abs(lane) for _, lane in self._taken), default=0) + 3
        free = [
            lane
            for lane in range(-reach, reach)
            if self._taken.isdisjoint((column, lane + step) for column, step in cells)
        ]
        lane = min(free, key=lambda lane: self._cost(chain, lane))
        for gap, change in self._changes(chain, lane):
            self._lane_changes[gap].append(change)
        self._taken |= {(column, lane + step) for column, step in cells}
        for route in chain:
            route.lane = lane
        for name in nodes:
            self.lanes[name] = lane
            if name in self.pockets:
                pocket = self.pockets[name][0]
                self.columns[pocket], self.lanes[pocket] = self.columns[name], lane + 1

    def _changes(self, chain: list[Route], lane: int) -> list[tuple[int, tuple[int, int]]]:
        """The gaps that a chain crosses, each by the column before it, with its lanes on their two sides."""
        changes = []
        for route in chain:
            first, last = (route.target, route.source) if route.returns else (route.source, route.target)
            low, high = min(route.columns), max(route.columns)
            changes += [(low - 1, (self.lanes.get(first, lane), lane)), (high, (lane, self.lanes.get(last, lane)))]
            changes += [(gap, (lane, lane)) for gap in range(low, high)]
        return changes

    def _cost(self, chain: list[Route], lane: int) -> float:
        """Few crossings, short detours, and bypasses above but recycles below."""
        changes = self._changes(chain, lane)
        crossings = sum(_cross(change, other) for gap, change in changes for other in self._lane_changes[gap])
        detour = sum(abs(left - right) for _, (left, right) in changes)
        above = bool(chain) and not chain[0].returns
        return _CROSSING * crossings + detour + _OFF_CENTRE * abs(lane) + _WRONG_SIDE * (lane if above else -lane)


def _cross(one: tuple[int, int], other: tuple[int, int]) -> bool:
    """Each is a stream's lanes on the two sides of a gap."""
    return (one[0] - other[0]) * (one[1] - other[1]) < 0
