"""The baseline and the plateau of a step or a washout."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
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

_NOT_SETTLED = "as the signal does not settle above that"
# A washout has settled if its last quarter falls by less than this share of its height.
_SETTLED_FALL = 0.05
# A step of less than this share of the signal's range is only the rounding of the two levels.
_NO_HEIGHT = 1e-9


def step_levels(
    name: str, times: Array, values: Array, test: str, baseline: float | str | None, plateau: float | None
) -> Levels:
    """`baseline` and `plateau` are as the options give them."""
    # A step may lower the signal and a washout raise it, as light is dimmed by a dye. Both are worked out as rises.
    sign = 1.0 if _rises(times, values) else -1.0
    drift, drift_words = np.zeros(len(times)), ""
    if baseline == "linear":
        slope = sign * _opening_slope(times, sign * values, name)
        drift, drift_words = slope * times, f", and drifts by {slope:.3g} per unit of time as it did before the step"
    rising, white_noise = sign * (values - drift), typical_noise(values)
    opening, shown = _step_opening(times, rising, white_noise)
    closing = closing_level(times, -rising, white_noise)
    first = opening._replace(value=sign * opening.value, error=opening.uncertainty)
    last = closing._replace(value=-sign * closing.value, error=float(np.hypot(closing.error, closing.buried)))
    if isinstance(baseline, float):
        base, words = SignalLevel(baseline), "as given"
    elif test == "step":
        base, words = _step_baseline(first, shown or sign < 0, last.value, times[0], name)
    else:
        base, words = _washout_baseline(times, values - drift, first, last, sign > 0)
    if plateau is not None:
        top, top_words = SignalLevel(plateau), "given"
    elif test == "step":
        top, top_words = last, f"the last {last.counted}"
    else:
        top, top_words = first, f"the first {first.counted}"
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
        slow_noise=slow_noise_of(first, last),
        open_ended=closes is last,
        is_assumed=words == _NOT_SETTLED,
        unsettled=0.0 if closes.steady else closes.movement,
        sentence=sentence + (LOWERS if height < 0 else ""),
    )


def _rises(times: Array, values: Array) -> bool:
    tested = values[max(int(times.searchsorted(0.0)) - 1, 0) :]
    few = max(1, len(tested) // DENSE)
    return bool(np.median(tested[-few:]) >= np.median(tested[:few]))


def _step_opening(times: Array, rising: Array, white_noise: float) -> tuple[SignalLevel, bool]:
    """The level at which a rise starts, and whether the record shows it to be a steady one."""
    first_sample = SignalLevel(float(rising[0]), samples=1, time=float(times[0]))
    level = opening_level(times, rising, white_noise, "step") or first_sample
    flat = level.samples > 1 and (len(times) < DENSE or level.samples >= FEWEST_FOR_DRIFT)
    return level, bool(flat or level.time < 0 or (times[0] == 0 and starts_gently(times, rising)))


def _opening_slope(times: Array, rising: Array, name: str) -> float:
    count = int((times <= 0).sum())
    if count < FEWEST_FOR_DRIFT:
        count = _count_on_line(times, rising)
    if count < FEWEST_FOR_DRIFT:
        raise DataError(
            f"A linear baseline under a step or a washout follows the drift before it, but '{name}' has fewer than "
            f"{FEWEST_FOR_DRIFT} samples there. Give the baseline as a number, or leave it out."
        )
    return fitted_line(times[:count], rising[:count])[0]


def _count_on_line(times: Array, rising: Array) -> int:
    """How many samples lie on the straight line with which a rise opens."""
    early = int((despiked(rising) > rising[0] + SLOW_TAIL * np.ptp(rising)).argmax()) // 2
    if early < 2:
        return 0
    slope, _ = fitted_line(times[:early], rising[:early])
    level = opening_level(times, rising - slope * times, typical_noise(rising), "step")
    return level.samples if level else 0


def _step_baseline(first: SignalLevel, shown: bool, last: float, begins: float, name: str) -> tuple[SignalLevel, str]:
    if shown or first.value < -AGREEMENT * first.error:
        return first, f"the level of the {first.counted} before the tracer arrives"
    if first.value > SLIGHT * last + AGREEMENT * first.error and begins <= 0:
        warn(
            f"'{name}' starts at {first.value:.4g}, {100 * first.value / last:.0f} % of its last level, which is "
            "taken for flow that bypasses the vessel. If it is the background, give it as the option 'baseline'."
        )
    return SignalLevel(0.0), NO_LEVEL


def _washout_baseline(
    times: Array, values: Array, first: SignalLevel, last: SignalLevel, rises: bool
) -> tuple[SignalLevel, str]:
    fall = late_fall(times, values)
    settled = fall < _SETTLED_FALL * (first.value - last.value) and last.value > AGREEMENT * fall
    if rises or last.value < 0 or settled:
        return last, f"the level of the last {last.counted}"
    return SignalLevel(0.0), _NOT_SETTLED
