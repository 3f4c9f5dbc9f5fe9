"""A layout's nodes and flows by number, and the checks of how they are connected."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin, listed, warn
from simrtd._model.case import Flow, Layout
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.signals import Signal, constant
from simrtd._model.variables import Formula, Varying, constant_value


class FlowGraph:
    """Nodes are the feeds, then the compartments, then from `first_outlet` on the outlets.

    Rates are sums over inputs. Input 0 is the constant 1. Then come the flows of the `varying` feeds, and then those
    of the `driven` edges, which change in time by a rule of their own. `input_of` gives the input of each such edge.
    `levels` are the nodes of the tanks that fill and empty, which have no balance of flows.
    `remainders` are the edges whose changing fraction must come to what the others leave.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.nodes = (*[each.name for each in layout.feeds + layout.compartments], *layout.outlets)
        self.numbers = {name: number for number, name in enumerate(self.nodes)}
        self.first_outlet = len(self.nodes) - len(layout.outlets)
        self.sources = np.array([self.numbers[flow.source] for flow in layout.flows], dtype=np.intp)
        self.targets = np.array([self.numbers[flow.target] for flow in layout.flows], dtype=np.intp)
        self.levels = [
            self.numbers[each.name] for each in layout.compartments if COMPARTMENT_TYPES[each.type].has_level
        ]
        self.feed_flows = [self._simplest(feed.flow, feed.origin) for feed in layout.feeds]
        self.flows = [flow if isinstance(flow.value, float) else self._folded(flow) for flow in layout.flows]
        self.varying = [feed for feed, flow in enumerate(self.feed_flows) if isinstance(flow, Formula) or flow.varies]
        self.driven: list[int] = []
        self.input_of: dict[int, int] = {}
        self.remainders: list[int] = []
        self._find_driven_edges()

        self.supply = np.zeros((len(layout.feeds), 1 + len(self.varying) + len(self.driven)))
        # An input that follows the plant has no long-run value yet. Its stand-in is 1.
        self.long_run_inputs = np.ones(self.supply.shape[1])
        for feed, flow in enumerate(self.feed_flows):
            column = 1 + self.varying.index(feed) if feed in self.varying else 0
            self.supply[feed, column] = 1.0
            if isinstance(flow, Signal) and column:
                self.long_run_inputs[column] = flow.long_run
            elif isinstance(flow, Signal):
                self.supply[feed, column] = flow.long_run

    def _simplest(self, value: Varying, origin: Origin) -> Varying:
        number = constant_value(value, self.layout.variables) if isinstance(value, Formula) else None
        if number is not None and not 0 <= number < np.inf:
            raise origin.error(f"this flow comes to {number:g}.", "Change the variables that it is made from.")
        return value if number is None else constant(number)

    def _folded(self, flow: Flow) -> Flow:
        value = self._simplest(flow.value, flow.origin) if isinstance(flow.value, Varying) else constant(flow.value)
        return replace(flow, value=value.long_run) if isinstance(value, Signal) and not value.varies else flow

    def _find_driven_edges(self) -> None:
        levels = {self.nodes[node] for node in self.levels}
        changing = [edge for edge, flow in enumerate(self.flows) if not isinstance(flow.value, float)]
        drained = [edge for edge, flow in enumerate(self.flows if levels else ()) if flow.source in levels]
        drained = [edge for edge in drained if not self.flows[edge].exchange]
        self._leave_remainders(changing)
        # Rates that are written alike are one input, so that they cancel in the balance of a tank between them.
        inputs: dict[Hashable, int] = {
            _likeness(self.feed_flows[feed]): column for column, feed in enumerate(self.varying, 1)
        }
        for edge in sorted({*changing, *drained}.difference(self.remainders)):
            flow = self.flows[edge]
            key = _likeness(flow.value) if flow.rule == "rate" and edge not in drained else edge
            if flow.rule == "ratio":
                key = _likeness(flow.value), flow.reference
            if key not in inputs:
                self.driven.append(edge)
                inputs[key] = len(self.varying) + len(self.driven)
            self.input_of[edge] = inputs[key]

    def _leave_remainders(self, changing: list[int]) -> None:
        """Where every flow from a node is given and a fraction changes, the balance gives the last such flow."""
        last = {self.flows[edge].source: edge for edge in changing if self.flows[edge].rule == "fraction"}
        rules = defaultdict(set)
        for flow in self.flows if last else ():
            rules[flow.source].add(flow.rule if not flow.exchange else "fraction")
        for source, edge in last.items():
            if rules[source] <= {"fraction", "recycle"}:
                self.remainders.append(edge)
                self.flows[edge] = replace(self.flows[edge], rule="balance")

    def name_of_input(self, column: int) -> str:
        if column <= len(self.varying):
            return f"the flow of '{self.nodes[self.varying[column - 1]]}'"
        return f"the flow {self.describe(self.driven[column - 1 - len(self.varying)])}"

    def through(self, rates: Array) -> tuple[Array, Array]:
        """What enters and what leaves each node by flows."""
        size = len(self.nodes)
        entering, leaving = (np.bincount(ends, rates, size).astype(float) for ends in (self.targets, self.sources))
        return entering, leaving

    def origin(self, node: int) -> Origin:
        """The line of a rate given at the node, which is the likeliest culprit, or else the node's own."""
        for edge in np.flatnonzero((self.sources == node) | (self.targets == node))[::-1]:
            if self.flows[edge].rule not in ("balance", "table") and not self.flows[edge].exchange:
                return self.flows[edge].origin
        return (self.layout.feeds + self.layout.compartments)[node].origin

    def describe(self, edge: int) -> str:
        return f"{self.shown(self.sources[edge])} -> {self.shown(self.targets[edge])}"

    def rate_text(self, rate: float, digits: int = 6) -> str:
        units = self.layout.units
        return f"{rate:.{digits}g}" + (f" {units.label(time=-1, volume=1)}" if units.time and units.volume else "")

    def shown(self, node: int) -> str:
        """A block's port goes by the block's name."""
        index = node - len(self.layout.feeds)
        is_port = 0 <= index < len(self.layout.compartments) and self.layout.compartments[index].port
        return self.nodes[node].removesuffix(".inlet") if is_port else self.nodes[node]

    def check_connections(self) -> None:
        layout = self.layout
        feeds, outlets = {feed.name for feed in layout.feeds}, set(layout.outlets)
        dead = {each.name for each in layout.compartments if not COMPARTMENT_TYPES[each.type].takes_flow}
        for flow in self.flows:
            if flow.target in feeds:
                raise flow.origin.error(
                    f"a flow enters the feed '{flow.target}'.",
                    "Lead it to a compartment, or to a junction after the feed.",
                )
            if flow.source in outlets:
                raise flow.origin.error(
                    f"a flow leaves the outlet '{flow.source}'.", "Take it from a compartment or junction before it."
                )
            if flow.source in dead or flow.target in dead:
                raise flow.origin.error(
                    f"'{flow.source if flow.source in dead else flow.target}' is dead volume, which no flow reaches.",
                    "Remove the flow, or make the compartment a cstr that exchanges slowly.",
                )
            if flow.rule == "ratio" and not feeds:
                raise flow.origin.error("'ratio' is a multiple of the feed's flow, but there is none.", "Give 'rate'.")
        connected = {flow.source for flow in self.flows} | {flow.target for flow in self.flows}
        for feed in layout.feeds:
            if feed.name not in connected:
                raise feed.origin.error(
                    f"no flow leaves the feed '{feed.name}'.",
                    f"Add a chain under 'flows', such as {' -> '.join(self._example(feed.name))}.",
                )
        for name in layout.outlets:
            if name not in connected:
                raise layout.origin.error(
                    f"no flow reaches the outlet '{name}'.", f"End a chain with '-> {name}', or correct 'outlets'."
                )
        connected |= {name for each in layout.transfers for name in (each.source, each.target)}
        connected |= {name.rpartition(".")[0] for name in connected - self.numbers.keys()}
        apart = [each.name for each in layout.compartments if each.name not in connected and each.name not in dead]
        if feeds and apart:
            warn(f"No flow is connected to {listed(apart)}. If that is meant, the type for it is 'dead'.")

    def _example(self, feed: str) -> list[str]:
        first = [each.name for each in self.layout.compartments if "." not in each.name][:1]
        return [feed, *first, *self.layout.outlets[:1]]


def _likeness(value: float | Varying) -> Hashable:
    return (value.expression.tree, *value.meanings.items()) if isinstance(value, Formula) else (value,)
