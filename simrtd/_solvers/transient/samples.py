"""The observer that keeps what a transient is asked for."""

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.polynomials import JUST_AFTER
from simrtd._solvers.transient.integration import Step
from simrtd._system.system import System

_MOST_VALUES_AT_ONCE = 2_000_000
# A step that passes more output times than these may pass a peak too.
_FEW_TIMES = 32
# A run ends this share after its last time, so that a jump or a dose at that time shows.
_OVERRUN = 1e-10
# So many entries of the state are watched for swings, which count if they are over this share of the entry's range.
_MOST_WATCHED = 64
_SWING = 1e-3
# The whole state is kept at about so many times, evenly spaced.
_SNAPSHOTS = 6


def spread_out(entries: Array, most: int) -> Array:
    return entries if len(entries) <= most else entries[np.linspace(0, len(entries) - 1, most).astype(int)]


class Samples:
    """The locations `rows` at given times, and the peak of each entry of the state.

    `concentrations` and `operation` are the Balance's expressions by time and member. They are NaN until they are due.
    """

    def __init__(self, system: System, times: Array, rows: tuple[int, ...]) -> None:
        self._system, self._rows = system, rows
        self.times = times * JUST_AFTER
        self.horizon = max(float(times[-1]) * (1 + _OVERRUN), _OVERRUN * system.timescale)
        self.peaks = np.zeros(system.width)
        self.concentrations = np.full((len(times), len(system.members), len(rows) * system.channels), np.nan)
        self.operation: Array | None = None
        self._is_operated = bool(system.form.variables or system.form.flows.inputs or system.form.levels)
        self._taken = 0
        own = np.flatnonzero(~system.is_bookkeeping[: system.layout.width])
        own = spread_out(own, _MOST_WATCHED) if len(system.members) == 1 else own[-system.form.species :]
        self._watched = (own + system.layout.width * np.arange(len(system.members))[:, None]).ravel()
        self._glimpses: list[Array] = []
        self.snapshots: list[Array] = []

    def __call__(self, step: Step) -> bool:
        np.maximum(self.peaks, abs(step.state), out=self.peaks)
        self._glimpses.append(step.state[self._watched])
        if step.end * _SNAPSHOTS >= (len(self.snapshots) + 1) * self.horizon:
            self.snapshots.append(step.state.copy())
        due = int(self.times.searchsorted(step.end))
        at_once = max(1, _MOST_VALUES_AT_ONCE // (step.state.size + 1))
        for first in range(self._taken, due, at_once):
            span = slice(first, min(first + at_once, due))
            self.keep(span, self.times[span], step.at(self.times[span]))
        self._taken = due
        return False

    def keep(self, span: slice, times: Array, states: Array) -> None:
        system, elapsed = self._system, times - self._system.origin
        if len(times) > _FEW_TIMES:
            np.maximum(self.peaks, abs(states).max(axis=0), out=self.peaks)
        self.concentrations[span] = system.values_at(("concentrations", self._rows), elapsed, states)
        if self._is_operated:
            values = system.values_at(("operation", self._rows), elapsed, states)
            if self.operation is None:
                self.operation = np.full((len(self.times), *values.shape[1:]), np.nan)
            self.operation[span] = values

    def turns_more_often_than(self, count: float) -> bool:
        """Whether any watched entry has more turning points."""
        if len(self._glimpses) <= count:
            return False
        changes = np.diff(self._glimpses, axis=0)
        least = _SWING * np.ptp(self._glimpses, axis=0)
        rises, falls = changes > least, changes < -least
        suspects = np.flatnonzero(2 * np.minimum(rises.sum(axis=0), falls.sum(axis=0)) > count)
        return any(np.count_nonzero(np.diff(rises[rises[:, at] | falls[:, at], at])) > count for at in suspects)
