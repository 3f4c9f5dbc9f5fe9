"""The levels at which a signal rests before and after the tracer.

The quiet part on each side is cut wherever its mean changes by more than the noise allows (binary segmentation).
That parts the steady stretch from whatever disturbs it: a settling probe, a dip, the foot of the rise or the tail.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from simrtd._arrays import Array
from simrtd._records.signals.noise import DENSE, backward_noise, despiked, lingering_noise, robust_spread, slow_noise

# In standard errors. The best of all cuts through pure noise seldom gains this much.
_SIGNIFICANT_CUT = 3.7
# Levels nearer than this share of the signal's range are one.
_FINEST_CHANGE = 1e-4
# A sample this many standard deviations from its neighbours' median is a spike.
_OUTLIER = 4.5
# A signal is quiet below this share of its height, or within so many standard deviations of its floor.
_QUIET_SHARE, _QUIET_IN_NOISE = 0.1, 5
# A stretch that was over before the start counts for less.
_WEIGHT_IF_OVER = 0.25
# A signal that is still changing may have this many times as far to go as it has just gone.
_YET_TO_GO = 2.5
# The shares of a stretch, next to the tracer, that are left out of its mean. A tail fades more slowly than a foot.
_MARGIN_BEFORE, _MARGIN_AFTER = 0.25, 0.4
# A level is steady if it lasts these shares of the rise that follows it, or of the fall that leads to it.
_STEADY_BEFORE_RISE, _STEADY_AFTER_FALL = 0.1, 0.5
# After a rest, the signal rises this many times as far as it did to reach it.
_STEEPENING = 6
# A tail or a foot is seldom a true exponential, so what it leaves in a level is known to about this share.
_BURIED_ERROR = 0.7
# A foot starts from nothing, so it holds between none and all of what an exponential would.
_FOOT_SHARE = 0.5
# A stretch of so few samples is kept whole, and is too short to show a decay.
_FEW = 8
# A first interval that is this flat beside the steepest shows a level.
_GENTLE_SLOPE = 0.15


class SignalLevel(NamedTuple):
    """The mean of so many `samples` from `begins` on, around `time`, with the `error` that their `noise` gives it.

    `movement` is how far the signal was still changing there, beyond its noise. The level is `steady` if it lasted
    long enough to show no tracer. Its mean may still hold some, `buried` in the noise.
    """

    value: float
    error: float = 0.0
    samples: int = 0
    time: float = 0.0
    noise: float = 0.0
    movement: float = 0.0
    steady: bool = True
    begins: float = 0.0
    buried: float = 0.0

    @property
    def uncertainty(self) -> float:
        return math.hypot(self.error, self.movement, _BURIED_ERROR * self.buried)

    @property
    def counted(self) -> str:
        """Its samples, for a sentence."""
        return "sample" if self.samples == 1 else f"{self.samples} samples"

    def without_tracer(self) -> "SignalLevel":
        return self._replace(value=self.value - self.buried)


def opening_level(
    times: Array, values: Array, white_noise: float, test: str, closing: SignalLevel | None = None
) -> SignalLevel | None:
    """The level before a rise, however few samples show it. `white_noise` is the noise of one sample.

    A pulse's `closing` level helps to tell the rise from a probe that is settling.
    """
    quiet, top = _before_rise(times, values, white_noise, test, closing)
    if quiet.stop <= quiet.start:
        return None
    quiet_times = times[quiet]
    cleaned, noise = _without_spikes(values, white_noise, quiet)
    start = int(quiet_times.searchsorted(0.0))
    cuts = _cuts(cleaned, noise, _FINEST_CHANGE * np.ptp(values))
    first, stop = _longest_rest(values[quiet.start :], cleaned, cuts, start)
    after_start = max(stop - max(first, start), 0)
    margin = int(_MARGIN_BEFORE * after_start) if stop - first > _FEW else 0
    used = slice(first, stop - margin)
    level = _level_of(quiet_times[used], cleaned[used], noise)
    if level.time > 0:
        # Seen backwards from the top, the foot of the rise is a tail.
        rise = slice(quiet.start + first, top + 1)
        backwards = level._replace(begins=-quiet_times[used][-1])
        buried = _buried_tracer(-times[rise][::-1], despiked(values)[rise][::-1], backwards, white_noise)
        level = level._replace(buried=_FOOT_SHARE * buried)
    lasted = quiet_times[stop - 1] - quiet_times[first]
    steady = bool(quiet_times[first] < 0 or lasted >= _STEADY_BEFORE_RISE * (times[top] - quiet_times[stop - 1]))
    # A stretch too short to show its own change is judged with the sample before it.
    judged_from = max(first - 1, 0) if stop - first < 3 else first
    change, change_error = _change(cleaned[judged_from:stop], noise)
    # What went before it, or the foot of a rise that follows it at once, may go on unseen in the stretch.
    disturbed = not steady or first > max(2, (stop - first) // _FEW)
    movement = _YET_TO_GO * max(abs(change), change_error) if disturbed else _beyond(change, 2 * change_error)
    return level._replace(movement=movement, steady=steady)


def _longest_rest(values: Array, cleaned: Array, cuts: list[int], start: int) -> tuple[int, int]:
    """The stretch between two `cuts` of the quiet samples that shows their level best. `values` go on into the rise."""
    steps = np.abs(np.diff(values[: len(cleaned) + 1], append=np.inf))
    rests = [(0, cuts[1])]
    for earlier, first, stop in zip(cuts, cuts[1:], cuts[2:], strict=False):
        # After the start, a stretch may be no more than one stair of the rise.
        level, following = cleaned[first:stop].mean(), values[stop:][: stop - first + 1].max()
        steepens = following - level > _STEEPENING * (level - cleaned[earlier:first].mean())
        if first < start or (steepens and stop - first > 1):
            rests.append((first, stop))

    def length_and_flatness(stretch: tuple[int, int]) -> tuple[float, float]:
        first, stop = stretch
        return (stop - first) * (1.0 if stop >= start else _WEIGHT_IF_OVER), -steps[first]

    return max(rests, key=length_and_flatness)


def closing_level(times: Array, values: Array, white_noise: float) -> SignalLevel:
    """The level at which a falling signal ends: the mean of its last steady stretch, or else its last sample."""
    filtered = despiked(values)
    start = int(times.searchsorted(0.0))
    top = start + int(filtered[start:].argmax())
    high = np.flatnonzero(filtered[:-1] > filtered[-1] + _quiet_band(filtered[top] - filtered[-1], white_noise))
    quiet = slice(int(high[-1]) + 1 if len(high) else 0, len(values))
    cleaned, noise = _without_spikes(values, white_noise, quiet)
    first, finest = 0, _FINEST_CHANGE * np.ptp(values)
    while cut := _best_cut(cleaned[first:], noise, finest):
        first += cut
    quiet_times = times[quiet]
    count = len(cleaned) - first
    margin = int(_MARGIN_AFTER * count) if count > _FEW else 0
    used = slice(first + margin, None)
    level = _level_of(quiet_times[used], cleaned[used], noise)

    # A step or a long feed stays at its top for a time before it falls.
    peak_time = times[np.flatnonzero(filtered >= filtered[top] - _QUIET_SHARE * (filtered[top] - filtered[-1]))[-1]]
    steady = bool(times[-1] - quiet_times[first] >= _STEADY_AFTER_FALL * (quiet_times[first] - peak_time))
    fall = slice(int(times.searchsorted(peak_time)), None)
    level = level._replace(buried=_buried_tracer(times[fall], filtered[fall], level, white_noise))
    if steady:
        return level._replace(movement=abs(_change(cleaned[first:], noise)[0]))
    return level._replace(movement=_rest_of_tail(filtered[fall], noise), steady=False)


def _buried_tracer(times: Array, falling: Array, level: SignalLevel, white_noise: float) -> float:
    """How much tracer the noise hides in a level that a signal falls to from its top.

    No cut can find a tail that is lower than the noise, yet the mean of many samples feels it. So the decay is
    fitted where it still shows, as an exponential on a constant, and followed into the level's samples.
    """
    high = np.flatnonzero(falling > level.value + _quiet_band(falling[0] - level.value, white_noise))
    if not white_noise or not len(high) or level.samples < _FEW or times[high[-1]] >= level.begins:
        return 0.0
    fall_time = times[high[-1] + 1] - times[0]
    ages, tail = times[high[-1] + 1 :] - times[high[-1] + 1], falling[high[-1] + 1 :]

    def fitted(share: float) -> Array:
        decay = np.exp(-ages / (share * fall_time))
        offsets = decay - decay.mean()
        return decay * max(offsets @ tail / (offsets @ offsets), 0.0)

    # A decay that takes longer than the whole fall before it cannot be told from a drift.
    best = minimize_scalar(lambda share: np.var(tail - fitted(share)), bounds=(0, 1), options={"xatol": 1e-3})
    # A tail that is higher than the noise shows in the level's movement.
    return min(float(fitted(best.x)[-level.samples :].mean()), white_noise)


def _rest_of_tail(falling: Array, noise: float) -> float:
    """How far a signal has yet to fall, if its last sixths go on as a geometric series."""
    span = max(len(falling) // 6, 1)
    if len(falling) < 3 * span:
        return max(float(np.ptp(falling)), noise)
    early, middle, late = falling[-3 * span :].reshape(3, span).mean(axis=1)
    error = noise * (2 / span) ** 0.5
    earlier_fall, later_fall = abs(early - middle), abs(middle - late) + error
    factor = later_fall / (earlier_fall - later_fall) if earlier_fall > later_fall else np.inf
    return float(max(min(factor, _YET_TO_GO) * _beyond(middle - late, error), error))


def _quiet_band(height: float, white_noise: float) -> float:
    """How far above its floor a signal of this height still counts as quiet."""
    return min(max(_QUIET_SHARE * height, _QUIET_IN_NOISE * white_noise), height / 2)


def _before_rise(
    times: Array, values: Array, white_noise: float, test: str, closing: SignalLevel | None
) -> tuple[slice, int]:
    """The samples before the signal rises, which are none if the record opens on a pulse's peak; and the top."""
    filtered, start = despiked(values), int(times.searchsorted(0.0))
    # What a logger saw long before the test says little about the level during it.
    first = max(min(int(times.searchsorted(-times[-1])), int(times.searchsorted(0.0, side="right")) - 1), 0)
    top = start + int(filtered[start:].argmax())
    opening = filtered[first : top + 1]
    before = filtered[first : min(start, top) + 1][-DENSE:]
    floor = float(np.median(before[:-1])) if len(before) > 3 else float(opening.min())
    if test == "pulse":
        fall = filtered[top] - np.quantile(filtered[top:], _QUIET_SHARE)
        if filtered[top] - floor <= fall / 2:
            return slice(0, 0), top
        if closing and closing.steady and 2 * closing.value < floor + filtered[top]:
            floor = max(floor, closing.value)
    elif len(before) <= 3:
        floor = max(floor, float(np.median(opening[: max(len(opening) // DENSE, 1)])))
    low = opening <= floor + _quiet_band(filtered[top] - floor, white_noise)
    if filtered[top] <= floor or not low.any():
        return slice(0, 0), top
    settled = first + int(low.argmax())
    risen = np.flatnonzero(~low & (np.arange(first, top + 1) >= max(settled, start)))
    stop = min(first + int(risen[0]) if len(risen) else top, first + int(np.flatnonzero(low)[-1]) + 1)
    # A brief lull after a high opening is the valley behind a bypass.
    is_valley = settled > start + 2 and stop - settled < max(_FEW, (top - first) // 4)
    return slice(0, 0) if is_valley else slice(first, stop), top


def _without_spikes(values: Array, white_noise: float, quiet: slice) -> tuple[Array, float]:
    """The quiet samples with each spike replaced by its neighbours' median, and their noise as averages feel it."""
    own = values[quiet]
    if len(values) < DENSE:
        return own, backward_noise(values, fewest=1)
    medians = despiked(values)[quiet]
    white_noise = max(white_noise, robust_spread(own - medians)) if len(own) >= DENSE else white_noise
    cleaned = np.where(np.abs(own - medians) > _OUTLIER * white_noise, medians, own)
    return cleaned, slow_noise(cleaned, white_noise)


def _best_cut(values: Array, noise: float, finest: float) -> int | None:
    """The number of samples before the likeliest change of the mean, if that is more than noise."""
    count = len(values)
    if count < 2:
        return None
    before = np.arange(1, count)
    sizes = before * (count - before) / count
    changes = np.abs(np.cumsum(values - values.mean())[:-1]) / sizes
    scores = np.where(changes > finest, changes * np.sqrt(sizes), 0.0)
    best = int(scores.argmax())
    return best + 1 if scores[best] > _SIGNIFICANT_CUT * noise else None


def _cuts(values: Array, noise: float, finest: float) -> list[int]:
    """The bounds of the stretches in which only noise moves the signal."""
    cuts, pending = [0, len(values)], [(0, len(values))]
    while pending:
        first, stop = pending.pop()
        if cut := _best_cut(values[first:stop], noise, finest):
            cuts.append(first + cut)
            pending += [(first, first + cut), (first + cut, stop)]
    return sorted(cuts)


def _level_of(times: Array, values: Array, noise: float) -> SignalLevel:
    steps = np.diff(values)
    value = values[0] + (values - values[0]).mean()
    if len(values) > 1 and ((steps >= 0).all() or (steps <= 0).all()) and (len(values) > _FEW or not noise):
        # Samples without scatter only approach their level, and are nearest to it where they are flattest.
        flattest = np.flatnonzero(np.abs(steps) == np.abs(steps).min())
        value = values[flattest[len(flattest) // 2]]
    noise = max(noise, lingering_noise(values)) if noise else 0.0
    return SignalLevel(
        float(value), noise / len(values) ** 0.5, len(values), float(times.mean()), noise, begins=float(times[0])
    )


def _change(values: Array, noise: float) -> tuple[float, float]:
    """The mean of the later half less that of the earlier, and its standard error."""
    half = len(values) // 2
    if not half:
        return 0.0, noise
    return float(values[-half:].mean() - values[:half].mean()), noise * (2 / half) ** 0.5


def _beyond(change: float, error: float) -> float:
    """The part of a change that its error does not explain."""
    return float(max(change**2 - error**2, 0.0) ** 0.5)


def starts_gently(times: Array, values: Array) -> bool:
    """Whether the first interval is nearly flat beside the steepest rise, so that its first sample is a level."""
    stride = len(values) // 100 + 1
    gradients = np.diff(values[::stride]) / np.diff(times[::stride])
    return bool(abs(gradients[0]) <= _GENTLE_SLOPE * gradients.max())
