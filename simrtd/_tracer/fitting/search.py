"""Finding the least squares: descents from the best starts, across the curve's jumps, and over whole numbers.

Where the curve jumps, the squares change in stairs as the jump passes the samples, and give a descent no slope to
follow. A blur is a sampling that averages the model over spans of time, which turns the stairs into ramps.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from simrtd._errors import SolverError
from simrtd._estimation.least_squares import Point, Precision, minimize_squares, one_by_one
from simrtd._estimation.unknowns import Values, with_value
from simrtd._tracer.fitting.problem import FitProblem
from simrtd._tracer.fitting.sampling import Sampling
from simrtd._tracer.fitting.starts import distinct, moved_to_moments, spread_starts


class Effort(NamedTuple):
    """How hard a search tries. Gains are in units of the variance of one sample, and counts are for each shape."""

    starts: int
    descents: int
    most_steps: int
    least_gain: float
    shifts: int  # how often a jump is tried a sample to either side
    least_gain_of_whole: float
    is_thorough: bool


# A ranking needs the AIC to a few tenths, and the model that is chosen needs its values.
QUICK = Effort(
    starts=4, descents=1, most_steps=20, least_gain=0.1, shifts=2, least_gain_of_whole=0.5, is_thorough=False
)
THOROUGH = Effort(
    starts=5, descents=2, most_steps=50, least_gain=0.01, shifts=5, least_gain_of_whole=0.02, is_thorough=True
)

# The groups of samples in ever finer blurs of a curve that jumps. A blur only leads the way, so it may end early.
_BLURS = (40, 300)
_LEAST_GAIN_IN_A_BLUR = 0.1
# The step of the differences, which lies well above the errors of a simulated curve.
_STEP = 1e-5
# A descent ends at this share of the problem's `squares_floor`. The last one goes much further.
_FLOOR = 1e-2
_FINAL_GAIN, _FINAL_FLOOR = 1e-6, 1e-8
# A jump is moved by this share of the samples' spacing, which takes it past one sample and seldom past two.
_SHIFT = 0.7
# Squares of over this many times the noise's suggest that peaks are matched to the wrong echoes.
_MUCH_MORE_THAN_NOISE = 2
# In a quick search a whole number has to gain this share of the squares too, and is left once its stride is this
# share of it.
_QUICK_GAIN_OF_WHOLE, _QUICK_STRIDE = 0.005, 0.1
# Ranges that limit each other are found anew at most this often.
_RANGE_UPDATES = 5


class _WideEffort(NamedTuple):
    """The starts for each unknown, and how many of them get a blurred descent and a full one."""

    starts: int
    blurred_descents: int
    descents: int


_WIDE, _WIDE_FOR_IMPULSES = _WideEffort(10, 4, 1), _WideEffort(60, 16, 3)


class Search:
    """The squares of its points are those of the problem's coarse sampling, but for the `polished` one."""

    def __init__(self, problem: FitProblem, effort: Effort) -> None:
        self.problem, self._model, self._effort = problem, problem.model, effort
        self.whole_indices = [index for index, unknown in enumerate(self._model.unknowns) if unknown.whole]
        self._best_by_whole_numbers: dict[Values, Point] = {}
        self._blurs = [problem.blurred(_BLURS[0])]
        if problem.count > _BLURS[0]:
            self._blurs.append(problem.blurred(_BLURS[1]))
        if problem.count > _BLURS[1]:
            self._blurs.append(problem.blurred(problem.count))
        of_groups = np.sum((problem.coarse.values * problem.coarse.weights) ** 2)
        self._squares_within_groups = max(float(np.sum(problem.trace.values**2) - of_groups), 0.0)

    def best(self, known: Values | None) -> Point:
        """What a quicker search found is `known`, and takes the place of the starts."""
        point = min(self._descend(start) for start in ([known] if known else self._best_starts()))
        point = self._with_best_whole_numbers(point)
        if self._effort.is_thorough and self._may_have_echoes(point):
            point = self._with_best_whole_numbers(min(point, self._search_widely(point)))
        return self._with_moving_ranges(point)

    def polished(self, point: Point) -> Point:
        """On every sample."""
        return self._descend_on(self.problem.exact, self._model.preferred(point.values), _FINAL_GAIN, _FINAL_FLOOR)

    def variance(self, point: Point) -> float:
        """Of the noise, if this point is the best."""
        squares = max(point.squares + self._squares_within_groups, self.problem.squares_floor)
        return squares / self.problem.degrees_of_freedom

    def with_whole_number(self, near: Point, index: int, whole: float) -> Point:
        """The best point with one whole number changed."""
        values = with_value(near.values, index, float(whole))
        if known := self._best_by_whole_numbers.get(self._whole_numbers_in(values)):
            return known
        alike = moved_to_moments(self._model, values, *self._model.moments(near.values))
        return self._descend(min(alike, values, key=partial(self.problem.squares, self.problem.coarse)))

    def _whole_numbers_in(self, values: Values) -> Values:
        return tuple(values[index] for index in self.whole_indices)

    def _best_starts(self) -> list[Values]:
        problem, model, moments = self.problem, self._model, self.problem.moments
        shapes = sum(map(model.is_shape, model.unknowns))
        spread = spread_starts(model, moments, self._effort.starts * shapes)
        moved = [moved_to_moments(model, start, moments.mean, moments.variance) for start in spread]
        ranked = sorted((problem.squares(problem.coarse, start), start) for start in distinct(model, spread + moved))
        descents = max(self._effort.descents * shapes, 1)
        if chosen := [start for squares, start in ranked[:descents] if squares < np.inf]:
            return chosen
        # Let the model say what is wrong.
        problem.amplitude_and_response(model.starts, problem.coarse)
        raise SolverError(f"The curve of '{model.name}' is not finite at the samples.\nTry another model.")

    def _may_have_echoes(self, point: Point) -> bool:
        """Peaks that pipes repeat can be matched to the wrong ones, which leaves more misfit than noise."""
        trace, network = self.problem.trace, self._model.plant(point.values).network()
        repeats_peaks = len(network.passages) > 1 or network.transport.passages_in_loops.any()
        noise = float(np.median(trace.noise)) * trace.scale
        return bool(repeats_peaks and self.variance(point) > _MUCH_MORE_THAN_NOISE * noise**2)

    def _search_widely(self, near: Point) -> Point:
        """Descents from the best of many more starts, which have the measured mean but any variance."""
        model, moments, blur = self._model, self.problem.moments, self._blurs[0]
        # Impulses alone cost next to nothing.
        effort = _WIDE_FOR_IMPULSES if len(model.curve(near.values).edges) == 1 else _WIDE
        spread = spread_starts(model, moments, effort.starts * len(near.values))
        starts = [moved_to_moments(model, start, moments.mean) for start in spread]
        starts += [moved_to_moments(model, start, moments.mean, moments.variance) for start in spread[::3]]
        starts.sort(key=partial(self.problem.squares, blur))
        rough = [self._descend_on(blur, start, _LEAST_GAIN_IN_A_BLUR) for start in starts[: effort.blurred_descents]]
        return min(self._descend(point.values) for point in sorted(rough)[: effort.descents])

    def _descend(self, start: Values) -> Point:
        problem = self.problem
        point = Point(problem.squares(problem.coarse, start), start)
        if point.squares < np.inf and not problem.jumps(start):
            point = self._descend_on(problem.coarse, start)
        if point.squares < np.inf and problem.jumps(point.values):
            point = self._across_jumps(point)
        key = self._whole_numbers_in(start)
        self._best_by_whole_numbers[key] = min(point, self._best_by_whole_numbers.get(key, point))
        return point

    def _across_jumps(self, point: Point) -> Point:
        """Ever finer blurs lead to the right stair."""
        coarse, values = self.problem.coarse, point.values
        for blur in self._blurs:
            values = self._descend_on(blur, values, _LEAST_GAIN_IN_A_BLUR).values
        point = min(point, self._descend_on(coarse, values))
        # The blurs may end a sample to either side.
        for _ in range(self._effort.shifts):
            better = min(self._descend_on(coarse, start) for start in self._shifted(point.values))
            if better.squares > point.squares - THOROUGH.least_gain * self.variance(point):
                break
            point = better
        return point

    def _shifted(self, values: Values) -> list[Values]:
        """The same curve a sample earlier, and a sample later."""
        times = self.problem.coarse.times
        mean, variance = self._model.moments(values)
        shift = _SHIFT * float(np.interp(mean, times[1:], np.diff(times)))
        return [
            moved_to_moments(self._model, values, moved, variance)
            for moved in (max(mean - shift, mean / 2), mean + shift)
        ]

    def _descend_on(self, sampling: Sampling, start: Values, gain: float | None = None, floor: float = _FLOOR) -> Point:
        """Until a step gains less than `gain` times the variance of one sample."""
        precision = Precision(
            step=_STEP,
            least_gain=(gain or self._effort.least_gain) / len(sampling.times),
            floor=floor * self.problem.squares_floor,
            most_steps=self._effort.most_steps,
        )
        residuals = one_by_one(partial(self.problem.residuals, sampling))
        return minimize_squares(residuals, self._model.unknowns, start, precision)

    def _with_best_whole_numbers(self, point: Point) -> Point:
        # Several whole numbers trade against each other, so each gets a second turn.
        turns = 2 if len(self.whole_indices) > 1 else 1
        for index in self.whole_indices * turns:
            point = self._with_best_whole_number(point, index)
        return point

    def _with_best_whole_number(self, point: Point, index: int) -> Point:
        """Strides that double while they gain, and halve when they do not."""
        low, high = self._model.unknowns[index].limits
        stride, sign = max(point.values[index] // 4, 1.0), -1.0
        while stride >= 1:
            here = point.values[index]
            for direction in (sign, -sign):
                whole = min(max(here + direction * stride, low), high)
                trial = self.with_whole_number(point, index, whole)
                if trial.squares < point.squares - self._least_gain_of_whole(point):
                    point, sign = trial, direction
                    stride = min(2 * stride, max(whole // 2, 1.0))
                    break
            else:
                is_near_enough = not self._effort.is_thorough and stride <= _QUICK_STRIDE * here
                stride = 0 if is_near_enough else stride // 2
        return point

    def _least_gain_of_whole(self, point: Point) -> float:
        gain = self._effort.least_gain_of_whole * self.variance(point)
        return gain if self._effort.is_thorough else max(gain, _QUICK_GAIN_OF_WHOLE * point.squares)

    def _with_moving_ranges(self, point: Point) -> Point:
        """An end of a range that other unknowns set has moved with them."""
        for _ in range(_RANGE_UPDATES):
            pairs = zip(self._model.unknowns, point.values, strict=True)
            is_held = any(value in unknown.limits and value not in (0, 1) for unknown, value in pairs)
            if not is_held or not self._model.update_ranges(point.values):
                break
            moved = self._descend(point.values)
            if moved.squares >= point.squares:
                break
            point = moved
        return point
