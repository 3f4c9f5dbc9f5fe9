"""The part of a record that is used, and the injection: what the options `window` and `start` name."""

import re
from decimal import Decimal
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._files.cells import is_text
from simrtd._files.layout import Note
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions, as_number
from simrtd._records.reading.clock import LoggerClock
from simrtd._records.signals.noise import despiked

FEWEST_SAMPLES = 3
# A time this near to a sample, in intervals, means that sample; so does a farther one that is the sample's, rounded.
_HAIR, _ROUNDING = 0.01, 0.25
_FEWEST_ROUNDED_DIGITS = 3
# A signal has clearly risen at this share of its greatest departure.
_CLEAR_RISE = 0.2
_FLAG = re.compile(r"err|over|under|out.of|bad|fault|inf$|ok$|o[lr]$|b?[dl]l$|n\.?d\.?$", re.IGNORECASE)


def extent(clock: LoggerClock) -> str:
    return f"The record runs from {clock.show(clock.span[0])} to {clock.show(clock.span[1])}."


def window_of(table: DataTable, clock: LoggerClock, options: TracerOptions) -> tuple[float, float]:
    """The first and the last reading to use. Times of day count on the day on which they hold samples."""
    readings = np.unique(clock.readings[~np.isnan(clock.readings)])
    first, last = options.get("window") or (None, None)
    lows = [readings[0]] if first is None else _named(clock, readings, first, "window")
    highs = [readings[-1]] if last is None else _named(clock, readings, last, "window")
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
            f"{FEWEST_SAMPLES} samples. {extent(clock)}"
        )
    if len(lows) == 1:
        return filled[0]
    if (start := options.get("start")) is not None and len(starts := clock.locate(start, "start")) == 1:
        return min(filled, key=lambda span: abs(span[0] - starts[0]))
    if len(filled) > 1:
        _warn_of_days(table, clock, "window", filled[0][0], len(filled))
    return filled[0]


def _warn_of_days(table: DataTable, clock: LoggerClock, option: str, taken: float, days: int) -> None:
    remedy = "with its date" if clock.dated else "as the time since the first row, such as '26 h'"
    warn(
        f"{table.name}: the option '{option}' fits {days} days of the record. The first is taken, from "
        f"{clock.show(taken)}. For another, give it {remedy}."
    )


def _named(clock: LoggerClock, readings: Array, value: Any, option: str) -> list[float]:
    """The readings that an option may name, each moved onto a sample that it misses only by rounding."""
    return [
        _onto_sample(each, readings, 0.0 if clock.wall else _rounding(value)) for each in clock.locate(value, option)
    ]


def _rounding(value: Any) -> float:
    """Half a unit of the last digit of a number that looks rounded, and else 0."""
    if (number := as_number(value)) is None:
        return 0.0
    _, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    return 10.0 ** min(int(exponent), 0) / 2 if len(digits) >= _FEWEST_ROUNDED_DIGITS else 0.0


def _onto_sample(reading: float, readings: Array, rounding: float) -> float:
    nearest = int(np.abs(readings - reading).argmin())
    interval = np.diff(readings[max(nearest - 1, 0) : nearest + 2]).min(initial=np.ptp(readings))
    slack = max(_HAIR * interval, min(rounding, _ROUNDING * interval))
    return float(readings[nearest]) if abs(readings[nearest] - reading) <= slack else reading


def injection(
    table: DataTable, clock: LoggerClock, rows: Array, lead: Array, options: TracerOptions, said: list[str]
) -> float:
    """The clock's reading at the injection. `lead` is the signal that the tracer reaches first, NaN where unused."""
    start, reason = _injection(table, clock, rows, lead, options)
    said.append(f"The start is at {clock.show(start)}, {reason}.")
    return start


def _injection(
    table: DataTable, clock: LoggerClock, rows: Array, lead: Array, options: TracerOptions
) -> tuple[float, str]:
    readings, used = clock.readings[rows], np.flatnonzero(~np.isnan(lead))
    if "start" in options:
        return _given_start(table, clock, np.unique(readings[used]), options["start"]), "as given"
    later_pulse = (options.get("pulse") or 1) > 1
    rise = used[_rise(lead[used])]
    if clock.wall or later_pulse:
        earliest = used[0] if later_pulse else 0
        if found := _note_before(table, rows[earliest : rise + 1]):
            note, place = found
            return readings[earliest + place], f"the last note before the rise ('{note.text[:40]}', line {note.line})"
    if "inlet" in options and (later_pulse or (readings[0] < 0 and not clock.wall)):
        return readings[used[0]], "the first row, as only the time between inlet and outlet counts"
    if later_pulse:
        start = readings[used[_foot(lead[used])]]
        warn(
            f"{table.name}: the record does not say when pulse {options['pulse']} was added. Its mean counts from "
            f"its arrival at {clock.show(start)}, and lacks the time of travel. Give the option 'start'."
        )
        return start, "where the pulse arrives"
    return (readings[0], "the first row") if clock.wall else (0.0, "the zero of the time column")


def _given_start(table: DataTable, clock: LoggerClock, readings: Array, value: Any) -> float:
    """Of the days on which a time may lie, the one on which samples are nearest."""
    starts = np.array(_named(clock, readings, value, "start"))
    distances = np.abs(readings[:, None] - starts).min(axis=0)
    usual_interval = np.median(np.diff(readings)) if len(readings) > 1 else 0.0
    among_samples = starts[(distances <= usual_interval) & (starts < readings[-1])]
    if len(among_samples) > 1:
        _warn_of_days(table, clock, "start", among_samples[0], len(among_samples))
    return float(among_samples[0] if len(among_samples) else starts[distances.argmin()])


def _departures(values: Array) -> Array:
    """How far each sample lies from the level at which the record opens."""
    calm = despiked(values)
    return np.abs(calm - np.median(calm[: max(1, min(5, len(calm) // 10))]))


def _rise(values: Array) -> int:
    """The first sample that has clearly left the level at which the record opens."""
    away = _departures(values)
    return int((away >= _CLEAR_RISE * away.max()).argmax())


def _foot(values: Array) -> int:
    """The last sample before the rise that is no farther from the opening level than is usual there."""
    before = _departures(values)[: max(_rise(values), 1)]
    return int(np.flatnonzero(before <= np.median(before))[-1])


def _note_before(table: DataTable, rows: Array) -> tuple[Note, int] | None:
    """The last note among these rows, and the place of the row that follows it."""
    lines = table.lines[rows]
    direction = 1 if lines[-1] >= lines[0] else -1
    notes = [note for note in _notes(table) if direction * lines[0] <= direction * note.line <= direction * lines[-1]]
    if not notes:
        return None
    note = max(notes, key=lambda each: direction * each.line)
    return note, int((direction * lines >= direction * note.line).argmax())


def _notes(table: DataTable) -> list[Note]:
    """Lines of text, and remarks that stand now and then in a column, an instrument's flags aside."""
    notes = list(table.notes)
    for cells in table.columns:
        if not isinstance(cells, np.ndarray):
            worded = [row for row, cell in enumerate(cells) if cell[:1].isalpha()]
            if len(worded) <= len(cells) / 3:
                remarks = [row for row in worded if is_text(cells[row]) and not _FLAG.match(cells[row])]
                notes += [Note(int(table.lines[row]), cells[row]) for row in remarks]
    return notes
