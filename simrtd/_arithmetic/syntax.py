"""The grammar of arithmetic: text to a tree, and back."""

import math
import re
from collections.abc import Iterator
from functools import reduce
from typing import Any

from simrtd._errors import ValueTextError, offer, quoted
from simrtd._limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

# ("number", 2.0), ("name", "V"), or an operation followed by its operands.
# where(a < b, x, y) is ("where", ("<", a, b), x, y). The name of a reading is its dotted text, such as "tank.A".
Tree = tuple[Any, ...]

_FUNCTIONS = ("exp", "log", "log10", "sqrt", "abs", "min", "max", "where")
COMPARISONS = ("<", "<=", ">", ">=")
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Anything beyond ASCII but spaces and signs counts as a letter, as many scripts need their combining marks.
_LETTER = r"[^\x00-@\[-^`{-\x7f\s−–×·÷²³°≤≥]"
NAME = re.compile(rf"{_LETTER}(?:{_LETTER}|[0-9])*")
_DOTTED_NAME = rf"{NAME.pattern}(?:\.(?:{_LETTER}|[0-9])+)*"
_TOKEN = re.compile(rf"({NUMBER})|({_DOTTED_NAME})|(\*\*|[<>]=|\S)")
_SIGNS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">="}
_INFIX = ("+", "-", "*", "/", "^", *COMPARISONS)
_ALLOWED = f"Arithmetic takes numbers, parameters, + - * / ^, brackets, pi and {', '.join(_FUNCTIONS)}."

_OTHER_SPELLINGS = {
    "ln": "The natural logarithm is 'log'.",
    "if": "A choice is written where(a < b, x, y).",
    "sin": "Define a variable such as {type: sine, mean: 0, amplitude: 1, period: 24}, and use its name.",
}


def parse_tree(text: str, is_comparison: bool = False) -> Tree:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise ValueTextError(
            f"the arithmetic is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters.",
            "Split it up with parameters.",
        )
    parser = _ArithmeticParser(text)
    tree = parser.comparison() if is_comparison else parser.sum()
    if parser.peek():
        raise parser.unexpected()
    if _depth(tree) > MAX_EXPRESSION_DEPTH:
        raise _too_deep()
    return tree


def operands(tree: Tree) -> tuple[Tree, ...]:
    return () if tree[0] in ("number", "name") else tree[1:]


def names_in(tree: Tree) -> Iterator[str]:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if node[0] == "name":
            yield node[1]
        waiting.extend(operands(node))


def spell(tree: Tree) -> str:
    kind = tree[0]
    if kind == "name":
        return tree[1]
    if kind == "number":
        return repr(tree[1]) if tree[1] >= 0 else f"({tree[1]!r})"
    parts = list(map(spell, tree[1:]))
    if kind == "negate":
        return f"(-{parts[0]})"
    return f"({parts[0]} {kind} {parts[1]})" if kind in _INFIX else f"{kind}({', '.join(parts)})"


def _depth(tree: Tree) -> int:
    """Without recursion, as a long sum is as deep as it has terms."""
    level, depth = [tree], 0
    while level := [operand for node in level for operand in operands(node)]:
        depth += 1
    return depth


def _too_deep() -> ValueTextError:
    return ValueTextError(
        f"the arithmetic is nested deeper than the limit of {MAX_EXPRESSION_DEPTH}.", "Split it up with parameters."
    )


