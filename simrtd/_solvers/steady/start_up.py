"""The steady state that a start-up reaches."""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError, listed, warn
from simrtd._model.chemistry import TEMPERATURE
from simrtd._solvers.steady.problem import NEWTON, SteadyProblem
from simrtd._solvers.steady.stability import is_stable
from simrtd._solvers.stepping.failures import RUNAWAY, abrupt_stop
from simrtd._solvers.transient.integration import Step, integrate
from simrtd._solvers.transient.methods import COLLOCATION, method_for
from simrtd._solvers.transient.problem import problem_of
from simrtd._solvers.transient.slow_modes import SlowModes
from simrtd._solvers.transient.tolerances import usual_accuracy
from simrtd._system.accuracy import Accuracy
from simrtd._system.formulation.dependence import operands_in_time
from simrtd._system.modes import LimitPassed
from simrtd._system.system import System

_MOST_STEPS = {COLLOCATION: 1500}
_USUAL_MOST_STEPS, _STEPS_A_CELL = 20_000, 5
_MOST_DOUBLINGS = 80
# What no feed reaches gets no polish from Newton's method, so it is integrated closely, and must be at rest.
_RTOL, _RTOL_IF_CLOSED = 1e-6, 1e-9
_AT_REST, _ATOLS_AT_REST = 1e-8, 10
# Collocation's errors are a hundred times smaller than its estimate of them.
_RTOL_WITH_PASSAGES = 1e-4
# The rest may swing by this share of its size, and must be this near to what Newton's method finds.
_CALM, _NEAR = 3e-3, 1e-3
# A swing has not grown if it has by less than this share of the value, and so many absolute tolerances.
_NO_GROWTH, _ATOLS_OF_GROWTH = 1e-5, 100
# Swings die out if one is below this share of the last, or of the size. That shows only after so many.
_DYING, _DEAD, _SWINGS_TO_TELL = 0.7, 1e-4, 4
_MOTIONLESS = 1e-6
# A switch goes on flipping if it has done so this often, or twice from the same state, to this share of the sizes.
_MOST_FLIPS, _SAME_STATE = 40, 1e-4
# That counts only after so many flips, and once the fluid has got everywhere.
_LEAST_FLIPS = 4


class Unsettled(SolverError):
    """The start-up reaches no steady state."""


class NoSteadyState(Unsettled, ScenarioError):
    """The plant is not of a kind that has one: it fills for ever, cycles, or follows a programme."""


def unreacted(system: System) -> Array:
    """The steady state that mixing alone would give."""
    state = SteadyProblem(system.with_reactions("none")).newton(system.initial)
    return system.initial if state is None else state


def has_one_steady_state(problem: SteadyProblem) -> bool:
    return problem.is_plain and problem.system.kinetics.has_one_steady_state


def follows_the_clock(system: System) -> bool:
    """A running total may name the time, and yet leave the plant a long run."""
    return system.uses_time and ("time",) in operands_in_time(system.form, with_unread_states=False)


def reached_state(problem: SteadyProblem) -> Array:
    system, transport = problem.system, problem.transport
    if system.when == "long run" and follows_the_clock(system):
        raise NoSteadyState(
            "The scenario's arithmetic names 'time', so that it has no long run, and no steady state.\n"
            "Ask for a transient, or write what changes as a signal: a step, or a table."
        )
    no_feedback = problem.is_plain and not transport.cells and not transport.passages_in_loops.any()
    if (no_feedback or has_one_steady_state(problem)) and (state := problem.solved_from(unreacted(system))) is not None:
        return state
    return _StartUp(problem).follow()


def _rough_accuracy(problem: SteadyProblem) -> Accuracy:
    system = problem.system
    if problem.closed.any():
        return replace(system.accuracy, rtol=min(system.accuracy.rtol, _RTOL_IF_CLOSED))
    rtol = _RTOL_WITH_PASSAGES if system.layout.passages else _RTOL
    return replace(usual_accuracy(system, 0.0), rtol=min(rtol, system.program.loosest_rtol))


