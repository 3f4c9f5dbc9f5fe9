"""The distribution that a tracer test gave. It does not change with the flow: the volume is its mean times the flow."""

from collections.abc import Mapping
from typing import Any

from simrtd._errors import DataError, ScenarioError, gathered_warnings, warn
from simrtd._files.text import FileCopy
from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels
from simrtd._records.record import read_record
from simrtd._records.vessel.polyline import Polyline
from simrtd._records.vessel.response import vessel_of
from simrtd._units.units import convert

NEEDS_NO_VOLUME = True
# More tests than a scenario is likely to name, and few enough that a long-running page does not fill the memory.
_MOST_KEPT = 32
_kept: dict[tuple[Any, ...], tuple[Polyline, list[str]]] = {}


def build(compartment: Compartment) -> Element:
    shape = compartment.shape
    try:
        distribution, warnings = _remembered(shape["file"], shape["options"], shape["time_unit"])
    except (DataError, ScenarioError) as error:
        raise compartment.origin.error(f"the tracer test of '{compartment.name}' cannot be used.", str(error)) from None
    for warning in warnings:
        warn(f"The tracer test of '{compartment.name}': {warning}")
    return Parcels(lambda flow: distribution)


def _remembered(file: FileCopy, options: Mapping[str, Any], time_unit: str | None) -> tuple[Polyline, list[str]]:
    """A sweep builds its network again and again, and must not analyze the test each time."""
    key = (file, repr(sorted(options.items())), time_unit)
    if (found := _kept.get(key)) is None:
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        found = _kept[key] = _read(file, options, time_unit)
    return found


def _read(file: FileCopy, options: Mapping[str, Any], time_unit: str | None) -> tuple[Polyline, list[str]]:
    with gathered_warnings(repeat=False) as warnings:
        record = read_record(file, **options)
        if len(record.signals) > 1:
            raise DataError("A compartment has one distribution. Give one column as 'signal'.")
        distribution = vessel_of(record, record.signals[0]).distribution
    # Times without a unit are bare numbers, which are in the scenario's units.
    if record.time_unit and time_unit:
        distribution = distribution.stretched(convert(1.0, record.time_unit, time_unit))
    return distribution, warnings
