"""Tolerances that follow the size of each quantity, so that no choice of units is better than another."""

from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import SolverOptions

DEFAULT_RTOL = 1e-8
# Below this, the errors of rounding outweigh those of the steps.
TIGHTEST_RTOL = 1e-13
# What stays behind in a tank that runs empty gets ten decades more concentrated, and the errors add up on the way.
RTOL_OF_A_LAST_DROP = 1e-10
_ATOL_SHARE = 1e-12
# A seed far smaller than what it grows into must itself be followed to this share.
_SEED_SHARE = 1e-8
# Orders below 1 are rounded off below this share of the species' size. A transient on a mesh has a kink for each node
# at which one runs out, and the mesh's own error hides a coarser rounding, which saves most of the steps.
ROUNDING_SHARE = 1e-9
MESH_ROUNDING_SHARE = 1e-6
# The solver must see what happens within the rounding: by default this closely, and at least this closely.
_WITHIN_ROUNDING, _AT_LEAST_WITHIN_ROUNDING = 1e-3, 1e-2


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Arrays are by quantity: the channels, and then the other entries of the state.

    With `share_of_largest`, that share of the largest value at the time counts towards each value's size.
    """

    sizes: Array
    rtol: float
    atol: Array
    method: str | None = None
    share_of_largest: float = 0.0


def _sides(change: list[float]) -> tuple[list[int], list[int]]:
    """The channels that a reaction consumes, and those that it makes."""
    return [at for at, each in enumerate(change) if each < 0], [at for at, each in enumerate(change) if each > 0]


def expected_sizes(supplied: Array, changes: Array) -> Array:
    """From the most of each channel that is fed or present, and the reactions' `changes` of the leading channels."""
    sizes = supplied.tolist()
    sides = [_sides(change) for change in changes.tolist()]
    for _ in sides:
        before = list(sizes)
        for reactants, products in sides:
            available = min((sizes[each] for each in reactants), default=0.0)
            for each in products:
                sizes[each] = max(sizes[each], available)
        # A written rate may run backwards.
        for reactants, products in sides:
            available = min((sizes[each] for each in products), default=0.0)
            for each in reactants:
                sizes[each] = sizes[each] or available
        if sizes == before:
            break
    otherwise = max(sizes[: changes.shape[1]], default=0.0) or 1.0
    return np.array([size or otherwise for size in sizes])


def choose_accuracy(sizes: Array, supplied: Array, rounding: Array, options: SolverOptions) -> Accuracy:
    """`rounding` is 0 but for the species that the rounding of an order below 1 affects."""
    if options.atol is None:
        atol = np.minimum(_ATOL_SHARE * sizes, np.where(supplied > 0, _SEED_SHARE * supplied, np.inf))
        atol = np.where(rounding > 0, _WITHIN_ROUNDING * rounding, atol)
    else:
        atol = np.minimum(options.atol, np.where(rounding > 0, _AT_LEAST_WITHIN_ROUNDING * rounding, np.inf))
    return Accuracy(sizes, options.rtol or DEFAULT_RTOL, atol, options.method)
