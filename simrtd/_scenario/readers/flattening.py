"""Compartments, blocks and repeats, gathered into one flat network."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from simrtd._arithmetic.expressions import parse_expression
from simrtd._errors import Origin, ScenarioError, listed
from simrtd._limits import MAX_BLOCK_NESTING, MAX_CELLS, MAX_FLOWS, MAX_TRANSFERS
from simrtd._model.case import Compartment, Cooling, Flow, Transfer
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.signals import Signal, constant
from simrtd._model.variables import Formula, Meaning, Reference, Varying
from simrtd._ranges import ANY, Range
from simrtd._scenario import schema
from simrtd._scenario.readers.blocks import Block, find_block
from simrtd._scenario.readers.compartments import (
    FIELD_HINTS,
    Conditions,
    duty_of,
    holds_fluid,
    read_compartment,
    read_cooling,
    read_local_parameters,
    tanks_in,
)
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.flows import ARROW, FlowReader
from simrtd._scenario.readers.settler import settler_block
from simrtd._scenario.readers.transfers import read_transfers
from simrtd._scenario.readers.variables import Definition, check_variable_count, read_variable
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._units.dimensions import POWER, PURE
from simrtd._units.quantities import Quantity

_COPIES = Range(1, MAX_CELLS, whole=True)
# Quicker than dataclasses.replace, which counts for a long row of copies.
_ALL_BUT_THE_NAME = attrgetter(*[each.name for each in dataclasses.fields(Compartment)[1:]])
_ANY_FIELD = {key: None for kind in schema.COMPARTMENTS.values() for key in kind["properties"]}


class _Size(NamedTuple):
    """How much a network held at some point, and so where that begins which was added since."""

    compartments: int
    flows: int
    cells: int
    variables_and_transfers: int


class FlatNetwork:
    """`entrances` gives, for every name in use, the node at which flows enter it.

    `local_parameters` holds the values that a compartment's reactions take in place of the scenario's.
    `has_level` says whether any tank fills and empties.
    """

    def __init__(self) -> None:
        self.compartments: list[Compartment] = []
        self.flows: list[Flow] = []
        self.transfers: list[Transfer] = []
        self.variables: dict[str, Definition] = {}
        self.local_parameters: dict[str, Mapping[str, Quantity]] = {}
        self.entrances: dict[str, str] = {}
        self.has_level = False
        self._cells = 0

    def claim(self, name: str, origin: Origin) -> None:
        if name in self.entrances:
            remedy = "Rename one of them."
            if name == "outlet":
                remedy = "The outlet is called 'outlet' unless 'outlets' says otherwise; rename this one."
            raise origin.error(f"the name '{name}' is used twice.", remedy)
        if (">" in name or "→" in name) and ARROW.search(name):
            raise origin.error(f"the name '{name}' holds an arrow.", "Rename it; chains belong under 'flows'.")
        self.entrances[name] = name

    def add(self, compartment: Compartment) -> None:
        self.claim(compartment.name, compartment.origin)
        self.compartments.append(compartment)
        self.has_level |= COMPARTMENT_TYPES[compartment.type].has_level
        self._cells += tanks_in(compartment) or 1
        if self._cells > MAX_CELLS:
            raise _too_large(compartment.origin)

    def add_written(self, name: str, node: Node, context: Context, inherited: Conditions) -> None:
        """An entry under `compartments`."""
        fields, block = _fields_and_block(name, node, context)
        origin, start = context.origin or node.origin, len(self.compartments)
        if "repeat" in fields:
            self._add_repeated(name, fields, block, context, inherited, origin)
        else:
            self._add_one(name, fields, block, context, inherited, origin)
        if "parameters" in fields and not (block and "parameters" in block.defaults):
            self.add_local_parameters(name, fields["parameters"], start, context)

    def add_local_parameters(self, name: str, node: Node, start: int, context: Context) -> None:
        """To the compartments from `start` on. What one inside a block says for itself wins."""
        values = read_local_parameters(node, name, context)
        for compartment in self.compartments[start:]:
            if values and holds_fluid(compartment):
                self.local_parameters[compartment.name] = {**values, **self.local_parameters.get(compartment.name, {})}

    def add_variables_and_transfers(self, fields: Mapping[str, Node], context: Context) -> None:
        """Those of the scenario, or of a block."""
        if "variables" in fields:
            for name, node in fields["variables"].entries("'variables'").items():
                self._add_variable(context.prefix + name, node, context)
        if "transfers" in fields:
            self.transfers += context.cached(("transfers", context.block), partial(read_transfers, fields, context))
            if len(self.transfers) > MAX_TRANSFERS:
                raise fields["transfers"].error(
                    f"there are more than the limit of {MAX_TRANSFERS:,} transfers.", "Use fewer, or fewer copies."
                )

    def check_tank_names(self) -> None:
        """Tanks inside a cascade are locations too."""
        counts = {each.name: count for each in self.compartments if each.shape and (count := tanks_in(each))}
        for name in self.entrances if counts else ():
            stem, _, number = name.rpartition(".")
            if stem in counts and number.isdecimal() and len(number) < 9 and 1 <= int(number) <= counts[stem]:
                origin = next(each.origin for each in self.compartments if each.name == stem)
                raise origin.error(f"the name '{name}' is also that of a tank in '{stem}'.", "Rename one of them.")

    def _size(self) -> _Size:
        return _Size(len(self.compartments), len(self.flows), self._cells, len(self.variables) + len(self.transfers))

    def _add_variable(self, name: str, node: Node, context: Context, within: Range = ANY) -> None:
        self._define(name, context.cached(("variable", name), partial(read_variable, name, node, context, within)))

    def _define(self, name: str, definition: Definition) -> None:
        if name in self.variables:
            raise definition.origin.error(f"there are two variables called '{name}'.", "Rename one of them.")
        self.variables[name] = definition
        check_variable_count(len(self.variables), definition.origin)

    def _add_one(
        self,
        name: str,
        fields: Mapping[str, Node],
        block: Block | None,
        context: Context,
        inherited: Conditions,
        origin: Origin,
    ) -> None:
        if block:
            self._add_block(name, fields, block, context, inherited, origin)
            return
        read = partial(read_compartment, name, fields["type"].text.strip(), fields, context, inherited, origin)
        self.add(context.cached(("compartment", name), read, inherited))

    def _open(self, name: str, context: Context, conditions: Conditions, origin: Origin) -> None:
        port = partial(conditions.junction, f"{name}.inlet", origin, port=True)
        self.add(context.cached(("port", name), port, conditions))

    def _close(self, name: str, context: Context, conditions: Conditions, origin: Origin) -> None:
        self.add(context.cached(("outflow", name), partial(conditions.junction, name, origin), conditions))
        self.entrances[name] = f"{name}.inlet"

    def _add_block(
        self,
        name: str,
        fields: Mapping[str, Node],
        block: Block,
        context: Context,
        inherited: Conditions,
        origin: Origin,
    ) -> None:
        _check_nesting(block, context, origin)
        scope = block.scope(name, fields, context)
        common = {key: node for key, node in fields.items() if key not in block.defaults}
        read_conditions = partial(inherited.changed_by, common, f"'{name}'", context)
        conditions = context.cached(("conditions", name), read_conditions, inherited)
        inside = replace(
            context,
            scope=scope,
            folder=block.path.parent,
            block=name,
            block_files=(*context.block_files, block.path),
            origin=origin if block.is_shipped else None,
            template=block,
        )
        for key in scope.variables:
            if key in block.defaults and key in fields:
                self._add_variable(f"{name}.{key}", fields[key], context, block.ranges[key])
            elif key in block.defaults:
                self._add_variable(f"{name}.{key}", block.defaults[key], inside)
        self._open(name, context, conditions, origin)
        start = len(self.compartments)
        try:
            self._fill_block(block, inside, conditions)
        except ScenarioError as error:
            raise origin.error(f"'{name}' cannot be built from the block '{block.label}'.", str(error)) from None
        if cooling := read_cooling(common, name, context):
            for at, share in self._shares(start, common["cooling"], "cooling", name).items():
                part = Cooling(share * cooling.conductance, cooling.temperature)
                self.compartments[at] = replace(self.compartments[at], cooling=part)
        if "duty" in common:
            self._share_duty(name, common, start, context, origin)
        self._close(name, context, conditions, origin)

    def _fill_block(self, block: Block, inside: Context, conditions: Conditions) -> None:
        name, start = inside.block, len(self.compartments)
        for inner, node in section(block.fields, "compartments").entries("'compartments'").items():
            if inner in ("inlet", "outlet"):
                raise node.error(f"'{inner}' is a port of the block.", "Rename the compartment.")
            self.add_written(f"{name}.{inner}", node, inside, conditions)
        inner_names = tuple(each.name for each in self.compartments[start:])
        read_flows = partial(FlowReader(inside, self.entrances).read, block.fields)
        flows = inside.cached(("flows", name), read_flows, inner_names)
        if not any(flow.source == f"{name}.inlet" for flow in flows) or not any(flow.target == name for flow in flows):
            raise Origin(block.label).error(
                "the flows of a block must lead from 'inlet' to 'outlet'.", "Write, say, inlet -> tank -> outlet."
            )
        self.flows += flows
        self.add_variables_and_transfers(block.fields, inside)

    def _shares(self, start: int, node: Node, key: str, name: str) -> dict[int, float]:
        """A block's cooling or duty is spread over its vessels by volume. They are given by their positions."""
        inner = dict(enumerate(self.compartments[start:], start))
        volumes = {at: each.volume for at, each in inner.items() if each.volume and holds_fluid(each)}
        fills = len(volumes) > 1 and any(COMPARTMENT_TYPES[each.type].has_level for each in inner.values())
        if not volumes or fills or any(getattr(each, key) for each in inner.values()):
            raise node.error(
                f"'{name}' has no fixed volume to spread its {key} over, or has '{key}' inside already.",
                f"Give '{key}' inside the block only.",
            )
        total = sum(volumes.values())
        return {at: volume / total for at, volume in volumes.items()}

    def _share_duty(self, name: str, fields: Mapping[str, Node], start: int, context: Context, origin: Origin) -> None:
        """One that changes in time becomes the variable `name.duty`."""
        written = context.written(*duty_of(fields, name, context), POWER)
        whole = written.value
        steady = whole.long_run if isinstance(whole, Signal) and not whole.varies else None
        if steady is None:
            self._define(f"{name}.duty", Definition(whole, {"value": written}, origin))
        for at, share in self._shares(start, fields["duty"], "duty", name).items():
            duty: Varying
            if steady is None:
                meanings: dict[str, Meaning] = {"share": share, "duty": Reference(f"{name}.duty")}
                duty = Formula(parse_expression("share * duty"), meanings, origin)
            else:
                duty = constant(share * steady)
            self.compartments[at] = replace(self.compartments[at], duty=duty)

    def _add_repeated(
        self,
        name: str,
        fields: Mapping[str, Node],
        block: Block | None,
        context: Context,
        inherited: Conditions,
        origin: Origin,
    ) -> None:
        copies = int(context.scope.number(fields["repeat"], f"'repeat' of '{name}'", PURE, _COPIES))
        if not block:
            _check_repeatable(name, fields)
        names = [f"{name}.{number}" for number in range(1, copies + 1)]
        self._open(name, context, inherited, origin)
        before, formulas_before = self._size(), len(context.formulas)
        self._add_one(names[0], fields, block, context, inherited, origin)
        after = self._size()
        cells = after.cells + (copies - 1) * (after.cells - before.cells)
        flows = after.flows + (copies - 1) * (after.flows - before.flows)
        if cells > MAX_CELLS or flows > MAX_FLOWS:
            raise _too_large(origin)
        has_formulas = len(context.formulas) > formulas_before
        if block and (has_formulas or after.variables_and_transfers > before.variables_and_transfers):
            # Each copy's arithmetic reads its own compartments and variables.
            for copy in names[1:]:
                self._add_one(copy, fields, block, context, inherited, origin)
        else:
            self._add_copies(names, before, context)
        ends = (*[self.entrances[copy] for copy in names], name)
        self.flows += context.cached(
            ("series", name), partial(_in_series, [f"{name}.inlet", *names], ends, origin), ends
        )
        self._close(name, context, inherited, origin)

    def _add_copies(self, names: list[str], before: _Size, context: Context) -> None:
        """What was added since `before` is the first of `names`. Copying it is much quicker than reading it again."""
        first, others = names[0], names[1:]
        compartments, flows = tuple(self.compartments[before.compartments :]), tuple(self.flows[before.flows :])
        copied = partial(_copied_compartments, compartments, len(first), others)
        copies = context.cached(("copied compartments", first), copied, (compartments, len(names)))
        for position, copy in enumerate(copies):
            prefix, original = others[position // len(compartments)], compartments[position % len(compartments)].name
            self.add(copy)
            self.entrances[copy.name] = prefix + self.entrances[original][len(first) :]
            if original in self.local_parameters:
                self.local_parameters[copy.name] = self.local_parameters[original]
        copied_flows = partial(_copied_flows, flows, len(first), others)
        self.flows += context.cached(("copied flows", first), copied_flows, (flows, len(names)))


def _fields_and_block(name: str, node: Node, context: Context) -> tuple[Mapping[str, Node], Block | None]:
    entries = node.entries(f"compartment '{name}'")
    if "type" not in entries:
        node.fields(f"compartment '{name}'", {"properties": _ANY_FIELD}, FIELD_HINTS)
        raise node.error(f"compartment '{name}' needs 'type'.", f"Add one of {listed(COMPARTMENT_TYPES, 20)}.")
    type_name = entries["type"].name(f"the type of '{name}'")
    what = f"{type_name} '{name}'"
    if type_name in COMPARTMENT_TYPES:
        return node.fields(what, schema.COMPARTMENTS[type_name], FIELD_HINTS), None
    if type_name == "settler":
        fields = node.fields(what, schema.SETTLER)
        return fields, settler_block(name, fields, context.scope, node)
    block = find_block(entries["type"], context.files, context.folder)
    return node.fields(what, block.schema, FIELD_HINTS if "volume" in block.defaults else None), block


def _check_nesting(block: Block, context: Context, origin: Origin) -> None:
    outer = context.block_files
    if block.path in outer:
        circle = [path.name for path in (*outer[outer.index(block.path) :], block.path)]
        raise origin.error(
            f"the block '{block.label}' includes itself: {' includes '.join(circle)}.",
            "Use 'repeat' for copies in series.",
        )
    if len(outer) >= MAX_BLOCK_NESTING:
        raise origin.error(f"blocks are nested deeper than the limit of {MAX_BLOCK_NESTING}.", "Flatten them.")


def _check_repeatable(name: str, fields: Mapping[str, Node]) -> None:
    kind = COMPARTMENT_TYPES[fields["type"].text.strip()]
    if not kind.takes_flow:
        raise fields["repeat"].error(f"no flow can pass copies of '{name}'.", "Multiply its volume instead.")
    if kind.has_level:
        raise fields["repeat"].error(
            f"the flows between copies of '{name}' would have no rate.",
            "Put the tank and the flow out of it in a block, and repeat that.",
        )


def _in_series(sources: Iterable[str], targets: Iterable[str], origin: Origin) -> list[Flow]:
    return [Flow(source, target, origin=origin) for source, target in zip(sources, targets, strict=True)]


def _copied_compartments(originals: tuple[Compartment, ...], cut: int, prefixes: list[str]) -> list[Compartment]:
    return [
        Compartment(prefix + each.name[cut:], *_ALL_BUT_THE_NAME(each)) for prefix in prefixes for each in originals
    ]


def _copied_flows(originals: tuple[Flow, ...], cut: int, prefixes: list[str]) -> list[Flow]:
    return [
        replace(
            flow,
            source=prefix + flow.source[cut:],
            target=prefix + flow.target[cut:],
            reference=flow.reference and prefix + flow.reference[cut:],
        )
        for prefix in prefixes
        for flow in originals
    ]


def _too_large(origin: Origin) -> ScenarioError:
    return origin.error(
        f"the network passes the limits of {MAX_CELLS:,} cells and {MAX_FLOWS:,} flows.",
        "Use fewer tanks or copies; a long row of tanks is close to a 'dispersion' or a 'pfr'.",
    )
