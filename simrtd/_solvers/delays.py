"""Passages in time: each remembers what has entered it, and says from that what leaves."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import GAUSS_NODES, GAUSS_WEIGHTS
from simrtd._curves.polynomials import DEGREE, NODES, NUDGE, PiecewisePolynomial, inside, interpolation, roughness
from simrtd._solvers.batch import Batch
from simrtd._solvers.clocks import Clock, VaryingClock

_PROBES = np.array([0.0, 0.3, 0.7, 1.0])


class Delay(ABC):
    """`prior` is what was inside at time 0, or else what entered before then. A step's inlet is `tried`, then `kept`.

    `clocks` are the delays with which sharp features of the inlet come out.
    """

    def __init__(self, batch: Batch, prior: Array, clocks: list[Clock]) -> None:
        self.batch, self._prior, self._clocks = batch, prior, clocks
        self.history = PiecewisePolynomial(len(prior))
        self._kept = 0

    @abstractmethod
    def begin(self, times: Array, start: float, end: float) -> Array | None:
        """Prepare a step. Returns the weights of its own inlet in its outlet, both at NODES, unless they are zero."""

    @abstractmethod
    def outlet(self, sensitive: bool) -> tuple[Array, Array | None]:
        """What leaves at the step's times; if `sensitive` and it reacts, also its derivative by what entered."""

    @abstractmethod
    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        """Times at which the outlet is known to jump or bend."""

    @abstractmethod
    def unreacted_content(self, time: float) -> Array:
        """The mean content as it entered, which is as good as the real one for what reactions conserve."""

    def hidden_roughness(self) -> Array | float:
        """An error by channel that the step's inlet will cause later on."""
        return 0.0

    def exit_of(self, time: float) -> float:
        """The end of the longest step from `time` in which nothing both enters and leaves, if there is such a step."""
        return np.inf

    def try_inlet(self, end: float, values: Array) -> None:
        self.history.count = self._kept
        self.history.append(end, values)

    def keep(self) -> None:
        self._kept = self.history.count

    def forget_trial(self) -> None:
        self.history.count = self._kept

    def _inlet_at(self, entries: Array) -> Array:
        if not self.history.count:
            return np.broadcast_to(self._prior, (*entries.shape, len(self._prior)))
        values = self.history.at(entries, self.history.piece_at(entries))
        return np.where(entries[..., None] < 0, self._prior, values)

    def smooth_until(self, start: float, end: float, tolerance: Array, rtol: float) -> float:
        """How far a step may go, so that all it lets out of the history is one smooth curve: none is stepped over."""
        edges = self.history.edges
        for clock in self._clocks:
            first, last = clock.entries(inside(np.array([start, end]), start, end))[0]
            last = min(last, edges[-1] * (1 - NUDGE))
            joints = edges[edges.searchsorted(first, side="right") : edges.searchsorted(last)]
            if not len(joints) or self._is_smooth(first, joints, last, tolerance, rtol):
                continue
            good, bad = 0, len(joints)
            while bad - good > 1:
                trial = min(2 * good + 1, (good + bad) // 2)
                smooth = self._is_smooth(first, joints[:trial], joints[trial], tolerance, rtol)
                good, bad = (trial, bad) if smooth else (good, trial)
            leaves = float(clock.exits(joints[good : good + 1])[0])
            if leaves > start * (1 + NUDGE):
                end = min(end, leaves)
        return end

    def _is_smooth(self, first: float, joints: Array, last: float, tolerance: Array, rtol: float) -> bool:
        if first < 0:
            return False
        cuts = np.concatenate([[first], joints, [last]])
        probes = (cuts[:-1, None] + np.diff(cuts)[:, None] * _PROBES).ravel()
        pieces = self.history.piece_at(cuts[:-1]).repeat(len(_PROBES))
        nodes = first + (last - first) * NODES
        times = np.concatenate([nodes, probes])
        values = self.history.at(times, np.concatenate([np.minimum(self.history.piece_at(nodes), pieces[-1]), pieces]))
        at_nodes, at_probes = values[: len(NODES)], values[len(NODES) :]
        misses = abs(interpolation((probes - first) / (last - first)) @ at_nodes - at_probes).max(axis=0)
        return bool((np.maximum(misses, roughness(at_nodes)) <= tolerance + rtol * abs(at_nodes).max(axis=0)).all())


class Pipe(Delay):
    """Plug flow."""

    def __init__(self, batch: Batch, prior: Array, clock: Clock) -> None:
        super().__init__(batch, prior, [clock])
        self._clock = clock
        self._last: tuple[bytes, Array] = (b"", prior)

    def begin(self, times: Array, start: float, end: float) -> Array | None:
        self._entries, self._ages = self._clock.entries(times)
        self._times = times
        if self._entries[-1] < start:
            return None
        shares = (self._entries - start) / (end - start)
        return interpolation(np.maximum(shares, 0.0)) * (shares >= 0)[:, None]

    def outlet(self, sensitive: bool) -> tuple[Array, Array | None]:
        parcels = self._inlet_at(self._entries)
        if self.batch.kinetics.inert:
            return parcels, None
        if sensitive:
            return self.batch.with_sensitivity(self._react, parcels)
        task = parcels.tobytes() + self._ages.tobytes()
        if task != self._last[0] or self.batch.kinetics.signals:
            self._last = task, self._react(parcels)
        return self._last[1], None

    def exit_of(self, time: float) -> float:
        return float(self._clock.exits(np.array([time]))[0])

    def _react(self, parcels: Array) -> Array:
        node = np.minimum(np.arange(len(parcels)), DEGREE)
        return self.batch.react(parcels, self._ages[node], (self._times - self._ages)[node])

    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        # The history shows the inlet's own breakpoints. Those of the flow and the coolant change the reaction instead.
        own = [self._clock.breakpoints if isinstance(self._clock, VaryingClock) else np.zeros(1)]
        own += [signal.breakpoints[signal.breakpoints > 0] for signal in self.batch.kinetics.signals]
        return self._clock.exits(np.concatenate(own))

    def unreacted_content(self, time: float) -> Array:
        first = max(float(self._clock.entries(np.array([time]))[0][0]), 0.0)
        edges = np.union1d(
            [first, time], self.history.edges[(self.history.edges > first) & (self.history.edges < time)]
        )
        content = self._prior * max(1 - float(self._clock.passed(np.array(time))), 0.0)
        for low, high in pairwise(edges):
            passed = PiecewisePolynomial(1)
            passed.append(high - low, self._clock.passed(low + (high - low) * NODES)[:, None])
            offsets = (high - low) * (GAUSS_NODES + 1) / 2
            flows = passed.at(offsets, slope=True)[:, 0]
            content = content + (flows * GAUSS_WEIGHTS * (high - low) / 2) @ self._inlet_at(low + offsets)
        return content
