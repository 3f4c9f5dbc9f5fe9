"""What lies beyond the end of a record, if its last part goes on as an exponential."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from simrtd._arrays import Array
from simrtd._records.signals.noise import DENSE, despiked
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.moments import Moments, curve_moments


class Tail(NamedTuple):
    """`left` is the last level, as a share of the peak or the step; 0 if it is lost in the noise.

    `moments` include the tail, which holds `share` of the tracer. They are None if the signal does not decay.
    """

    left: float
    share: float
    moments: Moments | None


def tail_of(trace: Trace, moments: Moments) -> Tail:
    times, remainder = trace.times, trace.remainder
    calm = despiked(remainder)
    begin = times[calm.argmax() if trace.test == "pulse" else max(int((calm <= 0.5).argmax()) - 1, 0)]
    span = (times[-1] - begin) / (5 if trace.levels.open_ended else 6)
    if span <= 0:
        return Tail(1.0, 0.0, None)
    early, middle, late = _last_means(times, calm, span)
    samples = max(int((times >= times[-1] - span).sum()), 1)
    error = trace.noise_floor / samples**0.5
    if trace.levels.open_ended:
        return _unsettled(trace, moments, span, (early, middle, late), error)
    last = late if len(times) >= DENSE else remainder[-1]
    if abs(last) <= 3 * np.hypot(error, trace.levels.closing_error / trace.scale):
        return Tail(0.0, 0.0, moments)
    peak = calm.max() if trace.test == "pulse" else 1.0
    if trace.passage.stop < len(times):
        return Tail(last / peak, 0.0, moments)
    if not (last > 0 and late > 0 and middle > 1.1 * late + 2 * error):
        return Tail(last / peak, 0.0, None)
    decay_time = span / np.log(middle / late)
    level = late * _end_over_mean(span / decay_time) if len(times) >= DENSE else last
    extended = _extended(trace, remainder[trace.passage], level, decay_time)
    return Tail(level / peak, 1 - moments.area / extended.area if trace.test == "pulse" else level, extended)


def _last_means(times: Array, values: Array, span: float) -> list[float]:
    """The means over the last three spans of time."""
    bounds = times[-1] - span * np.arange(3, -1, -1)
    grid = np.union1d(times[times > bounds[0]], bounds)
    integral = cumulative_trapezoid(np.interp(grid, times, values), grid, initial=0)
    return (np.diff(np.interp(bounds, grid, integral)) / span).tolist()


def _end_over_mean(decays: float) -> float:
    """An exponential's last value over its mean across a span of so many decay times."""
    return float(decays / np.expm1(min(decays, 500.0)))


def _unsettled(trace: Trace, moments: Moments, span: float, means: tuple[float, float, float], error: float) -> Tail:
    """A level taken from the last samples is too low by what the signal had yet to rise."""
    earlier_fall, later_fall = means[0] - means[1], means[1] - means[2]
    scatter = error or float(np.median(trace.noise))
    levelled = trace.passage.stop < len(trace.times) or (not error and trace.remainder[-2] <= trace.remainder[-1])
    if levelled or later_fall <= max(4 * scatter, 1e-3):
        return Tail(0.0, 0.0, moments)
    if earlier_fall <= 1.1 * later_fall:
        return Tail(later_fall, 0.0, None) if later_fall > 0.02 else Tail(0.0, 0.0, moments)
    decays = float(np.log(earlier_fall / later_fall))
    late = later_fall / np.expm1(decays)
    missing = max(late - means[2], 0.0)
    level = late * _end_over_mean(decays) / (1 + missing)
    washout = (trace.remainder[trace.passage] + missing) / (1 + missing)
    return Tail(level, level, _extended(trace, washout, level, span / decays))


def _extended(trace: Trace, remainder: Array, level: float, decay_time: float) -> Moments:
    times = trace.times[trace.passage]
    beyond = np.linspace(0, 25, 2501)[1:]
    return curve_moments(
        np.append(times, times[-1] + decay_time * beyond), np.append(remainder, level * np.exp(-beyond)), trace.test
    )
