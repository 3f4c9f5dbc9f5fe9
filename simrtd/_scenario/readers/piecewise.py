"""From the rows of a table to a piecewise signal."""

import math

import numpy as np

from simrtd._arrays import Array
from simrtd._model.signals import Piecewise


def one_period(times: Array, values: Array, linear: bool, period: float) -> tuple[Array, Array]:
    """The rows from 0 to `period` of a table that repeats. Its last row leads on to the first of the next round."""
    times = times - period * math.floor(times[0] / period)
    # Three rounds, whose times rounding must not make fall.
    times = np.maximum.accumulate(np.concatenate([times - period, times, times + period]))
    values = np.tile(values, 3)
    first = int(times.searchsorted(0.0, side="right"))
    last = int(times.searchsorted(period, side="left"))
    at_start, at_end = values[first - 1], values[last - 1]
    if linear:
        at_start = np.interp(0.0, times[first - 1 : first + 1], values[first - 1 : first + 1])
        at_end = np.interp(period, times[last - 1 : last + 1], values[last - 1 : last + 1])
    return np.array([0.0, *times[first:last], period]), np.array([at_start, *values[first:last], at_end])


def piecewise_through(times: Array, values: Array, linear: bool) -> Piecewise:
    """A repeated time is a jump. Rows at which nothing changes are dropped, as each breakpoint restarts a solver."""
    spans = np.diff(times)
    slopes = np.zeros(len(times))
    if linear:
        np.divide(np.diff(values), spans, out=slopes[:-1], where=spans > 0)
    before = float(values[0])
    kept = np.append(spans > 0, True)
    times, values, slopes = times[kept], values[kept], slopes[kept]
    if times[0] < 0:
        first = int(times.searchsorted(0.0, side="right")) - 1
        times, values, slopes = times[first:], values[first:], slopes[first:]
        values[0] -= slopes[0] * times[0]
        times[0] = 0.0
    ends_a_ramp = np.append(0.0, slopes[:-1]) != 0
    changes = (slopes != 0) | ends_a_ramp | (values != np.append(before, values[:-1]))
    return Piecewise(before, times[changes], values[changes], slopes[changes])
