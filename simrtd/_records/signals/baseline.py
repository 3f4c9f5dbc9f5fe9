"""What is taken off a signal to leave the tracer, and what pulses and steps share in finding it."""

from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._records.signals.levels import SignalLevel
from simrtd._records.signals.noise import DENSE, despiked, smoothed

LOWERS = "; the tracer lowers the signal"
NO_LEVEL = "as the record shows no level before the tracer arrives"
# Levels within this many standard errors agree.
AGREEMENT = 3
# Fewer samples than this do not show a drift.
FEWEST_FOR_DRIFT = 5
# Shares of a signal's height: a difference too small to count, and the most that an unseen slow tail may hold.
SLIGHT, SLOW_TAIL = 0.02, 0.1


class Levels(NamedTuple):
    """The tracer is `sign`·(signal − `baseline`). `height` is its full concentration in a step or a washout.

    The errors are those of the levels at which the test opens and closes. A step or a washout is `open_ended` if its
    final level was read from the last samples, and may then be `unsettled` by so much. Under a pulse, `alternatives`
    are other baselines that the record allows. One that opens by falling to its baseline `settles_at` that time.
    A baseline of 0 `is_assumed` if the tracer falls towards it, and the record does not show it.
    """

    baseline: Array
    sign: float
    opening_error: float
    closing_error: float
    slow_noise: float
    sentence: str
    height: float | None = None
    open_ended: bool = False
    alternatives: tuple[Array, ...] = ()
    unsettled: float = 0.0
    settles_at: float = 0.0
    is_assumed: bool = False


def slow_noise_of(*levels: SignalLevel | None) -> float:
    """That of the longest stretch that is long enough to show it."""
    longest = max(filter(None, levels), key=lambda level: level.samples)
    return longest.noise if longest.samples >= DENSE // 2 else 0.0


def late_fall(times: Array, values: Array) -> float:
    """How far a signal falls in the last quarter of the test."""
    filtered = smoothed(despiked(values), len(values) // 20)
    return float(np.interp(times[-1] * 3 / 4, times, filtered) - filtered[-1])
