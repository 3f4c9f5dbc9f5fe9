"""The baseline of a pulse.

A pulse has a level on each side. If the two agree, the baseline is their mean, weighted by how well each is known.
If they differ by more than tracer can explain, the record does not fix the baseline, and the alternatives are kept.
"""

from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._records.signals.baseline import (
    AGREEMENT,
    FEWEST_FOR_DRIFT,
    LOWERS,
    NO_LEVEL,
    SLIGHT,
    SLOW_TAIL,
    Levels,
    late_fall,
    slow_noise_of,
)
from simrtd._records.signals.levels import SignalLevel, closing_level, opening_level, starts_gently
from simrtd._records.signals.noise import DENSE, despiked, typical_noise
from simrtd._records.sums import fitted_line

# Fewer samples than this do not outweigh the likelihood that the baseline is 0.
_FEW = 10
# A pulse points down if it rises by less than this share of its depth, and comes back by more.
_REBOUND = 0.3
# A level that weighs less than this is not mentioned.
_MINOR_WEIGHT = 0.1
# With no level before the tracer, a drift is read from this last share of the record.
_LATE_SHARE = 0.3


class _Choice(NamedTuple):
    """A pulse's baseline, the reason for it, and the others that the record allows."""

    level: SignalLevel
    words: str
    alternatives: list[Array]


def pulse_levels(times: Array, values: Array, wanted: float | str | None) -> Levels:
    sign = pulse_sign(values[max(int(times.searchsorted(0.0)) - _end_count(values), 0) :], wanted)
    upright, white_noise = sign * values, typical_noise(values)
    # Taken off the whole record, even a trace of tracer in the baseline would shorten the mean.
    closing = closing_level(times, upright, white_noise).without_tracer()
    opening = opening_level(times, upright, white_noise, "pulse", closing)
    alternatives: list[Array] = []
    if wanted == "linear":
        line, errors, words = _linear_baseline(times, upright)
        line = sign * line
        sentence = f"runs from {line[0]:.6g} to {line[-1]:.6g}, {words}"
    else:
        if isinstance(wanted, float):
            level, words = SignalLevel(sign * wanted), "as given"
        else:
            shown = opening.without_tracer() if opening and _is_level(times, upright, opening, closing) else None
            level, words, alternatives = _pulse_baseline(times, upright, shown, closing)
        # Adding 0 keeps a baseline of 0 from being shown as -0.
        line = np.full(len(times), sign * level.value + 0.0)
        errors = level.uncertainty, level.uncertainty
        sentence = f"is {line[0]:.6g}, {words}"
    return Levels(
        baseline=line,
        sign=sign,
        opening_error=errors[0],
        closing_error=errors[1],
        slow_noise=slow_noise_of(opening, closing if closing.steady else closing._replace(samples=0)),
        sentence=sentence + (LOWERS if sign < 0 else ""),
        is_assumed=words == NO_LEVEL,
        alternatives=tuple(sign * each for each in alternatives),
        settles_at=opening.begins if opening and _falls_to(opening, times, upright) else 0.0,
    )


def _falls_to(opening: SignalLevel, times: Array, values: Array) -> bool:
    """Whether the signal falls from its first sample, and from the start, to an opening level that lasts."""
    early = despiked(values)[times < opening.begins] - opening.value
    if opening.begins <= 0 or opening.samples < _FEW or len(early) < FEWEST_FOR_DRIFT:
        return False
    later = early[min(int(times.searchsorted(0.0)), len(early) - 1) :]
    return bool(early[1] > later.max() / 2 and later[:FEWEST_FOR_DRIFT].mean() > AGREEMENT * opening.noise)


