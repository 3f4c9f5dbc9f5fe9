"""Finds where a function of one parameter takes a value, knowing nothing of its range or shape.

Trials step outward from a start. Between them the search closes in on each crossing, each edge of the range in which
the function can be evaluated, and each peak that points at the target.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator
from itertools import pairwise, zip_longest

from scipy.optimize import brentq

from simrtd._errors import SimrtdError, SolverError

_FACTORS = (1.1, 1.4, 2, 4, 10, 30, 100, 1e3, 1e4, 1e6, 1e9, 1e12)
_LARGEST_WHOLE = 10_000
# Relative widths down to which an edge, the edge of a range where calculations fail, and a peak are followed.
_EDGE, _FAILING_EDGE, _PEAK = 1e-10, 1e-3, 1e-6
_MOST_HALVINGS = 60
_TOUCHES, _MISSES = 1e-9, 1e-6
# A direction is given up once a trial takes this many seconds, and this many times as long as the first.
_SLOW_SECONDS, _SLOW_FACTOR = 5.0, 30.0


class _Gap(Exception):
    """The function has no value somewhere inside a bracket."""


class RootSearch:
    """`function` returns NaN or raises a SimrtdError where it has no value. With `whole` it takes whole numbers only.

    Afterwards `values` and `errors` hold the trials, and `jumps` the pairs of them between which the target is skipped.
    """

    def __init__(self, function: Callable[[float], float], target: float, start: float, whole: bool) -> None:
        self._function, self._target, self._start, self._whole = function, target, start, whole
        self.values: dict[float, float] = {}
        self.errors: dict[float, SimrtdError] = {}
        self.jumps: list[tuple[float, float]] = []
        self._seconds: dict[float, float] = {}
        self._followed: list[tuple[str, float, float]] = []

    def find(self) -> float | None:
        """The first solution met on the way outward. Of whole numbers, the least that reaches or passes the target."""
        if self.meets(self._start, _TOUCHES):
            return self._start
        size = abs(self._start) or 1.0
        sign = math.copysign(1.0, self._start)
        for side in (sign, -sign):
            larger = self._ladder([side * size * factor for factor in (1, *_FACTORS)])
            smaller = self._ladder([*(side * size / factor for factor in _FACTORS), 0.0])
            for _ in zip_longest(larger, smaller):
                if (root := self._close_in()) is not None:
                    return root
        nearest = min(self.values, key=lambda trial: (not self.meets(trial, _TOUCHES), abs(trial - self._start)))
        return nearest if self.meets(nearest, _TOUCHES) else None

    def meets(self, trial: float, tolerance: float = _MISSES) -> bool:
        gap = self._gap(trial)
        size = abs(self._target) or 1e-3 * max(map(abs, filter(math.isfinite, self.values.values())), default=0.0)
        return abs(gap) <= tolerance * size

    def _gap(self, trial: float) -> float:
        if trial not in self.values:
            began = time.perf_counter()
            try:
                self.values[trial] = self._function(trial)
            except SimrtdError as error:
                self.values[trial], self.errors[trial] = math.nan, error
            self._seconds[trial] = time.perf_counter() - began
        return self.values[trial] - self._target

    def _fails(self, trial: float) -> bool:
        return isinstance(self.errors.get(trial), SolverError)

    def _ladder(self, trials: list[float]) -> Iterator[None]:
        if self._whole:
            largest = max(_LARGEST_WHOLE, 10 * abs(self._start))
            trials = list(dict.fromkeys(float(round(min(max(trial, -largest), largest))) for trial in trials))
        failures = 0
        for trial in trials:
            self._gap(trial)
            yield
            failures = failures + 1 if self._fails(trial) else 0
            if failures > 3 or self._seconds[trial] > max(_SLOW_SECONDS, _SLOW_FACTOR * self._seconds[self._start]):
                return

    def _close_in(self) -> float | None:
        while True:
            trials = sorted(self.values)
            pairs = sorted(pairwise(trials), key=lambda pair: abs(sum(pair) / 2 - self._start))
            if crossing := next((pair for pair in pairs if self._crosses(*pair)), None):
                if (root := self._solve(*crossing)) is not None:
                    return root
            elif not self._follow_edge(pairs) and not self._follow_peak(trials):
                return None

    def _crosses(self, low: float, high: float) -> bool:
        below, above = sorted((self._gap(low), self._gap(high)))
        skipped = any(start <= low and high <= end for start, end in self.jumps)
        return below <= 0 <= above and below != above and not skipped

    def _solve(self, low: float, high: float) -> float | None:
        # Where the target is met over a range, counting that as passed leads to where the range begins.
        passed = -math.copysign(sys.float_info.min, self._gap(low) or self._gap(high))

        def gap(trial: float) -> float:
            if math.isnan(value := self._gap(trial)):
                raise _Gap
            return max(min(value, 1e150), -1e150) or passed

        try:
            while (middle := self._between(low, high)) is not None and (self._whole or _is_wide(low, high)):
                low, high = (middle, high) if (gap(middle) > 0) == (gap(low) > 0) else (low, middle)
            if self._whole:
                return low if self.meets(low, _TOUCHES) else high
            root = float(brentq(gap, low, high, xtol=1e-13 * (high - low), rtol=1e-11, maxiter=200, disp=False))
        except _Gap:
            return None
        # A function that is very steep, but does not jump, comes nearer in the last digits.
        while not self.meets(root):
            low, high = next(
                pair for pair in pairwise(sorted(self.values)) if low <= pair[0] < high and self._crosses(*pair)
            )
            if high - low <= 1e-14 * max(abs(low), abs(high), 1e-15 * abs(self._start), 1e-280):
                self.jumps.append((low, high))
                return None
            if math.isnan(self._gap(root := (low + high) / 2)):
                return None
        return root

    def _between(self, low: float, high: float) -> float | None:
        middle = math.copysign(math.sqrt(low * high), low) if _is_wide(low, high) else (low + high) / 2
        middle = float(round(middle)) if self._whole else middle
        return middle if low < middle < high else None

    def _is_new(self, kind: str, low: float, high: float) -> bool:
        if any(kind == other and start <= low and high <= end for other, start, end in self._followed):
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
                width = (_FAILING_EDGE if self._fails(bad) else _EDGE) * max(
                    abs(low), abs(high), 1e-3 * abs(self._start)
                )
                if middle is None or high - low <= width:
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
            noise = _MISSES * abs(self.values[best])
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
