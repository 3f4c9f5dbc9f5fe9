"""Solves (shift·I − J)·x = b by the method that suits the pattern of J: banded, bordered, sparse or iterative."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from simrtd._arrays import Array, Sparse
from simrtd._model.transport import Triplets
from simrtd._solvers.linear.krylov import Krylov, clusters, direct
from simrtd._solvers.linear.narrow_band import NarrowBand
from simrtd._system.machine_code import NoMachineCode

# Takes right-hand sides shaped (shifts, size) or (shifts, size, columns). A singular matrix gives NaN.
Solve = Callable[[Array], Array]
# Takes the Jacobian's values and one real shift. What it returns solves for a plain vector.
Factoriser = Callable[[Array, float], Callable[[Array], Array]]

# A band is factored as such if it is this narrow, or takes no more than so many operations.
_MODEST_BAND = 64
_CHEAP_FACTORS = 3e7
# Up to this width, machine code of our own is over twice as quick as LAPACK, and is soon compiled.
_NARROW_BAND = 12
# A recycle or a controller puts a few columns outside the band: up to so many for each channel, and so many besides.
_BORDERS_A_CHANNEL, _MORE_BORDERS = 4, 4
# They are solved for apart if that narrows the band to this share, and there are at least so many unknowns.
_NARROWER, _LEAST_BORDERED = 0.5, 100
# Iterating pays only from this many unknowns on, each with more neighbours than this.
_MESH_SIZE = 800
_LINKS_IN_A_SHEET = 3
# The band of a tube's mesh is up to so many sites wide, with its stagnant zone.
_SITES_ACROSS_A_LINE = 18


def from_blocks(row_sites: Array, column_sites: Array, blocks: Array) -> Triplets:
    """Square blocks as entries, with a site's channels side by side."""
    offsets = np.arange(blocks.shape[-1])
    rows = (row_sites[:, None] * len(offsets) + offsets).repeat(len(offsets))
    columns = np.tile(column_sites[:, None] * len(offsets) + offsets, len(offsets))
    return rows, columns.ravel(), blocks.ravel()


