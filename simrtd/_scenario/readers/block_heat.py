"""The cooling and the duty of a whole block, spread over its vessels by their volumes."""

from collections.abc import Mapping
from dataclasses import replace

from simrtd._arithmetic.expressions import parse_expression
from simrtd._errors import Origin
from simrtd._model.case import Cooling
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._model.signals import constant
from simrtd._model.variables import Formula, Meaning, Reference, Varying
from simrtd._scenario.readers.compartments import (
    holds_fluid,
    read_cooling,
    read_duty,
)
from simrtd._scenario.readers.context import Context, constant_value
from simrtd._scenario.readers.flat_network import FlatNetwork
from simrtd._scenario.readers.variables import Definition
from simrtd._scenario.yaml.nodes import Node


def spread_cooling(network: FlatNetwork, start: int, name: str, fields: Mapping[str, Node], context: Context) -> None:
    """The block's compartments are those from `start` on."""
    if cooling := read_cooling(fields, name, context):
        for at, share in _shares(network, start, name, fields, "cooling").items():
            part = Cooling(share * cooling.conductance, cooling.temperature)
            network.compartments[at] = replace(network.compartments[at], cooling=part)


def spread_duty(
    network: FlatNetwork, start: int, name: str, fields: Mapping[str, Node], context: Context, origin: Origin
) -> None:
    """Likewise. A duty that changes in time becomes the variable `name.duty`."""
    if "duty" not in fields:
        return
    written = read_duty(fields, name, context)
    fixed = constant_value(written.value)
    if fixed is None:
        network.add_variable(f"{name}.duty", Definition(written.value, {"value": written}, origin))
    for at, share in _shares(network, start, name, fields, "duty").items():
        duty: Varying
        if fixed is None:
            meanings: dict[str, Meaning] = {"share": share, "duty": Reference(f"{name}.duty")}
            duty = Formula(parse_expression("share * duty"), meanings, origin)
        else:
            duty = constant(share * fixed)
        network.compartments[at] = replace(network.compartments[at], duty=duty)


def _shares(network: FlatNetwork, start: int, name: str, fields: Mapping[str, Node], key: str) -> dict[int, float]:
    """Each vessel's share of the block's volume, by its position in the network."""
    inner = dict(enumerate(network.compartments[start:], start))
    volumes = {at: each.volume for at, each in inner.items() if each.volume and holds_fluid(each)}
    shares_change = len(volumes) > 1 and any(COMPARTMENT_TYPES[each.type].has_level for each in inner.values())
    if not volumes or shares_change or any(getattr(each, key) for each in inner.values()):
        raise fields[key].error(
            f"'{name}' has no fixed volume to spread its {key} over, or has '{key}' inside already.",
            f"Give '{key}' inside the block only.",
        )
    total = sum(volumes.values())
    return {at: volume / total for at, volume in volumes.items()}
