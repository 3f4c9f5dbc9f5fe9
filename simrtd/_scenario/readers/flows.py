"""The entries under `flows` and `recycles`."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

from simrtd._errors import Origin, offer
from simrtd._model.case import Flow
from simrtd._ranges import NOT_NEGATIVE, SHARE
from simrtd._scenario import schema
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, only_one_of
from simrtd._units.dimensions import FLOW, PURE

ARROW = re.compile(r"-+>|→")


class FlowReader:
    """Reads the flows of a scenario, or of the block named `block`.

    `entrances` gives, for each flattened name, the node at which flows enter it. `origin` replaces the entries' own.
    """

    def __init__(self, scope: Scope, entrances: Mapping[str, str], block: str = "", origin: Origin | None = None):
        self._scope, self._entrances, self._block, self._origin = scope, entrances, block, origin
        self._prefix = f"{block}." if block else ""

    def read(self, fields: Mapping[str, Node]) -> Iterator[Flow]:
        """The same plain link, however often it is written, is one flow."""
        links = set()
        for flow in self._as_written(fields):
            if flow.rule == "balance":
                if (flow.source, flow.target) in links:
                    continue
                links.add((flow.source, flow.target))
            yield flow

    def _as_written(self, fields: Mapping[str, Node]) -> Iterator[Flow]:
        for node in fields["flows"].items("'flows'") if "flows" in fields else ():
            origin = self._origin or node.origin
            if not isinstance(node.value, dict):
                yield from self._chain(node, origin)
            elif "between" in node.value:
                yield from self._exchange(node, origin)
            else:
                yield self._link(node, origin)
        for node in fields["recycles"].items("'recycles'") if "recycles" in fields else ():
            yield from self._recycle(node, self._origin or node.origin)

    def _chain(self, node: Node, origin: Origin) -> Iterator[Flow]:
        names = [name.strip() for name in ARROW.split(node.text)]
        if len(names) < 2 or not all(names):
            raise node.mistaken("a flow", "a chain such as feed -> tank -> outlet, or {from: a, to: b, rate: q}")
        if "<" in node.text and any(name.endswith("<") for name in names):
            raise node.error("a flow runs one way.", "Write an exchange as {between: [a, b], rate: q}.")
        for source, target in pairwise(names):
            yield Flow(self._source(source, node), self._target(target, node), origin=origin)

    def _link(self, node: Node, origin: Origin) -> Flow:
        for key in node.value.keys() & {"ratio", "via"}:
            raise node.value[key].error(
                f"a flow has no key '{key}'.", "Move a recycle to 'recycles', or give 'rate' or 'fraction'."
            )
        for key in filter(ARROW.search, node.value):
            raise node.error(f"the chain '{key[:80]}' cannot take a value.", "Write {from: a, to: b, rate: q}.")
        fields = node.fields("a flow", schema.LINK)
        source, target = self._ends(fields)
        what = f"the flow from '{source}' to '{target}'"
        match only_one_of(fields, ("rate", "fraction"), what):
            case "rate":
                return Flow(source, target, "rate", self._rate(fields, what), origin=origin)
            case "fraction":
                share = self._scope.number(fields["fraction"], f"the fraction of {what}", PURE, SHARE)
                return Flow(source, target, "fraction", share, origin=origin)
        return Flow(source, target, origin=origin)

    def _exchange(self, node: Node, origin: Origin) -> Iterator[Flow]:
        fields = node.fields("an exchange", schema.EXCHANGE)
        names = [item.name("an end of an exchange") for item in fields["between"].items("'between'")]
        if len(names) != 2 or names[0] == names[1]:
            raise node.error("'between' must name two different compartments.", "Write between: [a, b].")
        what = f"the exchange between '{names[0]}' and '{names[1]}'"
        is_ratio, value = self._rate_or_ratio(node, what)
        reference = f"{self._block}.inlet" if is_ratio and self._block else None
        for source, target in (names, names[::-1]):
            ends = self._source(source, node), self._target(target, node)
            yield Flow(*ends, "ratio" if is_ratio else "rate", value, True, reference, origin)

    def _recycle(self, node: Node, origin: Origin) -> Iterator[Flow]:
        fields = node.fields("a recycle", schema.RECYCLE)
        source, target = self._ends(fields)
        is_ratio, value = self._rate_or_ratio(node, f"the recycle from '{source}' to '{target}'")
        stops = fields["via"].one_or_more("'via'") if "via" in fields and fields["via"].value != [] else []
        names = [stop.name("an entry of 'via'") for stop in stops]
        targets = [*(self._target(name, node) for name in names), target]
        yield Flow(source, targets[0], "recycle" if is_ratio else "rate", value, origin=origin)
        for name, following in zip(names, targets[1:], strict=True):
            yield Flow(self._source(name, node), following, origin=origin)

    def _rate_or_ratio(self, node: Node, what: str) -> tuple[bool, float]:
        match only_one_of(node.value, ("rate", "ratio"), what):
            case "rate":
                return False, self._rate(node.value, what)
            case "ratio":
                return True, self._scope.number(node.value["ratio"], f"the ratio of {what}", PURE, NOT_NEGATIVE)
        raise node.error(f"{what} needs 'rate' or 'ratio'.", "Add one of them.")

    def _rate(self, fields: Mapping[str, Node], what: str) -> float:
        if isinstance(fields["rate"].value, dict):
            raise fields["rate"].error(f"the rate of {what} cannot be a signal.", "Only a feed's flow may change.")
        return self._scope.number(fields["rate"], f"the rate of {what}", FLOW, NOT_NEGATIVE)

    def _ends(self, fields: Mapping[str, Node]) -> tuple[str, str]:
        source, target = fields["from"], fields["to"]
        return self._source(source.name("'from'"), source), self._target(target.name("'to'"), target)

    def _source(self, name: str, node: Node) -> str:
        if self._block and name == "outlet":
            raise node.error("a flow cannot leave a block's outlet.", "Let it leave a junction before the outlet.")
        if self._prefix + name not in self._entrances:
            remedy = offer(name, self._names())
            if name == "outlet":
                remedy += " There is an 'outlet' only where there are feeds and 'outlets' names no others."
            raise node.error(f"'{name[:80]}' is not a feed, a compartment or an outlet.", remedy)
        return self._prefix + name

    def _target(self, name: str, node: Node) -> str:
        if self._block and name == "inlet":
            raise node.error("a flow cannot enter a block's inlet.", "Let it enter a junction after the inlet.")
        return self._block if self._block and name == "outlet" else self._entrances[self._source(name, node)]

    def _names(self) -> Collection[str]:
        names = [name.removeprefix(self._prefix) for name in self._entrances if name.startswith(self._prefix)]
        return [*names, "outlet"] if self._block else names
