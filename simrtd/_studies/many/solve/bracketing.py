"""Steps outward from a start, until a function crosses its target or there is no use in going on."""

import math

import numpy as np
from scipy.optimize.elementwise import bracket_root

from simrtd._studies.many.solve.trials import Trials

# The first bracket spans this factor each way, and grows by the next one until it has reached 1e12.
_FIRST_FACTOR, _GROWTH, _MOST_GROWTHS = 1.1, 4, 21
# Counts beyond this, such as of tanks, make networks that take minutes. A large start may still grow by the factor.
_LARGEST_WHOLE, _GROWTH_OF_LARGE_WHOLE = 10_000, 10
# A direction is given up after this many failed calculations in a row, as they are slow.
_MOST_FAILURES = 3
# It is also given up where the function has levelled off: after some steps, one is this small a share of the residual
# and of the largest step. Extreme values overtax the solvers, and nothing is to be found on the way to them.
_FEWEST_STEPS, _SHARE_OF_RESIDUAL, _SHARE_OF_LARGEST_STEP = 4, 1e-3, 1e-2


class _SearchDirection:
    """Watches the trials on one side of the start, and tells when there is no use in going on."""

    def __init__(self) -> None:
        self._residuals: list[float] = []
        self._failures = 0

    def record(self, residual: float, failed: bool) -> None:
        self._failures = self._failures + 1 if failed else 0
        if math.isfinite(residual):
            self._residuals.append(residual)

    @property
    def is_exhausted(self) -> bool:
        if self._failures > _MOST_FAILURES:
            return True
        steps = abs(np.diff(self._residuals))
        if len(steps) < _FEWEST_STEPS:
            return False
        return bool(
            steps[-1] < min(_SHARE_OF_RESIDUAL * abs(self._residuals[-1]), _SHARE_OF_LARGEST_STEP * steps.max())
        )


def grow_bracket(trials: Trials, start: float, stop_at_crossing: bool) -> None:
    """Make trials that have the sign of `start`, ever larger and ever smaller."""
    larger, smaller = _SearchDirection(), _SearchDirection()
    largest = max(_LARGEST_WHOLE, _GROWTH_OF_LARGE_WHOLE * abs(start)) if trials.whole else math.inf
    seen = set()

    def crossing_sign(size: float) -> float:
        """The bracket grows across what has no value, and across a plateau at the target. NaN ends a direction."""
        direction = larger if size > abs(start) else smaller
        if direction.is_exhausted:
            return math.nan
        trial = trials.rounded(math.copysign(min(size, largest), start))
        residual = trials.residual(trial)
        if trial not in seen:
            seen.add(trial)
            direction.record(residual, trials.fails(trial))
        has_crossed = any(residual * trials.residual(other) < 0 for other in trials.values)
        return -1.0 if stop_at_crossing and has_crossed else 1.0

    ends = abs(start) / _FIRST_FACTOR, abs(start) * _FIRST_FACTOR
    if not any(crossing_sign(end) < 0 for end in ends):
        bracket_root(np.vectorize(crossing_sign, [float]), *ends, xmin=0, factor=_GROWTH, maxiter=_MOST_GROWTHS)
    if not stop_at_crossing:
        trials.residual(0.0)
