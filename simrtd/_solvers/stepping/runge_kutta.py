"""Dormand and Prince's method of order 5, with scipy's coefficients, for the long states of stacks.

Unlike scipy's, it judges a step by its worst error rather than the mean square, so that no member can hide among the
others. Each stage is one product with the rows that it has so far.
"""

import numpy as np
from scipy.integrate import RK45, DenseOutput, OdeSolver

from simrtd._arrays import Array
from simrtd._solvers.stepping.many_steps import Function

_ORDER = 5
# The next step is the one that the error calls for, times a margin and within these factors of the last.
_MARGIN, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 10.0
_LEAST_STEP_IN_ROUNDINGS = 10
# The last stage is at the step's end, and is the first of the next step.
_WEIGHTS = [*(RK45.A[stage, :stage] for stage in range(1, RK45.n_stages)), RK45.B]
_SHARES = [*RK45.C[1:], 1.0]


class WorstErrorRK45(OdeSolver):
    """`fun` may overwrite what it returned last. The dense output holds until the next step."""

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
        rtol: float,
        atol: Array | float,
        first_step: float,
        max_step: float = np.inf,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._rate, self._rtol, self._atol = fun, rtol, atol
        self._step, self._max_step = first_step, max_step
        # The state at the step's start, and then the rates of each stage.
        self._rows = np.empty((RK45.n_stages + 2, self.n))
        self._rows[-1] = fun(t0, self.y)

    def _step_impl(self) -> tuple[bool, str | None]:
        self._rows[0], self._rows[1] = self.y, self._rows[-1]
        most_growth = _MOST_GROWTH
        while self._step >= _LEAST_STEP_IN_ROUNDINGS * np.spacing(self.t):
            end = min(self.t + min(self._step, self._max_step), self.t_bound)
            state, error = self._attempt(end - self.t)
            growth = _MARGIN * error ** (-1 / _ORDER) if error else most_growth
            # An error that is no number shrinks the step as far as it may.
            growth = min(growth, most_growth) if growth > _MOST_SHRINKING else _MOST_SHRINKING
            self._step = (end - self.t) * growth
            if error < 1:
                self.t, self.y = end, state
                return True, None
            most_growth = 1.0
        return False, "the steps have become too short"

    def _attempt(self, step: float) -> tuple[Array, float]:
        """The state after the step, and its worst error in tolerances."""
        rows, factors = self._rows, np.ones(len(self._rows))
        for known, (weights, share) in enumerate(zip(_WEIGHTS, _SHARES, strict=True), 2):
            factors[1:known] = step * weights
            state = factors[:known] @ rows[:known]
            rows[known] = self._rate(self.t + share * step, state)
        tolerances = self._atol + self._rtol * np.maximum(abs(self.y), abs(state))
        return state, step * float((abs(RK45.E @ rows[1:]) / tolerances).max())

    def _dense_output_impl(self) -> DenseOutput:
        return _Quartic(self.t_old, self.t, self._rows)


class _Quartic(DenseOutput):
    def __init__(self, start: float, end: float, rows: Array) -> None:
        super().__init__(start, end)
        self._rows = rows

    def _call_impl(self, t: Array) -> Array:
        step = self.t - self.t_old
        powers = np.vander((t - self.t_old) / step, _ORDER, increasing=True)
        factors = np.column_stack([powers[:, 0], step * powers[:, 1:] @ RK45.P.T])
        return (factors @ self._rows).T
