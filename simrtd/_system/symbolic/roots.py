"""The root of a difference, as in a flow between two levels, has an infinite slope where the difference vanishes.

No solver can come to rest there. So the root is rounded off just above zero, like an order below 1.
"""

import casadi

from simrtd._system.symbolic.symbols import Symbolic

# The rounding's width, as a share of the terms of the difference. Steps must be more accurate than that.
ROOT_ROUNDING = 1e-6
# A difference is looked for under so many operations.
_DEEPEST = 6


def rounded_power(base: Symbolic, exponent: Symbolic) -> Symbolic | None:
    """A parabola through 0 within the rounding. None if the scalar `base` holds no difference, or it is no root."""
    size = _size_of_terms(base, _DEEPEST)
    if size is None or not (exponent.is_constant() and 0 < float(exponent) < 1):
        return None
    order, width = float(exponent), ROOT_ROUNDING * size
    parabola = base * (2 - order - (1 - order) * base / width) * width ** (order - 1)
    return casadi.if_else(casadi.logic_and(base >= 0, base < width), parabola, base**order)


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
