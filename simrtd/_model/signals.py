"""Values that change in time. Constants, steps, pulses and tables are all piecewise linear."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError
from simrtd._limits import MAX_OUTPUT_POINTS


class Signal(ABC):
    """A function of time from 0 on, which takes its new value at the instant of a jump."""

    before: float
    long_run: float
    low: float
    high: float
    breakpoints: Array
    period: float = np.inf

    @property
    def varies(self) -> bool:
        return self.low != self.high

    @abstractmethod
    def at(self, time: Array | float) -> Array: ...

    @abstractmethod
    def integral(self, time: Array | float) -> Array:
        """The integral from 0 to `time`."""

    def unrolled(self, horizon: float) -> "Signal":
        """The same up to `horizon`, with all its breakpoints listed."""
        return self


class Piecewise(Signal):
    """`before` up to the first breakpoint; from each breakpoint on, its value plus its slope times the time since."""

    def __init__(self, before: float, breakpoints: Array, values: Array, slopes: Array | None = None) -> None:
        self.before = before
        self.breakpoints = breakpoints
        self._starts = np.concatenate([breakpoints[:1] if len(breakpoints) else [0.0], breakpoints])
        self._values = np.concatenate([[before], values])
        self._slopes = np.concatenate([[0.0], np.zeros(len(breakpoints)) if slopes is None else slopes])
        reached = np.concatenate([self._values, self._values[:-1] + self._slopes[:-1] * np.diff(self._starts)])
        self.long_run = float(self._values[-1])
        self.low, self.high = float(reached.min()), float(reached.max())

    def at(self, time: Array | float) -> Array:
        piece = self.breakpoints.searchsorted(time, side="right")
        return self._values[piece] + self._slopes[piece] * (time - self._starts[piece])

    def slope(self, time: Array | float) -> Array:
        return self._slopes[self.breakpoints.searchsorted(time, side="right")]

    def integral(self, time: Array | float) -> Array:
        return self._area(time) - self._area(0.0)

    def _area(self, time: Array | float) -> Array:
        piece = self.breakpoints.searchsorted(time, side="right")
        span = time - self._starts[piece]
        return self._areas[piece] + span * (self._values[piece] + self._slopes[piece] * span / 2)

    @cached_property
    def _areas(self) -> Array:
        spans = np.diff(self._starts)
        return np.concatenate([[0.0], np.cumsum(spans * (self._values[:-1] + self._slopes[:-1] * spans / 2))])


class Sine(Signal):
    """mean + amplitude·sin(2πt/period)."""

    def __init__(self, mean: float, amplitude: float, period: float) -> None:
        self.before = self.long_run = mean
        self.amplitude, self.period = amplitude, period
        self.low, self.high = mean - abs(amplitude), mean + abs(amplitude)
        self.breakpoints = np.empty(0)

    def at(self, time: Array | float) -> Array:
        return self.long_run + self.amplitude * np.sin(2 * np.pi / self.period * np.asarray(time))

    def integral(self, time: Array | float) -> Array:
        swing = self.amplitude * self.period / np.pi * np.sin(np.pi / self.period * np.asarray(time)) ** 2
        return self.long_run * time + swing


class Repeating(Signal):
    """The stretch of `cycle` from 0 to `period`, again and again. Before time 0 and in the long run it is its mean."""

    def __init__(self, cycle: Piecewise, period: float) -> None:
        self.cycle, self.period = cycle, period
        self._area = float(cycle.integral(period))
        self.before = self.long_run = self._area / period
        self.low, self.high = cycle.low, cycle.high
        self.breakpoints = np.empty(0)

    def at(self, time: Array | float) -> Array:
        return self.cycle.at(np.mod(time, self.period))

    def integral(self, time: Array | float) -> Array:
        cycles, rest = np.divmod(time, self.period)
        return cycles * self._area + self.cycle.integral(rest)

    def unrolled(self, horizon: float) -> Piecewise:
        own = self.cycle.breakpoints
        starts = np.union1d(0.0, own[(own > 0) & (own < self.period)])
        if (horizon / self.period + 1) * len(starts) > MAX_OUTPUT_POINTS:
            raise ScenarioError(
                f"A table with the period {self.period:g} would come to over {MAX_OUTPUT_POINTS:,} rows by time "
                f"{horizon:g}.\nShorten the run, or give the table's mean in its place."
            )
        cycles = int(horizon / self.period) + 2
        breakpoints = np.add.outer(self.period * np.arange(cycles), starts).ravel()
        values, slopes = np.tile(self.cycle.at(starts), cycles), np.tile(self.cycle.slope(starts), cycles)
        return Piecewise(self.before, breakpoints, values, slopes)


def constant(value: float) -> Piecewise:
    return Piecewise(value, np.empty(0), np.empty(0))
