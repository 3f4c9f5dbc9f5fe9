"""When a parcel that leaves a pipe entered it: when one pipe volume less had passed."""

from collections.abc import Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._model.signals import Signal


class SteadyClock:
    """At a constant flow. `earliest` is 0 if the contents were put in at time 0, and −inf if they flowed in."""

    def __init__(self, delay: float, earliest: float) -> None:
        self._delay, self._earliest = delay, earliest if np.isfinite(delay) else 0.0

    def entries(self, times: Array) -> tuple[Array, Array]:
        """Entry times, negative for what was inside at time 0, and how long each parcel has reacted."""
        return np.maximum(times - self._delay, -1e300), np.minimum(self._delay, times - self._earliest)

    def exits(self, times: Array) -> Array:
        return times + self._delay

    def passed(self, times: Array) -> Array:
        """Pipe volumes since time 0."""
        return times / self._delay


class VaryingClock:
    """At a flow of `offset` + Σ gain·signal, in pipe volumes per time; `before` is the flow before time 0."""

    def __init__(self, offset: float, parts: Sequence[tuple[float, Signal]], before: float) -> None:
        self._offset, self._parts, self._before = offset, parts, before
        breakpoints = np.concatenate([signal.breakpoints for _, signal in parts])
        self.breakpoints = np.union1d(0.0, breakpoints[breakpoints > 0])
        self._passed_at_breakpoints = np.maximum.accumulate(self.passed(self.breakpoints))
        self._long_run = offset + sum(gain * signal.long_run for gain, signal in parts)
        # How far the volume passed can lag behind that of the mean flow.
        swings = [abs(gain) * (each.high - each.low) * each.period for gain, each in parts if each.period < np.inf]
        self._most_lag = sum(swings)
        self._flows_at_breakpoints = np.maximum(self._flow(self.breakpoints), 0.0)
        halves = np.append(np.diff(self.breakpoints) / 2, 1.0)
        self._slopes = (self._flow(self.breakpoints + halves) - self._flow(self.breakpoints)) / halves

    def passed(self, times: Array) -> Array:
        return self._offset * times + sum(gain * signal.integral(times) for gain, signal in self._parts)

    def _flow(self, times: Array) -> Array:
        return sum((gain * signal.at(times) for gain, signal in self._parts), np.array(self._offset))

    def entries(self, times: Array) -> tuple[Array, Array]:
        volumes = self.passed(times) - 1
        entries = np.minimum(self._when(np.maximum(volumes, 0.0)), times)
        if self._before > 0:
            entries = np.where(volumes < 0, volumes / self._before, entries)
            return entries, times - entries
        return np.where(volumes < 0, -1e300, entries), times - np.where(volumes < 0, 0.0, entries)

    def exits(self, times: Array) -> Array:
        return self._when(self.passed(times) + 1)

    def _when(self, volumes: Array) -> Array:
        """The last time at which no more than `volumes` had passed: from a parabola, or by Newton's method."""
        piece = self._passed_at_breakpoints.searchsorted(volumes, side="right") - 1
        beyond = piece == len(self.breakpoints) - 1
        low, never = self.breakpoints[piece], beyond & (self._long_run <= 0)
        if not self._most_lag:
            rest, flow = volumes - self._passed_at_breakpoints[piece], self._flows_at_breakpoints[piece]
            speed = flow + np.sqrt(np.maximum(flow**2 + 2 * self._slopes[piece] * rest, 0.0))
            times = low + 2 * rest / np.maximum(speed, 1e-200)
            return np.where(
                never, np.inf, np.where(beyond, times, np.minimum(times, self.breakpoints[piece + 1 - beyond]))
            )
        rest = (volumes - self._passed_at_breakpoints[-1] + self._most_lag) / max(self._long_run, 1e-300)
        high = np.where(beyond, low + np.where(never, 0.0, 2 * rest), self.breakpoints[piece + 1 - beyond])
        times = (low + high) / 2
        for _ in range(200):
            excess = self.passed(times) - volumes
            low, high = np.where(excess <= 0, times, low), np.where(excess > 0, times, high)
            trial = times - excess / np.maximum(self._flow(times), 1e-200)
            settled = (abs(excess) <= 4e-16 * (volumes + 1)) | (high - low <= 4e-16 * high)
            if settled.all():
                break
            times = np.where(settled, times, np.where((trial > low) & (trial < high), trial, (low + high) / 2))
        return np.where(never, np.inf, times)


Clock = SteadyClock | VaryingClock
