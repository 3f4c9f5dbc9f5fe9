"""The grammar of units: m3/h, L/(mol*min), J/mol K, mol L⁻¹ s⁻¹, (L/mol)^0.5/s."""

import math
import re
from functools import lru_cache

from simrtd._errors import ValueTextError
from simrtd._units.dimensions import PURE
from simrtd._units.names import Unit, named_unit

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")
_NAME = re.compile(r"\s*((?:[^\W\d]|[°℃℉])+|%)")
_DECIMAL = r"[-+]?[0-9]+(?:\.[0-9]+)?"
_POWER = re.compile(rf"\s*(?:\^|\*\*)\s*(?:({_DECIMAL})|\(\s*({_DECIMAL})\s*(?:/\s*([1-9][0-9]*)\s*)?\))|(-?[0-9]+)")
_SIGN = re.compile(r"\s*([*·⋅×./()]|1(?![0-9.])|$)")
_LONGEST = 100


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    """A space binds tighter than a slash, as engineers write it. Inside a compound, degC is a difference."""
    if len(text) > _LONGEST:
        raise _unreadable(text)
    parser = _UnitParser(text.translate(_SUPERSCRIPTS).replace("° ", "°").strip())
    try:
        unit = parser.quotient()
    except (OverflowError, ZeroDivisionError):
        raise _unreadable(text) from None
    if parser.sign() != "" or not 0 < unit.scale < math.inf:
        raise _unreadable(text)
    return unit


def _unreadable(text: str) -> ValueTextError:
    return ValueTextError(f"'{text[:_LONGEST]}' cannot be read as a unit.", "Write it like m^3/h or L/(mol*min).")


def _combined(left: Unit, right: Unit, power: float) -> Unit:
    return Unit(
        left.scale * float(right.scale) ** power,
        left.dimension.times(right.dimension, power),
        parts=left.parts + power * right.parts,
    )


class _UnitParser:
    def __init__(self, text: str) -> None:
        self._text, self._position = text, 0

    def sign(self) -> str | None:
        """The sign that comes next: "" at the end, None before anything else."""
        match = _SIGN.match(self._text, self._position)
        return match[1] if match else None

    def quotient(self) -> Unit:
        unit = Unit(1.0, PURE) if self.sign() == "/" else self._product()
        while (sign := self.sign()) in ("*", "×", "/"):
            self._take(_SIGN)
            unit = _combined(unit, self._product(), -1 if sign == "/" else 1)
        return unit

    def _product(self) -> Unit:
        unit = self._power()
        while (sign := self.sign()) in (None, "(", "·", "⋅", "."):
            if sign not in (None, "("):
                self._take(_SIGN)
            unit = _combined(unit, self._power(), 1)
        return unit

    def _power(self) -> Unit:
        sign = self.sign()
        if sign == "1":
            self._take(_SIGN)
            return Unit(1.0, PURE)
        if sign == "(":
            self._take(_SIGN)
            unit = self.quotient()
            if self._take(_SIGN)[1] != ")":
                raise _unreadable(self._text)
        else:
            unit = named_unit(self._take(_NAME)[1])
        if _POWER.match(self._text, self._position):
            plain, numerator, denominator, attached = self._take(_POWER).groups()
            return _combined(Unit(1.0, PURE), unit, float(plain or numerator or attached) / float(denominator or 1))
        return unit

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str]:
        match = pattern.match(self._text, self._position)
        if not match:
            raise _unreadable(self._text)
        self._position = match.end()
        return match
