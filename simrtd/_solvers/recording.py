"""Observers that keep what a run is asked for."""

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.grids import faithful_grid
from simrtd._curves.polynomials import NODES, NUDGE, PiecewisePolynomial
from simrtd._errors import warn
from simrtd._model.transport import apply, chosen
from simrtd._solvers.equations import Equations
from simrtd._solvers.integration import COLLOCATION, MANY_EVENTS, Step, integrate, method_for

_MOST_VALUES_AT_ONCE = 2_000_000
_MOST_WATCHED = 200
_SETTLED = 1e-3


class Samples:
    """The locations `rows` at given times, and the peak of each unknown."""

    def __init__(self, equations: Equations, times: Array, rows: Array) -> None:
        self._equations, self._rows, transport = equations, rows, equations.transport
        self._times = times * (1 + 10 * NUDGE)  # so that a jump at one of these times has happened
        self._taken, self._next = 0, self._times[0]
        # Only the sources that the locations draw on are kept.
        self._sources = np.unique(transport.outputs[1][np.isin(transport.outputs[0], rows)])
        self._unknowns = self._sources[self._sources < transport.unknowns]
        self._entries = (self._unknowns[:, None] * equations.channels + np.arange(equations.channels)).ravel()
        self._kept = np.empty((len(times), len(self._entries)))
        self.peaks = np.zeros(transport.unknowns * equations.channels)
        self.horizon = max(float(times[-1]) * (1 + 1e-10), 1e-10 * equations.timescale)

    def __call__(self, step: Step) -> bool:
        np.maximum(self.peaks, step.state, out=self.peaks)
        if step.end > self._next:
            due = int(self._times.searchsorted(step.end))
            at_once = max(1, _MOST_VALUES_AT_ONCE // (step.state.size + 1))
            for first in range(self._taken, due, at_once):
                span = slice(first, min(first + at_once, due))
                self._kept[span] = step.at(self._times[span]).take(self._entries, axis=1)
            self._taken, self._next = due, self._times[due] if due < len(self._times) else np.inf
        return False

    def values(self) -> Array:
        """By time, location and channel."""
        equations, times = self._equations, self._times
        sources = self._kept.reshape(len(times), len(self._unknowns), equations.channels)
        if len(feeds := self._sources[len(self._unknowns) :] - equations.transport.unknowns):
            sources = np.concatenate([sources, equations.inputs.at(times)[:, feeds]], axis=1)

        def mixing(time: float) -> Array:
            return equations.transport_when(time).to_outputs[self._rows][:, self._sources]

        if equations.transport_at:
            return np.array([mixing(time) @ at for time, at in zip(times, sources, strict=True)])
        rows, columns, shares = chosen(equations.transport.outputs, np.isin(equations.transport.outputs[0], self._rows))
        if len(rows) == len(self._rows) and (shares == 1).all():
            return sources.take(self._sources.searchsorted(columns[rows.argsort()]), axis=1)
        return apply(mixing(0.0), sources)


class Scout:
    """A first, rough run, which finds how long the curves take to settle and where they bend.

    `watched` are entries of the flat state, and `passing_time` is how long the fluid takes to get everywhere.
    """

    def __init__(self, equations: Equations, watched: Array, passing_time: float, is_open: bool) -> None:
        self._equations, self._passing_time, self._is_open = equations, passing_time, is_open
        self._watched = watched[
            np.unique(np.linspace(0, len(watched) - 1, min(len(watched), _MOST_WATCHED)).astype(int))
        ]
        self._curves = PiecewisePolynomial(len(self._watched))
        self._noise = 1e3 * equations.accuracy.atol[self._watched % equations.channels]
        self._last_event = float(equations.events.max(initial=0.0))
        self._check_at = self._last_event + 2 * passing_time
        self._most_steps = (10_000 if method_for(equations) == COLLOCATION else 20_000) + 100 * len(equations.events)
        self._settles = False

    def choose_times(self, state: Array, until: float | None, points: int | None) -> Array:
        equations, period = self._equations, self._equations.shortest_period
        if until is None and period < np.inf:
            longest = max(signal.period for signal in equations.signals if signal.period < np.inf)
            until = self._last_event + min(6 * self._passing_time, 100 * period) + min(3 * longest, 100 * period)
        if len(equations.events) > MANY_EVENTS and (until is not None or self._is_open):
            # A logged table bends everywhere, so a first run would only double the cost.
            until = until or self._last_event + 8 * self._passing_time
            points = points or int(np.clip(2 * np.count_nonzero(equations.events < until), 400, 10_000)) + 1
        if until is not None and points is not None:
            return np.linspace(0, until, points)
        self._settles = until is None
        limit = until or self._last_event + self._passing_time * (64 if self._is_open else 1e18)
        end, _ = integrate(equations, state, limit, self._observe, "Choosing the times")
        until = until or self._settling_time(end)
        return (
            faithful_grid(self._with_signals, self._curves.edges, until)
            if points is None
            else np.linspace(0, until, points)
        )

    def _with_signals(self, times: Array) -> Array:
        signals = [signal.at(times * (1 + 10 * NUDGE)) for signal in self._equations.signals[:20]]
        values = self._curves.at(times)
        return np.column_stack([values * (np.ptp(values, axis=0) > 1e3 * self._noise), *signals, times])

    def _observe(self, step: Step) -> bool:
        if step.end > step.start:
            self._curves.append(step.end, step.at(step.start + (step.end - step.start) * NODES)[:, self._watched])
        if not self._settles:
            return False
        if step.count >= self._most_steps and step.end > self._last_event:
            warn(f"The transient ends at time {step.end:.4g}, before it has settled. For more, give its 'until'.")
            return True
        if step.end < self._check_at:
            return False
        self._check_at = self._last_event + 2 * (step.end - self._last_event)
        return self._last_change(step.end) <= (self._last_event + step.end) / 2

    def _last_change(self, end: float) -> float:
        """The last time at which a curve is noticeably off its final value."""
        edges = self._curves.edges
        times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 8, endpoint=False), end)
        values = self._curves.at(times)
        allowed = _SETTLED * np.ptp(values, axis=0) + 1e-5 * abs(values[-1]) + self._noise
        off = np.flatnonzero((abs(values - values[-1]) > allowed).any(axis=1))
        return float(times[off[-1] + 1]) if len(off) else 0.0

    def _settling_time(self, end: float) -> float:
        moves_until = max(self._last_change(end), self._last_event) or self._passing_time
        # Past the end of this run the curves are known only if they have come to rest.
        settled = moves_until <= (self._last_event + end) / 2
        return float(f"{1.25 * moves_until:.3g}") if settled else end
