"""The flows as they stand in formulas: as numbers, or as symbols where they follow the plant and are not yet known."""

import numpy as np

from simrtd._model.case import Flow
from simrtd._model.plant import Plant
from simrtd._report.check.formulas import number, total, varying_formula

# A factor and what it multiplies, as `total` takes them.
Term = tuple[float, str]
# The gains of flows that cancel leave less than this.
_ROUNDING = 1e-12


class FlowTerms:
    """Flows that only follow the feeds' signals stand at their long-run values."""

    def __init__(self, plant: Plant) -> None:
        self._flows = flows = plant.flows
        self._inputs = [f"Q[{flows.nodes[feed]}]" for feed in flows.varying]
        self._inputs += [self.symbol(stream) for stream in flows.graph.driven]

    def symbol(self, stream: int) -> str:
        flows = self._flows
        return f"Q[{flows.nodes[flows.sources[stream]]}→{flows.nodes[flows.targets[stream]]}]"

    def formula(self, stream: int) -> str:
        """At any time, in terms of the flows that are given."""
        return total([*zip(self._flows.gain[stream], self._inputs, strict=True), (self._flows.offset[stream], "")])

    def entering(self, node: int) -> list[int]:
        return np.flatnonzero(self._flows.targets == node).tolist()

    def leaving(self, node: int) -> list[int]:
        return np.flatnonzero(self._flows.sources == node).tolist()

    def sum_of(self, streams: list[int]) -> float | None:
        """None if it follows the plant."""
        flows = self._flows
        if not flows.dynamic:
            return float(flows.long_run[streams].sum())
        is_fixed = (abs(flows.gain[streams].sum(axis=0)) < _ROUNDING).all()
        return float(flows.offset[streams].sum()) if is_fixed else None

    def carried(self, stream: int, sign: float = 1.0) -> Term:
        """What a stream carries."""
        concentration, flow = f"c[{self._flows.nodes[self._flows.sources[stream]]}]", self.sum_of([stream])
        return (sign, f"{self.symbol(stream)}·{concentration}") if flow is None else (sign * flow, concentration)

    def times_through(self, node: int, factor: float, symbol: str) -> Term:
        """A term times the flow through a node."""
        flow = self.sum_of(self.entering(node))
        return (factor, f"Q[{self._flows.nodes[node]}]·{symbol}") if flow is None else (factor * flow, symbol)

    def rules(self) -> list[str]:
        """Of the streams that change by a rule of their own."""
        graph = self._flows.graph
        levels = {graph.nodes[node] for node in graph.levels}
        return [f"{self.symbol(stream)} = {_rule(graph.flows[stream], levels)}" for stream in graph.driven]


def _rule(flow: Flow, levels: set[str]) -> str:
    if flow.rule == "overflow":
        return f"the surplus of {flow.source} while it is full"
    wholes = {
        "fraction": f"all that leaves {flow.source}",
        "recycle": f"the rest of what leaves {flow.source}",
        "ratio": f"the flow through {flow.reference}" if flow.reference else "the total feed",
    }
    is_share = flow.rule in wholes
    text = number(flow.value) if isinstance(flow.value, int | float) else varying_formula(flow.value, is_share)
    text += f" times {wholes[flow.rule]}" if is_share else ""
    return f"{text}, but less while {flow.source} is empty" if flow.source in levels else text
