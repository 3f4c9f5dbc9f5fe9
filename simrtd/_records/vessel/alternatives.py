"""Other moments that a record allows as well: with another baseline, without its spikes, or with its gaps filled."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial
from scipy import ndimage

from simrtd._arrays import Array
from simrtd._curves.distribution import still_to_come
from simrtd._records.signals.noise import DENSE, despiked
from simrtd._records.signals.trace import Trace
from simrtd._records.sums import fitted_line
from simrtd._records.vessel.moments import Moments, curve_moments

# A spike leaves its neighbours' median by these: a share of the height, and a number of standard deviations.
_SPIKE_SHARE, _SPIKE_IN_NOISE = 0.03, 6
# It is told from a peak if that spans at least so many samples, and may itself span half of so many.
_NARROWEST_PEAK, _WIDEST_WINDOW = 9, 41
# These weights give a sample less the cubic through its four neighbours. A lone spike explains all but this share.
_CUBIC_MISS, _UNEXPLAINED = np.array([1, -4, 6, -4, 1]) / 6, 0.3
# A leap covers this share of a departure in one step.
_LEAP = 0.4
# More leaping readings than this share of a pulse's width are the vessel's own peaks.
_MOST_DROPPED = 0.25
# A gap is this many times as long as the intervals on both sides of it.
_GAP = 3.5
# A gap hides no more than this many times the higher of the samples at its ends.
_MOST_HIDDEN = 3
_MOST_GAPS, _POINTS_IN_GAP = 20, 16
# A step's drift is read from this last share of the record, and is faint or clear at so many standard errors.
_LATE_SHARE, _FAINT_DRIFT, _CLEAR_DRIFT = 0.4, 1.5, 4


def with_other_baselines(trace: Trace) -> list[Moments]:
    """Under a pulse, the baselines that its levels allow. Under a step, a drift or a later plateau."""
    if trace.test == "pulse":
        others = [replace(trace, levels=trace.levels._replace(baseline=each)) for each in trace.levels.alternatives]
        found = [curve_moments(*other.curve, trace.test) for other in others]
    else:
        found = [*_without_drift(trace, _CLEAR_DRIFT), *_settled_further(trace)]
    return [moments for moments in found if moments.mean > 0]


def with_faint_drift(trace: Trace) -> list[Moments]:
    """A step without a drift that may be only noise."""
    return [] if trace.test == "pulse" else [each for each in _without_drift(trace, _FAINT_DRIFT) if each.mean > 0]


def _settled_further(trace: Trace) -> list[Moments]:
    if not (trace.levels.unsettled and trace.noise_floor):
        return []
    missing = trace.levels.unsettled / trace.scale
    return [curve_moments(trace.times, (trace.remainder + missing) / (1 + missing), trace.test)]


def _without_drift(trace: Trace, least: float) -> list[Moments]:
    """Without the line that the signal follows once the step has passed, if its slope is over `least` errors."""
    filtered, passed = despiked(trace.remainder), trace.tracer_span.stop
    first = int(trace.times.searchsorted((1 - _LATE_SHARE) * trace.times[-1]))
    first = passed if 2 * (len(filtered) - passed) > len(filtered) - first else first
    times = trace.times[first:]
    if not trace.noise_floor or len(times) < DENSE // 4:
        return []
    slope, offset = fitted_line(times, filtered[first:])
    error = trace.noise_floor / np.linalg.norm(times - times.mean())
    # The end of a tail flattens out, and a drift does not. Half of the span gives a slope √8 times less surely.
    later_slope, _ = fitted_line(times[len(times) // 2 :], filtered[first + len(times) // 2 :])
    flattens = abs(later_slope) + 8**0.5 * error < abs(slope)
    if abs(slope) <= least * error or flattens or not offset < 1 / 2:
        return []
    opening = slope * max(trace.all_times[0], -times[-1]) / 2
    washout = (trace.remainder - offset - slope * trace.times) / (1 - offset - opening)
    spent = int((washout <= 0).argmax()) + 1
    return [curve_moments(trace.times[:spent], washout[:spent], trace.test)]


def without_spikes(trace: Trace) -> tuple[Array, Moments] | None:
    """The times of the readings that leap away from their neighbours and back, and the moments without them."""
    times, remainder = trace.curve
    if not trace.noise_floor or len(times) < _NARROWEST_PEAK:
        return None
    filtered = despiked(trace.remainder)
    noise = trace.noise_floor
    if len(times) >= DENSE:
        noise = max(noise, float(np.median(trace.noise[trace.tracer_span])))
    least = max(_SPIKE_SHARE * filtered.max(), _SPIKE_IN_NOISE * noise)
    width = _width_in_samples(filtered[trace.tracer_span], trace.test)
    spiked = np.isin(times, trace.times[_lone_spikes(trace.remainder, least)])
    odd_window = int(np.clip(width // 3, 5, _WIDEST_WINDOW)) | 1
    runs = _leaping_runs(remainder, least, odd_window)
    if trace.test == "pulse" and width < _NARROWEST_PEAK:
        # The top of so narrow a peak leaps as a spike does.
        runs &= np.interp(times, trace.times, filtered) < filtered.max() / 2
    spiked |= runs
    if not spiked.any():
        return None
    bridged = np.interp(times, times[~spiked], remainder[~spiked])
    return times[spiked], curve_moments(times, bridged, trace.test)


def dropouts(trace: Trace) -> Array:
    """The times of the few readings, if there are any, that drop out of a pulse."""
    if trace.test != "pulse" or (found := without_spikes(trace)) is None:
        return np.empty(0)
    times, remainder = trace.curve
    spiked = np.isin(times, found[0])
    low = remainder < np.interp(times, times[~spiked], remainder[~spiked])
    are_few = spiked.sum() <= _MOST_DROPPED * _width_in_samples(remainder, trace.test)
    return times[spiked & low & are_few]


def _width_in_samples(remainder: Array, test: str) -> int:
    """The number of samples in which the middle three quarters of the tracer pass."""
    left = still_to_come(remainder) / max(remainder.sum(), remainder.max()) if test == "pulse" else remainder
    return int(((left > 1 / 8) & (left < 7 / 8)).sum())


def without_settling(trace: Trace) -> list[Moments]:
    """Without the fall to the baseline with which the curve opens."""
    times, remainder = trace.curve
    settled = times >= trace.levels.settles_at
    if settled.all() or settled.sum() < 3:
        return []
    return [curve_moments(times[settled], remainder[settled], trace.test)]


def _lone_spikes(values: Array, least: float) -> Array:
    """The samples that alone spoil the cubics through their neighbours, as shows even on a steep flank."""
    misses = np.pad(np.convolve(values, _CUBIC_MISS, "valid"), 2)
    around = sliding_window_view(np.pad(misses, 2), len(_CUBIC_MISS))
    unexplained = np.abs(around - misses[:, None] * _CUBIC_MISS).max(axis=1)
    return (np.abs(misses) > least) & (unexplained < _UNEXPLAINED * np.abs(misses))


def _leaping_runs(values: Array, least: float, window: int) -> Array:
    """The runs of samples that leave the running median with one leap and return to it with another."""
    departures = np.abs(values - ndimage.median_filter(values, size=window, mode="mirror"))
    leaping, steps = np.zeros(len(values), bool), np.diff(values)
    for (run,) in ndimage.find_objects(ndimage.label(departures > least)[0]):
        first = max(run.start - 1, 0)
        own = steps[first : run.stop]
        if len(own) > 1 and min(own.max(), -own.min()) > _LEAP * departures[run].max():
            away, back = sorted([int(own.argmax()), int(own.argmin())])
            leaping[first + away + 1 : first + back + 1] = True
    return leaping


def gaps(trace: Trace) -> list[int]:
    """The samples of the curve after which the logger paused, the longest pauses first."""
    intervals = np.diff(trace.curve[0])
    usual = ndimage.median_filter(intervals, size=5, mode="mirror")
    found = np.flatnonzero(intervals > _GAP * usual)
    return found[np.argsort(-intervals[found])][:_MOST_GAPS].tolist()


def with_gaps_filled(trace: Trace) -> list[Moments]:
    """With each gap bridged by the cubic through the samples beside it, in place of a straight line."""
    times, remainder = trace.curve
    added_times, added = [times], [remainder]
    for gap in gaps(trace):
        length = times[gap + 1] - times[gap]
        first, stop = times.searchsorted([times[gap] - length / 2, times[gap + 1] + length / 2])
        beside = slice(max(min(first, gap - 1), 0), max(stop, gap + 3))
        within = np.linspace(times[gap], times[gap + 1], _POINTS_IN_GAP)[1:-1]
        cubic = Polynomial.fit(times[beside], remainder[beside], min(3, len(times[beside]) - 1), full=True)[0]
        added_times.append(within)
        # Beside a gap in the baseline, the cubic would make up a pulse.
        reach = np.abs(remainder[gap : gap + 2]).max()
        added.append(np.clip(cubic(within), min(*remainder[gap : gap + 2], 0.0), _MOST_HIDDEN * reach))
    if len(added) == 1:
        return []
    order = np.argsort(np.concatenate(added_times))
    return [curve_moments(np.concatenate(added_times)[order], np.concatenate(added)[order], trace.test)]
