"""Compartments, blocks and repeats, gathered into one flat network."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from simrtd._errors import Origin, ScenarioError, listed
from simrtd._limits import MAX_BLOCK_NESTING, MAX_CELLS, MAX_FLOWS
from simrtd._model.case import Compartment, Cooling, Flow
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._ranges import Range
from simrtd._scenario import schema
from simrtd._scenario.readers.blocks import Block, find_block
from simrtd._scenario.readers.compartments import Surroundings, read_compartment
from simrtd._scenario.readers.flows import ARROW, FlowReader
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import PURE

_COPIES = Range(1, MAX_CELLS, whole=True)


class FlatNetwork:
    """`entrances` gives, for every name in use, the node at which flows enter it."""

    def __init__(self) -> None:
        self.compartments: list[Compartment] = []
        self.flows: list[Flow] = []
        self.entrances: dict[str, str] = {}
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
        self._cells += _tanks_in(compartment) or 1
        if self._cells > MAX_CELLS:
            raise _too_large(compartment.origin)

    def add_written(self, name: str, node: Node, around: Surroundings) -> None:
        """An entry under `compartments`."""
        entries, origin = node.entries(f"compartment '{name}'"), around.origin or node.origin
        if "type" not in entries:
            node.fields(f"compartment '{name}'", {"properties": _ANY_FIELD})
            raise node.error(f"compartment '{name}' needs 'type'.", f"Add one of {listed(COMPARTMENT_TYPES)}.")
        type_name, block = entries["type"].name(f"the type of '{name}'"), None
        if type_name not in COMPARTMENT_TYPES:
            block = find_block(entries["type"], around.files, around.folder)
        fields = node.fields(f"{type_name} '{name}'", block.schema if block else schema.COMPARTMENTS[type_name])
        copies = 0
        if "repeat" in fields:
            copies = int(around.scope.number(fields["repeat"], f"'repeat' of '{name}'", PURE, _COPIES))
            if not block and not COMPARTMENT_TYPES[type_name].takes_flow:
                raise fields["repeat"].error(f"no flow can pass copies of '{name}'.", "Multiply its volume instead.")
            self._open(name, around, origin)
        marks = len(self.compartments), len(self.flows), self._cells
        first = f"{name}.1" if copies else name
        if block:
            self._add_block(first, block, fields, around, origin)
        else:
            self.add(read_compartment(first, type_name, fields, around, origin))
        if copies:
            self._repeat(name, copies, marks, around, origin)

    def check_tank_names(self) -> None:
        """Tanks inside a cascade are locations too."""
        counts = {each.name: count for each in self.compartments if each.shape and (count := _tanks_in(each))}
        for name in self.entrances if counts else ():
            stem, _, number = name.rpartition(".")
            if stem in counts and number.isdecimal() and len(number) < 9 and 1 <= int(number) <= counts[stem]:
                origin = next(each.origin for each in self.compartments if each.name == stem)
                raise origin.error(f"the name '{name}' is also that of a tank in '{stem}'.", "Rename one of them.")

    def _open(self, name: str, around: Surroundings, origin: Origin) -> None:
        self.add(Compartment(f"{name}.inlet", "junction", 0.0, {}, {}, around.temperature, None, True, origin))

    def _close(self, name: str, around: Surroundings, origin: Origin) -> None:
        self.add(Compartment(name, "junction", 0.0, {}, {}, around.temperature, None, False, origin))
        self.entrances[name] = f"{name}.inlet"

    def _add_block(
        self, name: str, block: Block, fields: Mapping[str, Node], around: Surroundings, origin: Origin
    ) -> None:
        if block.path in around.blocks:
            circle = [path.name for path in (*around.blocks[around.blocks.index(block.path) :], block.path)]
            raise origin.error(
                f"the block '{block.label}' includes itself: {' includes '.join(circle)}.",
                "Use 'repeat' for copies in series.",
            )
        if len(around.blocks) >= MAX_BLOCK_NESTING:
            raise origin.error(f"blocks are nested deeper than the limit of {MAX_BLOCK_NESTING}.", "Flatten them.")
        scope, state = block.scope(name, fields, around.scope), around.state(fields, f"'{name}'")
        blocks, stand_in = (*around.blocks, block.path), origin if block.is_shipped else None
        inside = Surroundings(scope, around.files, block.path.parent, around.has_heat, *state, blocks, stand_in)
        self._open(name, inside, origin)
        start = len(self.compartments)
        try:
            self._fill_block(name, block, inside)
        except ScenarioError as error:
            raise origin.error(f"'{name}' cannot be built from the block '{block.label}'.", str(error)) from None
        if cooling := around.cooling(fields, name):
            self._share_cooling(cooling, start, fields["cooling"], name)
        self._close(name, inside, origin)

    def _fill_block(self, name: str, block: Block, inside: Surroundings) -> None:
        written = block.fields["compartments"].entries("'compartments'") if "compartments" in block.fields else {}
        for inner, node in written.items():
            if inner in ("inlet", "outlet"):
                raise node.error(f"'{inner}' is a port of the block.", "Rename the compartment.")
            self.add_written(f"{name}.{inner}", node, inside)
        flows = list(FlowReader(inside.scope, self.entrances, name, inside.origin).read(block.fields))
        if not any(flow.source == f"{name}.inlet" for flow in flows) or not any(flow.target == name for flow in flows):
            raise Origin(block.label).error(
                "the flows of a block must lead from 'inlet' to 'outlet'.", "Write, say, inlet -> tank -> outlet."
            )
        self.flows += flows

    def _share_cooling(self, cooling: Cooling, start: int, node: Node, name: str) -> None:
        """A block's UA is spread over its vessels by volume."""
        inner = list(enumerate(self.compartments[start:], start))
        vessels = [(at, each) for at, each in inner if each.volume and COMPARTMENT_TYPES[each.type].takes_cooling]
        if not vessels or any(each.cooling for _, each in inner):
            raise node.error(
                f"'{name}' has no volume to cool, or is cooled inside already.", "Give 'cooling' inside the block only."
            )
        per_volume = cooling.conductance / sum(each.volume for _, each in vessels)
        for at, each in vessels:
            self.compartments[at] = replace(each, cooling=Cooling(per_volume * each.volume, cooling.temperature))

    def _repeat(self, name: str, copies: int, marks: tuple[int, ...], around: Surroundings, origin: Origin) -> None:
        """Copy what was added since `marks`, and put the copies in series."""
        compartments, flows = self.compartments[marks[0] :], self.flows[marks[1] :]
        more = copies - 1
        if self._cells + more * (self._cells - marks[2]) > MAX_CELLS or len(self.flows) + more * len(flows) > MAX_FLOWS:
            raise _too_large(origin)
        for number in range(2, copies + 1):
            self._copy(compartments, flows, len(name) + 2, f"{name}.{number}")
        previous = f"{name}.inlet"
        for number in range(1, copies + 1):
            self.flows.append(Flow(previous, self.entrances[f"{name}.{number}"], "balance", 0.0, False, None, origin))
            previous = f"{name}.{number}"
        self.flows.append(Flow(previous, name, origin=origin))
        self._close(name, around, origin)

    def _copy(self, compartments: Iterable[Compartment], flows: Iterable[Flow], cut: int, prefix: str) -> None:
        for each in compartments:
            name = prefix + each.name[cut:]
            state = each.initial, each.temperature, each.cooling
            self.add(Compartment(name, each.type, each.volume, each.shape, *state, each.port, each.origin))
            self.entrances[name] = prefix + self.entrances[each.name][cut:]
        for flow in flows:
            ends = prefix + flow.source[cut:], prefix + flow.target[cut:]
            reference = flow.reference and prefix + flow.reference[cut:]
            self.flows.append(Flow(*ends, flow.rule, flow.value, flow.exchange, reference, flow.origin))


_ANY_FIELD = {key: None for kind in schema.COMPARTMENTS.values() for key in kind["properties"]}


def _tanks_in(compartment: Compartment) -> int:
    counted_by = COMPARTMENT_TYPES[compartment.type].counted_by
    return compartment.shape[counted_by] if counted_by else 0


def _too_large(origin: Origin) -> ScenarioError:
    return origin.error(
        f"the network passes the limits of {MAX_CELLS:,} cells and {MAX_FLOWS:,} flows.",
        "Use fewer tanks or copies; a long row of tanks is close to a 'dispersion' or a 'pfr'.",
    )
