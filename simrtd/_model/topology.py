"""A plant's cells, passages and locations by number, and which draws on which. It holds no flows and no volumes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simrtd._arrays import Array
from simrtd._errors import Origin, offer
from simrtd._model.elements import Cells, Dead, Element, Parcels
from simrtd._model.flows.field import FlowField
from simrtd._model.junctions import Mixture, resolve

# Cells this few places apart gain nothing from being renumbered.
_NARROW_BAND = 8
# Nor does a mesh with up to so many streams from afar, which the solvers treat apart. Renumbering doubles its band.
_FEW_STREAMS = 4


class Entries(NamedTuple):
    """The pattern of a matrix whose columns are the sources. An entry is the product of three numbers:

    its `carrier`, which indexes the streams' values, then the nodes', then a last 1; its `coefficient`, which indexes
    a first 1 and then the transport of each distinct element; and its `share`, which indexes what `shares` gives.
    """

    rows: Array
    columns: Array
    carrier: Array
    coefficient: Array
    share: Array


class Blueprint:
    """What a Topology is made from. Blueprints that differ only in numbers are equal."""

    def __init__(self, flows: FlowField, elements: Sequence[Element]) -> None:
        layout = flows.graph.layout
        self.nodes, self.sources, self.targets = flows.nodes, flows.sources, flows.targets
        self.feeds, self.elements = len(layout.feeds), elements
        self.ports = tuple(each.port for each in layout.compartments)
        numbers = {element: number for number, element in enumerate(distinct_cells(elements))}
        self.groups = tuple(numbers[each] if isinstance(each, Cells) else type(each) for each in elements)
        ends = self.sources.tobytes(), self.targets.tobytes()
        self._key: tuple[Any, ...] = (
            self.nodes,
            self.feeds,
            self.ports,
            ends,
            self.groups,
            *(each.shape for each in numbers),
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blueprint) and self._key == other._key


def distinct_cells(elements: Iterable[Element]) -> list[Cells]:
    return [each for each in dict.fromkeys(elements) if isinstance(each, Cells)]


class Topology:
    """A *site* is a compartment's number. The *sources* are the cells, then the passages' exits, then the feeds.

    `entrance` is the cell or passage that a node's inflow reaches, and `exit` the source of its outflow; both are −1
    for junctions and outlets. `volume_shares` indexes the shares of the distinct elements, one after the other.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        self.nodes, self.sources, self.targets = blueprint.nodes, blueprint.sources, blueprint.targets
        self.feeds = blueprint.feeds
        self.site_names = self.nodes[self.feeds : self.feeds + len(blueprint.elements)]
        self.outlet_nodes = np.arange(self.feeds + len(self.site_names), len(self.nodes))
        self._numbered = [isinstance(each, Cells) and each.numbered for each in blueprint.elements]
        self._number_cells(blueprint.elements)
        self._number_passages(blueprint.elements)
        self._name_locations(blueprint)
        self.inflows: dict[int, list[int]] = {junction: [] for junction in np.flatnonzero(self.exit < 0).tolist()}
        for stream in np.flatnonzero(self.exit[self.targets] < 0).tolist():
            self.inflows[int(self.targets[stream])].append(stream)
        self._rank = np.arange(self.unknowns + self.feeds)
        self._list_entries()
        self._narrow_the_band()

    def _number_cells(self, elements: Sequence[Element]) -> None:
        sites_of: dict[Cells, list[int]] = defaultdict(list)
        counts = np.zeros(len(elements), int)
        for site, element in enumerate(elements):
            if isinstance(element, Cells):
                sites_of[element].append(site)
                counts[site] = len(element.shares)
        self._starts = np.append(0, np.cumsum(counts))
        self.cells = int(self._starts[-1])
        self.cell_sites = np.repeat(np.arange(len(counts)), counts)
        self.in_mesh, self.volume_shares = np.zeros(self.cells, bool), np.zeros(self.cells, int)
        inner, first_share, first_coefficient = [np.zeros((3, 0), int)], 0, 1
        for element, sites in sites_of.items():
            starts, own = self._starts[sites, None], np.arange(len(element.shares))
            self.volume_shares[starts + own] = first_share + own
            self.in_mesh[starts + own] = element.refined is not None
            rows, columns, _ = element.transport
            coefficients = np.tile(first_coefficient + np.arange(len(rows)), len(sites))
            inner.append(np.array([(starts + rows).ravel(), (starts + columns).ravel(), coefficients]))
            first_share += len(own)
            first_coefficient += len(rows)
        self._inner, self.has_mesh = np.hstack(inner), bool(self.in_mesh.any())
        self.entrance, self.exit = np.full((2, len(self.nodes)), -1)
        holding = np.flatnonzero(counts)
        self.entrance[holding + self.feeds] = self._starts[holding]
        self.exit[holding + self.feeds] = self._starts[holding + 1] - 1

    def _number_passages(self, elements: Sequence[Element]) -> None:
        self.passage_sites = np.array([site for site, each in enumerate(elements) if isinstance(each, Parcels)], int)
        self.passage_nodes = self.passage_sites + self.feeds
        self.unknowns = self.cells + len(self.passage_sites)
        self.entrance[self.passage_nodes] = self.exit[self.passage_nodes] = np.arange(self.cells, self.unknowns)
        self.exit[: self.feeds] = self.unknowns + np.arange(self.feeds)

    def _name_locations(self, blueprint: Blueprint) -> None:
        self.locations = list(self.nodes[: self.feeds])
        nodes = list(range(self.feeds))
        self._tank_cells: dict[int, int] = {}
        for site, name in enumerate(self.site_names):
            if blueprint.ports[site] or isinstance(blueprint.elements[site], Dead):
                continue
            cells = range(self._starts[site], self._starts[site + 1]) if self._numbered[site] else range(0)
            self._tank_cells.update(enumerate(cells, len(nodes)))
            self.locations += [*(f"{name}.{tank}" for tank in range(1, len(cells) + 1)), name]
            nodes += [site + self.feeds] * (len(cells) + 1)
        self.locations += [self.nodes[node] for node in self.outlet_nodes]
        self.outlet_rows = np.arange(len(nodes), len(self.locations))
        self.location_nodes = np.append(np.array(nodes, int), self.outlet_nodes)

    def mixtures(
        self, weight_of: Callable[[int], Any], junctions: Iterable[int], sum_to_one: bool = True
    ) -> dict[int, Mixture]:
        """Of these junctions and those before them, from the weight of each stream in the junction that it enters."""
        mixtures: dict[int, Mixture] = {}
        waiting = list(junctions)
        for junction in waiting:
            if junction in mixtures or junction not in self.inflows:
                continue
            mixture = mixtures[junction] = {}
            for stream in self.inflows[junction]:
                origin = int(self.sources[stream])
                mixture[origin] = mixture.get(origin, 0.0) + weight_of(stream)
                waiting.append(origin)
        resolve(mixtures, sum_to_one)
        return mixtures

    def shares(self, weight_of: Callable[[int], Any], sum_to_one: bool = True) -> list[Any]:
        """A first 1, and then the weights in the mixtures of all junctions."""
        mixtures = self.mixtures(weight_of, self.inflows, sum_to_one)
        return [1.0, *(weight for mixture in mixtures.values() for weight in mixture.values())]

    @cached_property
    def _parts(self) -> dict[int, list[tuple[int, int]]]:
        """For each junction, the nodes in its mixture, each with the number of its share."""
        parts, count = {}, 1
        for junction, mixture in self.mixtures(lambda stream: 0.5, self.inflows).items():
            parts[junction] = [(node, number) for number, node in enumerate(mixture, count)]
            count += len(mixture)
        return parts

    def drawing_on(self, rows: Array, nodes: Array, carriers: Array) -> Entries:
        """The entries by which `rows` draw on what leaves `nodes`."""
        direct = np.flatnonzero(self.exit[nodes] >= 0)
        mixed = [
            (entry, node, share)
            for entry in np.flatnonzero(self.exit[nodes] < 0).tolist()
            for node, share in self._parts[nodes[entry]]
        ]
        more_entries, more_nodes, more_shares = np.array(mixed, int).reshape(-1, 3).T
        entries = np.append(direct, more_entries)
        sources = self.exit[np.append(nodes[direct], more_nodes)]
        shares = np.append(np.zeros_like(direct), more_shares)
        return Entries(rows[entries], sources, carriers[entries], np.zeros_like(entries), shares)

    def _list_entries(self) -> None:
        """`rates` are of each cell's amount, `inlets` what enters each passage, and `outputs` each location's value."""
        entrances, unity = self.entrance[self.targets], len(self.targets) + len(self.nodes)
        rows, columns, coefficients = self._inner
        rows, columns = self._rank[rows], self._rank[columns]
        through = len(self.targets) + self.feeds + self.cell_sites[rows]
        self.inner = Entries(rows, columns, through, coefficients, np.zeros_like(rows))
        self.into_cells = np.flatnonzero((entrances >= 0) & (entrances < self.cells))
        streams = self.into_cells
        self.rates = _joined(self.inner, self.drawing_on(entrances[streams], self.sources[streams], streams))

        streams = np.flatnonzero(entrances >= self.cells)
        self.inlets = self.drawing_on(entrances[streams] - self.cells, self.sources[streams], streams)

        tanks = np.array(list(self._tank_cells), int)
        cells, nothing = self._rank[list(self._tank_cells.values())], np.zeros_like(tanks)
        rows = np.delete(np.arange(len(self.locations)), tanks)
        whole = self.drawing_on(rows, self.location_nodes[rows], np.full(len(rows), unity))
        self.outputs = _joined(whole, Entries(tanks, cells, nothing + unity, nothing, nothing))

    def _narrow_the_band(self) -> None:
        among_cells = self.rates.columns < self.cells
        rows, columns = self.rates.rows[among_cells], self.rates.columns[among_cells]
        band = abs(rows - columns).max(initial=0)
        if band <= _NARROW_BAND:
            return
        within_elements = abs(self.inner.rows - self.inner.columns).max(initial=0)
        if self.has_mesh and len(np.unique(columns[abs(rows - columns) > within_elements])) <= _FEW_STREAMS:
            return
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(self.cells, self.cells))
        order = sparse.csgraph.reverse_cuthill_mckee(graph)
        rank = np.argsort(order)
        if abs(rank[rows] - rank[columns]).max() >= band:
            return
        self._rank[: self.cells] = rank
        self.cell_sites, self.in_mesh = self.cell_sites[order], self.in_mesh[order]
        self.volume_shares = self.volume_shares[order]
        self.entrance = np.where(self.entrance >= 0, self._rank[self.entrance], -1)
        self.exit = np.where(self.exit >= 0, self._rank[self.exit], -1)
        self._list_entries()

    def cells_of(self, site: int) -> Array:
        """A compartment's cells, from its entrance to its exit."""
        return self._rank[self._starts[site] : self._starts[site + 1]]

    @cached_property
    def sites(self) -> Array:
        """The site of each cell and passage."""
        return np.append(self.cell_sites, self.passage_sites)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.locations)}

    def row_of(self, location: str, origin: Origin) -> int:
        if location not in self.rows:
            raise origin.error(f"there is no location '{location}'.", offer(location, self.locations))
        return self.rows[location]

    def tank_in_cascade(self, location: str) -> int | None:
        """Its cell, if the location is such a tank."""
        cell = self._tank_cells.get(self.rows.get(location, -1))
        return None if cell is None else int(self._rank[cell])

    def tank_named(self, location: str, origin: Origin, need: str = "a dose") -> int:
        """The cell of a stirred tank, alone or in a cascade."""
        site = self.location_nodes[self.row_of(location, origin)] - self.feeds
        if (cell := self.tank_in_cascade(location)) is not None:
            return cell
        if 0 <= site < len(self.site_names) and len(self.cells_of(site)) == 1:
            return int(self.cells_of(site)[0])
        raise origin.error(
            f"{need} needs a stirred tank, and '{location}' is not one.",
            f"Name a cstr, or a tank inside it such as '{location}.1'"
            + ("; or feed a narrow pulse instead." if need == "a dose" else "."),
        )

    def name_of(self, unknown: int) -> str:
        """The compartment, or the tank in it, that a cell or a passage belongs to."""
        site = self.sites[unknown]
        if self._numbered[site]:
            return f"{self.site_names[site]}.{np.flatnonzero(self.cells_of(site) == unknown)[0] + 1}"
        return self.site_names[site]


def _joined(*parts: Entries) -> Entries:
    return Entries(*(np.concatenate(pieces) for pieces in zip(*parts, strict=True)))


@lru_cache(maxsize=16)
def topology_of(blueprint: Blueprint) -> Topology:
    """Plants of one shape get the very same Topology, and so share what is compiled for it."""
    return Topology(blueprint)