class Pattern:
    """Where a Jacobian has entries. The unknowns come in sites of so many `channels`, but for a few at the end.

    If all but a few columns keep to a far narrower band, `inner` is that band, and `in_border` tells the other entries.
    """

    def __init__(self, rows: Array, columns: Array, size: int, channels: int) -> None:
        self._rows, self._columns, self.size, self._channels = rows, columns, size, max(channels, 1)
        # Given a band of width 0 on either side, scipy's VODE (1.17, 1.18) loses its Jacobian and its accuracy.
        self.lower = int((rows - columns).max(initial=int(size > 1)))
        self.upper = int((columns - rows).max(initial=int(size > 1)))
        band = max(self.lower, self.upper)
        self.banded = band <= _MODEST_BAND or size * band**2 <= _CHEAP_FACTORS
        self.is_narrow = band <= _NARROW_BAND
        self.iterative = not self.banded and size >= _MESH_SIZE and self._is_solid()

    @cached_property
    def in_border(self) -> Array:
        distances, most = abs(self._rows - self._columns), _BORDERS_A_CHANNEL * self._channels + _MORE_BORDERS
        if self.size < max(_LEAST_BORDERED, 2 * most):
            return np.zeros(len(distances), bool)
        by_column = np.zeros(self.size, int)
        np.maximum.at(by_column, self._columns, distances)
        band = np.sort(by_column)[-most - 1]
        return distances > (band if 0 < band <= _NARROWER * by_column.max() else np.inf)

    @cached_property
    def inner(self) -> "Pattern | None":
        if not self.in_border.any():
            return None
        inner = Pattern(self._rows[~self.in_border], self._columns[~self.in_border], self.size, self._channels)
        return inner if inner.banded else None

    def _is_solid(self) -> bool:
        """Factors of a three-dimensional mesh fill in; those of lines, loops and sheets hardly do."""
        band = abs(self._rows - self._columns)[~self.in_border].max()
        sites, sites_in_band = self.size / self._channels, band / self._channels
        links = np.count_nonzero(abs(self._rows - self._columns) >= self._channels)
        return bool(
            sites_in_band > max(np.sqrt(2 * sites), _SITES_ACROSS_A_LINE) and links > _LINKS_IN_A_SHEET * self.size
        )

    @cached_property
    def _band_places(self) -> Array:
        return self._columns * (self.lower + self.upper + 1) + self.upper + self._rows - self._columns

    def packed(self, values: Array) -> Array:
        """Diagonals as rows, as LAPACK and VODE take them."""
        height = self.lower + self.upper + 1
        return np.bincount(self._band_places, values, height * self.size).reshape(self.size, height).T

    def matrix(self, values: Array) -> Sparse:
        return sparse.csc_array((values, (self._rows, self._columns)), shape=(self.size, self.size))

    def factor(self, values: Array, shifts: Array, sizes: Array) -> Solve:
        """`sizes` are the typical values of the unknowns."""
        if not self.size:
            return lambda right: right
        if self.inner and self.inner._suits_a_band(shifts):
            return self._with_border(self.inner._factor_band(values[~self.in_border], shifts), values, shifts)
        if self._suits_a_band(shifts):
            return self._factor_band(values, shifts)
        jacobian, identity = self.matrix(values), sparse.eye_array(self.size, format="csc")
        solvers = [self.solver_for(shift * identity - jacobian, sizes) for shift in shifts]
        return lambda right: np.array([solve(part) for solve, part in zip(solvers, right, strict=True)])

    def factoriser(self, sizes: Array) -> Factoriser:
        """For very many solves in one run. Each factorisation may overwrite the last, and so may each solution."""
        if self.is_narrow:
            with suppress(NoMachineCode):
                return NarrowBand(self._rows, self._columns, self.size, self.lower, self.upper).factor

        def factor(values: Array, shift: float) -> Callable[[Array], Array]:
            solve = self.factor(values, np.array([shift]), sizes)
            return lambda right: solve(right[None])[0]

        return factor

    def _suits_a_band(self, shifts: Array) -> bool:
        """With complex shifts, sparse factors of a wide band that is mostly empty are at least twice as quick."""
        band = max(self.lower, self.upper)
        is_hollow = _MODEST_BAND < band < self.size / 4 and len(self._rows) < self.size * band / 4
        return self.banded and not (is_hollow and np.iscomplexobj(shifts))

    def _with_border(self, solve_band: Solve, values: Array, shifts: Array) -> Solve:
        """By Woodbury's identity."""
        columns, places = np.unique(self._columns[self.in_border], return_inverse=True)
        border = np.zeros((self.size, len(columns)), dtype=shifts.dtype)
        np.add.at(border, (self._rows[self.in_border], places), values[self.in_border])
        responses = solve_band(np.tile(border, (len(shifts), 1, 1)))
        try:
            responses = responses @ np.linalg.inv(np.eye(len(columns)) - responses[:, columns])
        except np.linalg.LinAlgError:
            responses *= np.nan

        def solve(right: Array) -> Array:
            within = solve_band(right).reshape(len(shifts), self.size, -1)
            return (within + responses @ within[:, columns]).reshape(right.shape)

        return solve

    def _factor_band(self, values: Array, shifts: Array) -> Solve:
        """All shifts go into one block-diagonal band."""
        lower, upper = self.lower, self.upper
        band = np.zeros((len(shifts), self.size, 2 * lower + upper + 1), dtype=shifts.dtype)
        band[:, :, lower:] = -self.packed(values).T
        band[:, :, lower + upper] += shifts[:, None]
        factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        factors, pivots, _ = factorise(band.reshape(-1, band.shape[-1]).T, lower, upper, overwrite_ab=True)
        size = len(pivots)
        return lambda right: substitute(factors, lower, upper, right.reshape(size, -1), pivots)[0].reshape(right.shape)

    @cached_property
    def _clusters(self) -> Array:
        width = self._channels
        return clusters(self._rows // width, self._columns // width, -(-self.size // width))

    def solver_for(self, matrix: Sparse, sizes: Array) -> Callable[[Array], Array]:
        return Krylov(matrix, sizes, self._channels, self._clusters) if self.iterative else direct(matrix)
