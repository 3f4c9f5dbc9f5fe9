"""Tolerances that follow the size of each species, so that no choice of units is better than another."""

from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._scenario.case import SolverOptions

DEFAULT_RTOL = 1e-8
_ATOL_SHARE = 1e-12
_ROUNDING_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Arrays are by channel. `rounding` is where orders below 1 are rounded off.

    With `share_of_largest`, that share of the largest value at the time counts towards each value's size.
    """

    sizes: Array
    rtol: float
    atol: Array
    rounding: Array
    method: str | None = None
    share_of_largest: float = 0.0


def choose_accuracy(supplied: Array, changes: Array, options: SolverOptions) -> Accuracy:
    """From the most of each channel that is fed or present, and the reactions' `changes` of the leading channels."""
    sizes = supplied.copy()
    species = sizes[: changes.shape[1]]
    directions = np.concatenate([changes, -changes])
    for _ in range(len(changes)):
        before = species.copy()
        for index, change in enumerate(directions):
            available = species[change < 0]
            if len(available) and available.min() > 0:
                grows = (change > 0) & ((species == 0) | (index < len(changes)))
                species[grows] = np.maximum(species[grows], available.min())
        if (species == before).all():
            break
    sizes[sizes == 0] = species.max(initial=0.0) or 1.0
    # A seed far smaller than what it grows into must itself be followed closely.
    atol = np.minimum(_ATOL_SHARE * sizes, np.where(supplied > 0, 1e-8 * supplied, np.inf))
    if options.atol is not None:
        atol = np.full(len(sizes), options.atol)
    rounding = np.maximum(_ROUNDING_SHARE * sizes, atol)
    return Accuracy(sizes, options.rtol or DEFAULT_RTOL, atol, rounding, options.method)
