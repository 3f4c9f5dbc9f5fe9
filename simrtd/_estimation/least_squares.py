"""The least sum of squares within the unknowns' ranges, by scipy's trust-region reflective method.

Each residual costs a simulation. So a Jacobian asks for all of its points at once, and the search stops as soon as
the linear model promises a gain that is small beside the noise.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from simrtd._arrays import Array
from simrtd._estimation.unknowns import Unknown, Values

# The residuals at each of several points; None for a point at which the model fails.
Residuals = Callable[[Sequence[Values]], Sequence[Array | None]]

# A step this short, in search coordinates, changes the residuals by less than the solvers' own errors.
_SHORTEST_STEP = 1e-9
# Directions with less than this share of the greatest effect hold only the error of the differences.
_RCOND = 1e-6
# The method keeps strictly within the bounds, and needs some room to start in.
_ROOM = 1e-4
# scipy's first step is about the root of this times the distance to a bound. A longer one would leap onto plateaus.
_TRUST_SCALE = 0.25


class Point(NamedTuple):
    """`squares` is the sum of the squared residuals. A point has not `converged` if the steps ran out."""

    squares: float
    values: Values
    converged: bool = True


class Precision(NamedTuple):
    """`step` is that of the differences, in search coordinates; `central` ones cost twice as much.

    A search ends when a step can gain no more than `least_gain` times the squares, plus `floor`.
    """

    step: float
    least_gain: float
    floor: float = 0.0
    most_steps: int = 40
    central: bool = False


def minimize_squares(residuals: Residuals, unknowns: Sequence[Unknown], start: Values, precision: Precision) -> Point:
    """The local minimum that `start` leads to. Whole numbers stay fixed. A start that fails has infinite squares."""
    [first] = residuals([start])
    if first is None:
        return Point(np.inf, start)
    if all(unknown.whole for unknown in unknowns):
        return Point(float(first @ first), start)
    return _Descent(residuals, unknowns, start, first, precision).run()


def jacobian_at(residuals: Residuals, unknowns: Sequence[Unknown], values: Values, step: float) -> Array:
    """By central differences in search coordinates, at values for which the model holds."""
    [first] = residuals([values])
    assert first is not None
    return _Descent(residuals, unknowns, values, first, Precision(step, 0.0, central=True)).first_jacobian()


def one_by_one(residuals_at: Callable[[Values], Array | None]) -> Residuals:
    """For a model that gains nothing from knowing several points at once."""
    return lambda points: [residuals_at(values) for values in points]


def spread_points(count: int, dimensions: int) -> Array:
    """Evenly spread points of the unit cube, by the additive recurrence on the generalised golden ratio.

    Importing scipy.stats for its sequences would take longer than most fits.
    """
    ratio = optimize.brentq(lambda x: x ** (dimensions + 1) - x - 1, 1.0, 2.0) if dimensions else 1.0
    strides = ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + np.outer(np.arange(1, count + 1), strides)) % 1


class _Converged(Exception):
    """Ends scipy's loop before it spends another simulation."""


