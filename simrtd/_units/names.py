"""What the name of a unit means. The usual ones are listed here, because importing pint takes half a second."""

import math
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

from simrtd._errors import ValueTextError, offer
from simrtd._units.dimensions import (
    FLOW,
    LENGTH,
    MOLAR_CONCENTRATION,
    POWER,
    PURE,
    TEMPERATURE,
    TIME,
    VOLUME,
    Dimension,
)


class Unit(NamedTuple):
    """`scale` is its size in s, m³, mol, kg, K and J; `zero` is where a temperature scale starts, in K.

    `parts` is the power to which it holds ppm and their like. They are pure numbers, except in a scenario whose
    concentrations are pure numbers too.
    """

    scale: float
    dimension: Dimension
    zero: float = 0.0
    parts: float = 0


_MASS = Dimension(mass=1)
_AMOUNT = Dimension(amount=1)
_ENERGY = Dimension(energy=1)
_GALLON = 3.785411784e-3
_FOOT = 0.3048
# No name of a unit is longer.
_LONGEST_NAME = 40
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "k": 1e3, "M": 1e6}
_PREFIXED = {
    "s": Unit(1, TIME),
    "m": Unit(1, LENGTH),
    "L l ℓ": Unit(1e-3, VOLUME),
    "g": Unit(1e-3, _MASS),
    "mol": Unit(1, _AMOUNT),
    "M": Unit(1e3, MOLAR_CONCENTRATION),
    "J": Unit(1, _ENERGY),
    "cal": Unit(4.184, _ENERGY),
    "W": Unit(1, POWER),
}
_PLAIN = {
    "sec secs second seconds": Unit(1, TIME),
    "min mins minute minutes": Unit(60, TIME),
    "h hr hrs hour hours": Unit(3600, TIME),
    "d day days": Unit(86400, TIME),
    "wk wks week weeks": Unit(7 * 86400, TIME),
    "a yr yrs year years": Unit(365.25 * 86400, TIME),
    "litre litres liter liters": Unit(1e-3, VOLUME),
    "hL hl": Unit(0.1, VOLUME),
    "cc": Unit(1e-6, VOLUME),
    "gal gals gallon gallons": Unit(_GALLON, VOLUME),
    "Mgal MMgal MG": Unit(1e6 * _GALLON, VOLUME),
    "bbl bbls barrel barrels": Unit(42 * _GALLON, VOLUME),
    "ft foot feet": Unit(_FOOT, LENGTH),
    "in inch inches": Unit(0.0254, LENGTH),
    "gpm GPM": Unit(_GALLON / 60, FLOW),
    "gph GPH": Unit(_GALLON / 3600, FLOW),
    "gpd GPD": Unit(_GALLON / 86400, FLOW),
    "MGD mgd": Unit(1e6 * _GALLON / 86400, FLOW),
    "MLD Mld": Unit(1e3 / 86400, FLOW),
    "lpm Lpm LPM": Unit(1e-3 / 60, FLOW),
    "lps Lps LPS": Unit(1e-3, FLOW),
    "lph Lph LPH": Unit(1e-3 / 3600, FLOW),
    "bpd BPD": Unit(42 * _GALLON / 86400, FLOW),
    "cfs CFS": Unit(_FOOT**3, FLOW),
    "cfm CFM": Unit(_FOOT**3 / 60, FLOW),
    "t tonne tonnes": Unit(1e3, _MASS),
    "lb lbs": Unit(0.45359237, _MASS),
    "mole moles gmol gmole": Unit(1, _AMOUNT),
    "kgmol kgmole": Unit(1e3, _AMOUNT),
    "lbmol lbmole": Unit(453.59237, _AMOUNT),
    "Btu BTU": Unit(1055.056, _ENERGY),
    "K kelvin delta_degC": Unit(1, TEMPERATURE),
    "degC °C ºC ℃ celsius": Unit(1, TEMPERATURE, 273.15),
    "degF °F ºF ℉ fahrenheit": Unit(5 / 9, TEMPERATURE, 459.67 * 5 / 9),
    "degR °R delta_degF": Unit(5 / 9, TEMPERATURE),
    "% percent": Unit(1e-2, PURE),
    "ppm ppmv ppmw": Unit(1e-6, PURE, parts=1),
    "ppb ppbv ppbw": Unit(1e-9, PURE, parts=1),
    "CFU cfu cell cells particle particles IU NTU FNU RFU": Unit(1, Dimension(other=1)),
}
# pint reads these as something that nobody means here, such as picopints, or trades disagree on them.
_AMBIGUOUS = {
    "C": "Write degC or °C for a temperature.",
    "F": "Write degF or °F for a temperature.",
    "Mbbl": "Write kbbl for a thousand barrels, or megabarrel for a million.",
    "mbbl": "Write kbbl for a thousand barrels, or megabarrel for a million.",
    "ppt": "Write ppm or ppb: ppt is parts per thousand to some, and per trillion to others.",
    "mgal": "Write Mgal for a million gallons.",
    "Gal": "Write gal for a gallon.",
    "Min": "Write min for a minute.",
    "Mins": "Write min for a minute.",
    "hs": "Write h for an hour.",
    "cfms": "Write cfm for cubic feet per minute.",
}
_UNITS = {
    prefix + name: Unit(unit.scale * factor, unit.dimension)
    for names, unit in _PREFIXED.items()
    for name in names.split()
    for prefix, factor in {"": 1.0, **_PREFIXES}.items()
} | {name: unit for names, unit in _PLAIN.items() for name in names.split()}


