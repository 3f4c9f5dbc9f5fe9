"""The base of methods that take many steps in one of `solve_ivp`'s, whose own would cost more than theirs."""

from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from simrtd._arrays import Array

Function = Callable[[float, Array], Array]
# Is shown the end of each step, and returns True if an event may be near.
Interrupts = Callable[[float, Array], bool] | None

# Time stands still if so many steps gain less than this share of it.
_STEPS_A_CHECK = 100
_STANDSTILL = 1e-13
# It returns early rather than keep more than so many values.
_MOST_VALUES_KEPT = 2_000_000


class ManySteps(OdeSolver):
    """It takes up to `steps_at_once`, and fewer if `interrupts` says so after one.

    `steps` counts them all, and the last began at `last_start`. Until the next, the dense output holds within that
    one, and for the `stops` that were passed.
    """

    t: float
    y: Array

    def __init__(
        self,
        fun: Function,
        t0: float,
        y0: Array,
        t_bound: float,
        vectorized: bool,
        interrupts: Interrupts = None,
        steps_at_once: int = 1,
        stops: Sequence[float] = (),
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._interrupts, self._steps_at_once, self._stops = interrupts, steps_at_once, stops
        self.steps, self.last_start, self._checked_at = 0, t0, t0

    def _advance(self) -> bool:
        """Moves `t` and `y` on by a single step. False if that cannot be done."""
        raise NotImplementedError

    def _state_at(self, time: float) -> Array:
        """Within the last step."""
        raise NotImplementedError

    def _step_impl(self) -> tuple[bool, str | None]:
        self._passed = {self.t: self.y}
        first_stop = next_stop = bisect_right(self._stops, self.t)
        for remaining in range(self._steps_at_once, 0, -1):
            start = self.t
            if not self._advance():
                return False, "no step succeeds"
            self.last_start = start
            self.steps += 1
            if not self.steps % _STEPS_A_CHECK:
                if self.t - self._checked_at <= _STANDSTILL * self.t:
                    return False, "time stands still"
                self._checked_at = self.t
            if remaining == 1 or self.t == self.t_bound or (self._interrupts and self._interrupts(self.t, self.y)):
                break
            due = bisect_right(self._stops, self.t, next_stop)
            if due > next_stop:
                if (due - first_stop) * self.n > _MOST_VALUES_KEPT:
                    break
                for stop in self._stops[next_stop:due]:
                    self._passed[stop] = self._state_at(stop)
                next_stop = due
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        return StatesAtStops(self.t_old, self.t, self._passed, self._state_at)


class StatesAtStops(DenseOutput):
    """Holds for the times that were `passed`, and for those that `state_at` knows."""

    def __init__(
        self, start: float, end: float, passed: dict[float, Array], state_at: Callable[[float], Array] | None = None
    ) -> None:
        super().__init__(start, end)
        self._passed, self._state_at = passed, state_at or passed.__getitem__

    def _call_impl(self, t: Array) -> Array:
        passed = self._passed
        states = [passed[time] if time in passed else self._state_at(time) for time in t.tolist()]
        return np.concatenate(states).reshape(len(states), -1).T
