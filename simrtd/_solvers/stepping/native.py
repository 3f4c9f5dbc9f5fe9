"""scipy's compiled VODE as a method for `solve_ivp`. One of its steps here is many of its own."""

import warnings
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver, ode

from simrtd._arrays import Array
from simrtd._solvers.linear.pattern import Pattern

Function = Callable[[float, Array], Array]

# Failures are reported from the status, in the user's terms.
warnings.filterwarnings("ignore", "(vode|dopri5|lsoda): ", UserWarning, "scipy.integrate")

# A Jacobian is looked at once it damps corrections by this factor, and is stale if that is so many times too much.
_STRONG_DAMPING = 10
_MOST_OVERDAMPING = 4
# Below this factor, the errors that a stale Jacobian hides stay far within the stated accuracy.
HARMLESS_DAMPING = 300
# A compiled integrator gives up after so many steps without a return to Python.
STEPS_A_LEAP = 2000
# Time stands still if so many steps gain less than this share of it.
_STEPS_A_CHECK = 100
_STANDSTILL = 1e-13
# After a restart, the first step is this share of the fastest time and of the last step,
# but not below this share of the time so far.
_CAUTIOUS_STEP = 1e-3
_LEAST_STEP = 1e-14


def advanced(solver: ode, time: float, step: bool = False) -> bool:
    """Whether it has succeeded."""
    try:
        solver.integrate(time, step)
    except UserWarning:
        return False  # the warning of a failure, where warnings are errors
    except (ValueError, SystemError) as wrapped:
        # What a callback raises, such as Ctrl-C, is buried under errors of the integrator's own.
        cause: BaseException = wrapped
        while cause.__cause__:
            cause = cause.__cause__
        raise cause from None
    return solver.successful()


