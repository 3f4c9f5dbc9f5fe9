"""A measured distribution without the peaks and the tail that noise or sparse samples could have made."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_dilation
from scipy.optimize import isotonic_regression

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._curves.turning_points import turning_points
from simrtd._records.sums import trapezoid_weights
from simrtd._records.vessel.polyline import Polyline
from simrtd._records.vessel.response import Vessel
from simrtd._records.vessel.smoothing import FEW_SAMPLES, THIN_PANEL, least_scatter

_POINTS = 1200
# A peak stands out by these shares of the highest: in a dense pulse, in one that is sparse or deconvolved, and in the
# slope of a step. It also stands out by so many standard deviations, and holds this share of the flow.
_DENSE_PROMINENCE, _ROUGH_PROMINENCE, _STEP_PROMINENCE = 0.08, 0.15, 0.25
_PROMINENCE_IN_NOISE, _LEAST_PEAK_SHARE = 6, 0.01
# Noise often grows with the signal, so that of the noisier samples counts.
_NOISY_QUANTILE = 0.9
# Below this height, times the mean, all the flow is in the jumps of F.
_NO_DENSITY = 1e-6
# A bypass leaves within this share of the mean, and carries at least this share of the flow.
_AT_ONCE, _LEAST_BYPASS = 0.01, 0.02
# The slope of F is taken over this share of the time from t10 to t90.
_SLOPE_SPAN = 0.1
# The tail is unsure below so many times the error of W, and below these values in any case, up to the last.
_UNSURE_IN_ERRORS = 10
_UNSURE_DENSE, _UNSURE_SPARSE, _UNSURE_DECONVOLVED, _MOST_UNSURE = 0.002, 0.04, 0.1, 0.4
# How much of a step's scatter stays in W, between sparse samples and after smoothing.
_SPARSE_SCATTER, _SMOOTHED_SCATTER = 2, 0.8
# To join the curve, an added tail may decay more slowly than it did, down to this share of its rate.
_SLOWEST_DECAY = 0.85
_TAIL_TIMES = np.linspace(0, 12, 121)
# As a share of the age: ages that are closer than this differ by little more than their rounding.
_THINNEST_PANEL = 1e-9
# An edge times this lies in the panel that ends there, even in the thinnest.
_JUST_BEFORE = 1 - 1e-12


class _Bypassed(Distribution):
    """A curve, and beside it a share of the flow that leaves at once."""

    def __init__(self, rest: Polyline, share: float) -> None:
        self._rest, self._rest_share, self.edges = rest, 1 - share, rest.edges
        self.impulse_ages, self.impulse_weights = np.zeros(1), np.array([share])

    def density(self, age: Array) -> Array:
        return self._rest_share * self._rest.density(age)

    def continuous_washout(self, age: Array) -> Array:
        return self._rest_share * self._rest.continuous_washout(age)


def trusted_curve(vessel: Vessel, dropouts: Array) -> Distribution:
    """The density with only its clear peaks, and with an exponential for its unsure tail.

    It is drawn straight across the ages of `dropouts`.
    """
    trace = vessel.trace
    coarse = not vessel.is_deconvolved and len(trace.tracer_times) <= FEW_SAMPLES
    if trace.test == "pulse":
        ages, densities, noise = _pulse_density(vessel, coarse)
        densities = _bridged(ages, densities, trace.times, dropouts)
        share = _ROUGH_PROMINENCE if coarse or vessel.is_deconvolved else _DENSE_PROMINENCE
    else:
        ages, densities, noise = _step_density(vessel, coarse)
        share = _STEP_PROMINENCE
    prominence = max(share * densities.max(), _PROMINENCE_IN_NOISE * noise)
    if densities.max() * vessel.moments.mean < _NO_DENSITY:
        return _Bypassed(vessel.distribution, 0.0)
    densities = _with_clear_peaks(densities, trapezoid_weights(ages), prominence)
    unsure = _unsure_share(vessel, coarse)
    curve = _with_exponential_tail(Polyline.through(ages, densities), unsure)
    at_once = 1 - float(vessel.distribution.washout(ages[:1])[0])
    is_bypassed = ages[0] < _AT_ONCE * curve.mean and at_once > max(unsure, _LEAST_BYPASS)
    return _Bypassed(curve, at_once) if is_bypassed else curve


def _bridged(ages: Array, densities: Array, times: Array, dropouts: Array) -> Array:
    # Smoothing spreads a dropout to the samples beside it.
    touched = binary_dilation(np.isin(times, dropouts))
    sound = np.interp(ages, times, touched) == 0
    return np.interp(ages, ages[sound], densities[sound]) if sound.any() else densities


def _pulse_density(vessel: Vessel, coarse: bool) -> tuple[Array, Array, float]:
    """Ages, E at them, and its noise."""
    distribution, trace = vessel.distribution, vessel.trace
    edges = distribution.edges
    if not distribution.density(edges[1] / 2):
        # The first panel is the delay before any tracer arrives.
        edges = edges[1:]
    ages = np.union1d(np.linspace(edges[0], edges[-1], _POINTS), edges)
    # Arcs through a few samples, as straight lines would make the intensity function jump about.
    heights = distribution.density(np.minimum(edges, np.nextafter(edges[-1], 0)))
    densities = PchipInterpolator(edges, heights)(ages) if coarse else np.interp(ages, edges, heights)
    noise = float(np.quantile(trace.noise[trace.tracer_span], _NOISY_QUANTILE))
    return ages, np.maximum(densities, 0.0), noise / vessel.moments.area


def _step_density(vessel: Vessel, coarse: bool) -> tuple[Array, Array, float]:
    """Ages, the slope of F about them, and its noise. The jumps of F at the ends of the record are left out."""
    distribution, trace = vessel.distribution, vessel.trace
    edges = distribution.edges
    thin = np.diff(edges) <= 2 * THIN_PANEL * np.append(distribution.mean, edges[2:])
    edges = edges[int(thin[0]) : len(edges) - int(thin[-1])] if len(edges) > 3 else edges
    ages = np.linspace(edges[0], edges[-1], _POINTS)
    noise = max(float(np.quantile(trace.noise[trace.tracer_span], _NOISY_QUANTILE)), least_scatter(trace))
    if coarse and len(edges) > 2:
        middles = (edges[:-1] + edges[1:]) / 2
        arcs = PchipInterpolator(middles, distribution.density(middles))
        return ages, np.maximum(arcs(np.clip(ages, middles[0], middles[-1])), 0.0), noise / np.median(np.diff(edges))
    t10, t90 = distribution.age_with_washout(np.array([0.9, 0.1]))
    reach = max(_SLOPE_SPAN * (t90 - t10), ages[1] - ages[0]) / 2
    low, high = np.maximum(ages - reach, ages[0]), np.minimum(ages + reach, ages[-1])
    return ages, (distribution.washout(low) - distribution.washout(high)) / (high - low), noise / (2 * reach)


def _with_clear_peaks(densities: Array, weights: Array, prominence: float) -> Array:
    """The nearest curve that turns only where the density falls or rises again by more than `prominence`."""
    turns = turning_points(densities, prominence)
    # A spike that holds next to no flow is a bubble or a splash, not a path.
    while len(turns) > 3:
        masses = [_mass_above(densities, weights, turns[at - 1 : at + 2]) for at in range(1, len(turns) - 1, 2)]
        least = int(np.argmin(masses))
        if masses[least] > _LEAST_PEAK_SHARE:
            break
        # The peak goes, and with it the higher of the dips beside it. The ends are no dips.
        peak = 2 * least + 1
        is_first, is_last = peak == 1, peak + 2 == len(turns)
        with_earlier = is_last or (not is_first and densities[turns[peak - 1]] > densities[turns[peak + 1]])
        first = peak - 1 if with_earlier else peak
        del turns[first : first + 2]
    parts = [
        isotonic_regression(densities[low:high], weights=weights[low:high], increasing=leg % 2 == 0).x
        for leg, (low, high) in enumerate(pairwise(turns))
        if high > low
    ]
    return np.concatenate(parts)


def _mass_above(densities: Array, weights: Array, turns: list[int]) -> float:
    """The share of the flow in a peak, above the higher of the dips beside it."""
    low, _, high = turns
    floor = max(densities[low] if low else 0.0, densities[high] if high < len(densities) else 0.0)
    return float(np.maximum(densities[low:high] - floor, 0.0) @ weights[low:high])


def _unsure_share(vessel: Vessel, coarse: bool) -> float:
    """The W below which the curve says more about the errors than about the vessel."""
    trace, moments = vessel.trace, vessel.moments
    if trace.test == "pulse":
        error = moments.area_error / moments.area
    else:
        scatter = max(float(np.quantile(trace.noise, 3 / 4)), least_scatter(trace))
        error = trace.levels.closing_error / trace.scale + scatter * (_SPARSE_SCATTER if coarse else _SMOOTHED_SCATTER)
    least_as_measured = _UNSURE_SPARSE if coarse else _UNSURE_DENSE
    least = _UNSURE_DECONVOLVED if vessel.is_deconvolved else least_as_measured
    return float(np.clip(_UNSURE_IN_ERRORS * error + vessel.unseen, least, _MOST_UNSURE))


def _with_exponential_tail(curve: Polyline, share: float) -> Polyline:
    earlier, cut = curve.age_with_washout(np.array([2 * share, share]))
    rate = np.log(2) / max(cut - earlier, _THINNEST_PANEL * cut)
    # The tail must not start above the curve, which would look like a peak.
    decay_time = 1 / np.clip(curve.density(cut) / share, _SLOWEST_DECAY * rate, rate)
    head = np.append(curve.edges[curve.edges < cut * (1 - _THINNEST_PANEL)], cut)
    densities, tail = curve.density(head), share / decay_time * np.exp(-_TAIL_TIMES)
    left = np.append(densities[:-1], tail[:-1])
    right = np.append(curve.density(head[1:] * _JUST_BEFORE), tail[1:])
    return Polyline(np.append(head, cut + decay_time * _TAIL_TIMES[1:]), left, right)
