"""Runs a Problem through time, from each breakpoint or event to the next."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from simrtd._arrays import Array
from simrtd._progress import advance
from simrtd._solvers.polynomials import NODES
from simrtd._solvers.stepping.collocation import Collocation, Pace, StepPolynomial
from simrtd._solvers.stepping.failures import below_zero, breakdown, went_negative
from simrtd._solvers.stepping.log_rows import LogRows, Shortcuts
from simrtd._solvers.stepping.native import Vode
from simrtd._solvers.stepping.newton import Linearisation
from simrtd._solvers.stepping.stepping import step_through
from simrtd._solvers.stepping.strides import SAME_INSTANT, Strides
from simrtd._solvers.transient.event_search import EventMonitor, first_event
from simrtd._solvers.transient.methods import COLLOCATION, Stepper, handover_time, method_for
from simrtd._solvers.transient.problem import Problem
from simrtd._system.system import System

# A run is given up after so many steps, so many more for each restart, and up to this many times more as it gets on.
_PATIENT_STEPS = {COLLOCATION: 30_000}
_USUAL_PATIENT_STEPS = 200_000
_STEPS_A_RESTART = 200
_PATIENCE_AT_THE_END = 10
# Where only set times are asked for, VODE takes so many steps between two looks at the state.
_STEPS_AT_ONCE = 32
# Of a small state, it passes so many values at the set times instead.
_VALUES_AT_ONCE = 5000
# No step is longer than this share of a sine's period, or of the run if its arithmetic names the time.
_SHARE_OF_PERIOD = {COLLOCATION: 1 / 2}
_USUAL_SHARE_OF_PERIOD = 1 / 8
_SHARE_OF_RUN = {COLLOCATION: 1 / 25}
_USUAL_SHARE_OF_RUN = 1 / 200
_FIRST_STEP_SHARE = 0.1
# A horizon of so many timescales stands for "until it has settled", which takes a few of them.
_VAST = 1e15


class Step:
    """The step just taken. `at` gives the states within it, one row for each time. `count` is of all steps so far."""

    def __init__(self) -> None:
        self.start = self.end = self._offset = 0.0
        self.count = 0
        self.state = np.empty(0)

    def take(self, solver: OdeSolver, offset: float) -> None:
        self._curve: Callable[[], DenseOutput] = solver.dense_output
        self.start, self.end, self.state, self._offset = self.end, solver.t + offset, solver.y, offset
        self._values: Array | None = None

    def take_polynomial(self, end: float, values: Array) -> None:
        """`values` are at NODES."""
        self._curve = partial(StepPolynomial, self.end, end, values)
        self.start, self.end, self.state, self._offset = self.end, end, values[-1], 0.0
        self._values = values

    def at_nodes(self) -> Array:
        return self.at(self.start + (self.end - self.start) * NODES) if self._values is None else self._values

    def at(self, times: Array) -> Array:
        curve = self._curve()
        return curve(np.minimum(np.maximum(times - self._offset, curve.t_old), curve.t)).T


# Sees every step, and returns True to end the run.
Observer = Callable[[Step], bool]


class Ending(NamedTuple):
    """`stopped` says that the scenario's `stop_when` has come true."""

    time: float
    state: Array
    method: str
    stopped: bool = False


class OutputTimes(NamedTuple):
    """An observer asks for these `times` and no others. To check for oscillation it must see every few steps."""

    times: Array
    checks_oscillation: bool


def integrate(
    problem: Problem, state: Array, horizon: float, observer: Observer, task: str, asked: OutputTimes | None = None
) -> Ending:
    """From `state` at time 0 until `horizon`."""
    return _Run(problem, horizon, observer, task, asked).from_state(state.copy())


