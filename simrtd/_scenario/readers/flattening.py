"""Reads compartments, blocks and repeats into one flat network."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from simrtd._errors import Origin, ScenarioError, listed
from simrtd._limits import MAX_BLOCK_NESTING, MAX_CELLS, MAX_FLOWS, MAX_TRANSFERS
from simrtd._model.case import Flow
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._ranges import ANY, Range
from simrtd._scenario import schema
from simrtd._scenario.input_files import circle_of_files
from simrtd._scenario.readers.block_heat import spread_cooling, spread_duty
from simrtd._scenario.readers.blocks import Block, find_block
from simrtd._scenario.readers.compartments import (
    FIELD_HINTS,
    Conditions,
    read_compartment,
    read_local_parameters,
)
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.flat_network import FlatNetwork, too_large
from simrtd._scenario.readers.flows import FlowReader
from simrtd._scenario.readers.settler import settler_block
from simrtd._scenario.readers.transfers import read_transfers
from simrtd._scenario.readers.variables import read_variable
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._units.dimensions import PURE

_COPIES = Range(1, MAX_CELLS, whole=True)
_ANY_FIELD = {key: None for kind in schema.COMPARTMENTS.values() for key in kind["properties"]}


def add_compartment(network: FlatNetwork, name: str, node: Node, context: Context, inherited: Conditions) -> None:
    """An entry under `compartments`."""
    fields, block = _fields_and_block(name, node, context)
    entry = _Entry(network, fields, block, context, inherited, context.origin or node.origin)
    start = len(network.compartments)
    if "repeat" in fields:
        entry.add_repeated(name)
    else:
        entry.add_once(name)
    if "parameters" in fields and not (block and "parameters" in block.defaults):
        network.add_local_parameters(read_local_parameters(fields["parameters"], name, context), start)


def add_variables_and_transfers(network: FlatNetwork, fields: Mapping[str, Node], context: Context) -> None:
    """Those of the scenario, or of a block."""
    for name, node in section(fields, "variables").entries("'variables'").items():
        _add_variable(network, context.prefix + name, node, context)
    if "transfers" in fields:
        network.transfers += context.cached(("transfers", context.block), partial(read_transfers, fields, context))
        if len(network.transfers) > MAX_TRANSFERS:
            raise fields["transfers"].error(
                f"there are more than the limit of {MAX_TRANSFERS:,} transfers.", "Use fewer, or fewer copies."
            )


@dataclass(slots=True)
class _Entry:
    """One entry under `compartments`, on its way into the `network`. `block` is None for a plain compartment."""

    network: FlatNetwork
    fields: Mapping[str, Node]
    block: Block | None
    context: Context
    inherited: Conditions
    origin: Origin

    def add_once(self, name: str) -> None:
        if self.block:
            self._add_block(name, self.block)
            return
        type_name = self.fields["type"].text.strip()
        read = partial(read_compartment, name, type_name, self.fields, self.context, self.inherited, self.origin)
        self.network.add(self.context.cached(("compartment", name), read, self.inherited))

    def add_repeated(self, name: str) -> None:
        network, context = self.network, self.context
        copies = int(context.scope.number(self.fields["repeat"], f"'repeat' of '{name}'", PURE, _COPIES))
        if not self.block:
            _check_repeatable(name, self.fields)
        names = [f"{name}.{number}" for number in range(1, copies + 1)]
        self._add_inlet(name, self.inherited)
        before = network.size()
        formulas_before = len(context.formulas)
        self.add_once(names[0])
        after = network.size()
        cells = after.cells + (copies - 1) * (after.cells - before.cells)
        flows = after.flows + (copies - 1) * (after.flows - before.flows)
        if cells > MAX_CELLS or flows > MAX_FLOWS:
            raise too_large(self.origin)
        has_formulas = len(context.formulas) > formulas_before
        if self.block and (has_formulas or after.variables_and_transfers > before.variables_and_transfers):
            # Each copy's arithmetic reads its own compartments and variables.
            for copy in names[1:]:
                self.add_once(copy)
        else:
            network.add_copies(names, before, context)
        targets = (*[network.entrances[copy] for copy in names], name)
        links = partial(_in_series, [f"{name}.inlet", *names], targets, self.origin)
        network.flows += context.cached(("series", name), links, targets)
        self._add_outlet(name, self.inherited)

    def _add_block(self, name: str, block: Block) -> None:
        network, fields, context = self.network, self.fields, self.context
        _check_nesting(block, context, self.origin)
        scope = block.scope(name, fields, context)
        common = {key: node for key, node in fields.items() if key not in block.defaults}
        read_conditions = partial(self.inherited.changed_by, common, f"'{name}'", context)
        conditions = context.cached(("conditions", name), read_conditions, self.inherited)
        inside = replace(
            context,
            scope=scope,
            folder=block.path.parent,
            block=name,
            block_files=(*context.block_files, block.path),
            origin=self.origin if block.is_shipped else None,
            template=block,
        )
        # The block's parameters that change in time are variables.
        for key in scope.variables:
            if key in block.defaults and key in fields:
                _add_variable(network, f"{name}.{key}", fields[key], context, block.ranges[key])
            elif key in block.defaults:
                _add_variable(network, f"{name}.{key}", block.defaults[key], inside)
        self._add_inlet(name, conditions)
        start = len(network.compartments)
        try:
            _fill_block(network, block, inside, conditions)
        except ScenarioError as error:
            raise self.origin.error(f"'{name}' cannot be built from the block '{block.label}'.", str(error)) from None
        spread_cooling(network, start, name, common, context)
        spread_duty(network, start, name, common, context, self.origin)
        self._add_outlet(name, conditions)

    def _add_inlet(self, name: str, conditions: Conditions) -> None:
        port = partial(conditions.junction, f"{name}.inlet", self.origin, port=True)
        self.network.add(self.context.cached(("port", name), port, conditions))

    def _add_outlet(self, name: str, conditions: Conditions) -> None:
        """It has the name of the whole. From now on, flows to that name enter the inlet."""
        junction = partial(conditions.junction, name, self.origin)
        self.network.add(self.context.cached(("outflow", name), junction, conditions))
        self.network.entrances[name] = f"{name}.inlet"


def _fill_block(network: FlatNetwork, block: Block, inside: Context, conditions: Conditions) -> None:
    name = inside.block
    start = len(network.compartments)
    for inner, node in section(block.fields, "compartments").entries("'compartments'").items():
        if inner in ("inlet", "outlet"):
            raise node.error(f"'{inner}' is a port of the block.", "Rename the compartment.")
        add_compartment(network, f"{name}.{inner}", node, inside, conditions)
    inner_names = tuple(each.name for each in network.compartments[start:])
    read_flows = partial(FlowReader(inside, network.entrances).read, block.fields)
    flows = inside.cached(("flows", name), read_flows, inner_names)
    if not any(flow.source == f"{name}.inlet" for flow in flows) or not any(flow.target == name for flow in flows):
        raise Origin(block.label).error(
            "the flows of a block must lead from 'inlet' to 'outlet'.", "Write, say, inlet -> tank -> outlet."
        )
    network.flows += flows
    add_variables_and_transfers(network, block.fields, inside)


def _add_variable(network: FlatNetwork, name: str, node: Node, context: Context, within: Range = ANY) -> None:
    network.add_variable(name, context.cached(("variable", name), partial(read_variable, name, node, context, within)))


def _fields_and_block(name: str, node: Node, context: Context) -> tuple[Mapping[str, Node], Block | None]:
    entries = node.entries(f"compartment '{name}'")
    if "type" not in entries:
        node.fields(f"compartment '{name}'", {"properties": _ANY_FIELD}, FIELD_HINTS)
        raise node.error(
            f"compartment '{name}' needs 'type'.", f"Add one of {listed(COMPARTMENT_TYPES, len(COMPARTMENT_TYPES))}."
        )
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
        raise origin.error(
            f"the block '{block.label}' includes itself: {circle_of_files(block.path, outer)}.",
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