def _end_count(values: Array) -> int:
    """So many samples at an end of a record give its level roughly."""
    return max(1, len(values) // 50)


def pulse_sign(values: Array, baseline: float | str | None) -> float:
    """−1 if a pulse points down: it leaves a steady level, and comes back a good part of the way."""
    filtered, few = despiked(values), _end_count(values)
    if isinstance(baseline, float):
        return -1.0 if filtered.max() - baseline < _REBOUND * (baseline - filtered.min()) else 1.0
    opening, closing = np.median(filtered[:few]), np.median(filtered[-few:])
    if baseline == "linear":
        filtered, opening, closing = filtered - np.linspace(opening, closing, len(filtered)), 0.0, 0.0
        # A tank sampled from its peak sags below the line between its ends from the first sample on.
        if filtered[: 3 * few].min() < SLOW_TAIL * filtered.min():
            return 1.0
    depth = opening - filtered.min()
    return -1.0 if filtered.max() - opening < _REBOUND * depth < closing - filtered.min() else 1.0


def _is_level(times: Array, values: Array, opening: SignalLevel, closing: SignalLevel) -> bool:
    """One sample is a level only if it was taken at the injection, and the signal lingers there or comes back to it."""
    if opening.samples > 1 or times[0] < 0 or opening.value <= AGREEMENT * opening.error:
        return True
    height, gap = values.max() - opening.value, closing.value - opening.value
    slack = SLIGHT * height + AGREEMENT * float(np.hypot(opening.error, closing.error))
    returns = late_fall(times, values) <= opening.value / 4 and abs(gap) <= (slack if times[0] == 0 else 0.0)
    lingers = times[0] == 0 and gap > -SLIGHT * height / 2 and starts_gently(times, values)
    return bool(lingers or returns)


def _pulse_baseline(times: Array, values: Array, opening: SignalLevel | None, closing: SignalLevel) -> _Choice:
    if opening is None:
        return _from_closing(times, values, closing)
    before = f"the level of the {opening.counted} before the tracer arrives"
    after = f"the level of the last {closing.counted}"
    gap, dense = closing.value - opening.value, len(times) >= DENSE
    is_brief = not opening.steady or (dense and opening.samples < _FEW and times[0] >= 0)
    if gap < 0 and closing.steady and is_brief:
        # It may hold the foot of the rise, which explains why it is the higher level.
        opening = opening._replace(movement=max(opening.movement, -gap))
    drift = [_through(opening, closing, times)] if closing.time > opening.time else []
    if abs(gap) <= AGREEMENT * np.hypot(opening.uncertainty, closing.uncertainty):
        level, weight = _pooled(opening, closing)
        words = before if weight < _MINOR_WEIGHT else f"{before} and of the last {closing.counted}"
        words = after if weight > 1 - _MINOR_WEIGHT else words
        if level.samples < _FEW and abs(level.value) < AGREEMENT * level.error and times[0] >= 0:
            level, words = level._replace(value=0.0), "from which the samples before the tracer differ only by noise"
        # What is taken for the rest of the tail may be a drift.
        may_drift = dense and abs(gap + closing.buried) > 2 * np.hypot(opening.uncertainty, closing.error)
        return _Choice(level, words, drift if may_drift else [])
    alternatives = [np.full(len(times), opening.value), np.full(len(times), closing.value), *drift]
    unsteady = f"{after}, as the signal was not steady before the tracer"
    if closing.steady and opening.movement > AGREEMENT * closing.uncertainty:
        # It was on its way to that level, and may not have reached it before the peak.
        late_approach = np.interp(times, [opening.time, times[values.argmax()]], [opening.value, closing.value])
        return _Choice(closing, unsteady, [late_approach])
    if closing.steady and not opening.steady and opening.value and closing.samples > opening.samples:
        return _Choice(closing, unsteady, alternatives)
    return _Choice(opening._replace(movement=0.0), before, alternatives)


def _from_closing(times: Array, values: Array, closing: SignalLevel) -> _Choice:
    """The baseline of a pulse that shows no level before it."""
    # Seen at one end only, the level is carried over the whole record.
    closing = closing._replace(error=2 * closing.error)
    stands_off = len(times) >= DENSE and closing.movement < SLIGHT * abs(closing.value)
    if not (stands_off or (closing.steady and closing.samples >= _FEW)):
        # The end stands higher than the rest of the tail can explain, so it may be a background.
        may_be_level = len(times) >= DENSE and abs(closing.value) > AGREEMENT * closing.uncertainty
        return _Choice(SignalLevel(0.0), NO_LEVEL, [np.full(len(times), closing.value)] if may_be_level else [])
    if abs(closing.value) <= AGREEMENT * closing.uncertainty:
        return _Choice(closing._replace(value=0.0), "from which the last samples differ only by noise", [])
    may_be_tail = 0 < closing.value < SLOW_TAIL * values.max() and 2 * closing.samples < len(times)
    words = f"the level of the last {closing.counted}, as none is seen before the tracer"
    return _Choice(closing, words, [np.zeros(len(times))] if may_be_tail else [])


def _pooled(opening: SignalLevel, closing: SignalLevel) -> tuple[SignalLevel, float]:
    """The mean of two levels, weighted by how well each is known, and the weight of the second."""
    variances = opening.uncertainty**2, closing.uncertainty**2
    weight = round(variances[0] / sum(variances), 2) if variances[0] else 0.0
    value = opening.value + weight * (closing.value - opening.value)
    samples = (closing if 2 * weight > 1 else opening).samples
    # The gap between two steady levels may be a drift that the noise hides.
    drift = abs(closing.value - opening.value) / 2 if opening.steady and closing.steady else 0.0
    error = float(np.hypot((1 - weight) * opening.uncertainty, weight * closing.uncertainty))
    return SignalLevel(value, error, samples, movement=drift), weight


def _linear_baseline(times: Array, values: Array) -> tuple[Array, tuple[float, float], str]:
    """The line, its errors at both ends, and the words for it."""
    few, white_noise = _end_count(values), typical_noise(values)
    first, closing = _rough_level(times, values, slice(few)), _rough_level(times, values, slice(-few, None))
    rest = values - _through(first, closing, times)
    if (np.diff(rest[: few + 3]) > 0).all():
        # The tracer arrives at once, so only the first sample shows the baseline.
        first = _rough_level(times, values, slice(1))
    rest = despiked(values - _through(first, closing, times))
    # A steep drift hides the level before the pulse, but the pulse still stands above the line between the ends.
    opening = first if rest.max() > -2 * rest.min() else opening_level(times, values, white_noise, "pulse")
    if opening is None:
        late = slice(min(int(times.searchsorted((1 - _LATE_SHARE) * times[-1])), len(times) - 2), None)
        slope, offset = fitted_line(times[late], values[late])
        words = f"the line through the last {100 * _LATE_SHARE:.0f} % of the record, {NO_LEVEL}"
        # Carried back over the whole record, the line is some times less sure at its start.
        return offset + slope * times, (3 * closing.error, closing.error), words
    # The first line takes out most of the drift, so that the steady stretches at both ends show in full.
    line = _through(opening, closing, times)
    rest = values - line
    opening = opening_level(times, rest, white_noise, "pulse") or opening._replace(value=0.0)
    closing = closing_level(times, rest, white_noise)
    if closing.time > opening.time:
        line = line + _through(opening, closing, times)
    words = f"the line through the {opening.counted} before the tracer arrives and the last {closing.counted}"
    return line, (opening.uncertainty, closing.error), words


def _rough_level(times: Array, values: Array, part: slice) -> SignalLevel:
    count = len(times[part])
    return SignalLevel(
        float(np.median(values[part])), typical_noise(values) / count**0.5, count, float(np.median(times[part]))
    )


def _through(opening: SignalLevel, closing: SignalLevel, times: Array) -> Array:
    return opening.value + (closing.value - opening.value) * (times - opening.time) / (closing.time - opening.time)
