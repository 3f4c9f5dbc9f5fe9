"""The one place that calls `solve_ivp`: it runs a method over a span and shows each step to a watcher."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate
from scipy.integrate import OdeSolver

from simrtd._arrays import Array

# Returns True to stop.
Watcher = Callable[[OdeSolver], bool]

_NO_TIMES = np.empty(0)
# A state whose square is beyond this has run away.
_OVERFLOW = 1e140


@cache
def _watched(method: type) -> type:
    class Watched(method):
        status: str

        def __init__(self, *arguments: Any, watcher: Watcher, made: list[OdeSolver], **options: Any) -> None:
            super().__init__(*arguments, **options)
            self._watcher = watcher
            made.append(self)

        def step(self) -> str | None:
            message = super().step()
            if self.status != "failed":
                if not self.y @ self.y < _OVERFLOW:
                    self.status = "failed"
                elif self._watcher(self):
                    self.status = "finished"
            return message

    return Watched


def step_through(
    method: str | type,
    rate: Callable[..., Array],
    start: float,
    end: float,
    state: Array,
    watcher: Watcher,
    **options: Any,
) -> OdeSolver:
    """Returns the solver as it stopped: the caller looks at its `status`, `t` and `y`."""
    made: list[OdeSolver] = []
    watched = _watched(getattr(integrate, method) if isinstance(method, str) else method)
    integrate.solve_ivp(rate, (start, end), state, watched, _NO_TIMES, watcher=watcher, made=made, **options)
    return made[0]
