"""Newton's method for the correction d of a predicted state p and slope p′:  p′ + shift·d = f(p + d).

It keeps its Jacobian and its factors for as long as they serve.
"""

from math import inf, sqrt

from simrtd._arrays import Array
from simrtd._solvers.linear.pattern import Factoriser
from simrtd._solvers.stepping.many_steps import Function
from simrtd._solvers.stepping.stiffness import HeldStiffness

# The iteration ends once what is left of its error is this share of the correction that is allowed.
_TOLERANCE = 0.1
_MOST_ITERATIONS = 3
# It fails if a change is so many times the last.
_DIVERGENCE = 2.0
# One lucky iteration lowers the expected contraction to no less than this share.
_MEMORY = 0.3
# The contraction is measured anew after so many steps, as the Jacobian ages.
_STEPS_A_MEASUREMENT = 20
# A Jacobian is renewed after so many steps if new factors are due anyway, and else after so many.
_STEPS_A_JACOBIAN, _MOST_STEPS_A_JACOBIAN = 15, 50


class Corrector:
    """It is shown the start of each step, and then each attempt at it. `stiffness` is as for HeldStiffness.

    After an attempt that has succeeded, and until the next, it has the `correction`.
    """

    correction: Array

    def __init__(
        self,
        rate: Function,
        jacobian: Function,
        factoriser: Factoriser,
        stiffness: Function | None,
        rtol: float,
        atol: Array,
    ) -> None:
        self._rate, self._jacobian, self._factoriser = rate, jacobian, factoriser
        self._held = HeldStiffness(stiffness) if stiffness else None
        self._least_sizes, self._unit = atol / rtol, rtol * sqrt(len(atol))
        self._age = _MOST_STEPS_A_JACOBIAN
        self._shift: float | None = None

    def begin_step(self, time: float, state: Array, step: float) -> None:
        self._sizes = abs(state)
        self._sizes += self._least_sizes
        self._age += 1
        if self._age > _MOST_STEPS_A_JACOBIAN or (self._held and self._held.is_stale(time, state, step)):
            self._renew_jacobian(time, state)
        elif not self._age % _STEPS_A_MEASUREMENT:
            self._contraction = 1.0

    def norm(self, change: Array) -> float:
        """The root mean square, in tolerances."""
        shares = change / self._sizes
        return sqrt(shares.dot(shares)) / self._unit

    def attempt(self, time: float, state: Array, slope: Array, shift: float, allowed: float) -> float:
        """The correction's norm, which is infinite after a failure. The step can use one up to what is `allowed`."""
        if shift != self._shift and self._age > _STEPS_A_JACOBIAN:
            self._renew_jacobian(time, state)
        size = self._iterate(time, state, slope, shift, allowed)
        if size == inf and self._age:
            self._renew_jacobian(time, state)
            size = self._iterate(time, state, slope, shift, allowed)
        if size == inf:
            # It may have been taken far from where a shorter step ends.
            self._age = _MOST_STEPS_A_JACOBIAN
        return size

    def _renew_jacobian(self, time: float, state: Array) -> None:
        self._values, self._age, self._shift = self._jacobian(time, state), 0, None
        if self._held:
            self._held.take(time, state)

    def _iterate(self, time: float, state: Array, slope: Array, shift: float, allowed: float) -> float:
        if shift != self._shift:
            self._solve, self._shift, self._contraction = self._factoriser(self._values, shift), shift, 1.0
        self.correction = self._solve(self._rate(time, state) - slope)
        last = self.norm(self.correction)
        if last * self._contraction <= _TOLERANCE * allowed:
            return last
        correction = self.correction = self.correction.copy()
        for _ in range(_MOST_ITERATIONS - 1):
            change = self._solve(self._rate(time, state + correction) - slope - shift * correction)
            correction += change
            size = self.norm(change)
            if not size <= _DIVERGENCE * last < inf:
                break
            self._contraction = min(1.0, max(_MEMORY * self._contraction, size / last))
            if size * self._contraction <= _TOLERANCE * allowed:
                return self.norm(correction)
            last = size
        return inf
