"""Finds where a function of one parameter takes a value, knowing nothing of its range or shape.

A bracket grows outward from a start. Between the trials so made, the search closes in on each crossing, on each edge
of the range in which the function has values, and on each peak that points at the target, the nearest first.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.optimize import bisect, brentq
from scipy.optimize.elementwise import find_minimum

from simrtd._studies.many.solve.bracketing import grow_bracket
from simrtd._studies.many.solve.trials import ACCURACY, NEGLIGIBLE, ROUNDING, Trials

# Relative widths to which a root is narrowed; the second only where the function is very steep.
_ROOT_WIDTHS = (1e-11, 1e-15)
# Relative widths to which the others are narrowed. Calculations that fail are slow, so their edge is left wide.
_EDGE_WIDTH = 1e-10
_FAILING_EDGE_WIDTH = 1e-3
_PEAK_WIDTH = 1e-6
_PLATEAU_WIDTH = 1e-7
# A relative residual this large that is left at the first width of a root is a jump.
_JUMP = 1e-3
# A function has left the target once its relative residual is well above rounding.
_LEFT_TARGET = 100 * ROUNDING
# One whose residual is still this small a large step before a plateau only creeps up to it.
_CREEPING = 10 * ACCURACY
# Once a bracket is this narrow, the whole numbers on both sides have been tried.
_WHOLE_WIDTH = 0.4
# Relative steps that show whether the function leaves the target at once, and whether it stays there over a range.
_SMALL_STEP, _LARGE_STEP = 1e-3, 0.05
_MOST_ITERATIONS = 200
# Stands in for infinity, whose products are no numbers.
_HUGE = 1e150

# A way of searching, and the trials between which it is to search.
_Candidate = tuple[Callable[..., float | None], tuple[float, ...]]


class RootSearch:
    def __init__(self, trials: Trials, start: float) -> None:
        self._trials = trials
        self._start = start
        self._size = abs(start) or 1.0
        self._searched: list[_Candidate] = []

    def find(self) -> float | None:
        """The solution nearest to the start. Of whole numbers, the least that reaches or passes the target."""
        if self._exact_root(self._start) is not None:
            return self._start
        sign = math.copysign(1.0, self._start)
        for side in (sign, -sign):
            # The first crossing may be a jump, with a root further out.
            for stop_at_crossing in (True, False):
                grow_bracket(self._trials, side * self._size, stop_at_crossing)
                if (root := self._close_in()) is not None:
                    return root
        return self._touching()

    def _close_in(self) -> float | None:
        while candidates := list(self._candidates()):
            method, stretch = min(candidates, key=lambda candidate: self._distance_from_start(candidate[1]))
            self._searched.append((method, stretch))
            if (root := method(*stretch)) is not None:
                return root
        return None

    def _candidates(self) -> Iterator[_Candidate]:
        """The stretches between trials that may hide a root, and are not within one that was searched likewise."""
        residual, has_value = self._trials.residual, self._trials.has_value
        tried = sorted(self._trials.values)
        candidates: list[_Candidate] = [(self._exact_root, (trial,)) for trial in tried if residual(trial) == 0]
        for pair in pairwise(tried):
            if np.sign(residual(pair[0])) * np.sign(residual(pair[1])) < 0:
                candidates.append((self._crossing, pair))
            elif has_value(pair[0]) != has_value(pair[1]):
                candidates.append((self._edge, pair))
        triples = zip(tried, tried[1:], tried[2:], strict=False)
        candidates += [(self._peak, triple) for triple in triples if self._is_peak(*triple)]
        for method, stretch in candidates:
            searched = (ends for other, ends in self._searched if other == method)
            if not any(ends[0] <= stretch[0] and stretch[-1] <= ends[-1] for ends in searched):
                yield method, stretch

    def _exact_root(self, trial: float) -> float | None:
        """A trial is a root if the function leaves the target on both sides, rather than lying on it."""
        if self._trials.residual(trial) != 0:
            return None
        step = 1.0 if self._trials.whole else _SMALL_STEP * (abs(trial) or self._size)
        beside = trial - step, trial + step
        self._searched.append((self._exact_root, beside))
        return None if any(self._trials.meets(each, _LEFT_TARGET) for each in beside) else trial

    def _crossing(self, low: float, high: float) -> float | None:
        trials = self._trials
        found_no_value = False

        def residual(trial: float) -> float:
            nonlocal found_no_value
            found_no_value = not trials.has_value(trial)
            return 0.0 if found_no_value else max(min(trials.residual(trial), _HUGE), -_HUGE)

        for width in _ROOT_WIDTHS:
            least = _WHOLE_WIDTH if trials.whole else width * _SMALL_STEP * (high - low)
            root = trials.rounded(
                brentq(residual, low, high, xtol=least, rtol=width, maxiter=_MOST_ITERATIONS, disp=False)
            )
            if found_no_value:
                # The stretches on each side of that trial are candidates of their own.
                self._searched.pop()
                return None
            if trials.whole:
                is_short = trials.residual(root) * trials.residual(low) > 0 and not trials.meets(root, NEGLIGIBLE)
                return root + 1 if is_short else root
            if trials.meets(root):
                return root
            if not trials.meets(root, _JUMP):
                break
        return None

    def _edge(self, low: float, high: float) -> None:
        """Makes trials towards where the values end. A crossing that they show becomes a candidate."""
        trials = self._trials
        inside, outside = (low, high) if trials.has_value(low) else (high, low)

        def side_of(trial: float) -> float:
            """0 ends the bisection, once the target is crossed."""
            if not trials.has_value(trial):
                return -1.0
            return 0.0 if trials.residual(trial) * trials.residual(inside) < 0 else 1.0

        if low < 1 < high and not trials.whole:
            # Shares end at exactly 1.
            trials.residual(1.0)
        self._bisect(side_of, low, high, _FAILING_EDGE_WIDTH if trials.fails(outside) else _EDGE_WIDTH)

    def _bisect(self, side_of: Callable[[float], float], low: float, high: float, width: float) -> None:
        least = _WHOLE_WIDTH if self._trials.whole else width * _SMALL_STEP * self._size
        bisect(side_of, low, high, xtol=least, rtol=width, maxiter=_MOST_ITERATIONS, disp=False)

    def _is_peak(self, low: float, middle: float, high: float) -> bool:
        residual = self._trials.residual(middle)
        rises = [np.sign(residual) * (self._trials.residual(end) - residual) for end in (low, high)]
        noise = ACCURACY * max(abs(self._trials.values[middle]), abs(residual))
        return all(rise >= 0 for rise in rises) and max(rises) > noise

    def _peak(self, low: float, middle: float, high: float) -> None:
        """Makes trials towards the tip. A crossing that they show becomes a candidate."""
        sign = np.sign(self._trials.residual(middle))

        def distance(trial: float) -> float:
            """NaN ends the search, once the target is crossed."""
            residual = sign * self._trials.residual(trial)
            return min(residual, _HUGE) if residual > 0 else math.nan

        tolerances = {"xrtol": _PEAK_WIDTH, "xatol": _WHOLE_WIDTH if self._trials.whole else ROUNDING * self._size}
        find_minimum(np.vectorize(distance, [float]), (low, middle, high), tolerances=tolerances)

    def _touching(self) -> float | None:
        """A target that is never crossed may be met at a peak, at an edge, or all along a plateau."""
        trials = self._trials
        meeting = sorted(filter(trials.meets, list(trials.values)))
        if not meeting:
            return None
        best = min(meeting, key=lambda trial: (abs(trials.residual(trial)), abs(trial - self._start)))
        if meeting[-1] - meeting[0] > _LARGE_STEP * max(abs(best), abs(self._start)):
            return self._start_of_plateau(best)
        if 0.0 in meeting and trials.meets(0.0, NEGLIGIBLE):
            return 0.0
        is_outermost = best in (min(trials.values), max(trials.values))
        return best if trials.meets(best, NEGLIGIBLE) and not is_outermost else None

    def _start_of_plateau(self, best: float) -> float | None:
        trials = self._trials
        if (border := self._border()) is None:
            return best
        self._bisect(lambda trial: 1.0 if trials.meets(trial) else -1.0, *border, _PLATEAU_WIDTH)
        outside, inside = sorted(self._border() or border, key=trials.meets)
        # A reactant that runs out arrives abruptly. What only creeps up to the target never gets there.
        back = outside if trials.whole else inside + math.copysign(_LARGE_STEP * inside, outside - inside)
        return None if trials.meets(back, _CREEPING) else inside

    def _border(self) -> tuple[float, float] | None:
        """The neighbouring trials nearest to the start of which only one meets the target."""
        meets = self._trials.meets
        known = sorted(filter(self._trials.has_value, self._trials.values))
        borders = [pair for pair in pairwise(known) if meets(pair[0]) != meets(pair[1])]
        return min(borders, key=self._distance_from_start, default=None)

    def _distance_from_start(self, stretch: tuple[float, ...]) -> float:
        return abs(float(np.mean(stretch)) - self._start)
