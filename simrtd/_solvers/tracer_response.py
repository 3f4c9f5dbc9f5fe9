"""The residence time distribution of a network, from the washout of a tracer.

W itself is integrated, which keeps its tail relatively accurate. Impulses are taken out first: they reach the
cells as known staircases, and only the continuous part travels through the pipes. E is the slope of that part.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import NEGLIGIBLE_SHARE, Distribution, still_to_come
from simrtd._curves.polynomials import NODES, PiecewisePolynomial
from simrtd._model.kinetics import Kinetics
from simrtd._model.network import Network
from simrtd._model.signals import Piecewise, Signal
from simrtd._model.transport import Transport, Triplets, chosen, joined
from simrtd._solvers.accuracy import Accuracy
from simrtd._solvers.batch import Batch
from simrtd._solvers.clocks import SteadyClock
from simrtd._solvers.delays import Delay, Pipe
from simrtd._solvers.equations import Equations, Inputs
from simrtd._solvers.impulses import impulse_trains, merged
from simrtd._solvers.integration import COLLOCATION, Step, integrate
from simrtd._solvers.moments import Ages
from simrtd._solvers.spreading import Spread

RTOL = 3e-9
_DEEPEST_TAIL = 1e-30
_TRACER = Kinetics(("the tracer",), (), np.zeros((0, 1)), np.zeros((0, 1)))


def tracer_equations(
    network: Network, transport: Transport, inputs: Inputs, contents: Array, timescale: float, rtol: float = RTOL
) -> Equations:
    """For one inert channel at the long-run flows. `contents` is what each passage holds."""
    accuracy = Accuracy(np.ones(1), rtol, np.full(1, 1e-45), np.ones(1), share_of_largest=1e-2)
    delays: list[Delay] = []
    for passage, flow, content in zip(network.passages, transport.flows, contents, strict=True):
        batch, prior = Batch(_TRACER, accuracy, passage.name), np.array([content])
        if passage.distribution:
            delays.append(Spread(batch, prior, passage.distribution, False, np.inf))
        else:
            delays.append(Pipe(batch, prior, SteadyClock(passage.mean_time(flow), 0.0)))
    return Equations(transport, inputs, _TRACER, accuracy, network.name_of, timescale, delays)


class NetworkDistribution(Distribution):
    """Of the fluid from `feeds` in the mixture `weights` of sources. The tail is followed at least to `oldest`."""

    def __init__(self, network: Network, ages: Ages, feeds: Array, weights: Array, oldest: float, rtol: float) -> None:
        self._network, self._ages, transport = network, ages, network.transport
        self.mean, self.variance, self.third_moment = ages.of_mixture(weights)
        self._weights = weights / (weights @ ages.share)
        self._trains = impulse_trains(network, feeds)
        self.impulse_ages, self.impulse_weights = merged(self._trains, self._weights)
        self._vessels = {
            transport.cells + index: passage.distribution
            for index, passage in enumerate(network.passages)
            if passage.distribution
        }
        self._spreading = np.append(np.arange(transport.cells), list(self._vessels)).astype(int)
        self._spreading = self._spreading[ages.traced[self._spreading]]
        self._continuous = transport.reached_from(self._spreading)
        self._density: Callable[[Array], Array] = np.zeros_like
        self._washout: Callable[[Array], Array] = np.zeros_like
        self.edges = np.zeros(1)
        if len(self.impulse_ages) and self.impulse_weights[-1] < NEGLIGIBLE_SHARE:
            self.least_washout = 1e-11
        if self._is_one_vessel():
            source = int(self._spreading[0])
            vessel, share = self._vessels[source], self._weights[source] * ages.share[source]
            self.edges, self.breakpoints = vessel.edges, vessel.breakpoints
            self._density = lambda age: share * vessel.density(age)
            self._washout = lambda age: share * vessel.continuous_washout(age)
        elif self._weights[self._continuous].any():
            self._wash_out(feeds, oldest, rtol)

    def _is_one_vessel(self) -> bool:
        transport = self._network.transport
        return bool(
            len(self._spreading) == self._ages.traced.sum() == 1
            and self._spreading[0] in self._vessels
            and not transport.passages_in_loops.any()
        )

    def density(self, age: Array) -> Array:
        return self._density(age)

    def continuous_washout(self, age: Array) -> Array:
        return self._washout(age)

    def _split_off_impulses(self) -> tuple[Transport, Inputs, Array]:
        """The transport with one more input for each passage: the share of its impulses that is yet to come."""
        transport = self._network.transport
        cells, unknowns = transport.cells, transport.unknowns
        state = np.where(self._continuous, self._ages.share, 0.0)[:unknowns]
        pulsed = np.zeros(transport.sources, bool)
        pulsed[[source for source in self._trains if source < unknowns]] = True

        def with_staircases(triplets: Triplets, receives: Array) -> Triplets:
            rows, columns, values = chosen(triplets, receives & pulsed[triplets[1]])
            return joined(triplets, (rows, columns - cells + transport.sources, values))

        rates = with_staircases(transport.rates, transport.rates[2] != 0)
        inlets = with_staircases(transport.inlets, np.isin(transport.inlets[0] + cells, list(self._vessels)))
        needed = set(np.concatenate([rates[1], inlets[1]]).tolist())
        signals: list[tuple[int, int, Signal]] = []
        for source in np.flatnonzero(pulsed).tolist():
            ages, strengths = self._trains[source]
            to_come = still_to_come(strengths)
            state[source] = max(state[source] - to_come[0], 0.0)
            if source - cells + transport.sources in needed:
                signals.append((transport.inputs + source - cells, 0, Piecewise(to_come[0], ages, to_come[1:])))
        count = transport.inputs + transport.passages
        split = replace(transport, inputs=count, rates=rates, inlets=inlets)
        return split, Inputs(np.zeros((count, 1)), tuple(signals)), state

    def _wash_out(self, feeds: Array, oldest: float, rtol: float) -> None:
        transport, inputs, state = self._split_off_impulses()
        equations = tracer_equations(self._network, transport, inputs, state[transport.cells :], self.mean, rtol)
        if self._network.in_mesh.any() or self._vessels or len(self._trains) > feeds.sum():
            self.least_washout, deepest = 1e-11, NEGLIGIBLE_SHARE
        else:
            self.least_washout, deepest = 1e3 * _DEEPEST_TAIL, _DEEPEST_TAIL
        weights, curve = self._weights[: transport.unknowns], PiecewisePolynomial(1)
        total = weights @ state

        def record(step: Step) -> bool:
            values = step.at(step.start + (step.end - step.start) * NODES) @ weights
            # The slope of a sliver that hardly changes would be rounding noise.
            sliver = step.end - curve.edges[-1] < 1e-8 * self.mean and np.ptp(values) < 1e-10 * total
            if not sliver:
                curve.append(step.end, values[:, None])
            return bool(values[-1] <= total * (NEGLIGIBLE_SHARE if step.end > oldest else deepest) and curve.count)

        integrate(equations, state[:, None], 1e30 * self.mean, record, "Washing out the tracer", COLLOCATION)
        self.edges, end, first = curve.edges, curve.edges[-1], self._density_at_zero(feeds)
        self._washout = lambda age: np.where(age <= end, curve.at(age)[..., 0], 0.0)
        self._density = lambda age: np.where(age == 0, first, -curve.at(age, slope=True)[..., 0] * (age <= end))

    def _density_at_zero(self, feeds: Array) -> float:
        transport = self._network.transport
        inputs = np.append(np.zeros(transport.unknowns), feeds)
        density = self._weights[: transport.cells] @ (transport.to_rates @ inputs)
        for source, vessel in self._vessels.items():
            if share := self._weights[source] * (transport.to_inlets @ inputs)[source - transport.cells]:
                density += share * vessel.density(np.zeros(1))[0]
        return float(density)
