"""The moments of a measured curve, with their standard errors."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._records.signals.noise import DENSE
from simrtd._records.signals.trace import Trace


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


def trapezoid_weights(times: Array) -> Array:
    steps = np.diff(times)
    return (np.append(steps, 0.0) + np.append(0.0, steps)) / 2


def moments_of(trace: Trace) -> Moments:
    """Over the trace's passage. The errors are from the noise, the levels and the spacing of the samples."""
    times, remainder = trace.times[trace.passage], trace.remainder[trace.passage]
    moments = curve_moments(times, remainder, trace.test)
    if not (moments.area > 0 and moments.mean > 0):
        raise DataError(
            f"'{trace.name}' shows no {trace.test} of tracer once its baseline is taken off: it "
            f"{trace.levels.sentence}. Check the options 'test', 'start' and 'baseline'."
        )
    noise = np.maximum(trace.noise[trace.passage], trace.noise_floor)
    spread = np.sqrt(((_sensitivities(times, moments, trace.test) * noise) ** 2).sum(axis=1))
    variants = [curve_moments(*curve, trace.test) for curve in _other_readings(trace, times, remainder)]
    shifts = np.array([variant[:3] for variant in variants]) - moments[:3]
    return Moments(*moments[:4], *np.sqrt(spread**2 + np.nansum(shifts**2, axis=0)).tolist())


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
        return (
            weights
            * np.array([np.full(len(times), moments.area), offsets, offsets**2 - moments.variance])
            / moments.area
        )
    return weights * np.array([0 * times, np.ones(len(times)), 2 * offsets])


def _other_readings(trace: Trace, times: Array, remainder: Array) -> list[tuple[Array, Array]]:
    """The curve as it would be with a level off by its error, or with smooth arcs between its samples."""
    opening, closing = trace.levels.opening_error / trace.scale, trace.levels.closing_error / trace.scale
    if trace.test == "pulse":
        curves = [(times, remainder + np.interp(times, trace.all_times[[0, -1]], [opening, closing]))]
    else:
        # Where the last sample is the plateau, its noise is the plateau's.
        closing = closing or float(trace.noise[-3:].max()) * trace.levels.open_ended
        curves = [(times, remainder * (1 + opening)), (times, remainder + closing * (1 - remainder))]
    if trace.passage.stop < len(trace.times):
        curves.append(_with_buried_tail(times, remainder, trace.noise_floor))
    if len(times) < 5 * DENSE:
        fine = np.unique(np.interp(np.arange(8 * len(times) - 7) / 8, np.arange(len(times)), times))
        curves.append((fine, PchipInterpolator(times, remainder)(fine)))
    return curves


def _with_buried_tail(times: Array, remainder: Array, noise: float) -> tuple[Array, Array]:
    """A passage ends where its running mean sinks into the noise, and an exponential tail may go on from there."""
    high = np.flatnonzero(remainder >= remainder.max() / 2)
    level = noise / len(high) ** 0.5
    decay_time = (times[-1] - times[high[-1]]) / max(np.log(remainder.max() / 2 / level), 1.0)
    beyond = np.linspace(0, 12, 49)
    return np.append(times, times[-1] + decay_time * beyond), np.append(remainder, level * np.exp(-beyond))
