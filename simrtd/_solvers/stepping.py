"""The one place that calls `solve_ivp`: it runs a method over a span and shows each step to a watcher."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate
from scipy.integrate import OdeSolver

from simrtd._arrays import Array
from simrtd._errors import SolverError

# Returns True to stop.
Watcher = Callable[[OdeSolver], bool]

_NO_TIMES = np.empty(0)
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
    with warnings.catch_warnings():
        # A failure is reported from the status, in the user's terms.
        warnings.filterwarnings("ignore", "lsoda|vode|At least one element of `rtol`|Diagonal number")
        integrate.solve_ivp(rate, (start, end), state, watched, _NO_TIMES, watcher=watcher, made=made, **options)
    return made[0]


def first_step(slope: Array, tolerance: Array, fastest_rate: float, span: float) -> float:
    """A step that cannot fail badly, also where the span is vast and nothing moves yet."""
    speed = max(float(abs(slope / tolerance).max()) / 10, fastest_rate, 100 / span)
    return 1 / speed if np.isfinite(speed) else span * 1e-12


def breakdown(when: str, place: str, channel: str, value: float, size: float) -> SolverError:
    if np.isnan(value):
        return SolverError(
            f"{when}, the rate at which {channel} in '{place}' changes is not a number.\n"
            "Check the rate laws for a root or logarithm of a negative number, a division by zero, or a runaway."
        )
    if abs(value) > 1e6 * size:
        return SolverError(
            f"{when}, {channel} in '{place}' grows without bound.\n"
            "Check the reactions and rate laws for a runaway, or end the run before then."
        )
    return SolverError(
        f"{when}, the solver cannot follow {channel} in '{place}': its steps have become too short.\n"
        "Check for extreme rate constants or jumps in a rate law, shorten the run, or loosen solver: {rtol, atol}."
    )


def went_negative(when: str, place: str, channel: str) -> SolverError:
    return SolverError(
        f"{when}, a rate law drives {channel} in '{place}' negative: it does not stop when {channel} is used up.\n"
        f"Multiply the rate by {channel} / (K + {channel}) with a small K, or use k with an order."
    )


def overdrawn(source: Callable[[Array], Array], state: Array, sizes: Array) -> tuple[int, int] | None:
    """The site and channel, if any, that is below zero and would still be consumed at zero."""
    below = state < -1e-7 * sizes
    if below.any() and (found := np.argwhere(below & (source(np.maximum(state, 0.0)) < 0))).size:
        return int(found[0, 0]), int(found[0, 1])
    return None
