"""The hydraulic side of a case, worked out once for all of its studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import gathered_warnings
from simrtd._model.case import Flow, Layout
from simrtd._model.compartments import element_of
from simrtd._model.elements import Cells, Element
from simrtd._model.flows.field import FlowField, solve_flows
from simrtd._model.flows.graph import FlowGraph
from simrtd._model.network import Network
from simrtd._model.signals import constant
from simrtd._model.transport import Transport

# Beyond this multiple of the feed, rounding in the mixing flows reaches the stated accuracy.
_MOST_BACK_MIXING = 1e9


class Plant:
    """Cases that share a Layout can share a Plant. It keeps its `warnings` so that each of them can repeat these.

    `flows`, `elements` and the `transport` of a tracer are worked out unless they are given.
    """

    def __init__(
        self,
        layout: Layout,
        flows: FlowField | None = None,
        elements: Sequence[Element] | None = None,
        transport: Transport | None = None,
    ) -> None:
        self.layout = layout
        with gathered_warnings(repeat=False) as self._warnings:
            self.flows = flows or solve_flows(layout)
            self.elements = elements or [element_of(compartment) for compartment in layout.compartments]
        self.feed_flows, self.through = self.flows.feed_flows, self.flows.through
        self._networks: dict[int, Network] = {}
        self._like: Plant | None = None
        self._has_own_transport = transport is not None
        if transport:
            self.network().transport = transport

    @staticmethod
    def of(layout: Layout, like: "Plant | None" = None) -> "Plant":
        """The layout's own, which takes from a plant that it is `like` all that the two have in common."""
        if "plant" not in layout.derived:
            same_flows = like is not None and _has_same_flows(layout, like.layout)
            plant = layout.derived["plant"] = Plant(layout, like.flows if like and same_flows else None)
            if like and same_flows:
                plant._warnings = list(dict.fromkeys(like.flows.warnings + plant._warnings))
                plant._like = (like._like or like) if plant.elements == like.elements else None
        return layout.derived["plant"]

    @cached_property
    def warnings(self) -> list[str]:
        return self._like.warnings if self._like else self._warnings + self._back_mixing_warnings()

    def _back_mixing_warnings(self) -> list[str]:
        factors = {each: abs(each.transport[2]).max() for each in set(self.elements) if isinstance(each, Cells)}
        inner = [factors[each] if isinstance(each, Cells) else 1.0 for each in self.elements]
        flows = self.through[len(self.feed_flows) :][: len(inner)] * inner
        if self.flows.dynamic or not self.is_open or flows.max(initial=0) <= _MOST_BACK_MIXING * self.feed_flows.sum():
            return []
        return [
            f"The flows in '{self.layout.compartments[flows.argmax()].name}' are over {_MOST_BACK_MIXING:.0e} "
            "times the feed, so rounding may spoil the results. Model what they mix as one stirred tank."
        ]

    def network(self, refinements: int = 0) -> Network:
        if refinements not in self._networks:
            network = self._networks[refinements] = Network(self.layout, self.flows, self.elements, refinements)
            if self._like:
                network.topology = self._like.network(refinements).topology
        return self._networks[refinements]

    def for_tracers(self) -> "Plant":
        """With cheaper stand-ins of the same distribution, if there are any. They have no inner locations."""
        elements = [(each.for_tracers or each) if isinstance(each, Cells) else each for each in self.elements]
        return (
            self if elements == self.elements or self._has_own_transport else Plant(self.layout, self.flows, elements)
        )

    def held_at(self, rates: Array, volumes: Mapping[str, float]) -> "Plant":
        """The plant with these flows for good, and its tanks that fill and empty as plain ones of these volumes."""
        layout = self.layout
        feed_flows = np.bincount(self.flows.sources, rates, len(self.flows.nodes))[: len(layout.feeds)].tolist()
        feeds = [replace(feed, flow=constant(flow)) for feed, flow in zip(layout.feeds, feed_flows, strict=True)]
        compartments = [
            replace(each, type="cstr", volume=volumes[each.name]) if each.name in volumes else each
            for each in layout.compartments
        ]
        flows = [
            Flow(each.source, each.target, "rate", float(rate)) for each, rate in zip(layout.flows, rates, strict=True)
        ]
        held = replace(layout, feeds=tuple(feeds), compartments=tuple(compartments), flows=tuple(flows))
        return Plant(held, FlowField(FlowGraph(held), rates[:, None], self.flows.notes))

    @property
    def is_open(self) -> bool:
        """Whether anything flows through in the long run."""
        return self.flows.is_open

    @property
    def outlet_flows(self) -> Array:
        return self.through[len(self.through) - len(self.layout.outlets) :]

    @cached_property
    def volumes(self) -> Array:
        """Each compartment's volume, also where it follows from a measured distribution."""
        volumes = [compartment.volume for compartment in self.layout.compartments]
        if not self._like or self._like.network().passages:
            for passage in self.network().passages:
                volumes[passage.site] = passage.volume
        return np.array(volumes, dtype=float)


def _has_same_flows(layout: Layout, other: Layout) -> bool:
    if layout.flows != other.flows or layout.feeds != other.feeds or layout.variables != other.variables:
        return False
    kinds, other_kinds = ([(each.name, each.type) for each in one.compartments] for one in (layout, other))
    return kinds == other_kinds and layout.outlets == other.outlets and layout.balance_tables == other.balance_tables
