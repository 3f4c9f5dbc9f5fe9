"""The parameters that a fit varies, their ranges, and the coordinates in which they are searched."""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from simrtd._errors import ScenarioError

# A value for each unknown, in their order.
Values = tuple[float, ...]

# A search goes no further than this factor from a parameter's scale.
REACH = 1e4
# Constants of kinetics are guessed far worse than volumes and flows.
_REACH_OF_MAGNITUDES = 1e9
# More tanks than this are plug flow to any probe.
_MOST_WHOLE = 2000
# Near a closed end of a range, a change of this share of the scale still counts as large.
_LEAST_SIZE = 0.02
# A finite range spans this many steps of the search.
_STEPS_IN_RANGE = 4
# A logarithm reaches a closed end if its origin lies outside the range: by this share of the scale, or for a start on
# that end, which gives no scale, by the second.
_OFFSET, _OFFSET_FROM_THE_END = 1e-3, 0.1
# A value that is within this share of the scale from a limit has come back from the logarithm of that limit.
_ROUNDING = 1e-13


def free_names(free: Any, advice: str) -> list[str]:
    """The names in the argument `free`, each once. `advice` tells the user how to write it."""
    names = list(free) if isinstance(free, Iterable) and not isinstance(free, str) else [free]
    if not all(isinstance(name, str) for name in names):
        raise ScenarioError(f"'free' names the parameters to fit.\n{advice}")
    # Scenarios keep their names in this form, whichever way an accent was typed.
    return list(dict.fromkeys(unicodedata.normalize("NFC", name) for name in names))


def with_value(values: Values, index: int, value: float) -> Values:
    return (*values[:index], value, *values[index + 1 :])


@dataclass(frozen=True)
class Unknown:
    """`open` leaves out `low` itself. `ceiling` ends the search where the model would only get slow."""

    name: str
    start: float
    unit: str = "1"
    low: float = 0.0
    high: float = math.inf
    open: bool = True
    whole: bool = False
    ceiling: float = math.inf

    @property
    def scale(self) -> float:
        if self.is_bounded:
            return self.high - self.low
        origin = self.low if math.isfinite(self.low) else 0.0
        return abs(self.start - origin) or 1.0

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def limits(self) -> tuple[float, float]:
        """The part of the range that is searched."""
        most = min(self.high, self.ceiling)
        if self.whole:
            return self.low, min(most, max(_MOST_WHOLE, self.start))
        least = self.low + self.scale / REACH if self.open else self.low
        reach = REACH * self.scale
        return max(least, self.start - reach), min(most, self.start + reach)

    @property
    def search_limits(self) -> tuple[float, float]:
        least, most = self.limits
        return self.to_search(least), self.to_search(most)

    def size(self, value: float) -> float:
        """A change that counts as large at this value."""
        if math.isinf(self.low):
            return max(abs(value), self.scale)
        to_nearer_end = min(value - self.low, self.high - value)
        if self.open and not self.is_bounded:
            return to_nearer_end
        return max(to_nearer_end, _LEAST_SIZE * self.scale)

    def to_search(self, value: float) -> float:
        """The coordinate in which a step of 1 is large: linear in a finite range, else logarithmic."""
        return value / self._linear_unit if self._is_linear else math.log(value - self._origin)

    def from_search(self, coordinate: float) -> float:
        value = coordinate * self._linear_unit if self._is_linear else self._origin + math.exp(coordinate)
        least, most = self.limits
        return least if value < least + _ROUNDING * self.scale else min(value, most)

    @property
    def _is_linear(self) -> bool:
        return self.is_bounded or math.isinf(self.low)

    @property
    def _linear_unit(self) -> float:
        return self.scale / _STEPS_IN_RANGE if self.is_bounded else self.scale

    @property
    def _origin(self) -> float:
        if self.open:
            return self.low
        return self.low - (_OFFSET_FROM_THE_END if self.start == self.low else _OFFSET * self.scale)


@dataclass(frozen=True)
class Magnitude(Unknown):
    """An unknown of any size, whose range says nothing of that size.

    It is searched as asinh(value/knee): by its logarithm, but on a straight line within `knee` of 0.
    """

    knee: float = 1.0

    @property
    def limits(self) -> tuple[float, float]:
        reach = _REACH_OF_MAGNITUDES * max(abs(self.start), self.knee)
        least = self.low + self.knee if self.open else self.low
        return (least if math.isfinite(least) else -reach), (self.high if math.isfinite(self.high) else reach)

    def size(self, value: float) -> float:
        return math.hypot(value, self.knee)

    def to_search(self, value: float) -> float:
        return math.asinh(value / self.knee)

    def from_search(self, coordinate: float) -> float:
        least, most = self.limits
        return min(max(self.knee * math.sinh(coordinate), least), most)
