"""VODE's BDF with only the Jacobian's diagonal in Newton's matrix, which is then quick to solve with.

That is Jacobi's iteration. It suits short steps where what is stiff is each entry's own decay, as with a scarce
substrate. It does not suit a fast equilibrium, whose slow change it would hold back.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import ode

from simrtd._arrays import Array
from simrtd._solvers.stepping.many_steps import Function
from simrtd._solvers.stepping.stiffness import HARMLESS_DAMPING
from simrtd._solvers.stepping.vode import advanced

# In steps of this share of the span, each of so many iterations must on average leave at most this share of an error.
_STEP_SHARE, _ITERATIONS, _MOST_LEFT = 0.05, 12, 0.25
# That is checked for one in so many Jacobians.
_JACOBIANS_A_CHECK = 16


class DiagonalBdf:
    """`jacobian` has its entries at `pattern`. It fails after `most_steps`, and where the diagonal is not enough."""

    name = "VODE"

    def __init__(
        self, rate: Function, jacobian: Function, pattern: tuple[Array, Array], most_steps: int, **options: Any
    ) -> None:
        self._jacobian, (self._rows, self._columns) = jacobian, pattern
        self._atol, self._rtol = options["atol"], options["rtol"]
        self._is_diagonal = self._rows == self._columns
        self._entries = self._rows[self._is_diagonal]
        # With a band of width 0, scipy's VODE loses the first and the last entry.
        self._band = np.zeros((3, len(self._atol)))
        self._ode = ode(rate, self._packed_jacobian)
        self._ode.set_integrator("vode", method="bdf", lband=1, uband=1, nsteps=most_steps, **options)
        self._jacobians_to_wait = 0

    def states_at(self, state: Array, times: Sequence[float]) -> list[Array] | None:
        """From `state` at time 0."""
        self._span, self._suits = times[-1], True
        self._ode.set_initial_value(state, 0.0)
        states = []
        for time in times:
            if time > self._ode.t:
                if not (advanced(self._ode, time) and self._suits):
                    self._jacobians_to_wait = 0
                    return None
                state = self._ode.y.copy()
            states.append(state)
        return states

    def _packed_jacobian(self, time: float, state: Array) -> Array:
        values, diagonal = self._jacobian(time, state), self._band[1]
        diagonal[self._entries] = values[self._is_diagonal]
        if abs(diagonal).max() * self._span > HARMLESS_DAMPING:
            self._suits = False
        self._jacobians_to_wait -= 1
        if self._jacobians_to_wait < 0:
            self._jacobians_to_wait = _JACOBIANS_A_CHECK
            self._suits = self._suits and self._converges_quickly(values, diagonal, state)
        return self._band

    def _converges_quickly(self, values: Array, diagonal: Array, state: Array) -> bool:
        step = _STEP_SHARE * self._span
        gains = step * abs(values) * ~self._is_diagonal / abs(1 - step * diagonal[self._rows])
        errors = tolerances = self._atol + self._rtol * abs(state)
        for _ in range(_ITERATIONS):
            errors = np.bincount(self._rows, gains * errors[self._columns], len(state))
        return bool((errors <= _MOST_LEFT**_ITERATIONS * tolerances).all())
