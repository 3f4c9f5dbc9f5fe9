"""scipy's compiled VODE as a method for `solve_ivp`. One of its steps here is many of its own."""

import warnings
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import ode

from simrtd._arrays import Array
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.stepping.many_steps import Function, Interrupts, ManySteps
from simrtd._solvers.stepping.stiffness import HARMLESS_DAMPING, HeldStiffness

# Failures are reported from the status, in the user's terms.
warnings.filterwarnings("ignore", "(vode|dopri5|lsoda): ", UserWarning, "scipy.integrate")

# A compiled integrator gives up after so many steps without a return to Python.
STEPS_A_LEAP = 2000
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


class Vode(ManySteps):
    """VODE's BDF with a banded Jacobian, whose values `jacobian` gives in the order of `pattern`.

    `timescale` guides the first step. With `stops_at_once`, it leaps over so many stops at once, and all the steps from
    one to the next count as one. `stiffness` is as for HeldStiffness.
    """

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
        interrupts: Interrupts = None,
        stops: Sequence[float] = (),
        steps_at_once: int = 1,
        stops_at_once: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized, interrupts, steps_at_once, stops)
        self._rate, self._jacobian, self._pattern = fun, jacobian, pattern
        self._options = options | ({"lband": pattern.lower, "uband": pattern.upper} if self.n > 1 else {})
        self._timescale = min(timescale, t_bound - t0)
        self._held, self._damping = HeldStiffness(stiffness) if stiffness else None, 0.0
        self._stops_at_once = 0 if interrupts else stops_at_once
        self._start(t0, self.y, 0.0)

    def _packed_jacobian(self, time: float, state: Array) -> Array:
        if self._held:
            self._held.take(time, state)
            self._damping = max(self._damping, self._held.greatest)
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

    def _renew_jacobian(self) -> None:
        """VODE takes a new one when Newton's method fails, so its next rates are spoilt. Its order and step stay."""
        vode = self._vode

        def spoilt_once(time: float, state: Array) -> Array:
            is_first, vode.f = vode.f is spoilt_once, self._rate
            return np.full(self.n, np.nan) if is_first else self._rate(time, state)

        vode.f = spoilt_once

    def _step_impl(self) -> tuple[bool, str | None]:
        if self._stops_at_once and self._leap():
            return True, None
        return super()._step_impl()

    def _leap(self) -> bool:
        """From stop to stop, with no Python between the steps. False if the way needs more care, which it then gets."""
        time, state, vode = self.t, self.y, self._vode
        passed = self._passed = {time: state}
        first, last = bisect_right(self._stops, time), bisect_right(self._stops, self.t_bound)
        aims = list(self._stops[first : min(last, first + self._stops_at_once)])
        if len(aims) < self._stops_at_once:
            aims.append(self.t_bound)
        for aim in aims:
            if aim > time:
                if not (self._reaches(aim, aim - time) if self._held else advanced(vode, aim)):
                    self._stops_at_once = 0
                    self._start(time, state, 0.0)
                    break
                time, state = aim, vode.y.copy()
                passed[aim] = state
        self.steps += len(passed) - 1
        moved, self.t, self.y, self.last_start = time > self.t, time, state, time
        return moved

    def _reaches(self, aim: float, span: float) -> bool:
        """Whether VODE gets there by itself, with no Jacobian that could hide errors in steps as long as `span`."""
        self._damping = self._held.greatest if self._held else 0.0
        return advanced(self._vode, aim) and self._damping * span <= HARMLESS_DAMPING

    def _advance(self) -> bool:
        if self._held and self._held.is_stale(self.t, self.y, self.t - self.last_start):
            self._renew_jacobian()
        # VODE gives up after a few cuts of its step, which at a kink are not enough.
        while not advanced(self._vode, self._aim, step=True):
            if not self._restart(self.t, self.y):
                return False
        vode = self._vode
        self.t = min(vode.t, self.t_bound)
        self.y = (vode.y if vode.t == self.t else vode.integrate(self.t)).copy()
        return True

    def _state_at(self, time: float) -> Array:
        state = self._vode.integrate(time).copy()
        assert self._vode.successful(), "a time was asked for that is neither a stop nor in the last step"
        return state
