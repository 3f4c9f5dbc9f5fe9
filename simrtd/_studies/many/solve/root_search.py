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
# A relative gap this large that is left at the first width is a jump.
_JUMP = 1e-3
# The same for an edge, for an edge beyond which calculations fail, for a peak, and for the start of a plateau.
_EDGE_WIDTH, _FAILING_EDGE_WIDTH, _PEAK_WIDTH, _PLATEAU_WIDTH = 1e-10, 1e-3, 1e-6, 1e-7
# Once a bracket is this narrow, the whole numbers on both sides have been tried.
_WHOLE_WIDTH = 0.4
# Relative steps that show whether the function leaves the target at once, and whether it stays there over a range.
_SMALL_STEP, _LARGE_STEP = 1e-3, 0.05
_MOST_ITERATIONS = 200
# Stands in for infinity, whose products are no numbers.
_HUGE = 1e150

# A way of searching, and the trials between which it is to search.
_Lead = tuple[Callable[..., float | None], tuple[float, ...]]


class RootSearch:
    def __init__(self, trials: Trials, start: float) -> None:
        self._trials = trials
        self._start = start
        self._size = abs(start) or 1.0
        self._searched: list[_Lead] = []

    def find(self) -> float | None:
        """The solution nearest to the start. Of whole numbers, the least that reaches or passes the target."""
        if self._hit(self._start) is not None:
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
        while leads := list(self._leads()):
            method, stretch = min(leads, key=lambda lead: abs(np.mean(lead[1]) - self._start))
            self._searched.append((method, stretch))
            if (root := method(*stretch)) is not None:
                return root
        return None

    def _leads(self) -> Iterator[_Lead]:
        """The stretches between trials that may hide a root, and are not within one that was searched likewise."""
        gap, has_value = self._trials.gap, self._trials.has_value
        tried = sorted(self._trials.values)
        leads: list[_Lead] = [(self._hit, (trial,)) for trial in tried if gap(trial) == 0]
        for pair in pairwise(tried):
            if np.sign(gap(pair[0])) * np.sign(gap(pair[1])) < 0:
                leads.append((self._crossing, pair))
            elif has_value(pair[0]) != has_value(pair[1]):
                leads.append((self._edge, pair))
        triples = zip(tried, tried[1:], tried[2:], strict=False)
        leads += [(self._peak, triple) for triple in triples if self._is_peak(*triple)]
        for method, stretch in leads:
            searched = (ends for other, ends in self._searched if other == method)
            if not any(ends[0] <= stretch[0] and stretch[-1] <= ends[-1] for ends in searched):
                yield method, stretch

    def _hit(self, trial: float) -> float | None:
        """A trial is a root if the function leaves the target on both sides, rather than lying on it."""
        if self._trials.gap(trial) != 0:
            return None
        step = 1.0 if self._trials.whole else _SMALL_STEP * (abs(trial) or self._size)
        beside = trial - step, trial + step
        self._searched.append((self._hit, beside))
        return None if any(self._trials.meets(each, 100 * ROUNDING) for each in beside) else trial

    def _crossing(self, low: float, high: float) -> float | None:
        trials = self._trials
        met_hole = False

        def gap(trial: float) -> float:
            nonlocal met_hole
            met_hole = not trials.has_value(trial)
            return 0.0 if met_hole else max(min(trials.gap(trial), _HUGE), -_HUGE)

        for width in _ROOT_WIDTHS:
            least = _WHOLE_WIDTH if trials.whole else width * _SMALL_STEP * (high - low)
            root = trials.taken(brentq(gap, low, high, xtol=least, rtol=width, maxiter=_MOST_ITERATIONS, disp=False))
            if met_hole:
                # The stretches beside the hole are leads of their own.
                self._searched.pop()
                return None
            if trials.whole:
                is_short = trials.gap(root) * trials.gap(low) > 0 and not trials.meets(root, NEGLIGIBLE)
                return root + 1 if is_short else root
            if trials.meets(root):
                return root
            if not trials.meets(root, _JUMP):
                break
        return None

    def _edge(self, low: float, high: float) -> None:
        trials = self._trials
        inside, outside = (low, high) if trials.has_value(low) else (high, low)

        def side_of(trial: float) -> float:
            """0 ends the bisection, once the target is crossed."""
            if not trials.has_value(trial):
                return -1.0
            return 0.0 if trials.gap(trial) * trials.gap(inside) < 0 else 1.0

        if low < 1 < high and not trials.whole:
            # Shares end at exactly 1.
            trials.gap(1.0)
        self._bisect(side_of, low, high, _FAILING_EDGE_WIDTH if trials.fails(outside) else _EDGE_WIDTH)

    def _bisect(self, side_of: Callable[[float], float], low: float, high: float, width: float) -> None:
        least = _WHOLE_WIDTH if self._trials.whole else width * _SMALL_STEP * self._size
        bisect(side_of, low, high, xtol=least, rtol=width, maxiter=_MOST_ITERATIONS, disp=False)

    def _is_peak(self, low: float, middle: float, high: float) -> bool:
        gap = self._trials.gap(middle)
        rises = [np.sign(gap) * (self._trials.gap(end) - gap) for end in (low, high)]
        noise = ACCURACY * max(abs(self._trials.values[middle]), abs(gap))
        return all(rise >= 0 for rise in rises) and max(rises) > noise

    def _peak(self, low: float, middle: float, high: float) -> None:
        sign = np.sign(self._trials.gap(middle))

        def distance(trial: float) -> float:
            """NaN ends the search, once the target is crossed."""
            gap = sign * self._trials.gap(trial)
            return min(gap, _HUGE) if gap > 0 else math.nan

        tolerances = {"xrtol": _PEAK_WIDTH, "xatol": _WHOLE_WIDTH if self._trials.whole else ROUNDING * self._size}
        find_minimum(np.vectorize(distance, [float]), (low, middle, high), tolerances=tolerances)

    def _touching(self) -> float | None:
        """A target that is never crossed may be met at a peak, at an edge, or all along a plateau."""
        trials = self._trials
        meeting = sorted(filter(trials.meets, list(trials.values)))
        if not meeting:
            return None
        best = min(meeting, key=lambda trial: (abs(trials.gap(trial)), abs(trial - self._start)))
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
        return None if trials.meets(back, 10 * ACCURACY) else inside

    def _border(self) -> tuple[float, float] | None:
        """The neighbouring trials nearest to the start of which only one meets the target."""
        meets = self._trials.meets
        known = sorted(filter(self._trials.has_value, self._trials.values))
        borders = [pair for pair in pairwise(known) if meets(pair[0]) != meets(pair[1])]
        return min(borders, key=lambda pair: abs(np.mean(pair) - self._start), default=None)
