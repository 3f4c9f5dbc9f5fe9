"""Warnings about readings that would mislead a fit as well as the moments."""

import numpy as np

from simrtd._errors import warn
from simrtd._records.record import Record
from simrtd._records.signals.noise import DENSE, backward_noise, despiked, smoothed
from simrtd._records.signals.trace import Trace

# Tracer is clearly there above this share of the peak and so many standard deviations.
_CLEAR_SHARE, _CLEAR_IN_NOISE = 0.1, 4
# F may fall, and leave the range of 0 to 1, by these shares and by so many standard deviations.
_F_FALL, _F_EXCESS, _F_IN_NOISE = 0.03, 0.05, 6
# A record that begins this many of its lengths after the start has the wrong start.
_FAR_START = 10
# The width at 90 % of the peak over that at half is 0.39 for a bell, less for a skewed curve, and 1 for a box.
_TOP_LEVEL, _FLAT_TOP, _FEWEST_ON_TOP = 0.9, 0.5, 4
_FINE_POINTS = 1000


def check_readings(record: Record, trace: Trace) -> None:
    first, last = trace.times[[0, -1]]
    if record.inlet is None and first > _FAR_START * (last - first):
        warn(
            f"'{trace.name}' is first sampled {record.show(first)} after the start, and then for only "
            f"{record.show(last - first)}. If the injection was not at {record.start}, give the option 'start'."
        )
    if trace.test != "pulse":
        _check_fall(record, trace)
        return
    early = despiked(trace.corrected)[: trace.samples_before][-2:]
    if len(early) == 2 and not trace.levels.settles_at and early.min() > clear_level(trace):
        warn(
            f"'{trace.name}' shows tracer before the start, {record.start}, which is left out. "
            "Check the option 'start'."
        )
    if record.inlet is None and record.duration is None:
        _check_flat_top(record, trace)


def scatter_of(trace: Trace) -> float:
    return trace.noise_floor or backward_noise(trace.remainder)


def clear_level(trace: Trace) -> float:
    return float(_CLEAR_SHARE * trace.values.max() + _CLEAR_IN_NOISE * trace.noise_floor)


def _check_flat_top(record: Record, trace: Trace) -> None:
    filtered = despiked(trace.values)
    width = int((filtered > filtered.max() / 2).sum())
    # Taking out spikes would itself flatten a peak of few samples.
    filtered = smoothed(filtered, width // 8) if width >= DENSE // 2 else trace.values
    top, upper_half = (np.flatnonzero(filtered >= share * filtered.max()) for share in (_TOP_LEVEL, 1 / 2))
    comes_back = len(upper_half) and upper_half[-1] < len(filtered) - 1
    if not comes_back or len(top) < _FEWEST_ON_TOP:
        return
    span = slice(max(upper_half[0] - 1, 0), upper_half[-1] + 2)
    times = trace.times[span]
    fine = np.interp(np.linspace(times[0], times[-1], _FINE_POINTS), times, filtered[span])
    top_width, half_width = (np.ptp(times) * np.mean(fine >= share * filtered.max()) for share in (_TOP_LEVEL, 1 / 2))
    # A gap in the record flattens a top too.
    if top_width > max(_FLAT_TOP * half_width, 2 * np.diff(times).max()):
        warn(
            f"'{trace.name}' has a flat top, as if the tracer was fed for about {record.show(half_width)}, "
            "but it is taken to have been added at once. Give the time of feeding as the option 'duration'. "
            "If it was added at once, the probe may have been at the end of its range, or in and out of the flow; "
            "then leave that out with the option 'window'."
        )


def _check_fall(record: Record, trace: Trace) -> None:
    rise, scatter = 1 - trace.remainder, _F_IN_NOISE * scatter_of(trace)
    if len(trace.times) >= DENSE:
        rise = smoothed(despiked(rise), len(rise) // 100)
    highest = np.maximum.accumulate(rise)
    low = int((highest - rise).argmax())
    if highest[low] - rise[low] > max(_F_FALL, scatter):
        high = int(rise[:low].argmax())
        warn(
            f"F of '{trace.name}' falls from {rise[high]:.3g} at {record.show(trace.times[high])} to {rise[low]:.3g} "
            f"at {record.show(trace.times[low])}, which it cannot. Check those readings, the baseline, and the "
            "options 'test' and 'window'."
        )
    elif max(rise.max() - 1, -rise.min()) > _F_EXCESS + scatter:
        warn(
            f"F of '{trace.name}' runs from {rise.min():.3g} to {rise.max():.3g}, outside 0 to 1. "
            "Check the options 'baseline' and 'plateau'."
        )
