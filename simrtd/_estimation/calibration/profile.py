"""Intervals from the profile of the squares, for parameters that are too uncertain for the linear theory.

A value lies in the interval if the other parameters can make up for it to within the allowance of an F test.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from simrtd._arrays import Array
from simrtd._estimation.calibration.linear_estimate import LinearEstimate
from simrtd._estimation.calibration.objective import Objective
from simrtd._estimation.calibration.search import rough_precision
from simrtd._estimation.identifiability import on_bounds
from simrtd._estimation.least_squares import minimize_squares
from simrtd._estimation.unknowns import REACH, Magnitude, Values

# The linear theory serves while the standard error is below this share of the value.
_NEARLY_LINEAR = 0.25
# An end is found to this share of itself, and the squares on the way to this share of the allowance.
_END_TOLERANCE, _SQUARES_TOLERANCE = 0.01, 0.003
_MOST_STEPS = 25
# A scenario that fails counts as this many times the allowance.
_FAILED = 100.0


def widen_by_profiles(objective: Objective, unknowns: list[Magnitude], found: LinearEstimate) -> None:
    estimate, held = found.estimate, on_bounds(found.estimate)
    for index, unknown in enumerate(unknowns):
        error, size = estimate.errors[index], unknown.size(estimate.values[index])
        if _NEARLY_LINEAR * size < error < np.inf and index not in held:
            profile = _Profile(objective, unknowns, found, index)
            estimate.low[index], estimate.high[index] = profile.end(-1), profile.end(1)


class _Profile:
    def __init__(self, objective: Objective, unknowns: list[Magnitude], found: LinearEstimate, index: int) -> None:
        self._objective, self._found, self._index = objective, found, index
        self._unknown, self._others = unknowns[index], unknowns[:index] + unknowns[index + 1 :]
        values = found.best.values
        self._best = self._unknown.to_search(values[index])
        # The other parameters' best values, and the excess, at each place that has been tried.
        self._solved: dict[float, tuple[Values, float]] = {self._best: (values[:index] + values[index + 1 :], -1.0)}
        floor = _SQUARES_TOLERANCE * found.allowance
        self._precision = rough_precision(objective)._replace(floor=floor, most_steps=_MOST_STEPS)

    def end(self, sign: int) -> float:
        """Strides double until a value is rejected. If none is, the interval reaches the end of the range."""
        unknown, upward = self._unknown, sign > 0
        furthest = np.log(REACH)
        limit = float(np.clip(unknown.search_limits[upward], self._best - furthest, self._best + furthest))
        inside, stride = self._best, 1 / 2
        while inside != limit:
            outside = min(inside + stride, limit) if upward else max(inside - stride, limit)
            if self._excess(outside) > 0:
                return unknown.from_search(brentq(self._excess, inside, outside, xtol=_END_TOLERANCE))
            inside, stride = outside, 2 * stride
        return unknown.high if upward else unknown.low

    def _excess(self, place: float) -> float:
        """Above 0 outside the interval. As a root of the squares it is nearly a straight line."""
        if place not in self._solved:
            value, index = self._unknown.from_search(place), self._index

            def residuals(points: Sequence[Values]) -> list[Array | None]:
                return self._objective([(*others[:index], value, *others[index:]) for others in points])

            accepted = [tried for tried, (_, excess) in self._solved.items() if excess <= 0]
            start = self._solved[min(accepted, key=lambda tried: abs(tried - place))][0]
            point = minimize_squares(residuals, self._others, start, self._precision)
            share = np.clip((point.squares - self._found.best.squares) / self._found.allowance, 0, _FAILED)
            self._solved[place] = point.values, float(np.sqrt(share)) - 1
        return self._solved[place][1]
