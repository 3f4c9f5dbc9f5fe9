"""The entries under `transfers`."""

from collections.abc import Mapping

from simrtd._model.case import Transfer
from simrtd._ranges import ANY
from simrtd._scenario import schema
from simrtd._scenario.readers.context import Context
from simrtd._scenario.yaml.nodes import Node, only_one_of, section
from simrtd._units.dimensions import FLOW


def read_transfers(fields: Mapping[str, Node], context: Context) -> tuple[Transfer, ...]:
    """Their ends and species are checked with the whole plant."""
    return tuple(_transfer(node, context) for node in section(fields, "transfers").items("'transfers'"))


def _transfer(node: Node, context: Context) -> Transfer:
    if isinstance(node.value, str):
        raise node.mistaken("a transfer", "a mapping", "Write it as {from: a, to: b, species: [X], flow: q}.")
    fields = node.fields("a transfer", schema.TRANSFER)
    origin = context.origin or node.origin
    source = context.prefix + fields["from"].name("'from'")
    target = context.prefix + fields["to"].name("'to'")
    what = f"the transfer from '{source}' to '{target}'"
    if source == target:
        raise node.error(f"{what} goes nowhere.", "Name two different tanks.")
    species = fields["species"].names("'species'")
    match only_one_of(fields, ("flow", "rate"), what):
        case "flow":
            flow = context.varying(fields["flow"], f"the flow of {what}", FLOW)
            return Transfer(source, target, species, "flow", flow, origin)
        case "rate" if len(species) > 1:
            raise fields["species"].error(f"{what} has one 'rate' for several species.", "Give each its own transfer.")
        case "rate":
            amount_per_time = context.scope.units.concentration_dimension.times(FLOW)
            rate = context.varying(fields["rate"], f"the rate of {what}", amount_per_time, ANY)
            return Transfer(source, target, species, "rate", rate, origin)
    raise node.error(f"{what} needs 'flow' or 'rate'.", "'flow' is a volume per time, and 'rate' an amount per time.")
