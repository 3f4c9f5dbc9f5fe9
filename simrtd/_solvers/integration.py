"""Runs Equations through time, from breakpoint to breakpoint, by the method that their structure calls for."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import OdeSolver

from simrtd._arrays import Array
from simrtd._curves.polynomials import NUDGE
from simrtd._model.chemistry import HEAT_LEDGER, MASS_LEDGER
from simrtd._progress import advance
from simrtd._solvers.accuracy import DEFAULT_RTOL
from simrtd._solvers.collocation import Collocation, Pace
from simrtd._solvers.equations import Equations
from simrtd._solvers.methods import Banded, SparseBDF, WorstErrorRK45
from simrtd._solvers.right_hand_side import RightHandSide
from simrtd._solvers.stepping import breakdown, first_step, overdrawn, step_through, went_negative

COLLOCATION = "Radau collocation"
# From this size, and with tanks this much faster than the whole, VODE beats LSODA.
_LONG, _STIFF = 300, 300
MANY_EVENTS = 200
_PATIENT_STEPS = {COLLOCATION: 30_000}
_USUAL_PATIENT_STEPS = 200_000


class Step:
    """The step just taken. `state` is flat; `at` gives flat states within the step, one row for each time."""

    def __init__(self) -> None:
        self.start = self.end = self._offset = 0.0
        self.count = 0
        self.state = np.empty(0)

    def take(self, solver: OdeSolver, offset: float) -> None:
        self._solver, self._offset = solver, offset
        self.start, self.end, self.state = self.end, solver.t + offset, solver.y
        self.count += 1

    def at(self, times: Array) -> Array:
        solver = self._solver
        return solver.dense_output()(np.minimum(np.maximum(times - self._offset, solver.t_old), solver.t)).T


# Sees every step, and returns True to end the run.
Observer = Callable[[Step], bool]


def method_for(equations: Equations) -> str:
    if equations.delays or not equations.transport.cells:
        return COLLOCATION
    if equations.accuracy.method or not equations.pattern.banded:
        return equations.accuracy.method or "BDF"
    if len(equations.events) > MANY_EVENTS and not equations.kinetics.exhaustible.any():
        # A logged table: one step a row, where LSODA would start from order 1 at each.
        return COLLOCATION
    rows, columns, values = equations.transport.among_cells
    if (values[rows != columns] < 0).any() and not equations.kinetics.exhaustible.any():
        # The mesh of a dispersed tube carries waves, for which BDF of high order is unstable.
        return COLLOCATION
    stiffness = abs(equations.transport.rates[2]).max(initial=0) * equations.timescale
    return "VODE" if equations.pattern.size >= _LONG and stiffness >= _STIFF else "LSODA"


def integrate(
    equations: Equations, state: Array, horizon: float, observer: Observer, task: str, method: str | None = None
) -> tuple[float, Array]:
    """From `state` at time 0 until `horizon` or until the observer says stop. Returns that time and state."""
    return _Run(equations, horizon, observer, task, method or method_for(equations)).from_state(state)


class _Run:
    def __init__(self, equations: Equations, horizon: float, observer: Observer, task: str, method: str) -> None:
        self._equations, self._horizon, self._method = equations, horizon, method
        self._observer, self._task = observer, task
        self._step, self._stopped, self._offset = Step(), False, 0.0
        self._pace = Pace(min(equations.timescale, horizon) / 10)
        breakpoints = [equations.events, *(delay.breakpoints(equations.events) for delay in equations.delays)]
        self._breakpoints = np.unique(np.concatenate(breakpoints))
        self._patience = _PATIENT_STEPS.get(method, _USUAL_PATIENT_STEPS) + 100 * len(self._breakpoints)
        self._check_signs = equations.kinetics.has_laws

    @cached_property
    def _right_hand_side(self) -> RightHandSide:
        return RightHandSide(self._equations)

    def from_state(self, state: Array) -> tuple[float, Array]:
        equations, time = self._equations, 0.0
        doses = sorted(equations.doses, reverse=True)
        for end in [*self._breakpoints[self._breakpoints < self._horizon].tolist(), self._horizon]:
            while doses and doses[-1] <= time * (1 + 4 * NUDGE):
                state = state + equations.doses[doses.pop()]
            if end <= time * (1 + 4 * NUDGE):
                continue
            self._step.end, self._step.state = time, state.ravel()
            state = self._stretch(time, end, state.ravel()).reshape(state.shape)
            if self._stopped:
                return self._step.end, state
            time = end
        return time, state

    def _stretch(self, start: float, end: float, state: Array) -> Array:
        equations = self._equations
        if self._method == COLLOCATION:
            options = {"equations": equations, "pace": self._pace}
            solver = step_through(Collocation, np.zeros_like, start, end, state, self._watch, **options)
        else:
            solver = self._without_delays(self._method, start, end, state)
        if solver.status == "failed":
            raise self._breakdown(solver.t + self._offset, solver.y)
        return solver.y

    def _without_delays(self, method: str, start: float, end: float, state: Array) -> OdeSolver:
        """Time runs from 0 in each stretch, so that a fast change after a late jump is resolved."""
        equations, accuracy, pattern = self._equations, self._equations.accuracy, self._equations.pattern
        self._offset = start
        rate, entries = self._right_hand_side.between(start, end)
        atol = np.broadcast_to(accuracy.atol, (equations.transport.cells, equations.channels)).ravel()
        step = first_step(
            rate(0.0, state), atol + accuracy.rtol * abs(state), abs(entries(0.0, state)).max(initial=0), end - start
        )
        # The others judge the mean square error, in which one cell among very many could hide.
        hides = method not in ("LSODA", "RK45") and accuracy.rtol == DEFAULT_RTOL
        options: dict[str, Any] = {
            "rtol": min(accuracy.rtol, 1e-6 / np.sqrt(state.size)) if hides else accuracy.rtol,
            "atol": atol,
            "max_step": equations.shortest_period / 8,
            "first_step": step,
        }
        chosen: str | type = WorstErrorRK45 if method == "RK45" else method
        if method in ("LSODA", "VODE"):
            traits = {"stiff": method == "VODE", "kinked": equations.kinetics.exhaustible.any()}
            chosen, options = Banded, options | traits | {"entries": entries, "pattern": pattern}
        elif method in ("BDF", "Radau"):
            options["jac"] = lambda *at: pattern.matrix(entries(*at))
        if method == "BDF":
            chosen, options = SparseBDF, options | {"pattern": pattern}
        return step_through(chosen, rate, 0.0, end - start, state, self._watch, **options)

    def _watch(self, solver: OdeSolver) -> bool:
        step = self._step
        step.take(solver, self._offset)
        if self._check_signs:
            self._refuse_negatives(step)
        if not step.count % 16:
            done = step.end / self._horizon
            # A vast horizon stands for "until it has settled", which takes a few of the network's times.
            timescale = self._equations.timescale
            advance(self._task, done if self._horizon < 1e15 * timescale else step.end / (step.end + timescale))
            if step.count > self._patience * (1 + 10 * done):
                raise self._breakdown(step.end, step.state)
        self._stopped = self._observer(step)
        return self._stopped

    def _refuse_negatives(self, step: Step) -> None:
        equations = self._equations
        cells = step.state.reshape(-1, equations.channels)[: equations.transport.cells]
        if found := overdrawn(equations.kinetics.source, cells, equations.accuracy.sizes):
            raise went_negative(
                f"At time {step.end:.6g}", equations.name_of(found[0]), equations.kinetics.channels[found[1]]
            )

    def _breakdown(self, time: float, state: Array) -> Exception:
        """Blames the value that changes fastest for its size."""
        equations = self._equations
        values = state.reshape(-1, equations.channels)
        if not np.isfinite(values).all():
            time = self._step.end
        transport = equations.transport_when(time)
        speeds = np.zeros_like(values)
        speeds[: transport.cells] = transport.to_rates @ equations.sources(np.array([time]), values[None])[0]
        speeds[: transport.cells] += equations.kinetics.source(values[: transport.cells], time)
        speeds = np.nan_to_num(abs(speeds), nan=np.inf) / (equations.accuracy.sizes + abs(values))
        speeds[:, [name in (HEAT_LEDGER, MASS_LEDGER) for name in equations.kinetics.channels]] = -1
        unknown, channel = np.unravel_index(speeds.argmax(), speeds.shape)
        value = values[unknown, channel] if np.isfinite(speeds[unknown, channel]) else np.nan
        name, size = equations.kinetics.channels[channel], equations.accuracy.sizes[channel]
        return breakdown(f"At time {time:.6g}", equations.name_of(int(unknown)), name, float(value), float(size))
