"""Curves kept only at the ends of an integration's steps: enough where these are thousands, and far quicker."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from simrtd._arrays import Array


class StepEnds:
    """A vector-valued curve from time 0 on, which grows a step at a time. It does not overshoot at a jump."""

    def __init__(self, first: Array) -> None:
        self._times, self._values = [0.0], [first]

    @property
    def count(self) -> int:
        return len(self._times) - 1

    @property
    def edges(self) -> Array:
        return np.array(self._times)

    def append(self, end: float, values: Array) -> None:
        if end > self._times[-1]:
            self._times.append(end)
            self._values.append(values)

    def at(self, times: Array) -> Array:
        return PchipInterpolator(self._times, self._values)(np.minimum(times, self._times[-1]))
