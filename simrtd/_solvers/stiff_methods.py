"""Two BDF methods for `solve_ivp`, for systems that are stiff from the start."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import BDF, DenseOutput, OdeSolver, ode

from simrtd._arrays import Array
from simrtd._solvers.linear import Pattern


class SparseBDF(BDF):
    """BDF with the linear solver that the pattern calls for."""

    def __init__(self, *arguments: Any, pattern: Pattern, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.lu = pattern.solver_for
        self.solve_lu = lambda solve, right: solve(right)


class Vode(OdeSolver):
    """scipy's VODE. On long stiff bands it needs about half of LSODA's calls, as it keeps its Jacobian longer."""

    def __init__(
        self,
        fun: Callable[..., Array],
        t0: float,
        y0: Array,
        t_bound: float,
        vectorized: bool,
        *,
        jac: Any,
        **options: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        options["max_step"] = min(options["max_step"], t_bound - t0)
        self._ode = ode(fun, jac).set_integrator("vode", method="bdf", **options).set_initial_value(y0, t0)

    def _step_impl(self) -> tuple[bool, str | None]:
        state = self._ode.integrate(self.t_bound, step=True)
        if not self._ode.successful():
            return False, "VODE failed"
        if self._ode.t > self.t_bound:
            state = self._ode.integrate(self.t_bound)
        self.t, self.y = self._ode.t, state.copy()
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        return _Interpolant(self.t_old, self.t, self._ode)


class _Interpolant(DenseOutput):
    """Asked for a time within its last step, VODE interpolates. So this holds only until the next step."""

    def __init__(self, start: float, end: float, solver: ode) -> None:
        super().__init__(start, end)
        self._ode = solver

    def _call_impl(self, t: Array) -> Array:
        return np.array([self._ode.integrate(time).copy() for time in t.tolist()]).T
