"""The flow, the volume and the amount of tracer, in a record's own units."""

from datetime import timedelta
from typing import NamedTuple

from simrtd._errors import DataError, ScenarioError
from simrtd._records.options import LARGEST_NUMBER, TracerOptions, as_number
from simrtd._records.wording import with_unit
from simrtd._units.units import convert, parse_quantity

_EXAMPLES = {"flow": "2.5 L/min", "volume": "40 L", "amount": "12 g", "calibration": "0.48 mg/L", "duration": "50 min"}
_BALANCE = ("flow", "volume", "amount", "calibration")
# Tracer tests are made in water.
_IN_WATER = {"ppm": "mg/L", "ppb": "ug/L"}

# A number, and its unit or an empty text.
Measure = tuple[float, str]


class Quantities(NamedTuple):
    """`flow` is in `volume_unit` per unit of time, and each signal's amount in its own unit times `volume_unit`."""

    flow: float | None
    volume: float | None
    amounts: list[float | None]
    volume_unit: str | None


def read_quantities(
    options: TracerOptions, time_unit: str | None, signal_units: list[str | None], logged_flow: Measure | None = None
) -> Quantities:
    """`logged_flow` is the mean of a column of flows, with the unit of its heading."""
    given = {name: _positive(name, value) for name in _BALANCE if (value := options.get(name)) is not None}
    factor, calibrated_unit = given.pop("calibration", (1.0, ""))
    units = [calibrated_unit or _as_concentration(unit) for unit in signal_units]
    if logged_flow:
        given["flow"] = _like_the_others(logged_flow, list(given.values()), time_unit)
    bare = [name for name, (_, unit) in given.items() if not unit]
    if bare and len(bare) < len(given):
        raise DataError(
            f"The option '{bare[0]}' has no unit, though others have. Give it one, as in '{_EXAMPLES[bare[0]]}'."
        )
    if bare or not given:
        flow, volume, amount = (given[name][0] if name in given else None for name in ("flow", "volume", "amount"))
        return Quantities(flow, volume, [amount and amount / factor] * len(units), None)
    volume_unit = _volume_unit([units[0] or "", *(unit for _, unit in given.values())])
    if "flow" in given and time_unit is None:
        raise DataError("The flow has a unit, but the times have none. Give the option 'time_unit'.")

    def converted(name: str, unit: str, remedy: str = "") -> float | None:
        if name not in given:
            return None
        try:
            return convert(*given[name], unit)
        except ScenarioError:
            remedy = remedy or f"Write it like '{_EXAMPLES[name]}'."
            number, stated = given[name]
            raise DataError(f"The {name}, {number:g} {stated}, cannot be converted to {unit}. {remedy}") from None

    remedy = (
        "The signal must be a concentration of what the amount measures. Give its unit as the option 'signal_unit', "
        f"or the concentration for one unit of it as 'calibration', such as '{_EXAMPLES['calibration']}'."
    )
    amounts = [converted("amount", f"({unit or 'signal'})*({volume_unit})", remedy) for unit in units]
    return Quantities(
        converted("flow", f"({volume_unit})/{time_unit}"),
        converted("volume", volume_unit),
        [amount and amount / factor for amount in amounts],
        volume_unit,
    )


def _like_the_others(flow: Measure, others: list[Measure], time_unit: str | None) -> Measure:
    """A logged flow, made bare if the other quantities are. It is then per the record's unit of time."""
    number, unit = flow[0], _in_small_letters(flow[1])
    others_have_units = any(each for _, each in others)
    if not unit and others_have_units:
        raise DataError(
            "The column of flows has no unit, though other options have. State it in the heading, as in 'Q (L/min)', "
            "or give all as bare numbers."
        )
    if not unit or others_have_units or not others or time_unit is None:
        return number, unit
    try:
        return convert(number, unit, f"({_volume_unit([unit])})/{time_unit}"), ""
    except ScenarioError:
        raise DataError(f"The column of flows is in {unit}, which is no volume per time.") from None


def read_duration(options: TracerOptions, time_unit: str | None, assumptions: list[str]) -> float | None:
    """How long the tracer was fed, in `time_unit`. None if it was added at once, or if an inlet shows how it came."""
    given = options.get("duration")
    if given is None or as_number(given) == 0:
        return None
    duration, unit = _positive("duration", f"{given.total_seconds()} s" if isinstance(given, timedelta) else given)
    if unit and time_unit is None:
        raise DataError("The duration has a unit, but the times have none. Give the option 'time_unit'.")
    if unit and time_unit:
        try:
            duration = convert(duration, unit, time_unit)
        except ScenarioError:
            raise DataError(f"The option 'duration' is a time, such as '50 min', not {given!r}.") from None
    if "inlet" in options:
        assumptions.append("The duration is not used, as the inlet shows how the tracer was fed.")
        return None
    assumptions.append(f"The tracer was fed evenly for {with_unit(duration, time_unit, digits=6)} from the start.")
    return duration


def _in_small_letters(unit: str) -> str:
    """Headings are often in capitals, and no tracer is measured in megagrams."""
    return unit.lower() if "/" in unit and (unit.isupper() or unit.startswith("Mg")) else unit


def _as_concentration(unit: str | None) -> str | None:
    return unit and _IN_WATER.get(unit.lower(), _in_small_letters(unit))


def number_and_unit(option: str, value: object) -> tuple[float | None, str]:
    """The number is None if the value is no quantity."""
    if (number := as_number(value)) is not None or not isinstance(value, str):
        return number, ""
    try:
        size, unit = parse_quantity(value)
    except ScenarioError as error:
        raise DataError(f"The option '{option}': {error}") from None
    return as_number(size), unit


def _positive(name: str, value: object) -> Measure:
    number, unit = number_and_unit(name, value)
    if number is None or number < 1 / LARGEST_NUMBER:
        raise DataError(
            f"The option '{name}' is a positive number or a quantity like '{_EXAMPLES[name]}', not {value!r}."
        )
    return number, unit


def _volume_unit(units: list[str]) -> str:
    """The first unit of volume that these units are made of."""
    for part in (part.strip("() ") for unit in units for part in unit.split("/")):
        try:
            convert(1.0, part, "L")
        except ScenarioError:
            continue
        return part
    return "m^3"
