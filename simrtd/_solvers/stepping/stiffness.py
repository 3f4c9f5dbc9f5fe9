"""Stiffness can vanish at once, as when a reactant that had run out comes back.

A Jacobian that is far too stiff then damps every correction, so that a wrong step looks converged and accurate.
"""

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.stepping.many_steps import Function

# A Jacobian is looked at once it damps corrections by this factor, and is stale if that is so many times too much.
_STRONG_DAMPING = 10
_MOST_OVERDAMPING = 4
# Below this factor, the errors that a stale Jacobian hides stay far within the stated accuracy.
HARMLESS_DAMPING = 300


class HeldStiffness:
    """That of the Jacobian which a method holds. `stiffness` gives the part of the diagonal that can vanish."""

    def __init__(self, stiffness: Function) -> None:
        self._stiffness, self._held = stiffness, np.zeros(1)
        self.greatest = 0.0

    def take(self, time: float, state: Array) -> None:
        self._held = self._stiffness(time, state).copy()
        self.greatest = float(np.fmax.reduce(self._held, initial=0.0))

    def is_stale(self, time: float, state: Array, step: float) -> bool:
        if not self.greatest * step > _STRONG_DAMPING:
            return False
        return bool((step * self._held > _MOST_OVERDAMPING * (1 + step * self._stiffness(time, state))).any())
