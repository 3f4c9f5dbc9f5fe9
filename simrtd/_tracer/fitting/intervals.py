"""Standard errors and 95 % intervals of a fit to a tracer test: the linear theory, with jumps and whole numbers.

A jump of the curve can move between two samples without changing either. The values that do so are a stair of the
squares, and the interval takes in the whole of it.
"""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError
from simrtd._estimation.estimate import CLEARLY_SEEN, LEAST_EFFECT, Estimate, LinearisedModel, quantile_95
from simrtd._estimation.least_squares import Point
from simrtd._estimation.unknowns import Unknown, Values
from simrtd._tracer.fitting.problem import FitProblem
from simrtd._tracer.fitting.sampling import Sampling
from simrtd._tracer.fitting.search import Search

# The step of the differences, as a share of an unknown's size.
_STEP = 3e-4
# So many draws of an inlet's noise give its share of an error to 7 %.
_INLET_DRAWS = 100
# Whole numbers this far above the best are as good as any number: a factor, and a count on top.
_FAR_FACTOR, _FAR_COUNT = 4, 20
# The end of a whole number's interval is found to this share of it.
_WHOLE_RESOLUTION = 0.05
# A jump has met a sample when the curve changes by this share of its peak.
_STAIR_HEIGHT = 0.01
# A stair is looked for between these distances, in sizes of the unknowns, and its end is then bisected.
_NEAREST_STAIR, _FURTHEST_STAIR = 1e-3, 10.0
_STAIR_BISECTIONS = 7
# A stair bends, and so many Gauss–Newton steps lead back onto it.
_CORRECTIONS = 3


def with_whole_numbers(linear: "LinearFit", search: Search) -> Estimate:
    """The linear theory, taken together over all whole numbers that an F test does not reject."""
    problem, found = search.problem, linear.estimate()
    best = Point(problem.squares(problem.coarse, linear.shape), linear.shape)
    allowance = (linear.quantile * linear.widening) ** 2 * search.variance(best)
    for index in search.whole_indices:
        least, most = problem.model.unknowns[index].limits
        far = min(most, _FAR_FACTOR * best.values[index] + _FAR_COUNT)
        for limit in (least, far):
            last = _last_accepted(search, best, index, limit, best.squares + allowance)
            if last is best:
                continue
            other = linear.at(last.values).estimate()
            # What the other whole number has used up of the allowance is not left for the rest.
            left = np.sqrt(np.clip(1 - (last.squares - best.squares) / allowance, 0, 1))
            found.low = np.fmin(found.low, other.values - left * (other.values - other.low))
            found.high = np.fmax(found.high, other.values + left * (other.high - other.values))
            found.errors = np.maximum(found.errors, (found.high - found.low) / (2 * linear.quantile))
            if last.values[index] == far > best.values[index]:
                found.high[index] = found.errors[index] = np.inf
    return found


