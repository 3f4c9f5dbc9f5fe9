"""The arithmetic of rate laws: what their names stand for, and `terms` written out."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from simrtd._arithmetic.expressions import Expression
from simrtd._arithmetic.syntax import Tree, operands
from simrtd._errors import ScenarioError, ValueTextError, offer, quoted
from simrtd._limits import MAX_EXPRESSION_DEPTH, MAX_WRITTEN_OUT
from simrtd._scenario.definitions import check_name, in_order_of_use
from simrtd._scenario.scope import UnknownNameError, interpret
from simrtd._scenario.yaml.nodes import Node


class _WrittenOut(NamedTuple):
    """A tree without terms, with the number of its nodes and of its levels."""

    tree: Tree
    size: int
    depth: int


class RateNames:
    """The names that a rate may use. `variables` are flattened. A species or a parameter may be called time."""

    def __init__(
        self,
        species: Collection[str],
        parameters: Collection[str],
        variables: Collection[str],
        terms: Mapping[str, Node],
    ) -> None:
        self.species, self.parameters = species, parameters
        self._kinds = {"a species": species, "a parameter": parameters, "a variable": variables}
        self._known = dict.fromkeys([*species, *parameters, *terms, *variables, "T", "time"])
        self._terms: dict[str, _WrittenOut] = {}
        expressions = {name: self._term(name, node) for name, node in terms.items()}
        for name in _in_order(expressions, terms):
            self._terms[name] = self._written_out(expressions[name].tree, terms[name], f"the term '{name}'")

    def law(self, node: Node, what: str) -> Expression | None:
        """With its terms written out. None if the value is a number or a quantity."""
        expression = self._arithmetic(node, what)
        if expression is None or expression.names.isdisjoint(self._terms):
            return expression
        return Expression(self._written_out(expression.tree, node, what).tree)

    def _term(self, name: str, node: Node) -> Expression:
        check_name(name, node, "term")
        for kind, names in self._kinds.items():
            if name in names:
                raise node.error(f"'{name}' is both a term and {kind}.", "Rename one.")
        if isinstance(node.value, float):
            return Expression(("number", node.value))
        expression = self._arithmetic(node, f"the term '{name}'")
        if expression is None:
            raise node.mistaken(f"the term '{name}'", "arithmetic", "A quantity belongs under 'parameters'.")
        return expression

    def _arithmetic(self, node: Node, what: str) -> Expression | None:
        if not isinstance(node.value, str):
            return None
        try:
            meaning = interpret(node.text, self._known)
        except UnknownNameError as error:
            raise self._unknown(error.name, node, what) from None
        except ValueTextError as error:
            raise node.unreadable(what, error) from None
        if not isinstance(meaning, Expression):
            return None
        for name in sorted(meaning.names):
            kinds = [kind for kind, names in self._kinds.items() if name in names]
            if name == "T" and name not in self.parameters:
                kinds.append("the temperature")
            if len(kinds) > 1:
                raise node.error(f"in {what}, '{name}' is both {kinds[0]} and {kinds[1]}.", "Rename one.")
        return meaning

    def _unknown(self, name: str, node: Node, what: str) -> ScenarioError:
        remedy = offer(name, self._known)
        if name == "t":
            remedy = (
                "Write 'time' for the time since the start, or 'T' for the temperature. For the time that the fluid "
                "has spent inside, add the reaction {equation: -> age, k: 1} and use 'age'."
            )
        elif "." in name:
            remedy = (
                "A rate takes the local value by the bare name. For one from elsewhere, "
                f"add variables: {{sensed: {name}}} and use 'sensed'."
            )
        return node.error(
            f"in {what}, {quoted(name)} is neither a species nor a parameter, a term or a variable.", remedy
        )

    def _written_out(self, tree: Tree, node: Node, what: str) -> _WrittenOut:
        if tree[0] == "name" and tree[1] in self._terms:
            return self._terms[tree[1]]
        parts = [self._written_out(operand, node, what) for operand in operands(tree)]
        if not parts:
            return _WrittenOut(tree, 1, 0)
        size = 1 + sum(part.size for part in parts)
        depth = 1 + max(part.depth for part in parts)
        if size > MAX_WRITTEN_OUT or depth > MAX_EXPRESSION_DEPTH:
            raise node.error(
                f"with its terms written out, {what} passes the limits of {MAX_WRITTEN_OUT:,} numbers, names and "
                f"operations and of {MAX_EXPRESSION_DEPTH} levels.",
                "Use fewer terms inside each other, or split the reaction in two.",
            )
        return _WrittenOut((tree[0], *[part.tree for part in parts]), size, depth)


def _in_order(expressions: Mapping[str, Expression], nodes: Mapping[str, Node]) -> list[str]:
    def circular(name: str, circle: str) -> ScenarioError:
        return nodes[name].error(f"terms are defined in a circle: {circle}.", "Write one of them without the others.")

    uses = {name: sorted(expression.names & expressions.keys()) for name, expression in expressions.items()}
    return in_order_of_use(uses, "uses", circular)
