"""From what a user names as the model, and `free`, to a Model."""

import math
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from simrtd._errors import DataError, ScenarioError, listed, offer, warn
from simrtd._estimation.unknowns import Unknown
from simrtd._files.paths import expanded
from simrtd._files.text import read_text
from simrtd._limits import MAX_FILE_BYTES
from simrtd._model.compartments.types import COMPARTMENT_TYPES
from simrtd._records.record import Record
from simrtd._records.vessel.moments import Moments
from simrtd._scenario.loading import Scenario, load
from simrtd._scenario.readers.blocks import Block, shipped_block, shipped_block_names
from simrtd._scenario.text_with_values import with_values
from simrtd._scenario.yaml.from_text import parse_yaml
from simrtd._tracer.fitting.closed_forms import CLOSED_FORMS
from simrtd._tracer.fitting.lone_vessel import LoneVessel
from simrtd._tracer.fitting.model import BuiltInModel, Model, ScenarioModel
from simrtd._tracer.fitting.shape_fields import fields_of_block, fields_of_type
from simrtd._units.units import Units, convert

AMPLITUDES = ("area", "plateau")
# A step, in search coordinates, that changes the layout if the parameter has any part in it.
_TRIAL_STEP = 0.01
# Flows that differ by less than this share are one, rounded.
_SAME_FLOW = 1e-3


def model_of(written: Any, free: list[str] | None, record: Record, moments: Moments) -> Model:
    if isinstance(written, str) and written in shipped_block_names():
        return _of_vessel(written, shipped_block(written), free, record, moments)
    if isinstance(written, str) and written in CLOSED_FORMS:
        return _of_vessel(written, None, free, record, moments)
    if isinstance(written, str) and not any(mark in written for mark in "./\\\n") and not os.path.isfile(written):
        cause = "has no curve to fit" if written in COMPARTMENT_TYPES else "is no compartment type, block or file"
        raise ScenarioError(f"The model '{written[:80]}' {cause}.\nThe built-in ones are {listed(CLOSED_FORMS, 30)}.")
    if block := _own_block(written):
        return _of_vessel(block.path.stem, block, free, record, moments)
    return _of_scenario(load(written), free, record)


def _own_block(written: Any) -> Block | None:
    """A file is a block if it has flows but no feeds."""
    if not isinstance(written, str | os.PathLike):
        return None
    label = os.fsdecode(written)
    path = Path(expanded(label))
    try:
        sections = parse_yaml(read_text(path, MAX_FILE_BYTES), label).value
    except DataError:
        return None
    is_block = isinstance(sections, dict) and "flows" in sections and "feeds" not in sections
    return Block(path.resolve(), label) if is_block else None


def _of_vessel(name: str, block: Block | None, free: list[str] | None, record: Record, moments: Moments) -> Model:
    """A compartment type or a block, alone between a feed and the outlet."""
    units = Units(record.time_unit, record.volume_unit or "L") if record.time_unit else Units()
    flow = record.flow or 1.0
    known_tau = record.volume / record.flow if record.volume and record.flow else None
    volume = flow * (known_tau or moments.mean)
    fields = fields_of_block(name, block, units, volume) if block else fields_of_type(name, moments)
    has_volume = block is None or "volume" in block.defaults
    time_name = "space_time" if "tau" in fields.unknowns else "tau"
    known = [*fields.unknowns, time_name] if has_volume else list(fields.unknowns)
    _check_names(free or [], known, f"The model '{name}'")

    chosen = fields.usual if free is None else [*free, *fields.required]
    unknowns = [each for each in fields.unknowns.values() if each.name in chosen]
    held = {key: fields.unknowns[key].start for key in fields.usual if key not in chosen}
    assumptions = [f"'{key}' is held at {value:g}." for key, value in held.items()]
    if has_volume and (known_tau is None or time_name in (free or [])):
        unknowns.append(Unknown(time_name, moments.mean, units.label(time=1)))
    elif has_volume:
        assumptions.append(f"tau is held at V/Q, {record.show(volume / flow)}.")
    elif record.flow is None:
        assumptions.append(
            "The block has no parameter 'volume' and no flow is given, so that its volumes are for a flow of 1."
        )
    if record.volume and not record.flow:
        warn("The option 'volume' is not used, as the flow is not known. Give 'flow' too.")

    vessel = LoneVessel(
        type=str(block.path) if block and not block.is_shipped else name,
        title=f"{name} fitted to {record.source}",
        units=units,
        flow=record.flow,
        volume=volume if has_volume else None,
        space_time=time_name if has_volume else None,
    )
    model: Model
    if vessel.type in CLOSED_FORMS:
        model = BuiltInModel(vessel, unknowns, held | {"tau": volume / flow})
    else:
        scenario = load(vessel.mapping({each.name: each.start for each in unknowns}))
        model = ScenarioModel(name, scenario, unknowns, vessel.text)
    model.assumptions = tuple(assumptions)
    return model


