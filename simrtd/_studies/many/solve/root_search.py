"""Finds where a function of one parameter takes a value, knowing nothing of its range or shape.

Trials step outward from a start. Between them the search closes in on each crossing, each edge of the range in which
the function can be evaluated, and each peak that points at the target.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import pairwise, zip_longest

from scipy.optimize import brentq

from simrtd._errors import SimrtdError, SolverError

_FACTORS = (1.1, 1.4, 2, 4, 10, 30, *(10.0**power for power in range(2, 13)))
_LARGEST_WHOLE = 10_000
# Relative widths down to which an edge, the edge of a range where calculations fail, and a peak are followed.
_EDGE, _FAILING_EDGE, _PEAK = 1e-10, 1e-3, 1e-6
_MOST_HALVINGS = 60
# Relative gaps to the target: that of rounding, one that counts as none, and the accuracy of a result.
_ROUNDING, TOUCHES, _MEETS = 1e-14, 1e-9, 1e-6
# A direction is given up once a trial takes this many seconds, and this many times as long as the first.
_SLOW_SECONDS, _SLOW_FACTOR = 2.0, 30.0
# Shares of the gap that a step closes where the function is levelling off, and where it has settled.
_LEVEL, _SETTLED = 1e-2, 1e-4


class _Gap(Exception):
    """The function has no value somewhere inside a bracket."""


class RootSearch:
    """`function` returns NaN or raises a SimrtdError where it has no value. With `whole` it takes whole numbers only.

    Afterwards `values` and `errors` hold the trials.
    """

    def __init__(self, function: Callable[[float], float], target: float, start: float, whole: bool) -> None:
        self._function, self._target, self._start, self._whole = function, target, start, whole
        self.values: dict[float, float] = {}
        self.errors: dict[float, SimrtdError] = {}
        self._seconds: dict[float, float] = {}
        self._followed: list[tuple[str, float, float]] = []

    def find(self) -> float | None:
        """The first solution met on the way outward. Of whole numbers, the least that reaches or passes the target."""
        self._gap(self._start)
        size, sign = abs(self._start) or 1.0, math.copysign(1.0, self._start)
        for side in (sign, -sign):
            larger = self._ladder([side * size * factor for factor in (1, *_FACTORS)], [])
            smaller = self._ladder([side * size / factor for factor in (1, *_FACTORS)], [0.0])
            for _ in zip_longest(larger, smaller):
                if (root := self._close_in()) is not None:
                    return root
        return self._touch()

    def meets(self, trial: float, tolerance: float = _MEETS) -> bool:
        gap = self._gap(trial)
        size = abs(self._target) or next((abs(each) for each in self.values.values() if 0 < abs(each) < math.inf), 0.0)
        return abs(gap) <= tolerance * size

    def _gap(self, trial: float) -> float:
        if trial not in self.values:
            began = time.thread_time()
            try:
                self.values[trial] = self._function(trial)
            except SimrtdError as error:
                self.values[trial], self.errors[trial] = math.nan, error
            self._seconds[trial] = time.thread_time() - began
        gap = self.values[trial] - self._target
        return 0.0 if abs(gap) <= _ROUNDING * abs(self._target) else gap

    def _fails(self, trial: float) -> bool:
        return isinstance(self.errors.get(trial), SolverError)

    def _ladder(self, trials: list[float], last: list[float]) -> Iterator[None]:
        if self._whole:
            largest = max(_LARGEST_WHOLE, 10 * abs(self._start))
            trials = list(dict.fromkeys(float(round(min(max(trial, -largest), largest))) for trial in trials))
        failures, gaps, is_level = 0, list[float](), False
        for before, trial in pairwise([trials[0], *trials]):
            gap, has_settled = self._gap(trial), False
            if math.isfinite(gap):
                gaps.append(gap)
                steps = [abs(after - earlier) for earlier, after in pairwise(gaps)]
                is_level = len(steps) > 5 and steps[-1] < min(max(steps) / 2, _LEVEL * abs(gap))
                has_settled = is_level and steps[-1] < min(_SETTLED * abs(gap), 1e-3 * max(steps))
            elif is_level and self._fails(trial):
                # Extreme values overtax the solvers, and there is nothing to find on the way to them.
                self._is_new("edge", min(before, trial), max(before, trial))
                has_settled = True
            yield
            failures = failures + 1 if self._fails(trial) else 0
            patience = max(_SLOW_SECONDS, _SLOW_FACTOR * self._seconds[self._start]) * (0.1 if is_level else 1)
            if has_settled or failures > 3 or self._seconds[trial] > patience:
                break
        for end in last:
            if math.isnan(self._gap(end)) and is_level:
                self._is_new("edge", min(end, trial), max(end, trial))
            yield

    def _close_in(self) -> float | None:
        while True:
            trials = sorted(self.values)
            for trial in trials:
                if self._gap(trial) == 0 and self._is_new("hit", trial, trial) and self._is_alone(trial):
                    return trial
            pairs = sorted(pairwise(trials), key=lambda pair: abs(sum(pair) / 2 - self._start))
            if crossing := next((pair for pair in pairs if self._crosses(*pair)), None):
                if (root := self._solve(*crossing)) is not None:
                    return root
            elif not self._follow_edge(pairs) and not self._follow_peak(trials):
                return None

    def _is_alone(self, trial: float) -> bool:
        """Whether the function leaves the target on both sides, rather than lying on it."""
        step = 1.0 if self._whole else 1e-3 * (abs(trial) or abs(self._start) or 1.0)
        near = trial - step, trial + step
        self._is_new("hit", *near)
        return not any(self.meets(each, 100 * _ROUNDING) for each in near)

    def _crosses(self, low: float, high: float) -> bool:
        ends = self._gap(low), self._gap(high)
        return (ends[0] < 0 < ends[1] or ends[0] > 0 > ends[1]) and not self._is_known("jump", low, high)

    def _solve(self, low: float, high: float) -> float | None:
        def gap(trial: float) -> float:
            if math.isnan(value := self._gap(trial)):
                raise _Gap
            return max(min(value, 1e150), -1e150)

        try:
            while (middle := self._between(low, high)) is not None and (self._whole or _is_wide(low, high)):
                if gap(middle) == 0:
                    return middle
                low, high = (middle, high) if (gap(middle) > 0) == (gap(low) > 0) else (low, middle)
            if self._whole:
                return low if self.meets(low, TOUCHES) else high
            root = float(brentq(gap, low, high, xtol=1e-13 * (high - low), rtol=1e-11, maxiter=200, disp=False))
        except _Gap:
            return None
        # A function that is very steep, but does not jump, comes nearer in the last digits.
        while not self.meets(root):
            inside = sorted(trial for trial in self.values if low <= trial <= high)
            low, high = next(pair for pair in pairwise(inside) if self._crosses(*pair))
            if high - low <= 1e-14 * max(abs(low), abs(high), 1e-15 * abs(self._start), 1e-280):
                self._is_new("jump", low, high)
                return None
            if math.isnan(self._gap(root := (low + high) / 2)):
                return None
        return root

    def _touch(self) -> float | None:
        """A target that is never crossed may be met at a peak, at an edge, or all along a range."""
        meeting = sorted(trial for trial in list(self.values) if self.meets(trial))
        if not meeting:
            return None
        best = min(meeting, key=lambda trial: (abs(self._gap(trial)), abs(trial - self._start)))
        if meeting[-1] - meeting[0] <= 0.05 * max(abs(best), abs(self._start)):
            best = 0.0 if 0.0 in meeting and self.meets(0.0, TOUCHES) else best
            is_last = best and best in (min(self.values), max(self.values))
            return best if self.meets(best, TOUCHES) and not is_last else None
        known = sorted(trial for trial, value in self.values.items() if not math.isnan(value))
        shores = [pair for pair in pairwise(known) if self.meets(pair[0]) != self.meets(pair[1])]
        if not shores:
            return best
        outside, inside = sorted(min(shores, key=lambda pair: abs(sum(pair) / 2 - self._start)), key=self.meets)
        for _ in range(_MOST_HALVINGS):
            middle = self._between(min(inside, outside), max(inside, outside))
            if middle is None or abs(inside - outside) <= 1e-7 * abs(inside):
                break
            outside, inside = (outside, middle) if self.meets(middle) else (middle, inside)
        # A reactant that runs out arrives abruptly. What only creeps up to the target never gets there.
        back = outside if self._whole else inside + math.copysign(0.05 * abs(inside), outside - inside)
        return None if self.meets(back, 10 * _MEETS) else inside

    def _between(self, low: float, high: float) -> float | None:
        middle = math.copysign(math.sqrt(low * high), low) if _is_wide(low, high) else (low + high) / 2
        middle = float(round(middle)) if self._whole else middle
        return middle if low < middle < high else None

    def _is_known(self, kind: str, low: float, high: float) -> bool:
        return any(kind == other and start <= low and high <= end for other, start, end in self._followed)

    def _is_new(self, kind: str, low: float, high: float) -> bool:
        """Whether this stretch has yet to be looked at in this way. From now on it has been."""
        if self._is_known(kind, low, high):
            return False
        self._followed.append((kind, low, high))
        return True

    def _follow_edge(self, pairs: list[tuple[float, float]]) -> bool:
        for pair in pairs:
            good, bad = sorted(pair, key=lambda trial: math.isnan(self._gap(trial)))
            if math.isnan(self._gap(good)) or not math.isnan(self._gap(bad)) or not self._is_new("edge", *pair):
                continue
            side = self._gap(good) > 0
            for _ in range(_MOST_HALVINGS):
                low, high = sorted((good, bad))
                # Shares end at exactly 1.
                middle = 1.0 if low < 1 < high else self._between(low, high)
                size = max(abs(low), abs(high), 1e-3 * abs(self._start))
                if middle is None or high - low <= size * (_FAILING_EDGE if self._fails(bad) else _EDGE):
                    break
                if math.isnan(self._gap(middle)):
                    bad = middle
                elif (self._gap(good := middle) > 0) != side:
                    self._followed.pop()
                    break
            return True
        return False

    def _follow_peak(self, trials: list[float]) -> bool:
        for low, best, high in zip(trials, trials[1:], trials[2:], strict=False):
            sign = math.copysign(1.0, self._gap(best))
            rises = [sign * (self._gap(end) - self._gap(best)) for end in (low, high)]
            noise = _MEETS * max(abs(self.values[best]), abs(self._gap(best)))
            if not (rises[0] >= 0 and rises[1] >= 0 and max(rises) > noise and self._is_new("peak", low, high)):
                continue
            for _ in range(_MOST_HALVINGS):
                ends = (low, best) if best - low > high - best else (best, high)
                if high - low <= _PEAK * max(abs(low), abs(high)) or sign * self._gap(best) <= 0:
                    break
                if (middle := self._between(*ends)) is None:
                    break
                if sign * self._gap(middle) < sign * self._gap(best):
                    (low, high), best = ends, middle
                else:
                    low, high = (middle, high) if middle < best else (low, middle)
            return True
        return False


def _is_wide(low: float, high: float) -> bool:
    return low * high > 0 and not 0.25 <= low / high <= 4
