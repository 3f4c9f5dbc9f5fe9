"""What lies beyond the end of a record, if its last part goes on as an exponential."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from simrtd._arrays import Array
from simrtd._records.signals.noise import DENSE, despiked
from simrtd._records.signals.trace import Trace
from simrtd._records.vessel.moments import Moments, curve_moments

# The fall from the peak is cut into so many spans, of which the last three are compared.
_SPANS, _SPANS_IF_OPEN_ENDED = 6, 5
# A signal decays if each span's mean, or its fall, is this many times the next.
_LEAST_DECAY = 1.1
# Shares of a step: a last fall that is none, and one that matters though it does not decay.
_NO_FALL, _UNSETTLED_FALL = 1e-3, 0.02
# A limit below this share of the last level comes from the shape of the tail, and is no background.
_LEAST_BACKGROUND = 0.2
# The times, in decay times, over which a tail is added.
_TAIL_TIMES = np.linspace(0, 25, 2501)[1:]
# The exponential of more would overflow.
_MOST_DECAYS = 500.0


class Background(NamedTuple):
    """A `level` of the signal to which a tail may be falling, and the `moments` above it, with that tail."""

    level: float
    moments: Moments


class Tail(NamedTuple):
    """`left` is the last level, as a share of the peak or the step; 0 if it is lost in the noise.

    `moments` include the tail, which holds `share` of the tracer. They are None if the signal does not decay.
    It may be falling to a `background`, if the record does not show the baseline.
    """

    left: float
    share: float
    moments: Moments | None
    background: Background | None = None


def tail_of(trace: Trace, moments: Moments) -> Tail:
    times, remainder = trace.times, trace.remainder
    filtered = despiked(remainder)
    begin = times[filtered.argmax() if trace.test == "pulse" else max(int((filtered <= 0.5).argmax()) - 1, 0)]
    span = (times[-1] - begin) / (_SPANS_IF_OPEN_ENDED if trace.levels.open_ended else _SPANS)
    if span <= 0:
        return Tail(1.0, 0.0, None)
    early, middle, late = _last_means(times, filtered, span)
    samples = max(int((times >= times[-1] - span).sum()), 1)
    error = trace.noise_floor / samples**0.5
    if trace.levels.open_ended:
        return _unsettled(trace, moments, span, (early, middle, late), error)
    last = late if len(times) >= DENSE else remainder[-1]
    if abs(last) <= 3 * np.hypot(error, trace.levels.closing_error / trace.scale):
        return Tail(0.0, 0.0, moments)
    peak = filtered.max() if trace.test == "pulse" else 1.0
    if trace.tracer_span.stop < len(times):
        return Tail(last / peak, 0.0, moments)
    background = _background(trace, span, (early, middle, late), samples) if trace.levels.is_assumed else None
    if not (last > 0 and late > 0 and middle > _LEAST_DECAY * late + 2 * error):
        return Tail(last / peak, 0.0, None, background)
    decay_time = span / np.log(middle / late)
    level = late * _end_over_mean(span / decay_time) if len(times) >= DENSE else last
    extended = _extended(trace, trace.curve[1], level, decay_time)
    share = 1 - moments.area / extended.area if trace.test == "pulse" else level
    return Tail(level / peak, share, extended, background)


def _background(trace: Trace, span: float, means: tuple[float, float, float], samples: int) -> Background | None:
    """The limit of the last three means as a geometric series (Aitken's formula), if that is clearly above 0."""
    earlier_fall, later_fall = means[0] - means[1], means[1] - means[2]
    if not earlier_fall > _LEAST_DECAY * later_fall > 0:
        return None
    ratio = later_fall / earlier_fall
    late = later_fall * ratio / (1 - ratio)
    limit = means[2] - late
    scatter = trace.noise_floor or float(np.median(trace.noise))
    error = scatter / samples**0.5 * np.sqrt(1 + 4 * ratio**2 + ratio**4) / (1 - ratio) ** 2
    if not max(2 * error, _LEAST_BACKGROUND * means[2]) < limit < trace.curve[1].max():
        return None
    decays, height = -np.log(ratio), 1.0 if trace.test == "pulse" else 1 - limit
    last = late * _end_over_mean(decays) / height
    moments = _extended(trace, (trace.curve[1] - limit) / height, last, span / decays)
    return Background(trace.levels.sign * limit * trace.scale, moments) if moments.mean > 0 else None


def _last_means(times: Array, values: Array, span: float) -> list[float]:
    """The means over the last three spans of time."""
    bounds = times[-1] - span * np.arange(3, -1, -1)
    grid = np.union1d(times[times > bounds[0]], bounds)
    integral = cumulative_trapezoid(np.interp(grid, times, values), grid, initial=0)
    return (np.diff(np.interp(bounds, grid, integral)) / span).tolist()


def _end_over_mean(decays: float) -> float:
    """An exponential's last value over its mean across a span of so many decay times."""
    return float(decays / np.expm1(min(decays, _MOST_DECAYS)))


def _unsettled(trace: Trace, moments: Moments, span: float, means: tuple[float, float, float], error: float) -> Tail:
    """A level taken from the last samples is too low by what the signal had yet to rise."""
    earlier_fall, later_fall = means[0] - means[1], means[1] - means[2]
    scatter = error or float(np.median(trace.noise))
    levelled = trace.tracer_span.stop < len(trace.times) or (not error and trace.remainder[-2] <= trace.remainder[-1])
    if levelled or later_fall <= max(4 * scatter, _NO_FALL):
        return Tail(0.0, 0.0, moments)
    if earlier_fall <= _LEAST_DECAY * later_fall:
        return Tail(later_fall, 0.0, None) if later_fall > _UNSETTLED_FALL else Tail(0.0, 0.0, moments)
    decays = float(np.log(earlier_fall / later_fall))
    late = later_fall / np.expm1(decays)
    missing = max(late - means[2], 0.0)
    level = late * _end_over_mean(decays) / (1 + missing)
    washout = (trace.curve[1] + missing) / (1 + missing)
    return Tail(level, level, _extended(trace, washout, level, span / decays))


def _extended(trace: Trace, remainder: Array, level: float, decay_time: float) -> Moments:
    times = np.append(trace.curve[0], trace.curve[0][-1] + decay_time * _TAIL_TIMES)
    return curve_moments(times, np.append(remainder, level * np.exp(-_TAIL_TIMES)), trace.test)
