"""A vessel's distribution from the signal at its outlet, where the tracer did not enter at once.

E is a sum of hat functions with weights x ≥ 0 that minimise |A·x − y|² + λ·|E''|², where A·x is the inlet passed
through E and y is the outlet. Generalised cross-validation chooses λ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize
from scipy.integrate import cumulative_trapezoid

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._records.signals.trace import Trace
from simrtd._records.sums import binned, trapezoid_weights
from simrtd._records.vessel.moments import Moments
from simrtd._records.vessel.polyline import Polyline

_KNOTS = 70
_MOST_BINS = 1500
_FINE_STEPS = 6000
# The weights of the penalty that are tried, from the smoothest on. A rougher curve must score this share or less.
_STRENGTHS, _CLEAR_GAIN = np.logspace(2, -3, 16), 0.99
# Counting each degree of freedom so many times guards against the method's leaning to too little smoothing.
_FREEDOM_WEIGHT, _LEAST_SPARE = 1.4, 0.01
# Some knots are spread evenly, so that no tail goes without.
_EVEN_SHARE = 0.3


class TracerInput(NamedTuple):
    """How the tracer entered: from when on, at what mean time, and the share that had `passed` by any times."""

    name: str
    begins: float
    mean: float
    passed: Callable[[Array], Array]


def measured_input(inlet: Trace, moments: Moments) -> TracerInput:
    return TracerInput(f"'{inlet.name}'", inlet.curve[0][0], moments.mean, lambda at: _passed(inlet, moments, at))


def even_input(duration: float) -> TracerInput:
    return TracerInput("a feed of that duration", 0.0, duration / 2, lambda at: np.clip(at / duration, 0.0, 1.0))


def deconvolved(outlet: Trace, outlet_moments: Moments, entry: TracerInput) -> tuple[Polyline, float]:
    """The distribution, and what is left unexplained of the outlet beyond its noise, as a share of its height."""
    last = outlet.curve[0][-1]
    fine = np.linspace(0, last - entry.begins, _FINE_STEPS + 1)
    # Of greater ages the record holds too little to tell.
    oldest = np.clip(last - entry.mean, fine[2 * _KNOTS], fine[-1])
    # The share of the tracer that has entered, so that a pulse narrower than a step of the grid is not lost.
    arrivals = np.diff(entry.passed(entry.begins + fine + fine[1] / 2), prepend=0.0)

    after = outlet.times >= entry.begins
    after[outlet.tracer_span.stop :] = False
    times, wanted = outlet.times[after], outlet.remainder[after] / outlet_moments.area
    wanted = wanted if outlet.test == "pulse" else 1 - wanted
    if len(times) < 3:
        raise DataError(f"'{outlet.name}' has fewer than 3 samples after the tracer enters.")
    counts, times, wanted = binned(_MOST_BINS, times, wanted)

    knots = np.linspace(0, oldest, _KNOTS)
    for _ in range(2):
        matrix = _responses(knots, fine, arrivals, times - entry.begins, outlet.test != "pulse")
        weights = _regularised(matrix, wanted, knots)
        if not weights.any():
            raise DataError(f"'{outlet.name}' is not {entry.name} passed through a vessel. Check both.")
        distribution = Polyline.through(knots, weights / trapezoid_weights(knots))
        # The second round puts its knots where the first found the tracer.
        knots = _knots_for(distribution, fine[fine <= oldest])
    noise = np.mean(outlet.noise[after] ** 2) / outlet_moments.area**2 / counts[0]
    misfit = max(np.mean((matrix @ weights - wanted) ** 2) - noise, 0.0) ** 0.5
    return distribution, float(misfit / np.abs(wanted).max())


def _passed(trace: Trace, moments: Moments, at: Array) -> Array:
    times, remainder = trace.curve
    if trace.test != "pulse":
        return np.interp(at, times, 1 - remainder, left=0.0, right=1.0)
    grid = np.union1d(times, np.clip(at, times[0], times[-1]))
    return np.interp(at, grid, cumulative_trapezoid(np.interp(grid, times, remainder), grid, initial=0)) / moments.area


def _responses(knots: Array, fine: Array, arrivals: Array, ages: Array, cumulative: bool) -> Array:
    """The outlet at `ages` for each hat function of unit area."""
    hats = np.array([np.interp(fine, knots, row, right=0.0) for row in np.eye(len(knots))]) * trapezoid_weights(fine)
    hats /= hats.sum(axis=1, keepdims=True)
    length = fft.next_fast_len(2 * len(fine), real=True)
    shares = fft.irfft(fft.rfft(hats, length) * fft.rfft(arrivals, length), length)[:, : len(fine)]
    curves = np.cumsum(shares, axis=1) - shares / 2 if cumulative else shares / fine[1]
    return np.array([np.interp(ages, fine, curve) for curve in curves]).T


def _regularised(matrix: Array, wanted: Array, knots: Array) -> Array:
    """The weights x at the λ with the best score. A QR factorisation first makes the problem as small as x."""
    # Bends are measured from knot to knot, so that E may turn sharply where the knots are close.
    bends = np.diff(np.diag(1 / trapezoid_weights(knots / knots[-1])), 2, axis=0)
    size = np.abs(wanted).max()
    basis, triangle = np.linalg.qr(matrix / size)
    target = basis.T @ wanted / size
    outside = max(float(wanted @ wanted) / size**2 - target @ target, 0.0)
    bends *= np.linalg.norm(triangle) / np.linalg.norm(bends)
    best, lowest = np.zeros(len(knots)), np.inf
    for strength in _STRENGTHS:
        stacked = np.vstack([triangle, strength * bends])
        weights = optimize.nnls(stacked, np.append(target, np.zeros(len(bends))), maxiter=100 * len(knots))[0]
        freedom = (np.linalg.qr(stacked[:, weights > 0])[0][: len(triangle)] ** 2).sum()
        spare = max(len(wanted) - _FREEDOM_WEIGHT * freedom, _LEAST_SPARE)
        score = (outside + ((triangle @ weights - target) ** 2).sum()) / spare**2
        if score < _CLEAR_GAIN * lowest:
            best, lowest = weights, score
    return best


def _knots_for(distribution: Polyline, fine: Array) -> Array:
    """Knots on the fine grid, closer together where the density is high."""
    closeness = np.sqrt(distribution.density(fine))
    closeness = cumulative_trapezoid(closeness + _EVEN_SHARE * closeness.mean(), fine, initial=0)
    places = closeness.searchsorted(np.linspace(0, closeness[-1], _KNOTS))
    return fine[np.unique(np.minimum(places, len(fine) - 1))]