class Vode(OdeSolver):
    """VODE's BDF with a banded Jacobian, whose values `jacobian` gives in the order of `pattern`.

    It takes up to `steps_at_once` steps, and fewer if `interrupts` says so after one. The dense output holds for the
    last of these, and for the `stops` that were passed. `timescale` guides the first step. With `stops_at_once`,
    it leaps over so many stops instead, and all the steps from one to the next count as one.

    Where stiffness can vanish at once, as when a reactant that had run out comes back, `stiffness` gives that part of
    the diagonal. A Jacobian that is far too stiff damps every correction, so that a wrong step looks converged and
    accurate; VODE is then made to take a new one.
    """

    t: float
    y: Array

    def __init__(
        self,
        fun: Function,
        t0: float,
        y0: Array,
        t_bound: float,
        vectorized: bool,
        *,
        jacobian: Function,
        pattern: Pattern,
        timescale: float,
        stiffness: Function | None = None,
        interrupts: Callable[[float, Array], bool] | None = None,
        stops: Sequence[float] = (),
        steps_at_once: int = 1,
        stops_at_once: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._rate, self._jacobian, self._pattern = fun, jacobian, pattern
        self._stiffness, self._interrupts, self._steps_at_once = stiffness, interrupts, steps_at_once
        self._stops, self._next_stop = [*stops, np.inf], 0
        self._options = options | ({"lband": pattern.lower, "uband": pattern.upper} if self.n > 1 else {})
        self._timescale = min(timescale, t_bound - t0)
        self._held, self._most_held, self._damping = np.zeros(1), 0.0, 0.0
        self._stops_at_once = 0 if interrupts else stops_at_once
        self.steps, self.last_start, self._checked_at = 0, t0, t0
        self._start(t0, self.y, 0.0)

    def _packed_jacobian(self, time: float, state: Array) -> Array:
        if self._stiffness:
            self._held = self._stiffness(time, state).copy()
            self._most_held = float(np.fmax.reduce(self._held, initial=0.0))
            self._damping = max(self._damping, self._most_held)
        return self._pattern.packed(self._jacobian(time, state))

    def _start(self, time: float, state: Array, first_step: float) -> None:
        longest = min(self._options["max_step"], self.t_bound - time)
        options = self._options | {"max_step": longest, "first_step": min(first_step, longest), "nsteps": STEPS_A_LEAP}
        self._vode = ode(self._rate, self._packed_jacobian).set_integrator("vode", method="bdf", **options)
        self._vode.set_initial_value(state, time)
        self._aim = self.t_bound if first_step else min(self.t_bound, time + self._timescale)
        self._first_step, self._restarted_at = first_step, time if first_step else None

    def _restart(self, time: float, state: Array) -> bool:
        """With a cautious first step, and a far shorter one if that has just failed. False if none is left to try."""
        fastest = abs(self._jacobian(time, state)).max(initial=0.0) + 1 / (self.t_bound - time)
        least = _LEAST_STEP * (time or _LEAST_STEP * self._timescale)
        step = _CAUTIOUS_STEP * min(1 / fastest, (time - self.last_start) or np.inf)
        if self._restarted_at == time:
            if self._first_step <= least:
                return False
            step = _CAUTIOUS_STEP * self._first_step
        self._start(time, state, max(step, least))
        return True

    def _is_stale(self, time: float, state: Array, step: float) -> bool:
        assert self._stiffness
        return bool((step * self._held > _MOST_OVERDAMPING * (1 + step * self._stiffness(time, state))).any())

    def _renew_jacobian(self) -> None:
        """VODE takes a new one when Newton's method fails, so its next rates are spoilt. Its order and step stay."""
        vode = self._vode

        def spoilt_once(time: float, state: Array) -> Array:
            is_first, vode.f = vode.f is spoilt_once, self._rate
            return np.full(self.n, np.nan) if is_first else self._rate(time, state)

        vode.f = spoilt_once

    def _step_impl(self) -> tuple[bool, str | None]:
        self._passed = {self.t: self.y}
        if self._stops_at_once and self._leap():
            return True, None
        return self._step_by_step()

    def _leap(self) -> bool:
        """From stop to stop, with no Python between the steps. False if the way needs more care, which it then gets."""
        time, state, vode, passed = self.t, self.y, self._vode, self._passed
        aims = self._stops[self._next_stop : self._next_stop + self._stops_at_once]
        if aims[-1] > self.t_bound:
            aims[bisect_right(aims, self.t_bound) :] = [self.t_bound]
        for aim in aims:
            if aim > time:
                if not (self._reaches(aim, aim - time) if self._stiffness else advanced(vode, aim)):
                    self._stops_at_once = 0
                    self._start(time, state, 0.0)
                    break
                time, state = aim, vode.y.copy()
            passed[aim] = state
        self._next_stop = bisect_right(self._stops, time)
        self.steps += len(passed) - 1
        moved, self.t, self.y, self.last_start = time > self.t, time, state, time
        return moved

    def _reaches(self, aim: float, span: float) -> bool:
        """Whether VODE gets there by itself, with no Jacobian that could hide errors in steps as long as `span`."""
        self._damping = self._most_held
        return advanced(self._vode, aim) and self._damping * span <= HARMLESS_DAMPING

    def _step_by_step(self) -> tuple[bool, str | None]:
        time, state, bound = self.t, self.y, self.t_bound
        for remaining in range(self._steps_at_once, 0, -1):
            step = time - self.last_start
            if self._most_held * step > _STRONG_DAMPING and self._is_stale(time, state, step):
                self._renew_jacobian()
            # VODE gives up after a few cuts of its step, which at a kink are not enough.
            while not advanced(self._vode, self._aim, step=True):
                if not self._restart(time, state):
                    self.t, self.y = time, state
                    return False, "VODE failed"
            self.last_start, time = time, min(self._vode.t, bound)
            state = self._vode.y.copy() if self._vode.t <= bound else self._vode.integrate(bound).copy()
            self.steps += 1
            if not self.steps % _STEPS_A_CHECK:
                if time - self._checked_at <= _STANDSTILL * time:
                    self.t, self.y = time, state
                    return False, "time stands still"
                self._checked_at = time
            if remaining == 1 or time == bound or (self._interrupts and self._interrupts(time, state)):
                break
            while (stop := self._stops[self._next_stop]) <= time:
                if stop >= self.last_start:
                    self._passed[stop] = self._vode.integrate(stop).copy()
                self._next_stop += 1
        self.t, self.y = time, state
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        return StatesAtStops(self.t_old, self.t, self._passed, self._vode)


class StatesAtStops(DenseOutput):
    """Holds for the times that were `passed`. Within its last step, and until its next, a `vode` gives the others."""

    def __init__(self, start: float, end: float, passed: dict[float, Array], vode: ode | None = None) -> None:
        super().__init__(start, end)
        self._passed, self._vode = passed, vode

    def _call_impl(self, t: Array) -> Array:
        passed = self._passed
        return np.array([passed[time] if time in passed else self._interpolated(time) for time in t.tolist()]).T

    def _interpolated(self, time: float) -> Array:
        assert self._vode
        state = self._vode.integrate(time).copy()
        assert self._vode.successful(), "a time was asked for that is neither a stop nor in the last step"
        return state
