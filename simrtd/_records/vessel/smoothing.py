"""A distribution of few panels from a signal's samples."""

import numpy as np
from scipy import interpolate, optimize

from simrtd._arrays import Array
from simrtd._records.signals.trace import Trace
from simrtd._records.sums import binned
from simrtd._records.vessel.moments import Moments
from simrtd._records.vessel.polyline import Polyline

_MOST_PANELS = 150
# Up to this many samples are joined as they stand.
FEW_SAMPLES = 60
_MOST_BINS = 3000
# A clean curve is followed to this share of its height, and its ends as if they were at least so high.
_FINEST_SHARE, _LOWEST_END = 2e-4, 1e-3
# A curve that never rises takes up some of the scatter, which this factor gives back.
_ISOTONIC_GAIN = 1.3
# The noise is an estimate, so the squared misfit may be this many times what it would give.
_MISFIT_ALLOWANCE = 1.15
# The steepest tilt, for each standard deviation of age, and the logarithm of the most that a bend changes the curve by.
_MOST_TILT, _MOST_BEND = 0.5, 0.7
# The width of a panel that stands for a jump of F, as a share of the age.
THIN_PANEL = 1e-4
# As a share of the largest bend. The variance is then met far more closely than a record gives it.
_BEND_TOLERANCE = 1e-6


def distribution_of(trace: Trace, moments: Moments) -> Polyline:
    """Straight lines through a short table, or a smooth curve through a long record, with the samples' mean."""
    times, remainder = trace.curve
    if len(times) <= FEW_SAMPLES:
        if trace.test == "pulse":
            return with_moments(Polyline.through(times, remainder), moments)
        return _staircase(times, remainder, moments.mean)
    # The ends are followed more closely than the middle, as they weigh more in the moments and the quantiles.
    sizes = np.abs(remainder if trace.test == "pulse" else remainder * (1 - remainder))
    finest = _FINEST_SHARE * np.sqrt(np.abs(remainder).max() * (sizes + _LOWEST_END * np.abs(remainder).max()))
    noise = np.maximum(np.maximum(np.interp(times, trace.times, trace.noise), finest), least_scatter(trace))
    knots, spline = _spline(times, remainder, noise, trace.test == "pulse")
    if trace.test == "pulse":
        return with_moments(Polyline.through(knots, spline(knots)), moments)
    densities = np.maximum(-spline(knots, 1), 0.0)
    ends = np.array([1 - spline(knots[0]), spline(knots[-1])])
    if densities.any():
        ends = np.where(ends > 3 * noise[[0, -1]], ends, 0.0)
    before, after = ends
    return with_moments(_with_ends(knots, densities[:-1], densities[1:], before, after, moments.mean), moments)


def least_scatter(trace: Trace) -> float:
    """The least scatter to allow for. W cannot rise, so that a step shows its slow noise too by how much it does."""
    remainder = trace.remainder[trace.tracer_span]
    typical = float(np.median(trace.noise[trace.tracer_span]))
    if trace.test == "pulse":
        return typical
    falling = optimize.isotonic_regression(remainder, increasing=False).x
    return max(typical, _ISOTONIC_GAIN * float(np.std(remainder - falling)))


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


def _spline(times: Array, values: Array, noise: Array, pulse: bool) -> tuple[Array, interpolate.BSpline]:
    """The least-squares spline with as few knots as the noise allows, and its knots.

    It is of straight lines for a pulse and of parabolas for W, and gives a density that is nowhere negative.
    """
    first, span, degree = times[0], times[-1] - times[0], 1 if pulse else 2
    counts, shares, values, noise = binned(_MOST_BINS, (times - first) / span, values, noise)
    shares[[0, -1]] = 0.0, 1.0
    weights = counts**0.5 / noise
    allowed = _MISFIT_ALLOWANCE * len(shares) + 3 * (2 * len(shares)) ** 0.5
    most = min(_MOST_PANELS - 3, len(shares) // 2) + 2 * degree
    *_, knots = interpolate.generate_knots(shares, values, w=weights, k=degree, s=allowed, nest=most)
    matrix = interpolate.BSpline.design_matrix(shares, knots, degree).toarray() * weights[:, None]
    # The coefficients of W are sums of its falls from there on.
    terms = np.eye(matrix.shape[1]) if pulse else np.tri(matrix.shape[1]).T
    triangle = np.asarray(np.linalg.qr(np.column_stack([matrix @ terms, values * weights]), mode="r"))
    solution = optimize.nnls(triangle[:, :-1], triangle[:, -1], maxiter=100 * len(knots))[0]
    knots = first + span * knots
    return np.unique(knots), interpolate.BSpline(knots, terms @ solution, degree)


def with_moments(distribution: Polyline, moments: Moments) -> Polyline:
    """Tilted to the given mean, and to the variance too as far as a slight bend does it."""

    def with_mean(bend: float) -> Polyline:
        def excess(slope: float) -> float:
            return distribution.tilted(slope, bend).mean - moments.mean

        if excess(-_MOST_TILT) < 0 < excess(_MOST_TILT):
            return distribution.tilted(optimize.brentq(excess, -_MOST_TILT, _MOST_TILT), bend)
        return distribution.stretched(moments.mean / distribution.mean)

    def excess_variance(bend: float) -> float:
        return with_mean(bend).variance - moments.variance

    reach = _MOST_BEND * distribution.variance / max(distribution.mean, distribution.end - distribution.mean) ** 2
    if excess_variance(-reach) < 0 < excess_variance(reach):
        return with_mean(optimize.brentq(excess_variance, -reach, reach, xtol=_BEND_TOLERANCE * reach))
    return with_mean(0.0)
