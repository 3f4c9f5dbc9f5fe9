"""The keys of the format, as JSON Schema. The readers check keys against these same objects."""

import copy
from typing import Any

from simrtd._model.compartments.types import COMPARTMENT_TYPES, CompartmentType
from simrtd._records.options import OPTIONS, Option, as_sentence

Schema = dict[str, Any]

SOLVER_METHODS = ("LSODA", "BDF", "Radau", "RK45", "RK23", "DOP853")
INTERPOLATIONS = ("linear", "previous")
STARTS = ("initial", "steady")
SCALES = ("linear", "log")


def _object(required: str = "", /, **properties: Any) -> Schema:
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | {"required": required.split()} if required else schema | {"type": ["object", "null"]}


def _value(description: str) -> Schema:
    return {"type": ["number", "string"], "description": description}


def _text(description: str) -> Schema:
    return {"type": "string", "description": description}


def _list(item: Schema) -> Schema:
    return {"type": ["array", "null"], "items": item}


def _several(description: str) -> Schema:
    return {"type": ["array", "number", "string"], "items": _NAME, "description": description}


def _named(entry: Schema, description: str) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": entry, "description": description}


def _signal(description: str) -> Schema:
    return {"$ref": "#/$defs/signal", "description": description}


_NAME: Schema = {"type": ["number", "string"]}
_FILE = _text("A path, relative to this file.")
_SHEET = _value("The sheet of a workbook.")
_COLUMN = _value("A column's heading, or its number from 1.")
_ENDS = {"from": _value("Where the flow comes from."), "to": _value("Where it goes.")}
_INITIAL = _named(_value("A concentration."), "The contents at time 0, by species.")
_PARAMETERS = _named(_value("A number, a quantity or arithmetic."), "Named values.")

UNITS = _object(time=_text("Such as min."), volume=_text("Such as L."), concentration=_text("Such as mol/L or mg/L."))
SIGNALS = {
    "step": _object(
        "type after",
        type={"const": "step"},
        at=_value("The time of the step; 0 if left out."),
        before=_value("The value before it; 0 if left out."),
        after=_value("The value from then on."),
    ),
    "pulse": _object(
        "type width height",
        type={"const": "pulse"},
        at=_value("When it starts; 0 if left out."),
        width=_value("How long it lasts."),
        height=_value("What it adds to the base."),
        base=_value("The value before and after; 0 if left out."),
    ),
    "sine": _object(
        "type mean amplitude period",
        type={"const": "sine"},
        mean=_value("The mean."),
        amplitude=_value("The swing to either side."),
        period=_value("The time of one cycle."),
    ),
    "table": _object(
        "type",
        type={"const": "table"},
        times=_several("Rising times."),
        values=_several("A value for each time."),
        interpolation={"enum": list(INTERPOLATIONS)},
        file=_FILE,
        sheet=_SHEET,
        time=_COLUMN,
        value=_COLUMN,
    ),
}
FEED = _object(
    "flow",
    flow=_signal("The volumetric flow."),
    concentration=_named(_signal("A concentration."), "By species."),
    temperature=_signal("Needed with heat_capacity."),
)
COOLING = _object("UA temperature", UA=_value("Heat flow per kelvin."), temperature=_signal("The coolant's."))
COMMON_FIELDS = {
    "type": _text("A compartment type, a block's name, or a path to a block."),
    "initial": _INITIAL,
    "repeat": _value("The number of copies in series."),
    "temperature": _value("Fixed, or the initial one with heat_capacity."),
    "cooling": COOLING,
}


def _tracer_option(option: Option) -> Schema:
    description = as_sentence(option.help)
    if option.choices:
        return {"enum": list(option.choices), "description": description}
    pair = {"type": "array", "items": _NAME, "minItems": 2, "maxItems": 2}
    forms: dict[str, Schema] = {
        "text": _text(description),
        "names": _several(description),
        "span": pair | {"items": {"type": ["number", "string", "null"]}, "description": description},
        "mapping": _named(_NAME, description),
        "pairs": {"type": "array", "items": pair, "description": description},
    }
    return forms.get(option.form, _value(description))


# A compartment has a name, and needs no title.
ANALYZE_OPTIONS = {name: _tracer_option(option) for name, option in OPTIONS.items() if name != "title"}


def _compartment(name: str, kind: CompartmentType) -> Schema:
    fields: Schema = {key: _value(field.description) for key, field in kind.shape.items()}
    required = ["type", *(key for key, field in kind.shape.items() if field.default is None)]
    if kind.has_volume:
        fields, required = {"volume": _value("The whole volume."), **fields}, [*required, "volume"]
    if kind.from_data:
        fields, required = {"file": _FILE, **ANALYZE_OPTIONS, **fields}, [*required, "file"]
    fields |= COMMON_FIELDS | {"type": {"const": name, "description": kind.description}}
    return _object(" ".join(required), **fields)


