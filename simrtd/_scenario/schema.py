"""The keys of the format, as JSON Schema. The readers check keys against these same objects."""

import copy
from typing import Any

from simrtd._model.case import STUDY_OPTIONS
from simrtd._model.compartments.types import COMPARTMENT_TYPES, CompartmentType
from simrtd._model.study_keys import study_keys
from simrtd._records.options import OPTIONS, Option, as_sentence

Schema = dict[str, Any]

SOLVER_METHODS = ("LSODA", "BDF", "Radau", "RK45", "RK23", "DOP853")
INTERPOLATIONS = ("linear", "previous")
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


def _pair(item: Schema, description: str) -> Schema:
    return {"type": "array", "items": item, "minItems": 2, "maxItems": 2, "description": description}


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
        period=_value("The time after which the table repeats."),
    ),
}
DYNAMIC_VARIABLES = {
    "state": _object(
        "type rate",
        type={"const": "state"},
        initial=_value("The value at time 0; 0 if left out."),
        rate=_signal("How fast it changes."),
    ),
    "pi": _object(
        "type measure setpoint gain",
        type={"const": "pi"},
        measure=_signal("What is controlled, such as tank.T."),
        setpoint=_signal("Where the measure should be."),
        gain=_value("The change of the output for one unit of setpoint less measure."),
        integral_time=_value("Without it the controller is proportional only."),
        tracking_time=_value("How fast the integral unwinds at a limit; integral_time if left out."),
        bias=_value("The output at no error; 0 if left out."),
        limits=_pair({"type": ["number", "string", "null"]}, "The least and the most output."),
    ),
    "switch": _object(
        "type measure low high below above",
        type={"const": "switch"},
        measure=_signal("What is watched, such as well.volume."),
        low=_value("At this measure it switches to 'below'."),
        high=_value("At this measure it switches to 'above'."),
        below=_value("Its value once the measure has fallen to 'low'."),
        above=_value("Its value once the measure has risen to 'high'."),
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
    "temperature": _signal("Fixed, or the initial one with heat_capacity."),
    "cooling": COOLING,
}
# A block may have a parameter of one of these names, which then takes the field's place.
OPTIONAL_FIELDS = {
    "duty": _signal("Heat put in, per time."),
    "retardation": _named(_value("A retardation factor."), "By species."),
    "parameters": _named(_value("A number, a quantity or arithmetic."), "Values that hold for the reactions in it."),
}
_LEVEL_FIELDS = {"capacity": _value("The most that it holds."), "overflow": _value("Where the surplus goes.")}


def _tracer_option(option: Option) -> Schema:
    description = as_sentence(option.help)
    if option.choices:
        return {"enum": list(option.choices), "description": description}
    pair = _pair(_NAME, description)
    forms: dict[str, Schema] = {
        "text": _text(description),
        "names": _several(description),
        "span": _pair({"type": ["number", "string", "null"]}, description),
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
    if kind.has_level:
        fields |= _LEVEL_FIELDS
    fields |= COMMON_FIELDS | OPTIONAL_FIELDS | {"type": {"const": name, "description": kind.description}}
    return _object(" ".join(required), **fields)


COMPARTMENTS = {name: _compartment(name, kind) for name, kind in COMPARTMENT_TYPES.items()}
TABLE_TANK = _object(
    **{key: field for key, field in COMPARTMENTS["cstr"]["properties"].items() if key != "repeat"},
)
SETTLER = _object(
    "type area height solids",
    **COMMON_FIELDS | OPTIONAL_FIELDS | {"type": {"const": "settler", "description": "A settler of layers (Takács)."}},
    area=_value("The area of its surface."),
    height=_value("The depth of the liquid."),
    layers=_value("The number of layers; 10 if left out."),
    feed_layer=_value("The layer that is fed, from the top; the middle one if left out."),
    solids=_several("The species that make up the suspended solids."),
    carried=_several("Species that settle with the solids, and do not count towards them."),
    tss_factor=_value("Suspended solids for one unit of those species; 1 if left out."),
    velocity=_value("The factor of the settling velocity."),
    max_velocity=_value("The highest settling velocity."),
    hindered=_value("The parameter of hindered settling, per concentration."),
    flocculant=_value("The parameter of flocculant settling, per concentration."),
    unsettleable=_value("The share of the feed's solids that does not settle."),
    threshold=_value("The solids in a layer above the feed from which it holds back those over it."),
)
_RECOVERY = _named(_signal("A share."), "The share that this stream takes of a species that enters the junction.")
LINK = _object(
    "from to",
    **_ENDS,
    rate=_signal("A given rate."),
    fraction=_signal("A share of all that leaves."),
    recovery=_RECOVERY,
)
EXCHANGE = _object(
    "between",
    between=_pair(_NAME, "Two compartments."),
    rate=_signal("The flow each way."),
    ratio=_signal("The flow each way over the total feed; in a block, over its through flow."),
)
RECYCLE = _object(
    "from to",
    **_ENDS,
    ratio=_signal("The flow returned over the rest of what leaves."),
    rate=_signal("The flow returned."),
    via=_several("Compartments on the way back."),
    recovery=_RECOVERY,
)
TRANSFER = _object(
    "from to species",
    **{"from": _value("The tank that the species leave."), "to": _value("The tank that they enter.")},
    species=_several("The species that are moved."),
    flow=_signal("This times each concentration in the first tank is moved."),
    rate=_signal("The amount moved per time, of either sign."),
)
TANK_TABLE = _object(
    "file",
    file=_FILE,
    sheet=_SHEET,
    name=_COLUMN,
    volume=_COLUMN,
    parameters=_named(_COLUMN, "The column of each parameter that differs from tank to tank."),
)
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
    equation=_text("Such as A + 2 B -> C, or A <=> B."),
    stoichiometry=_named(_value("A coefficient, negative for a reactant."), "In place of the equation, by species."),
    k=_CONSTANT,
    order=_value("The order in the one reactant."),
    orders=_named(_value("An order."), "By species."),
    k_reverse=_CONSTANT,
    K={"anyOf": [_value("The equilibrium constant, k over k_reverse."), ARRHENIUS]},
    rate=_value("The rate, as arithmetic on species, parameters, terms, variables, T and time."),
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


def _study(options: type) -> Schema:
    properties: Schema = {}
    for name, key in study_keys(options).items():
        forms: dict[str, Schema] = {
            **dict.fromkeys(("numbers", "names", "grid"), _several(key.description)),
            "pairs": {"type": "array"},
            "choice": {"enum": list(key.choices)},
            "flag": {"type": "boolean"},
            "additions": _list(ADDITION),
            "condition": {"type": "string"},
        }
        properties[name] = forms.get(key.form, _NAME) | {"description": key.description}
        if key.form == "grid":
            properties |= {"until": _value("The horizon."), "points": _value("The number of output points.")}
    return _object(**properties)


STUDIES = _object(**{name: _study(options) for name, options in STUDY_OPTIONS.items()})
SWEEP_RANGE = _object(
    "from to points",
    **{"from": _value("The first value."), "to": _value("The last value.")},
    points=_value("The number of values."),
    scale={"enum": list(SCALES)},
)
_BLOCK_USE = {
    "type": "object",
    "required": ["type"],
    "properties": COMMON_FIELDS | {"type": {"type": "string", "not": {"enum": [*COMPARTMENT_TYPES, "settler"]}}},
    "patternProperties": {
        f"^{key}$": {"anyOf": [field, _signal("A parameter of the block.")]} for key, field in OPTIONAL_FIELDS.items()
    },
    "additionalProperties": _signal("A parameter of the block."),
}
_TYPED = [*COMPARTMENTS.values(), SETTLER, _BLOCK_USE]
INCLUDE = _object(
    "file",
    file=_text("A path, or the name of kinetics that come with simrtd."),
    **{"in": _several("The compartments or blocks that its reactions are confined to.")},
)
_DEFAULTS = _named({"type": ["number", "string", "null"]}, "Defaults. One that is empty has to be given.")
_HEADER = {
    "format": {"const": 1},
    "title": _value("A title."),
    "description": _value("Free text."),
    "parameters": _PARAMETERS,
}
_INCLUDED = {"anyOf": [INCLUDE["properties"]["file"], INCLUDE]}
_CHEMISTRY = {
    "include": {"anyOf": [_list(_INCLUDED), _INCLUDED], "description": "Files of kinetics."},
    "species": _several("The order of the species in results."),
    "terms": _named(_value("Arithmetic on species, parameters, T and other terms."), "Named parts of rate laws."),
    "reactions": _list(REACTION),
}
KINETICS = _object(**_HEADER | {"parameters": _DEFAULTS}, units=UNITS, **_CHEMISTRY)
_NETWORK = _object(
    **_HEADER,
    compartments=_named({"anyOf": _TYPED}, "By name."),
    flows=_list({"anyOf": [_text("A chain, a -> b -> c."), LINK, EXCHANGE]}),
    recycles=_list(RECYCLE),
    transfers=_list(TRANSFER),
    variables=_named({"anyOf": [_signal("A signal or arithmetic."), *DYNAMIC_VARIABLES.values()]}, "By name."),
)
BLOCK = _object(
    **_NETWORK["properties"] | {"parameters": _DEFAULTS},
    ranges=_named(_pair(_NAME, "The least and the most."), "What the parameters may be."),
)
SCENARIO = _object(
    **_NETWORK["properties"],
    units=UNITS,
    feeds=_named(FEED, "By name."),
    outlets=_several("The names of the outlets; outlet if left out."),
    **_CHEMISTRY,
    immobile=_several("The species that stay where they are."),
    initial=_INITIAL,
    tables=TABLES,
    temperature=COMMON_FIELDS["temperature"],
    heat_capacity=_value("Per volume. With it the energy balance is solved."),
    solver=SOLVER,
    studies=STUDIES,
    sweep=_named({"anyOf": [_several("The values."), SWEEP_RANGE]}, "Values to run, by parameter."),
)


def _whole_scenario() -> Schema:
    """With what depends on more than one key. Only the tanks of a table may lack a type and a volume."""
    study = {"enum": list(STUDY_OPTIONS)}
    reaction = REACTION | {"type": "object", "allOf": [_one_of("equation", "stoichiometry"), _one_of("k", "rate")]}
    properties = SCENARIO["properties"] | {
        "studies": {"anyOf": [STUDIES, _list(study), study]},
        "compartments": _named({"anyOf": [*_TYPED, TABLE_TANK]}, "By name."),
        "reactions": _list(reaction),
    }
    has_table = {"required": ["tables"], "properties": {"tables": {"type": "object", "required": ["compartments"]}}}
    typed = {"properties": {"compartments": _NETWORK["properties"]["compartments"]}}
    return SCENARIO | {"properties": properties, "if": has_table, "else": typed}


def _one_of(*keys: str) -> Schema:
    return {"oneOf": [{"required": [key]} for key in keys]}


def json_schema(kind: str = "scenario") -> Schema:
    """The JSON Schema of a scenario, a block or a file of kinetics, for completion and checking in editors."""
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"simrtd {kind}"}
    body = {"scenario": _whole_scenario(), "block": BLOCK | {"required": ["flows"]}, "kinetics": KINETICS}[kind]
    signal = {"anyOf": [_value("A constant, or arithmetic that may change in time."), *SIGNALS.values()]}
    return copy.deepcopy(header | body | {"type": "object", "$defs": {"signal": signal}})
