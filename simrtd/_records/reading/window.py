"""The part of a record that is used, and the samples that the options `window` and `start` name."""

from decimal import Decimal
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions, as_number
from simrtd._records.reading.clock import FEWEST_SAMPLES, LoggerClock

# A time this near to a sample, in intervals, means that sample; so does a farther one that is the sample's, rounded.
_NEAR_SAMPLE, _ROUNDING = 0.01, 0.25
_FEWEST_ROUNDED_DIGITS = 3


def window_of(table: DataTable, clock: LoggerClock, options: TracerOptions) -> tuple[float, float]:
    """The first and the last reading to use. Times of day count on the day on which they hold samples."""
    readings = np.unique(clock.readings[~np.isnan(clock.readings)])
    first, last = options.get("window") or (None, None)
    lows = [readings[0]] if first is None else readings_named(clock, readings, first, "window")
    highs = [readings[-1]] if last is None else readings_named(clock, readings, last, "window")
    if len(lows) > 1:
        spans = [(low, min((high for high in highs if high > low), default=highs[-1])) for low in lows]
        # Of the windows that share their end, the shortest is meant.
        spans = list({high: (low, high) for low, high in spans if low < high}.values()) or spans
    else:
        spans = [(lows[0], high) for high in highs]
    filled = [(low, high) for low, high in spans if ((readings >= low) & (readings <= high)).sum() >= FEWEST_SAMPLES]
    if not filled:
        low, high = min(spans, key=lambda span: abs(span[0] - readings[0]))
        raise DataError(
            f"{table.name}: the window from {clock.show(low)} to {clock.show(high)} holds fewer than "
            f"{FEWEST_SAMPLES} samples. {clock.extent}"
        )
    if len(lows) == 1:
        return filled[0]
    if (start := options.get("start")) is not None and len(starts := clock.locate(start, "start")) == 1:
        return min(filled, key=lambda span: abs(span[0] - starts[0]))
    if len(filled) > 1:
        warn_of_days(table, clock, "window", filled[0][0], len(filled))
    return filled[0]


def warn_of_days(table: DataTable, clock: LoggerClock, option: str, taken: float, days: int) -> None:
    remedy = "with its date" if clock.dated else "as the time since the first row, such as '26 h'"
    warn(
        f"{table.name}: the option '{option}' fits {days} days of the record. The first is taken, from "
        f"{clock.show(taken)}. For another, give it {remedy}."
    )


def readings_named(clock: LoggerClock, readings: Array, value: Any, option: str) -> list[float]:
    """The readings that an option may name, each moved onto a sample that it misses only by rounding."""
    rounding = 0.0 if clock.wall else _rounding(value)
    return [_onto_sample(each, readings, rounding) for each in clock.locate(value, option)]


def _rounding(value: Any) -> float:
    """Half a unit of the last digit of a number that looks rounded, and else 0."""
    if (number := as_number(value)) is None:
        return 0.0
    _, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    return 10.0 ** min(int(exponent), 0) / 2 if len(digits) >= _FEWEST_ROUNDED_DIGITS else 0.0


def _onto_sample(reading: float, readings: Array, rounding: float) -> float:
    nearest = int(np.abs(readings - reading).argmin())
    interval = np.diff(readings[max(nearest - 1, 0) : nearest + 2]).min(initial=np.ptp(readings))
    slack = max(_NEAR_SAMPLE * interval, min(rounding, _ROUNDING * interval))
    return float(readings[nearest]) if abs(readings[nearest] - reading) <= slack else reading
