"""A network's flow rates, as functions of the feeds' flows."""

from collections.abc import Iterator

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, listed, warn
from simrtd._model.case import Layout
from simrtd._model.flows.balance import FlowBalance
from simrtd._model.flows.graph import FlowGraph
from simrtd._model.flows.mending import mend, table_groups

_ROUNDING = 4e-15
_SAMPLES_PER_PERIOD = 256
_MOST_SAMPLES = 1 << 20


class FlowField:
    """The rate of each of the layout's flows: `offset` + `gain` @ the flows of the `varying` feeds.

    `sources` and `targets` index `nodes`: the feeds, then the compartments, then the outlets.
    """

    def __init__(self, graph: FlowGraph, by_input: Array, notes: tuple[str, ...]) -> None:
        self._graph, self.notes = graph, notes
        self.nodes, self.sources, self.targets = graph.nodes, graph.sources, graph.targets
        self.varying = np.array(graph.varying, dtype=np.intp)
        self.offset, self.gain = by_input[:, 0].copy(), by_input[:, 1:].copy()
        self._signals = [graph.layout.feeds[feed].flow for feed in graph.varying]
        self.long_run = self._checked(graph.long_run_inputs[1:], " in the long run" if self._signals else "")

    def rates(self, feed_flows: Array) -> Array:
        return np.maximum(self._signed(np.asarray(feed_flows, dtype=float)), 0.0)

    def check_before(self) -> None:
        """Raise ScenarioError if a flow is negative before time 0."""
        self._checked(np.array([signal.before for signal in self._signals]), " before time 0")

    def check_until(self, horizon: float) -> None:
        """Raise ScenarioError if a flow turns negative between time 0 and `horizon`."""
        if not self._signals:
            return
        low, high = np.array([(signal.low, signal.high) for signal in self._signals]).T
        worst = np.where(self.gain > 0, low, high) * self.gain
        size = np.abs(self.offset) + np.abs(worst).sum(axis=1)
        suspects = np.flatnonzero(self.offset + worst.sum(axis=1) < -_ROUNDING * size)
        if not len(suspects):
            return
        safe = 0.0
        for times in self._critical_times(horizon, max(1, _MOST_SAMPLES // len(suspects))):
            negative = (self._signed_at(times, suspects) < 0).any(axis=1)
            if negative.any():
                first = int(np.argmax(negative))
                raise self._turning_negative(times[first - 1] if first else safe, times[first], suspects)
            safe = times[-1]

    def _critical_times(self, horizon: float, batch: int) -> Iterator[Array]:
        """Both sides of every breakpoint, and close samples of each sine that include its extremes."""
        breakpoints = np.concatenate([signal.breakpoints for signal in self._signals])
        periods = [signal.period for signal in self._signals if np.isfinite(signal.period)]
        end = min(horizon, breakpoints.max(initial=0.0) + 1000 * max(periods, default=0.0))
        times = [np.array([0.0, end]), breakpoints, np.nextafter(breakpoints, -np.inf)]
        for period in periods:
            step = period / _SAMPLES_PER_PERIOD
            times.append(step * np.arange(min(end / step + 1, _MOST_SAMPLES)))
            if end / step > _MOST_SAMPLES:
                # Between breakpoints the rest is linear, so the cycles next to them hold the extremes.
                cycles = np.floor(np.append(breakpoints, end) / period)[:, None] + np.arange(-1.75, 2, 0.5)
                times.append(period * cycles.ravel())
        ordered = np.unique(np.concatenate(times))
        ordered = ordered[(ordered >= 0) & (ordered <= end)]
        return (ordered[start : start + batch] for start in range(0, len(ordered), batch))

    def _turning_negative(self, safe: float, negative: float, suspects: Array) -> ScenarioError:
        edge = suspects[np.argmin(self._signed_at(np.array([negative]), suspects)[0])]
        for _ in range(60):
            middle = (safe + negative) / 2
            rates = self._signed_at(np.array([middle]), suspects)[0]
            if rates.min() < 0:
                negative, edge = middle, suspects[np.argmin(rates)]
            else:
                safe = middle
        return self._negative(
            edge, f"turn negative at time {negative:.6g} {self._graph.layout.units.time or ''}".strip()
        )

    def _signed_at(self, times: Array, edges: Array) -> Array:
        return self._signed(np.array([signal.at(times) for signal in self._signals]).T, edges)

    def _signed(self, feed_flows: Array, edges: Array | slice = slice(None)) -> Array:
        offset, gain = self.offset[edges], self.gain[edges]
        if not self._signals:
            return offset.copy()
        rates = offset + feed_flows @ gain.T
        rates[np.abs(rates) <= _ROUNDING * (np.abs(offset) + np.abs(feed_flows) @ np.abs(gain.T))] = 0.0
        return rates

    def _checked(self, feed_flows: Array, when: str) -> Array:
        rates = self._signed(feed_flows)
        if rates.min(initial=0.0) < 0:
            negative = np.flatnonzero(rates < 0)
            # Name the flow at which the shortfall starts, not one that passes it on.
            first = negative[~np.isin(self.sources[negative], self.targets[negative])]
            edge = first[0] if len(first) else negative[0]
            raise self._negative(edge, f"be negative{when}: {self._graph.rate_text(rates[edge])}")
        return rates

    def _negative(self, edge: int, fate: str) -> ScenarioError:
        graph, node = self._graph, self.sources[edge]
        return graph.origin(node).error(
            f"the flow {graph.describe(edge)} would {fate}. The other flows take more from '{graph.shown(node)}' "
            "than reaches it.",
            "Lower the rates given there, raise the feed's flow, or give a 'fraction' in place of a 'rate'.",
        )


def solve_flows(layout: Layout) -> FlowField:
    """Undetermined, contradictory and negative flows raise ScenarioError."""
    graph = FlowGraph(layout)
    graph.check_connections()
    tabled = np.array([edge for edge, flow in enumerate(layout.flows) if flow.rule == "table"], dtype=np.intp)
    groups = None
    if len(tabled):
        groups = table_groups(graph, tabled)
    balance = FlowBalance(graph, groups)
    rates = balance.solve()
    if not np.abs(rates).max(initial=0.0) < 1e150:
        raise layout.origin.error("the flows are too large to calculate with.", "Use other units, or lower ratios.")
    if balance.unmet:
        raise _contradiction(graph, rates, *balance.unmet[0], groups, bool(balance.undetermined))
    if balance.undetermined:
        raise _undetermined(graph, balance.undetermined)
    notes = () if groups is None else mend(graph, rates, tabled, groups)
    for note in notes:
        warn(note)
    return FlowField(graph, rates, notes)


def _contradiction(
    graph: FlowGraph, rates: Array, node: int, inputs: list[int], groups: Array | None, is_vague: bool
) -> ScenarioError:
    members, place = np.array([node]), f"at '{graph.shown(node)}'"
    if groups is not None and groups[node] >= 0:
        members, place = np.flatnonzero(groups == groups[node]), f"to and from the table's tanks around {place[3:]}"
    enters, leaves = np.isin(graph.targets, members), np.isin(graph.sources, members)
    enters, leaves = enters & ~leaves, leaves & ~enters
    long_run = rates @ graph.long_run_inputs
    supply = (graph.supply @ graph.long_run_inputs)[members[members < len(graph.supply)]].sum()
    entering, leaving = long_run[enters].sum() + supply, long_run[leaves].sum()
    digits = next((count for count in (6, 10) if f"{entering:.{count}g}" != f"{leaving:.{count}g}"), 16)
    cause = f"the flows {place} do not balance"
    remedy = "Leave out one rate, and it is worked out from the balance."
    if not leaves.any() or not (enters.any() or node < len(graph.supply)):
        remedy = f"Add the flow that {'enters' if leaves.any() else 'leaves'} it."
    if inputs != [0] and leaves.any():
        cause += f" when the flow of '{graph.nodes[graph.varying[max(inputs) - 1]]}' changes."
    elif is_vague or entering == leaving:
        cause += "."
    else:
        cause += f": {graph.rate_text(entering, digits)} enter and {graph.rate_text(leaving, digits)} leave."
    involved = listed(graph.describe(edge) for edge in np.flatnonzero(enters | leaves)[:100])
    return graph.origin(node).error(cause, f"The flows there are {involved}. {remedy}" if involved else remedy)


def _undetermined(graph: FlowGraph, edges: list[int]) -> ScenarioError:
    loose = [edge for edge in edges if graph.flows[edge].rule == "balance"] or edges
    sources = graph.sources[loose]
    node = int(np.argmax(np.bincount(sources)))
    flow = graph.flows[loose[np.flatnonzero(sources == node)[-1]]]
    remedy = "Give one of them a 'rate' or a 'fraction', or write a flow that returns under 'recycles'."
    if any((each.source, each.target) == (flow.source, flow.target) for each in graph.flows if each is not flow):
        remedy += " A link in a chain and an entry with a rate between the same nodes are two flows."
    return flow.origin.error(
        f"the balances do not determine how much leaves '{graph.shown(node)}' by each way: the flows "
        f"{listed(map(graph.describe, loose))} are undetermined.",
        remedy,
    )
