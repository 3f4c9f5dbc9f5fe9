"""The short cuts, stagnant zones, parallel paths and loops of a network, which tell the causes of a curve apart."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from simrtd._arrays import Array
from simrtd._curves.diagnosis import FlowPaths, ShortCut, StagnantZone
from simrtd._curves.distribution import Distribution
from simrtd._curves.symptoms import NOTICEABLE
from simrtd._model.plant import Plant

# The flow from each node to each of its neighbours.
Graph = Mapping[int, Mapping[int, float]]

# A path is a short cut if it takes less than this share of the time of those beside it.
_SHORT = 0.5
# A short cut with less than this share of the flow is none.
_LEAST_SHARE = 1e-3
# Flows each way that agree to this share are an exchange.
_BALANCED = 1e-9
# A larger network is a mesh, whose paths are too many to name. Its curve has to speak for itself.
_MOST_BRANCHINGS = 30


def flow_paths(plant: Plant, inlet: str | None, outlet: str | None, distribution: Distribution) -> FlowPaths:
    """Of the part of the network between this feed and this outlet, or between all feeds and all outlets."""
    network = _TracedNetwork(plant, inlet, outlet)
    if sum(len(targets) > 1 for targets in network.net.values()) > _MOST_BRANCHINGS:
        return FlowPaths([], None, has_parallel_paths=True, has_loops=network.has_loops(set()))
    pockets = list(network.pockets())
    zones = [network.as_zone(pocket) for pocket in pockets] + list(network.storage_zones())
    has_parallel_paths = network.has_parallel_paths()
    return FlowPaths(
        sorted(network.short_cuts(distribution.mean), key=lambda cut: -cut.share) if has_parallel_paths else [],
        _taken_together(zones, distribution),
        has_parallel_paths,
        network.has_loops({node for pocket in pockets for node in pocket}),
        any(each.type == "measured" for each in plant.layout.compartments),
    )


def _taken_together(zones: list[StagnantZone], distribution: Distribution) -> StagnantZone | None:
    """If they add to the variance noticeably. One with the share s of the volume and the time t adds 2·s·t·mean."""
    weighted_time = sum(zone.share * zone.time for zone in zones)
    variance = distribution.variance if np.isfinite(distribution.variance) else distribution.mean**2
    if 2 * weighted_time * distribution.mean <= NOTICEABLE * variance:
        return None
    share = sum(zone.share for zone in zones)
    names = [name for zone in sorted(zones, key=lambda zone: -zone.share * zone.time) for name in zone.names]
    return StagnantZone(names, share, weighted_time / share)


def _reached(graph: Graph, starts: Iterable[int], barred: Iterable[int] = ()) -> set[int]:
    seen, waiting = set(barred), list(starts)
    reached = set()
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            reached.add(node)
            waiting += graph.get(node, ())
    return reached


def _reversed(graph: Graph) -> dict[int, dict[int, float]]:
    backwards: dict[int, dict[int, float]] = defaultdict(dict)
    for source, targets in graph.items():
        for target, flow in targets.items():
            backwards[target][source] = flow
    return backwards


class _TracedNetwork:
    """`gross` holds the streams that the tracer takes, and `net` the same less what flows straight back."""

    def __init__(self, plant: Plant, inlet: str | None, outlet: str | None) -> None:
        layout, flows = plant.layout, plant.flows
        self._plant, self._names, self._first = plant, list(flows.nodes), len(layout.feeds)
        self._volumes = np.concatenate([np.zeros(self._first), plant.volumes, np.zeros(len(layout.outlets))])
        self._feeds = [node for node in range(self._first) if inlet in (None, self._names[node])]
        outlets = range(len(self._names) - len(layout.outlets), len(self._names))
        self._ends = [node for node in outlets if outlet in (None, self._names[node])]

        streams: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for source, target, flow in zip(flows.sources.tolist(), flows.targets.tolist(), flows.long_run, strict=True):
            if flow > 0:
                streams[source][target] += flow
        self._traced = _reached(streams, self._feeds) & _reached(_reversed(streams), self._ends)
        self.gross = {
            node: {target: flow for target, flow in streams[node].items() if target in self._traced}
            for node in sorted(self._traced)
        }
        self.net: dict[int, dict[int, float]] = {node: {} for node in self.gross}
        for node, targets in self.gross.items():
            for target, flow in targets.items():
                if (surplus := flow - self.gross[target].get(node, 0.0)) > _BALANCED * flow:
                    self.net[node][target] = surplus

    def pockets(self) -> Iterator[set[int]]:
        """Groups of stirred tanks that no net flow passes through, and that are not the way back of a recycle."""
        layout = self._plant.layout
        recycled = {flow.target for flow in layout.flows if flow.rule == "recycle"}
        aside = self._traced - _reached(self.net, self._feeds)
        while aside:
            group = _reached(self.gross, [min(aside)], barred=self._traced - aside)
            aside -= group
            members = [layout.compartments[node - self._first] for node in group]
            if all(each.type in ("cstr", "junction") and each.name not in recycled for each in members):
                yield group

    def as_zone(self, pocket: set[int]) -> StagnantZone:
        volume = float(self._volumes[list(pocket)].sum())
        exchanged = sum(flow for node in pocket for target, flow in self.gross[node].items() if target not in pocket)
        names = [self._names[node] for node in sorted(pocket)]
        return StagnantZone(names, volume / self._volumes.sum() if volume else 0.0, volume / exchanged)

    def storage_zones(self) -> Iterator[StagnantZone]:
        for node, compartment in enumerate(self._plant.layout.compartments, self._first):
            if compartment.type == "transient_storage" and node in self._traced and compartment.shape["exchange"]:
                volume = compartment.volume * compartment.shape["stagnant"]
                exchanged = compartment.shape["exchange"] * self._plant.through[node]
                yield StagnantZone([compartment.name], volume / self._volumes.sum(), volume / exchanged)

    def has_loops(self, pockets: set[int]) -> bool:
        """A loop of junctions, or one round a single stirred tank, changes nothing."""
        if all(len(targets) <= 1 for targets in self.gross.values()):
            return False
        pairs = [(node, target) for node, targets in self.gross.items() for target in targets]
        pairs = [pair for pair in pairs if pockets.isdisjoint(pair)]
        count = len(self._names)
        graph = sparse.csr_array((np.ones(len(pairs)), np.reshape(pairs, (-1, 2)).T), shape=(count, count))
        _, parts = sparse.csgraph.connected_components(graph, connection="strong")
        is_looped = (np.bincount(parts)[parts] > 1) | (graph.diagonal() > 0)
        holding = np.flatnonzero(is_looped & (self._volumes > 0))
        types = [self._plant.layout.compartments[node - self._first].type for node in holding]
        return any(each != "cstr" for each in types) or len(set(parts[holding])) < len(holding)

    def has_parallel_paths(self) -> bool:
        """Whether the tracer can get through by two ways, neither of which comes back to where they part."""
        if any(len(self._traced.intersection(nodes)) > 1 for nodes in (self._feeds, self._ends)):
            return True
        return any(len(self._ways_on(node)) > 1 for node, targets in self.net.items() if len(targets) > 1)

    def _ways_on(self, node: int) -> list[int]:
        """The neighbours from which the end is reached without going back to the way that led here."""
        behind = self._one_way_to(node)
        return [target for target in self.net[node] if not _reached(self.net, [target], behind).isdisjoint(self._ends)]

    def _one_way_to(self, node: int) -> list[int]:
        """The nodes of a shortest way from a feed."""
        waiting = [feed for feed in self._feeds if feed in self._traced]
        came_from: dict[int, int] = {}
        for here in waiting:
            for target in self.net[here]:
                if target not in came_from:
                    came_from[target] = here
                    waiting.append(target)
        way = [node]
        while way[-1] in came_from:
            way.append(came_from[way[-1]])
        return way

    def short_cuts(self, mean: float) -> Iterator[ShortCut]:
        ages, into = self._mean_ages(), _reversed(self.net)
        for start, targets in self.net.items():
            for first in targets if len(targets) > 1 else ():
                last, end = self._end_of_branch(start, first, into)
                beside = _reached(self.net, [start], barred={first, end}) - {last}
                others = {node: flow for node, flow in into[end].items() if node in beside}
                if not others or end in self._one_way_to(start):
                    continue
                flow, other_flow = into[end][last], sum(others.values())
                time = ages[last] - ages[start]
                usual_time = sum(each * ages[node] for node, each in others.items()) / other_flow - ages[start]
                share = flow / sum(into[end].values())
                if time < _SHORT * usual_time and usual_time > NOTICEABLE * mean and share >= _LEAST_SHARE:
                    yield ShortCut(self._names[start], self._names[end], share, max(time, 0.0), usual_time)

    def _end_of_branch(self, start: int, first: int, into: Graph) -> tuple[int, int]:
        """The last node before the branch meets another stream, by its greatest flows, and the node where it does."""
        last, end = start, first
        while len(into[end]) == 1 and self.net[end] and end != start:
            last, end = end, max(self.net[end], key=self.net[end].__getitem__)
        return last, end

    def _mean_ages(self) -> Array:
        """Of what leaves each node: the flow times the age gained in a node is its volume."""
        flows, count = self._plant.flows, len(self._names)
        inflow = sparse.csr_array((flows.long_run, (flows.targets, flows.sources)), shape=(count, count))
        is_traced = np.isin(np.arange(count), list(self._traced))
        through = np.where(is_traced & (np.arange(count) >= self._first), inflow.sum(axis=1), 1.0)
        balance = sparse.diags_array(through) - sparse.diags_array(is_traced * 1.0) @ inflow
        return spsolve(balance.tocsc(), self._volumes * is_traced)
