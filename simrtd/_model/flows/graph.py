"""A layout's nodes and flows by number, and the checks of how they are connected."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin, listed, warn
from simrtd._model.case import Layout
from simrtd._model.compartments.types import COMPARTMENT_TYPES


class FlowGraph:
    """Nodes are the feeds, then the compartments, then from `first_outlet` on the outlets.

    Rates are sums over inputs: input 0 is the constant 1, and the others are the flows of the `varying` feeds.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.flows = layout, layout.flows
        self.nodes = (*[each.name for each in layout.feeds + layout.compartments], *layout.outlets)
        self.numbers = {name: number for number, name in enumerate(self.nodes)}
        self.first_outlet = len(self.nodes) - len(layout.outlets)
        self.sources = np.array([self.numbers[flow.source] for flow in self.flows], dtype=np.intp)
        self.targets = np.array([self.numbers[flow.target] for flow in self.flows], dtype=np.intp)
        self.varying = [number for number, feed in enumerate(layout.feeds) if feed.flow.varies]
        self.supply = np.zeros((len(layout.feeds), 1 + len(self.varying)))
        for number, feed in enumerate(layout.feeds):
            self.supply[number, 0] = 0.0 if feed.flow.varies else feed.flow.long_run
        for column, number in enumerate(self.varying, 1):
            self.supply[number, column] = 1.0
        self.long_run_inputs = np.array([1.0, *(layout.feeds[number].flow.long_run for number in self.varying)])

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
        apart = [each.name for each in layout.compartments if each.name not in connected and each.name not in dead]
        if feeds and apart:
            warn(f"No flow is connected to {listed(apart)}. If that is meant, the type for it is 'dead'.")

    def _example(self, feed: str) -> list[str]:
        first = [each.name for each in self.layout.compartments if "." not in each.name][:1]
        return [feed, *first, *self.layout.outlets[:1]]
