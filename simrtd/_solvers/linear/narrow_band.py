"""Solves (shift·I − J)·x = b for a narrow band, in machine code.

LAPACK makes a library call for each column, which in a narrow band takes four times as long as the arithmetic.

The matrix is factored row by row into L·U, where U has ones on its diagonal. A row of the factors holds L's entries
over the pivot, then 1/pivot, then U's entries. No rows are exchanged. That is stable for flows between tanks. Elsewhere
a small pivot costs digits, of which Newton's method needs few, and a pivot of 0 gives NaN.
"""

from collections.abc import Callable
from functools import cache
from math import ceil
from typing import NamedTuple

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._system.calls import BUILDING
from simrtd._system.machine_code import MachineCode
from simrtd._system.symbolic.symbols import Symbolic

# Each row waits for the one before. Within a block of so many, it need not wait for the memory as well.
_BLOCK = 4


def _rows(count: int, width: int) -> tuple[Symbolic, list[list[Symbolic]]]:
    """An argument that holds so many rows, and the entries of each."""
    argument = casadi.SX.sym("entry", count * width)
    entries = casadi.vertsplit(argument)
    return argument, [entries[row * width : (row + 1) * width] for row in range(count)]


def _factor_row(lower: int, upper: int) -> casadi.Function:
    """From the factors' last rows, the Jacobian's next, and the shift."""
    factors, above = _rows(lower, lower + 1 + upper)
    jacobian, shift = casadi.SX.sym("jacobian", lower + 1 + upper), casadi.SX.sym("shift")
    row = casadi.vertsplit(-jacobian)
    row[lower] += shift
    for column in range(lower):
        for distance in range(1, upper + 1):
            row[column + distance] -= row[column] * above[column][lower + distance]
    pivot, row[lower] = row[lower], 1.0
    return casadi.Function("factor_row", [factors, jacobian, shift], [casadi.vertcat(*row) * (1 / pivot)])


def _forward_rows(lower: int, upper: int) -> casadi.Function:
    """The first of the unknowns have been worked out. The others are still the right-hand side."""
    factors, rows = _rows(_BLOCK, lower + 1 + upper)
    unknowns, (values,) = _rows(1, lower + _BLOCK)
    for row, entries in enumerate(rows):
        values[lower + row] *= entries[lower]
        for column in range(lower):
            values[lower + row] -= entries[column] * values[row + column]
    return casadi.Function("forward_rows", [factors, unknowns], [casadi.vertcat(*values[lower:])])


def _backward_rows(lower: int, upper: int) -> casadi.Function:
    """The last of the unknowns have been worked out. A row's neighbour comes last, as it has only just been."""
    factors, rows = _rows(_BLOCK, lower + 1 + upper)
    unknowns, (values,) = _rows(1, _BLOCK + upper)
    for row in reversed(range(_BLOCK)):
        for distance in range(upper, 0, -1):
            values[row] -= rows[row][lower + distance] * values[row + distance]
    return casadi.Function("backward_rows", [factors, unknowns], [casadi.vertcat(*values[:_BLOCK])])


class _Kernels(NamedTuple):
    factor: MachineCode
    forward: MachineCode
    backward: MachineCode


@cache
def kernels_of(lower: int, upper: int) -> _Kernels:
    with BUILDING:
        return _Kernels(*(MachineCode(each(lower, upper)) for each in (_factor_row, _forward_rows, _backward_rows)))


class NarrowBand:
    """For a Jacobian with one entry at each of the `rows` and `columns`. Raises NoMachineCode where there is none.

    Each factorisation overwrites the last, and so does each solution.
    """

    def __init__(self, rows: Array, columns: Array, size: int, lower: int, upper: int) -> None:
        width, blocks = lower + 1 + upper, ceil(size / _BLOCK)
        self._places = rows * width + lower + columns - rows
        self._jacobian, self._shift = np.zeros(size * width), np.zeros(1)
        # Zeros stand before the first row and after the last, so that all rows are treated alike.
        padded_factors = np.zeros((lower + blocks * _BLOCK, width))
        padded_unknowns = np.zeros(lower + blocks * _BLOCK + upper)
        factors, unknowns = padded_factors[lower:], padded_unknowns[lower:]
        self._factors, self._unknowns = factors, unknowns[:size]

        # Each kernel moves through the arrays by these strides, and writes where it has read or will read next.
        self._kernels = kernels = kernels_of(lower, upper)
        arrays = [padded_factors, self._jacobian, self._shift, factors]
        self._factor = kernels.factor.bound(arrays, [width, width, 0, width], size)
        strides = [_BLOCK * width, _BLOCK, _BLOCK]
        self._forward = kernels.forward.bound([factors, padded_unknowns, unknowns], strides, blocks)
        last = (blocks - 1) * _BLOCK
        arrays = [factors[last:], unknowns[last:], unknowns[last:]]
        self._backward = kernels.backward.bound(arrays, [-stride for stride in strides], blocks)
        self._padding = unknowns[size:]

    def factor(self, values: Array, shift: float) -> Callable[[Array], Array]:
        """What it returns solves for a vector."""
        self._jacobian[self._places] = values
        self._shift[0] = shift
        self._factor()
        return self._solve

    def _solve(self, right: Array) -> Array:
        self._unknowns[:] = right
        # A NaN of the last solution may have spread there.
        self._padding.fill(0.0)
        self._forward()
        self._backward()
        return self._unknowns