def _last_accepted(search: Search, best: Point, index: int, limit: float, allowed: float) -> Point:
    """The point with the whole number furthest towards `limit` whose squares are within `allowed`."""
    inside, rejected = best, None
    stride = np.sign(limit - best.values[index]) * max(best.values[index] // 8, 1.0)
    while (here := inside.values[index]) != limit:
        if rejected is None:
            whole = min(here + stride, limit) if stride > 0 else max(here + stride, limit)
            stride *= 3
        elif abs(rejected - here) > max(1, _WHOLE_RESOLUTION * here):
            whole = (here + rejected) // 2
        else:
            break
        trial = search.with_whole_number(inside, index, whole)
        if trial.squares <= allowed:
            inside = trial
        else:
            rejected = whole
    return inside


class LinearFit:
    """The curve as a linear function of the model's unknowns, which have the values `shape`, and of the `amplitude`.

    The scatter's part of the errors is multiplied by `widening`.
    """

    def __init__(self, problem: FitProblem, shape: Values, amplitude: Unknown, widening: float) -> None:
        self._problem, self.shape, self._amplitude_unknown, self.widening = problem, shape, amplitude, widening
        self._amplitude, response = problem.amplitude_and_response(shape, problem.exact)
        self._fitted = self._amplitude * response
        self._unknowns, values = list(problem.model.unknowns), list(shape)
        if problem.fits_amplitude:
            self._unknowns.append(amplitude)
            values.append(self._amplitude)
        self._values = np.array(values)
        self._sizes = np.array([each.size(value) for each, value in zip(self._unknowns, values, strict=True)])
        self._least_effect = LEAST_EFFECT * float(np.linalg.norm(self._fitted))
        self._linear = LinearisedModel(self._unknowns, self._jacobian(problem.exact), self._sizes, self._least_effect)
        self._residuals = problem.trace.values - self._fitted
        self._variance = float(self._residuals @ self._residuals) / problem.degrees_of_freedom
        self.quantile = quantile_95(problem.degrees_of_freedom)

    def at(self, shape: Values) -> "LinearFit":
        return LinearFit(self._problem, shape, self._amplitude_unknown, self.widening)

    def beyond_the_unknowns(self, change: Array) -> Array:
        """The part of a change of the curve that no change of the unknowns can imitate."""
        return change - self._linear.basis @ (self._linear.basis.T @ change)

    @property
    def unevenness(self) -> float:
        """The most by which an error would grow if each sample had the noise of its own residual."""
        squared = self._linear.influence**2
        ratios = squared @ self._residuals**2 / (self._variance * squared.sum(axis=1))
        return float(np.sqrt(np.nan_to_num(ratios).max(initial=0.0)))

    def estimate(self) -> Estimate:
        influence = self._linear.influence
        shifts = influence @ np.transpose(self._shared_errors())
        covariance = self.widening**2 * self._variance * influence @ influence.T + shifts @ shifts.T
        found = Estimate.normal(self._unknowns, self._values, covariance, self.quantile)
        for direction, moves_a_jump in self._null_directions():
            if moves_a_jump:
                ends = np.array([self._end_of_stair(sign * direction) for sign in (-1, 1)])
                found.low += np.minimum(ends.min(axis=0), 0)
                found.high += np.maximum(ends.max(axis=0), 0)
                # The standard deviation of an even distribution over the stair.
                found.errors = np.hypot(found.errors, (ends[1] - ends[0]) / 12**0.5)
            else:
                found.leave_open(self._linear.involved(direction))
        found.cut_to_ranges()
        return found

    def _curve_at(self, sampling: Sampling, values: Array) -> Array | None:
        if not all(each.low <= value <= each.high for each, value in zip(self._unknowns, values, strict=True)):
            return None
        shape = tuple(values[: len(self.shape)].tolist())
        try:
            amplitude, response = self._problem.amplitude_and_response(shape, sampling)
        except (ScenarioError, SolverError):
            return None
        return response * (values[-1] if self._problem.fits_amplitude else amplitude)

    def _jacobian(self, sampling: Sampling) -> Array:
        jacobian = np.zeros((len(sampling.times), len(self._values)))
        for index, unknown in enumerate(self._unknowns):
            if not unknown.whole:
                jacobian[:, index] = self._derivative(sampling, np.eye(len(self._values))[index] * self._sizes * _STEP)
        return jacobian

    def _derivative(self, sampling: Sampling, step: Array) -> Array:
        """By differences of second order on three points in a row, which are to one side at the end of a range."""
        for first in (-1, 0, -2):
            curves = [self._curve_at(sampling, self._values + (first + place) * step) for place in range(3)]
            if any(curve is None for curve in curves):
                continue
            earlier, later = np.diff(np.array(curves), axis=0) / _STEP
            # The slope at the values themselves, which are the middle, the first or the last of the three.
            smooth = (earlier + later) / 2 - (first + 1) * (later - earlier)
            if sampling.blurred:
                return smooth
            # Where a jump crosses a sample, the difference that it does not spoil is the smaller.
            smaller = np.where(np.abs(earlier) < np.abs(later), earlier, later)
            is_crossed = np.abs(later - earlier) > np.abs(smaller).max() / 2 + self._least_effect
            return np.where(is_crossed, smaller, smooth)
        return np.zeros(len(sampling.times))

    def _shared_errors(self) -> list[Array]:
        """Independent errors that samples share: those of the levels taken off the signal, and of the inlet."""
        problem, trace, levels = self._problem, self._problem.trace, self._problem.trace.levels
        if trace.test == "washout":
            left = self._fitted / self._amplitude
            errors = [levels.closing_error * (1 - left)]
            if not problem.fits_amplitude:
                errors.append(levels.opening_error * left)
        elif trace.test == "pulse" and np.ptp(levels.baseline):
            late = np.interp(trace.times, trace.all_times[[0, -1]], [0.0, 1.0])
            errors = [levels.opening_error * (1 - late), levels.closing_error * late]
        else:
            errors = [np.full(problem.count, levels.opening_error)]
        if problem.inflow:
            of_inlet = problem.inflow.noise_through(problem.model.curve(self.shape), trace.times, _INLET_DRAWS)
            errors += [self._amplitude * each for each in of_inlet]
        return errors

    def _null_directions(self) -> list[tuple[Array, bool]]:
        """Each with whether it only moves a jump between two samples, and so is soon seen after all."""
        null_space = self._linear.null_space
        if not len(null_space) or not self._problem.jumps(self.shape):
            return [(direction, False) for direction in null_space]
        blurred = self._jacobian(self._problem.blurred(self._problem.count))
        _, singular_values, rotation = np.linalg.svd(blurred @ null_space.T, full_matrices=False)
        return list(zip(rotation @ null_space, singular_values > CLEARLY_SEEN * self._least_effect, strict=True))

    def _end_of_stair(self, direction: Array) -> Array:
        """The change of the values along `direction` at which the jump meets a sample."""
        step = direction * self._sizes
        inside, outside, last = 0.0, _NEAREST_STAIR, self._values
        while outside < _FURTHEST_STAIR and (values := self._on_stair(outside * step)) is not None:
            inside, last = outside, values
            outside *= 4
        for _ in range(_STAIR_BISECTIONS):
            middle = (inside + outside) / 2
            if (values := self._on_stair(middle * step)) is None:
                outside = middle
            else:
                inside, last = middle, values
        return last - self._values + (outside - inside) * step

    def _on_stair(self, change: Array) -> Array | None:
        """Values near those after this change that give the same curve, if there are any."""
        allowed = self.quantile**2 * self._variance + (_STAIR_HEIGHT * np.abs(self._fitted).max()) ** 2
        values = self._values + change
        for _ in range(_CORRECTIONS):
            if (curve := self._curve_at(self._problem.exact, values)) is None:
                return None
            if np.sum((curve - self._fitted) ** 2) <= allowed:
                return values
            values = values - self._linear.influence @ (curve - self._fitted)
        return None
