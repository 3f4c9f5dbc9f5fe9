"""The clock of a pipe whose flow follows the plant, and so is known only as far as the run has come."""

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.passages.clocks import Clock, entries_at, inverted
from simrtd._solvers.polynomials import TIME_ROUNDING, PiecewisePolynomial

# A step ends where a front leaves to within this share of the pipe's volume. The rest is held back, or let out early.
_LANDING = 1e-9
_TINY = 1e-200


class ThroughputClock(Clock):
    """`curve` holds the pipe volumes that have passed. Beyond its end the last flow goes on.

    `before` is the flow before time 0, in pipe volumes per time, if the contents flowed in.
    """

    def __init__(self, before: float) -> None:
        self._before, self.curve = before, PiecewisePolynomial(1)
        self._at_edges = np.zeros(64)
        # The volume and time of entry: of the last front that has left, and of the next if it is being held back.
        self._out, self._held = (-np.inf, -np.inf), (np.inf, np.inf)

    def record(self, piece: int, end: float, passed: Array) -> None:
        self.curve.count = piece
        self.curve.append(end, passed[:, None])
        if piece + 2 > len(self._at_edges):
            self._at_edges = np.append(self._at_edges, self._at_edges)
        self._at_edges[piece + 1] = max(passed[-1], self._at_edges[piece])

    def release(self) -> None:
        self._held = (np.inf, np.inf)

    def _last_flow(self) -> float:
        if not self.curve.count:
            return 0.0
        return max(float(self.curve.at(self.curve.edges[-1:], slope=True)[0, 0]), 0.0)

    def passed(self, times: Array) -> Array:
        if not self.curve.count:
            return np.zeros_like(times)
        beyond = np.maximum(times - self.curve.edges[-1], 0.0)
        known = self.curve.at(times, self.curve.piece_at(times))[..., 0]
        return known + beyond * self._last_flow() if beyond.any() else known

    def _when(self, volumes: Array) -> Array:
        """The last time at which no more than `volumes` had passed."""
        curve, at_edges = self.curve, self._at_edges[: self.curve.count + 1]
        later = curve.edges[-1] + (volumes - at_edges[-1]) / max(self._last_flow(), _TINY)
        if (volumes >= at_edges[-1]).all():
            return later
        pieces = np.minimum(at_edges.searchsorted(volumes, side="right"), curve.count) - 1
        low, high, within = curve.edges[pieces], curve.edges[pieces + 1], np.minimum(volumes, at_edges[-1])
        shares = (within - at_edges[pieces]) / np.maximum(at_edges[pieces + 1] - at_edges[pieces], _TINY)
        times = inverted(
            lambda times: curve.at(times, pieces)[:, 0],
            lambda times: curve.at(times, pieces, slope=True)[:, 0],
            within,
            low,
            high,
            low + shares * (high - low),
        )
        return np.where(volumes >= at_edges[-1], later, times)

    def entries(self, times: Array) -> tuple[Array, Array]:
        volumes = np.clip(self.passed(times) - 1, self._out[0], self._held[0] - _TINY)
        entries = np.clip(self._when(np.maximum(volumes, 0.0)), self._out[1], self._held[1] * (1 - TIME_ROUNDING))
        return entries_at(volumes, np.minimum(entries, times), times, self._before)

    def exits(self, times: Array) -> Array:
        return self._when(self.passed(times) + 1)

    def hold_back(self, entry: float, start: float, end: float) -> float | None:
        volume = float(self._at_edges[self.curve.edges.searchsorted(entry)])
        at_start, at_end = self.passed(np.array([start, end])) - 1
        if at_start >= volume - _LANDING:
            self._out = (volume, entry)
            return None
        self._held = (volume, entry)
        return end if at_end <= volume + _LANDING else float(self._when(np.array([volume + 1]))[0])
