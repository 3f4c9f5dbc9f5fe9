"""Sums over samples that several steps of an analysis need."""

import numpy as np

from simrtd._arrays import Array


def trapezoid_weights(times: Array) -> Array:
    steps = np.diff(times)
    return (np.append(steps, 0.0) + np.append(0.0, steps)) / 2


def fitted_line(times: Array, values: Array) -> tuple[float, float]:
    """The slope of the least-squares line, and its value at time 0. Unlike np.polyfit, it holds far from time 0."""
    offsets = times - times.mean()
    slope = float(offsets @ (values - values.mean()) / (offsets @ offsets))
    return slope, float(values.mean() - slope * times.mean())


def binned(most: int, *series: Array) -> tuple[Array, ...]:
    """The sizes of at most so many equal bins of samples, then each series' means in them."""
    count = len(series[0])
    starts = np.arange(0, count, count // most + 1)
    sizes = np.diff(starts, append=count)
    return sizes, *(np.add.reduceat(each, starts) / sizes for each in series)
