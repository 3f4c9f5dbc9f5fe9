"""A network's flow rates, as a linear map from the few that are given."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, gathered_warnings, listed, warn
from simrtd._model.case import Layout
from simrtd._model.flows.balance import FlowBalance
from simrtd._model.flows.graph import FlowGraph
from simrtd._model.flows.mending import mend, table_groups
from simrtd._model.signals import Signal

# A rate below this share of the terms that it is summed from, some twenty roundings of a float, is zero.
_ROUNDING = 4e-15
# A multiple of 4, so that a sine's extremes are sampled, and enough to follow a sum of sines closely.
_SAMPLES_PER_PERIOD = 256
# In periods from the start of a cycle: the extremes of a sine in the two cycles before it, in it and in the next.
_NEARBY_EXTREMES = np.arange(-1.75, 2, 0.5)
# After its last breakpoint a flow only repeats itself.
_MOST_PERIODS = 1000
# The square of a flow must not overflow.
_LARGEST_FLOW = 1e150
# Enough to narrow a span of time to the last of a float's 53 bits.
_BISECTIONS = 60
# Of rates at once, which keeps an array of them to 8 MB.
_MOST_SAMPLES = 1 << 20
# A node in a table may have thousands of flows, and a message names only the first few.
_MOST_DESCRIBED = 100


class FlowField:
    """The rate of each of the layout's flows: `offset` + `gain` @ the inputs of the `graph`.

    `sources` and `targets` index `nodes`: the feeds, then the compartments, then the outlets.
    If the flows are `dynamic`, only the System can say what they are. `long_run` and `feed_flows` are then stand-ins
    that are positive wherever there can be a flow. Otherwise the inputs are the `signals` of the `varying` feeds.
    """

    def __init__(self, graph: FlowGraph, by_input: Array, notes: tuple[str, ...]) -> None:
        self.graph, self.notes = graph, notes
        self.nodes, self.sources, self.targets = graph.nodes, graph.sources, graph.targets
        self.varying = np.array(graph.varying, dtype=np.intp)
        self.offset, self.gain = by_input[:, 0].copy(), by_input[:, 1:].copy()
        self.feed_flows = graph.supply @ graph.long_run_inputs
        signals = [flow for feed in graph.varying if isinstance(flow := graph.feed_flows[feed], Signal)]
        self.dynamic = len(signals) < self.gain.shape[1] or bool(graph.levels)
        self.signals = [] if self.dynamic else signals
        if self.dynamic:
            positive_inputs = np.where(graph.long_run_inputs > 0, graph.long_run_inputs, 1.0)
            self.long_run = abs(by_input) @ positive_inputs
        else:
            self.long_run = self._checked(graph.long_run_inputs[1:], " in the long run" if signals else "")

        self.through = np.bincount(self.targets, self.long_run, len(self.nodes)).astype(float)
        self.through[: len(self.feed_flows)] = self.feed_flows
        self.is_open = bool(self.feed_flows.sum() > 0 and graph.layout.outlets)
        self.warnings: list[str] = []

    @cached_property
    def flowing(self) -> bytes:
        """Which streams flow in the long run."""
        return (self.long_run > 0).tobytes()

    @cached_property
    def idle_shares(self) -> Array:
        """Each stream's share in its target: where nothing flows, a junction shows the mixture that it would get."""
        weights = np.where(self.through[self.targets] > 0, self.long_run, 1.0)
        return weights / np.bincount(self.targets, weights, len(self.nodes))[self.targets]

    def check_before(self) -> None:
        """Raise ScenarioError if a flow is negative before time 0."""
        if self.signals:
            self._checked(np.array([signal.before for signal in self.signals]), " before time 0")

    def check_until(self, horizon: float) -> None:
        """Raise ScenarioError if a flow turns negative between time 0 and `horizon`."""
        if not self.signals:
            return
        low, high = [signal.low for signal in self.signals], [signal.high for signal in self.signals]
        worst = np.where(self.gain > 0, low, high) * self.gain
        size = np.abs(self.offset) + np.abs(worst).sum(axis=1)
        suspects = np.flatnonzero(self.offset + worst.sum(axis=1) < -_ROUNDING * size)
        if not len(suspects):
            return
        safe = 0.0
        batch = max(1, _MOST_SAMPLES // len(suspects))
        for times in self._critical_times(horizon, batch):
            negative = (self._signed_at(times, suspects) < 0).any(axis=1)
            if negative.any():
                first = int(np.argmax(negative))
                if first:
                    safe = times[first - 1]
                raise self._turning_negative(safe, times[first], suspects)
            safe = times[-1]

    def _critical_times(self, horizon: float, batch: int) -> Iterator[Array]:
        """Both sides of every breakpoint, and close samples of each sine that include its extremes."""
        breakpoints = np.concatenate([signal.breakpoints for signal in self.signals])
        periods = [signal.period for signal in self.signals if np.isfinite(signal.period)]
        end = min(horizon, breakpoints.max(initial=0.0) + _MOST_PERIODS * max(periods, default=0.0))
        breakpoints = np.concatenate([signal.unrolled(end).breakpoints for signal in self.signals])
        times = [np.array([0.0, end]), breakpoints, np.nextafter(breakpoints, -np.inf)]
        for period in periods:
            step = period / _SAMPLES_PER_PERIOD
            times.append(step * np.arange(min(end / step + 1, _MOST_SAMPLES)))
            if end / step > _MOST_SAMPLES:
                # Between breakpoints the rest is linear, so the cycles next to them hold the extremes.
                cycles = np.floor(np.append(breakpoints, end) / period)[:, None] + _NEARBY_EXTREMES
                times.append(period * cycles.ravel())
        ordered = np.unique(np.concatenate(times))
        ordered = ordered[(ordered >= 0) & (ordered <= end)]
        return (ordered[start : start + batch] for start in range(0, len(ordered), batch))

    def _turning_negative(self, safe: float, negative: float, suspects: Array) -> ScenarioError:
        edge = suspects[np.argmin(self._signed_at(np.array([negative]), suspects)[0])]
        for _ in range(_BISECTIONS):
            middle = (safe + negative) / 2
            rates = self._signed_at(np.array([middle]), suspects)[0]
            if rates.min() < 0:
                negative, edge = middle, suspects[np.argmin(rates)]
            else:
                safe = middle
        unit = self.graph.layout.units.time or ""
        return self._negative(edge, f"turn negative at time {negative:.6g} {unit}".strip())

    def _signed_at(self, times: Array, edges: Array) -> Array:
        return self._signed(np.array([signal.at(times) for signal in self.signals]).T, edges)

    def _signed(self, feed_flows: Array, edges: Array | slice = slice(None)) -> Array:
        offset, gain = self.offset[edges], self.gain[edges]
        if not self.signals:
            return offset.copy()
        rates = offset + feed_flows @ gain.T
        size = np.abs(offset) + np.abs(feed_flows) @ np.abs(gain.T)
        rates[np.abs(rates) <= _ROUNDING * size] = 0.0
        return rates

    def _checked(self, feed_flows: Array, when: str) -> Array:
        rates = self._signed(feed_flows)
        if rates.min(initial=0.0) < 0:
            negative = np.flatnonzero(rates < 0)
            # Name the flow at which the shortfall starts, not one that passes it on.
            first = negative[~np.isin(self.sources[negative], self.targets[negative])]
            edge = first[0] if len(first) else negative[0]
            raise self._negative(edge, f"be negative{when}: {self.graph.rate_text(rates[edge])}")
        return rates

    def _negative(self, edge: int, fate: str) -> ScenarioError:
        graph, node = self.graph, self.sources[edge]
        return graph.origin(node).error(
            f"the flow {graph.describe(edge)} would {fate}. The other flows take more from '{graph.shown(node)}' "
            "than reaches it.",
            "Lower the rates given there, raise the feed's flow, or give a 'fraction' in place of a 'rate'.",
        )


def solve_flows(layout: Layout) -> FlowField:
    """Undetermined, contradictory and negative flows raise ScenarioError."""
    with gathered_warnings() as warnings:
        field = _solved(layout)
    field.warnings = warnings
    return field


def _solved(layout: Layout) -> FlowField:
    graph = FlowGraph(layout)
    graph.check_connections()
    tabled = np.array([edge for edge, flow in enumerate(layout.flows) if flow.rule == "table"], dtype=np.intp)
    groups = None
    if len(tabled):
        groups = table_groups(graph, tabled)
    balance = FlowBalance(graph, groups)
    rates = balance.solve()
    if not np.abs(rates).max(initial=0.0) < _LARGEST_FLOW:
        raise layout.origin.error("the flows are too large to calculate with.", "Use other units, or lower ratios.")
    if balance.unmet:
        node, inputs = balance.unmet[0]
        raise _contradiction(graph, rates, node, inputs, groups, bool(balance.undetermined))
    if balance.undetermined:
        raise _undetermined(graph, balance.undetermined)
    notes = () if groups is None else mend(graph, rates, tabled, groups)
    for note in notes:
        warn(note)
    return FlowField(graph, rates, notes)


def _contradiction(
    graph: FlowGraph, rates: Array, node: int, inputs: list[int], groups: Array | None, has_undetermined: bool
) -> ScenarioError:
    members, place = np.array([node]), f"at '{graph.shown(node)}'"
    if groups is not None and groups[node] >= 0:
        members = np.flatnonzero(groups == groups[node])
        place = f"to and from the table's tanks around '{graph.shown(node)}'"
    enters, leaves = np.isin(graph.targets, members), np.isin(graph.sources, members)
    enters, leaves = enters & ~leaves, leaves & ~enters
    long_run = rates @ graph.long_run_inputs
    feeds = members[members < len(graph.supply)]
    supply = (graph.supply @ graph.long_run_inputs)[feeds].sum()
    entering, leaving = long_run[enters].sum() + supply, long_run[leaves].sum()
    # As few digits as show the two to differ.
    digits = next((count for count in (6, 10) if f"{entering:.{count}g}" != f"{leaving:.{count}g}"), 16)
    cause = f"the flows {place} do not balance"
    remedy = "Leave out one rate, and it is worked out from the balance."
    if not leaves.any() or not (enters.any() or node < len(graph.supply)):
        remedy = f"Add the flow that {'enters' if leaves.any() else 'leaves'} it."
    if inputs != [0] and leaves.any():
        cause += f" when {graph.name_of_input(max(inputs))} changes."
    elif has_undetermined or entering == leaving:
        cause += "."
    else:
        cause += f": {graph.rate_text(entering, digits)} enter and {graph.rate_text(leaving, digits)} leave."
    involved = listed(graph.describe(edge) for edge in np.flatnonzero(enters | leaves)[:_MOST_DESCRIBED])
    return graph.origin(node).error(cause, f"The flows there are {involved}. {remedy}" if involved else remedy)


def _undetermined(graph: FlowGraph, edges: list[int]) -> ScenarioError:
    loose = [edge for edge in edges if graph.flows[edge].rule == "balance"] or edges
    sources = graph.sources[loose]
    node = int(np.argmax(np.bincount(sources)))
    last_from_node = np.flatnonzero(sources == node)[-1]
    flow = graph.flows[loose[last_from_node]]
    remedy = "Give one of them a 'rate' or a 'fraction', or write a flow that returns under 'recycles'."
    if any((each.source, each.target) == (flow.source, flow.target) for each in graph.flows if each is not flow):
        remedy += " A link in a chain and an entry with a rate between the same nodes are two flows."
    return flow.origin.error(
        f"the balances do not determine how much leaves '{graph.shown(node)}' by each way: the flows "
        f"{listed(map(graph.describe, loose))} are undetermined.",
        remedy,
    )
