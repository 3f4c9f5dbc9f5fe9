"""Many short steps of Radau collocation at once, by Picard's iteration: y = start + ∫ rate(y), over and over."""

from collections.abc import Callable

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.polynomials import NODES
from simrtd._solvers.stepping.stage_system import INTEGRATION

# It converges quickly over so many times the time of the fastest process.
REACH = 2.0
_MOST_ITERATIONS = 30
# As a share of the tolerance.
_NEGLIGIBLE = 1e-2


def picard(rate: Callable[[Array], Array], start: Array, spans: Array, atol: Array, rtol: float) -> Array:
    """The values by step, node and entry; `rate` takes and gives the same. Steps that have not converged are NaN."""
    values = np.tile(start, (len(spans), len(NODES), 1))
    for _ in range(_MOST_ITERATIONS):
        gains = INTEGRATION @ rate(values) * spans[:, None, None]
        starts = np.cumsum(np.vstack([start, gains[:-1, -1]]), axis=0)
        values, last = starts[:, None] + gains, values
        tolerance = atol + rtol * np.maximum(abs(starts), abs(values[:, -1]))
        is_settled = abs(values - last) <= _NEGLIGIBLE * tolerance[:, None]
        if is_settled.all():
            return values
    values[leading(is_settled.all(axis=(1, 2))) :] = np.nan
    return values


def leading(flags: Array) -> int:
    """How many are true before the first that is not."""
    return int(np.append(flags, False).argmin())
