"""The ends of a log at which the probe lay in air.

The signal then jumps between two steady levels, and the tracer's own curve lies wholly on the inner one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import warn
from simrtd._records.signals.noise import DENSE, despiked, typical_noise

_FEWEST_SAMPLES = 12
# A change is clear at this share of the range, and at so many standard deviations.
_CLEAR_SHARE, _CLEAR_IN_NOISE = 0.01, 8
# A probe may take these shares of a record to get wet.
_WETTING_SHARES = (0.0, 0.005, 0.02)
# Once wet, it wavers by less than this share of its jump, and of the tracer's curve.
_WAVERING = 0.1
# The levels on both sides of a pulse differ by less than this share of the jump, and of the pulse.
_MISMATCH = 0.35
# A jump the way of a step is suspect only if the signal then rests for this share of the record, and as still as this.
_LONG_REST, _STILL = 0.05, 0.02
# So few readings are left over from an earlier run, and leaving them out needs no warning.
_STALE = 2


class _End(NamedTuple):
    """The `dry` samples at one end lie `jump` below the `level` of the next ones, which varies by `wavering`."""

    dry: int
    level: float
    jump: float = 0.0
    wavering: float = 0.0


def leave_out_air(
    name: str, readings: Array, values: Array, test: str, show: Callable[[float], str], assumptions: list[str]
) -> Array:
    """The values, with NaN where the probe was not in the flow. `show` writes one of the clock's `readings`."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _FEWEST_SAMPLES:
        return values
    signal = despiked(values[known])
    clear = max(_CLEAR_SHARE * np.ptp(signal), _CLEAR_IN_NOISE * typical_noise(values[known]))
    head, tail = _end(signal, clear), _end(signal[::-1], clear)
    for ends in ((head, tail), (head, _End(0, signal[-1])), (_End(0, signal[0]), tail)):
        wet = slice(ends[0].dry, len(known) - ends[1].dry)
        if not (ends[0].dry or ends[1].dry) or wet.stop - wet.start < _FEWEST_SAMPLES // 2:
            continue
        span = f"from {show(readings[known[wet.start]])} to {show(readings[known[wet.stop - 1]])}"
        if _holds_the_test(signal[wet], *ends, test, clear):
            assumptions.append(f"'{name}' is used only {span}, as it jumps to another level outside that.")
            if max(ends[0].dry, ends[1].dry) > _STALE or len(known) < DENSE:
                warn(
                    f"'{name}' jumps as if the probe was in the flow only {span}. The rest is left out. "
                    "Give that as the option 'window', and the injection as 'start'."
                )
            kept = np.full(len(values), np.nan)
            kept[known[wet]] = values[known[wet]]
            return kept
        if test != "pulse" and _may_be_air(signal[wet], *ends):
            warn(
                f"'{name}' jumps between nothing and a steady level, which is taken for tracer. If the probe was in "
                f"the flow only {span}, give that as the option 'window'."
            )
            break
    return values


def _end(signal: Array, clear: float) -> _End:
    """The jump with which a signal leaves its first level, if it then rests."""
    outer = float(signal[0])
    leaves = int((np.abs(signal - outer) > clear).argmax())
    for share in _WETTING_SHARES if leaves > _STALE else _WETTING_SHARES[:1]:
        wetting = max(int(share * len(signal)), 1)
        rest = signal[leaves + wetting :][: max(2 * wetting, 3)]
        if not leaves or len(rest) < 3:
            break
        level, wavering = float(np.median(rest)), float(np.ptp(rest))
        if abs(level - outer) > max(2 * clear, wavering / _WAVERING):
            arrived = np.abs(signal[leaves : leaves + wetting + 1] - level) <= max(wavering, clear / 4)
            return _End(leaves + int(arrived.argmax()), level, level - outer, wavering)
    return _End(0, outer)


def _holds_the_test(wet: Array, head: _End, tail: _End, test: str, clear: float) -> bool:
    """Whether the samples between the jumps are a whole test, of which the jumps cannot be part."""
    jumped = [end for end in (head, tail) if end.dry]
    change = tail.level - head.level
    if test == "pulse":
        height = np.abs(wet - (head.level + tail.level) / 2).max()
        whole = abs(change) < _MISMATCH * min(height, *(abs(end.jump) for end in jumped))
    else:
        # A step runs one way, so a jump the other way is no tracer.
        height = abs(change)
        whole = head.jump * change <= 0 <= tail.jump * change
    return bool(whole and height > 2 * clear and all(end.wavering < _WAVERING * height for end in jumped))


def _may_be_air(wet: Array, head: _End, tail: _End) -> bool:
    count = max(int(_LONG_REST * len(wet)), 4)
    for end, rest in ((head, wet[:count]), (tail, wet[-count:])):
        from_nothing = end.dry > _STALE and abs(end.level - end.jump) < _WAVERING * abs(end.level)
        still = abs(rest[: count // 2].mean() - rest[count // 2 :].mean()) < _STILL * abs(tail.level - head.level) / 2
        if from_nothing and still and abs(tail.level - head.level) > _WAVERING * abs(end.jump):
            return True
    return False
