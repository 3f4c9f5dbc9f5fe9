"""Taking the baseline off a signal.

A pulse has a level on each side. If the two agree, the baseline is their mean, weighted by how well each is known.
If they differ by more than tracer can explain, the record does not fix the baseline, and the rivals are kept.
"""

from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._records.signals.levels import SignalLevel, closing_level, opening_level, starts_gently
from simrtd._records.signals.noise import DENSE, despiked, smoothed, typical_noise

_LOWERS = "; the tracer lowers the signal"
_NO_LEVEL = "as the record shows no level before the tracer arrives"
# Levels within this many standard errors agree.
_AGREEMENT = 3
# Fewer samples than this do not outweigh the likelihood that the baseline is 0, and do not show a drift.
_FEW, _FEWEST_FOR_DRIFT = 10, 5
# Shares of a signal's height: a difference too small to count, and the most that an unseen slow tail may hold.
_SLIGHT, _SLOW_TAIL = 0.02, 0.1
# A washout has settled if its last quarter falls by less than this share of its height.
_SETTLED_FALL = 0.05
# A pulse points down if it rises by less than this share of its depth, and comes back by more.
_REBOUND = 0.3
# A level that weighs less than this is not mentioned.
_MINOR_WEIGHT = 0.1
# With no level before the tracer, a drift is read from this last share of the record.
_LATE_SHARE = 0.3
# A step of less than this share of the signal's range is only the rounding of the two levels.
_NO_HEIGHT = 1e-9


class Levels(NamedTuple):
    """The tracer is `sign`·(signal − `baseline`). `height` is its full concentration in a step or a washout.

    The errors are those of the levels at which the test opens and closes. An end is `open_ended` if its level was
    read from the record's last samples, and it may then be `unsettled` by so much. `rivals` are other baselines that
    the record allows as well. A record that opens by falling to its baseline, ahead of the pulse, `settles_at` a time.
    """

    baseline: Array
    sign: float
    height: float | None
    opening_error: float
    closing_error: float
    slow_noise: float
    open_ended: bool
    sentence: str
    rivals: tuple[Array, ...] = ()
    unsettled: float = 0.0
    settles_at: float = 0.0


class _Choice(NamedTuple):
    """A pulse's baseline, the reason for it, and the others that the record allows."""

    level: SignalLevel
    words: str
    rivals: list[Array]


def find_levels(
    name: str, times: Array, values: Array, test: str, baseline: float | str | None, plateau: float | None
) -> Levels:
    """`baseline` and `plateau` are as the options give them."""
    if test == "pulse":
        return _pulse_levels(times, values, baseline)
    # A step may lower the signal and a washout raise it, as light is dimmed by a dye. Both are worked out as rises.
    turn = 1.0 if _rises(times, values) else -1.0
    drift, drift_words = np.zeros(len(times)), ""
    if baseline == "linear":
        slope = turn * _opening_slope(times, turn * values, name)
        drift, drift_words = slope * times, f", and drifts by {slope:.3g} per unit of time as it did before the step"
    rising, white = turn * (values - drift), typical_noise(values)
    opening, shown = _step_opening(times, rising, white)
    closing = closing_level(times, -rising, white)
    first = opening._replace(value=turn * opening.value, error=opening.uncertainty)
    last = closing._replace(value=-turn * closing.value, error=float(np.hypot(closing.error, closing.buried)))
    if isinstance(baseline, float):
        base, words = SignalLevel(baseline), "as given"
    elif test == "step":
        base, words = _step_baseline(first, shown or turn < 0, last.value, times[0], name)
    else:
        base, words = _washout_baseline(times, values - drift, first, last, turn > 0)
    if plateau is not None:
        top, top_words = SignalLevel(plateau), "given"
    elif test == "step":
        top, top_words = last, f"the last {_samples(last)}"
    else:
        top, top_words = first, f"the first {_samples(first)}"
        if not shown and times[0] > 0:
            warn(
                f"'{name}' is already falling at its first sample, {times[0]:.4g} after the start, which is taken "
                "for the full concentration. Give that as the option 'plateau'."
            )
    height = top.value - base.value
    if abs(height) <= _NO_HEIGHT * np.ptp(values):
        raise DataError(f"'{name}' shows no {test}: its plateau equals its baseline. Is it a pulse test?")
    opens, closes = (base, top) if test == "step" else (top, base)
    sentence = f"is {base.value:.6g}, {words}{drift_words}; its plateau is {top.value:.6g} ({top_words})"
    return Levels(
        baseline=base.value + drift,
        sign=float(np.sign(height)),
        height=abs(height),
        opening_error=opens.error,
        closing_error=closes.error,
        slow_noise=_slow_noise(first, last),
        open_ended=closes is last,
        unsettled=0.0 if closes.steady else closes.movement,
        sentence=sentence + _LOWERS * bool(height < 0),
    )


