"""From `free` to unknowns: their starts, their ranges and their sizes."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simrtd._errors import ScenarioError, offer
from simrtd._estimation.allowed_range import end_of_range, must_be_whole
from simrtd._estimation.calibration.objective import Objective
from simrtd._estimation.unknowns import REACH, Magnitude, free_names, with_value
from simrtd._model.case import Case
from simrtd._scenario.loading import Scenario

Bounds = tuple[float | None, float | None]
_FORM = "Write it like ['k', 'order'], or with ranges like {'k': [0, 10], 'order': [0.5, 3]}."
# A parameter is searched by its logarithm down to this share of its start. One that may change its sign has to get
# through 0, so that its logarithm ends at the second share.
_KNEE, _KNEE_THROUGH_ZERO = 1e-6, 0.1
# A start of 0 gives no size. The least of these that moves the residuals by the share of the data below stands in.
_TRIAL_SIZES = 10.0 ** np.arange(-12, 10, 2)
_NOTICEABLE = 0.01


def read_free(free: Any, scenario: Scenario) -> dict[str, Bounds | None]:
    """The names, each with the range that was given for it."""
    if not (names := free_names(free, _FORM)):
        raise ScenarioError(f"'free' names the parameters to fit.\n{_FORM}")
    ranges = (
        {unicodedata.normalize("NFC", key): ends for key, ends in free.items()} if isinstance(free, Mapping) else {}
    )
    found = {}
    for name in names:
        if name not in scenario.parameter_names:
            known = scenario.parameter_names
            remedy = offer(name, known) if known else "Name it under 'parameters', and use that name for the value."
            raise scenario.bind().origin.error(f"there is no parameter '{name[:80]}' to fit.", remedy)
        ends = ranges.get(name)
        found[name] = None if ends is None else _bounds(name, ends, scenario)
    return found


def _bounds(name: str, written: Any, scenario: Scenario) -> Bounds:
    is_list = isinstance(written, Iterable) and not isinstance(written, str | Mapping)
    if not is_list or len(ends := list(written)) != 2:
        raise ScenarioError(f"The range of '{name}' is a pair, [low, high].\n{_FORM}")
    low, high = (None if _is_open(end) else scenario.number(name, end) for end in ends)
    if low is not None and high is not None and not low < high:
        raise ScenarioError(
            f"The range of '{name}' is empty: {low:g} is not below {high:g}.\n"
            "Give the lower end first. To hold a parameter at one value, leave it out of 'free'."
        )
    return low, high


def _is_open(end: Any) -> bool:
    return end is None or (isinstance(end, float) and math.isinf(end))


def start_within(start: float, bounds: Bounds | None) -> float:
    """A start outside a finite range moves to its middle, and else to its one end."""
    low, high = _closed(bounds)
    if low <= start <= high:
        return start
    if math.isinf(high - low):
        return min(max(start, low), high)
    return math.copysign(math.sqrt(low * high), low) if low * high > 0 else (low + high) / 2


def _closed(bounds: Bounds | None) -> tuple[float, float]:
    low, high = bounds or (None, None)
    return -math.inf if low is None else low, math.inf if high is None else high


def unknown_of(name: str, start: float, bounds: Bounds | None, unit: str, bind: Callable[[float], Case]) -> Magnitude:
    """Within what the scenario allows. Without a range of its own, a parameter keeps the sign of its start."""

    def allows(value: float) -> bool:
        try:
            bind(value)
        except ScenarioError:
            return False
        return True

    low, high = _closed(bounds)
    if bounds is None and start:
        low, high = (0.0, high) if start > 0 else (low, 0.0)
    if not allows(start):
        # The start is at fault, and the first run will say how.
        return Magnitude(name, start, unit, low, high, open=False, knee=_knee(start, low, high))
    if must_be_whole(start, allows):
        raise bind(start).origin.error(
            f"'{name}' has to be a whole number, which cannot be calibrated.",
            "Calibrate at each of a few values and compare the AIC. The type 'gamma' takes any number of tanks.",
        )
    reach = REACH * max(abs(start), 1.0)
    if low < start:
        low = max(low, end_of_range(start, max(low, -reach), allows))
    if start < high:
        high = min(high, end_of_range(start, min(high, reach), allows))
    if not low < high:
        raise bind(start).origin.error(
            f"'{name}' cannot be fitted, as the scenario holds for no other value than {start:g} in its range.",
            "Widen the range, or write the values that depend on it as arithmetic on it.",
        )
    return Magnitude(name, start, unit, low, high, open=low == 0 and not allows(0.0), knee=_knee(start, low, high))


def with_sizes(unknowns: list[Magnitude], objective: Objective) -> list[Magnitude]:
    """Those that start at 0 start instead from the size at which they begin to matter."""
    sized = list(unknowns)
    # One may matter only once another has left 0, as the rate constant of a second step does.
    for _ in unknowns:
        before = list(sized)
        for index, unknown in enumerate(sized):
            if not unknown.start and (start := _noticeable_value(sized, index, objective)):
                sized[index] = replace(unknown, start=start, knee=_knee(start, unknown.low, unknown.high))
        if sized == before:
            break
    return sized


def _noticeable_value(unknowns: list[Magnitude], index: int, objective: Objective) -> float | None:
    starts = tuple(unknown.start for unknown in unknowns)
    room, sign = max((unknowns[index].high, 1.0), (-unknowns[index].low, -1.0))
    values = [sign * size for size in np.unique(np.minimum(_TRIAL_SIZES, room / 2)).tolist()]
    [at_zero] = objective([starts])
    for value in values:
        [moved] = objective([with_value(starts, index, value)])
        if moved is None:
            continue
        if at_zero is None or np.linalg.norm(moved - at_zero) > _NOTICEABLE * objective.data_norm:
            return value
    return None


def _knee(start: float, low: float, high: float) -> float:
    return abs(start) * (_KNEE_THROUGH_ZERO if low < 0 < high else _KNEE) or 1.0
