"""Tolerances that follow the size of each quantity, so that no choice of units is better than another."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from simrtd._arrays import Array
from simrtd._system.symbolic.instant import LAST_DROP

if TYPE_CHECKING:
    from simrtd._system.system import System

DEFAULT_RTOL = 1e-8
# Below this, the errors of rounding outweigh those of the steps.
TIGHTEST_RTOL = 1e-13
# What stays behind in a tank that runs empty gets ten decades more concentrated, and the errors add up on the way.
_RTOL_OF_A_LAST_DROP = 1e-10
# The absolute tolerance, as a share of a quantity's size.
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

    def atol_at(self, state: Array) -> Array:
        return self.atol + self.rtol * self.share_of_largest * abs(state).max() if self.share_of_largest else self.atol


def choose_accuracy(system: "System", sizes: Array) -> Accuracy:
    """For quantities of these `sizes`, unless the scenario gives its own tolerances."""
    form, options, rtol = system.form, system.case.solver, DEFAULT_RTOL
    supplied = np.zeros(len(sizes))
    supplied[: system.channels] = system.supplied
    if form.levels and (form.immobile or system.doses or form.transfers):
        # What an empty tank still holds is in its last drop, which is then followed like a seed.
        volumes = slice(system.channels, system.channels + len(form.levels))
        supplied[volumes] = LAST_DROP * sizes[volumes]
        rtol = _RTOL_OF_A_LAST_DROP
    rounding = system.rounding.copy()
    if options.atol is None:
        if form.is_transient_on_a_mesh and rounding.any() and system.all_kinetics.has_one_steady_state:
            # The products share the rounding's error, and unless they feed back, following them closer gains nothing.
            rounding[: form.species] = system.rounding_share * sizes[: form.species]
        atol = np.minimum(_ATOL_SHARE * sizes, np.where(supplied > 0, _SEED_SHARE * supplied, np.inf))
        atol = np.where(rounding > 0, _WITHIN_ROUNDING * rounding, atol)
    else:
        atol = np.minimum(options.atol, np.where(rounding > 0, _AT_LEAST_WITHIN_ROUNDING * rounding, np.inf))
    return Accuracy(sizes, options.rtol or rtol, atol, options.method)
