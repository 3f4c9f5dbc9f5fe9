"""When a parcel that leaves a pipe entered it: when one pipe volume less had passed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._model.signals import Signal
from simrtd._solvers.polynomials import TIME_ROUNDING

# The entry time of what was put into a pipe at time 0.
LONG_AGO = -1e300
_TINY = 1e-200
# A few times the noise of a polynomial's value. Any closer, and Newton's method ends in bisection.
_ROUNDING = 4e-15
_MOST_ITERATIONS = 200


class Clock(ABC):
    """`breakpoints` are the times at which the flow jumps or bends, as far as they are known beforehand."""

    breakpoints = np.zeros(1)

    @abstractmethod
    def passed(self, times: Array) -> Array:
        """Pipe volumes since time 0."""

    @abstractmethod
    def entries(self, times: Array) -> tuple[Array, Array]:
        """Entry times, negative for what was inside at time 0, and how long each parcel has reacted."""

    @abstractmethod
    def exits(self, times: Array) -> Array:
        """When what enters at these times leaves."""

    def hold_back(self, entry: float, start: float, end: float) -> float | None:
        """The end of a step that lets out nothing which came after `entry`. None if that is out at its `start`."""
        leaves = float(self.exits(np.array([entry]))[0])
        return min(end, leaves) if leaves > start * (1 + TIME_ROUNDING) else end


def entries_at(volumes: Array, entries: Array, times: Array, before: float) -> tuple[Array, Array]:
    """Entry times and ages, given the `entries` where `volumes` had passed. `before` is the flow before time 0."""
    if before > 0:
        entries = np.where(volumes < 0, volumes / before, entries)
        return entries, times - entries
    return np.where(volumes < 0, LONG_AGO, entries), times - np.where(volumes < 0, 0.0, entries)


def inverted(
    passed: Callable[[Array], Array],
    flow: Callable[[Array], Array],
    volumes: Array,
    low: Array,
    high: Array,
    times: Array,
) -> Array:
    """The times from `low` to `high` at which `volumes` have passed, by Newton's method from `times`."""
    for _ in range(_MOST_ITERATIONS):
        excess = passed(times) - volumes
        low, high = np.where(excess <= 0, times, low), np.where(excess > 0, times, high)
        settled = (abs(excess) <= _ROUNDING * (volumes + 1)) | (high - low <= _ROUNDING * high)
        if settled.all():
            break
        trial = times - excess / np.maximum(flow(times), _TINY)
        times = np.where(settled, times, np.where((trial > low) & (trial < high), trial, (low + high) / 2))
    return times


class SteadyClock(Clock):
    """At a constant flow. `earliest` is 0 if the contents were put in at time 0, and −inf if they flowed in."""

    def __init__(self, delay: float, earliest: float) -> None:
        self._delay, self._earliest = delay, earliest if np.isfinite(delay) else 0.0

    def entries(self, times: Array) -> tuple[Array, Array]:
        return np.maximum(times - self._delay, LONG_AGO), np.minimum(self._delay, times - self._earliest)

    def exits(self, times: Array) -> Array:
        return times + self._delay

    def passed(self, times: Array) -> Array:
        return times / self._delay


class SignalClock(Clock):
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
        self._accelerations = (self._flow(self.breakpoints + halves) - self._flow(self.breakpoints)) / halves

    def passed(self, times: Array) -> Array:
        return self._offset * times + sum(gain * signal.integral(times) for gain, signal in self._parts)

    def _flow(self, times: Array) -> Array:
        return sum((gain * signal.at(times) for gain, signal in self._parts), np.array(self._offset))

    def entries(self, times: Array) -> tuple[Array, Array]:
        volumes = self.passed(times) - 1
        entries = np.minimum(self._when(np.maximum(volumes, 0.0)), times)
        return entries_at(volumes, entries, times, self._before)

    def exits(self, times: Array) -> Array:
        return self._when(self.passed(times) + 1)

    def _when(self, volumes: Array) -> Array:
        """The last time at which no more than `volumes` had passed: from a parabola, or by Newton's method."""
        piece = self._passed_at_breakpoints.searchsorted(volumes, side="right") - 1
        beyond = piece == len(self.breakpoints) - 1
        low, high = self.breakpoints[piece], self.breakpoints[piece + 1 - beyond]
        never = beyond & (self._long_run <= 0)
        if not self._most_lag:
            rest, flow = volumes - self._passed_at_breakpoints[piece], self._flows_at_breakpoints[piece]
            speed = flow + np.sqrt(np.maximum(flow**2 + 2 * self._accelerations[piece] * rest, 0.0))
            times = low + 2 * rest / np.maximum(speed, _TINY)
            return np.where(never, np.inf, np.where(beyond, times, np.minimum(times, high)))
        rest = (volumes - self._passed_at_breakpoints[-1] + self._most_lag) / max(self._long_run, _TINY)
        high = np.where(beyond, low + np.where(never, 0.0, 2 * rest), high)
        return np.where(never, np.inf, inverted(self.passed, self._flow, volumes, low, high, (low + high) / 2))