class _ArithmeticParser:
    """Recursive descent. A power binds tighter than a sign, and groups from the right."""

    def __init__(self, text: str) -> None:
        self._text = text
        # The kind of each, which for a sign is the sign itself, and how it was written.
        self._tokens: list[tuple[str, Any]] = []
        for number, name, sign in _TOKEN.findall(text):
            if sign in ("²", "³"):
                self._tokens += [("^", sign), ("number", "2" if sign == "²" else "3")]
            elif sign:
                self._tokens.append((_SIGNS.get(sign, sign), sign))
            else:
                self._tokens.append(("number", number) if number else ("name", name))
        self._tokens.append(("", ""))
        self._position = self._depth = 0

    def peek(self) -> str:
        return self._tokens[self._position][0]

    def unexpected(self) -> ValueTextError:
        kind, written = self._tokens[self._position]
        shown = quoted(self._text)
        if kind == "," and re.search(r"[0-9],[0-9]", self._text):
            return ValueTextError(
                f"{shown} has a decimal comma, or a comma between thousands.",
                "Write numbers with a decimal point and no separators, as in 1234.5.",
            )
        if not kind:
            return ValueTextError(f"{shown} ends before the arithmetic is complete.", _ALLOWED)
        remedy = _ALLOWED
        if kind in ("name", "number", "(") and self._position:
            remedy = "Write * to multiply. To calculate with a quantity such as 2 m^3, make it a parameter."
        elif kind in COMPARISONS:
            remedy = "A comparison stands alone at the start of a choice, as in where(a < b, x, y)."
        return ValueTextError(f"'{written[:40]}' is out of place in {shown}.", remedy)

    def comparison(self) -> Tree:
        left = self.sum()
        if self.peek() not in COMPARISONS:
            raise ValueTextError(f"{quoted(self._text)} lacks a comparison.", "Compare two values with <, <=, > or >=.")
        sign, _ = self._take()
        return (sign, left, self.sum())

    def sum(self) -> Tree:
        tree = self._product()
        while self.peek() in ("+", "-"):
            tree = (self._take()[0], tree, self._product())
        return tree

    def _product(self) -> Tree:
        tree = self._signed()
        while self.peek() in ("*", "/"):
            tree = (self._take()[0], tree, self._signed())
        return tree

    def _signed(self) -> Tree:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_DEPTH:
            raise _too_deep()
        tree: Tree
        if self.peek() in ("+", "-"):
            tree = ("negate", self._signed()) if self._take()[0] == "-" else self._signed()
        else:
            tree = self._atom()
            if self.peek() == "^":
                tree = (self._take()[0], tree, self._signed())
        self._depth -= 1
        return tree

    def _atom(self) -> Tree:
        if self.peek() not in ("number", "name", "("):
            raise self.unexpected()
        kind, written = self._take()
        if kind == "number":
            return ("number", float(written))
        if kind == "(":
            return self._closed(self.sum())
        if self.peek() == "(":
            return self._call(written)
        return ("number", math.pi) if written == "pi" else ("name", written)

    def _call(self, function: str) -> Tree:
        if function not in _FUNCTIONS:
            hint = _OTHER_SPELLINGS.get(function.lower()) or offer(function, _FUNCTIONS)
            raise ValueTextError(f"'{function[:40]}' is not a function that arithmetic knows.", hint)
        self._take()
        if function == "where":
            return self._choice()
        if function not in ("min", "max"):
            return self._closed((function, self.sum()))
        arguments = self._arguments(self.sum())
        if len(arguments) < 2:
            raise ValueTextError(f"'{function}' needs two or more values.", f"Write {function}(a, b).")
        return reduce(lambda left, right: (function, left, right), arguments)

    def _choice(self) -> Tree:
        arguments = self._arguments(self.comparison())
        if len(arguments) != 3:
            raise ValueTextError("'where' needs a comparison and two values.", "Write where(a < b, x, y).")
        return ("where", *arguments)

    def _arguments(self, first: Tree) -> tuple[Tree, ...]:
        """All of a call's, up to its closing bracket."""
        arguments = [first]
        while self.peek() == ",":
            self._take()
            arguments.append(self.sum())
        return self._closed(tuple(arguments))

    def _closed(self, tree: Tree) -> Tree:
        if self.peek() != ")":
            raise self.unexpected()
        self._take()
        return tree

    def _take(self) -> tuple[str, Any]:
        self._position += 1
        return self._tokens[self._position - 1]
