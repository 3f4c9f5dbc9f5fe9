"""Taking the baseline off a signal."""

from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._records.options import TracerOptions
from simrtd._records.signals.levels import (
    Level,
    closing_level,
    late_fall,
    level_of,
    opening_level,
    starts_gently,
    steady_count,
)
from simrtd._records.signals.noise import DENSE, despiked

_LOWERS = "; the tracer lowers the signal"


class Levels(NamedTuple):
    """The tracer is `sign`·(signal − `baseline`). `height` is its full concentration in a step or a washout.

    The errors are those of the levels at which the test opens and closes. An end is `open_ended` if its level was
    read from the record's last samples, which may not have settled.
    """

    baseline: Array
    sign: float
    height: float | None
    opening_error: float
    closing_error: float
    slow_noise: float
    open_ended: bool
    sentence: str


def find_levels(times: Array, values: Array, options: TracerOptions, name: str) -> Levels:
    if options["test"] == "pulse":
        return _pulse_levels(times, values, options.get("baseline"))
    drift, drift_words = np.zeros(len(times)), ""
    rises = _rises(times, values)
    if options.get("baseline") == "linear":
        slope = _opening_slope(times, values if rises else -values, name) * (1 if rises else -1)
        drift, drift_words = slope * times, f", and drifts by {slope:.3g} per unit of time as it did before the step"
    # A step may lower the signal and a washout raise it, as light is dimmed by a dye. Both are worked out as rises.
    turn = 1.0 if rises else -1.0
    rising = turn * (values - drift)
    opening, shown = _step_opening(times, rising)
    closing = closing_level(times, -rising)
    first, last = opening._replace(value=turn * opening.value), closing._replace(value=-turn * closing.value)
    given = Level(options.get("baseline")) if isinstance(options.get("baseline"), float) else None
    stated = None if options.get("plateau") is None else Level(options.get("plateau"))
    if options["test"] == "step":
        base, words = _step_baseline(first, shown or not rises, given, last.value, times[0], name)
        top, top_words = (last, f"the last {_samples(last)}") if stated is None else (stated, "given")
    else:
        base, words = _washout_baseline(times, values - drift, first, last, given, rises)
        top, top_words = (first, f"the first {_samples(first)}") if stated is None else (stated, "given")
        if stated is None and not shown and times[0] > 0:
            warn(
                f"'{name}' is already falling at its first sample, {times[0]:.4g} after the start, which is taken "
                "for the full concentration. Give that as the option 'plateau'."
            )
    if abs(top.value - base.value) <= 1e-9 * np.ptp(values):
        raise DataError(f"'{name}' shows no {options['test']}: its plateau equals its baseline. Is it a pulse test?")
    opens, closes = (base, top) if options["test"] == "step" else (top, base)
    sentence = f"is {base.value:.6g}, {words}{drift_words}; its plateau is {top.value:.6g} ({top_words})"
    height = top.value - base.value
    sentence += _LOWERS if height < 0 else ""
    return Levels(
        base.value + drift, float(np.sign(height)), abs(height), opens.error, closes.error,
        max(first.noise, last.noise), closes is last, sentence,
    )  # fmt: skip


def _samples(level: Level) -> str:
    return "sample" if level.samples == 1 else f"{level.samples} samples"


