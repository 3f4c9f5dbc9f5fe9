"""How a network's flows carry whatever is dissolved in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from simrtd._arrays import Array, Sparse

Triplets = tuple[Array, Array, Array]

# Below this many entries a dense product is quicker than a sparse one.
_DENSE_ENTRIES = 2500


def operator(triplets: Triplets, shape: tuple[int, int]) -> Array | Sparse:
    """A matrix to multiply with, from (rows, columns, values); repeated entries add up."""
    rows, columns, values = triplets
    if shape[0] * shape[1] <= _DENSE_ENTRIES:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape).astype(float)
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def joined(*parts: Triplets) -> Triplets:
    rows, columns, values = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
    return rows, columns, values


def chosen(triplets: Triplets, keep: Array | slice) -> Triplets:
    return triplets[0][keep], triplets[1][keep], triplets[2][keep]


def loop_groups(rows: Array, columns: Array, size: int) -> Array:
    """A number for each of `size` nodes. Those with the same one act on each other, by way of these links."""
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    return sparse.csgraph.connected_components(graph, connection="strong")[1]


@dataclass(frozen=True, eq=False)
class Transport:
    """Linear maps from the *sources*: the cells, then the passages' exits, then the inputs, in that order.

    `rates` gives dc/dt of each cell, `inlets` what enters each passage, and `outputs` the value at each location.
    `flows` is the flow through each passage.
    """

    cells: int
    passages: int
    inputs: int
    locations: int
    rates: Triplets
    inlets: Triplets
    outputs: Triplets
    flows: Array

    @property
    def unknowns(self) -> int:
        return self.cells + self.passages

    @property
    def sources(self) -> int:
        return self.unknowns + self.inputs

    @cached_property
    def to_rates(self) -> Array | Sparse:
        return operator(self.rates, (self.cells, self.sources))

    @cached_property
    def to_inlets(self) -> Array | Sparse:
        return operator(self.inlets, (self.passages, self.sources))

    @cached_property
    def to_outputs(self) -> Array | Sparse:
        return operator(self.outputs, (self.locations, self.sources))

    @cached_property
    def links(self) -> Triplets:
        """Which unknown draws on which source: `rates` and `inlets` together, without idle streams."""
        rows, columns, values = self.inlets
        both = joined(self.rates, (rows + self.cells, columns, values * (self.flows[rows] > 0)))
        return chosen(both, both[2] != 0)

    def reached_from(self, origins: Array) -> Array:
        """Which sources the flow reaches from those numbered in `origins`, these included."""
        rows, columns, _ = self.links
        root = self.sources
        ends = (np.append(columns, np.full(len(origins), root)), np.append(rows, origins))
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
        reached = np.zeros(root + 1, bool)
        reached[sparse.csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
        return reached[:root]

    @cached_property
    def fed(self) -> Array:
        """Which unknowns any input reaches."""
        return self.reached_from(np.arange(self.unknowns, self.sources))[: self.unknowns]

    @cached_property
    def passages_in_loops(self) -> Array:
        rows, columns, _ = self.links
        groups = loop_groups(rows, columns, self.sources)
        looped = np.bincount(groups)[groups] > 1
        looped[rows[rows == columns]] = True
        return looped[self.cells : self.unknowns]
