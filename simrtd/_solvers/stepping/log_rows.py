"""A method for `solve_ivp` whose steps are the rows of a log."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable

from scipy.integrate import DenseOutput, OdeSolver

from simrtd._arrays import Array
from simrtd._solvers.polynomials import SAME_INSTANT, TIME_ROUNDING
from simrtd._solvers.stepping.many_steps import Function, StatesAtStops
from simrtd._solvers.stepping.shortcuts import Shortcuts

# An output time that is meant to show a jump lies within this share of the time after it, and counts as at the jump:
# a first step as short as that would take many more to recover from.
_JUST_AFTER = 20 * TIME_ROUNDING


class LogRows(OdeSolver):
    """A step for each stretch between two `breakpoints`. It fails at the first that none of the `shortcuts` crosses.

    `enter` makes the rates hold for a later stretch, with time counted from its start, and says whether to go on.
    The dense output holds for the `stops` alone.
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
        *,
        shortcuts: Shortcuts,
        breakpoints: list[float],
        stops: list[float],
        enter: Callable[[float, float, Array], bool],
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._shortcuts, self._breakpoints, self._stops, self._enter = shortcuts, breakpoints, stops, enter

    def _step_impl(self) -> tuple[bool, str | None]:
        start = self.t
        following = bisect_right(self._breakpoints, start * SAME_INSTANT)
        end = self.t_bound
        if following < len(self._breakpoints):
            end = min(end, self._breakpoints[following])
        if self.t_old is not None and not self._enter(start, end, self.y):
            return False, "the run is over"
        stops = self._stops[bisect_left(self._stops, start) : bisect_left(self._stops, end)]
        elapsed = [time - start if time - start > _JUST_AFTER * start else 0.0 for time in stops]
        states = self._shortcuts.states_at(start, self.y, [*elapsed, end - start])
        if states is None:
            return False, "this row needs more care"
        self._passed = dict(zip([*stops, end], states, strict=True))
        self.t, self.y = end, states[-1]
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        return StatesAtStops(self.t_old, self.t, self._passed)