def _rises(times: Array, values: Array) -> bool:
    tested = values[max(int(times.searchsorted(0.0)) - 1, 0) :]
    few = max(1, len(tested) // DENSE)
    return bool(np.median(tested[-few:]) >= np.median(tested[:few]))


def _step_opening(times: Array, rising: Array) -> tuple[Level, bool]:
    """The level at which a rise starts, and whether the record shows it to be a steady one."""
    level = opening_level(times, rising, "step") or Level(float(rising[0]), samples=1, time=float(times[0]))
    flat = level.samples > 1 and (len(times) < DENSE or level.samples > 4)
    return level, bool(flat or level.time < 0 or (times[0] == 0 and starts_gently(times, rising)))


def _opening_slope(times: Array, rising: Array, name: str) -> float:
    count = int((times <= 0).sum())
    if count < 5:
        count = steady_count(times, rising, "step")
    if count < 5:
        raise DataError(
            f"A linear baseline under a step or a washout follows the drift before it, but '{name}' has fewer than "
            "5 samples there. Give the baseline as a number, or leave it out."
        )
    return _line(times[:count], rising[:count])[0]


def _line(times: Array, values: Array) -> tuple[float, float]:
    """The slope of the least-squares line, and its value at time 0."""
    offsets = times - times.mean()
    slope = float(offsets @ (values - values.mean()) / (offsets @ offsets))
    return slope, float(values.mean() - slope * times.mean())


def _step_baseline(
    first: Level, shown: bool, given: Level | None, last: float, begins: float, name: str
) -> tuple[Level, str]:
    if given is not None:
        return given, "as given"
    if shown or first.value < -3 * first.error:
        return first, f"the level of the {_samples(first)} before the tracer arrives"
    if first.value > 0.02 * last + 3 * first.error and begins <= 0:
        warn(
            f"'{name}' starts at {first.value:.4g}, {100 * first.value / last:.0f} % of its last level, which is "
            "taken for flow that bypasses the vessel. If it is the background, give it as the option 'baseline'."
        )
    return Level(0.0), "as the record shows no level before the tracer arrives"


def _washout_baseline(
    times: Array, values: Array, first: Level, last: Level, given: Level | None, rises: bool
) -> tuple[Level, str]:
    if given is not None:
        return given, "as given"
    fall = late_fall(times, values)
    settled = fall < 0.05 * (first.value - last.value) and last.value > 3 * fall
    if rises or last.value < 0 or settled:
        return last, f"the level of the last {_samples(last)}"
    return Level(0.0), "as the signal does not settle above that"


def _pulse_levels(times: Array, values: Array, wanted: float | str | None) -> Levels:
    sign = -1.0 if _dips(times, values, wanted) else 1.0
    upright = sign * values
    opening = opening_level(times, upright, "pulse")
    closing = closing_level(times, upright)
    noise = opening.noise if opening else 0.0
    if wanted == "linear":
        line, errors, words = _linear_baseline(times, upright)
        line = sign * line
        sentence = f"runs from {line[0]:.6g} to {line[-1]:.6g}, {words}"
    else:
        if isinstance(wanted, float):
            level, words = Level(sign * wanted), "as given"
        else:
            level, words = _pulse_baseline(times, upright, opening, closing)
        line, errors = np.full(len(times), sign * level.value + 0.0), (level.error, level.error)
        sentence = f"is {line[0]:.6g}, {words}"
    return Levels(line, sign, None, *errors, noise, False, sentence + (_LOWERS if sign < 0 else ""))


def _dips(times: Array, values: Array, wanted: float | str | None) -> bool:
    """Whether a pulse points down: it leaves a steady level, and comes back a good part of the way."""
    calm = despiked(values)
    few = max(1, len(calm) // 50)
    if isinstance(wanted, float):
        return bool(calm.max() - wanted < 0.2 * (wanted - calm.min()))
    calm = calm[max(int(times.searchsorted(0.0)) - few, 0) :]
    opening, closing = np.median(calm[:few]), np.median(calm[-few:])
    if wanted == "linear":
        calm, opening, closing = calm - np.linspace(opening, closing, len(calm)), 0.0, 0.0
        if calm[: 3 * few].min() < 0.1 * calm.min():
            return False
    depth = opening - calm.min()
    return bool(calm.max() - opening < 0.3 * depth and closing - calm.min() > 0.3 * depth)


def _pulse_baseline(times: Array, values: Array, opening: Level | None, closing: Level) -> tuple[Level, str]:
    none = Level(0.0), "as the record shows no level before the tracer arrives"
    if opening is None:
        return none
    words = f"the level of the {_samples(opening)} before the tracer arrives"
    height = values.max() - opening.value
    gap = closing.value - opening.value
    if closing.samples > 4 * opening.samples >= 4 and abs(gap) < 4 * opening.error and closing.error < opening.error:
        # A few noisy samples would put an offset under the whole curve, and the long tail agrees with them.
        return closing, f"the level of the last {_samples(closing)}, with which those before the tracer agree"
    if opening.samples < 10 and abs(opening.value) < 3 * opening.error and times[0] >= 0:
        return Level(0.0), "from which the samples before the tracer differ only by noise"
    if opening.samples > 1 or times[0] < 0 or opening.value <= 0:
        return opening, words
    # One sample is a level if it was taken at the injection, and the signal either lingers there or comes back to it.
    settles = late_fall(times, values) <= 0.25 * opening.value
    slack = 0.02 * height + 4 * float(np.hypot(opening.error, closing.error))
    returns = settles and abs(gap) <= (slack if times[0] == 0 else 0.0)
    lingers = times[0] == 0 and gap > -0.01 * height and starts_gently(times, values)
    return (opening, words) if lingers or returns else none


def _linear_baseline(times: Array, values: Array) -> tuple[Array, tuple[float, float], str]:
    few = max(1, len(times) // 50)
    closing = level_of(times[-few:], values[-few:], values)
    first = level_of(times[:few], values[:few], values)
    climbs = np.diff((values - _through(first, closing, times))[: few + 3])
    if (climbs > 0).all():
        # The tracer arrives at once, so only the first sample shows the baseline.
        first = level_of(times[:1], values[:1], values)
    rest = despiked(values - _through(first, closing, times))
    # A steep drift hides the level before the pulse, but the pulse still stands above the line between the ends.
    opening = first if rest.max() > -2 * rest.min() else opening_level(times, values, "pulse")
    if opening is None:
        late = slice(min(int(times.searchsorted(0.7 * times[-1])), len(times) - 2), None)
        slope, offset = _line(times[late], values[late])
        words = "the line through the last 30 % of the record, as it shows no level before the tracer arrives"
        return offset + slope * times, (3 * closing.error, closing.error), words
    # The first line takes out most of the drift, so that the steady stretches at both ends show in full.
    line = _through(opening, closing, times)
    rest = values - line
    opening = opening_level(times, rest, "pulse") or opening._replace(value=0.0)
    closing = closing_level(times, rest)
    if closing.time > opening.time:
        line = line + _through(opening, closing, times)
    words = f"the line through the {_samples(opening)} before the tracer arrives and the last {_samples(closing)}"
    return line, (opening.error, closing.error), words


def _through(opening: Level, closing: Level, times: Array) -> Array:
    return opening.value + (closing.value - opening.value) * (times - opening.time) / (closing.time - opening.time)