def is_usual_unit(name: str) -> bool:
    return name in _UNITS


def time_symbol(name: str, seconds: float) -> str:
    """The symbol for a unit of time. xarray may read "hours" in a file as a span of time."""
    for symbol in ("ns", "µs", "ms", "s", "min", "h", "d"):
        if name != "us" and math.isclose(_UNITS[symbol].scale, seconds):
            return symbol
    return name


@lru_cache(maxsize=256)
def named_unit(name: str) -> Unit:
    if name in _UNITS:
        return _UNITS[name]
    if name in _AMBIGUOUS:
        raise ValueTextError(f"'{name}' is not a known unit.", _AMBIGUOUS[name])
    # Pint is handed one bare name and no arithmetic, so it cannot be made to work for long.
    if len(name) <= _LONGEST_NAME and name.replace("_", "").isalpha():
        # Pint has no one base for its errors.
        with suppress(Exception):
            return _from_pint(name)
    raise ValueTextError(f"'{name[:_LONGEST_NAME]}' is not a known unit.", offer(name, _UNITS))


def unit_in_registry(one: Any) -> Unit:
    """The unit of a pint quantity, as its own registry defines it. A logarithmic one raises ValueError."""
    powers = dict(one.dimensionality)
    bases = {"s": "[time]", "m": "[length]", "kg": "[mass]", "mol": "[substance]", "K": "[temperature]"}
    exponents = {symbol: powers.pop(base, 0) for symbol, base in bases.items()}
    in_si = "*".join(f"{symbol}**{power}" for symbol, power in exponents.items())
    samples = [type(one)(number, one.units) for number in (0.0, 1.0, 2.0)]
    zero, first, second = ((each.to_base_units() if powers else each.to(in_si)).magnitude for each in samples)
    if not math.isclose(second - first, first - zero):
        raise ValueError("a logarithmic unit")
    time, length, mass, amount, temperature = exponents.values()
    # A mass over a time squared, or over a higher power of it, is part of an energy.
    energy = mass if time * mass <= -2 else 0
    volume = (length - 2 * energy) / 3
    dimension = Dimension(time + 2 * energy, volume, amount, mass - energy, temperature, energy, sum(powers.values()))
    return Unit(first - zero, dimension, zero)


def _from_pint(name: str) -> Unit:
    """Where we and pint differ on a unit, ours holds for all its spellings, such as kbbl and kilobarrels."""
    registry = _registry()
    unit = unit_in_registry(registry.Quantity(1.0, registry.get_name(name)))
    _, root, _ = registry.parse_unit_name(name)[0]
    if root not in _UNITS:
        return unit
    prefix = unit.scale / unit_in_registry(registry.Quantity(1.0, root)).scale
    return _UNITS[root]._replace(scale=prefix * _UNITS[root].scale)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
