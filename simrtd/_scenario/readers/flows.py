"""The entries under `flows` and `recycles`."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

from simrtd._errors import Origin, offer, quoted
from simrtd._model.case import Flow
from simrtd._model.variables import Varying
from simrtd._ranges import NOT_NEGATIVE, SHARE, Range
from simrtd._scenario import schema
from simrtd._scenario.readers.context import Context, constant_value
from simrtd._scenario.yaml.nodes import Node, only_one_of, section
from simrtd._units.dimensions import FLOW, PURE, Dimension

ARROW = re.compile(r"-+>|→")


class FlowReader:
    """Reads the flows of a scenario or of a block.

    `entrances` gives, for each flattened name, the node at which flows enter it.
    """

    def __init__(self, context: Context, entrances: Mapping[str, str]) -> None:
        self._context, self._entrances = context, entrances
        self._block, self._prefix, self._origin = context.block, context.prefix, context.origin

    def read(self, fields: Mapping[str, Node]) -> tuple[Flow, ...]:
        """The same plain link, however often it is written, is one flow."""
        flows: list[Flow] = []
        plain_links: dict[tuple[str, str], int] = {}
        for flow in self._as_written(fields):
            earlier = plain_links.get((flow.source, flow.target)) if flow.rule == "balance" else None
            if earlier is None:
                if flow.rule == "balance":
                    plain_links[flow.source, flow.target] = len(flows)
                flows.append(flow)
            elif flow.recovery and flows[earlier].recovery:
                raise flow.origin.error(
                    f"the flow from '{flow.source}' to '{flow.target}' has 'recovery' twice.",
                    "List all its species in one entry.",
                )
            elif flow.recovery:
                flows[earlier] = flow
        return (*flows, *self._overflows(fields))

    def _overflows(self, fields: Mapping[str, Node]) -> Iterator[Flow]:
        for name, compartment in section(fields, "compartments").entries("'compartments'").items():
            entries = compartment.entries(f"compartment '{name}'")
            if "overflow" in entries and entries["type"].name("'type'") == "variable_volume":
                node = entries["overflow"]
                target = self._target(node.name(f"'overflow' of '{name}'"), node)
                if target == self._prefix + name:
                    raise node.error(f"'{name}' overflows into itself.", "Name an outlet or another compartment.")
                yield Flow(self._prefix + name, target, "overflow", origin=self._origin or node.origin)

    def _as_written(self, fields: Mapping[str, Node]) -> Iterator[Flow]:
        for node in section(fields, "flows").items("'flows'"):
            origin = self._origin or node.origin
            if not isinstance(node.value, dict):
                yield from self._chain(node, origin)
            elif "between" in node.value:
                yield from self._exchange(node, origin)
            else:
                yield self._link(node, origin)
        for node in section(fields, "recycles").items("'recycles'"):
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
        for key, entry in node.value.items():
            if key in ("ratio", "via"):
                remedy = "Move a recycle to 'recycles', or give 'rate' or 'fraction'."
                raise entry.error(f"a flow has no key '{key}'.", remedy)
            if ARROW.search(key):
                raise node.error(f"the chain {quoted(key)} cannot take a value.", "Write {from: a, to: b, rate: q}.")
        fields = node.fields("a flow", schema.LINK)
        source, target = self._ends(fields)
        what = f"the flow from '{source}' to '{target}'"
        recovery = self._recovery(fields, what)
        match only_one_of(fields, ("rate", "fraction"), what):
            case "rate":
                rate = self._value(fields, "rate", what, FLOW)
                return Flow(source, target, "rate", rate, origin=origin, recovery=recovery)
            case "fraction":
                share = self._value(fields, "fraction", what, PURE, SHARE)
                return Flow(source, target, "fraction", share, origin=origin, recovery=recovery)
        return Flow(source, target, origin=origin, recovery=recovery)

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
            yield Flow(*ends, "ratio" if is_ratio else "rate", value, exchange=True, reference=reference, origin=origin)

    def _recycle(self, node: Node, origin: Origin) -> Iterator[Flow]:
        fields = node.fields("a recycle", schema.RECYCLE)
        source, target = self._ends(fields)
        what = f"the recycle from '{source}' to '{target}'"
        is_ratio, value = self._rate_or_ratio(node, what)
        recovery = self._recovery(fields, what)
        stops = fields["via"].one_or_more("'via'") if "via" in fields and fields["via"].value != [] else []
        names = [stop.name("an entry of 'via'") for stop in stops]
        targets = [*(self._target(name, node) for name in names), target]
        yield Flow(source, targets[0], "recycle" if is_ratio else "rate", value, origin=origin, recovery=recovery)
        for name, following in zip(names, targets[1:], strict=True):
            yield Flow(self._source(name, node), following, origin=origin)

    def _rate_or_ratio(self, node: Node, what: str) -> tuple[bool, float | Varying]:
        match only_one_of(node.value, ("rate", "ratio"), what):
            case "rate":
                return False, self._value(node.value, "rate", what, FLOW)
            case "ratio":
                return True, self._value(node.value, "ratio", what, PURE)
        raise node.error(f"{what} needs 'rate' or 'ratio'.", "Add one of them.")

    def _value(
        self, fields: Mapping[str, Node], key: str, what: str, dimension: Dimension, within: Range = NOT_NEGATIVE
    ) -> float | Varying:
        node, what = fields[key], f"the {key} of {what}"
        if not self._context.varies(node, what):
            return self._context.scope.number(node, what, dimension, within)
        value = self._context.varying(node, what, dimension, within)
        fixed = constant_value(value)
        return value if fixed is None else fixed

    def _recovery(self, fields: Mapping[str, Node], what: str) -> dict[str, Varying]:
        return {
            species: self._context.varying(node, f"the recovery of '{species}' in {what}", PURE, SHARE)
            for species, node in section(fields, "recovery").entries(f"'recovery' of {what}").items()
        }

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
            raise node.error(f"{quoted(name)} is not a feed, a compartment or an outlet.", remedy)
        return self._prefix + name

    def _target(self, name: str, node: Node) -> str:
        if self._block and name == "inlet":
            raise node.error("a flow cannot enter a block's inlet.", "Let it enter a junction after the inlet.")
        return self._block if self._block and name == "outlet" else self._entrances[self._source(name, node)]

    def _names(self) -> Collection[str]:
        names = [name.removeprefix(self._prefix) for name in self._entrances if name.startswith(self._prefix)]
        return [*names, "outlet"] if self._block else names
