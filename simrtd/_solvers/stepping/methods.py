"""Two of scipy's methods for `solve_ivp`, fitted to our equations. Both use private hooks, which tests watch over."""

from collections.abc import Callable
from typing import Any

from scipy.integrate import BDF, RK45

from simrtd._arrays import Array, Sparse

# The errors of Newton's method need only be small beside those of the step.
_NEWTON_TOLERANCE = 0.03


class WorstErrorRK45(RK45):
    """Judges a step by its worst error rather than the mean square, so that no member of a stack can hide."""

    def _estimate_error_norm(self, stages: Array, step: float, scale: Array) -> float:
        errors = self.E @ stages
        errors /= scale
        return abs(step) * max(errors.max(), -errors.min())


class SparseBDF(BDF):
    """BDF with a linear solver of our own, which iterates on meshes whose factors would fill in."""

    def __init__(self, *arguments: Any, solver_for: Callable[[Sparse], Callable], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.newton_tol = _NEWTON_TOLERANCE
        self.lu = solver_for
        self.solve_lu = lambda solve, right: solve(right)
