"""Finding the least squares: starts from the moments, descents from the best of them, then the whole numbers."""

from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SolverError
from simrtd._tracer.fitting.descent import Point, descend
from simrtd._tracer.fitting.model import Values
from simrtd._tracer.fitting.problem import Problem, View

_BLURS = (40, 300)


class Search:
    """A search that is not `thorough` tries fewer starts, for a ranking."""

    def __init__(self, problem: Problem, thorough: bool) -> None:
        self.problem, self._model, self._thorough = problem, problem.model, thorough
        self.wholes = [index for index, unknown in enumerate(self._model.unknowns) if unknown.whole]
        self._by_wholes: dict[Values, Point] = {}
        self._blurs = [problem.blurred(groups) for groups in _BLURS[: 1 + (problem.count > _BLURS[0])]]
        # What the means of groups of samples leave out of the sum of squares.
        samples = problem.rough.samples
        self._within = max(
            float(np.sum(problem.trace.values**2) - np.sum((samples.values * samples.weights) ** 2)), 0.0
        )

    def best(self, known: Values | None) -> Point:
        """In the rough view. What a hastier search found is `known`, and takes the place of the starts."""
        point = min(self._descend(each) for each in ([known] if known else self._best_starts()))
        point = self._with_best_wholes(point)
        if self._thorough and self._may_have_echoes(point):
            point = self._with_best_wholes(min(point, self._widely(point)))
        return self._with_moving_ranges(point)

    def _may_have_echoes(self, point: Point) -> bool:
        """Peaks that pipes repeat can be matched to the wrong ones, which leaves more misfit than noise."""
        trace, network = self.problem.trace, self._model.plant(point.values).network()
        noise = float(np.median(trace.noise)) * trace.scale
        return (
            len(network.passages) + network.transport.passages_in_loops.sum() > 1
            and self.variance(point) > 2 * noise**2
        )

    def _widely(self, near: Point) -> Point:
        """Descents from the best of many more starts, which have the measured mean but any variance."""
        problem, mean = self.problem, self.problem.moments.mean
        # Impulses alone cost next to nothing.
        is_cheap = len(self._model.curve(near.values, problem.rough.rtol).edges) == 1
        points = self._points((60 if is_cheap else 10) * len(near.values))
        starts = [self._matched(each, mean, np.inf) for each in points]
        starts += [self._matched(each, mean, problem.moments.variance) for each in points[::3]]
        starts.sort(key=partial(problem.squares, self._blurs[0]))
        coarse = [self._descend_in(self._blurs[0], each, 0.1) for each in starts[: 16 if is_cheap else 4]]
        return min(self._descend(each.values) for each in sorted(coarse)[: 3 if is_cheap else 1])

    def _best_starts(self) -> list[Values]:
        problem, shapes = self.problem, sum(map(self._model.is_parameter, self._model.unknowns))
        starts = sorted((problem.squares(problem.rough, each), each) for each in self._starts(shapes))
        tries = (2 * shapes if self._thorough else shapes - len(self.wholes)) or 1
        if chosen := [each for squares, each in starts[:tries] if squares < np.inf]:
            return chosen
        # Let the model say what is wrong.
        problem.parts(starts[0][1], problem.rough)
        raise SolverError(f"The curve of '{self._model.name}' is not finite at the samples.\nTry another model.")

    def polished(self, point: Point) -> Point:
        """In the exact view."""
        values = tuple(self._model.preferred(self._model.named(point.values)).values())
        return self._descend_in(self.problem.exact, values, 1e-6, 1e-8)

    def variance(self, point: Point) -> float:
        """Of the noise, if this point of the rough view is the best."""
        squares = max(point.squares + self._within, self.problem.least_squares)
        return squares / (self.problem.count - self.problem.unknown_count)

    def with_whole(self, near: Point, index: int, whole: float) -> Point:
        """The best point with one whole number changed."""
        values = (*near.values[:index], float(whole), *near.values[index + 1 :])
        if known := self._by_wholes.get(self._key(values)):
            return known
        starts = [self._matched(values, *self._model.moments(near.values)), values]
        return self._descend(min(starts, key=partial(self.problem.squares, self.problem.rough)))

    def _key(self, values: Values) -> Values:
        return tuple(values[index] for index in self.wholes)

    def _starts(self, shapes: int) -> set[Values]:
        """Points as they are, and moved to the measured mean and variance."""
        count = 2 if shapes == 1 and not self._thorough else (5 if self._thorough else 3) * shapes
        points, moments = self._points(count), self.problem.moments
        matched = [self._matched(point, moments.mean, moments.variance) for point in points]
        # Starts that the moments have brought together need one descent between them.
        distinct = {tuple(np.round(self._coordinates(each), 1)): each for each in matched}
        return {*distinct.values(), *(points if self._thorough or not self.wholes else [])}

    def _points(self, count: int) -> list[Values]:
        """The model's own values, and `count` more that are spread over the ranges."""
        unknowns, moments = self._model.unknowns, self.problem.moments
        tanks = moments.mean**2 / moments.variance
        points = [self._model.starts]
        for number, shares in enumerate(_spread(count, len(unknowns))):
            point = []
            for unknown, share in zip(unknowns, shares, strict=True):
                if unknown.whole:
                    value = float(round([1, tanks / 3, tanks, 2, tanks / 10, 2 * tanks][number % 6]))
                elif unknown.is_bounded:
                    value = unknown.low + unknown.scale * (0.03 + 0.94 * share)
                elif not self._model.is_parameter(unknown):
                    value = unknown.start
                else:
                    value = unknown.from_search(unknown.to_search(unknown.start) + 5 * (share - 0.5))
                point.append(float(np.clip(value, *unknown.limits)))
            points.append(tuple(point))
        return points

    def _coordinates(self, values: Values) -> list[float]:
        return [unknown.to_search(value) for unknown, value in zip(self._model.unknowns, values, strict=True)]

    def _matched(self, start: Values, mean: float, variance: float) -> Values:
        def misfit(values: Values) -> Array | None:
            try:
                own_mean, own_variance = self._model.moments(values)
            except ScenarioError:
                return None
            spread = np.log(own_variance / variance) / 4 if 0 < own_variance < np.inf and variance < np.inf else 0.0
            return np.array([3 * np.log(own_mean / mean), spread]) if own_mean > 0 else None

        return descend(misfit, self._model.unknowns, start, 1e-6, 0.01, 1e-5, 12).values

    def _descend(self, start: Values) -> Point:
        problem = self.problem
        point = Point(problem.squares(problem.rough, start), start)
        if point.squares < np.inf and problem.jumps(start):
            point = self._across_jumps(point)
        elif point.squares < np.inf:
            point = self._descend_in(problem.rough, start)
            point = self._across_jumps(point) if problem.jumps(point.values) else point
        key = self._key(start)
        self._by_wholes[key] = min(point, self._by_wholes.get(key, point))
        return point

    def _across_jumps(self, point: Point) -> Point:
        """The misfit is a staircase in the age of a jump. Ever finer blurs of it lead to the right stair."""
        problem, values = self.problem, point.values
        finest = [problem.blurred(problem.count)] * (problem.count > _BLURS[-1] and self._thorough)
        for view in self._blurs + finest:
            values = self._descend_in(view, values, 0.1).values
        point = min(point, self._descend_in(problem.rough, values))
        # The blurs may end a sample to either side.
        for _ in range(5 if self._thorough else 1):
            spacing = np.interp(self._model.moments(point.values)[0], *self._spacings())
            shifts = [self._shifted(point.values, sign * spacing) for sign in (-0.7, 0.7)]
            better = min(self._descend_in(problem.rough, each) for each in shifts)
            if better.squares > point.squares - 0.01 * self.variance(point):
                break
            point = better
        return point

    def _spacings(self) -> tuple[Array, Array]:
        times = self.problem.rough.samples.times
        return times[1:], np.diff(times)

    def _shifted(self, values: Values, delay: float) -> Values:
        mean, variance = self._model.moments(values)
        return self._matched(values, max(mean + delay, mean / 2), variance)

    def _descend_in(self, view: View, start: Values, gain: float = 0.01, floor: float = 1e-2) -> Point:
        """Until a step gains less than `gain` times the variance of one sample."""
        problem, most, gain = self.problem, *((30, gain) if self._thorough else (12, max(gain, 0.1)))
        misfit, share = partial(problem.misfit, view), gain / len(view.samples.times)
        return descend(misfit, self._model.unknowns, start, view.step, share, floor * problem.least_squares, most)

    def _with_best_wholes(self, point: Point) -> Point:
        """Strides that double while they gain, and shrink when they do not."""
        for index in self.wholes * (1 + (len(self.wholes) > 1)):
            low, high = self._model.unknowns[index].limits
            stride, sign = max(point.values[index] // 4, 1.0), -1.0
            while stride >= 1:
                noise = self.variance(point)
                enough = point.squares - (0.02 * noise if self._thorough else max(0.5 * noise, 0.005 * point.squares))
                for direction in (sign, -sign):
                    whole = min(max(point.values[index] + direction * stride, low), high)
                    if (trial := self.with_whole(point, index, whole)).squares < enough:
                        point, sign, stride = trial, direction, min(2 * stride, max(whole // 2, 1.0))
                        break
                else:
                    stride = stride // 2 if self._thorough or stride > point.values[index] / 10 else 0
        return point

    def _with_moving_ranges(self, point: Point) -> Point:
        """A parameter may be at the end of a range that has since moved with another."""
        for _ in range(20):
            before = [each.limits for each in self._model.unknowns]
            if not any(value in ends and value not in (0, 1) for value, ends in zip(point.values, before, strict=True)):
                break
            self._model.find_ranges(point.values)
            if (moved := self._descend(point.values)).squares >= point.squares:
                break
            point = moved
        return point


def _spread(count: int, dimensions: int) -> Array:
    """Evenly spread points of the unit cube, by the additive recurrence on the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1
