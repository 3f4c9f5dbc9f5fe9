"""A root has an infinite slope at zero, where no solver can come to rest. So it is rounded off just above zero.

That is needed for a concentration that runs out, and for a difference, as in a flow between two levels.
"""

import casadi

from simrtd._system.symbolic.symbols import Symbolic

# The rounding of a difference, as a share of its terms, and the loosest tolerance with which steps see it.
_ROUNDING_OF_A_DIFFERENCE, RTOL_WITHIN_ROUNDING = 1e-6, 1e-8
# A difference is looked for under so many operations.
_DEEPEST = 6
# How the sizes of its operands make up that of an operation.
_COMBINED = {
    casadi.OP_ADD: casadi.plus,
    casadi.OP_SUB: casadi.plus,
    casadi.OP_MUL: casadi.times,
    casadi.OP_DIV: casadi.rdivide,
    casadi.OP_FMAX: casadi.fmax,
    casadi.OP_FMIN: casadi.fmax,
    casadi.OP_FABS: casadi.fabs,
    casadi.OP_NEG: casadi.fabs,
    casadi.OP_TWICE: lambda size: 2 * size,
}


def rounded_root(base: Symbolic, order: Symbolic, width: Symbolic) -> Symbolic:
    """base^order. A root becomes a parabola through 0 within the `width`, which also pulls an overshoot back."""
    parabola = base * (2 - order - (1 - order) * base / width) * width ** (order - 1)
    is_root = casadi.logic_and(order > 0, order < 1)
    is_within = casadi.fabs(base) < width
    return casadi.if_else(casadi.logic_and(is_root, is_within), parabola, base**order)


def rounding_of_a_difference(value: Symbolic) -> Symbolic | None:
    """For a scalar or a row. None if it holds no difference."""
    parts = casadi.horzsplit(value) if isinstance(value, casadi.SX) else [value]
    sizes = [_size_of_terms(part, _DEEPEST) for part in parts]
    if all(size is None for size in sizes):
        return None
    return _ROUNDING_OF_A_DIFFERENCE * casadi.horzcat(*(0 if size is None else size for size in sizes))


def _size_of_terms(value: Symbolic, depth: int) -> Symbolic | None:
    """What the value would come to if nothing in it cancelled. None if nothing can."""
    operation = value.op()
    if not depth or operation not in _COMBINED:
        return None
    operands = [value.dep(index) for index in range(value.n_dep())]
    inner = [_size_of_terms(each, depth - 1) for each in operands]
    if operation == casadi.OP_DIV:
        inner[1] = None
    if operation != casadi.OP_SUB and all(each is None for each in inner):
        return None
    sizes = [casadi.fabs(operand) if size is None else size for operand, size in zip(operands, inner, strict=True)]
    return _COMBINED[operation](*sizes)
