"""The range that a model allows a parameter. It is found by trying, as a parameter may stand in any arithmetic."""

import math
from collections.abc import Callable
from dataclasses import replace

from simrtd._estimation.unknowns import REACH, Unknown

Allows = Callable[[float], bool]

# Most ranges end at one of these, which two tries confirm where a bisection needs fifty.
_USUAL_ENDS = (0.0, 1.0)
_BISECTIONS = 50
# A count is told by failing at this fraction, and an end by differing this little to its two sides.
_FRACTION, _NUDGE = 1e-3, 1e-9


def with_allowed_range(unknown: Unknown, value: float, allows: Allows) -> Unknown:
    """The unknown with the range around `value` that the model `allows`."""
    if must_be_whole(value, allows):
        low = next((end for end in (0.0, 1.0, 2.0) if end < value and allows(end)), value)
        return replace(unknown, low=low, high=math.inf, open=False, whole=True)
    reach = REACH * max(abs(value), abs(unknown.start), 1.0)
    low, high = end_of_range(value, -reach, allows), end_of_range(value, reach, allows)
    start = unknown.start if low <= unknown.start <= high else value
    return replace(unknown, start=start, low=low, high=high, open=math.isfinite(low) and not allows(low))


def must_be_whole(value: float, allows: Allows) -> bool:
    if not value.is_integer() or allows(value + _FRACTION) or allows(value - _FRACTION):
        return False
    return allows(value + 1) or allows(value - 1)


def end_of_range(inside: float, outside: float, allows: Allows) -> float:
    """Infinite, if the model allows `outside` too."""
    direction = math.copysign(1.0, outside - inside)
    if allows(outside):
        return direction * math.inf
    nudge = direction * _NUDGE * min(abs(inside) or 1.0, 1.0)
    for usual in _USUAL_ENDS:
        lies_ahead = (usual - inside) * direction >= 0
        if lies_ahead and allows(usual - nudge) and not allows(usual + nudge):
            return usual
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if allows(middle) else (inside, middle)
    rounded = float(f"{inside:.7g}")
    return rounded if allows(rounded) else inside
