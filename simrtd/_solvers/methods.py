"""scipy's integrators, fitted to the structure of the equations, as methods for `solve_ivp`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import BDF, LSODA, RK45, DenseOutput, OdeSolver, ode

from simrtd._arrays import Array
from simrtd._solvers.linear import Pattern

_STEPS_A_CHECK = 100
_MOST_OVERDAMPING = 4


class WorstErrorRK45(RK45):
    """Judges a step by its worst error rather than the mean square, so that no member of a stack can hide."""

    def _estimate_error_norm(self, stages: Array, step: float, scale: Array) -> float:
        errors = self.E @ stages
        errors /= scale
        return abs(step) * max(errors.max(), -errors.min())


class SparseBDF(BDF):
    """BDF with the linear solver that the pattern calls for."""

    def __init__(self, *arguments: Any, pattern: Pattern, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # The errors of Newton's method need only be small beside those of the step.
        self.newton_tol = 0.03
        self.lu = pattern.solver_for
        self.solve_lu = lambda solve, right: solve(right)


class Banded(OdeSolver):
    """LSODA, which hands over to VODE's BDF if it fails or overlooks stiffness. If `stiff`, VODE starts.

    On long stiff bands VODE needs half the calls. LSODA misses stiffness that lies below its tolerance, as that of
    a reactant which has run out. `entries` gives the Jacobian's values in the order of `pattern`.
    `kinked` says that the stiffness may vanish at once, as when such a reactant comes back.
    """

    t: float
    y: Array

    def __init__(
        self,
        fun: Callable[..., Array],
        t0: float,
        y0: Array,
        t_bound: float,
        vectorized: bool,
        *,
        entries: Callable[..., Array],
        pattern: Pattern,
        stiff: bool = False,
        kinked: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._rate, self._entries, self._pattern, self._kinked = fun, entries, pattern, kinked
        self._options = options | {"lband": pattern.lower, "uband": pattern.upper}
        self._held_diagonal = np.zeros(1)
        self._steps, self._last_check = 0, (t0, 0)
        self._lsoda = None if stiff else LSODA(fun, t0, y0, t_bound, jac=self._jacobian, **self._options)
        if stiff:
            self._start_vode(self._options)

    def _jacobian(self, time: float, state: Array) -> Array:
        packed = self._pattern.packed(self._entries(time, state))
        self._held_diagonal = abs(packed[self._pattern.upper])
        return packed

    def _holds_stale_jacobian(self) -> bool:
        """One that is far too stiff damps every correction, so that a wrong step looks converged and accurate."""
        held = self._held_diagonal * (self.step_size or 0.0)
        if held.max() < _MOST_OVERDAMPING:
            return False
        actual = abs(self._pattern.packed(self._entries(self.t, self.y))[self._pattern.upper]) * self.step_size
        return bool((held > _MOST_OVERDAMPING * (1 + actual)).any())

    def _start_vode(self, options: dict[str, Any]) -> None:
        options = options | {"max_step": min(options["max_step"], self.t_bound - self.t)}
        self._lsoda, self._vode = None, ode(self._rate, self._jacobian).set_integrator("vode", method="bdf", **options)
        self._vode.set_initial_value(self.y, self.t)
        self._started_at = self.t

    def _hand_over(self) -> None:
        if self.n == 1:
            # A single equation has no band for VODE, so BDF stands in for LSODA.
            options = {name: self._options[name] for name in ("rtol", "atol", "max_step")}
            self._lsoda = BDF(self._rate, self.t, self.y, self.t_bound, jac=self._jacobian, **options)
            return
        # VODE judges the mean square error, where LSODA judged the worst.
        share, options = 1 / np.sqrt(self.n), self._options
        step = max(1e-3 / (abs(self._entries(self.t, self.y)).max() + 1 / (self.t_bound - self.t)), 1e-14 * self.t)
        tolerances = {"rtol": max(options["rtol"] * share, 1e-13), "atol": options["atol"] * share}
        self._start_vode(options | tolerances | {"first_step": step})

    def _is_stuck(self, mean_step: float, jacobians: int) -> bool:
        """Whether LSODA's steps are held short by stiffness or the memory of it, or it keeps changing its mind."""
        stiffness = mean_step * abs(self._entries(self.t, self.y)).max(initial=0)
        if jacobians:
            return bool(jacobians >= 0.12 * _STEPS_A_CHECK and stiffness > 1e3)
        if self.t_bound - self.t < 1000 * mean_step or mean_step > 0.5 * self._options["max_step"]:
            return False
        return bool(stiffness > 0.1 or abs(self.step_size / mean_step - 1) < 1e-3)

    def _step_impl(self) -> tuple[bool, str | None]:
        self._steps += 1
        if not self._steps % _STEPS_A_CHECK:
            (then, factored), self._last_check = self._last_check, (self.t, self._lsoda.njev if self._lsoda else 0)
            if self.t - then <= 1e-13 * self.t:
                return False, "time stands still"
            if self._lsoda and self._is_stuck((self.t - then) / _STEPS_A_CHECK, self._lsoda.njev - factored):
                self._hand_over()
        if self._kinked and self._holds_stale_jacobian():
            self._hand_over()
        if self._lsoda:
            self._lsoda.step()
            if self._lsoda.status != "failed":
                self.t, self.y = self._lsoda.t, self._lsoda.y
                return True, None
            if isinstance(self._lsoda, BDF):
                return False, "BDF failed"
            self._hand_over()
            return self._step_impl()
        try:
            state = self._vode.integrate(self.t_bound, step=True)
        except (ValueError, SystemError) as wrapped:
            # VODE buries what its callback raises, such as Ctrl-C, under errors of its own.
            cause: BaseException = wrapped
            while cause.__cause__:
                cause = cause.__cause__
            raise cause from None
        if not self._vode.successful():
            # It gives up after a few cuts of its step, which at a kink are not enough.
            if self.t == self._started_at:
                return False, "VODE failed"
            self._hand_over()
            return self._step_impl()
        if self._vode.t > self.t_bound:
            state = self._vode.integrate(self.t_bound)
        self.t, self.y = self._vode.t, state.copy()
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        return self._lsoda.dense_output() if self._lsoda else _Interpolant(self.t_old, self.t, self._vode)


class _Interpolant(DenseOutput):
    """Asked for a time within its last step, VODE interpolates. So this holds only until the next step."""

    def __init__(self, start: float, end: float, solver: ode) -> None:
        super().__init__(start, end)
        self._ode = solver

    def _call_impl(self, t: Array) -> Array:
        return np.array([self._ode.integrate(time).copy() for time in t.tolist()]).T
