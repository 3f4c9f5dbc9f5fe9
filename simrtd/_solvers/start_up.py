"""The steady state that a start-up reaches."""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._solvers.builder import Balances
from simrtd._solvers.integration import COLLOCATION, Step, integrate, method_for
from simrtd._solvers.stability import is_stable
from simrtd._solvers.steady_problem import SteadyProblem

_MOST_STEPS = {COLLOCATION: 1500}
_USUAL_MOST_STEPS = 20_000
_MOST_DOUBLINGS = 70


class Unsettled(SolverError):
    """The start-up reaches no steady state."""


def unreacted(balances: Balances) -> Array:
    """The steady state that mixing alone would give."""
    still = replace(balances.kinetics, terms=(), effects=balances.kinetics.effects[:0], cooler=None)
    state = SteadyProblem(balances, still).newton(balances.initial)
    return balances.initial if state is None else state


def reached_state(problem: SteadyProblem) -> Array:
    balances, transport = problem.balances, problem.transport
    no_feedback = not transport.cells and not transport.passages_in_loops.any()
    if problem.fed.all() and (no_feedback or balances.kinetics.has_one_steady_state):
        guess = unreacted(balances)
        state = problem.newton(guess, most_iterations=60 + 2 * transport.passages)
        if state is not None or (state := problem.continued(guess)) is not None:
            return state
    return _StartUp(problem).follow()


class _StartUp:
    """Integrates the start-up, and at times that double asks whether it is closing in on a stable state."""

    def __init__(self, problem: SteadyProblem) -> None:
        self._problem, balances = problem, problem.balances
        self._shape, self._closed = balances.initial.shape, ~problem.fed
        self._timescale = max(balances.timescale, problem.times[np.isfinite(problem.times)].sum())
        self._check_at = 2 * self._timescale
        self._candidate: Array | None = None
        self._found: Array | None = None
        self._low, self._high = balances.initial.copy(), balances.initial.copy()
        self._largest = abs(balances.initial)
        self._swings: list[Array] = []

    def follow(self) -> Array:
        balances = self._problem.balances
        # What no feed reaches gets no polish from Newton's method, so it is integrated closely.
        accuracy = replace(balances.accuracy, rtol=min(balances.accuracy.rtol, 1e-9) if self._closed.any() else 1e-6)
        horizon = self._timescale * 2.0**_MOST_DOUBLINGS
        equations = balances.equations(accuracy, horizon)
        self._most_steps = _MOST_STEPS.get(method_for(equations), _USUAL_MOST_STEPS) + 5 * balances.transport.cells
        time, state = integrate(equations, balances.initial, horizon, self._observe, "Following the start-up")
        return self._found if self._found is not None else self._last_resort(time, state)

    def _observe(self, step: Step) -> bool:
        state = step.state.reshape(self._shape)
        np.minimum(self._low, state, out=self._low)
        np.maximum(self._high, state, out=self._high)
        if step.end >= self._check_at:
            self._check_at = 2 * step.end
            self._largest = np.maximum(self._largest, self._high)
            self._swings.append(self._high - self._low)
            self._low, self._high = state.copy(), state.copy()
            if self._has_arrived(state):
                self._found = self._candidate
        return self._found is not None or step.count >= self._most_steps

    def _has_arrived(self, state: Array) -> bool:
        problem, swing, sizes = self._problem, self._swings[-1], self._problem.sizes
        atol = problem.balances.accuracy.atol
        if len(self._swings) < 2 or (swing > 1e-8 * self._largest + 10 * atol)[self._closed].any():
            return False
        if (swing > 3e-3 * np.maximum(sizes, self._largest)).any():
            return False
        self._candidate = problem.newton(state)
        if self._candidate is None:
            return False
        # A trace that is still growing, however small, may yet take over.
        near = abs(self._candidate - state) <= 1e-3 * np.maximum(sizes, self._largest)
        fading = swing <= self._swings[-2] + 1e-5 * abs(state) + 100 * atol
        return bool(near.all() and fading.all()) and is_stable(problem, self._candidate) is not False

    def _last_resort(self, time: float, state: Array) -> Array:
        """Out of steps: a stable state counts if the swings are still dying out, or had no time to show."""
        problem = self._problem
        swings = [float((swing / problem.sizes).max()) for swing in self._swings]
        dying = len(swings) < 4 or swings[-1] < 0.7 * swings[-2] or swings[-1] < 1e-4
        if dying and not self._closed.any():
            found = problem.newton(state)
            found = problem.continued(state) if found is None else found
            if found is not None and is_stable(problem, found) is not False:
                return found
            if found is None and problem.failure:
                raise problem.failure
        swing = self._swings[-1] if self._swings else self._high - self._low
        unknown, channel = np.unravel_index((swing / problem.sizes).argmax(), self._shape)
        what = f"{problem.balances.channels[channel]} in '{problem.balances.network.name_of(int(unknown))}'"
        if problem.balances.kinetics.has_one_steady_state and not self._closed.any():
            raise SolverError(
                f"The steady state of {what} cannot be found to the stated accuracy.\n"
                "Look for an extreme recycle ratio, Peclet number or rate constant, and use its limiting model instead."
            )
        if swing[unknown, channel] < 1e-6 * problem.sizes[channel]:
            raise Unsettled(
                f"The start-up rests on an unstable state, which the least disturbance of {what} would end.\n"
                "Change the initial contents a little, or ask for steady: {all: true}."
            )
        behaviour = "grows without end" if abs(state[unknown, channel]) > 1e6 * problem.sizes[channel] else "oscillates"
        case = problem.balances.case
        unit = "K" if channel == problem.balances.heat else case.units.concentration
        when, amount = f"{time:.4g} {case.units.time or ''}", f"{swing[unknown, channel]:.3g} {unit or ''}"
        searched = getattr((case.studies or {}).get("steady"), "all", False)
        raise Unsettled(
            f"The system {behaviour} rather than settles: by time {when.strip()}, {what} still swings by "
            f"{amount.strip()}.\nLook at the transient"
            + ("." if searched else "; steady: {all: true} finds the unstable states.")
        )
