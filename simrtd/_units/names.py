"""What the name of a unit means. The usual ones are listed here, because importing pint takes half a second."""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

from simrtd._arithmetic.syntax import ValueTextError
from simrtd._errors import offer
from simrtd._units.dimensions import FLOW, MOLAR_CONCENTRATION, PURE, TEMPERATURE, TIME, VOLUME, Dimension


class Unit(NamedTuple):
    """`scale` is its size in s, m³, mol, kg, K and J; `zero` is where a temperature scale starts, in K."""

    scale: float
    dimension: Dimension
    zero: float = 0.0


_LENGTH, _MASS = Dimension(volume=1 / 3), Dimension(mass=1)
_AMOUNT, _ENERGY = Dimension(amount=1), Dimension(energy=1)
_GALLON, _FOOT = 3.785411784e-3, 0.3048
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "k": 1e3, "M": 1e6}
_PREFIXED = {
    "s": Unit(1, TIME),
    "m": Unit(1, _LENGTH),
    "L l ℓ": Unit(1e-3, VOLUME),
    "g": Unit(1e-3, _MASS),
    "mol": Unit(1, _AMOUNT),
    "M": Unit(1e3, MOLAR_CONCENTRATION),
    "J": Unit(1, _ENERGY),
    "cal": Unit(4.184, _ENERGY),
    "W": Unit(1, Dimension(energy=1, time=-1)),
}
_PLAIN = {
    "sec secs second seconds": Unit(1, TIME),
    "min mins minute minutes": Unit(60, TIME),
    "h hr hrs hour hours": Unit(3600, TIME),
    "d day days": Unit(86400, TIME),
    "wk week weeks": Unit(7 * 86400, TIME),
    "a yr yrs year years": Unit(365.25 * 86400, TIME),
    "litre litres liter liters": Unit(1e-3, VOLUME),
    "hL hl": Unit(0.1, VOLUME),
    "cc": Unit(1e-6, VOLUME),
    "gal gallon gallons": Unit(_GALLON, VOLUME),
    "Mgal MG": Unit(1e6 * _GALLON, VOLUME),
    "bbl": Unit(42 * _GALLON, VOLUME),
    "ft foot feet": Unit(_FOOT, _LENGTH),
    "in inch": Unit(0.0254, _LENGTH),
    "gpm GPM": Unit(_GALLON / 60, FLOW),
    "gph GPH": Unit(_GALLON / 3600, FLOW),
    "gpd GPD": Unit(_GALLON / 86400, FLOW),
    "MGD mgd": Unit(1e6 * _GALLON / 86400, FLOW),
    "MLD": Unit(1e3 / 86400, FLOW),
    "lpm Lpm LPM": Unit(1e-3 / 60, FLOW),
    "cfs": Unit(_FOOT**3, FLOW),
    "cfm": Unit(_FOOT**3 / 60, FLOW),
    "t tonne": Unit(1e3, _MASS),
    "lb": Unit(0.45359237, _MASS),
    "mole moles gmol": Unit(1, _AMOUNT),
    "kgmol": Unit(1e3, _AMOUNT),
    "lbmol": Unit(453.59237, _AMOUNT),
    "Btu BTU": Unit(1055.056, _ENERGY),
    "K kelvin delta_degC": Unit(1, TEMPERATURE),
    "degC °C ºC ℃ celsius": Unit(1, TEMPERATURE, 273.15),
    "degF °F ºF ℉ fahrenheit": Unit(5 / 9, TEMPERATURE, 459.67 * 5 / 9),
    "degR °R delta_degF": Unit(5 / 9, TEMPERATURE),
    "% percent": Unit(1e-2, PURE),
    "ppm": Unit(1e-6, PURE),
    "ppb": Unit(1e-9, PURE),
    "CFU cfu cells particles IU NTU FNU RFU": Unit(1, Dimension(other=1)),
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
    """The symbol for a unit of time that is spelt out. xarray would read "hours" in a file as a span of time."""
    for symbol in ("ns", "us", "ms", "s", "min", "h", "d"):
        if (len(name) > 3 or name == "day") and math.isclose(_UNITS[symbol].scale, seconds):
            return symbol
    return name


@lru_cache(maxsize=256)
def named_unit(name: str) -> Unit:
    if name in _UNITS:
        return _UNITS[name]
    if name in ("C", "F"):
        raise ValueTextError(f"'{name}' is not a known unit.", f"Write deg{name} or °{name} for a temperature.")
    try:
        # Pint is handed one bare name and no arithmetic, so it cannot be made to work for long.
        if len(name) <= 40 and name.replace("_", "").isalpha():
            return _from_pint(name)
    except Exception:  # pint has no one base for its errors
        pass
    raise ValueTextError(f"'{name[:40]}' is not a known unit.", offer(name, _UNITS))


def _from_pint(name: str) -> Unit:
    registry = _registry()
    unit = registry.Unit(registry.get_name(name))
    zero, one, two = (registry.Quantity(float(number), unit).to_base_units() for number in range(3))
    if abs(two.magnitude - 2 * one.magnitude + zero.magnitude) > 1e-9 * abs(two.magnitude):
        raise ValueError("a logarithmic unit")
    powers = dict(one.dimensionality)
    time, length, mass = (powers.pop(f"[{base}]", 0) for base in ("time", "length", "mass"))
    amount, temperature = powers.pop("[substance]", 0), powers.pop("[temperature]", 0)
    energy = mass if time * mass <= -2 else 0
    dimension = Dimension(
        time + 2 * energy, (length - 2 * energy) / 3, amount, mass - energy, temperature, energy, sum(powers.values())
    )
    return Unit(one.magnitude - zero.magnitude, dimension, zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
