"""The fields of a compartment type or a block as unknowns, with their ranges and starts."""

import math
from dataclasses import replace
from typing import NamedTuple

from simrtd._estimation.unknowns import Unknown
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._ranges import Range
from simrtd._records.vessel.moments import Moments
from simrtd._scenario.parameters import Parameters
from simrtd._scenario.readers.blocks import Block
from simrtd._tracer.fitting.closed_forms import CLOSED_FORMS
from simrtd._units.quantities import Quantity
from simrtd._units.units import Units

_CEILINGS = {
    # Beyond this a closed vessel is slow to solve, and the same as an open one.
    ("dispersion", "peclet"): 3e4,
    ("transient_storage", "peclet"): 1e4,
    # Some volume has to flow.
    ("transient_storage", "stagnant"): 0.999,
    # A loop with more rounds is a stirred tank, and has too many impulses to count.
    ("plug_flow_recycle", "ratio"): 1e3,
}
# Blocks do not declare which of their parameters count tanks.
_WHOLE = {("delayed_tanks", "tanks")}
# Starts for the fields that have no default, and that the variance does not give.
_STARTS = {"stagnant": 0.2, "exchange": 1.0}
_MOST_TANKS_AT_START = 1e6
_MOST_WHOLE_AT_START = 500


class ShapeFields(NamedTuple):
    """`usual` are fitted unless `free` picks others, and `required` in any case, as they have no default."""

    unknowns: dict[str, Unknown]
    usual: list[str]
    required: list[str]


def fields_of_type(model: str, moments: Moments) -> ShapeFields:
    fields = COMPARTMENT_TYPES[model].shape
    tanks = min(max(moments.mean**2 / moments.variance, 1.0), _MOST_TANKS_AT_START)
    starts = _STARTS | {"tanks": tanks, "peclet": 2 * tanks}
    unknowns = {
        name: _built_in(model, name, starts[name] if field.default is None else field.default, field.range)
        for name, field in fields.items()
    }
    return ShapeFields(unknowns, list(fields), [name for name, field in fields.items() if field.default is None])


def fields_of_block(model: str, block: Block, units: Units, volume: float) -> ShapeFields:
    required = [name for name in block.schema["required"] if name != "volume"]
    given = {name: Quantity(_middle(block.ranges[name])) for name in required}
    if "volume" in block.defaults:
        given["volume"] = Quantity(volume)
    parameters = Parameters(block.defaults, units)
    unknowns = {}
    for name, quantity in parameters.completed(given).items():
        if name == "volume":
            continue
        if block.is_shipped and model in CLOSED_FORMS:
            unknowns[name] = _built_in(model, name, quantity.value, block.ranges[name])
        else:
            unknowns[name] = Unknown(name, quantity.value, _unit_of(quantity, units))
    # A parameter that is worked out from others follows them.
    usual = [name for name in unknowns if not parameters.behind([block.defaults[name]], name)]
    return ShapeFields(unknowns, usual, required)


def _built_in(model: str, name: str, start: float, allowed: Range) -> Unknown:
    ceiling = _CEILINGS.get((model, name), math.inf)
    unknown = Unknown(name, min(start, ceiling / 2), "1", allowed.low, allowed.high, allowed.open, ceiling=ceiling)
    if allowed.whole or (model, name) in _WHOLE:
        return replace(unknown, start=float(round(min(start, _MOST_WHOLE_AT_START))), high=math.inf, whole=True)
    return unknown


def _middle(allowed: Range) -> float:
    if math.isfinite(allowed.high - allowed.low):
        return (allowed.low + allowed.high) / 2
    return min(max(allowed.low, 1 / 2), allowed.high)


def _unit_of(quantity: Quantity, units: Units) -> str:
    """Empty for a bare number, which may be in any of the scenario's units."""
    return "" if quantity.dimension is None or quantity.assumed else units.describe(quantity.dimension)
