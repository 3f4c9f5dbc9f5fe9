"""A distribution of few panels from a signal's samples."""

import numpy as np
from scipy import interpolate, optimize

from simrtd._arrays import Array
from simrtd._records.moments import Moments
from simrtd._records.polyline import Polyline
from simrtd._records.trace import Trace

MOST_PANELS = 150
# Up to this many samples are joined as they stand.
FEW_SAMPLES = 60
_MOST_BINS = 3000
_FINEST_SHARE = 1e-4
# The width of a panel that stands for a jump of F, as a share of the age.
THIN_PANEL = 1e-4


def distribution_of(trace: Trace, moments: Moments) -> Polyline:
    """Straight lines through a short table; for a long record, a smooth curve with the samples' mean and variance."""
    times, remainder = trace.times[trace.passage], trace.remainder[trace.passage]
    if len(times) <= FEW_SAMPLES:
        if trace.test == "pulse":
            joined = Polyline.through(times, remainder)
            return joined if remainder.min() >= 0 else with_moments(joined, moments)
        return _staircase(times, remainder, moments.mean)
    noise = np.maximum(trace.noise[trace.passage], _FINEST_SHARE * np.abs(remainder).max())
    if trace.test == "pulse":
        knots, spline = _spline(times, remainder, noise, 1)
        return with_moments(Polyline.through(knots, spline(knots)), moments)
    knots, spline = _spline(times, remainder, noise, 2)
    # Where the curve's W would rise, it is held level instead, which keeps the mean.
    middles = np.union1d(knots, (knots[:-1] + knots[1:]) / 2)
    densities = -spline(knots, 1)
    if np.trapezoid(np.minimum(densities, 0.0), knots) < -0.01 or densities.max() <= 0:
        ages = middles if len(middles) < MOST_PANELS else knots
        return with_moments(_staircase(ages, spline(ages), moments.mean), moments)
    densities = np.maximum(densities, 0.0)
    ends = np.array([1 - spline(knots[0]), spline(knots[-1])])
    before, after = np.where(ends > 3 * noise[[0, -1]], ends, 0.0)
    return with_moments(_with_ends(knots, densities[:-1], densities[1:], before, after, moments.mean), moments)


def _staircase(times: Array, washout: Array, mean: float) -> Polyline:
    """The distribution whose W is straight between the samples, made never to rise."""
    washout = np.clip(optimize.isotonic_regression(washout, increasing=False).x, 0.0, 1.0)
    densities = -np.diff(washout) / np.diff(times)
    return _with_ends(times, densities, densities, 1 - washout[0], washout[-1], mean)


def _with_ends(edges: Array, left: Array, right: Array, before: float, after: float, mean: float) -> Polyline:
    """Add the shares that leave before the first edge and after the last. What leaves at once gets a thin panel."""
    thin = min(THIN_PANEL * mean, np.diff(edges).min() / 2)
    if before > 0:
        edges = np.concatenate([[0.0, edges[0] or thin], edges[1:]])
        left, right = (np.append(before / edges[1], side) for side in (left, right))
    if after > 0:
        thin = THIN_PANEL * edges[-1]
        edges = np.append(edges, edges[-1] + thin)
        left, right = (np.append(side, after / thin) for side in (left, right))
    return Polyline(edges, left, right)


def _spline(times: Array, values: Array, noise: Array, degree: int) -> tuple[Array, interpolate.BSpline]:
    """The least-squares spline with as few knots as the noise allows, and its knots."""
    first, span = times[0], times[-1] - times[0]
    starts = np.arange(0, len(times), len(times) // _MOST_BINS + 1)
    counts = np.diff(starts, append=len(times))
    shares, values, noise = (np.add.reduceat(each, starts) / counts for each in ((times - first) / span, values, noise))
    shares[[0, -1]] = 0.0, 1.0
    weights = counts**0.5 / noise
    allowed = 1.15 * len(shares) + 3 * (2 * len(shares)) ** 0.5
    most = min(MOST_PANELS - 3, len(shares) // 2) + 2 * degree
    *_, knots = interpolate.generate_knots(shares, values, w=weights, k=degree, s=allowed, nest=most)
    fitted = interpolate.make_lsq_spline(shares, values, knots, k=degree, w=weights)
    knots = first + span * knots
    return np.unique(knots), interpolate.BSpline(knots, fitted.c, degree)


def with_moments(distribution: Polyline, moments: Moments) -> Polyline:
    """Tilted to the given mean, and to the variance too as far as a slight bend does it."""

    def with_mean(bend: float) -> Polyline:
        def excess(slope: float) -> float:
            return distribution.tilted(slope, bend).mean - moments.mean

        if excess(-0.5) < 0 < excess(0.5):
            return distribution.tilted(optimize.brentq(excess, -0.5, 0.5), bend)
        return distribution.stretched(moments.mean / distribution.mean)

    def excess_variance(bend: float) -> float:
        return with_mean(bend).variance - moments.variance

    # No part of the curve is changed by more than a factor of about 2.
    reach = 0.7 * distribution.variance / max(distribution.mean, distribution.end - distribution.mean) ** 2
    if excess_variance(-reach) < 0 < excess_variance(reach):
        return with_mean(optimize.brentq(excess_variance, -reach, reach, xtol=1e-6 * reach))
    return with_mean(0.0)
