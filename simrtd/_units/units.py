"""The units that a scenario's numbers are in, and conversion between units.

Text that cannot be read or converted raises ValueTextError, a ScenarioError with a `cause` and a `remedy`.
"""

import math
import re
from dataclasses import astuple, dataclass
from functools import cached_property

from simrtd._arithmetic.syntax import NUMBER
from simrtd._errors import ValueTextError, quoted
from simrtd._units.dimensions import MASS_CONCENTRATION, MOLAR_CONCENTRATION, PURE, SAME_POWER, Dimension
from simrtd._units.names import Unit
from simrtd._units.syntax import parse_unit

# The fields of `Units`. In a label, each stands in for a unit that the scenario does not state.
UNIT_KINDS = ("time", "volume", "concentration")
_QUANTITY = re.compile(rf"\s*([-+]?{NUMBER})(.*)", re.DOTALL)
# What a few multiplications leave of rounding.
_LAST_DIGITS = 1e-15
_EXAMPLE = {"time": "min", "volume": "L", "concentration": "mol/L"}


@dataclass(frozen=True)
class Units:
    """Temperature is always in K and energy in J. Mass is in kg and amount in mol, unless the concentration says."""

    time: str | None = None
    volume: str | None = None
    concentration: str | None = None

    def label(self, time: int = 0, volume: int = 0, concentration: int = 0) -> str:
        """Such as "L/min". The words time, volume and concentration stand in for units that were not given."""
        return _spelled(
            [
                (self.concentration or "concentration", concentration),
                (self.volume or "volume", volume),
                (self.time or "time", time),
            ]
        )

    @property
    def any_stated(self) -> bool:
        return bool(self.time or self.volume or self.concentration)

    @cached_property
    def concentration_dimension(self) -> Dimension:
        return MASS_CONCENTRATION if self._concentration_is(MASS_CONCENTRATION) else MOLAR_CONCENTRATION

    @property
    def lengths_are_plain(self) -> bool:
        """Whether a bare length means what people expect. It is in the cube root of the unit of volume."""
        return self.volume is None or math.isclose(parse_unit(self.volume).scale, 1)

    def agree_with(self, other: "Units") -> bool:
        """Whether each unit that `other` states is the same here, however it is spelt."""
        for mine, theirs in zip(astuple(self), astuple(other), strict=True):
            if theirs is None:
                continue
            if mine is None or not parse_unit(mine).dimension.matches(parse_unit(theirs).dimension):
                return False
            if not math.isclose(parse_unit(mine).scale, parse_unit(theirs).scale):
                return False
        return True

    def describe(self, dimension: Dimension) -> str:
        """The unit that a bare number of this dimension is in."""
        substance = self._substance_in(dimension)
        concentration, volume = self.concentration or "concentration", self.volume or "volume"
        above, _, below = concentration.partition("/")
        # With mol/L and L, an amount is in mol, and not in (mol/L)*L.
        cancels = below == volume
        return _spelled(
            [
                ("J", dimension.energy),
                (above if cancels else concentration, substance),
                ("mol", dimension.amount) if self._is_by_mass else ("kg", dimension.mass),
                (volume, dimension.volume + (0 if cancels else substance)),
                (self.time or "time", dimension.time),
                ("K", dimension.temperature),
                ("other units", dimension.other),
            ]
        )

    def express(self, number: float, unit_text: str, per_mol: bool = False) -> tuple[float, Dimension, float]:
        """A quantity's value in these units, its dimension, and how much of the value is a temperature scale's zero.

        With `per_mol`, an energy per amount is given per mol whatever the unit of concentration.
        """
        if unit_text == self.concentration:
            return number, self.concentration_dimension, 0.0
        unit = parse_unit(unit_text)
        scale, dimension = unit.scale, unit.dimension
        # With concentrations in ppm or CFU/mL, take those out of the unit, and convert the rest.
        concentrations = self._unusual_concentrations_in(unit)
        if concentrations and self.concentration:
            own = parse_unit(self.concentration)
            scale = _divided(scale, own.scale, concentrations, unit_text)
            dimension = dimension.times(own.dimension, -concentrations)
        whole_dimension = dimension.times(self.concentration_dimension, concentrations)
        if dimension.matches(PURE):
            return _tidy(number * scale), whole_dimension if concentrations else PURE, 0.0
        if not self.any_stated:
            raise self._missing(unit_text)
        scale = self._in_own_bases(scale, dimension, unit_text, per_mol)
        return _tidy(number * scale + unit.zero), whole_dimension, unit.zero

    def _in_own_bases(self, scale: float, dimension: Dimension, unit_text: str, per_mol: bool) -> float:
        """A scale in SI units, in these. A mass or an amount counts as a concentration times a volume."""
        substance = self._substance_in(dimension)
        if per_mol and dimension.energy and not self._is_by_mass:
            substance = 0
        if substance and self.concentration and not self._concentration_is(self.concentration_dimension):
            raise ValueTextError(
                f"'{unit_text}' cannot be converted to concentrations in {self.concentration}.",
                "Write a bare number, or give concentrations as a mass or an amount per volume.",
            )
        powers = (
            (self.time, dimension.time),
            (self.volume, dimension.volume + substance),
            (self.concentration, substance),
        )
        for base, power in powers:
            if abs(power) > SAME_POWER:
                if base is None:
                    raise self._missing(unit_text)
                scale = _divided(scale, parse_unit(base).scale, power, unit_text)
        return scale

    @property
    def _is_by_mass(self) -> bool:
        return self.concentration_dimension == MASS_CONCENTRATION

    def _substance_in(self, dimension: Dimension) -> float:
        """The power of what concentrations count: mass, or else amount."""
        return dimension.mass if self._is_by_mass else dimension.amount

    def _unusual_concentrations_in(self, unit: Unit) -> float:
        """The power of concentration in a unit, where concentrations are neither an amount nor a mass per volume."""
        if self.concentration is None:
            return 0.0
        own = parse_unit(self.concentration)
        if own.dimension.other:
            return unit.dimension.other / own.dimension.other
        return unit.parts if own.dimension.matches(PURE) else 0.0

    def _concentration_is(self, dimension: Dimension) -> bool:
        return self.concentration is not None and parse_unit(self.concentration).dimension.matches(dimension)

    def _missing(self, unit_text: str) -> ValueTextError:
        line = ", ".join(f"{key}: {getattr(self, key) or example}" for key, example in _EXAMPLE.items())
        return ValueTextError(
            f"a quantity in {unit_text} cannot be converted, as the scenario does not say which units it is in.",
            f"Add a line such as\nunits: {{{line}}}",
        )


