"""Analytic derivatives of arithmetic trees."""

import math

from simrtd._arithmetic.syntax import Tree

_ZERO: Tree = ("number", 0.0)
_ONE: Tree = ("number", 1.0)


def differentiate(tree: Tree, name: str) -> Tree:
    """At a corner of min, max or abs it gives the slope of one side."""
    kind = tree[0]
    if kind in ("number", "name"):
        return _ONE if tree == ("name", name) else _ZERO
    slopes = [differentiate(operand, name) for operand in tree[1:]]
    if all(slope == _ZERO for slope in slopes):
        return _ZERO
    first, second, slope = tree[1], tree[-1], slopes[0]
    match kind:
        case "+":
            return _sum(slope, slopes[1])
        case "-":
            return _sum(slope, _negated(slopes[1]))
        case "negate":
            return _negated(slope)
        case "*" | "zero_or_product":
            return _sum(_product(second, slope), _product(first, slopes[1]))
        case "/":
            return ("/", _sum(slope, _negated(_product(tree, slopes[1]))), second)
        case "^":
            lowered = ("number", second[1] - 1) if second[0] == "number" else ("-", second, _ONE)
            by_base = _guarded_product(second, ("^", first, lowered))
            by_exponent = _guarded_product(tree, ("log", first))
            return _sum(_product(by_base, slope), _product(by_exponent, slopes[1]))
        case "exp":
            return _product(tree, slope)
        case "log":
            return ("/", slope, first)
        case "log10":
            return ("/", slope, ("*", ("number", math.log(10)), first))
        case "sqrt":
            return _guarded_product(slope, ("/", ("number", 0.5), tree))
        case "abs":
            return ("if_at_most", _ZERO, first, slope, _negated(slope))
        case "min":
            return ("if_at_most", first, second, slope, slopes[1])
        case "max":
            return ("if_at_most", second, first, slope, slopes[1])
    return ("if_at_most", tree[1], tree[2], slopes[2], slopes[3])


def _sum(left: Tree, right: Tree) -> Tree:
    return right if left == _ZERO else left if right == _ZERO else ("+", left, right)


def _negated(tree: Tree) -> Tree:
    return ("number", -tree[1]) if tree[0] == "number" else ("negate", tree)


def _product(left: Tree, right: Tree) -> Tree:
    if _ZERO in (left, right):
        return _ZERO
    return right if left == _ONE else left if right == _ONE else ("*", left, right)


def _guarded_product(left: Tree, right: Tree) -> Tree:
    """Zero where `left` is zero, even if `right` is infinite there."""
    return _product(left, right) if left[0] == "number" else ("zero_or_product", left, right)
