"""A first, rough run, which finds how long the curves take to settle and where they bend."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.grids import faithful_grid
from simrtd._errors import SolverError, roughly, warn
from simrtd._model.signals import Signal
from simrtd._solvers.polynomials import JUST_AFTER, NODES, PiecewisePolynomial
from simrtd._solvers.stepping.failures import RUNAWAY
from simrtd._solvers.transient.experiment import Experiment
from simrtd._solvers.transient.integration import Ending, Observer, Step, integrate
from simrtd._solvers.transient.methods import COLLOCATION, method_for
from simrtd._solvers.transient.samples import spread_out
from simrtd._solvers.transient.slow_modes import SlowModes
from simrtd._solvers.transient.step_ends import StepEnds
from simrtd._solvers.transient.tolerances import usual_accuracy
from simrtd._system.accuracy import MESH_ROUNDING_SHARE
from simrtd._system.states import Kind
from simrtd._system.system import System

# Loose enough, with passages, to stride over the small steps that a pipe with a large recycle makes.
_RTOL, _RTOL_WITH_PASSAGES = 1e-6, 1e-4
# On a mesh, each node at which a reactant runs out costs steps. A rounding that is still under a pixel halves them.
_WIDE_ROUNDING, _RTOL_IF_WIDE = 1e-4, 1e-5
_MOST_WATCHED, _MOST_SIGNALS = 200, 20
# Of the nodes of meshes that no location shows, so many are watched: enough to see a front that is still on its way.
_INNER_NODES = 8
# Fronts and cycles take thousands of steps. Only one over this share of the time so far is kept whole.
_LONG_STEP = 0.02
# A curve has settled within these shares of its range and of its value, and so many absolute tolerances.
_SETTLED, _SETTLED_VALUE, _NOISE = 1e-3, 1e-5, 1e3
# Where the run has looser tolerances than the system's, it is at least so many of these.
_LEAST_NOISE = 30
# Beyond so many steps, only some of their ends are offered to the grid, and at least one in so many.
_ENOUGH_EDGES, _MOST_THINNING = 500, 16
_SAMPLES_A_STEP = 8
# The curves are shown for this multiple of the time that they take.
_MARGIN = 1.25
_MOST_STEPS, _MOST_STEPS_OF_COLLOCATION = 20_000, 10_000
_STEPS_A_BREAKPOINT = 100
# How many passing times the run may take: where all is washed out, where a tank only fills, and otherwise.
_WASHING_OUT, _FILLING, _WITHOUT_END = 64, 8, 1e30
# With a periodic signal it takes so many passing times and then so many of the longest periods, but no more
# than so many of the shortest for each.
_PASSING_TIMES, _PERIODS, _MOST_PERIODS = 6, 3, 100
# It waits so many of the shortest for 'stop_when'.
_PERIODS_TO_A_STOP = 400
# A logged table bends everywhere, so a first run would only double the cost. It gets an even grid.
_MANY_BREAKPOINTS = 200
_AFTER_A_LOG = 8
# Where a first run is needed all the same, so many of its steps within the log are kept: as many as a grid can have.
_RECORDS_OF_A_LOG = 4000
_POINTS_FOR_A_LOG = (400, 10_000)
# A switch that has flipped so often has shown its cycle. So has a curve that has crossed its middle so often.
_FLIPS_SHOWN, _CROSSINGS_SHOWN = 20, 12
# Its swings go on if they span this share of its range.
_LASTING = 0.3


def _watched_entries(system: System) -> Array:
    topology, is_watched = system.form.topology, ~system.is_bookkeeping
    inner = np.setdiff1d(np.flatnonzero(topology.in_mesh), topology.outputs.columns)
    is_watched[system.layout.fluid[np.setdiff1d(inner, spread_out(inner, _INNER_NODES))]] = False
    return spread_out(np.flatnonzero(is_watched), _MOST_WATCHED)


class Pilot:
    """`passing_time` is how long the fluid takes to get everywhere. If `washed_out`, the feeds reach all of it."""

    def __init__(self, experiment: Experiment, passing_time: float, washed_out: bool) -> None:
        self._experiment, self._passing_time, self._washed_out = experiment, passing_time, washed_out
        self._system = system = experiment.system
        self._watched = _watched_entries(system)
        self._sizes = system.accuracy.sizes[system.quantities[self._watched]]
        # A running total never settles, and is not waited for.
        self._may_settle = system.takes_part_in_steady_state[self._watched]
        self._usual_accuracy = usual_accuracy(system, passing_time)
        noise = np.maximum(_NOISE * system.accuracy.atol, _LEAST_NOISE * self._usual_accuracy.atol)
        self._noise = noise[system.quantities[self._watched]]
        self._peaks = abs(experiment.state)
        self._breakpoints = np.concatenate([[0.0], list(system.doses), *(each.breakpoints for each in system.signals)])
        self._last_change_of_input = float(self._breakpoints.max())
        self._slow_modes = None if washed_out else SlowModes(system)
        self._is_periodic = any(signal.period < np.inf for signal in system.signals)

    def choose_times(self, until: float | None, points: int | None) -> Array:
        last_input = self._last_change_of_input
        if until is None and self._system.form.stop_when:
            until = self._past_the_stop()
        if until is None and self._is_periodic:
            until = self._span_of_periods()
        if len(set(self._breakpoints)) > _MANY_BREAKPOINTS and (until is not None or self._washed_out):
            until = until or last_input + _AFTER_A_LOG * self._passing_time
            rows = np.count_nonzero(np.unique(self._breakpoints) < until)
            points = points or int(np.clip(2 * rows, *_POINTS_FOR_A_LOG)) + 1
        if until is not None and points is not None:
            return np.linspace(0, until, points)
        until = self._run(until)
        if points is None and self._curves.count:
            return faithful_grid(self._with_signals, self._panel_edges(), until)
        return np.linspace(0, until, points or 2)

    def _panel_edges(self) -> Array:
        """Without passages the curves jump only at breakpoints, and thousands of steps say no more than hundreds."""
        edges = self._curves.edges
        if self._system.layout.passages or len(edges) <= _ENOUGH_EDGES:
            return edges
        return np.union1d(edges[:: min(len(edges) // _ENOUGH_EDGES + 1, _MOST_THINNING)], [*self._jumps, edges[-1]])

    def _past_the_stop(self) -> float | None:
        """A while after 'stop_when' comes true, which may be long after the curves have settled."""
        limit = self._last_change_of_input + _WITHOUT_END * self._passing_time
        if self._is_periodic:
            shortest = min(signal.period for signal in self._system.signals)
            limit = self._last_change_of_input + _PERIODS_TO_A_STOP * shortest
        # What fails on the way does so again in the run that follows, if that gets so far.
        with suppress(SolverError):
            ending = self._follow(limit, lambda step: step.count >= self._most_steps)
            if ending.stopped:
                return _MARGIN * ending.time or self._passing_time
        return None

    def _span_of_periods(self) -> float:
        periods = [signal.period for signal in self._system.signals if signal.period < np.inf]
        most, settling = _MOST_PERIODS * min(periods), _PASSING_TIMES * self._passing_time
        until = self._last_change_of_input + min(settling, most) + min(_PERIODS * max(periods), most)
        if settling > most:
            self._warn(until, f", which takes until about {roughly(self._last_change_of_input + settling, 2)}")
        return until

    def _run(self, until: float | None) -> float:
        """Returns how long the curves are to be shown."""
        self._curves: PiecewisePolynomial | StepEnds = PiecewisePolynomial(len(self._watched))
        if not (self._system.is_linear or self._system.layout.passages):
            self._curves = StepEnds(self._experiment.state[self._watched])
        self._check_at = self._last_change_of_input + 2 * self._passing_time
        self._must_settle, self._has_settled, self._next_record = until is None, False, 0.0
        limit = until or self._longest_run()
        ending = self._follow(limit, self._observe)
        self._experiment.expected_peaks = self._peaks
        if ending.stopped or until:
            # The close run may stop a little later than this rough one.
            return min(until or np.inf, _MARGIN * ending.time if ending.stopped else np.inf)
        growing = self._growing(ending.state)
        if growing.any() and not self._has_settled:
            return self._until_only_growing(growing, ending.time)
        moves_until = max(self._last_change(ending.time), self._last_change_of_input) or self._passing_time
        if self._is_cycling():
            return ending.time
        if moves_until <= self._halfway(ending.time) and (self._has_settled or ending.time >= limit):
            return float(f"{_MARGIN * moves_until:.3g}")
        self._warn(ending.time)
        return ending.time

    def _growing(self, state: Array) -> Array:
        return self._may_settle & (abs(state[self._watched]) > RUNAWAY * self._sizes)

    def _until_only_growing(self, growing: Array, end: float) -> float:
        """What piles up without end is shown for as long as the rest takes to settle, or else for a while."""
        self._may_settle = self._may_settle & ~growing
        until = _MARGIN * max(self._last_change(end), self._last_change_of_input)
        is_filling = np.isin(self._watched[growing], self._system.layout.of_kind(Kind.VOLUME)).any()
        if is_filling or not 0 < until <= self._halfway(end):
            until = self._last_change_of_input + _FILLING * self._passing_time
        until = min(float(f"{until:.3g}"), end)
        self._warn(until, f": {self._system.describe(int(self._watched[growing][0]))} goes on growing")
        return until

    def _longest_run(self) -> float:
        system, last_input = self._system, self._last_change_of_input
        passing_times = _WASHING_OUT if self._washed_out or system.uses_time else _WITHOUT_END
        if system.form.levels and not system.plant.is_open and self._is_fed_for_good():
            passing_times = _FILLING
        if system.uses_time:
            numbers, horizon = system.members[0].numbers, _WITHOUT_END * self._passing_time
            turns = system.programmes.breakpoints(numbers, system.signals, horizon, with_fringes=False)
            # Twice, as only what is over by halfway counts as settled.
            last_input = max(last_input, 2 * turns.max(initial=0.0))
        return last_input + passing_times * self._passing_time

    def _is_fed_for_good(self) -> bool:
        return any(isinstance(flow, Signal) and flow.long_run for flow in self._system.plant.flows.graph.feed_flows)

    def _follow(self, limit: float, observer: Observer) -> Ending:
        system = self._system
        if not (system.form.topology.has_mesh and system.rounding.any()) or system.events:
            return self._integrate(limit, observer, _RTOL_WITH_PASSAGES if system.layout.passages else _RTOL)
        system.round_off_below(_WIDE_ROUNDING)
        try:
            return self._integrate(limit, observer, _RTOL_WITH_PASSAGES if system.layout.passages else _RTOL_IF_WIDE)
        finally:
            system.round_off_below(MESH_ROUNDING_SHARE)

    def _integrate(self, limit: float, observer: Observer, rtol: float) -> Ending:
        usual = self._usual_accuracy
        rtol = min(rtol, self._system.program.loosest_rtol)
        rough = replace(usual, rtol=max(usual.rtol, rtol), atol=np.maximum(usual.atol, self._system.accuracy.atol))
        problem = self._experiment.problem(rough, limit)
        self._jumps = np.union1d(problem.timetable.breakpoints, list(self._system.doses))
        self._signals = problem.timetable.signals[0][:_MOST_SIGNALS]
        self._most_steps = _MOST_STEPS_OF_COLLOCATION if method_for(problem) == COLLOCATION else _MOST_STEPS
        self._most_steps += _STEPS_A_BREAKPOINT * len(self._breakpoints)
        return integrate(problem, self._experiment.state, limit, observer, "Choosing the times")

    def _warn(self, end: float, more: str = "") -> None:
        warn(f"The transient ends at time {end:.4g}, before it has settled{more}. For more, give its 'until'.")

    def _halfway(self, time: float) -> float:
        return (self._last_change_of_input + time) / 2

    def _is_cycling(self) -> bool:
        return max(self._system.modes.flips.values(), default=0) >= _FLIPS_SHOWN

    def _with_signals(self, times: Array) -> Array:
        signals = [signal.at(times * JUST_AFTER) for signal in self._signals]
        values = self._curves.at(times)
        return np.column_stack([values * (np.ptp(values, axis=0) > _NOISE * self._noise), *signals, times])

    def _record(self, step: Step) -> None:
        curves, span = self._curves, step.end - step.start
        if isinstance(curves, PiecewisePolynomial):
            if step.end > curves.edges[-1]:
                curves.append(step.end, step.at_nodes()[:, self._watched])
        elif self._is_within_a_log(step.end):
            if step.end >= self._next_record:
                self._next_record = step.end + self._last_change_of_input / _RECORDS_OF_A_LOG
                curves.append(step.end, step.state[self._watched])
        elif span > _LONG_STEP * min(step.end, self._passing_time):
            for time, state in zip(step.start + span * NODES[1:], step.at_nodes()[1:], strict=True):
                curves.append(time, state[self._watched])
        else:
            curves.append(step.end, step.state[self._watched])

    def _is_within_a_log(self, time: float) -> bool:
        return len(self._breakpoints) > _MANY_BREAKPOINTS and time < self._last_change_of_input

    def _observe(self, step: Step) -> bool:
        self._record(step)
        np.maximum(self._peaks, abs(step.state), out=self._peaks)
        if step.end <= self._last_change_of_input or not self._must_settle:
            return False
        if step.count >= self._most_steps or self._is_cycling():
            return True
        if self._system.uses_time:
            return bool(self._growing(step.state).any())
        if step.end < self._check_at:
            return False
        self._check_at = 2 * step.end - self._last_change_of_input
        # With passages, steps are too dear to see whether what has grown so far would settle after all.
        if self._keeps_swinging(step.end) or (self._system.layout.passages and self._growing(step.state).any()):
            return True
        is_pending = self._slow_modes is not None and self._slow_modes.are_pending(step.end, step.state)
        last_change = self._last_change(step.end)
        self._has_settled = not is_pending and last_change <= self._halfway(step.end)
        if self._halfway(step.end) < last_change < step.end / _MARGIN:
            # The curves have come to rest, and only need to stay so for long enough.
            self._check_at = min(self._check_at, _MARGIN * (2 * last_change - self._last_change_of_input))
        return self._has_settled

    def _keeps_swinging(self, end: float) -> bool:
        edges = self._curves.edges
        values = self._curves.at(edges)
        late = values[edges >= self._halfway(end)]
        is_high = late > (late.max(axis=0) + late.min(axis=0)) / 2
        is_lasting = np.ptp(late, axis=0) > _LASTING * np.ptp(values, axis=0) + _NOISE * self._noise
        return bool((is_lasting & (np.diff(is_high, axis=0).sum(axis=0) >= _CROSSINGS_SHOWN)).any())

    def _last_change(self, end: float) -> float:
        """The last time at which a curve is noticeably off its final value."""
        edges, shares = self._curves.edges, np.linspace(0, 1, _SAMPLES_A_STEP, endpoint=False)
        times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * shares, end)
        values = self._curves.at(times)
        allowed = _SETTLED * np.ptp(values, axis=0) + _SETTLED_VALUE * abs(values[-1]) + self._noise
        off = np.flatnonzero((abs(values - values[-1]) > allowed)[:, self._may_settle].any(axis=1))
        return float(times[off[-1] + 1]) if len(off) else 0.0