class _Descent:
    """scipy's `x` is the search coordinates less those of the start, so that its first step does not depend on them."""

    def __init__(
        self, residuals: Residuals, unknowns: Sequence[Unknown], start: Values, first: Array, precision: Precision
    ) -> None:
        self._residuals, self._start, self._precision = residuals, start, precision
        self._varied = {index: unknown for index, unknown in enumerate(unknowns) if not unknown.whole}
        low, high = np.transpose([unknown.search_limits for unknown in self._varied.values()])
        given = np.array([unknown.to_search(start[index]) for index, unknown in self._varied.items()])
        room = _ROOM * np.minimum(high - low, 1.0)
        self._origin = np.clip(given, low + room, high - room)
        self._low, self._high = low - self._origin, high - self._origin
        self._best = Point(float(first @ first), start)
        # scipy's best point so far, the residuals there, and the last Jacobian that it was given.
        self._x, self._current = given - self._origin, first
        self._jacobian: Array | None = None

    def run(self) -> Point:
        converged = True
        with suppress(_Converged):
            outcome = optimize.least_squares(
                self._residuals_at,
                np.zeros(len(self._varied)),
                self._jacobian_at,
                bounds=(self._low, self._high),
                x_scale=_TRUST_SCALE,
                ftol=max(self._precision.least_gain, np.finfo(float).eps),
                xtol=None,
                gtol=None,
                max_nfev=self._precision.most_steps,
            )
            converged = outcome.success
        self._try_the_bounds()
        return self._best._replace(converged=converged)

    def first_jacobian(self) -> Array:
        return self._differences(self._x)

    def _values_at(self, x: Array) -> Values:
        values = list(self._start)
        for (index, unknown), coordinate in zip(self._varied.items(), (x + self._origin).tolist(), strict=True):
            values[index] = unknown.from_search(coordinate)
        return tuple(values)

    def _residuals_at(self, x: Array) -> Array:
        is_first = self._jacobian is None
        if np.abs(x - self._x).max() < _SHORTEST_STEP:
            if is_first:
                return self._current
            raise _Converged
        values = self._values_at(x)
        [found] = self._residuals([values])
        if found is None and is_first:
            raise _Converged
        if found is None:
            # scipy answers with a shorter step.
            return np.full(len(self._current), np.nan)
        if is_first or found @ found < self._current @ self._current:
            self._x, self._current = x.copy(), found
        self._best = min(self._best, Point(float(found @ found), values))
        return found

    def _jacobian_at(self, x: Array) -> Array:
        self._jacobian = jacobian = self._differences(x)
        squares = float(self._current @ self._current)
        if self._promised_gain(jacobian) <= self._precision.least_gain * squares + self._precision.floor:
            raise _Converged
        return jacobian

    def _differences(self, x: Array) -> Array:
        """A side that is out of bounds, or at which the model fails, is left out. With neither side the column is 0."""
        columns = range(len(x))
        steps = np.minimum(self._precision.step, (self._high - self._low) / 3)
        signs = (1, -1) if self._precision.central else (1,)
        beside = self._beside(x, steps, [(column, sign) for column in columns for sign in signs])
        if not self._precision.central:
            beside |= self._beside(x, steps, [(column, -1) for column in columns if (column, 1) not in beside])
        jacobian = np.zeros((len(self._current), len(x)))
        for column in columns:
            if sides := ((column, 1) in beside) + ((column, -1) in beside):
                change = beside.get((column, 1), self._current) - beside.get((column, -1), self._current)
                jacobian[:, column] = change / (sides * steps[column])
        return jacobian

    def _beside(self, x: Array, steps: Array, moves: list[tuple[int, int]]) -> dict[tuple[int, int], Array]:
        """The residuals after each move, which is a column and a sign, where there are any."""
        points = {}
        for column, sign in moves:
            moved = x.copy()
            moved[column] += sign * steps[column]
            if self._low[column] <= moved[column] <= self._high[column]:
                points[column, sign] = self._values_at(moved)
        found = self._residuals(list(points.values())) if points else []
        return {move: each for move, each in zip(points, found, strict=True) if each is not None}

    def _promised_gain(self, jacobian: Array) -> float:
        """What a Gauss–Newton step would gain, with those unknowns held that press on a bound."""
        gradient = jacobian.T @ self._current
        to_bound = np.where(gradient > 0, self._x - self._low, self._high - self._x)
        held = to_bound <= 2 * _ROOM
        at_bounds = float(2 * np.abs(gradient[held]) @ to_bound[held])
        step = np.linalg.lstsq(jacobian[:, ~held], -self._current, _RCOND)[0]
        return at_bounds + float(np.sum((jacobian[:, ~held] @ step) ** 2))

    def _try_the_bounds(self) -> None:
        """The method only nears a bound. Unknowns that the linear model would carry past theirs are put on it."""
        if self._jacobian is None:
            return
        values = list(self._values_at(self._x))
        gradient, curvature = self._jacobian.T @ self._current, np.sum(self._jacobian**2, axis=0)
        for column, (index, unknown) in enumerate(self._varied.items()):
            if curvature[column]:
                values[index] = _bound_ahead(unknown, values[index], -gradient[column] / curvature[column])
        if tuple(values) == self._values_at(self._x):
            return
        [found] = self._residuals([tuple(values)])
        allowed = self._best.squares * (1 + self._precision.least_gain) + self._precision.floor
        if found is not None and found @ found <= allowed:
            self._best = Point(float(found @ found), tuple(values))


def _bound_ahead(unknown: Unknown, value: float, step: float) -> float:
    """The limit that a step in search coordinates would pass, or else the value.

    The step is taken along the tangent, as a logarithm would never arrive.
    """
    least, most = unknown.limits
    nudged = unknown.from_search(unknown.to_search(value) + np.sign(step) * _ROOM)
    reached = value + (nudged - value) * abs(step) / _ROOM
    if step < 0 and (nudged == least or reached <= least):
        return least
    if step > 0 and (nudged == most or reached >= most):
        return most
    return value
