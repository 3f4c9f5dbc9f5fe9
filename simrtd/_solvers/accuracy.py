"""Tolerances that follow the size of each species, so that no choice of units is better than another."""

from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import SolverOptions

DEFAULT_RTOL = 1e-8
_ATOL_SHARE = 1e-12
_ROUNDING_SHARE = 1e-9
_MESH_ROUNDING_SHARE = 1e-6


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


def choose_accuracy(
    supplied: Array, changes: Array, options: SolverOptions, runs_out: Array, on_mesh: bool
) -> Accuracy:
    """From the most of each channel that is fed or present, and the reactions' `changes` of the leading channels.

    `runs_out` marks those of order below 1. A transient `on_mesh` has a kink for each node at which one does, and
    the mesh's own error hides a coarser rounding, which saves most of the steps.
    """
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
    rounding = (_MESH_ROUNDING_SHARE if on_mesh else _ROUNDING_SHARE) * sizes
    # The solver must see what happens within the rounding.
    atol = np.where(runs_out, 1e-3 * rounding if options.atol is None else np.minimum(atol, 1e-2 * rounding), atol)
    return Accuracy(sizes, options.rtol or DEFAULT_RTOL, atol, rounding, options.method)
