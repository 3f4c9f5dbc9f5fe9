"""scipy's BDF, fitted to large networks. It sets attributes that scipy does not document, which a test watches over."""

from collections.abc import Callable
from typing import Any

from scipy.integrate import BDF

from simrtd._arrays import Sparse

# The errors of Newton's method need only be small beside those of the step.
_NEWTON_TOLERANCE = 0.03


class SparseBDF(BDF):
    """BDF with a linear solver of our own, which iterates on meshes whose factors would fill in."""

    def __init__(self, *arguments: Any, solver_for: Callable[[Sparse], Callable], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.newton_tol = _NEWTON_TOLERANCE
        self.lu = solver_for
        self.solve_lu = lambda solve, right: solve(right)
