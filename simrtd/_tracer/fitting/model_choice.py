"""From what a user names as the model, and `free`, to a Model."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simrtd._errors import DataError, ScenarioError, listed, offer, warn
from simrtd._estimation.unknowns import Unknown
from simrtd._files.text import read_text
from simrtd._limits import MAX_FILE_BYTES
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._records.record import Record
from simrtd._records.vessel.moments import Moments
from simrtd._scenario.loading import Scenario, load
from simrtd._scenario.parameters import Parameters
from simrtd._scenario.readers.blocks import Block, shipped_block, shipped_block_names
from simrtd._scenario.yaml.from_text import parse_yaml
from simrtd._tracer.fitting.model import Model, Placement
from simrtd._tracer.fitting.scenario_text import LoneVessel, rewritten
from simrtd._units.quantities import Quantity
from simrtd._units.units import Units, convert

AMPLITUDES = ("area", "plateau")
# Beyond this a closed vessel is slow to solve, and the same as an open one.
_HIGHEST_CLOSED_PECLET = 3e4


def built_in_models() -> list[str]:
    types = [
        name for name, kind in COMPARTMENT_TYPES.items() if kind.has_volume and kind.takes_flow and not kind.has_level
    ]
    types.remove("transient_storage")
    return [*types, *shipped_block_names()]


def free_names(free: Any) -> list[str] | None:
    if free is None:
        return None
    names = list(free) if isinstance(free, Iterable) and not isinstance(free, str | Mapping) else [free]
    if not all(isinstance(name, str) for name in names):
        raise ScenarioError("'free' names the parameters to fit.\nWrite it like ['bypass', 'dead'].")
    return list(dict.fromkeys(names))


def model_of(written: Any, free: list[str] | None, record: Record, moments: Moments) -> Model:
    if isinstance(written, str) and written in built_in_models():
        block = shipped_block(written) if written in shipped_block_names() else None
        return _named(written, block, free, record, moments)
    if isinstance(written, str) and not any(mark in written for mark in "./\\\n") and not os.path.isfile(written):
        cause = "has no curve to fit" if written in COMPARTMENT_TYPES else "is no compartment type, block or file"
        raise ScenarioError(
            f"The model '{written[:80]}' {cause}.\nThe built-in ones are {listed(built_in_models(), 30)}."
        )
    if block := _own_block(written):
        return _named(block.path.stem, block, free, record, moments)
    return _of_scenario(load(written), free, record)


def _own_block(written: Any) -> Block | None:
    """A file is a block if it has flows but no feeds."""
    if not isinstance(written, str | os.PathLike):
        return None
    label = os.fsdecode(written)
    path = Path(os.path.expanduser(label))
    try:
        sections = parse_yaml(read_text(path, MAX_FILE_BYTES), label).value
    except DataError:
        return None
    is_block = isinstance(sections, dict) and "flows" in sections and "feeds" not in sections
    return Block(path.resolve(), label) if is_block else None


def _named(name: str, block: Block | None, free: list[str] | None, record: Record, moments: Moments) -> Model:
    units = Units(record.time_unit, record.volume_unit or "L") if record.time_unit else Units()
    flow = record.flow or 1.0
    known_tau = record.volume / record.flow if record.volume and record.flow else None
    volume = flow * (known_tau or moments.mean)
    shape, usual, required = _block_fields(block, units, volume) if block else _type_fields(name, moments)
    has_volume = block is None or "volume" in block.defaults
    _check_names(free or [], [*shape, *["tau"] * has_volume], f"The model '{name}'")
    unknowns = [each for key, each in shape.items() if key in (usual if free is None else [*free, *required])]
    said = [
        f"'{key}' is held at {each.start:g}." for key, each in shape.items() if key in usual and each not in unknowns
    ]
    time_name = "space_time" if "tau" in shape else "tau"
    if has_volume and (known_tau is None or time_name in (free or [])):
        unknowns.append(Unknown(time_name, moments.mean, units.label(time=1)))
    elif has_volume:
        said.append(f"tau is held at V/Q, {record.show(volume / flow)}.")
    elif record.flow is None:
        said.append(
            "The block has no parameter 'volume' and no flow is given, so that its volumes are for a flow of 1."
        )
    if record.volume and not record.flow:
        warn("The option 'volume' is not used, as the flow is not known. Give 'flow' too.")
    own = block is not None and not block.is_shipped
    vessel = LoneVessel(
        str(block.path) if block and own else name,
        f"{name} fitted to {record.source}",
        units,
        record.flow,
        volume if has_volume else None,
        time_name if has_volume else None,
    )
    start = {each.name: each.start for each in unknowns}
    if own:
        return Model(name, load(vessel.mapping(start)), unknowns, vessel.text, assumptions=tuple(said))
    start.pop("tau", None)
    return Model(
        name,
        load(replace(vessel, flow=1.0, volume=1.0).mapping(start)),
        unknowns,
        vessel.text,
        partial(_sized, volume / flow),
        assumptions=tuple(said),
        preferred=_faster_first if {"flow_split", "volume_split"} <= start.keys() else dict,
    )


def _sized(known_tau: float, values: dict[str, float]) -> Placement:
    """A built-in model keeps its shape whatever its size, and a share in `plug` flow only delays the rest."""
    shape = dict(values)
    tau, plug = shape.pop("tau", known_tau), min(shape.get("plug", 0.0), 1 - 1e-9)
    return Placement(shape | ({"plug": 0.0} if plug else {}), tau * (1 - plug), tau * plug)


def _type_fields(name: str, moments: Moments) -> tuple[dict[str, Unknown], list[str], list[str]]:
    """The shape fields, those fitted by default, and those without a default."""
    fields = COMPARTMENT_TYPES[name].shape
    tanks = min(max(moments.mean**2 / moments.variance, 1.0), 1e6)
    shape = {}
    for key, field in fields.items():
        start = field.default if field.default is not None else 2 * tanks if key == "peclet" else tanks
        ceiling = _HIGHEST_CLOSED_PECLET if name == "dispersion" else math.inf
        start = float(round(min(start, 500))) if field.range.whole else min(start, ceiling / 2)
        shape[key] = Unknown(key, start, ceiling=ceiling)
    return shape, list(shape), [key for key, field in fields.items() if field.default is None]


def _block_fields(block: Block, units: Units, volume: float) -> tuple[dict[str, Unknown], list[str], list[str]]:
    required = [key for key in block.schema["required"] if key != "volume"]
    given = {"volume": Quantity(volume)} if "volume" in block.defaults else {}
    for key in required:
        low, high = block.ranges[key][:2]
        given[key] = Quantity((low + high) / 2 if math.isfinite(high - low) else min(max(low, 0.5), high))
    parameters = Parameters(block.defaults, units)
    shape = {
        key: Unknown(key, quantity.value, "1" if block.is_shipped else _unit_of(quantity, units))
        for key, quantity in parameters.completed(given).items()
        if key != "volume"
    }
    # A parameter that is worked out from others follows them.
    return shape, [key for key in shape if not parameters.behind([block.defaults[key]], key)], required


def _faster_first(values: dict[str, float]) -> dict[str, float]:
    if values["volume_split"] <= values["flow_split"]:
        return values
    return values | {name: 1 - values[name] for name in ("flow_split", "volume_split")}


def _of_scenario(scenario: Scenario, free: list[str] | None, record: Record) -> Model:
    case = scenario.bind()
    if free is None:
        remedy = f"Its parameters are {listed(scenario.parameter_names)}." if case.parameters else "It has none yet."
        raise case.origin.error("name the parameters to fit, with 'free'.", remedy)
    _check_names(free, scenario.parameter_names, f"The scenario '{scenario.name}'")
    units, said, time_factor, flow_factor = case.units, [], 1.0, None
    if units.time and record.time_unit:
        time_factor = convert(1.0, units.time, record.time_unit)
    elif units.time or record.time_unit:
        said.append(
            f"The times of the data and of the scenario are both taken to be in {units.time or record.time_unit}."
        )
    if record.volume_unit is None:
        flow_factor = 1 / time_factor
    elif units.volume:
        flow_factor = convert(1.0, units.volume, record.volume_unit) / time_factor
    unknowns = [
        Unknown(name, case.parameters[name], scenario.unit_of(name)) for name in free if name in case.parameters
    ]
    text = partial(rewritten, scenario)
    model = Model(scenario.name, scenario, unknowns, text, partial(Placement, stretch=time_factor), flow_factor)
    for each in model.unknowns:
        if not each.whole and _leaves_layout(scenario, each):
            raise case.origin.error(
                f"'{each.name}' changes no flow or volume, so a test with an inert tracer says nothing of it.",
                "Leave it out of 'free'.",
            )
    model.assumptions = (*said, *_tracer_path(model))
    _doubt_flows(model, record)
    return model


def _leaves_layout(scenario: Scenario, unknown: Unknown) -> bool:
    nearby = {unknown.from_search(unknown.to_search(unknown.start) + step) for step in (-0.01, 0.01)}
    return all(scenario.bind({unknown.name: value}).layout is scenario.bind().layout for value in nearby)


def _tracer_path(model: Model) -> list[str]:
    layout, path = model.scenario.bind().layout, model.tracer_path
    if len(layout.feeds) > 1 and not path.inlet:
        warn(
            "The scenario has several feeds, and the tracer is taken to enter all of them by their flows. "
            "If it entered one, name that in the scenario, as in studies: {rtd: {inlet: feed}}."
        )
    if len(layout.outlets) > 1 and not path.outlet:
        warn(
            "The scenario has several outlets, and the signal is taken to be that of their mixture. "
            "If it is of one, name that in the scenario, as in studies: {rtd: {outlet: top}}."
        )
    entering = [f"The tracer enters with the feed '{path.inlet}'."] if path.inlet else []
    return entering + ([f"The signal is measured at '{path.outlet}'."] if path.outlet else [])


def _doubt_flows(model: Model, record: Record) -> None:
    plant = model.plant(model.starts)
    if len(plant.flows.varying):
        warn("A feed's flow changes in time. The fit uses the long-run flows.")
    if (
        record.flow
        and model.flow_factor
        and not math.isclose(own := plant.feed_flows.sum() * model.flow_factor, record.flow, rel_tol=1e-3)
    ):
        warn(
            f"The option 'flow' is {record.flow / own:.4g} times the scenario's feed. "
            "The curve is that of the scenario's own flows."
        )
    if record.volume:
        warn("The option 'volume' is not used: a scenario has its own volumes.")


def _check_names(free: list[str], known: Iterable[str], owner: str) -> None:
    for name in free:
        if name not in known and name not in AMPLITUDES:
            raise ScenarioError(f"{owner} has no parameter '{name[:80]}' to fit.\n{offer(name, known)}")


def _unit_of(quantity: Quantity, units: Units) -> str:
    """Empty for a bare number, which may be in any of the scenario's units."""
    return "" if quantity.dimension is None or quantity.assumed else units.describe(quantity.dimension)
