"""Solves (shift·I − J)·x = b by the method that suits the pattern of J: banded, sparse or iterative."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from simrtd._arrays import Array, Sparse
from simrtd._model.transport import Triplets
from simrtd._solvers.krylov import Krylov, clusters, direct

# Takes right-hand sides shaped (shifts, size) or (shifts, size, columns). A singular matrix gives NaN.
Solve = Callable[[Array], Array]

_NARROW_BAND = 64
_MESH_SIZE = 800
_CHEAP_FACTORS = 3e7


def for_each_channel(triplets: Triplets, channels: int) -> Triplets:
    """The same transport for every channel, with a site's channels side by side."""
    rows, columns, values = triplets
    offsets = np.arange(channels)
    return (
        (rows[:, None] * channels + offsets).ravel(),
        (columns[:, None] * channels + offsets).ravel(),
        values.repeat(channels),
    )


def from_blocks(row_sites: Array, column_sites: Array, blocks: Array) -> Triplets:
    offsets = np.arange(blocks.shape[-1])
    rows = (row_sites[:, None] * len(offsets) + offsets).repeat(len(offsets))
    columns = np.tile(column_sites[:, None] * len(offsets) + offsets, len(offsets))
    return rows, columns.ravel(), blocks.ravel()


class Pattern:
    """Where a Jacobian has entries. `sizes` are the typical values of a site's channels."""

    def __init__(self, rows: Array, columns: Array, size: int, sizes: Array) -> None:
        self._rows, self._columns, self.size, self._sizes = rows, columns, size, sizes
        # Given a band of width 0 on either side, scipy's VODE (1.17, 1.18) loses its Jacobian and its accuracy.
        self.lower = int((rows - columns).max(initial=int(size > 1)))
        self.upper = int((columns - rows).max(initial=int(size > 1)))
        band = max(self.lower, self.upper)
        self.banded = band <= _NARROW_BAND or size * band**2 <= _CHEAP_FACTORS
        # Factors of a three-dimensional mesh fill in; those of lines, loops and sheets hardly do.
        sites = size / len(sizes)
        self.iterative = not self.banded and size >= _MESH_SIZE and (band / len(sizes)) ** 2 > 2 * sites
        self.iterative = self.iterative and int(np.count_nonzero(abs(rows - columns) >= len(sizes))) > 3 * size

    @cached_property
    def _band_places(self) -> Array:
        return self._columns * (self.lower + self.upper + 1) + self.upper + self._rows - self._columns

    def packed(self, values: Array) -> Array:
        """Diagonals as rows, as LAPACK and LSODA take them."""
        height = self.lower + self.upper + 1
        return np.bincount(self._band_places, values, height * self.size).reshape(self.size, height).T

    def matrix(self, values: Array) -> Sparse:
        return sparse.csc_array((values, (self._rows, self._columns)), shape=(self.size, self.size))

    def factor(self, values: Array, shifts: Array) -> Solve:
        if not self.size:
            return lambda right: right
        if self.banded:
            return self._factor_band(values, shifts)
        jacobian, identity = self.matrix(values), sparse.eye_array(self.size, format="csc")
        solvers = [self.solver_for(shift * identity - jacobian) for shift in shifts]
        return lambda right: np.array([solve(part) for solve, part in zip(solvers, right, strict=True)])

    def _factor_band(self, values: Array, shifts: Array) -> Solve:
        """All shifts go into one block-diagonal band."""
        lower, upper = self.lower, self.upper
        band = np.zeros((len(shifts), self.size, 2 * lower + upper + 1), dtype=shifts.dtype)
        band[:, :, lower:] = -self.packed(values).T
        band[:, :, lower + upper] += shifts[:, None]
        factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        factors, pivots, _ = factorise(band.reshape(-1, band.shape[-1]).T, lower, upper, overwrite_ab=True)
        return lambda right: substitute(factors, lower, upper, right.reshape(len(pivots), -1), pivots)[0].reshape(
            right.shape
        )

    @cached_property
    def _clusters(self) -> Array:
        width = len(self._sizes)
        return clusters(self._rows // width, self._columns // width, self.size // width)

    def solver_for(self, matrix: Sparse) -> Callable[[Array], Array]:
        return Krylov(matrix, self._sizes, self._clusters) if self.iterative else direct(matrix)
