"""The moments of a measured curve, with their standard errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from simrtd._arrays import Array
from simrtd._curves.distribution import still_to_come
from simrtd._errors import DataError
from simrtd._records.signals.noise import DENSE, despiked
from simrtd._records.signals.trace import Trace
from simrtd._records.sums import trapezoid_weights

# In a record of fewer samples the arcs between them add to the errors. Each interval is cut into so many for that.
_COARSE, _ARC_POINTS = 5 * DENSE, 8
# The times, in decay times, over which a tail below the noise is followed.
_BURIED_TIMES = np.linspace(0, 12, 49)
# Where a running mean first touches the floor, the tail may still be so many of its errors high.
_BURIED_IN_ERRORS = 1.5
# The decay of a tail is read where this share of the tracer is left.
_LATE_SHARE = 0.03


class Moments(NamedTuple):
    """`area` is a pulse's, and 1 for a step or a washout. `third` is about the mean."""

    area: float
    mean: float
    variance: float
    third: float
    area_error: float = 0.0
    mean_error: float = 0.0
    variance_error: float = 0.0

    def less(self, inlet: "Moments") -> "Moments":
        """Those of the vessel between an inlet and this outlet."""
        return self._replace(
            mean=self.mean - inlet.mean,
            variance=self.variance - inlet.variance,
            third=self.third - inlet.third,
            mean_error=float(np.hypot(self.mean_error, inlet.mean_error)),
            variance_error=float(np.hypot(self.variance_error, inlet.variance_error)),
        )

    def with_errors(self, errors: Array) -> "Moments":
        """Those of the area, the mean and the variance."""
        return Moments(self.area, self.mean, self.variance, self.third, *errors.tolist())

    def shifts_to(self, others: Sequence["Moments"]) -> Array:
        """How far the area, the mean and the variance of each other one lie from these."""
        own = np.array([self.area, self.mean, self.variance])
        return np.reshape([(each.area, each.mean, each.variance) for each in others], (-1, 3)) - own

    def allowing_for(self, alternatives: Sequence["Moments"]) -> "Moments":
        """With errors that take in the farthest of other moments that the record allows."""
        farthest = np.nanmax(np.abs(self.shifts_to(alternatives)), axis=0, initial=0.0)
        return self.with_errors(np.hypot([self.area_error, self.mean_error, self.variance_error], farthest))


def feed_moments(duration: float | None) -> Moments:
    """Those of tracer that is fed evenly from time 0, or at once."""
    return Moments(1.0, (duration or 0.0) / 2, (duration or 0.0) ** 2 / 12, 0.0)


def moments_of(trace: Trace) -> Moments:
    """Over the trace's `tracer_span`. The errors are from the noise, the levels and the spacing of the samples."""
    times, remainder = trace.curve
    moments = curve_moments(times, remainder, trace.test)
    if not (moments.area > 0 and moments.mean > 0):
        raise DataError(
            f"'{trace.name}' shows no {trace.test} of tracer once its baseline is taken off: it "
            f"{trace.levels.sentence}. Check the options 'test', 'start' and 'baseline'."
        )
    noise = np.maximum(np.interp(times, trace.times, trace.noise), trace.noise_floor)
    spread = np.sqrt(((_sensitivities(times, moments, trace.test) * noise) ** 2).sum(axis=1))
    variants = [curve_moments(*curve, trace.test) for curve in _curves_within_errors(trace, times, remainder)]
    return moments.with_errors(np.sqrt(spread**2 + np.nansum(moments.shifts_to(variants) ** 2, axis=0)))


def curve_moments(times: Array, remainder: Array, test: str) -> Moments:
    """A pulse by the trapezoid rule. A step's fall in W is booked at the middle of each interval, which gives ∫W dt."""
    if test == "pulse":
        ages, masses = times, trapezoid_weights(times) * remainder
    else:
        ages = np.concatenate([times[:1] / 2, (times[:-1] + times[1:]) / 2, times[-1:]])
        masses = -np.diff(np.concatenate([[1.0], remainder, [0.0]]))
    area = float(masses.sum())
    if not area > 0:
        return Moments(area, np.nan, np.nan, np.nan)
    mean = float(masses @ ages) / area
    return Moments(area, mean, float(masses @ (ages - mean) ** 2) / area, float(masses @ (ages - mean) ** 3) / area)


def _sensitivities(times: Array, moments: Moments, test: str) -> Array:
    """The derivatives of area, mean and variance by each sample."""
    weights, offsets = trapezoid_weights(times), times - moments.mean
    if test == "pulse":
        by_mass = np.array([np.full(len(times), moments.area), offsets, offsets**2 - moments.variance])
        return weights * by_mass / moments.area
    return weights * np.array([0 * times, np.ones(len(times)), 2 * offsets])


def _curves_within_errors(trace: Trace, times: Array, remainder: Array) -> list[tuple[Array, Array]]:
    """The curve as it would be with a level off by its error, or with smooth arcs between its samples."""
    opening, closing = trace.levels.opening_error / trace.scale, trace.levels.closing_error / trace.scale
    if trace.test == "pulse":
        curves = [(times, remainder + np.interp(times, trace.all_times[[0, -1]], [opening, closing]))]
    else:
        # Where the last sample is the plateau, its noise is the plateau's.
        if trace.levels.open_ended and not closing:
            closing = float(trace.noise[-3:].max())
        curves = [
            (times, np.append(remainder[0], remainder[1:] * (1 + opening))),
            (times, remainder + closing * (1 - remainder)),
        ]
    if trace.tracer_span.stop < len(trace.times):
        curves.append(_with_buried_tail(trace))
    if len(times) < _COARSE:
        places = np.arange(_ARC_POINTS * (len(times) - 1) + 1) / _ARC_POINTS
        fine = np.unique(np.interp(places, np.arange(len(times)), times))
        curves.append((fine, PchipInterpolator(times, remainder)(fine)))
    return curves


def _with_buried_tail(trace: Trace) -> tuple[Array, Array]:
    """The curve ends where its running mean sinks into the noise, and an exponential tail may go on from there."""
    times, remainder = trace.curve
    high = np.flatnonzero(remainder >= remainder.max() / 2)
    level = _BURIED_IN_ERRORS * trace.noise_floor / len(high) ** 0.5
    decay_time = (times[-1] - times[high[-1]]) / max(np.log(remainder.max() / 2 / level), 1.0)
    if trace.test == "pulse":
        # A slow path shows in the later part of the curve, which then decays more slowly than the whole.
        left = still_to_come(trapezoid_weights(times) * remainder)[:-1]
        earlier, later = (times[(left < share * left[0]).argmax()] for share in (math.e * _LATE_SHARE, _LATE_SHARE))
        decay_time = max(decay_time, later - earlier)
    if not decay_time > 0:
        return times, remainder
    # Noise may bring the running mean down early, and the samples that follow then show a higher tail.
    beyond = slice(trace.tracer_span.stop, int(trace.times.searchsorted(times[-1] + decay_time, side="right")) + 1)
    decay = np.exp((times[-1] - trace.times[beyond]) / decay_time)
    level = max(level, despiked(trace.remainder)[beyond].mean() / max(decay.mean(), 1 / math.e))
    later_times = times[-1] + decay_time * _BURIED_TIMES
    return np.append(times, later_times), np.append(remainder, level * np.exp(-_BURIED_TIMES))
