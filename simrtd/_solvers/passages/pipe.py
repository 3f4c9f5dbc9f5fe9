"""Plug flow in time."""

from itertools import pairwise

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import gauss_rule
from simrtd._solvers.passages.batch import Batch
from simrtd._solvers.passages.clocks import Clock
from simrtd._solvers.passages.delays import Delay, Sensitivity, is_one_curve, rough_joints
from simrtd._solvers.passages.throughput import ThroughputClock
from simrtd._solvers.polynomials import DEGREE, NODES, TIME_ROUNDING, PiecewisePolynomial, interpolation


class Pipe(Delay):
    """`batch` is None if nothing reacts."""

    def __init__(self, batch: Batch | None, prior: Array, clock: Clock) -> None:
        super().__init__(prior, [clock], batch is not None)
        self._batch, self._clock = batch, clock
        # The ages, the parcels and the result of the last reaction, which Newton's method often asks for again.
        self._last: tuple[bytes, Array, Array] = (b"", prior, prior)

    def begin(self, times: Array, start: float, end: float) -> bool:
        self._times, self._span = times, (start, end)
        self._entries, self._ages = self._clock.entries(times)
        return bool(self._entries[-1] >= start)

    def outlet(self, sensitive: bool) -> tuple[Array, Sensitivity | None]:
        parcels, (start, end) = self._inlet_at(self._entries), self._span
        if not sensitive:
            return self._reacted(parcels), None
        shares = (self._entries - start) / (end - start)
        by_node = interpolation(np.maximum(shares, 0.0)) * (shares >= 0)[:, None]
        if self._batch is None or shares[-1] < 0:
            return self._reacted(parcels), (by_node, np.eye(len(self._prior)))
        outlet, by_channel = self._batch.with_sensitivity(self._react, parcels)
        return outlet, (by_node, by_channel)

    def _reacted(self, parcels: Array) -> Array:
        if self._batch is None:
            return parcels
        ages, known, reacted = self._last
        is_known = ages == self._ages.tobytes() and self._batch.are_alike(parcels, known)
        if not is_known or self._batch.kinetics.changes_in_time:
            reacted = self._react(parcels)
            self._last = self._ages.tobytes(), parcels, reacted
        return reacted

    def _react(self, parcels: Array) -> Array:
        """Parcels after the last node are disturbed copies of it."""
        assert self._batch
        node = np.minimum(np.arange(len(parcels)), DEGREE)
        return self._batch.react(parcels, self._ages[node], (self._times - self._ages)[node])

    def joints_leaving(self, start: float, end: float, tolerance: Array, rtol: float) -> Array:
        """When the joints of the history that matter come out, from `start` to `end`."""
        edges = self.history.edges
        first, last = np.clip(self._clock.entries(np.array([start * (1 + TIME_ROUNDING), end]))[0], 0.0, edges[-1])
        joints = edges[(edges > first) & (edges < last)]
        if not len(joints):
            return joints
        return self._clock.exits(rough_joints(self.history, np.concatenate([[first], joints, [last]]), tolerance, rtol))

    def outlets_at(self, times: Array) -> Array:
        """Of what has entered already, on a new last axis."""
        entries, ages = self._clock.entries(times.ravel())
        parcels = self._inlet_at(entries)
        if self._batch:
            parcels = self._batch.react_many(parcels, ages, times.ravel() - ages)
        return parcels.reshape(*times.shape, -1)

    def exit_of(self, time: float) -> float:
        return float(self._clock.exits(np.array([time]))[0])

    def _own_breakpoints(self) -> Array:
        """Those of the kinetics' signals, which change the reaction. The history shows those of the inlet."""
        breakpoints = self._batch.breakpoints() if self._batch else np.empty(0)
        return breakpoints[breakpoints > 0]

    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        return self._clock.exits(np.concatenate([self._clock.breakpoints, self._own_breakpoints()]))

    def unreacted_content(self, time: float) -> Array:
        first = max(float(self._clock.entries(np.array([time]))[0][0]), 0.0)
        kept = self.history.edges
        edges = np.union1d([first, time], kept[(kept > first) & (kept < time)])
        # Its slope is the flow, which a clock does not tell.
        passed = PiecewisePolynomial(1)
        for low, high in pairwise(edges):
            passed.append(high - first, self._clock.passed(low + (high - low) * NODES)[:, None])
        times, weights = gauss_rule(edges)
        volumes = weights * passed.at(times - first, np.arange(len(times))[:, None], slope=True)[..., 0]
        still_inside = max(1 - float(self._clock.passed(np.array([time]))[0]), 0.0)
        return still_inside * self._prior + volumes.ravel() @ self._inlet_at(times.ravel())


class StateDrivenPipe(Pipe):
    """Its flow follows the plant. The volumes that have passed are the `entry` of the state."""

    follows_state = True

    def __init__(self, batch: Batch | None, prior: Array, entry: int, before: float) -> None:
        self._entry, self._throughput = entry, ThroughputClock(before)
        super().__init__(batch, prior, self._throughput)

    def begin(self, times: Array, start: float, end: float) -> bool:
        self._times, self._span = times, (start, end)
        return True

    def try_inlet(self, end: float, values: Array, states: Array) -> None:
        super().try_inlet(end, values, states)
        self._throughput.record(self._kept, end, states[:, self._entry])

    def forget_trial(self) -> None:
        super().forget_trial()
        self._throughput.curve.count = self._kept

    def outlet(self, sensitive: bool) -> tuple[Array, Sensitivity | None]:
        self._entries, self._ages = self._clock.entries(self._times)
        return super().outlet(sensitive)

    def smooth_until(self, start: float, end: float, tolerance: Array, rtol: float) -> float:
        self._throughput.release()
        return super().smooth_until(start, end, tolerance, rtol)

    def _is_smooth(self, first: float, joints: Array, last: float, tolerance: Array, rtol: float) -> bool:
        cuts, own = np.concatenate([[first], joints, [last]]), self._own_breakpoints()
        if ((own > first) & (own < last)).any():
            return False
        has_smooth_inlet = super()._is_smooth(first, joints, last, tolerance, rtol)
        return has_smooth_inlet and is_one_curve(self._throughput.curve, cuts, rtol, 0.0)

    def breakpoints(self, inlet_breakpoints: Array) -> Array:
        return np.empty(0)

    def unreacted_content(self, time: float) -> Array:
        self._throughput.release()
        return super().unreacted_content(time)
