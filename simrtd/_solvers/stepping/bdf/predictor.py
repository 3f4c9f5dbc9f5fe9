"""The polynomial through the states of the last steps, from which the formulas of orders 1 to 5 predict the next.

The steps are equal. When their length changes, the polynomial is read anew, as in scipy's BDF. It is kept as the steps'
increments, so that what does not change stays exactly as it is.
"""

from math import factorial

import numpy as np

from simrtd._arrays import Array

HIGHEST_ORDER = 5
_POWERS = np.arange(1.0, HIGHEST_ORDER + 1)
_AGES = np.arange(HIGHEST_ORDER)
# The increments go round in their rows: that of age a is in row (newest + a) % 5. This is each row's age, by `newest`.
_AGES_OF_ROWS = (_AGES - _AGES[:, None]) % HIGHEST_ORDER
# The increments, by age, from the polynomial's coefficients of s, s², … at s steps ahead.
_INCREMENTS = (-_AGES[:, None]) ** _POWERS - (-_AGES[:, None] - 1) ** _POWERS


def _coefficients(order: int) -> Array:
    """The same backwards, from the increments in their rows, for each `newest`."""
    by_age = np.zeros((HIGHEST_ORDER, HIGHEST_ORDER))
    by_age[:order, :order] = np.linalg.inv(_INCREMENTS[:order, :order])
    return by_age[:, _AGES_OF_ROWS].swapaxes(0, 1).copy()


_COEFFICIENTS = {order: _coefficients(order) for order in range(1, HIGHEST_ORDER + 1)}


class StepPredictor:
    """It starts at order 1, as if a `step` had led to the `state` on a straight line."""

    def __init__(self, state: Array, slope: Array, step: float) -> None:
        self.state, self.order, self.step = state, 1, step
        self._increments, self._newest = np.zeros((HIGHEST_ORDER, len(state))), 0
        self._increments[0] = step * slope
        self._predicted = np.empty((2, len(state)))
        self._increment, self._slope = self._predicted
        self.change(1, step)

    def change(self, order: int, step: float) -> None:
        """The order can rise by one for each step that was taken since the last change."""
        if step != self.step:
            stretched = _INCREMENTS * (step / self.step) ** _POWERS
            self._increments = stretched.dot(_COEFFICIENTS[order][self._newest]).dot(self._increments)
            self._newest = 0
        self.order, self.step, self._coefficients = order, step, _COEFFICIENTS[order]
        self._weights = np.array([np.ones(HIGHEST_ORDER), _POWERS / step]) @ self._coefficients

    def predict(self) -> tuple[Array, Array]:
        """The state and the slope at the end of the next step."""
        self._weights[self._newest].dot(self._increments, out=self._predicted)
        return self.state + self._increment, self._slope

    def add(self, correction: Array) -> None:
        """The step that was predicted last."""
        self._newest = (self._newest - 1) % HIGHEST_ORDER
        increment = np.add(self._increment, correction, out=self._increments[self._newest])
        self.state = self.state + increment

    def highest_difference(self) -> Array:
        """The backward difference of the polynomial's own order."""
        return (factorial(self.order) * self._coefficients[self._newest, self.order - 1]).dot(self._increments)

    def state_at(self, steps_ahead: float) -> Array:
        weights = (steps_ahead**_POWERS).dot(self._coefficients[self._newest])
        return self.state + weights.dot(self._increments)
