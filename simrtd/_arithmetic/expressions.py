"""Arithmetic on named values. It is parsed into a tree and never run as code."""

import operator
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from simrtd._arithmetic.syntax import Tree, names_in, parse_tree, spell

_ValuesByName = Mapping[str, Any]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "^": np.float_power,
    "negate": operator.neg,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Expression:
    """Built from text, or from a tree. Text that is no arithmetic raises ValueTextError.

    `text` is how a tree was written, if it was.
    """

    def __init__(self, source: str | Tree, text: str = "") -> None:
        self._text = source if isinstance(source, str) else text
        self.tree = parse_tree(source) if isinstance(source, str) else source
        self.names = frozenset(names_in(self.tree))

    @cached_property
    def text(self) -> str:
        return self._text or spell(self.tree)

    def evaluate(self, values: _ValuesByName) -> Any:
        """Element by element. Where there is no finite value the result is inf or nan, without a warning."""
        with np.errstate(all="ignore"):
            return self._function(values)

    @cached_property
    def _function(self) -> Callable[[_ValuesByName], Any]:
        return _as_function(self.tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.tree, self._text)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    return Expression(text)


def _as_function(tree: Tree) -> Callable[[_ValuesByName], Any]:
    if tree[0] == "number":
        number = tree[1]
        return lambda values: number
    if tree[0] == "name":
        return operator.itemgetter(tree[1])
    operation = _OPERATIONS[tree[0]]
    operands = list(map(_as_function, tree[1:]))
    if len(operands) == 2:
        left, right = operands
        return lambda values: operation(left(values), right(values))
    return lambda values: operation(*[operand(values) for operand in operands])
