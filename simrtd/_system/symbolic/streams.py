"""What the streams carry: the feeds' contents, the mixtures at junctions, and the split at separators."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin
from simrtd._system.formulation.form import Operand
from simrtd._system.symbolic.symbols import TINY, Symbolic, gated, picked

if TYPE_CHECKING:
    from simrtd._system.symbolic.instant import Instant

# The share that each stream takes of a species, where that does not follow from the flows.
Split = dict[int, Operand]


class Streams:
    def __init__(self, instant: "Instant") -> None:
        self._instant, self._form, self._topology = instant, instant.form, instant.form.topology
        self._fed = {(feed, channel): value for feed, channel, value in self._form.feeds}
        self.splits: dict[int, Split] = {}
        for recovery in self._form.recoveries:
            self.splits.setdefault(recovery.channel, {})[recovery.stream] = recovery.share

    def fed(self, feed: int, channel: int) -> Symbolic:
        if (value := self._fed.get((feed, channel))) is None:
            return 0.0
        label = f"{self._form.channels[channel]} in '{self._topology.nodes[feed]}'"
        return self._once(("fed", feed, channel), label, value)

    def recovery(self, share: Operand) -> Symbolic:
        return self._once(("recovery", share), "a recovery", share)

    def _once(self, key: Hashable, label: str, operand: Operand) -> Symbolic:
        origin = operand[-1] if operand[0] == "formula" else Origin()
        return self._instant.once(key, label, origin, partial(self._instant.of, operand))

    @cached_property
    def sources(self) -> Symbolic:
        """By channel and source: the cells, the passages' exits and the feeds."""
        feeds = self._instant.symbols.kind(len(self._form.channels), self._topology.feeds)
        for feed, channel in self._fed:
            feeds[channel, feed] = self.fed(feed, channel)
        return casadi.horzcat(self._instant.cells, self._instant.exits, casadi.densify(feeds))

    def leaving(self, node: int, channel: int) -> Symbolic:
        """The concentration at one node, which needs only the feeds and flows that bear on it."""
        topology, instant = self._topology, self._instant
        source = int(topology.exit[node])
        if 0 <= source < topology.cells:
            return instant.cells[channel, source]
        if channel in self._form.immobile:
            return instant.symbols.kind(0)
        if source >= topology.unknowns:
            return instant.symbols.kind(self.fed(node, channel))
        if source >= 0:
            return instant.exits[channel, source - topology.cells]
        split = self.splits.get(channel, {})
        mixture = topology.mixtures(self.weights(split), [node], sum_to_one=not split)[node]
        parts = (weight * self.leaving(origin, channel) for origin, weight in mixture.items())
        return sum(parts, instant.symbols.kind(0))

    def _separators(self, split: Split) -> set[int]:
        return {int(self._topology.sources[stream]) for stream in split}

    def carried_by(self, stream: int, split: Split) -> Symbolic:
        """The stream's load over the concentration at its source: its flow, unless that is a separator.

        A stream that stands still takes nothing, and the others then share it all.
        """
        hydraulics, separator = self._instant.hydraulics, int(self._topology.sources[stream])
        if separator not in self._separators(split):
            return hydraulics.stream(stream)
        leaving = hydraulics.leaving(separator, exchanges=True)
        shares = {
            each: gated(hydraulics.stream(each) > 0, self.recovery(split[each])) for each in leaving if each in split
        }
        recovered, others = sum(shares.values()), hydraulics.total([each for each in leaving if each not in split])
        through = hydraulics.total(leaving)
        if stream not in split:
            return (1 - recovered) * through * hydraulics.stream(stream) / casadi.if_else(others > 0, others, 1)
        scaled_up = through * shares[stream] / (recovered + TINY)
        if_alone = casadi.if_else(recovered > 0, scaled_up, hydraulics.stream(stream))
        return casadi.if_else(others > 0, through * shares[stream], if_alone)

    def carried(self, split: Split) -> Symbolic:
        """Of all streams."""
        carried = self._instant.symbols.kind(self._instant.hydraulics.rates)
        for stream in np.flatnonzero(np.isin(self._topology.sources, list(self._separators(split)))).tolist():
            carried[stream] = self.carried_by(stream, split)
        return carried

    def weights(self, split: Split) -> Callable[[int], Symbolic]:
        """Gives each stream's weight in the mixture of the junction that it enters."""
        topology, separators = self._topology, self._separators(split)

        def weight(stream: int) -> Symbolic:
            inflows = topology.inflows[int(topology.targets[stream])]
            if len(inflows) == 1 and topology.sources[stream] not in separators:
                return 1.0
            through = self._instant.hydraulics.total(inflows)
            return self.share_of(self.carried_by(stream, split), through, np.array([stream]))

        return weight

    def share_of(self, carried: Symbolic, through: Symbolic, streams: Array) -> Symbolic:
        """What the streams carry over all that flows `through` their targets, or a fixed share if none does."""
        idle = picked(self._instant.symbols.slots, self._form.flows.idle_shares + streams)
        standing = through <= 0
        return carried / (through + standing) + gated(standing, idle)