def is_stated(label: str) -> bool:
    """Whether a label is a real unit, such as "L/min", and not one such as "volume/time"."""
    return not any(kind in label for kind in UNIT_KINDS)


def parse_quantity(text: str) -> tuple[float, str]:
    """Split "25 m^3" into the number and the unit's text, which is "" for a bare number and is not checked."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if not match:
        raise ValueTextError(f"{quoted(text)} is not a number with a unit.", "Write it like 25 m^3.")
    if re.match(r",[0-9]", match[2]):
        raise ValueTextError(f"{quoted(text)} has a decimal comma.", "Write numbers with a decimal point, as in 1.5.")
    return float(match[1]), match[2].strip()


def convert(value: float, from_unit: str, to_unit: str) -> float:
    """A lone degC or degF is a temperature, not a difference."""
    if from_unit == to_unit:
        return value
    source, target = parse_unit(from_unit or "1"), parse_unit(to_unit or "1")
    if not source.dimension.matches(target.dimension):
        raise ValueTextError(f"'{from_unit}' cannot be converted to '{to_unit}'.", "They differ in dimension.")
    return _tidy((value * source.scale + source.zero - target.zero) / target.scale)


def _divided(scale: float, base: float, power: float, unit_text: str) -> float:
    try:
        return scale / float(base) ** power
    except (OverflowError, ZeroDivisionError):
        raise ValueTextError(f"'{unit_text}' is too large or small a unit.", "Use another.") from None


def _tidy(value: float) -> float:
    """Drop the last digit's noise, so that 25 m³ is exactly 25000 L. Repeating decimals keep every digit."""
    rounded = float(f"{value:.12g}")
    return rounded if abs(rounded - value) <= _LAST_DIGITS * abs(value) else value


def _spelled(powers: list[tuple[str, float]]) -> str:
    def factor(name: str, power: float, alone: bool) -> str:
        if abs(power - 1) < SAME_POWER:
            return name if alone or not re.search(r"[/* ]", name) else f"({name})"
        return f"{name if name.isalpha() else f'({name})'}^{power:.6g}"

    used = [(name, power) for name, power in powers if abs(power) > SAME_POWER]
    above = [factor(name, power, len(used) == 1) for name, power in used if power > 0]
    below = [factor(name, -power, False) for name, power in used if power < 0]
    numerator = "*".join(above) or "1"
    if not below:
        return numerator
    return f"{numerator}/{below[0]}" if len(below) == 1 else f"{numerator}/({'*'.join(below)})"