COMPARTMENTS = {name: _compartment(name, kind) for name, kind in COMPARTMENT_TYPES.items()}
TABLE_TANK = _object(
    **{key: field for key, field in COMPARTMENTS["cstr"]["properties"].items() if key != "repeat"},
)
LINK = _object("from to", **_ENDS, rate=_value("A given rate."), fraction=_value("A share of all that leaves."))
EXCHANGE = _object(
    "between",
    between={"type": "array", "items": _NAME, "minItems": 2, "maxItems": 2},
    rate=_value("The flow each way."),
    ratio=_value("The flow each way over the total feed; in a block, over its through flow."),
)
RECYCLE = _object(
    "from to",
    **_ENDS,
    ratio=_value("The flow returned over the rest of what leaves."),
    rate=_value("The flow returned."),
    via=_several("Compartments on the way back."),
)
TANK_TABLE = _object("file", file=_FILE, sheet=_SHEET, name=_COLUMN, volume=_COLUMN)
FLOW_TABLE = _object("file", file=_FILE, sheet=_SHEET, **dict.fromkeys(("from", "to", "rate"), _COLUMN))
TABLES = _object(compartments=TANK_TABLE, flows=FLOW_TABLE, balance={"type": "boolean"})
ARRHENIUS = _object(
    "factor",
    factor=_value("The pre-exponential factor."),
    activation_energy=_value("In J/mol if it has no unit."),
    activation_temperature=_value("The activation energy over the gas constant."),
)
_CONSTANT = {"anyOf": [_value("A rate constant."), ARRHENIUS]}
REACTION = _object(
    "equation",
    equation=_text("Such as A + 2 B -> C, or A <=> B."),
    k=_CONSTANT,
    order=_value("The order in the one reactant."),
    orders=_named(_value("An order."), "By species."),
    k_reverse=_CONSTANT,
    K={"anyOf": [_value("The equilibrium constant, k over k_reverse."), ARRHENIUS]},
    rate=_value("The rate, as arithmetic on species, parameters and T."),
    enthalpy=_value("Per unit of reaction as written; negative gives off heat."),
    **{"in": _several("The compartments or blocks that it is confined to.")},
)
SOLVER = _object(
    method={"enum": list(SOLVER_METHODS)}, rtol=_value("Relative tolerance."), atol=_value("Absolute tolerance.")
)
ADDITION = _object(
    "into amount",
    at=_value("The time of the dose; 0 if left out."),
    into=_value("A tank."),
    amount=_named(_value("Concentration times volume."), "By species."),
)
_SPAN = {"until": _value("The horizon."), "points": _value("The number of output points.")}
_PATH = {"inlet": _value("One feed; all if left out."), "outlet": _value("One outlet; all if left out.")}
STUDIES = _object(
    rtd=_object(
        ages=_several("The ages to report."),
        **_SPAN,
        **_PATH,
        between={"type": "array", "description": "A pair of ages, or a list of pairs."},
    ),
    transient=_object(
        times=_several("The times to report."),
        **_SPAN,
        start={"enum": list(STARTS)},
        record=_several("The locations to report."),
        additions=_list(ADDITION),
    ),
    steady=_object(all={"type": "boolean", "description": "Also look for other steady states."}),
    micromixing=_object(mixing_times=_several("Micromixing times in the stirred tanks.")),
    frequency=_object(periods=_several("The periods of the feed's swings."), **_PATH),
    funnel=_object(
        durations=_several("The lengths of a disturbance."),
        sizes=_several("Its sizes."),
        limit=_value("The deviation allowed at the outlet."),
        **_PATH,
    ),
)
SWEEP_RANGE = _object(
    "from to points",
    **{"from": _value("The first value."), "to": _value("The last value.")},
    points=_value("The number of values."),
    scale={"enum": list(SCALES)},
)
_BLOCK_USE = {
    "type": "object",
    "required": ["type"],
    "properties": COMMON_FIELDS | {"type": {"type": "string", "not": {"enum": list(COMPARTMENT_TYPES)}}},
    "additionalProperties": _value("A parameter of the block."),
}
_NETWORK = _object(
    format={"const": 1},
    title=_value("A title."),
    description=_value("Free text."),
    parameters=_PARAMETERS,
    compartments=_named({"anyOf": [*COMPARTMENTS.values(), _BLOCK_USE, TABLE_TANK]}, "By name."),
    flows=_list({"anyOf": [_text("A chain, a -> b -> c."), LINK, EXCHANGE]}),
    recycles=_list(RECYCLE),
)
BLOCK = _object(**_NETWORK["properties"], ranges=_named(_several("[least, most]"), "What the parameters may be."))
SCENARIO = _object(
    **_NETWORK["properties"],
    units=UNITS,
    feeds=_named(FEED, "By name."),
    outlets=_several("The names of the outlets; outlet if left out."),
    species=_several("The order of the species in results."),
    initial=_INITIAL,
    tables=TABLES,
    reactions=_list(REACTION),
    temperature=COMMON_FIELDS["temperature"],
    heat_capacity=_value("Per volume. With it the energy balance is solved."),
    solver=SOLVER,
    studies=STUDIES,
    sweep=_named({"anyOf": [_several("The values."), SWEEP_RANGE]}, "Values to run, by parameter."),
)


def json_schema() -> Schema:
    """The JSON Schema of a scenario file, for completion in editors."""
    signal = {"anyOf": [_value("A constant."), *SIGNALS.values()]}
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "simrtd scenario"}
    study = {"enum": list(STUDIES["properties"])}
    properties = SCENARIO["properties"] | {"studies": {"anyOf": [STUDIES, _list(study), study]}}
    whole = {"type": "object", "properties": properties, "$defs": {"signal": signal}}
    return copy.deepcopy(header | SCENARIO | whole)
