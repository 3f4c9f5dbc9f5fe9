"""The linear system that Newton's method meets in a step of Radau collocation."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from simrtd._arrays import Array
from simrtd._curves.polynomials import DEGREE, NODES
from simrtd._model.transport import Transport
from simrtd._solvers.linear import Solve


def _differentiation() -> Array:
    gaps = NODES[:, None] - NODES + np.eye(len(NODES))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return (matrix - np.diag(matrix.sum(axis=1)))[1:, 1:]


# The stages decouple in the eigenvectors of the differentiation matrix, which come in conjugate pairs.
SLOPES = _differentiation()
_EIGENVALUES, _VECTORS = np.linalg.eig(SLOPES)
_UPPER = _EIGENVALUES.imag > 0
SHIFTS, _TO_STAGES, _TO_MODES = _EIGENVALUES[_UPPER], 2 * _VECTORS[:, _UPPER], np.linalg.inv(_VECTORS)[_UPPER]


class StageSystem:
    """The linearised step. The cells are eliminated, which leaves a small dense system for the coupled exits.

    `passing` holds, for each coupled passage, the weights of its inlet in its outlet by node and by channel.
    """

    def __init__(
        self, solve: Solve, transport: Transport, channels: int, coupled: list[int], passing: list[tuple[Array, Array]]
    ) -> None:
        self._solve, self._shape, self._coupled = solve, (DEGREE, transport.cells, channels), bool(coupled)
        if not coupled:
            return
        count, identity, nodes = len(coupled), np.eye(channels), len(NODES)
        exits = transport.cells + np.array(coupled)
        inlets = _dense(transport.to_inlets[coupled])
        self._into_cells, self._from_cells = _dense(transport.to_rates[:, exits]), inlets[:, : transport.cells]
        width = count * channels
        pushes = np.kron(self._into_cells, identity).astype(complex)
        responses = np.kron(self._from_cells, identity) @ solve(np.broadcast_to(pushes, (len(SHIFTS), *pushes.shape)))
        entering = np.kron(np.eye(nodes), np.kron(inlets[:, exits], identity)).reshape(nodes, width, nodes, width)
        entering[1:, :, 1:] += np.einsum("ik,kab,kj->iajb", _TO_STAGES, responses, _TO_MODES).real
        passes = np.zeros((nodes, count, channels) * 2)
        for place, (by_node, by_channel) in enumerate(passing):
            passes[:, place, :, :, place] = by_node[:, None, :, None] * by_channel[:, None]
        size = nodes * width
        self._passes = passes.reshape(size, size)
        self._factors = lu_factor(np.eye(size) - self._passes @ entering.reshape(size, size), check_finite=False)

    def _cells(self, residual: Array) -> Array:
        return (_TO_STAGES @ self._solve(_TO_MODES @ residual)).real.reshape(self._shape)

    def changes(self, cell_residual: Array, exit_residual: Array) -> tuple[Array, Array]:
        cell_change = self._cells(cell_residual)
        if not self._coupled:
            return cell_change, exit_residual
        entering = np.zeros_like(exit_residual)
        entering[1:] = self._from_cells @ cell_change
        right = exit_residual.ravel() + self._passes @ entering.ravel()
        exit_change = lu_solve(self._factors, right, check_finite=False).reshape(exit_residual.shape)
        return cell_change + self._cells((self._into_cells @ exit_change[1:]).reshape(DEGREE, -1)), exit_change


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
