"""Whether a system that looks at rest has a process going on that is too slow to have shown yet."""

import numpy as np

from simrtd._arrays import Array
from simrtd._system.system import System

# A process is steady if its speed stays within this share from one look to the next.
_STEADY = 0.1
# An entry drifts if its rate is over this share of the terms that make it up. Below that it may be the solver's noise.
_UNBALANCED = 1e-6
# What takes this many timescales is the rounding that a used-up reactant leaves.
_NEVER = 1e20


class SlowModes:
    """To be asked at times that double. A speed is the share of its size by which something changes per time."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._earlier: Array | None = None

    def are_pending(self, time: float, state: Array) -> bool:
        """A process that goes on steadily is either balanced by others, or has not had the time to change much."""
        speeds, earlier = self._speeds(time - self._system.origin, state), self._earlier
        self._earlier = speeds
        is_steady = earlier is None or abs(speeds - earlier) <= _STEADY * earlier
        return bool((is_steady & (speeds * time < 1) & (speeds * self._system.timescale > 1 / _NEVER)).any())

    def _speeds(self, elapsed: float, state: Array) -> Array:
        system, (rows, columns) = self._system, self._system.pattern
        terms = np.bincount(rows, abs(system.jacobian(elapsed, state) * state[columns]), system.width)
        rates = abs(system.rates(elapsed, state)) * system.takes_part_in_steady_state
        drifts = np.where(rates > _UNBALANCED * terms, rates, 0.0) / system.accuracy.sizes[system.quantities]
        return np.append(drifts[: system.size], system.value_of(("speeds",), state, elapsed))
