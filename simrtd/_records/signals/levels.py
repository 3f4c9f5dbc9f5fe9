"""The levels of a signal: its baseline, and the plateau of a step."""

from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._records.signals.noise import (
    DENSE,
    despiked,
    resolution,
    robust_spread,
    slow_noise,
    smoothed,
    typical_noise,
)

_FEW = 8
_STALE = 2


class Level(NamedTuple):
    """The mean of so many steady samples around `time`, with its standard error and their slow noise."""

    value: float
    error: float = 0.0
    samples: int = 0
    time: float = 0.0
    noise: float = 0.0


def steady_count(times: Array, values: Array, test: str) -> int:
    """How many samples lie before a rise. None do if the record opens on a pulse's peak."""
    calm, noise = despiked(values), typical_noise(values)
    top = int(calm.argmax())
    before = calm[: top + 1][times[: top + 1] <= 0]
    # Probes being put in place come before the injection, and must not set the level.
    floor = np.median(before) if len(before) > 2 else calm[: top + 1].min()
    if test != "pulse":
        floor = max(floor, calm[0])
    height = calm[top] - floor
    if height <= (0.5 * (calm[top] - np.quantile(calm[top:], 0.1)) if test == "pulse" else 0):
        return 0
    low = np.flatnonzero(calm[: top + 1] <= floor + height / 2)
    risen = np.flatnonzero((calm > floor + min(max(0.1 * height, 5 * noise), height / 2)) & (times >= 0))
    count = int(min(risen[0] if len(risen) else len(calm), low[-1] + 1))
    return _without_foot(values[:count], int((times[:count] < 0).sum()))


def _without_foot(values: Array, least: int = 0) -> int:
    """Drop the start of the rise: samples at the end that all lie above the median of the rest."""
    count = len(values)
    while count > max(least, 1):
        only_rises = count <= _FEW and (np.diff(values[:count]) >= 0).all()
        level = values[0] if only_rises else np.median(values[:count])
        kept = int(np.flatnonzero(values[:count] <= level)[-1]) + 1
        if kept == count:
            break
        count = max(kept, least)
    return count


def level_of(times: Array, values: Array, whole: Array) -> Level:
    """The level of a steady stretch of the signal `whole`, without its outliers."""
    median, noise = np.median(values), typical_noise(whole)
    near = np.abs(values - median) <= max(4 * robust_spread(values), 4 * noise, 1.5 * resolution(whole))
    offsets = values[near] - median
    slow = slow_noise(offsets)
    error = max(slow, noise if len(offsets) < _FEW else 0.0, float(offsets.std())) / len(offsets) ** 0.5
    return Level(float(median + offsets.mean()), error, len(offsets), float(times[near].mean()), slow)


def opening_level(times: Array, values: Array, test: str) -> Level | None:
    """The level before a rise, however few samples show it."""
    # What a logger saw long before the test says little about the level during it.
    first = max(min(int(times.searchsorted(-times[-1])), int(times.searchsorted(0.0, side="right")) - 1), 0)
    count = steady_count(times[first:], values[first:], test)
    if count <= _STALE and len(times) - first > DENSE and (test == "pulse" or times[first] < 0):
        # The first readings may be left over from an earlier run, or be taken before the probe was wet.
        later = steady_count(times[first + _STALE :], values[first + _STALE :], test)
        first, count = (first + _STALE, later) if later > _FEW else (first, count)
    steady = slice(first, first + count)
    return level_of(times[steady], values[steady], values) if count else None


def closing_level(times: Array, values: Array) -> Level:
    """The level at which a falling signal ends: the last sample, or the mean of all that only noise parts from it."""
    noise, few = typical_noise(values), max(1, len(values) // DENSE)
    calm = smoothed(despiked(values), few)
    high = np.flatnonzero(calm > calm[-1] + max(0.02 * (values.max() - calm[-1]), 4 * noise / few**0.5))
    settled = values[high[-1] + 1 if len(high) else 0 :]
    count = _without_foot(settled[::-1])
    if np.ptp(calm[-2 * few :]) < 2 * noise:
        count = max(count, len(settled))
    # Shorten the stretch while its first half still lies clearly above its second.
    while count >= _FEW:
        earlier, later = values[-count : -count // 2], values[-count // 2 :]
        if earlier.mean() - later.mean() <= 3 * max(noise, robust_spread(later)) / count**0.5:
            break
        count = 2 * count // 3
    return level_of(times[-count:], values[-count:], values)


def starts_gently(times: Array, values: Array) -> bool:
    """Whether the first interval is nearly flat beside the steepest rise, so that its first sample is a level."""
    stride = len(values) // 100 + 1
    slopes = np.diff(values[::stride]) / np.diff(times[::stride])
    return bool(abs(slopes[0]) <= 0.15 * slopes.max())


def late_fall(times: Array, values: Array) -> float:
    """How far a signal falls in the last quarter of the test."""
    calm = smoothed(values, len(values) // 20)
    return float(np.interp(0.75 * times[-1], times, calm) - calm[-1])
