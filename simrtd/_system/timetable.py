"""Signals as straight lines and sines, from one breakpoint to the next."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from simrtd._arrays import Array
from simrtd._model.signals import Piecewise, Signal, Sine, constant

When = Literal["in time", "long run", "before"]

# More breakpoints than these are the rows of a log.
_ROWS_OF_A_LOG = 50


def taken(signal: Signal, when: When) -> Signal:
    """The signal itself, or the constant that it is in the long run or before time 0."""
    if when == "in time":
        return signal
    return constant(signal.before if when == "before" else signal.long_run)


class Timetable:
    """`signals` has a list for each member, of signals that are unrolled. `of_programmes` are further breakpoints."""

    def __init__(self, signals: Sequence[Sequence[Signal]], of_programmes: Sequence[Array] = ()) -> None:
        self.signals, self.of_programmes = signals, np.concatenate([np.empty(0), *of_programmes])
        every = dict.fromkeys(signal for own in signals for signal in own)
        breakpoints = np.unique(np.concatenate([self.of_programmes, *(signal.breakpoints for signal in every)]))
        self.breakpoints = breakpoints[breakpoints > 0]
        self.shortest_period = min((signal.period for signal in every), default=np.inf)
        # Piece 0 is before time 0.
        self._starts = np.concatenate([[0.0, 0.0], self.breakpoints])
        lines = {signal: self._lines(signal) for signal in every}
        table = np.array([[lines[signal] for signal in own] for own in signals])
        table = table.reshape(len(signals), len(signals[0]), 3, len(self._starts))
        # Each is by piece, member and signal.
        self._values, self._slopes, self._drifts = np.ascontiguousarray(table.transpose(2, 3, 0, 1))

    def _lines(self, signal: Signal) -> Array:
        """By piece: the value at its start, the slope or amplitude, and the rate at which that value drifts."""
        lines = np.zeros((3, len(self._starts)))
        lines[0] = signal.before
        if isinstance(signal, Sine):
            lines[1, 1:] = signal.amplitude
        elif isinstance(signal, Piecewise):
            lines[0, 1:] = signal.at(self._starts[1:])
            lines[1:, 1:] = signal.slope(self._starts[1:])
        return lines

    def row_spacing(self, horizon: float) -> float | None:
        """The usual time between the rows of a log, if the signals are one."""
        rows = self.breakpoints[self.breakpoints < horizon]
        return float(np.median(np.diff(rows))) if len(rows) > _ROWS_OF_A_LOG else None

    def write(self, conditions: Array, origin: float, within: float) -> None:
        """Set the conditions, by member, for times from `origin` in the piece that holds the time `within`."""
        conditions[:, 0] = origin
        count = self._values.shape[-1]
        if not count:
            return
        piece = int(self._starts[1:].searchsorted(within, side="right"))
        conditions[:, 1 : 1 + count] = self._values[piece] + self._drifts[piece] * (origin - self._starts[piece])
        conditions[:, 1 + count : 1 + 2 * count] = self._slopes[piece]

    def written(self, conditions: Array, origins: Array, within: Array) -> Array:
        """The same for the first member and many times: a copy of its conditions for each."""
        pieces = self._starts[1:].searchsorted(within, side="right")
        values = self._values[pieces, 0] + self._drifts[pieces, 0] * (origins - self._starts[pieces])[:, None]
        modes = np.tile(conditions[1 + 2 * values.shape[1] :], (len(origins), 1))
        return np.column_stack([origins, values, self._slopes[pieces, 0], modes])
