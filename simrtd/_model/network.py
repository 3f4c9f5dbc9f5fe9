"""A plant as numbered cells and passages, and the transport that a set of flows gives between them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution
from simrtd._errors import Origin, offer
from simrtd._limits import MAX_CELLS
from simrtd._model.case import Layout
from simrtd._model.elements import Cells, Dead, Element, Parcels
from simrtd._model.flows.field import FlowField
from simrtd._model.junctions import Mixture, resolve
from simrtd._model.transport import Transport, Triplets, chosen, joined

_NO_ENTRIES: Triplets = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True)
class Passage:
    """A compartment that fluid crosses in parcels: plug flow, unless it has a `distribution`."""

    site: int
    name: str
    volume: float
    distribution: VesselDistribution | None

    def mean_time(self, flow: float) -> float:
        if self.distribution:
            return self.distribution.mean
        return self.volume / flow if flow > 0 else np.inf


class Network:
    """A *site* is a compartment's number. With `tallies`, each outlet gets a cell that adds up what has left."""

    def __init__(
        self, layout: Layout, flows: FlowField, elements: Sequence[Element], refinements: int = 0, tallies: bool = False
    ) -> None:
        self.layout, self.flows = layout, flows
        self.elements = [
            element.refined(refinements) if refinements and isinstance(element, Cells) and element.refined else element
            for element in elements
        ]
        self._first_site = len(layout.feeds)
        self._outlet_nodes = np.arange(len(layout.outlets)) + self._first_site + len(layout.compartments)
        self._tally_count = len(layout.outlets) if tallies else 0
        self._number_cells()
        self._number_passages()
        self._name_locations()
        self._sort_streams()
        self._rank = np.arange(self.cells + len(self.passages) + len(layout.feeds))
        self.transport = self.transport_for(flows.long_run)
        self._narrow_the_band()

    def _number_cells(self) -> None:
        compartments = self.layout.compartments
        sites_of: dict[Cells, list[int]] = defaultdict(list)
        counts = np.zeros(len(compartments), int)
        for site, element in enumerate(self.elements):
            if isinstance(element, Cells):
                sites_of[element].append(site)
                counts[site] = len(element.shares)
        self._starts = np.append(0, np.cumsum(counts))
        self.cells = int(self._starts[-1]) + self._tally_count
        if self._starts[-1] > MAX_CELLS:
            raise self.layout.origin.error(
                f"the network needs {self.cells:,} cells, and the limit is {MAX_CELLS:,}.",
                "Use fewer tanks, or lower Peclet numbers.",
            )
        self.tallies = np.arange(self._starts[-1], self.cells)
        self.cell_sites = np.append(np.repeat(np.arange(len(counts)), counts), np.full(self._tally_count, -1))
        site_volumes = np.array([compartment.volume for compartment in compartments])
        self.volumes = np.full(self.cells, site_volumes.sum() or 1.0)
        self.in_mesh = np.zeros(self.cells, bool)
        inner = [_NO_ENTRIES]
        for element, sites in sites_of.items():
            starts = self._starts[sites, None]
            cells = starts + np.arange(len(element.shares))
            self.volumes[cells] = site_volumes[sites, None] * element.shares
            self.in_mesh[cells] = element.refined is not None
            rows, columns, values = element.transport
            inner.append(((starts + rows).ravel(), (starts + columns).ravel(), np.tile(values, len(sites))))
        self._inner = joined(*inner)
        self._inner_nodes = self.cell_sites[self._inner[0]] + self._first_site
        # The unknown that each node's inflow reaches, and the source of its outflow; −1 for junctions.
        self._entrance, self._exit = np.full((2, len(self.flows.nodes)), -1)
        holding = np.flatnonzero(counts)
        self._entrance[holding + self._first_site] = self._starts[holding]
        self._exit[holding + self._first_site] = self._starts[holding + 1] - 1

    def _number_passages(self) -> None:
        through = self.through(self.flows.long_run)
        self.passages: list[Passage] = []
        for site, element in enumerate(self.elements):
            if isinstance(element, Parcels):
                compartment, node = self.layout.compartments[site], site + self._first_site
                flow = float(through[node])
                distribution = element.distribution(flow) if element.distribution and flow > 0 else None
                volume = compartment.volume or (distribution.mean * flow if distribution else 0.0)
                self._entrance[node] = self._exit[node] = self.cells + len(self.passages)
                self.passages.append(Passage(site, compartment.name, volume, distribution))
        self.passage_nodes = np.array([passage.site for passage in self.passages], int) + self._first_site
        self._exit[: self._first_site] = self.cells + len(self.passages) + np.arange(self._first_site)

    def _name_locations(self) -> None:
        self.locations = [feed.name for feed in self.layout.feeds]
        nodes = list(range(self._first_site))
        inner_rows: list[int] = []
        inner_cells: list[int] = []
        for site, (compartment, element) in enumerate(zip(self.layout.compartments, self.elements, strict=True)):
            if compartment.port or isinstance(element, Dead):
                continue
            if isinstance(element, Cells) and element.numbered:
                count = len(element.shares)
                inner_rows += range(len(nodes), len(nodes) + count)
                inner_cells += range(self._starts[site], self._starts[site + 1])
                self.locations += [f"{compartment.name}.{tank}" for tank in range(1, count + 1)]
                nodes += [-1] * count
            self.locations.append(compartment.name)
            nodes.append(site + self._first_site)
        self.locations += self.layout.outlets
        self.outlet_rows = np.arange(len(nodes), len(self.locations))
        self._location_nodes = np.append(np.array(nodes, int), self._outlet_nodes)
        self._inner_outputs = (np.array(inner_rows, int), np.array(inner_cells, int), np.ones(len(inner_rows)))

    def _sort_streams(self) -> None:
        entrances = self._entrance[self.flows.targets]
        self._to_junctions = np.flatnonzero(entrances < 0)
        self._to_passages = np.flatnonzero(entrances >= self.cells)
        self._to_cells = np.flatnonzero((entrances >= 0) & (entrances < self.cells))
        self._junctions = np.flatnonzero(self._exit < 0).tolist()
        usual = self.flows.long_run
        self._idle_weights = np.where(self.through(usual)[self.flows.targets] > 0, usual, 1.0)

    def _narrow_the_band(self) -> None:
        rows, columns, _ = self.transport.among_cells
        band = abs(rows - columns).max(initial=0)
        if band <= 8:
            return
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(self.cells, self.cells))
        order = sparse.csgraph.reverse_cuthill_mckee(graph)
        rank = np.argsort(order)
        if abs(rank[rows] - rank[columns]).max() < band:
            self._rank[: self.cells] = rank
            self.tallies = rank[self.tallies]
            self.volumes, self.cell_sites, self.in_mesh = (
                self.volumes[order],
                self.cell_sites[order],
                self.in_mesh[order],
            )
            self.transport = self.transport_for(self.flows.long_run)

    def through(self, rates: Array) -> Array:
        """The flow into each node."""
        return np.bincount(self.flows.targets, rates, len(self.flows.nodes)).astype(float)

    def transport_for(self, rates: Array) -> Transport:
        """The transport at these rates of the streams. Its pattern of entries is the same at any rates."""
        origins, targets = self.flows.sources, self.flows.targets
        through = self.through(rates)
        weights, mixtures = self._mixtures(rates, through)

        into, tallied = self._to_cells, self._outlet_nodes[: self._tally_count]
        rows = np.concatenate([self._entrance[targets[into]], np.arange(self._starts[-1], self.cells)])
        nodes, amounts = np.concatenate([origins[into], tallied]), np.concatenate([rates[into], through[tallied]])
        inner = (self._inner[0], self._inner[1], self._inner[2] * through[self._inner_nodes])
        rows, columns, values = joined(inner, self._drawing_on(rows, nodes, amounts, mixtures))
        rows = self._rank[rows]
        cell_rates = (rows, self._rank[columns], values / self.volumes[rows])

        into = self._to_passages
        rows = self._entrance[targets[into]] - self.cells
        rows, columns, values = self._drawing_on(rows, origins[into], weights[into], mixtures)
        inlets = (rows, self._rank[columns], values)

        rows = np.flatnonzero(self._location_nodes >= 0)
        exits = self._drawing_on(rows, self._location_nodes[rows], np.ones(len(rows)), mixtures)
        rows, columns, values = joined(exits, self._inner_outputs)
        outputs = (rows, self._rank[columns], values)
        counts = (self.cells, len(self.passages), self._first_site, len(self.locations))
        return Transport(*counts, cell_rates, inlets, outputs, through[self.passage_nodes])

    def _mixtures(self, rates: Array, through: Array) -> tuple[Array, dict[int, Mixture]]:
        """Each stream's share in what enters its target, and what each junction is a mixture of."""
        origins, targets = self.flows.sources, self.flows.targets
        # Where nothing flows, a junction still shows the mixture that it would get.
        weights = np.where(through[targets] > 0, rates, self._idle_weights)
        weights = weights / self.through(weights)[targets]
        mixtures: dict[int, Mixture] = {junction: {} for junction in self._junctions}
        for stream in self._to_junctions.tolist():
            mixture, origin = mixtures[targets[stream]], int(origins[stream])
            mixture[origin] = mixture.get(origin, 0.0) + weights[stream]
        resolve(mixtures)
        return weights, mixtures

    def streams_into_tanks(self) -> tuple[Array, Array, Triplets]:
        """For each long-run stream into a stirred tank: the tank, the flow over its volume, and its sources."""
        rates, into = self.flows.long_run, self._to_cells
        through = self.through(rates)
        rows, columns, values = chosen(self._inner, self._inner[0] != self._inner[1])
        inner_flows = values * through[self._inner_nodes[self._inner[0] != self._inner[1]]]
        tanks = self._rank[np.append(self._entrance[self.flows.targets[into]], rows)]
        flows = np.append(rates[into], inner_flows)
        numbers, ones = np.arange(len(tanks)), np.ones(len(tanks))
        outer = self._drawing_on(
            numbers[: len(into)], self.flows.sources[into], ones[: len(into)], self._mixtures(rates, through)[1]
        )
        streams, sources, shares = joined(outer, (numbers[len(into) :], columns, ones[len(into) :]))
        real = (flows > 0) & ~self.in_mesh[tanks] & self.transport.fed[tanks]
        mixtures = chosen(((np.cumsum(real) - 1)[streams], self._rank[sources], shares), real[streams])
        return tanks[real], flows[real] / self.volumes[tanks[real]], mixtures

    def _drawing_on(self, rows: Array, nodes: Array, amounts: Array, mixtures: dict[int, Mixture]) -> Triplets:
        """Entries by which `rows` draw `amounts` of what leaves `nodes`."""
        sources = self._exit[nodes]
        direct = sources >= 0
        mixed = [
            (rows[entry], self._exit[node], amounts[entry] * share)
            for entry in (~direct).nonzero()[0].tolist()
            for node, share in mixtures[nodes[entry]].items()
        ]
        if not mixed:
            return rows[direct], sources[direct], amounts[direct]
        more_rows, more_sources, more_amounts = (np.array(column) for column in zip(*mixed, strict=True))
        return joined((rows[direct], sources[direct], amounts[direct]), (more_rows, more_sources, more_amounts))

    def cells_of(self, site: int) -> Array:
        """A compartment's cells, from its entrance to its exit."""
        return self._rank[self._starts[site] : self._starts[site + 1]]

    @property
    def real_unknowns(self) -> Array:
        """All unknowns but the tallies, in an order that is the same with and without tallies."""
        return np.append(self._rank[: self._starts[-1]], self.cells + np.arange(len(self.passages)))

    @cached_property
    def sites(self) -> Array:
        """The site of each unknown; −1 for tallies."""
        return np.append(self.cell_sites, self.passage_nodes - self._first_site)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.locations)}

    def row_of(self, location: str, origin: Origin) -> int:
        if location not in self._rows:
            raise origin.error(f"there is no location '{location}'.", offer(location, self.locations))
        return self._rows[location]

    def tank_named(self, location: str, origin: Origin) -> int:
        """The cell of a stirred tank, alone or in a cascade."""
        row = self.row_of(location, origin)
        rows, cells, _ = self._inner_outputs
        if row in rows:
            return int(self._rank[cells[rows == row][0]])
        site = self._location_nodes[row] - self._first_site
        if 0 <= site < len(self.elements) and len(self.cells_of(site)) == 1:
            return int(self.cells_of(site)[0])
        raise origin.error(
            f"a dose needs a stirred tank, and '{location}' is not one.",
            f"Name a cstr, or a tank inside it such as '{location}.1'; or feed a narrow pulse instead.",
        )

    def name_of(self, unknown: int) -> str:
        """The compartment, or the tank in it, that an unknown belongs to."""
        site = self.sites[unknown]
        if site < 0:
            return self.layout.outlets[int(np.flatnonzero(self.tallies == unknown)[0])]
        name, element = self.layout.compartments[site].name, self.elements[site]
        if isinstance(element, Cells) and element.numbered:
            return f"{name}.{np.flatnonzero(self.cells_of(site) == unknown)[0] + 1}"
        return name
