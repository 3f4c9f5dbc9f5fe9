"""Transport by the flows. Channels that move alike share one matrix: all but those that a separator splits."""

from collections.abc import Callable
from functools import cached_property, reduce

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._model.topology import Entries
from simrtd._system.symbolic.instant import Instant
from simrtd._system.symbolic.streams import Split
from simrtd._system.symbolic.symbols import Symbolic, picked, sparse_matrix, summing


class _Mobility:
    """The `channels` that have one `split`. Results have a row for each of them."""

    def __init__(self, instant: Instant, channels: list[int], split: Split) -> None:
        self._instant, self.channels, self._split = instant, channels, split
        self._form, self._topology = instant.form, instant.form.topology
        sources = instant.streams.sources
        self._sources = sources if len(channels) == sources.shape[0] else sources[channels, :]
        self._carried = instant.streams.carried(split)
        self._shares = instant.symbols.column(self._topology.shares(instant.streams.weights(split), not split))

    def _values(self, entries: Entries, by_stream: Symbolic, per: Symbolic = 1) -> Symbolic:
        """What is fixed in them is hoisted, unless all is."""
        instant, symbols = self._instant, self._instant.symbols
        carriers = picked(casadi.vertcat(by_stream, instant.hydraulics.inflows, 1), entries.carrier)
        coefficients = picked(symbols.slots, self._form.coefficients + entries.coefficient)
        fixed, changing = coefficients, []
        for factor in (carriers, picked(self._shares, entries.share), 1 / per):
            if symbols.is_fixed(factor):
                fixed = fixed * factor
            else:
                changing.append(factor)
        return reduce(casadi.times, changing, symbols.hoisted(fixed)) if changing else fixed

    def _hoisted_if_fixed(self, values: Symbolic) -> Symbolic:
        symbols = self._instant.symbols
        return symbols.hoisted(values) if values.numel() and symbols.is_fixed(values) else values

    def _product(self, entries: Entries, values: Symbolic, height: int, hoist: bool = False) -> Symbolic:
        matrix = sparse_matrix(entries.columns, entries.rows, values, (self._sources.shape[1], height))
        if hoist and matrix.nnz():
            matrix = casadi.sparsity_cast(self._hoisted_if_fixed(casadi.vec(matrix.nz[:])), matrix.sparsity())
        return casadi.mtimes(self._sources, matrix)

    def rates(self) -> Symbolic:
        entries, cells = self._topology.rates, self._topology.cells
        if self._split or not (self._form.purpose == "steady" or self._form.levels):
            values = self._values(entries, self._carried, per=self._instant.cell_volumes(entries.rows))
            return self._product(entries, values, cells, hoist=True)
        # Summed over differences, it is not drowned in rounding by very strong back-mixing, or in a nearly empty tank.
        entries = _chosen(entries, entries.rows != entries.columns)
        volumes = self._instant.cell_volumes(entries.rows)
        values = self._hoisted_if_fixed(self._values(entries, self._carried, per=volumes))
        differences = self._sources[:, entries.columns.tolist()] - self._sources[:, entries.rows.tolist()]
        return casadi.mtimes(differences * casadi.repmat(values.T, len(self.channels)), summing(entries.rows, cells).T)

    @cached_property
    def _weights(self) -> Symbolic:
        """Each stream's weight in the mixture at its target."""
        through = picked(self._instant.hydraulics.inflows, self._topology.targets)
        return self._instant.streams.share_of(self._carried, through, np.arange(len(self._topology.targets)))

    def inlets(self) -> Symbolic:
        entries = self._topology.inlets
        values = self._values(entries, self._weights)
        return self._product(entries, values, len(self._topology.passage_sites), hoist=True)

    def at_locations(self, rows: Array) -> Symbolic:
        entries = _at_rows(self._topology.outputs, rows)
        return self._product(entries, picked(self._shares, entries.share), len(rows))

    def outflow(self) -> Symbolic:
        """The load through all outlets, per typical volume."""
        topology = self._topology
        streams = np.flatnonzero(np.isin(topology.targets, topology.outlet_nodes))
        entries = topology.drawing_on(np.zeros_like(streams), topology.sources[streams], streams)
        values = self._values(entries, self._carried, per=self._instant.symbols.typical_volume)
        return self._product(entries, values, 1, hoist=True)


class TransportTerms:
    """Results have a row for each channel."""

    def __init__(self, instant: Instant) -> None:
        self._instant, self._form = instant, instant.form
        alike: dict[tuple, list[int]] = {}
        for channel in range(len(self._form.channels)):
            if channel not in self._form.immobile:
                alike.setdefault(tuple(instant.streams.splits.get(channel, {}).items()), []).append(channel)
        self._mobilities = [_Mobility(instant, channels, dict(split)) for split, channels in alike.items()]

    def _for_all(self, part: Callable[[_Mobility], Symbolic], width: int) -> Symbolic:
        whole = self._instant.symbols.kind(len(self._form.channels), width)
        if not width:
            return whole
        if len(self._mobilities) == 1 and not self._form.immobile:
            return part(self._mobilities[0])
        for mobility in self._mobilities:
            whole[mobility.channels, :] = part(mobility)
        return whole

    def rates(self) -> Symbolic:
        return self._for_all(_Mobility.rates, self._form.topology.cells)

    def inlets(self) -> Symbolic:
        return self._for_all(_Mobility.inlets, len(self._form.topology.passage_sites))

    def outflow(self) -> Symbolic:
        return self._for_all(_Mobility.outflow, 1)

    def at_locations(self, rows: Array) -> Symbolic:
        values = self._for_all(lambda mobility: mobility.at_locations(rows), len(rows))
        # What is immobile is in no stream, and is read in the cell itself.
        topology = self._form.topology
        entries = _at_rows(topology.outputs, rows)
        holds_fluid = topology.exit[topology.location_nodes[rows[entries.rows]]] >= 0
        in_cells = _chosen(entries, holds_fluid & (entries.columns < topology.cells))
        if len(in_cells.rows):
            for channel in self._form.immobile:
                values[channel, in_cells.rows.tolist()] = self._instant.cells[channel, in_cells.columns.tolist()]
        return values


def _chosen(entries: Entries, keep: Array) -> Entries:
    return Entries(*(part[keep] for part in entries))


def _at_rows(entries: Entries, rows: Array) -> Entries:
    """Those in the rising `rows`, which are renumbered from 0."""
    entries = _chosen(entries, np.isin(entries.rows, rows))
    return entries._replace(rows=rows.searchsorted(entries.rows))