class _Run:
    def __init__(
        self, problem: Problem, horizon: float, observer: Observer, task: str, asked: OutputTimes | None
    ) -> None:
        self._problem, self._horizon, self._observer, self._task = problem, horizon, observer, task
        self._system, self._method = problem.system, method_for(problem)
        self._plant = problem.system if isinstance(problem.system, System) else None
        self._monitor = None
        if self._plant and self._plant.events:
            self._monitor = EventMonitor(self._plant.function("events"), self._plant.rates)
        self._times = asked.times.tolist() if asked else None
        self._doses = dict(self._plant.doses) if self._plant else {}
        self._handover = handover_time(problem)
        restarts = [time for time in (*self._doses, self._handover) if 0 < time < np.inf]
        own = np.union1d(problem.timetable.breakpoints, restarts) if restarts else problem.timetable.breakpoints
        self._breakpoints = reduce(np.union1d, [delay.breakpoints(own) for delay in problem.delays], own)
        self._patience = _PATIENT_STEPS.get(self._method, _USUAL_PATIENT_STEPS)
        self._step, self._is_over, self._event = Step(), False, False
        self._max_step = problem.timetable.shortest_period * _SHARE_OF_PERIOD.get(self._method, _USUAL_SHARE_OF_PERIOD)
        if problem.system.uses_time:
            self._max_step = min(self._max_step, _SHARE_OF_RUN.get(self._method, _USUAL_SHARE_OF_RUN) * horizon)
        self._strides = Strides(problem, self._breakpoints)
        self._methods: set[str] = set()
        follows_a_log = problem.timetable.row_spacing(horizon) is not None
        self._may_leap = follows_a_log or bool(asked and not asked.checks_oscillation)
        self._shortcuts: Shortcuts | None = None
        if self._method == COLLOCATION or self._handover < horizon:
            self._pace = Pace(_FIRST_STEP_SHARE * min(problem.timescale, horizon))
            self._linearisation = Linearisation(problem)
        if self._method != COLLOCATION:
            self._stepper = Stepper(self._method, problem, self._max_step)
            if follows_a_log and asked and self._stepper.method is Vode:
                self._shortcuts = self._stepper.shortcuts(self._monitor)

    def from_state(self, state: Array) -> Ending:
        time = 0.0
        for end in [*self._breakpoints[self._breakpoints < self._horizon].tolist(), self._horizon]:
            while end > time * SAME_INSTANT:
                self._enter(time, end)
                state = self._dosed(time, state)
                if self._plant and self._plant.modes.settle(time, state):
                    return self._ending(time, state, stopped=True)
                is_due = self._strides.tries.steps_to_wait <= 0
                time, state = self._stride(time, state) if is_due else self._stretch(time, end, state)
                if self._is_over:
                    return self._ending(time, state)
        return self._ending(time, state)

    def _enter(self, start: float, end: float) -> None:
        self._system.enter(start, start + min(end - start, start + self._problem.timescale) / 2)
        self._patience += _STEPS_A_RESTART

    def _ending(self, time: float, state: Array, stopped: bool = False) -> Ending:
        methods = self._methods | (self._shortcuts.names_used if self._shortcuts else set())
        return Ending(time, state, " and ".join(sorted(methods)) or self._method, stopped)

    def _dosed(self, time: float, state: Array) -> Array:
        while self._plant and self._doses and (first := min(self._doses)) <= time * SAME_INSTANT:
            capacities = self._plant.value_of(("capacities",), state)
            by_member = state.reshape(len(capacities), -1).copy()
            by_member[:, : capacities.shape[1]] += self._doses.pop(first).ravel() / capacities
            state = by_member.ravel()
        return state

    def _stride(self, start: float, state: Array) -> tuple[float, Array]:
        """Many steps at once, if that can be done. They count as one."""
        step, limit = self._step, min(self._horizon, start + self._max_step, *self._doses)
        edges, states = self._strides.take(start, state, limit)
        middles = (edges[:-1] + edges[1:]) / 2
        passes_breakpoint = np.diff(self._breakpoints.searchsorted(middles), prepend=-1) > 0
        step.end, step.state, step.count = start, state, step.count + 1
        for end, values, is_new in zip(edges[1:].tolist(), states, passes_breakpoint.tolist(), strict=True):
            if self._plant and is_new:
                self._plant.enter(step.end, (step.end + end) / 2)
            step.take_polynomial(end, values)
            if self._plant:
                self._refuse_negatives(self._plant)
            if self._observer(step):
                self._is_over = True
                break
        self._note_progress()
        return step.end, step.state.copy()

    def _stretch(self, start: float, end: float, state: Array) -> tuple[float, Array]:
        """Up to `end`, or to the first event before it."""
        step = self._step
        step.end, step.state, self._event = start, state, False
        self._steps_before = step.count
        if start >= self._handover:
            self._method = COLLOCATION
            self._methods.add(COLLOCATION)
        elif self._crossed_rows(start, end, state):
            return step.end, step.state.copy()
        if self._method == COLLOCATION:
            self._offset = 0.0
            options = {"problem": self._problem, "linearisation": self._linearisation, "pace": self._pace}
            options |= {"max_step": self._max_step, "first_event": self._first_event if self._system.events else None}
            solver = step_through(Collocation, np.zeros_like, start, end, state, self._watch, **options)
        else:
            solver = self._without_delays(start, end, state)
        if solver.status == "failed":
            raise self._breakdown(solver.t + self._offset, solver.y)
        return step.end if self._event or self._is_over else end, step.state.copy()

    def _crossed_rows(self, start: float, row_end: float, state: Array) -> bool:
        """As many rows of a log as the shortcuts can cross, up to a dose or an event. False if that is none."""
        if not (self._shortcuts and self._shortcuts.any_is_due(start)):
            return False
        self._offset, end = 0.0, min(self._horizon, self._handover, *self._doses)
        self._start_monitor(state, row_end - start)
        options = {"breakpoints": self._breakpoint_list, "stops": self._times, "enter": self._enter_row}
        step_through(LogRows, self._stepper.rate, start, end, state, self._watch, shortcuts=self._shortcuts, **options)
        return self._step.end > start

    def _enter_row(self, start: float, end: float, state: Array) -> bool:
        assert self._plant
        self._enter(start, end)
        if self._plant.modes.settle(start, state):
            return False
        self._start_monitor(state, end - start)
        return True

    def _start_monitor(self, state: Array, span: float) -> None:
        if self._monitor:
            self._monitor.start(state, min(span, self._problem.timescale))

    @cached_property
    def _breakpoint_list(self) -> list[float]:
        return self._breakpoints.tolist()

    def _without_delays(self, start: float, end: float, state: Array) -> OdeSolver:
        """Time runs from 0 in each stretch, so that a fast change after a late jump is resolved."""
        self._offset, stepper = start, self._stepper
        self._start_monitor(state, end - start)
        run = partial(step_through, rate=stepper.rate, start=0.0, end=end - start, state=state, watcher=self._watch)
        if stepper.method is not Vode or self._times is None:
            return run(stepper.method, **stepper.options(state, end - start))
        due = self._times[bisect_left(self._times, start) : bisect_right(self._times, end)]
        unwatched: dict[str, Any] = {"stops": [time - start for time in due], "interrupts": self._monitor}
        self._methods.add(self._method)
        unwatched |= {"steps_at_once": _STEPS_AT_ONCE, "stops_at_once": self._stops_at_once()}
        return run(Vode, **stepper.options(state, end - start), **unwatched)

    def _stops_at_once(self) -> int:
        if not self._may_leap:
            return 0
        if self._may_go_negative:
            return _STEPS_AT_ONCE
        return max(_STEPS_AT_ONCE, _VALUES_AT_ONCE // self._system.width)

    @cached_property
    def _may_go_negative(self) -> bool:
        return bool(self._plant and (self._plant.kinetics.has_written_laws or self._plant.form.transfers))

    def _first_event(self, curve: DenseOutput, times: Array) -> float | None:
        """The first instant at which an event is due, within the solver's `times`."""
        assert self._plant
        events, shift = self._plant.function("events"), self._offset - self._system.origin
        return first_event(lambda time: events(time + shift, curve(np.array([time]))[:, 0]), times)

    def _watch(self, solver: OdeSolver) -> bool:
        step = self._step
        step.take(solver, self._offset)
        step.count = self._steps_before + solver.steps if isinstance(solver, Vode) else step.count + 1
        if self._plant:
            self._end_at_event(self._plant, solver)
            self._refuse_negatives(self._plant)
        self._note_progress()
        self._is_over = self._observer(step)
        self._strides.tries.steps_to_wait -= 1
        self._event = self._event or self._strides.tries.steps_to_wait <= 0
        return self._is_over or self._event

    def _note_progress(self) -> None:
        step = self._step
        done, timescale = step.end / self._horizon, self._problem.timescale
        advance(self._task, done if self._horizon < _VAST * timescale else step.end / (step.end + timescale))
        if step.count > self._patience * (1 + _PATIENCE_AT_THE_END * done):
            raise self._breakdown(step.end, step.state)

    def _end_at_event(self, plant: System, solver: OdeSolver) -> None:
        step, monitor = self._step, self._monitor
        if monitor is None or isinstance(solver, Collocation | LogRows):
            self._event = monitor is not None and monitor.is_due(step.end - plant.origin, step.state)
        elif monitor(solver.t, step.state):
            self._event = monitor.is_due(solver.t, step.state)
            start = solver.last_start if isinstance(solver, Vode) else solver.t_old
            times = np.append(start + (solver.t - start) * NODES[:-1], solver.t)
            found = self._first_event(solver.dense_output(), times)
            if found is not None and found > start:
                self._event, step.state = True, solver.dense_output()(np.array([found]))[:, 0]
                # Rounding must not put the event back into the future.
                step.end = float(np.nextafter(found + self._offset, np.inf))

    def _refuse_negatives(self, plant: System) -> None:
        if not self._may_go_negative or self._step.state.min(initial=0.0) >= 0:
            return
        step, cells, count = self._step, plant.layout.cells, plant.form.species
        negative = below_zero(plant.fluid(step.state)[:, :cells, :count], self._problem.accuracy.sizes[:count])
        if not negative.any():
            return
        species_entries = plant.layout.fluid[:, :count]
        at_zero = step.state.reshape(len(plant.members), -1).copy()
        at_zero[:, species_entries] = np.maximum(at_zero[:, species_entries], 0.0)
        rates = plant.value_of(("local_rates",), at_zero.ravel(), step.end - plant.origin)
        still_consumed = rates.reshape(-1, cells, plant.channels)[..., :count] < 0
        overdrawn = np.argwhere(negative & still_consumed)
        if len(overdrawn):
            _, cell, species = overdrawn[0]
            raise went_negative(f"By time {step.end:.6g}", *plant.layout.parts_of(cell * plant.channels + species))

    def _breakdown(self, time: float, state: Array) -> Exception:
        """Blames the entry that changes fastest for its size."""
        system = self._system
        if not np.isfinite(state).all():
            time = self._step.end
        sizes = self._problem.accuracy.sizes[system.quantities]
        speeds = np.nan_to_num(abs(system.rates(time - system.origin, state)), nan=np.inf) / (sizes + abs(state))
        speeds[system.size :] = 0.0
        if plant := self._plant:
            speeds[plant.is_bookkeeping] = -1.0
        worst = int(speeds.argmax())
        value = state[worst] if np.isfinite(speeds[worst]) else np.nan
        return breakdown(f"At time {time:.6g}", system.describe(worst), float(value), float(sizes[worst]))
