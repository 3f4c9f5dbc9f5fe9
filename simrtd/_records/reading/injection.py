"""When the tracer was added: as given, by a note in the log, or where the clock begins."""

import re
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import warn
from simrtd._files.cells import is_text
from simrtd._files.layout import Note
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions
from simrtd._records.reading.clock import LoggerClock
from simrtd._records.reading.window import readings_named, warn_of_days
from simrtd._records.signals.noise import despiked

# A signal has clearly risen at this share of its greatest departure.
_CLEAR_RISE = 0.2
_FLAG = re.compile(r"err|over|under|out.of|bad|fault|inf$|ok$|o[lr]$|b?[dl]l$|n\.?d\.?$", re.IGNORECASE)


def injection(
    table: DataTable, clock: LoggerClock, rows: Array, lead: Array, options: TracerOptions
) -> tuple[float, str]:
    """The clock's reading, and the reason for it. `lead` is the signal that the tracer reaches first, NaN if unused."""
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
    starts = np.array(readings_named(clock, readings, value, "start"))
    distances = np.abs(readings[:, None] - starts).min(axis=0)
    usual_interval = np.median(np.diff(readings)) if len(readings) > 1 else 0.0
    among_samples = starts[(distances <= usual_interval) & (starts < readings[-1])]
    if len(among_samples) > 1:
        warn_of_days(table, clock, "start", among_samples[0], len(among_samples))
    return float(among_samples[0] if len(among_samples) else starts[distances.argmin()])


def _departures(values: Array) -> Array:
    """How far each sample lies from the level at which the record opens."""
    filtered = despiked(values)
    return np.abs(filtered - np.median(filtered[: max(1, min(5, len(filtered) // 10))]))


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
