"""The hydraulic side of a case, worked out once for all of its studies."""

from copy import copy
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import gathered_warnings, warn
from simrtd._model.case import Layout
from simrtd._model.compartments import element_of
from simrtd._model.elements import Cells
from simrtd._model.flows.field import solve_flows
from simrtd._model.network import Network

_MOST_BACK_MIXING = 1e9


class Plant:
    """Cases that share a Layout can share a Plant. It keeps its `doubts` so that each of them can repeat these."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        with gathered_warnings(repeat=False) as self.doubts:
            self.flows = solve_flows(layout)
            self.elements = [element_of(compartment) for compartment in layout.compartments]
            self.feed_flows = np.array([feed.flow.long_run for feed in layout.feeds])
            self._doubt_back_mixing()
        self._networks: dict[tuple[int, bool], Network] = {}

    def _doubt_back_mixing(self) -> None:
        factors = {each: abs(each.transport[2]).max() for each in set(self.elements) if isinstance(each, Cells)}
        inner = [factors.get(each, 1.0) for each in self.elements]  # type: ignore[arg-type]
        flows = self.through[len(self.feed_flows) :][: len(inner)] * inner
        if self.is_open and flows.max(initial=0) > _MOST_BACK_MIXING * self.feed_flows.sum():
            warn(
                f"The flows in '{self.layout.compartments[flows.argmax()].name}' are over {_MOST_BACK_MIXING:.0e} "
                "times the feed, so rounding may spoil the results. Model what they mix as one stirred tank."
            )

    def network(self, refinements: int = 0, tallies: bool = False) -> Network:
        if (refinements, tallies) not in self._networks:
            self._networks[refinements, tallies] = Network(self.layout, self.flows, self.elements, refinements, tallies)
        return self._networks[refinements, tallies]

    def for_tracers(self) -> "Plant":
        """With cheaper stand-ins of the same distribution, if there are any. They have no inner locations."""
        elements = [(each.for_tracers or each) if isinstance(each, Cells) else each for each in self.elements]
        if elements == self.elements:
            return self
        plant = copy(self)
        plant.elements, plant._networks = elements, {}
        return plant

    @property
    def is_open(self) -> bool:
        """Whether anything flows through in the long run."""
        return bool(self.feed_flows.sum() > 0)

    @cached_property
    def through(self) -> Array:
        """The long-run flow through each node: feeds, compartments, outlets."""
        through = np.bincount(self.flows.targets, self.flows.long_run, len(self.flows.nodes)).astype(float)
        through[: len(self.feed_flows)] = self.feed_flows
        return through

    @property
    def outlet_flows(self) -> Array:
        return self.through[len(self.through) - len(self.layout.outlets) :]

    @cached_property
    def volumes(self) -> Array:
        """Each compartment's volume, also where it follows from a measured distribution."""
        volumes = np.array([compartment.volume for compartment in self.layout.compartments], dtype=float)
        for passage in (next(iter(self._networks.values()), None) or self.network()).passages:
            volumes[passage.site] = passage.volume
        return volumes
