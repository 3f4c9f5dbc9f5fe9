"""The parameters that a fit varies, and the ranges that the model allows them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

# A search goes no further than this factor from a parameter's scale.
_REACH = 1e4
_MOST_WHOLE = 2000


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
        return abs(self.start - (self.low if math.isfinite(self.low) else 0.0)) or 1.0

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def limits(self) -> tuple[float, float]:
        """The part of the range that is searched."""
        if self.whole:
            return self.low, min(self.high, self.ceiling, max(_MOST_WHOLE, self.start))
        least = max(self.low + self.open * self.scale / _REACH, self.start - _REACH * self.scale)
        return least, min(self.high, self.ceiling, self.start + _REACH * self.scale)

    def size(self, value: float) -> float:
        """A change that counts as large at this value."""
        if math.isinf(self.low):
            return max(abs(value), self.scale)
        least = 0.0 if self.open and not self.is_bounded else 0.02 * self.scale
        return max(min(value - self.low, self.high - value), least)

    def to_search(self, value: float) -> float:
        """The coordinate in which a step of 1 is large: linear in a finite range, else logarithmic."""
        return value / self._linear_unit if self._is_linear else math.log(value - self._origin)

    def from_search(self, coordinate: float) -> float:
        value = coordinate * self._linear_unit if self._is_linear else self._origin + math.exp(coordinate)
        least, most = self.limits
        return least if value < least + 1e-13 * self.scale else min(value, most)

    @property
    def _is_linear(self) -> bool:
        return self.is_bounded or math.isinf(self.low)

    @property
    def _linear_unit(self) -> float:
        return self.scale / 4 if self.is_bounded else self.scale

    @property
    def _origin(self) -> float:
        return self.low - (0.0 if self.open else 0.1 if self.start == self.low else 1e-3 * self.scale)


def with_range(unknown: Unknown, value: float, allows: Callable[[float], bool]) -> Unknown:
    """With the range around `value` that a model `allows`, found by trying: a parameter may stand in any arithmetic."""
    near, next_whole = ((value + size, value - size) for size in (1e-3, 1.0))
    if value.is_integer() and not any(map(allows, near)) and any(map(allows, next_whole)):
        low = next((end for end in (0.0, 1.0, 2.0) if end < value and allows(end)), value)
        return replace(unknown, low=low, high=math.inf, open=False, whole=True)
    reach = _REACH * max(abs(value), abs(unknown.start), 1.0)
    low, high = _end(value, -reach, allows), _end(value, reach, allows)
    start = unknown.start if low <= unknown.start <= high else value
    return replace(unknown, start=start, low=low, high=high, open=math.isfinite(low) and not allows(low))


def _end(inside: float, outside: float, allows: Callable[[float], bool]) -> float:
    if allows(outside):
        return math.copysign(math.inf, outside)
    nudge = math.copysign(1e-9 * min(abs(inside) or 1.0, 1.0), outside)
    for usual in (0.0, 1.0):
        if (usual - inside) * outside >= 0 and allows(usual - nudge) and not allows(usual + nudge):
            return usual
    for _ in range(50):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if allows(middle) else (inside, middle)
    rounded = float(f"{inside:.7g}")
    return rounded if allows(rounded) else inside
