"""Standard errors and 95 % intervals of fitted values."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError
from simrtd._estimation.unknowns import Unknown
from simrtd._tracer.fitting.descent import Point
from simrtd._tracer.fitting.model import Values
from simrtd._tracer.fitting.problem import Problem, View
from simrtd._tracer.fitting.search import Search

_STEP = 3e-4
# A change of 100 % in a parameter that moves the curve by less than this share is not seen.
_UNSEEN = 1e-4
_INLET_DRAWS = 100


@dataclass(eq=False)
class Estimate:
    """Arrays are by unknown, the amplitude last if it is fitted.

    `tangled` are groups of unknowns that can change together and leave the curve as it is. `uneven` is the most by
    which an error would grow if each sample had the noise of its own residual. The columns of `changes` are
    an orthonormal basis of the ways in which the unknowns change the curve.
    """

    unknowns: list[Unknown]
    values: Array
    errors: Array
    low: Array
    high: Array
    correlation: Array
    tangled: list[list[int]]
    uneven: float
    changes: Array


def estimate(search: Search, point: Point, amplitude: Unknown) -> Estimate:
    """The linear theory, taken together over all whole numbers that the data do not reject."""
    problem = search.problem
    found = _Linearised(problem, point.values, amplitude, problem.exact).estimate()
    rough = Point(problem.squares(problem.rough, point.values), point.values)
    quantile = _quantile(problem)
    for index in search.wholes:
        least, most = problem.model.unknowns[index].limits
        # So many more than the best are as good as any number.
        for limit in (least, min(most, 4 * point.values[index] + 20)):
            last = _last_accepted(search, rough, index, limit, rough.squares + quantile**2 * search.variance(rough))
            if last is rough:
                continue
            other = _Linearised(problem, last.values, amplitude, problem.exact).estimate()
            # What the other whole number has used up of the allowed misfit is not left for the rest.
            left = np.sqrt(np.clip(1 - (last.squares - rough.squares) / (quantile**2 * search.variance(rough)), 0, 1))
            found.low = np.fmin(found.low, other.values - left * (other.values - other.low))
            found.high = np.fmax(found.high, other.values + left * (other.high - other.values))
            found.errors = np.maximum(found.errors, (found.high - found.low) / (2 * quantile))
            if last.values[index] == limit > point.values[index]:
                found.high[index] = found.errors[index] = np.inf
    return found


def _quantile(problem: Problem) -> float:
    return float(special.stdtrit(problem.count - problem.unknown_count, 0.975))


def _last_accepted(search: Search, best: Point, index: int, limit: float, allowed: float) -> Point:
    """The point with the whole number furthest towards `limit` whose squares are within `allowed`."""
    value = best.values[index]
    inside, outside, stride = best, None, np.sign(limit - value) * max(value // 8, 1.0)
    while (here := inside.values[index]) != limit and (outside is None or abs(outside - here) > max(1, here / 20)):
        whole = sorted([here, here + stride, limit])[1] if outside is None else (here + outside) // 2
        trial, stride = search.with_whole(inside, index, whole), 3 * stride
        inside, outside = (trial, outside) if trial.squares <= allowed else (inside, whole)
    return inside


class _Linearised:
    """The curve as a linear function of the unknowns, each in units of its size."""

    def __init__(self, problem: Problem, values: Values, amplitude: Unknown, view: View) -> None:
        self._problem, self._view, self._shape_count = problem, view, len(values)
        self._amplitude, response = problem.parts(values, view)
        self._fitted = self._amplitude * response
        is_fitted = problem.known_amplitude is None
        self._unknowns = problem.model.unknowns + [amplitude] * is_fitted
        self._values = np.array([*values, *[self._amplitude] * is_fitted])
        self._sizes = np.array([each.size(value) for each, value in zip(self._unknowns, self._values, strict=True)])
        self._varied = np.array([not each.whole for each in self._unknowns], dtype=bool)
        self._ranges = np.array([(each.low, each.high) for each in self._unknowns]).reshape(-1, 2).T
        self._unseen = _UNSEEN * float(np.linalg.norm(self._fitted))

    def estimate(self) -> Estimate:
        problem, count = self._problem, len(self._values)
        residuals = problem.trace.values - self._fitted
        variance = float(residuals @ residuals) / (problem.count - problem.unknown_count)
        slopes = self._slopes(self._view)
        left, strengths, directions = np.linalg.svd(slopes[:, self._varied], full_matrices=False)
        directions, seen = directions @ np.eye(count)[self._varied], strengths > self._unseen
        # How much each value changes with each sample.
        influence = (directions[seen].T / strengths[seen]) @ left[:, seen].T * self._sizes[:, None]
        scatter = variance * influence @ influence.T
        shifts = np.array([influence @ each for each in self._disturbances()]).reshape(-1, count or 1)[:, :count]
        covariance = scatter + shifts.T @ shifts
        errors, quantile = np.sqrt(np.diag(covariance)), _quantile(problem)
        correlation = np.nan_to_num(covariance / np.outer(errors, errors))
        own_noise = ((influence * residuals) ** 2).sum(axis=1) / np.diag(scatter)
        low, high = self._values - quantile * errors, self._values + quantile * errors

        tangled = []
        for direction, between_samples in self._unseen_directions(directions[~seen]):
            moves = np.abs(direction)
            involved = (moves > 0.1) | (moves * np.linalg.norm(slopes, axis=0) > 10 * self._unseen)
            if between_samples:
                ends = [self._end_of_stair(sign * direction, influence, quantile**2 * variance) for sign in (-1, 1)]
                low, high = low + np.minimum(np.min(ends, axis=0), 0), high + np.maximum(np.max(ends, axis=0), 0)
                errors = np.hypot(errors, (ends[1] - ends[0]) / 12**0.5)
            else:
                low[involved], high[involved], errors[involved] = -np.inf, np.inf, np.inf
                tangled.append(np.flatnonzero(involved).tolist())
        low, high = np.clip([low, high], *self._ranges)
        uneven = float(np.sqrt(np.nan_to_num(own_noise).max(initial=0.0)))
        return Estimate(self._unknowns, self._values, errors, low, high, correlation, tangled, uneven, left[:, seen])

    def _curve_at(self, view: View, values: Array) -> Array | None:
        shape = tuple(values[: self._shape_count].tolist())
        if (values < self._ranges[0]).any() or (values > self._ranges[1]).any():
            return None
        try:
            amplitude, response = self._problem.parts(shape, view)
        except (ScenarioError, SolverError):
            return None
        return response * (values[-1] if len(values) > len(shape) else amplitude)

    def _slopes(self, view: View) -> Array:
        """By differences of second order, but for samples that a jump crosses."""
        curve_at = partial(self._curve_at, view)
        middle = curve_at(self._values)
        slopes = np.zeros((len(view.samples.times), len(self._values)))
        for index in np.flatnonzero(self._varied):
            step = np.eye(len(self._values))[index] * self._sizes * _STEP
            for near, far in ((1, -1), (1, 2), (-1, -2)):
                first, second = curve_at(self._values + near * step), curve_at(self._values + far * step)
                if first is None or second is None or middle is None:
                    continue
                inner = (first - middle) / (near * _STEP)
                outer = (middle - second) / _STEP if far == -near else (second - first) / (near * _STEP)
                smaller = np.where(np.abs(inner) < np.abs(outer), inner, outer)
                crossed = np.abs(inner - outer) > 0.5 * np.abs(smaller).max() + self._unseen
                smooth = (inner + outer) / 2 if far == -near else 1.5 * inner - 0.5 * outer
                slopes[:, index] = smooth if view.samples.blurred else np.where(crossed, smaller, smooth)
                break
        return slopes

    def _disturbances(self) -> list[Array]:
        """Independent errors that samples share: those of the levels taken off the signal, and of the inlet."""
        problem, trace = self._problem, self._problem.trace
        levels, ones = trace.levels, np.ones(problem.count)
        if trace.test == "washout":
            left = self._fitted / self._amplitude
            found = [levels.closing_error * (1 - left), levels.opening_error * left * bool(problem.known_amplitude)]
        elif trace.test == "pulse" and np.ptp(levels.baseline):
            late = np.interp(trace.times, trace.all_times[[0, -1]], [0.0, 1.0])
            found = [levels.opening_error * (1 - late), levels.closing_error * late]
        else:
            found = [levels.opening_error * ones]
        if problem.inflow:
            curve = problem.model.curve(tuple(self._values[: self._shape_count].tolist()), self._view.rtol)
            found += [self._amplitude * each for each in problem.inflow.noise_through(curve, trace.times, _INLET_DRAWS)]
        return found

    def _unseen_directions(self, unseen: Array) -> list[tuple[Array, bool]]:
        """Each with whether it only moves a jump between two samples, and so is soon seen after all."""
        if not len(unseen) or not self._problem.jumps(tuple(self._values[: self._shape_count].tolist())):
            return [(direction, False) for direction in unseen]
        blurred = self._slopes(self._problem.blurred(self._problem.count)._replace(rtol=self._view.rtol))
        _, strengths, turned = np.linalg.svd(blurred @ unseen.T, full_matrices=False)
        return list(zip(turned @ unseen, strengths > 10 * self._unseen, strict=True))

    def _end_of_stair(self, direction: Array, influence: Array, allowed: float) -> Array:
        """The change of the values along `direction` at which the jump meets a sample."""
        allowed += (0.01 * np.abs(self._fitted).max()) ** 2

        def reached(distance: float) -> Array | None:
            values = self._values + distance * direction * self._sizes
            # The valley bends, and each round returns to its floor.
            for _ in range(3):
                if (curve := self._curve_at(self._view, values)) is None:
                    return None
                if np.sum((curve - self._fitted) ** 2) <= allowed:
                    return values
                values = values - influence @ (curve - self._fitted)
            return None

        inside, outside, last = 0.0, 1e-3, self._values
        while outside < 10 and (values := reached(outside)) is not None:
            inside, outside, last = outside, 4 * outside, values
        for _ in range(7):
            values = reached(middle := (inside + outside) / 2)
            inside, outside, last = (inside, middle, last) if values is None else (middle, outside, values)
        return last - self._values + (outside - inside) * direction * self._sizes
