"""The flows at an instant: a fixed linear map of its inputs.

An input is a + b·(a sum of flows): a fraction is a share of what leaves its node, and an empty tank passes on what
enters it. Inputs that depend on each other in this way, round a loop, are solved for together.
"""

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING

import casadi
import numpy as np
from scipy import sparse

from simrtd._arrays import Array
from simrtd._system.formulation.form import FlowInput
from simrtd._system.symbolic.symbols import TINY, Symbolic, gated, picked, sparse_matrix, summing

if TYPE_CHECKING:
    from simrtd._system.symbolic.instant import Instant

# Keeps the equations regular where a loop of tanks is empty all round.
_NEARLY_ONE = 1 - 1e-13


class Hydraulics:
    def __init__(self, instant: "Instant") -> None:
        self._instant, self._symbols = instant, instant.symbols
        self._flows, self._topology = instant.form.flows, instant.form.topology
        self._slots_of: dict[int, dict[int, int]] = defaultdict(dict)
        for slot, (stream, column) in enumerate(self._flows.pattern, self._flows.gain):
            self._slots_of[stream][column] = slot

    def changes(self, streams: list[int]) -> bool:
        return any(stream in self._slots_of for stream in streams)

    def entering(self, node: int, *, exchanges: bool = False) -> list[int]:
        return self._among(self._topology.targets == node, exchanges)

    def leaving(self, node: int, *, exchanges: bool = False) -> list[int]:
        return self._among(self._topology.sources == node, exchanges)

    def _among(self, chosen: Array, exchanges: bool) -> list[int]:
        return [each for each in np.flatnonzero(chosen).tolist() if exchanges or each not in self._flows.exchanges]

    def stream(self, stream: int) -> Symbolic:
        """One flow, which needs only the inputs that bear on it."""
        return casadi.fmax(self._signed(stream), 0) if stream in self._slots_of else self._signed(stream)

    def total(self, streams: list[int]) -> Symbolic:
        return sum((self.stream(stream) for stream in streams), self._symbols.kind(0))

    def _signed(self, stream: int, without: frozenset[int] = frozenset()) -> Symbolic:
        slots, own = self._symbols.slots, self._slots_of.get(stream, {})
        terms = (slots[slot] * self._input(column) for column, slot in own.items() if column not in without)
        return sum(terms, slots[self._flows.offset + stream])

    @cached_property
    def signed_rates(self) -> Symbolic:
        """Of all streams."""
        flows, slots, count = self._flows, self._symbols.slots, len(self._topology.sources)
        offset = picked(slots, flows.offset + np.arange(count))
        if not flows.pattern:
            return offset
        streams, columns = np.array(flows.pattern).T
        entries = picked(slots, flows.gain + np.arange(len(streams)))
        gain = sparse_matrix(streams, columns, entries, (count, len(flows.inputs)))
        return offset + casadi.mtimes(gain, self._symbols.column([self._input(at) for at in range(len(flows.inputs))]))

    @cached_property
    def rates(self) -> Symbolic:
        return casadi.fmax(self.signed_rates, 0) if self._flows.pattern else self.signed_rates

    @cached_property
    def inflows(self) -> Symbolic:
        """Of all nodes."""
        return casadi.densify(casadi.mtimes(summing(self._topology.targets, len(self._topology.nodes)), self.rates))

    @cached_property
    def outflows(self) -> Symbolic:
        """Of all nodes; for an outlet, what reaches it."""
        topology = self._topology
        leaving = casadi.mtimes(summing(topology.sources, len(topology.nodes)), self.rates)
        return leaving + self.inflows * np.isin(np.arange(len(topology.nodes)), topology.outlet_nodes)

    def demand(self, node: int) -> Symbolic:
        """What the flows out of a tank would take, if it were not empty."""
        drains = [each for each in self._flows.inputs if each.rule == "drain" and self._source(each) == node]
        return sum((self.value_of(each) for each in drains), self._symbols.kind(0))

    def value_of(self, given: FlowInput) -> Symbolic:
        """Its rate, fraction or ratio as it is written."""
        label = f"the flow {self.describe(given.stream)}" if given.stream >= 0 else "a feed's flow"
        return self._instant.once(given, label, given.origin, lambda: self._instant.of(given.value))

    def _source(self, given: FlowInput) -> int:
        return int(self._topology.sources[given.stream])

    def _summed(self, given: FlowInput) -> dict[int, float]:
        """The streams in the input's sum, with their signs."""
        if given.rule in ("feed", "rate"):
            return {}
        node = self._source(given)
        if given.rule == "drain":
            return dict.fromkeys(self.entering(node), 1.0) if self._instant.can_be_cut(node) else {}
        if given.rule == "ratio":
            nodes = range(self._topology.feeds) if given.reference is None else [given.reference]
            return {stream: 1.0 for each in nodes for stream in self.leaving(each)}
        leaving = [stream for stream in self.leaving(node) if given.rule == "fraction" or stream != given.stream]
        if given.rule != "overflow":
            return dict.fromkeys(leaving, 1.0)
        signs = dict.fromkeys(self.entering(node), 1.0)
        return signs | {stream: signs.get(stream, 0.0) - 1.0 for stream in leaving}

    def _rule(self, given: FlowInput) -> tuple[Symbolic, Symbolic]:
        """Its a and b."""
        if given.rule == "overflow":
            return 0.0, self._instant.modes_of_levels[self._source(given)].is_full
        value = self.value_of(given)
        if given.rule == "drain" and self._instant.can_be_cut(tank := self._source(given)):
            empty, demand = self._instant.modes_of_levels[tank].is_empty, self.demand(tank)
            return (1 - empty) * value, gated(empty, value / (demand + TINY))
        return (value, 0.0) if given.rule in ("feed", "rate", "drain") else (0.0, value)

    @cached_property
    def _loops(self) -> Array:
        """For each input, the number of the loop that it is in."""
        needs = np.zeros((len(self._flows.inputs),) * 2)
        for row, given in enumerate(self._flows.inputs):
            for stream in self._summed(given):
                needs[row, list(self._slots_of.get(stream, ()))] = 1.0
        return sparse.csgraph.connected_components(sparse.csr_array(needs), connection="strong")[1]

    def _input(self, column: int) -> Symbolic:
        loop = np.flatnonzero(self._loops == self._loops[column]).tolist()
        inputs = [self._flows.inputs[each] for each in loop]
        tanks = [self._source(each) for each in inputs if each.rule == "drain"]
        solved = self._instant.once(("flows", loop[0]), "", inputs[0].origin, lambda: self._solved(loop), tanks)
        return solved[loop.index(column)]

    def _solved(self, loop: list[int]) -> Symbolic:
        kind, slots = self._symbols.kind, self._symbols.slots
        matrix, known = kind.eye(len(loop)), []
        for row, column in enumerate(loop):
            given = self._flows.inputs[column]
            own, factor = self._rule(given)
            for stream, sign in self._summed(given).items():
                own = own + factor * sign * self._signed(stream, frozenset(loop))
                for other, slot in self._slots_of.get(stream, {}).items():
                    if other in loop:
                        matrix[row, loop.index(other)] -= _NEARLY_ONE * factor * sign * slots[slot]
            known.append(own)
        right = self._symbols.column(known)
        if len(loop) == 1:
            return right / matrix
        # As one small function, so that it needs no linear solver at run time.
        symbols = casadi.SX.sym("matrix", matrix.sparsity()), casadi.SX.sym("right", len(loop))
        return casadi.Function("solve", symbols, [casadi.solve(*symbols)])(matrix, right)

    def describe(self, stream: int) -> str:
        topology = self._topology
        ends = topology.sources[stream], topology.targets[stream]
        return " -> ".join(topology.nodes[node].removesuffix(".inlet") for node in ends)
