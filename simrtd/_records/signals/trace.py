"""One signal of a tracer test, cleaned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._records.signals.baseline import Levels
from simrtd._records.signals.noise import DENSE, despiked, local_noise, resolution, smoothed


@dataclass(frozen=True, eq=False)
class Trace:
    """`all_times` rise strictly and count from the injection; `raw` is the signal as it was read at them.

    `amount` is the tracer injected, in this signal's unit times the record's volume unit.
    """

    name: str
    unit: str | None
    test: str
    all_times: Array
    raw: Array
    levels: Levels
    amount: float | None = None

    @cached_property
    def corrected(self) -> Array:
        """The tracer's part of the signal at `all_times`."""
        return self.levels.sign * (self.raw - self.levels.baseline)

    @cached_property
    def _first(self) -> int:
        return int(self.all_times.searchsorted(0.0))

    @property
    def times(self) -> Array:
        """The times from the injection on."""
        return self.all_times[self._first :]

    @property
    def values(self) -> Array:
        """The tracer's part of the signal at `times`."""
        return self.corrected[self._first :]

    @cached_property
    def remainder(self) -> Array:
        """At `times`, what falls to zero as the tracer is spent: a pulse's signal, and otherwise W."""
        if self.levels.height is None:
            return self.values
        share = self.values / self.levels.height
        return share if self.test == "washout" else 1 - share

    @property
    def scale(self) -> float:
        """The signal's units in one of `remainder`."""
        return self.levels.height or 1.0

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each sample of `remainder`."""
        # Taking off a drifting baseline hides the instrument's last digit.
        return np.maximum(local_noise(self.times, self.remainder), resolution(self.raw) / self.scale / 12**0.5)

    @cached_property
    def noise_floor(self) -> float:
        """The noise of `remainder` as long averages feel it, and 0 for a table too short to show it."""
        if len(self.times) < DENSE:
            return 0.0
        return max(float(np.median(self.noise)), self.levels.slow_noise / self.scale)

    @cached_property
    def passage(self) -> slice:
        """The part of `times` in which tracer stands out of the noise. The rest would only add to the errors."""
        count = len(self.times)
        if self.noise_floor == 0:
            return slice(0, count)
        calm = despiked(self.remainder)
        if self.test == "pulse":
            width = int((calm > calm.max() / 2).sum())
            front, calm_front = self.remainder, np.maximum(calm, self.remainder - 6 * self.noise_floor)
            # An early spike may be a short cut, but not if it stands alone far ahead of the peak.
            calm_front = calm_front if calm.argmax() < 5 * width else calm
        else:
            width = int(((calm > 0.25) & (calm < 0.75)).sum())
            front, calm_front = 1 - self.remainder, 1 - calm
        width = max(min(width // 2, count // 10), 1)
        end = self._fades(self.remainder, calm, width, self.levels.closing_error)
        begin = count - self._fades(front[::-1], calm_front[::-1], max(width // 4, 1), self.levels.opening_error)
        return slice(begin, end) if end - begin >= 3 else slice(0, count)

    def _fades(self, values: Array, calm: Array, width: int, level_error: float) -> int:
        """The number of samples up to where a running mean, having stood clear of the noise, first meets the floor."""
        count, mean = len(values), smoothed(calm, width)
        floor = 0.0
        earlier, later = np.array_split(values[-max(count // 4, 4) :], 2)
        level_end = abs(earlier.mean() - later.mean()) < 4 * self.noise_floor / len(later) ** 0.5
        if level_end and later.mean() < 0.02 * mean.max() + 3 * level_error / self.scale:
            floor = max(float(later.mean()), 0.0)
        error = self.noise_floor / width**0.5 + level_error / self.scale
        # Real baselines wander by more than their noise lets one expect.
        clear = np.flatnonzero(mean > floor + np.clip(0.02 * mean.max(), 5 * error, 15 * error))
        if not len(clear):
            return count
        met = np.flatnonzero(mean[clear[-1] :] <= floor + 1e-12 * mean.max())
        end = int(clear[-1] + met[0]) + 1 if len(met) else count
        return end if count - end >= 10 else count