def _of_scenario(scenario: Scenario, free: list[str] | None, record: Record) -> Model:
    case = scenario.bind()
    if free is None:
        remedy = f"Its parameters are {listed(scenario.parameter_names)}." if case.parameters else "It has none yet."
        raise case.origin.error("name the parameters to fit, with 'free'.", remedy)
    _check_names(free, scenario.parameter_names, f"The scenario '{scenario.name}'")
    units, assumptions, time_factor = case.units, [], 1.0
    if units.time and record.time_unit:
        time_factor = convert(1.0, units.time, record.time_unit)
    elif unit := units.time or record.time_unit:
        assumptions.append(f"The times of the data and of the scenario are both taken to be in {unit}.")
    names = [name for name in free if name in case.parameters]
    unknowns = [Unknown(name, case.parameters[name], scenario.unit_of(name)) for name in names]
    model = ScenarioModel(scenario.name, scenario, unknowns, partial(with_values, scenario), time_factor)
    if record.volume_unit is None:
        model.flow_factor = 1 / time_factor
    elif units.volume:
        model.flow_factor = convert(1.0, units.volume, record.volume_unit) / time_factor
    for each in model.unknowns:
        if not each.whole and not _changes_layout(scenario, each):
            raise case.origin.error(
                f"'{each.name}' changes no flow or volume, so a test with an inert tracer says nothing of it.",
                "Leave it out of 'free'. To fit kinetics to measurements, use calibrate.",
            )
    model.assumptions = (*assumptions, *_tracer_path(model))
    _check_flows(model, record)
    return model


def _changes_layout(scenario: Scenario, unknown: Unknown) -> bool:
    start = unknown.to_search(unknown.start)
    nearby = {unknown.from_search(start + step) for step in (-_TRIAL_STEP, _TRIAL_STEP)}
    return any(scenario.bind({unknown.name: value}).layout is not scenario.bind().layout for value in nearby)


def _tracer_path(model: ScenarioModel) -> list[str]:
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
    leaving = [f"The signal is measured at '{path.outlet}'."] if path.outlet else []
    species = [f"The tracer moves as '{path.species}' does, without reacting."] if path.species else []
    return entering + leaving + species


def _check_flows(model: Model, record: Record) -> None:
    plant = model.plant(model.starts)
    if len(plant.flows.varying):
        warn("A feed's flow changes in time. The fit uses the long-run flows.")
    if record.flow and model.flow_factor:
        ratio = record.flow / (plant.feed_flows.sum() * model.flow_factor)
        if not math.isclose(ratio, 1, rel_tol=_SAME_FLOW):
            warn(
                f"The option 'flow' is {ratio:.4g} times the scenario's feed. "
                "The curve is that of the scenario's own flows."
            )
    if record.volume:
        warn("The option 'volume' is not used: a scenario has its own volumes.")


def _check_names(free: list[str], known: Iterable[str], owner: str) -> None:
    for name in free:
        if name not in known and name not in AMPLITUDES:
            raise ScenarioError(f"{owner} has no parameter '{name[:80]}' to fit.\n{offer(name, known)}")
