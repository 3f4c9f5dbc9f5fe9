"""One signal of a tracer test, cleaned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._records.reading.standards import CalibrationLine
from simrtd._records.signals.baseline import Levels
from simrtd._records.signals.noise import DENSE, ROUNDING_NOISE, despiked, local_noise, resolution, smoothed

# Real baselines wander by more than their noise lets one expect. So a running mean is clear of its floor at this share
# of its height, but at no fewer and no more standard errors than these.
_CLEAR_SHARE, _FEWEST_ERRORS, _MOST_ERRORS = 0.02, 5, 15
# An early spike may be a short cut if it is this many standard deviations high, and within so many widths of the peak.
_SPIKE_IN_NOISE, _SPIKE_REACH = 6, 5
# A dip ahead of a pulse is deeper than this share of its height.
_DIP_SHARE = 0.005
# To leave out fewer samples than this gains nothing.
_FEWEST_LEFT_OUT = 10
# A sample before the start is the neighbour of the first after it, if their interval is at most this times the next.
_NEIGHBOURLY = 1.5
# As a share of the peak: a running mean of a level signal misses that level by rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Trace:
    """`all_times` rise strictly and count from the injection; `raw` is the signal as it was read at them.

    `amount` is the tracer injected, in this signal's unit times the record's volume unit. With a `calibration`
    by standards, `raw` and the levels are concentrations.
    """

    name: str
    unit: str | None
    test: str
    all_times: Array
    raw: Array
    levels: Levels
    amount: float | None = None
    calibration: CalibrationLine | None = None

    def as_reading(self, level: float) -> float:
        """A level as the probe reads it, which is how the option `baseline` takes it."""
        return (level - self.calibration.offset) / self.calibration.slope if self.calibration else level

    @cached_property
    def corrected(self) -> Array:
        """The tracer's part of the signal at `all_times`."""
        return self.levels.sign * (self.raw - self.levels.baseline)

    @cached_property
    def samples_before(self) -> int:
        return int(self.all_times.searchsorted(0.0))

    @property
    def times(self) -> Array:
        """The times from the injection on."""
        return self.all_times[self.samples_before :]

    @property
    def values(self) -> Array:
        """The tracer's part of the signal at `times`."""
        return self.corrected[self.samples_before :]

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
        rounding = resolution(self.raw) / self.scale * ROUNDING_NOISE
        return np.maximum(local_noise(self.times, self.remainder), rounding)

    @cached_property
    def noise_floor(self) -> float:
        """The noise of `remainder` as long averages feel it, and 0 for a table too short to show it."""
        if len(self.times) < DENSE:
            return 0.0
        return max(float(np.median(self.noise)), self.levels.slow_noise / self.scale)

    @cached_property
    def tracer_span(self) -> slice:
        """The part of `times` in which tracer stands out of the noise. The rest would only add to the errors."""
        count = len(self.times)
        if self.noise_floor == 0:
            return slice(self._after_dip if count - self._after_dip >= 3 else 0, count)
        filtered = despiked(self.remainder)
        if self.test == "pulse":
            width = int((filtered > filtered.max() / 2).sum())
            front, filtered_front = self.remainder, filtered
            if filtered.argmax() < _SPIKE_REACH * width:
                filtered_front = np.maximum(filtered, self.remainder - _SPIKE_IN_NOISE * self.noise_floor)
        else:
            width = int(((filtered > 1 / 4) & (filtered < 3 / 4)).sum())
            front, filtered_front = 1 - self.remainder, 1 - filtered
        width = max(min(width // 2, count // 10), 1)
        end = self._count_until_faded(self.remainder, filtered, width, self.levels.closing_error)
        begin = count - self._count_until_faded(
            front[::-1], filtered_front[::-1], max(width // 4, 1), self.levels.opening_error
        )
        begin = max(begin, self._after_dip)
        if self.samples_before:
            # What was falling before the start is no tracer.
            begin = max(begin, int(self.times.searchsorted(self.levels.settles_at)))
        return slice(begin, end) if end - begin >= 3 else slice(0, count)

    @property
    def tracer_times(self) -> Array:
        return self.times[self.tracer_span]

    @cached_property
    def _after_dip(self) -> int:
        """Where a pulse last leaves its baseline, if it lay clearly below that earlier on; else 0."""
        if self.test != "pulse":
            return 0
        height, scatter = self.values.max(), _FEWEST_ERRORS * self.noise_floor
        ahead = self.values[: int((self.values > _CLEAR_SHARE * height + scatter).argmax())]
        if not len(ahead) or ahead.min() > -_DIP_SHARE * height - scatter:
            return 0
        return int(np.flatnonzero(ahead <= self.noise_floor + 3 * self.levels.opening_error)[-1])

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """The times and `remainder` in `tracer_span`. For a pulse, a start between two samples is added as a point."""
        times, remainder = self.times[self.tracer_span], self.remainder[self.tracer_span]
        if self.test != "pulse":
            # If nothing has arrived by the first of these samples, its noise must not count as early tracer.
            return times, np.append(1.0, remainder[1:]) if self.tracer_span.start else remainder
        if self.tracer_span.start or not self.samples_before or times[0] == 0:
            return times, remainder
        if times[0] - self.all_times[self.samples_before - 1] > _NEIGHBOURLY * (times[1] - times[0]):
            return times, remainder
        return np.append(0.0, times), np.append(np.interp(0.0, self.all_times, self.corrected), remainder)

    def _count_until_faded(self, values: Array, filtered: Array, width: int, level_error: float) -> int:
        """The number of samples up to where a running mean, having stood clear of the noise, first meets the floor."""
        count, mean = len(values), smoothed(filtered, width)
        # A record that ends level, and only a little above 0, has its floor there.
        floor = 0.0
        earlier, later = np.array_split(values[-max(count // 4, 4) :], 2)
        level_end = abs(earlier.mean() - later.mean()) < 4 * self.noise_floor / len(later) ** 0.5
        if level_end and later.mean() < _CLEAR_SHARE * mean.max() + 3 * level_error / self.scale:
            floor = max(float(later.mean()), 0.0)
        error = self.noise_floor / width**0.5 + level_error / self.scale
        margin = np.clip(_CLEAR_SHARE * mean.max(), _FEWEST_ERRORS * error, _MOST_ERRORS * error)
        clear = np.flatnonzero(mean > floor + margin)
        if not len(clear):
            return count
        met = np.flatnonzero(mean[clear[-1] :] <= floor + _ROUNDING * mean.max())
        end = int(clear[-1] + met[0]) + 1 if len(met) else count
        return end if count - end >= _FEWEST_LEFT_OUT else count
