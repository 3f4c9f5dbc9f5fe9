"""The scatter of a signal, told from its shape."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from simrtd._arrays import Array

# With fewer samples than this, scatter cannot be told from the curve's own bends.
DENSE = 40
_MAD_TO_SIGMA = 1.4826
_FOURTH_DIFFERENCE_GAIN = 70**0.5


def robust_spread(values: Array) -> float:
    return float(_MAD_TO_SIGMA * np.median(np.abs(values - np.median(values))))


def resolution(values: Array) -> float:
    """The last digit of an instrument that shows the same readings again and again; else 0."""
    levels = np.unique(values)
    if len(values) < DENSE or not 1 < len(levels) < 0.7 * len(values):
        return 0.0
    step = float(np.diff(levels).min())
    return step if step <= 0.1 * np.ptp(levels) else 0.0


def local_noise(times: Array, values: Array) -> Array:
    """Each sample's standard deviation, from the fourth divided differences, which a smooth curve hardly has."""
    if len(values) < 5:
        return np.zeros(len(values))
    spans = sliding_window_view(times, 5)
    spans = (spans - spans[:, :1]) / (spans[:, 4:] - spans[:, :1])
    products = [np.prod([spans[:, i] - spans[:, j] for j in range(5) if j != i], axis=0) for i in range(5)]
    weights = 1 / np.where(np.abs(products) > 1e-100, products, 1e-100).T
    bends = np.abs((weights * (sliding_window_view(values, 5) - values[2:-2, None])).sum(axis=1))
    bends = np.pad(bends / np.linalg.norm(weights, axis=1), 2, mode="symmetric")
    noise = _MAD_TO_SIGMA * ndimage.median_filter(bends, size=min(61, len(bends)) | 1, mode="reflect")
    if len(values) < DENSE:
        # In a short table the bends are mostly the curve's own, and a reading is seldom off by more than this.
        return np.minimum(noise, 0.05 * np.abs(values) + 0.002 * np.ptp(values))
    return np.maximum(noise, resolution(values) / 12**0.5)


def typical_noise(values: Array) -> float:
    """One standard deviation for a whole signal, and 0 for a table too short to show it."""
    if len(values) < DENSE:
        return 0.0
    scatter = _MAD_TO_SIGMA * float(np.median(np.abs(np.diff(values, 4)))) / _FOURTH_DIFFERENCE_GAIN
    return max(scatter, resolution(values) / 12**0.5)


def slow_noise(quiet: Array) -> float:
    """The white noise that would disturb long averages as much as this stretch of baseline does."""
    if len(quiet) < DENSE:
        return 0.0
    size = len(quiet) // 10
    means = quiet[: 10 * size].reshape(10, size).mean(axis=1)
    return robust_spread(np.diff(means)) * (size / 2) ** 0.5


def despiked(values: Array) -> Array:
    """A dense signal without its lone spikes, unless its peak is no wider than they are."""
    if len(values) < DENSE:
        return values
    filtered = ndimage.median_filter(values, size=5, mode="nearest")
    return filtered if np.ptp(filtered) > max(0.02 * np.ptp(values), 8 * typical_noise(values)) else values


def smoothed(values: Array, width: int) -> Array:
    return ndimage.uniform_filter1d(values, max(width, 1), mode="reflect")
