"""Runs a Problem through time, from each breakpoint or event to the next."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from simrtd._arrays import Array
from simrtd._progress import advance
from simrtd._solvers.polynomials import NODES, SAME_INSTANT
from simrtd._solvers.stepping.bdf.method import Bdf
from simrtd._solvers.stepping.collocation import Collocation, StepControl, StepPolynomial
from simrtd._solvers.stepping.failures import breakdown_of, refuse_negatives
from simrtd._solvers.stepping.log_rows import LogRows
from simrtd._solvers.stepping.many_steps import ManySteps
from simrtd._solvers.stepping.newton import Linearisation
from simrtd._solvers.stepping.shortcuts import Shortcuts
from simrtd._solvers.stepping.stepping import step_through
from simrtd._solvers.stepping.strides import Strides
from simrtd._solvers.stepping.vode import Vode
from simrtd._solvers.transient.event_search import EventMonitor, first_event
from simrtd._solvers.transient.methods import COLLOCATION, Stepper, handover_time, longest_step, method_for
from simrtd._solvers.transient.problem import Problem
from simrtd._system.system import System

# A run is given up after so many steps, so many more for each restart, and up to this many times more as it gets on.
_MOST_STEPS, _MOST_STEPS_OF_COLLOCATION = 200_000, 30_000
_STEPS_A_RESTART = 200
_MORE_STEPS_AT_THE_END = 10
# Where only set times are asked for, BDF takes so many steps between two looks at the state.
_STEPS_AT_ONCE = 32
# Where VODE may leap, it passes as many set times between two looks, or of a small state so many values at them.
_VALUES_AT_ONCE = 5000
# A mesh ripples below zero at nearly every step, so its signs are looked at only once in so many.
_STEPS_PAST_RIPPLES = 8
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
        # A mere tracer has no plant, and so no doses, events or reactions.
        self._plant = plant = problem.system if isinstance(problem.system, System) else None
        self._monitor = EventMonitor(plant.function("events"), plant.rates) if plant and plant.events else None
        self._times = asked.times.tolist() if asked else None
        self._doses = dict(plant.doses) if plant else {}
        self._handover = handover_time(problem)
        restarts = [time for time in (*self._doses, self._handover) if 0 < time < np.inf]
        own = np.union1d(problem.timetable.breakpoints, restarts) if restarts else problem.timetable.breakpoints
        self._breakpoints = reduce(np.union1d, [delay.breakpoints(own) for delay in problem.delays], own)
        self._most_steps = _MOST_STEPS_OF_COLLOCATION if self._method == COLLOCATION else _MOST_STEPS
        self._step, self._is_over, self._ends_early = Step(), False, False
        self._max_step = longest_step(problem, self._method, horizon)
        self._strides = Strides(problem, self._breakpoints)
        self._methods: set[str] = set()
        follows_a_log = problem.timetable.row_spacing(horizon) is not None
        self._next_look_at_signs = 0
        self._may_go_negative = bool(plant and (plant.kinetics.has_written_laws or plant.form.transfers))
        self._stops_at_once = 0
        if follows_a_log or (asked and not asked.checks_oscillation):
            by_size = 0 if self._may_go_negative else _VALUES_AT_ONCE // max(self._system.width, 1)
            self._stops_at_once = max(_STEPS_AT_ONCE, by_size)
        self._shortcuts: Shortcuts | None = None
        if self._method == COLLOCATION or self._handover < horizon:
            self._control = StepControl(_FIRST_STEP_SHARE * min(problem.timescale, horizon))
            self._linearisation = Linearisation(problem)
        if self._method != COLLOCATION:
            self._stepper = Stepper(self._method, problem, self._max_step)
            if follows_a_log and asked:
                self._shortcuts = self._stepper.shortcuts(self._monitor)

    def from_state(self, state: Array) -> Ending:
        time = 0.0
        for end in [*self._breakpoints[self._breakpoints < self._horizon].tolist(), self._horizon]:
            while end > time * SAME_INSTANT:
                self._enter(time, end)
                state = self._dosed(time, state)
                if self._plant and self._plant.modes.settle(time, state):
                    return self._ending(time, state, stopped=True)
                is_due = self._strides.backoff.steps_to_wait <= 0
                time, state = self._stride(time, state) if is_due else self._stretch(time, end, state)
                if self._is_over:
                    return self._ending(time, state)
        return self._ending(time, state)

    def _enter(self, start: float, end: float) -> None:
        self._system.enter(start, start + min(end - start, start + self._problem.timescale) / 2)
        self._most_steps += _STEPS_A_RESTART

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
            self._refuse_negatives()
            if self._observer(step):
                self._is_over = True
                break
        self._note_progress()
        return step.end, step.state.copy()

    def _stretch(self, start: float, end: float, state: Array) -> tuple[float, Array]:
        """Up to `end`. It ends early at an event, or when a stride is worth a try."""
        step = self._step
        step.end, step.state, self._ends_early = start, state, False
        self._steps_before = step.count
        if start >= self._handover:
            self._method = COLLOCATION
        elif self._crossed_rows(start, end, state):
            return step.end, step.state.copy()
        self._methods.add(self._method)
        if self._method == COLLOCATION:
            self._offset = 0.0
            options = {"problem": self._problem, "linearisation": self._linearisation, "control": self._control}
            options |= {"max_step": self._max_step, "first_event": self._first_event if self._system.events else None}
            solver = step_through(Collocation, np.zeros_like, start, end, state, self._watch, **options)
        else:
            solver = self._without_delays(start, end, state)
        if solver.status == "failed":
            time = solver.t + self._offset if np.isfinite(solver.y).all() else step.end
            raise breakdown_of(self._system, self._problem.accuracy.sizes, time, solver.y)
        return step.end if self._ends_early else end, step.state.copy()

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
        options = stepper.options_from(state, end - start)
        if self._times is None or stepper.method not in (Vode, Bdf):
            return run(stepper.method, **options)
        due = self._times[bisect_left(self._times, start) : bisect_right(self._times, end)]
        unwatched: dict[str, Any] = {"stops": [time - start for time in due], "interrupts": self._monitor}
        if stepper.method is Vode:
            unwatched["stops_at_once"] = self._stops_at_once
        return run(stepper.method, steps_at_once=_STEPS_AT_ONCE, **options, **unwatched)

    def _first_event(self, curve: DenseOutput, times: Array) -> float | None:
        """The first instant at which an event is due, within the solver's `times`."""
        assert self._plant
        events, shift = self._plant.function("events"), self._offset - self._system.origin
        return first_event(lambda time: events(time + shift, curve(np.array([time]))[:, 0]), times)

    def _watch(self, solver: OdeSolver) -> bool:
        step = self._step
        step.take(solver, self._offset)
        step.count = self._steps_before + solver.steps if isinstance(solver, ManySteps) else step.count + 1
        self._ends_early = self._monitor is not None and self._ends_at_event(self._monitor, solver)
        self._refuse_negatives()
        self._note_progress()
        self._is_over = self._observer(step)
        self._strides.backoff.steps_to_wait -= 1
        self._ends_early |= self._is_over or self._strides.backoff.steps_to_wait <= 0
        return self._ends_early

    def _note_progress(self) -> None:
        step = self._step
        done, timescale = step.end / self._horizon, self._problem.timescale
        advance(self._task, done if self._horizon < _VAST * timescale else step.end / (step.end + timescale))
        if step.count > self._most_steps * (1 + _MORE_STEPS_AT_THE_END * done):
            raise breakdown_of(self._system, self._problem.accuracy.sizes, step.end, step.state)

    def _ends_at_event(self, monitor: EventMonitor, solver: OdeSolver) -> bool:
        """Collocation and the rows of a log stop there by themselves. The step of another method is cut back."""
        step = self._step
        if isinstance(solver, Collocation | LogRows):
            return monitor.is_due(step.end - self._system.origin, step.state)
        if not monitor(solver.t, step.state):
            return False
        start = solver.last_start if isinstance(solver, ManySteps) else solver.t_old
        found = self._first_event(solver.dense_output(), np.append(start + (solver.t - start) * NODES[:-1], solver.t))
        if found is None or found <= start:
            return monitor.is_due(solver.t, step.state)
        step.state = solver.dense_output()(np.array([found]))[:, 0]
        # Rounding must not put the event back into the future.
        step.end = float(np.nextafter(found + self._offset, np.inf))
        return True

    def _refuse_negatives(self) -> None:
        step = self._step
        is_due = step.count >= self._next_look_at_signs or step.end >= self._horizon
        if self._plant and self._may_go_negative and is_due and step.state.min(initial=0.0) < 0:
            refuse_negatives(self._plant, self._problem.accuracy.sizes, step.end, step.state)
            self._next_look_at_signs = step.count + _STEPS_PAST_RIPPLES * self._plant.form.topology.has_mesh