def _samples(level: SignalLevel) -> str:
    return "sample" if level.samples == 1 else f"{level.samples} samples"


def _slow_noise(*levels: SignalLevel | None) -> float:
    """That of the longest stretch that is long enough to show it."""
    longest = max(filter(None, levels), key=lambda level: level.samples)
    return longest.noise if longest.samples >= DENSE // 2 else 0.0


def _rises(times: Array, values: Array) -> bool:
    tested = values[max(int(times.searchsorted(0.0)) - 1, 0) :]
    few = max(1, len(tested) // DENSE)
    return bool(np.median(tested[-few:]) >= np.median(tested[:few]))


def _step_opening(times: Array, rising: Array, white: float) -> tuple[SignalLevel, bool]:
    """The level at which a rise starts, and whether the record shows it to be a steady one."""
    level = opening_level(times, rising, white, "step") or SignalLevel(
        float(rising[0]), samples=1, time=float(times[0])
    )
    flat = level.samples > 1 and (len(times) < DENSE or level.samples >= _FEWEST_FOR_DRIFT)
    return level, bool(flat or level.time < 0 or (times[0] == 0 and starts_gently(times, rising)))


def _opening_slope(times: Array, rising: Array, name: str) -> float:
    count = int((times <= 0).sum())
    if count < _FEWEST_FOR_DRIFT:
        count = _count_on_line(times, rising)
    if count < _FEWEST_FOR_DRIFT:
        raise DataError(
            f"A linear baseline under a step or a washout follows the drift before it, but '{name}' has fewer than "
            f"{_FEWEST_FOR_DRIFT} samples there. Give the baseline as a number, or leave it out."
        )
    return fitted_line(times[:count], rising[:count])[0]


def _count_on_line(times: Array, rising: Array) -> int:
    """How many samples lie on the straight line with which a rise opens."""
    early = int((despiked(rising) > rising[0] + _SLOW_TAIL * np.ptp(rising)).argmax()) // 2
    if early < 2:
        return 0
    slope, _ = fitted_line(times[:early], rising[:early])
    level = opening_level(times, rising - slope * times, typical_noise(rising), "step")
    return level.samples if level else 0


def fitted_line(times: Array, values: Array) -> tuple[float, float]:
    """The slope of the least-squares line, and its value at time 0."""
    offsets = times - times.mean()
    slope = float(offsets @ (values - values.mean()) / (offsets @ offsets))
    return slope, float(values.mean() - slope * times.mean())


def _step_baseline(first: SignalLevel, shown: bool, last: float, begins: float, name: str) -> tuple[SignalLevel, str]:
    if shown or first.value < -_AGREEMENT * first.error:
        return first, f"the level of the {_samples(first)} before the tracer arrives"
    if first.value > _SLIGHT * last + _AGREEMENT * first.error and begins <= 0:
        warn(
            f"'{name}' starts at {first.value:.4g}, {100 * first.value / last:.0f} % of its last level, which is "
            "taken for flow that bypasses the vessel. If it is the background, give it as the option 'baseline'."
        )
    return SignalLevel(0.0), _NO_LEVEL


def _washout_baseline(
    times: Array, values: Array, first: SignalLevel, last: SignalLevel, rises: bool
) -> tuple[SignalLevel, str]:
    fall = _late_fall(times, values)
    settled = fall < _SETTLED_FALL * (first.value - last.value) and last.value > _AGREEMENT * fall
    if rises or last.value < 0 or settled:
        return last, f"the level of the last {_samples(last)}"
    return SignalLevel(0.0), "as the signal does not settle above that"


def _late_fall(times: Array, values: Array) -> float:
    """How far a signal falls in the last quarter of the test."""
    calm = smoothed(despiked(values), len(values) // 20)
    return float(np.interp(times[-1] * 3 / 4, times, calm) - calm[-1])


def _pulse_levels(times: Array, values: Array, wanted: float | str | None) -> Levels:
    sign = pulse_sign(values[max(int(times.searchsorted(0.0)) - _end_count(values), 0) :], wanted)
    upright, white = sign * values, typical_noise(values)
    # Taken off the whole record, even a trace of tracer in the baseline would shorten the mean.
    closing = closing_level(times, upright, white).without_tracer()
    opening = opening_level(times, upright, white, "pulse", closing)
    rivals: list[Array] = []
    if wanted == "linear":
        line, errors, words = _linear_baseline(times, upright)
        line = sign * line
        sentence = f"runs from {line[0]:.6g} to {line[-1]:.6g}, {words}"
    else:
        if isinstance(wanted, float):
            level, words = SignalLevel(sign * wanted), "as given"
        else:
            shown = opening.without_tracer() if opening and _is_level(times, upright, opening, closing) else None
            level, words, rivals = _pulse_baseline(times, upright, shown, closing)
        line, errors = np.full(len(times), sign * level.value + 0.0), (level.uncertainty, level.uncertainty)
        sentence = f"is {line[0]:.6g}, {words}"
    noise = _slow_noise(opening, closing if closing.steady else closing._replace(samples=0))
    sentence += _LOWERS * (sign < 0)
    levels = Levels(line, sign, None, *errors, noise, False, sentence, tuple(sign * each for each in rivals))
    return levels._replace(settles_at=opening.begins) if opening and _falls_to(opening, times, upright) else levels


def _falls_to(opening: SignalLevel, times: Array, values: Array) -> bool:
    """Whether the signal falls from its first sample, and from the start, to an opening level that lasts."""
    early = despiked(values)[times < opening.begins] - opening.value
    if opening.begins <= 0 or opening.samples < _FEW or len(early) < _FEWEST_FOR_DRIFT:
        return False
    later = early[min(int(times.searchsorted(0.0)), len(early) - 1) :]
    return bool(early[1] > later.max() / 2 and later[:_FEWEST_FOR_DRIFT].mean() > _AGREEMENT * opening.noise)


def _end_count(values: Array) -> int:
    """So many samples at an end of a record give its level roughly."""
    return max(1, len(values) // 50)


def pulse_sign(values: Array, baseline: float | str | None) -> float:
    """−1 if a pulse points down: it leaves a steady level, and comes back a good part of the way."""
    calm, few = despiked(values), _end_count(values)
    if isinstance(baseline, float):
        return -1.0 if calm.max() - baseline < _REBOUND * (baseline - calm.min()) else 1.0
    opening, closing = np.median(calm[:few]), np.median(calm[-few:])
    if baseline == "linear":
        calm, opening, closing = calm - np.linspace(opening, closing, len(calm)), 0.0, 0.0
        # A tank sampled from its peak sags below the line between its ends from the first sample on.
        if calm[: 3 * few].min() < _SLOW_TAIL * calm.min():
            return 1.0
    depth = opening - calm.min()
    return -1.0 if calm.max() - opening < _REBOUND * depth < closing - calm.min() else 1.0


def _is_level(times: Array, values: Array, opening: SignalLevel, closing: SignalLevel) -> bool:
    """One sample is a level only if it was taken at the injection, and the signal lingers there or comes back to it."""
    if opening.samples > 1 or times[0] < 0 or opening.value <= _AGREEMENT * opening.error:
        return True
    height, gap = values.max() - opening.value, closing.value - opening.value
    slack = _SLIGHT * height + _AGREEMENT * float(np.hypot(opening.error, closing.error))
    returns = _late_fall(times, values) <= opening.value / 4 and abs(gap) <= (slack if times[0] == 0 else 0.0)
    lingers = times[0] == 0 and gap > -_SLIGHT * height / 2 and starts_gently(times, values)
    return bool(lingers or returns)


def _pulse_baseline(times: Array, values: Array, opening: SignalLevel | None, closing: SignalLevel) -> _Choice:
    if opening is None:
        return _from_closing(times, values, closing)
    before = f"the level of the {_samples(opening)} before the tracer arrives"
    after = f"the level of the last {_samples(closing)}"
    gap, dense = closing.value - opening.value, len(times) >= DENSE
    is_brief = not opening.steady or (dense and opening.samples < _FEW and times[0] >= 0)
    if gap < 0 and closing.steady and is_brief:
        # It may hold the foot of the rise, which explains why it is the higher level.
        opening = opening._replace(movement=max(opening.movement, -gap))
    drift = [_through(opening, closing, times)] if closing.time > opening.time else []
    if abs(gap) <= _AGREEMENT * np.hypot(opening.uncertainty, closing.uncertainty):
        level, weight = _pooled(opening, closing)
        words = before if weight < _MINOR_WEIGHT else f"{before} and of the last {_samples(closing)}"
        words = after if weight > 1 - _MINOR_WEIGHT else words
        if level.samples < _FEW and abs(level.value) < _AGREEMENT * level.error and times[0] >= 0:
            level, words = level._replace(value=0.0), "from which the samples before the tracer differ only by noise"
        # What is taken for the rest of the tail may be a drift.
        may_drift = dense and abs(gap + closing.buried) > 2 * np.hypot(opening.uncertainty, closing.error)
        return _Choice(level, words, drift if may_drift else [])
    rivals = [np.full(len(times), opening.value), np.full(len(times), closing.value), *drift]
    unsteady = f"{after}, as the signal was not steady before the tracer"
    if closing.steady and opening.movement > _AGREEMENT * closing.uncertainty:
        # It was on its way to that level, and may not have reached it before the peak.
        late_approach = np.interp(times, [opening.time, times[values.argmax()]], [opening.value, closing.value])
        return _Choice(closing, unsteady, [late_approach])
    if closing.steady and not opening.steady and opening.value and closing.samples > opening.samples:
        return _Choice(closing, unsteady, rivals)
    return _Choice(opening._replace(movement=0.0), before, rivals)


def _from_closing(times: Array, values: Array, closing: SignalLevel) -> _Choice:
    """The baseline of a pulse that shows no level before it."""
    # Seen at one end only, the level is carried over the whole record.
    closing = closing._replace(error=2 * closing.error)
    stands_off = len(times) >= DENSE and closing.movement < _SLIGHT * abs(closing.value)
    if not (stands_off or (closing.steady and closing.samples >= _FEW)):
        # The end stands higher than the rest of the tail can explain, so it may be a background.
        may_be_level = len(times) >= DENSE and abs(closing.value) > _AGREEMENT * closing.uncertainty
        return _Choice(SignalLevel(0.0), _NO_LEVEL, [np.full(len(times), closing.value)] if may_be_level else [])
    if abs(closing.value) <= _AGREEMENT * closing.uncertainty:
        return _Choice(closing._replace(value=0.0), "from which the last samples differ only by noise", [])
    may_be_tail = 0 < closing.value < _SLOW_TAIL * values.max() and 2 * closing.samples < len(times)
    words = f"the level of the last {_samples(closing)}, as none is seen before the tracer"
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
    few, white = _end_count(values), typical_noise(values)
    first, closing = _rough_level(times, values, slice(few)), _rough_level(times, values, slice(-few, None))
    if (np.diff((values - _through(first, closing, times))[: few + 3]) > 0).all():
        # The tracer arrives at once, so only the first sample shows the baseline.
        first = _rough_level(times, values, slice(1))
    rest = despiked(values - _through(first, closing, times))
    # A steep drift hides the level before the pulse, but the pulse still stands above the line between the ends.
    opening = first if rest.max() > -2 * rest.min() else opening_level(times, values, white, "pulse")
    if opening is None:
        late = slice(min(int(times.searchsorted((1 - _LATE_SHARE) * times[-1])), len(times) - 2), None)
        slope, offset = fitted_line(times[late], values[late])
        words = f"the line through the last {100 * _LATE_SHARE:.0f} % of the record, {_NO_LEVEL}"
        # Carried back over the whole record, the line is some times less sure at its start.
        return offset + slope * times, (3 * closing.error, closing.error), words
    # The first line takes out most of the drift, so that the steady stretches at both ends show in full.
    line = _through(opening, closing, times)
    rest = values - line
    opening = opening_level(times, rest, white, "pulse") or opening._replace(value=0.0)
    closing = closing_level(times, rest, white)
    if closing.time > opening.time:
        line = line + _through(opening, closing, times)
    words = f"the line through the {_samples(opening)} before the tracer arrives and the last {_samples(closing)}"
    return line, (opening.uncertainty, closing.error), words


def _rough_level(times: Array, values: Array, part: slice) -> SignalLevel:
    count = len(times[part])
    return SignalLevel(
        float(np.median(values[part])), typical_noise(values) / count**0.5, count, float(np.median(times[part]))
    )


def _through(opening: SignalLevel, closing: SignalLevel, times: Array) -> Array:
    return opening.value + (closing.value - opening.value) * (times - opening.time) / (closing.time - opening.time)
