"""What parameters, terms and variables have in common: they are named, and may use each other in any order."""

import graphlib
from collections.abc import Callable, Iterable, Mapping

from simrtd._arithmetic.syntax import NAME
from simrtd._errors import ScenarioError, quoted
from simrtd._scenario.yaml.nodes import Node

_TAKEN_NAMES = {
    "parameter": (("pi",), "pi is taken"),
    "variable": (("pi", "time"), "pi and time are taken"),
    "term": (("pi", "T", "time"), "pi, T and time are taken"),
}
_MOST_NAMED_IN_CIRCLE = 20


def check_name(name: str, node: Node, kind: str) -> None:
    taken, sentence = _TAKEN_NAMES[kind]
    if name in taken or not NAME.fullmatch(name):
        raise node.error(
            f"{quoted(name)} cannot be the name of a {kind}.",
            f"Use letters, digits and _, starting with a letter; {sentence}.",
        )


def in_order_of_use(
    uses: Mapping[str, Iterable[str]], verb: str, refusal: Callable[[str, str], ScenarioError]
) -> list[str]:
    """Each name after those that it uses.

    For a circle, `refusal` is given one name in it, and the whole in words, such as "'a' uses 'b' uses 'a'".
    """
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise refusal(circle[0], f" {verb} ".join(map(repr, circle[:_MOST_NAMED_IN_CIRCLE]))) from None
