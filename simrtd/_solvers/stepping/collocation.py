"""A method for `solve_ivp` that takes delays: Radau collocation with eight stages.

The state and the passages' exits are polynomials over each step. A step may be longer than a delay: what both
enters and leaves within the step is then solved for with the rest, so a short delay costs no step for each pass.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from simrtd._arrays import Array
from simrtd._solvers.passages.delays import Sensitivity
from simrtd._solvers.polynomials import NODES, TIME_ROUNDING, inside, interpolation, roughness, step_factor
from simrtd._solvers.stepping.newton import Convergence, Linearisation
from simrtd._solvers.stepping.stage_system import DIFFERENTIATION, INTEGRATION, SLOPE_AT_START
from simrtd._solvers.transient.problem import Problem

# Beyond so many unknowns in the exits of one step, their dense system costs more than steps shorter than the delays.
_MOST_COUPLED = 1200
# The shortest step is so many roundings of the time, or of this share of the timescale. It is taken whatever its error.
_SHORTEST_STEP = 30
_EARLY_TIME = 1e-4
_MOST_FORCED_STEPS = 200
# A step is stretched by up to this factor to reach the end.
_STRETCH = 1.05
# The next step is the one that the error calls for, times a margin and within these factors of the last.
_MARGIN, _MARGIN_AFTER_FAILURE = 0.85, 0.8
_MOST_GROWTH, _MOST_SHRINKING = 4.0, 0.2
# An error this large says nothing of the right step, which then shrinks by a fixed factor.
_WILD_ERROR, _BLIND_SHRINKING = 1e5, 0.25
# A step does not grow after so many iterations. A linear system keeps its step, and so its matrix, in this range.
_SLOW_CONVERGENCE = 9
_SAME_FACTORS = (0.95, 1.25)
_MOST_PATIENCE = 200
# An event may lie this share of a step before its end.
_EVENT_SLACK = 1e-9
# The Jacobian is taken at this node.
_MIDDLE = len(NODES) // 2 + 1


@dataclass
class StepControl:
    """What a run has learnt about step sizes. It outlasts the restarts."""

    step: float
    steps_to_wait: int = 0  # before a step longer than a delay is tried again
    patience: int = 1  # it doubles whenever such a step fails, and sets the wait

    def go_pass_by_pass(self) -> None:
        """A delay shorter than the step still carries a breakpoint round."""
        self.steps_to_wait = self.patience // 4
        self.patience = min(2 * self.patience, _MOST_PATIENCE)


def step_error(curves: Array, tolerance: Array, lateness: Array | float) -> Array:
    """The worst along the last axis, where 1 is the tolerance. `lateness` is the step's end over its length."""
    # Times are only known to TIME_ROUNDING, which no step can make up for.
    tolerance = tolerance + 3 * TIME_ROUNDING * lateness * abs(curves[-1] - curves[0])
    return (roughness(curves) / tolerance).max(axis=-1, initial=0.0)


class StepPolynomial(DenseOutput):
    def __init__(self, start: float, end: float, values: Array) -> None:
        super().__init__(start, end)
        self._values = values

    def _call_impl(self, t: Array) -> Array:
        first = self._values[0]
        return (first + interpolation((t - self.t_old) / (self.t - self.t_old)) @ (self._values - first)).T


