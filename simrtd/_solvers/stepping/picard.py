"""Many short steps of Radau collocation at once, by Picard's iteration: y = start + ∫ rate(y), over and over.

The decay of each mode is solved for within the iteration, so that a small tank or a fast reaction does not hold it up.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dtbtrs

from simrtd._arrays import Array
from simrtd._model.transport import Triplets
from simrtd._solvers.polynomials import NODES
from simrtd._solvers.stepping.stage_system import INTEGRATION, SHIFTS, TO_MODES, TO_STAGES

_MOST_ITERATIONS = 20
# The iteration ends when its corrections are below this share of the tolerance.
_NEGLIGIBLE = 1e-2
# The rounding of hundreds of steps adds up to this share of the values.
ROUNDING = 1e-14
# Fewer steps than these are no quicker at once than one by one.
LEAST_STEPS = 4
_MOST_STEPS, _MOST_VALUES = 512, 50_000
# Eigenvectors are worth finding for up to so many entries, if the steps span over so many of the fastest decay times.
_MOST_COUPLED, _MILD = 50, 2.0
# They are of no use if they are so nearly alike that their inverse has entries this large.
_MOST_SKEWED = 1e6


class Backoff:
    """How many `steps` to try at once, and after how many single steps. Each try that does not pay doubles the wait."""

    def __init__(self, width: int, first_wait: float) -> None:
        self.most_steps = self.steps = min(_MOST_STEPS, _MOST_VALUES // max(width, 1))
        self._wait, self.steps_to_wait = 0, first_wait

    def note(self, solved: int) -> None:
        self._wait = 0 if solved >= LEAST_STEPS else min(2 * self._wait + 1, _MOST_STEPS)
        self.steps_to_wait = self._wait
        # A power of two, so that few functions have to be made.
        self.steps = min(2 << max(solved, LEAST_STEPS).bit_length(), self.most_steps)


def decay_of(jacobian: Triplets, width: int) -> Array:
    """How fast each entry by itself returns after a disturbance."""
    rows, columns, values = jacobian
    return -np.bincount(rows, values * (rows == columns), width)


class _Eigenmodes:
    """The Jacobian's eigenvectors, each with its rate of `decay`. Where these do not serve, the entries themselves."""

    def __init__(self, jacobian: Triplets, width: int, span: float) -> None:
        rows, columns, values = jacobian
        self.decay = decay_of(jacobian, width)
        self._bases: tuple[Array, Array] | None = None
        if width <= _MOST_COUPLED and self.decay.max() * span > _MILD:
            matrix = np.bincount(rows * width + columns, values, width * width).reshape(width, width)
            growth, vectors = np.linalg.eig(matrix)
            with suppress(np.linalg.LinAlgError):
                if np.isrealobj(growth) and abs(inverse := np.linalg.inv(vectors)).max() < _MOST_SKEWED:
                    self.decay, self._bases = -growth, (inverse.T, vectors.T)

    def of_entries(self, entries: Array) -> Array:
        return entries @ self._bases[0] if self._bases else entries

    def to_entries(self, modes: Array) -> Array:
        return modes @ self._bases[1] if self._bases else modes


def picard(
    rate: Callable[[Array], Array], guess: Array, spans: Array, jacobian: Triplets, atol: Array, rtol: float
) -> Array:
    """The values by node, step and entry, as far as they have converged. `rate` takes and gives the same.

    The `guess` is right at its very first node. A rough `jacobian` will do.
    """
    values, width = guess.copy(), guess.shape[-1]
    if not width:
        return values
    values[0, 1:] = values[-1, :-1]
    flat, shape, lengths = values.reshape(len(NODES), -1), values[1:].shape, spans.repeat(width)
    modes = _Eigenmodes(jacobian, width, spans.sum())
    gains = SHIFTS[:, None] / (SHIFTS[:, None] + np.outer(spans, np.maximum(modes.decay, 0.0)).ravel())

    def damped(defects: Array) -> Array:
        return (TO_STAGES @ (gains * (TO_MODES @ defects.reshape(shape[0], -1)))).real.reshape(shape)

    # A change at a step's start is carried to its nodes, and so to the next start: a system of two diagonals.
    carried = damped(np.ones(shape[0]))
    chain = np.ones((2, width, len(spans)))
    chain[1, :, :-1], chain[1, :, -1] = -carried[-1, 1:].T, 0.0
    for _ in range(_MOST_ITERATIONS):
        defects = (INTEGRATION[1:] @ rate(values).reshape(flat.shape) * lengths - (flat[1:] - flat[0])).reshape(shape)
        changes = damped(modes.of_entries(defects))
        at_ends = dtbtrs(chain.reshape(2, -1), changes[-1].T.ravel(), "L")[0].reshape(width, -1).T
        changes[:, 1:] += carried[:, 1:] * at_ends[:-1]
        changes = modes.to_entries(changes)
        values[1:] += changes
        values[0, 1:] = values[-1, :-1]
        sizes = np.maximum(abs(values[0]), abs(values[-1]))
        # The defects count too, as a decay that has ceased would damp the changes to nothing.
        misfits = np.maximum(abs(changes), abs(defects)).max(axis=0)
        is_settled = misfits <= _NEGLIGIBLE * atol + (_NEGLIGIBLE * rtol + ROUNDING) * sizes
        if is_settled.all():
            return values
    return values[:, : leading(is_settled.all(axis=1))]


def leading(flags: Array) -> int:
    """How many are true before the first that is not."""
    return int(np.append(flags, False).argmin())
