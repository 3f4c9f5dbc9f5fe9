"""Block files: reusable configurations between the ports `inlet` and `outlet`."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from simrtd._errors import offer, quoted
from simrtd._files.text import read_text
from simrtd._limits import MAX_FILE_BYTES
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._ranges import ANY, Range
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles, blamed_on, is_path
from simrtd._scenario.parameters import Parameters
from simrtd._scenario.readers.context import Context
from simrtd._scenario.readers.variables import check_variable_names
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.from_text import parse_yaml
from simrtd._scenario.yaml.nodes import Node, section
from simrtd._shipped_files import shipped
from simrtd._units.dimensions import VOLUME
from simrtd._units.quantities import Quantity
from simrtd._units.units import Units

# What people call the types. The right name is offered for these.
_EVERYDAY_NAMES = {
    **dict.fromkeys(("tank", "stirred", "stirred_tank", "mixed", "mixer", "batch"), "cstr"),
    **dict.fromkeys(("pipe", "tube", "plug", "plug_flow", "plugflow", "delay"), "pfr"),
    **dict.fromkeys(("tanks", "tanks_in_series", "tis", "series"), "cascade"),
    **dict.fromkeys(("splitter", "split", "tee", "node", "separator"), "junction"),
    **dict.fromkeys(("semi_batch", "semibatch", "fed_batch", "basin", "reservoir", "storage"), "variable_volume"),
    **dict.fromkeys(("clarifier", "thickener"), "settler"),
}


class Block:
    """`ranges` holds what each parameter may be. A parameter whose default is empty has to be given."""

    def __init__(self, path: Path, label: str, is_shipped: bool = False, root: Node | None = None) -> None:
        """`root` stands in for the file's content."""
        self.path, self.label, self.is_shipped = path, label, is_shipped
        root = root or parse_yaml(read_text(path, MAX_FILE_BYTES), label)
        self.fields = root.fields("a block", schema.BLOCK)
        check_format(self.fields)
        self.defaults = section(self.fields, "parameters").entries("'parameters'")
        for name, node in self.defaults.items():
            if name in schema.COMMON_FIELDS:
                raise node.error(f"every compartment has a field '{name}'.", "Rename the parameter.")
        self.variables = section(self.fields, "variables").entries("'variables'")
        check_variable_names(self.variables, self.defaults)
        self.ranges = dict.fromkeys(self.defaults, ANY)
        for name, node in section(self.fields, "ranges").entries("'ranges'").items():
            if name not in self.defaults:
                raise node.error(f"'{name}' is not a parameter.", offer(name, self.defaults))
            self.ranges[name] = _range(node, name)
        self.schema = {
            "properties": self.defaults | schema.COMMON_FIELDS | schema.OPTIONAL_FIELDS,
            "required": [name for name, node in self.defaults.items() if node.value is None],
        }
        self._parameters: dict[Units, Parameters] = {}

    def scope(self, name: str, fields: Mapping[str, Node], context: Context) -> Scope:
        """The block's parameters, as one use of it gives them.

        One that is given a value that changes in time becomes a variable, and so do those that follow from it.
        """
        outer = context.scope
        given, changing = {}, []
        for key, node in fields.items():
            if key not in self.defaults:
                continue
            what = f"'{key}' of '{name}'"
            if key != "volume" and context.varies(node, what):
                changing.append(key)
                continue
            quantity = outer.quantity(node, what)
            value = outer.checked(quantity, node, what, VOLUME if key == "volume" else None, self.ranges[key])
            given[key] = quantity._replace(value=value)
        if outer.units not in self._parameters:
            self._parameters[outer.units] = Parameters(self.defaults, outer.units)
        parameters = self._parameters[outer.units]
        changing += parameters.following(changing, held=given)
        quantities = parameters.completed(given | dict.fromkeys(changing, Quantity(math.nan)))
        for key in changing:
            del quantities[key]
        return Scope(outer.units, quantities, dict.fromkeys([*changing, *self.variables]))


@cache
def shipped_block_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in shipped("configs").glob("*.yaml")))


@cache
def shipped_block(name: str) -> Block:
    return Block(shipped("configs") / f"{name}.yaml", f"{name}.yaml", is_shipped=True)


def find_block(node: Node, files: InputFiles, folder: Path) -> Block:
    """The block that a `type` names."""
    written = node.name("'type'")
    if written in shipped_block_names():
        return shipped_block(written)
    if not is_path(written):
        meant = _EVERYDAY_NAMES.get(written.lower(), written.lower())
        known = [*COMPARTMENT_TYPES, "settler", *shipped_block_names()]
        raise node.error(
            f"{quoted(written)} is neither a compartment type nor a block.",
            f"{offer(meant, known)} A block of your own is named by its path, such as stage.yaml.",
        )
    path = files.locate(node, folder, written)
    with blamed_on(node):
        return files.once(path, lambda: Block(path, written))


def check_format(fields: Mapping[str, Node]) -> None:
    if "format" in fields and fields["format"].text not in ("1", "1.0"):
        raise fields["format"].mistaken("'format'", "1", "This version of simrtd reads format 1 only.")


def _range(node: Node, name: str) -> Range:
    ends = [item.value for item in node.items(f"the range of '{name}'")]
    if len(ends) != 2 or not all(isinstance(end, float) for end in ends) or not -math.inf <= ends[0] <= ends[1]:
        raise node.error(f"the range of '{name}' must be two rising numbers.", "Write [0, 1], or [0, .inf].")
    return Range(*ends)
