"""The few things that every compartment type comes down to."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution


@dataclass(frozen=True, eq=False)
class Cells:
    """Volumes that obey V·dc/dt = Q·(transport·c), with the inflow added to the first; the last is the exit.

    `shares` split the compartment's volume, and `transport` is (rows, columns, values) per unit of through flow.
    `profile` gives the matrix that takes the cells' values to positions from 0 to 1.

    Cells that are a mesh rather than real tanks have `positions`, and `diffusion_times`: Δx²/D, in space times.
    `refined` gives mesh number 1, which is graded for reactions, and each further one, which halves the one before.
    `resampled` gives the matrix that takes the cells' values to those of such a mesh, from its positions.
    """

    shares: Array
    transport: tuple[Array, Array, Array]
    numbered: bool = False
    profile: Callable[[Array], Array] | None = None
    positions: Array | None = None
    resampled: Callable[[Array], Array] | None = None
    diffusion_times: Array | None = None
    refined: Callable[[int], "Cells"] | None = None
    for_tracers: "Parcels | None" = None  # has the same distribution, and is far cheaper

    @cached_property
    def shape(self) -> Hashable:
        """All of it but its numbers."""
        rows, columns, _ = self.transport
        return rows.tobytes(), columns.tobytes(), self.numbered, self.refined is not None


@dataclass(frozen=True)
class Parcels:
    """Fluid crosses in unmixed parcels, by the `distribution` that a flow gives, or else all in one time."""

    distribution: Callable[[float], VesselDistribution] | None = None


@dataclass(frozen=True)
class Junction:
    """Mixes and splits, and holds nothing."""


@dataclass(frozen=True)
class Dead:
    """No flow reaches it."""


Element = Cells | Parcels | Junction | Dead
