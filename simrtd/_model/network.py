"""A plant's cells and passages with their volumes, and the transport that its long-run flows give between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution
from simrtd._limits import MAX_CELLS
from simrtd._model.case import Layout
from simrtd._model.elements import Cells, Element, Parcels
from simrtd._model.flows.field import FlowField
from simrtd._model.topology import Blueprint, Entries, Topology, distinct_cells, topology_of
from simrtd._model.transport import Transport, Triplets, chosen, joined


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
    """The `elements` are by site, with each mesh refined so many times."""

    def __init__(self, layout: Layout, flows: FlowField, elements: Sequence[Element], refinements: int = 0) -> None:
        self.layout, self.flows = layout, flows
        self.elements = [_refined(element, refinements) for element in elements] if refinements else elements
        self.distinct = distinct_cells(self.elements)

    @cached_property
    def topology(self) -> Topology:
        cells = sum(len(element.shares) for element in self.elements if isinstance(element, Cells))
        if cells > MAX_CELLS:
            raise self.layout.origin.error(
                f"the network needs {cells:,} cells, and the limit is {MAX_CELLS:,}.",
                "Use fewer tanks, or lower Peclet numbers.",
            )
        return topology_of(Blueprint(self.flows, self.elements))

    @cached_property
    def volumes(self) -> Array:
        """Of each cell."""
        by_site = np.array([compartment.volume for compartment in self.layout.compartments], dtype=float)
        shares = np.concatenate([np.empty(0), *(element.shares for element in self.distinct)])
        return by_site[self.topology.cell_sites] * shares[self.topology.volume_shares]

    @property
    def diffusion_times(self) -> Array:
        """Δx²/D of each cell at the long-run flow. It is 0 in a tank, and where that flow is none or not known."""
        times = np.zeros(self.topology.cells)
        for site, element in enumerate(() if self.flows.dynamic else self.elements):
            flow = self.flows.through[site + len(self.layout.feeds)]
            if isinstance(element, Cells) and element.diffusion_times is not None and flow > 0:
                space_time = self.layout.compartments[site].volume / flow
                times[self.topology.cells_of(site)] = space_time * element.diffusion_times
        return times

    @cached_property
    def passages(self) -> list[Passage]:
        passages = []
        for site, element in enumerate(self.elements):
            if isinstance(element, Parcels):
                compartment = self.layout.compartments[site]
                flow = float(self.flows.through[site + len(self.layout.feeds)])
                distribution = element.distribution(flow) if element.distribution and flow > 0 else None
                volume = compartment.volume or (distribution.mean * flow if distribution else 0.0)
                passages.append(Passage(site, compartment.name, volume, distribution))
        return passages

    @cached_property
    def transport(self) -> Transport:
        """Of what simply follows the flow."""
        return self.transport_carrying(self.flows.long_run)

    def transport_carrying(self, carried: Array) -> Transport:
        """Each stream takes `carried` times the concentration at its source: its flow, unless that is a separator."""
        topology, flows = self.topology, self.flows
        through = flows.through[flows.targets]
        weights = np.where(through > 0, carried / np.where(through > 0, through, 1.0), flows.idle_shares)
        shares = np.array(topology.shares(weights.item, sum_to_one=carried is flows.long_run))
        rows, columns, values = self._triplets(topology.rates, carried, shares)
        # The stand-in flows of a dynamic plant go with stand-ins for tanks that start empty.
        rates = rows, columns, values / np.where(self.volumes > 0, self.volumes, 1.0)[rows]
        inlets = self._triplets(topology.inlets, weights, shares)
        outputs = self._triplets(topology.outputs, weights, shares)
        counts = (topology.cells, len(self.passages), topology.feeds, len(topology.locations))
        return Transport(*counts, rates, inlets, outputs, flows.through[topology.passage_nodes])

    def _triplets(self, entries: Entries, by_stream: Array, shares: Array) -> Triplets:
        carriers = np.concatenate([by_stream, self.flows.through, [1.0]])
        coefficients = np.concatenate([[1.0], *(element.transport[2] for element in self.distinct)])
        values = carriers[entries.carrier] * coefficients[entries.coefficient] * shares[entries.share]
        return entries.rows, entries.columns, values

    def streams_into_tanks(self) -> tuple[Array, Array, Triplets]:
        """For each long-run stream into a stirred tank: the tank, the flow over its volume, and its sources."""
        topology, rates, outer = self.topology, self.flows.long_run, self.topology.into_cells
        inner = self._triplets(topology.inner, rates, np.ones(1))
        inner_tanks, inner_sources, inner_flows = chosen(inner, inner[0] != inner[1])
        tanks = np.append(topology.entrance[topology.targets[outer]], inner_tanks)
        flows = np.append(rates[outer], inner_flows)

        numbers = np.arange(len(tanks))
        shares = np.array(topology.shares(self.flows.idle_shares.item))
        drawn = topology.drawing_on(numbers[: len(outer)], topology.sources[outer], outer)
        streams, sources, weights = joined(
            (drawn.rows, drawn.columns, shares[drawn.share]),
            (numbers[len(outer) :], inner_sources, np.ones(len(inner_sources))),
        )
        real = (flows > 0) & ~topology.in_mesh[tanks] & self.transport.fed[tanks]
        renumbered = np.cumsum(real) - 1
        mixtures = chosen((renumbered[streams], sources, weights), real[streams])
        return tanks[real], flows[real] / self.volumes[tanks[real]], mixtures


def _refined(element: Element, refinements: int) -> Element:
    return element.refined(refinements) if isinstance(element, Cells) and element.refined else element