class _StartUp:
    """Integrates the start-up, and at times that double asks whether it is closing in on a stable state."""

    def __init__(self, problem: SteadyProblem) -> None:
        self._problem, self._system = problem, problem.system
        initial, times = problem.system.initial, problem.mean_times(problem.system.initial)
        self._timescale = max(problem.system.timescale, times[np.isfinite(times)].sum())
        self._check_at = 2 * self._timescale
        self._found: Array | None = None
        self._low, self._high, self._largest = initial.copy(), initial.copy(), abs(initial)
        self._middle = initial
        self._swings: list[Array] = []
        self._last_state, self._at_flips, self._is_cycling = initial, list[Array](), False
        self._accuracy = _rough_accuracy(problem)
        self._atol = self._accuracy.atol[problem.system.quantities]
        self._slow_modes = None if problem.washed_out.all() else SlowModes(problem.system)
        self._controllers = [each.name for each in problem.system.form.variables if each.kind == "pi"]

    def follow(self) -> Array:
        system = self._system
        horizon = self._timescale * 2.0**_MOST_DOUBLINGS
        problem = problem_of(system, self._accuracy, horizon)
        self._problem.method = f"{method_for(problem)} and {NEWTON}"
        self._most_steps = _MOST_STEPS.get(method_for(problem), _USUAL_MOST_STEPS) + _STEPS_A_CELL * system.layout.cells
        try:
            time, state, *_ = integrate(problem, system.initial, horizon, self._observe, "Following the start-up")
        except SolverError as failure:
            if (unstable := self._unstable_under_control(system.initial)) is not None:
                return unstable
            if isinstance(failure, LimitPassed):
                raise NoSteadyState(f"The start-up reaches no steady state. {failure}") from None
            raise
        return self._found if self._found is not None else self._last_resort(time, state)

    def _observe(self, step: Step) -> bool:
        state = step.state
        np.minimum(self._low, state, out=self._low)
        np.maximum(self._high, state, out=self._high)
        if step.end >= self._check_at:
            self._check_at = 2 * step.end
            self._largest = np.maximum(self._largest, np.maximum(self._high, -self._low))
            self._swings.append((self._high - self._low) * self._system.takes_part_in_steady_state)
            self._middle = (self._high + self._low) / 2
            is_pending = self._slow_modes is not None and self._slow_modes.are_pending(step.end, state)
            self._found = None if is_pending else self._arrival(state)
            if self._found is None and not self._is_dying():
                self._found = self._unstable_under_control(self._middle, must_encircle=True)
            self._low, self._high = state.copy(), state.copy()
        self._note_flips(state)
        return self._found is not None or step.count >= self._most_steps or self._is_cycling

    def _note_flips(self, state: Array) -> None:
        flips = max(self._system.modes.flips.values(), default=0)
        if flips > len(self._at_flips):
            at_flip = (self._last_state / self._problem.sizes)[self._system.takes_part_in_steady_state]
            repeats = any(abs(at_flip - each).max(initial=0.0) <= _SAME_STATE for each in self._at_flips[-2::-2])
            self._is_cycling = flips > _MOST_FLIPS or (repeats and flips > _LEAST_FLIPS and bool(self._swings))
            self._at_flips.append(at_flip)
        self._last_state = state

    def _arrival(self, state: Array) -> Array | None:
        problem, swing = self._problem, self._swings[-1]
        sizes = np.maximum(problem.sizes, self._largest)
        still_moves = swing > _AT_REST * self._largest + _ATOLS_AT_REST * self._atol
        if len(self._swings) < 2 or still_moves[problem.closed].any() or (swing > _CALM * sizes).any():
            return None
        # A trace that is still growing, however small, may yet take over.
        if (swing > self._swings[-2] + _NO_GROWTH * abs(state) + _ATOLS_OF_GROWTH * self._atol).any():
            return None
        found = problem.newton(state)
        if found is None or (abs(found - state) > _NEAR * sizes).any() or not self._keeps_its_modes(found):
            return None
        return found if is_stable(problem, found) is not False else None

    def _keeps_its_modes(self, state: Array) -> bool:
        return not (self._system.function("events")(0.0, state) < 0).any()

    def _unstable_under_control(self, guess: Array, must_encircle: bool = False) -> Array | None:
        """A controller's loop that swings or runs away still has the steady state that it was meant to hold.

        With `must_encircle`, that counts only if the last swing has gone round it.
        """
        if not self._controllers or self._problem.closed.any():
            return None
        found = self._problem.newton(guess) if must_encircle else self._problem.solved_from(guess)
        if found is None or not self._keeps_its_modes(found) or is_stable(self._problem, found) is not False:
            return None
        is_beside = abs(found - self._middle) > (self._high - self._low) / 2 + _NO_GROWTH * self._problem.sizes
        if must_encircle and is_beside[self._problem.free].any():
            return None
        warn(
            f"The steady state is unstable under the control of {listed(self._controllers)}: the plant swings about it "
            "or runs away. Lower the 'gain', lengthen the 'integral_time', or check the gain's sign."
        )
        return found

    def _is_dying(self) -> bool:
        swings = [float((swing / self._problem.sizes).max()) for swing in self._swings]
        return len(swings) < _SWINGS_TO_TELL or swings[-1] < _DYING * swings[-2] or swings[-1] < _DEAD

    def _last_resort(self, time: float, state: Array) -> Array:
        """Out of steps: a stable state counts if the swings are still dying out, or had no time to show."""
        problem, flips = self._problem, self._system.modes.flips
        if (unstable := self._unstable_under_control(self._middle)) is not None:
            return unstable
        if self._is_cycling:
            event, _ = flips.most_common(1)[0]
            subject = event.subject if event.volume is None else f"the level of '{event.subject}'"
            raise NoSteadyState(
                f"The plant cycles rather than settles: {subject} flips to and fro.\nLook at the transient."
            )
        if self._is_dying() and not problem.closed.any():
            found = problem.solved_from(state)
            if found is not None and self._keeps_its_modes(found) and is_stable(problem, found) is not False:
                return found
            if found is None and problem.failure:
                raise problem.failure
        raise self._why_not(time, state)

    def _why_not(self, time: float, state: Array) -> SolverError:
        problem, system, case = self._problem, self._system, self._system.case
        if error := abrupt_stop(system, self._accuracy.sizes, time, state):
            return error
        swing = self._swings[-1] if self._swings else self._high - self._low
        worst = int((swing / problem.sizes).argmax())
        what, size = system.describe(worst), problem.sizes[worst]
        name, place = system.layout.parts_of(worst)
        grows = abs(state[worst]) > RUNAWAY * size
        is_held_back = system.form.immobile or system.form.recoveries or system.form.transfers
        if grows and (is_held_back or not place):
            return NoSteadyState(f"There is no steady state, as {what} grows without end.\nLook at the transient.")
        if has_one_steady_state(problem) or (problem.closed.any() and swing[worst] < _MOTIONLESS * size):
            return SolverError(
                f"The steady state of {what} cannot be found to the stated accuracy.\n"
                "Look for an extreme recycle ratio, Peclet number or rate constant, and use its limiting model instead."
            )
        if swing[worst] < _MOTIONLESS * size:
            return Unsettled(
                f"The start-up rests on an unstable state, which the least disturbance of {what} would end.\n"
                "Change the initial contents a little, or ask for steady: {all: true}."
            )
        unit = "K" if name == TEMPERATURE else case.units.concentration if place else ""
        when, amount = f"{time:.4g} {case.units.time or ''}".strip(), f"{swing[worst]:.3g} {unit or ''}".strip()
        searched = getattr((case.studies or {}).get("steady"), "all", False)
        return Unsettled(
            f"The system {'grows without end' if grows else 'oscillates'} rather than settles: by time {when}, {what} "
            f"still swings by {amount}.\nLook at the transient"
            + ("." if searched else "; steady: {all: true} finds the unstable states.")
        )
