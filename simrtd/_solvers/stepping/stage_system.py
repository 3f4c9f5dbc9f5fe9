"""The linear system that Newton's method meets in a step of Radau collocation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from simrtd._arrays import Array
from simrtd._solvers.linear.pattern import Solve
from simrtd._solvers.polynomials import NODES


def _differentiation() -> Array:
    gaps = NODES[:, None] - NODES + np.eye(len(NODES))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return (matrix - np.diag(matrix.sum(axis=1)))[:, 1:]


# From the gains since a step's start to the slopes at its start and at its stages, in a step of length 1.
_TO_SLOPES = _differentiation()
SLOPE_AT_START, DIFFERENTIATION = _TO_SLOPES[0], _TO_SLOPES[1:]
# The stages decouple in the eigenvectors of the differentiation matrix, which come in conjugate pairs.
_EIGENVALUES, _VECTORS = np.linalg.eig(DIFFERENTIATION)
_UPPER = _EIGENVALUES.imag > 0
SHIFTS, TO_STAGES, TO_MODES = _EIGENVALUES[_UPPER], 2 * _VECTORS[:, _UPPER], np.linalg.inv(_VECTORS)[_UPPER]
_THROUGH_MODES = (TO_STAGES[:, None] * TO_MODES.T).reshape(-1, len(SHIFTS))
# From the rates at NODES to the gains there, in a step of length 1.
INTEGRATION = np.pad(np.linalg.inv(DIFFERENTIATION), (1, 0))


class Coupling(NamedTuple):
    """Blocks of the Jacobian for the passages whose exits are solved for within the step.

    `sensitivities` holds, for each of them, the weights of its inlet in its outlet, by node and by channel.
    """

    rates_by_exits: Array
    inlets_by_state: Array
    inlets_by_exits: Array
    sensitivities: list[tuple[Array, Array]]


class StageSystem:
    """The linearised step. All that has a rate is eliminated, which leaves a small dense system for the exits."""

    def __init__(self, solve: Solve, coupling: Coupling | None) -> None:
        self._solve, self._coupling = solve, coupling
        if coupling is None:
            return
        nodes, width = len(NODES), len(coupling.inlets_by_exits)
        pushes = coupling.rates_by_exits * np.ones((len(SHIFTS), 1, 1), complex)
        responses = coupling.inlets_by_state @ solve(pushes)
        entering = np.eye(nodes)[:, None, :, None] * coupling.inlets_by_exits[:, None]
        by_stages = (_THROUGH_MODES @ responses.reshape(len(SHIFTS), -1)).real
        entering[1:, :, 1:] += by_stages.reshape(nodes - 1, nodes - 1, width, width).swapaxes(1, 2)
        passes = np.zeros((nodes, len(coupling.sensitivities), width // len(coupling.sensitivities)) * 2)
        for place, (by_node, by_channel) in enumerate(coupling.sensitivities):
            passes[:, place, :, :, place] = by_node[:, None, :, None] * by_channel[:, None]
        size = nodes * width
        self._passes = passes.reshape(size, size)
        self._factors = dgetrf(np.eye(size) - self._passes @ entering.reshape(size, size))[:2]

    def _eliminated(self, residual: Array) -> Array:
        return (TO_STAGES @ self._solve(TO_MODES @ residual)).real

    def changes(self, residual: Array, exit_residual: Array) -> tuple[Array, Array]:
        """Each has a row for each stage; the exits also have one for the start of the step."""
        change = self._eliminated(residual)
        if self._coupling is None:
            return change, exit_residual
        entering = np.zeros_like(exit_residual)
        entering[1:] = change @ self._coupling.inlets_by_state.T
        right = exit_residual.ravel() + self._passes @ entering.ravel()
        exit_change = dgetrs(*self._factors, right)[0].reshape(exit_residual.shape)
        return change + self._eliminated(exit_change[1:] @ self._coupling.rates_by_exits.T), exit_change
