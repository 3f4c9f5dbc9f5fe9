"""The scatter of a signal, told from its shape."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from simrtd._arrays import Array

# With fewer samples than this, scatter cannot be told from the curve's own bends.
DENSE = 40
_MAD_TO_SIGMA = 1.4826
# Rounding to a last digit of 1 has this standard deviation.
ROUNDING_NOISE = 12**-0.5
# An instrument shows its last digit if fewer than this share of its readings differ, over at least ten such digits.
_DISTINCT_SHARE, _FEWEST_DIGITS = 0.7, 10
# So many neighbours give a sample's noise to about 15 %.
_NEIGHBOURS = 61
# A reading in a short table is seldom off by more than these shares of itself and of the range.
_READING_ERROR, _RANGE_ERROR = 0.05, 0.002
# Slow noise is read from the means of so many blocks, and is at most this many times the white noise.
_BLOCKS, _SMALLEST_BLOCK, _MOST_SLOW_NOISE = 20, 4, 20
# A closer correlation of neighbours is a trend, and no noise.
_MOST_CORRELATION = 0.9
# A step of more than this share of the range is no noise.
_LARGEST_NOISE_STEP = 0.1
_SPIKE_WINDOW = 5
# If no more than this is left without the spikes, in the range and in the noise, then they were the signal.
_LEAST_LEFT, _LEAST_LEFT_IN_NOISE = 0.02, 8
# This floor keeps the squares of a divided difference's weights finite where two times all but coincide.
_LEAST_PRODUCT = 1e-100


def robust_spread(values: Array) -> float:
    return float(_MAD_TO_SIGMA * np.median(np.abs(values - np.median(values))))


def resolution(values: Array) -> float:
    """The last digit of an instrument that shows the same readings again and again; else 0."""
    levels = np.unique(values)
    if len(values) < DENSE or not 1 < len(levels) < _DISTINCT_SHARE * len(values):
        return 0.0
    step = float(np.diff(levels).min())
    return step if _FEWEST_DIGITS * step <= np.ptp(levels) else 0.0


def local_noise(times: Array, values: Array) -> Array:
    """Each sample's standard deviation, from the fourth divided differences, which a smooth curve hardly has."""
    if len(values) < 5:
        return np.zeros(len(values))
    spans = sliding_window_view(times, 5)
    spans = (spans - spans[:, :1]) / (spans[:, 4:] - spans[:, :1])
    products = [np.prod([spans[:, i] - spans[:, j] for j in range(5) if j != i], axis=0) for i in range(5)]
    weights = 1 / np.where(np.abs(products) > _LEAST_PRODUCT, products, _LEAST_PRODUCT).T
    bends = np.abs((weights * (sliding_window_view(values, 5) - values[2:-2, None])).sum(axis=1))
    bends = np.pad(bends / np.linalg.norm(weights, axis=1), 2, mode="symmetric")
    noise = _MAD_TO_SIGMA * ndimage.median_filter(bends, size=min(_NEIGHBOURS, len(bends)) | 1, mode="reflect")
    if len(values) < DENSE:
        # In a short table the bends are mostly the curve's own.
        return np.minimum(noise, _READING_ERROR * np.abs(values) + _RANGE_ERROR * np.ptp(values))
    return np.maximum(noise, resolution(values) * ROUNDING_NOISE)


def _scatter(values: Array, order: int) -> float:
    """The standard deviation of white noise that has such differences of this order."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(np.diff(values, order)))) / math.comb(2 * order, order) ** 0.5


def typical_noise(values: Array) -> float:
    """One standard deviation for a whole signal, and 0 for a table too short to show it."""
    if len(values) < DENSE:
        return 0.0
    return max(_scatter(values, 4), resolution(values) * ROUNDING_NOISE)


def backward_noise(values: Array, fewest: int = 3) -> float:
    """The noise of a short table, by the steps that go against its rise and its fall, if there are `fewest` of them."""
    steps, top = np.diff(values), int(values.argmax())
    backward = np.append(-steps[:top], steps[top:])
    # A dip goes the wrong way too, but for several steps on end.
    wrong = np.pad(backward > 0, 1)
    alone = wrong[1:-1] & ~wrong[:-2] & ~wrong[2:] & (backward < _LARGEST_NOISE_STEP * np.ptp(values))
    return float(np.median(backward[alone])) if alone.sum() >= fewest else 0.0


def slow_noise(quiet: Array, white_noise: float) -> float:
    """The white noise that would disturb long averages as much as this stretch without tracer does."""
    if len(quiet) < DENSE:
        return white_noise
    size = max(len(quiet) // _BLOCKS, _SMALLEST_BLOCK)
    means = quiet[len(quiet) % size :].reshape(-1, size).mean(axis=1)
    return float(np.clip(_scatter(means, 3) * size**0.5, white_noise, _MOST_SLOW_NOISE * white_noise))


def lingering_noise(steady: Array) -> float:
    """The same for a steady stretch, if each deviation lingers into the next sample as a first-order lag makes it."""
    deviations = steady - steady.mean()
    if len(steady) < DENSE // 2 or not deviations.any():
        return 0.0
    correlation = min(deviations[1:] @ deviations[:-1] / (deviations @ deviations), _MOST_CORRELATION)
    if correlation * len(steady) ** 0.5 < 2:
        return 0.0
    return float(deviations.std() * ((1 + correlation) / (1 - correlation)) ** 0.5)


def despiked(values: Array) -> Array:
    """A dense signal without its lone spikes, unless its peak is no wider than they are."""
    if len(values) < DENSE:
        return values
    filtered = ndimage.median_filter(values, size=_SPIKE_WINDOW, mode="nearest")
    least = max(_LEAST_LEFT * np.ptp(values), _LEAST_LEFT_IN_NOISE * typical_noise(values))
    return filtered if np.ptp(filtered) > least else values


def smoothed(values: Array, width: int) -> Array:
    return ndimage.uniform_filter1d(values, max(width, 1), mode="reflect")
