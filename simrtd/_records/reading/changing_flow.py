"""A test at a changing flow, on a clock that runs with the volume passed.

If the pattern of flow stays the same, the outlet depends only on ∫Q dt. That volume over the mean flow is the time
at which the same would have been seen at a steady flow.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from simrtd._arrays import Array
from simrtd._errors import DataError

# A meter may show this share of the greatest flow, below zero, while nothing flows.
_METER_OFFSET = 0.02


class FlowLog:
    """The flow is straight between its readings, and level beyond them. `mean` is its mean from time 0 to `until`."""

    def __init__(self, name: str, times: Array, flows: Array, until: float) -> None:
        if flows.min() < -_METER_OFFSET * flows.max():
            raise DataError(
                f"The flow '{name}' falls to {flows.min():.4g}. A flow that turns back cannot be allowed for."
            )
        self._times, self._flows = times, np.maximum(flows, 0.0)
        self.mean = float(self._volume_passed(np.array([until]))[0] / until)
        if not self.mean > 0:
            raise DataError(f"The flow '{name}' is 0 from the start on. Check the option 'flow_column'.")

    def steady_times(self, times: Array) -> Array:
        """The times at which the mean flow would have passed the same volumes."""
        return self._volume_passed(times) / self.mean

    def _volume_passed(self, times: Array) -> Array:
        grid = np.unique(np.concatenate([self._times, times, [0.0]]))
        volumes = cumulative_trapezoid(np.interp(grid, self._times, self._flows), grid, initial=0)
        return volumes[grid.searchsorted(times)] - volumes[grid.searchsorted(0.0)]
