"""Several injections in one log."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.turning_points import turning_points
from simrtd._errors import DataError, warn
from simrtd._records.signals.noise import (
    DENSE,
    backward_noise,
    despiked,
    resolution,
    smoothed,
    typical_noise,
)
from simrtd._records.signals.pulse_baseline import pulse_sign

# A peak stands out by this share of the range, by so many deviations of the smoothed noise, and so many last digits.
_PROMINENCE, _PROMINENCE_IN_NOISE, _PROMINENCE_IN_DIGITS = 0.04, 10, 2.5
# A pulse holds this share of the tracer of the largest, and has this share of its width. Less is a bubble or a splash.
_LEAST_SHARE, _LEAST_WIDTH = 0.02, 0.15
# Two pulses are separate if the signal between them falls to this share of the smaller, or rests at its lowest.
_SPENT, _AT_REST = 0.1, 0.03
# The first share is enough if the later pulse is at least the second share as high as the earlier.
_HALF_SPENT, _AS_HIGH = 0.3, 0.65
# The floor of a log is the level below which this share of it lies.
_FLOOR_QUANTILE = 0.05
# A long log is smoothed until about so many of its samples are independent.
_SMOOTHED_POINTS = 1000
_MOST_LISTED = 12


class Pulse(NamedTuple):
    """The indices of its peak, and of the samples that go with it: the lulls on both sides are shared."""

    peak: int
    first: int
    stop: int


def only_pulse(
    name: str, readings: Array, values: Array, number: int, show: Callable[[float], str], assumptions: list[str]
) -> Array:
    """The values, with NaN outside the pulse of this number. `show` writes one of the clock's `readings`."""
    known = np.flatnonzero(~np.isnan(values))
    times = readings[known]
    pulses = _separate_pulses(times, values[known])
    if number > len(pulses):
        raise DataError(
            f"There is no pulse {number}: '{name}' shows {_listed(pulses, times, show)}. "
            "Pulses that overlap are parted with the option 'window'."
        )
    _, first, stop = pulses[number - 1]
    assumptions.append(
        f"Of '{name}', pulse {number} of {len(pulses)} is used, from {show(times[first])} to {show(times[stop - 1])}."
    )
    kept = np.full(len(values), np.nan)
    kept[known[first:stop]] = values[known[first:stop]]
    return kept


def check_pulse_count(name: str, times: Array, values: Array, start: float, show: Callable[[float], str]) -> None:
    pulses = _separate_pulses(times, values)
    if sum(times[pulse.peak] >= start for pulse in pulses) > 1:
        warn(
            f"'{name}' shows {_listed(pulses, times, show)}. They are taken for one injection that leaves by several "
            "paths or laps. If each was injected by itself, choose one with the option 'pulse' or 'window'."
        )


def _listed(pulses: list[Pulse], times: Array, show: Callable[[float], str]) -> str:
    if len(pulses) == 1:
        return f"one pulse, with its peak at {show(times[pulses[0].peak])}"
    peaks = [f"{number} at {show(times[pulse.peak])}" for number, pulse in enumerate(pulses[:_MOST_LISTED], 1)]
    more = " and so on" if len(pulses) > len(peaks) else ""
    return f"{len(pulses)} separate pulses, with the peak of {', '.join(peaks)}{more}"


def _separate_pulses(times: Array, values: Array) -> list[Pulse]:
    """The peaks that a lull parts from each other. There is always one at least."""
    width = len(values) // _SMOOTHED_POINTS + 1
    filtered = smoothed(despiked(pulse_sign(values, None) * values), width)
    # A dip is no lull between two pulses, so the floor is the closing level if half of the log lies as low.
    closing = np.median(filtered[-max(len(filtered) // DENSE, 1) :])
    floor = max(np.quantile(filtered, _FLOOR_QUANTILE), min(closing, np.median(filtered)))
    filtered = np.maximum(filtered - floor, 0.0)
    noise = typical_noise(values) / width**0.5 if len(values) >= DENSE else backward_noise(values) / 2
    prominence = max(
        _PROMINENCE * np.ptp(filtered), _PROMINENCE_IN_NOISE * noise, _PROMINENCE_IN_DIGITS * resolution(values)
    )
    peaks = _peaks_that_hold_tracer(times, filtered, prominence)
    pulses, first, top = [], 0, peaks[0]
    for earlier, later in pairwise(peaks):
        between = filtered[earlier : later + 1]
        smaller, lowest = min(filtered[top], filtered[later]), between.min()
        resting = earlier + np.flatnonzero(between <= lowest + _AT_REST * (smaller - lowest) + 3 * noise)
        lull = times[resting[-1]] - times[resting[0]]
        # On a drifting baseline the lull is high, but it still takes up much of the time between the peaks.
        rests = len(resting) >= DENSE // 8 and 3 * lull > times[later] - times[earlier] and 2 * lowest < smaller
        # Each lap of a loop is lower than the last, so a pulse that is not needs less of a lull.
        spent = _HALF_SPENT if filtered[later] > _AS_HIGH * filtered[top] else _SPENT
        is_separate = rests or lowest <= spent * smaller
        if is_separate and not _is_dropout(between, smaller, int((filtered > smaller / 2).sum())):
            quarter = (resting[-1] - resting[0]) // 4
            pulses.append(Pulse(top, first, resting[-1] - quarter + 1))
            first, top = resting[0] + 2 * quarter, later
        elif filtered[later] > filtered[top]:
            top = later
    return [*pulses, Pulse(top, first, len(values))]


def _is_dropout(between: Array, peak: float, high_samples: int) -> bool:
    """Whether a brief lull has upright sides, as when a bubble passes the probe."""
    low, lowest = ((between < share * peak).sum() for share in (1 / 2, _SPENT))
    return bool(4 * low < high_samples and low - lowest <= 2)


def _peaks_that_hold_tracer(times: Array, filtered: Array, prominence: float) -> list[int]:
    turns = turning_points(filtered, prominence)
    peaks, masses, widths = turns[1:-1:2], [], []
    for first, peak, stop in zip(turns[::2], peaks, turns[2::2], strict=False):
        own = slice(first, stop + 1)
        floor = max(filtered[first : peak + 1].min() if first else -np.inf, filtered[peak : stop + 1].min())
        masses.append(np.trapezoid(np.maximum(filtered[own] - floor, 0.0), times[own]))
        widths.append(int((2 * filtered[own] >= filtered[peak] + floor).sum()))
    least_mass, least_width = _LEAST_SHARE * max(masses), _LEAST_WIDTH * widths[int(np.argmax(masses))]
    sizes = zip(peaks, masses, widths, strict=True)
    return [peak for peak, mass, width in sizes if mass >= least_mass and width >= least_width]