class Collocation(OdeSolver):
    """It evaluates the problem's system at all stages at once, and so makes no use of `fun`.

    `first_event` gives the time of the first event on a curve, if there is one. A step ends there.
    """

    t: float
    y: Array
    _values: Array

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: Array,
        t_bound: float,
        vectorized: bool,
        *,
        problem: Problem,
        linearisation: Linearisation,
        control: StepControl,
        max_step: float,
        first_event: Callable[[DenseOutput, Array], float | None] | None = None,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._problem, self._system, self._delays = problem, problem.system, problem.delays
        self._linearisation, self._control = linearisation, control
        self._max_step, self._first_event = max_step, first_event
        self._forced_steps = 0
        self._hands_on = problem.hands_outlets_on

    def _dense_output_impl(self) -> DenseOutput:
        return StepPolynomial(self.t_old, self.t, self._values)

    def _step_impl(self) -> tuple[bool, str | None]:
        control, start, accuracy = self._control, self.t, self._problem.accuracy
        self._atol = accuracy.atol_at(self.y)
        shortest = _SHORTEST_STEP * TIME_ROUNDING * max(start, _EARLY_TIME * self._problem.timescale)
        limit = np.inf
        while True:
            wanted = max(min(control.step, self._max_step), shortest)
            end = self.t_bound if start + _STRETCH * wanted >= self.t_bound else start + wanted
            end = self._smooth_until(min(end, limit))
            forced = end - start <= 1.1 * shortest
            error = self._attempt(end)
            reach = self._reach(end, error)
            if self._outlasts_a_delay and (reach < end or not error <= 1):
                control.go_pass_by_pass()
            if (error <= 1 and reach == end) or (forced and np.isfinite(error)):
                break
            for delay in self._delays:
                delay.forget_trial()
            if forced:
                return False, "no step succeeds"
            if reach < end:
                limit = max(reach, start + shortest)
            elif error < _WILD_ERROR:
                control.step = (end - start) * step_factor(error, _MARGIN_AFTER_FAILURE, _MOST_SHRINKING, 1.0)
            else:
                control.step = (end - start) * _BLIND_SHRINKING
        self._forced_steps = self._forced_steps + 1 if error > 1 else 0
        if self._forced_steps > _MOST_FORCED_STEPS:
            return False, "the steps stay at their shortest"
        for delay in self._delays:
            delay.keep()
        self._plan(end - start, error)
        self.t, self.y = end, self._values[-1]
        return True, None

    def _plan(self, span: float, error: float) -> None:
        control = self._control
        growth = step_factor(error, _MARGIN, 0.0, _MOST_GROWTH)
        if self._iterations > _SLOW_CONVERGENCE:
            growth = min(growth, 1.0)
        if self._problem.is_linear and _SAME_FACTORS[0] <= growth <= _SAME_FACTORS[1]:
            growth = 1.0
        was_cut_short = span <= 0.9 * control.step
        control.step = max(span * growth, control.step) if was_cut_short and growth >= 1 else span * growth
        control.steps_to_wait -= 1
        if self._outlasts_a_delay and error <= 1:
            control.patience = max(1, control.patience // 2)

    def _smooth_until(self, end: float) -> float:
        delays, channels = self._delays, self._system.channels
        for delay in delays:
            end = delay.smooth_until(self.t, end, self._atol[:channels], self._problem.accuracy.rtol)
        is_too_dense = not self._hands_on and len(delays) * channels * len(NODES) > _MOST_COUPLED
        if self._control.steps_to_wait > 0 or is_too_dense:
            end = min([end, *(delay.exit_of(self.t) for delay in delays)])
        return end

    def _reach(self, end: float, error: float) -> float:
        """How far the step could have gone, in the light of what it has found."""
        if not np.isfinite(error):
            return end
        reach, atol, rtol = end, self._atol[: self._system.channels], self._problem.accuracy.rtol
        for delay in self._iterated:
            if self._outlasts_a_delay or delay.follows_state:
                reach = delay.smooth_until(self.t, reach, atol, rtol)
        if self._first_event and error <= 1:
            times = self.t + (end - self.t) * NODES
            event = self._first_event(StepPolynomial(self.t, end, self._values), times)
            slack = _EVENT_SLACK * (end - self.t)
            if event is not None and event < end - 2 * slack:
                reach = min(reach, event + slack)
        return reach

    def _attempt(self, end: float) -> float:
        """Solve for the step's values by Newton's method. Returns its error, where 1 is the tolerance."""
        system, start, size = self._system, self.t, self._system.size
        times = inside(start + (end - start) * NODES, start, end)
        self._elapsed = times - system.origin
        self._values = values = self.y[None].repeat(len(NODES), axis=0)
        exits = values[:, size:].reshape(len(NODES), len(self._delays), system.channels)
        coupled = [index for index, delay in enumerate(self._delays) if delay.begin(times, start, end)]
        self._iterated = [self._delays[index] for index in coupled]
        self._outlasts_a_delay = any(delay.exit_of(start) < end for delay in self._iterated)
        for index, delay in enumerate(self._delays):
            if index not in coupled:
                exits[:, index] = delay.outlet(sensitive=False)[0]
        # The exits that depend on the step itself.
        entries = size + (np.array(coupled, int)[:, None] * system.channels + np.arange(system.channels)).ravel()
        solved_for = entries[:0] if self._hands_on else entries
        convergence, atol = Convergence(len(coupled) * self._hands_on), self._atol[system.quantities]
        if self._problem.only_keeps_books and not coupled:
            values[:, :size] += (end - start) * INTEGRATION @ system.rates_at(self._elapsed, values)[:, :size]
            self._iterations = 0
            return self._error(atol + self._problem.accuracy.rtol * abs(values).max(axis=0), end)
        while True:
            rates = system.rates_at(self._elapsed, values)
            if self._hands_on:
                rates, ahead = self._handed_on(coupled, rates, end)
                outlets, sensitivities = ahead[:, entries], list[Sensitivity]()
            else:
                outlets, sensitivities = self._outlets(coupled, rates, end, convergence.wants_jacobian)
            if convergence.wants_jacobian:
                typical = self._elapsed[_MIDDLE], values[_MIDDLE]
                stages = self._linearisation.at(*typical, end - start, solved_for, sensitivities)
            residual = rates[1:, :size] - DIFFERENTIATION @ (values[1:, :size] - self.y[:size]) / (end - start)
            change, exit_change = stages.changes(residual, outlets - values[:, entries])
            before = values.copy()
            values[1:, :size] += change
            values[:, entries] += exit_change
            tolerance = atol + self._problem.accuracy.rtol * abs(values).max(axis=0)
            self._iterations = convergence.iterations
            if self._problem.is_linear:
                break
            convergence.note(abs(values - before) / tolerance)
            if convergence.is_reached():
                break
            if convergence.is_hopeless():
                return np.inf
        error = self._error(tolerance, end)
        if system.has_kinks and error <= 1:
            return max(error, self._error_before_the_stages(rates[0, :size], tolerance[:size], end - start))
        return error

    def _error_before_the_stages(self, first_rates: Array, tolerance: Array, span: float) -> float:
        """A kink in the rates between the step's start and its first stage leaves the step's curve smooth."""
        size, gap = len(first_rates), span * NODES[1]
        slopes = SLOPE_AT_START @ (self._values[1:, :size] - self.y[:size]) / span
        damping = 1 + gap * abs(self._linearisation.decay())
        return float((abs(first_rates - slopes) * gap / 2 / damping / tolerance).max(initial=0.0))

    def _inlets(self, rates: Array) -> Array:
        return rates[:, self._system.size :].reshape(len(NODES), len(self._delays), self._system.channels)

    def _outlets(self, coupled: list[int], rates: Array, end: float, sensitive: bool) -> tuple[Array, list]:
        outlets, sensitivities, inlets = [np.empty((len(NODES), 0))], [], self._inlets(rates)
        for index in coupled:
            delay = self._delays[index]
            delay.try_inlet(end, inlets[:, index].copy(), self._values)
            outlet, weights = delay.outlet(sensitive)
            outlets.append(outlet)
            sensitivities.append(weights)
        return np.hstack(outlets), sensitivities

    def _handed_on(self, coupled: list[int], rates: Array, end: float) -> tuple[Array, Array]:
        """The rates and the states once each passage in turn has let out what now enters it."""
        states = self._values.copy()
        for index in coupled:
            self._delays[index].try_inlet(end, self._inlets(rates)[:, index].copy(), states)
            self._inlets(states)[:, index] = self._delays[index].outlet(sensitive=False)[0]
            rates = self._system.rates_at(self._elapsed, states)
        return rates, states

    def _error(self, tolerance: Array, end: float) -> float:
        accuracy, channels, curves = self._problem.accuracy, self._system.channels, self._values
        if self._delays:
            inlets = self._inlets(self._system.rates_at(self._elapsed, curves)).copy()
            inlet_tolerance = self._atol[:channels] + accuracy.rtol * abs(inlets).max(axis=0)
            curves = np.hstack([curves, inlets.reshape(len(NODES), -1)])
            tolerance = np.append(tolerance, inlet_tolerance)
            for index, delay in enumerate(self._delays):
                delay.try_inlet(end, inlets[:, index], self._values)
        error = float(step_error(curves, tolerance, end / (end - self.t)))
        if error <= 1:
            sizes = accuracy.rtol * accuracy.sizes[:channels]
            error = max([error, *(delay.hidden_error(sizes) for delay in self._delays)])
        return error if np.isfinite(error) else np.inf
