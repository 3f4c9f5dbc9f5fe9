"""Many short steps of Radau collocation at once, by Picard's iteration: y = start + ∫ rate(y), over and over.

Each entry's own decay is solved for within the iteration, so that a small tank or a fast reaction does not hold it up.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dtbtrs

from simrtd._arrays import Array
from simrtd._curves.polynomials import NODES
from simrtd._solvers.stepping.stage_system import INTEGRATION, SHIFTS, TO_MODES, TO_STAGES

_MOST_ITERATIONS = 20
# As a share of the tolerance. The rounding of hundreds of steps adds up to this share of the values.
_NEGLIGIBLE, ROUNDING = 1e-2, 1e-14
# So many steps at once cost about as much as one by one. A try has no more steps than these, nor more values.
LEAST_STEPS, _MOST_STEPS, _MOST_VALUES = 4, 512, 50_000


class Tries:
    """How many `steps` to try at once, and after how many single steps. Each try that does not pay doubles the wait."""

    def __init__(self, width: int, first_wait: float) -> None:
        self.most_steps = self.steps = min(_MOST_STEPS, _MOST_VALUES // max(width, 1))
        self._wait, self.steps_to_wait = 0, first_wait

    def note(self, solved: int) -> None:
        self._wait = 0 if solved >= LEAST_STEPS else min(2 * self._wait + 1, _MOST_STEPS)
        self.steps_to_wait = self._wait
        # A power of two, so that few functions have to be made.
        self.steps = min(2 << max(solved, LEAST_STEPS).bit_length(), self.most_steps)


def picard(rate: Callable[[Array], Array], start: Array, spans: Array, decay: Array, atol: Array, rtol: float) -> Array:
    """The values by node, step and entry, as far as they have converged. `rate` takes and gives the same.

    `decay` is about how fast each entry returns after a disturbance.
    """
    values = np.tile(start, (len(NODES), len(spans), 1))
    if not len(start):
        return values
    shape, lengths = values[1:].shape, spans.repeat(len(start))
    gains = SHIFTS[:, None] / (SHIFTS[:, None] + np.outer(spans, np.maximum(decay, 0.0)).ravel())

    def damped(defects: Array) -> Array:
        return (TO_STAGES @ (gains * (TO_MODES @ defects))).real.reshape(shape)

    # A change at a step's start is carried to its nodes, and so to the next start: a system of two diagonals.
    carried = damped(np.ones((shape[0], 1)))
    chain = np.ones((2, len(start), len(spans)))
    chain[1, :, :-1], chain[1, :, -1] = -carried[-1, 1:].T, 0.0
    for _ in range(_MOST_ITERATIONS):
        flat = values.reshape(len(NODES), -1)
        defects = INTEGRATION[1:] @ rate(values).reshape(flat.shape) * lengths - (flat[1:] - flat[0])
        changes = damped(defects)
        at_ends = dtbtrs(chain.reshape(2, -1), changes[-1].T.ravel(), "L")[0].reshape(len(start), -1).T
        changes[:, 1:] += carried[:, 1:] * at_ends[:-1]
        values[1:] += changes
        values[0, 1:] = values[-1, :-1]
        sizes = np.maximum(abs(values[0]), abs(values[-1]))
        # The defects count too, as a decay that has ceased would damp the changes to nothing.
        misfits = np.maximum(abs(changes), abs(defects.reshape(shape))).max(axis=0)
        is_settled = misfits <= _NEGLIGIBLE * atol + (_NEGLIGIBLE * rtol + ROUNDING) * sizes
        if is_settled.all():
            return values
    return values[:, : leading(is_settled.all(axis=1))]


def leading(flags: Array) -> int:
    """How many are true before the first that is not."""
    return int(np.append(flags, False).argmin())
