"""The names that an expression is a multiple of, and those of which it takes a power."""

from collections.abc import Container, Iterator

from simrtd._arithmetic.syntax import Tree, operands

_ONE, _HALF = ("number", 1.0), ("number", 0.5)


def split_factors(tree: Tree, names: Container[str]) -> tuple[list[str], Tree]:
    """Those of the `names` that are its factors, and what is left without them."""
    if tree[0] == "name" and tree[1] in names:
        return [tree[1]], _ONE
    if tree[0] not in ("*", "/"):
        return [], tree
    left_factors, left = split_factors(tree[1], names)
    right_factors, right = split_factors(tree[2], names) if tree[0] == "*" else ([], tree[2])
    factors = left_factors + right_factors
    return factors, (tree[0], left, right) if factors else tree


def as_root(node: Tree) -> tuple[Tree, Tree] | None:
    """Its base and exponent, if it is a power whose exponent may be below 1."""
    if node[0] == "sqrt":
        return node[1], _HALF
    if node[0] == "^" and not (node[2][0] == "number" and node[2][1] >= 1):
        return node[1], node[2]
    return None


def roots_of(tree: Tree, names: Container[str]) -> Iterator[tuple[str, Tree]]:
    """Each of the `names` that is a factor under such a power, with the exponent."""
    waiting, seen = [tree], set()
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            waiting.extend(operands(node))
            if root := as_root(node):
                yield from ((name, root[1]) for name in split_factors(root[0], names)[0])
