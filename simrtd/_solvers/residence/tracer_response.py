"""The residence time distribution of a network, from the washout of a tracer.

W itself is integrated, which keeps its tail relatively accurate. Impulses are taken out first: they reach the
cells as known staircases, and only the continuous part travels through the pipes. E is the slope of that part.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import NEGLIGIBLE_SHARE, Distribution, still_to_come
from simrtd._model.network import Network
from simrtd._model.signals import Piecewise, Signal
from simrtd._model.transport import Triplets, chosen, joined
from simrtd._solvers.polynomials import PiecewisePolynomial
from simrtd._solvers.residence.impulses import Impulses
from simrtd._solvers.residence.moments import Ages
from simrtd._solvers.residence.tracer_system import TracerSystem, tracer_problem
from simrtd._solvers.transient.integration import Step, integrate

RTOL = 3e-9
# W is followed down to this through tanks alone, and has digits down to so many times as much.
_DEEPEST_TAIL, _TAIL_WITH_DIGITS = 1e-30, 1e3
# With meshes, impulses or vessels known by their distribution, it has digits down to this.
_SHALLOW_TAIL = 1e-11
# The slope of a step shorter than this share of the mean, in which W changes by less than this, is rounding noise.
_SLIVER, _NO_CHANGE = 1e-8, 1e-10
_WITHOUT_END = 1e30
# A bunch of impulses spans at most this share of the mean age.
_BUNCH_WIDTH = 1 / 300
# It is at most this share of the fluid, by which it may move F. Where a vessel spreads it, it also moves E.
_FAINT, _FAINT_IF_SPREAD = 1e-6, 1e-7


class NetworkDistribution(Distribution):
    """Of the fluid from `feeds` in the mixture `weights` of sources. The tail is followed at least to `oldest`."""

    def __init__(self, network: Network, ages: Ages, feeds: Array, weights: Array, oldest: float, rtol: float) -> None:
        self._network, self._ages, transport = network, ages, network.transport
        self.mean, self.variance, self.third_moment = ages.of_mixture(weights)
        self._weights = weights / (weights @ ages.share)
        self._vessels = {
            transport.cells + index: passage.distribution
            for index, passage in enumerate(network.passages)
            if passage.distribution
        }
        self._spreading = np.append(np.arange(transport.cells), list(self._vessels)).astype(int)
        self._spreading = self._spreading[ages.traced[self._spreading]]
        self._continuous = transport.reached_from(self._spreading)
        faint = ages.share * (_FAINT_IF_SPREAD if len(self._spreading) else _FAINT)
        impulses = Impulses(network, feeds, _BUNCH_WIDTH * (self.mean or 1.0), faint)
        self._trains, self.has_bunched_impulses = impulses.trains, impulses.are_bunched
        self.impulse_ages, self.impulse_weights = impulses.of_mixture(self._weights)
        self._density: Callable[[Array], Array] = np.zeros_like
        self._washout: Callable[[Array], Array] = np.zeros_like
        self.edges = np.zeros(1)
        if len(self.impulse_ages) and self.impulse_weights[-1] < NEGLIGIBLE_SHARE:
            self.least_washout = _SHALLOW_TAIL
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

    def _split_off_impulses(self) -> tuple[TracerSystem, Array]:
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
        staircases: dict[int, Signal] = {}
        for source in np.flatnonzero(pulsed).tolist():
            ages, strengths = self._trains[source]
            to_come = still_to_come(strengths)
            state[source] = max(state[source] - to_come[0], 0.0)
            if source - cells + transport.sources in needed:
                staircases[transport.inputs + source - cells] = Piecewise(to_come[0], ages, to_come[1:])
        count = transport.inputs + transport.passages
        split = replace(transport, inputs=count, rates=rates, inlets=inlets)
        return TracerSystem(self._network, split, staircases), state

    def _wash_out(self, feeds: Array, oldest: float, rtol: float) -> None:
        system, state = self._split_off_impulses()
        problem = tracer_problem(system, self._network, state[system.size :], self.mean, rtol, self._continuous)
        if self._network.topology.in_mesh.any() or self._vessels or len(self._trains) > feeds.sum():
            self.least_washout, deepest = _SHALLOW_TAIL, NEGLIGIBLE_SHARE
        else:
            self.least_washout, deepest = _TAIL_WITH_DIGITS * _DEEPEST_TAIL, _DEEPEST_TAIL
        weights, curve = self._weights[: system.width], PiecewisePolynomial(1)
        total = weights @ state

        def record(step: Step) -> bool:
            values = step.at_nodes() @ weights
            sliver = step.end - curve.edges[-1] < _SLIVER * self.mean and np.ptp(values) < _NO_CHANGE * total
            if not sliver:
                curve.append(step.end, values[:, None])
            return bool(values[-1] <= total * (NEGLIGIBLE_SHARE if step.end > oldest else deepest) and curve.count)

        integrate(problem, state, _WITHOUT_END * self.mean, record, "Washing out the tracer")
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
