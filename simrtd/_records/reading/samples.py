"""From rows to samples: their order, the injection, gaps and repeated times."""

import re

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._files.cells import is_text
from simrtd._files.layout import Note
from simrtd._files.table import DataTable
from simrtd._records.options import LARGEST_NUMBER, TracerOptions
from simrtd._records.reading.clock import Clock
from simrtd._records.signals.noise import despiked

_MEANT_AS_READING = re.compile(r"\d|^<|^(n\.?d\.?|b?dl|lod)$", re.IGNORECASE)
_FLAG = re.compile(r"err|over|under|out.of|bad|fault|inf$|ok$|o[lr]$|b?[dl]l$|n\.?d\.?$", re.IGNORECASE)


def lines_named(lines: Array | list[int]) -> str:
    shown = ", ".join(str(line) for line in lines[:5])
    return f"line {shown}" if len(lines) == 1 else f"lines {shown}" + (f" and {len(lines) - 5} more" * (len(lines) > 5))


def usable_rows(table: DataTable, clock: Clock, options: TracerOptions, said: list[str]) -> Array:
    """The rows that have a time within the window, by rising time."""
    timed = ~np.isnan(clock.readings)
    if table.notes:
        said.append(f"Skipped as notes: {lines_named([note.line for note in table.notes])}.")
    if not timed.all():
        said.append(f"Skipped for want of a time: {lines_named(table.lines[~timed])}.")
        if (~timed).sum() > max(3, 0.1 * len(timed)):
            warn(f"{table.name}: no time can be read on {lines_named(table.lines[~timed])}, which are left out.")
    if options.get("window") is None:
        said.append("The window is the whole record.")
    else:
        ends = zip(options.get("window"), (np.nanmin(clock.readings), np.nanmax(clock.readings)), strict=True)
        low, high = (whole if end is None else clock.locate(end, "window") for end, whole in ends)
        slack = _slack(clock)
        timed &= (clock.readings >= low - slack) & (clock.readings <= high + slack)
        span = f"from {clock.show(low)} to {clock.show(high)}"
        if timed.sum() < 3:
            raise DataError(f"{table.name}: the window {span} holds fewer than 3 samples. {extent(clock)}")
        said.append(f"The window runs {span}.")
    return _in_order(np.flatnonzero(timed), table, clock, said)


def extent(clock: Clock) -> str:
    return f"The record runs from {clock.show(np.nanmin(clock.readings))} to {clock.show(np.nanmax(clock.readings))}."


def _slack(clock: Clock) -> float:
    """How far apart two readings may be that are meant to be the same."""
    return 2e-4 if clock.wall else 1e-13 * float(np.nanmax(np.abs(clock.readings)))


def _in_order(rows: Array, table: DataTable, clock: Clock, said: list[str]) -> Array:
    steps = np.diff(clock.readings[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps[::-1]
        said.append("The rows run from the latest to the earliest.")
    back = np.flatnonzero(steps < 0) + 1
    if not len(back):
        return rows
    readings = clock.readings[rows]
    where = f"{table.name}:{table.lines[rows[back[0]]]}"
    fall = f"the time goes back from {clock.show(readings[back[0] - 1])} to {clock.show(readings[back[0]])}"
    overtaken = min(
        (readings < np.maximum.accumulate(readings)).sum(),
        (readings > np.minimum.accumulate(readings[::-1])[::-1]).sum(),
    )
    if overtaken > 3 * len(back):
        raise DataError(
            f"{where}: {fall} and runs on from there, as if a second test began or the clock was reset. "
            "Put each test in a file or a column of its own, or choose another column with the option 'time'."
        )
    warn(f"{where}: {fall}. The rows are sorted by time; check that it is no slip.")
    said.append(f"Sorted by time, which goes back on {lines_named(table.lines[rows[back]])}.")
    return rows[np.argsort(readings, kind="stable")]


def signal_values(table: DataTable, index: int, rows: Array, said: list[str]) -> Array:
    """A column's numbers in these rows, NaN where there is none to use."""
    values, heading = table.readable_numbers(index)[rows], table.headings[index]
    values[np.abs(values) > LARGEST_NUMBER] = np.nan
    values[np.abs(values) < 1 / LARGEST_NUMBER] = 0.0
    if (~np.isnan(values)).sum() < 3:
        raise DataError(f"{table.name}: '{heading}' holds fewer than 3 numbers, too few for a curve.")
    if np.isnan(values).any():
        said.append(f"Skipped for want of a value of '{heading}': {lines_named(table.lines[rows][np.isnan(values)])}.")
    if words := np.intersect1d(table.rows_with_words(index), rows).astype(int).tolist():
        cells = table.texts(index)
        # Any other word is a note or an instrument's flag.
        if garbled := [row for row in words if _MEANT_AS_READING.search(cells[row])]:
            warn(
                f"{table.name}: '{cells[garbled[0]][:40]}' under '{heading}' is not a number. "
                f"Left out: {lines_named(table.lines[garbled])}."
            )
    return values


def injection(table: DataTable, clock: Clock, rows: Array, lead: Array, options: TracerOptions) -> tuple[float, str]:
    """The clock's reading at the injection, and why. `lead` is the signal that the tracer reaches first."""
    readings = clock.readings[rows]
    if options.get("start") is not None:
        start = clock.locate(options.get("start"), "start")
        nearest = readings[np.abs(readings - start).argmin()]
        return (nearest if abs(nearest - start) <= _slack(clock) else start), "as given"
    if not clock.wall:
        if options.get("inlet") is not None and readings[0] < 0:
            return readings[0], "the first row, as only the time between inlet and outlet counts"
        return 0.0, "the zero of the time column"
    lines = table.lines[rows]
    known = ~np.isnan(lead)
    rise = lines[known][_rise(lead[known])]
    direction = 1 if lines[-1] >= lines[0] else -1
    notes = [note for note in _notes(table) if direction * lines[0] <= direction * note.line <= direction * rise]
    if not notes:
        return readings[0], "the first row"
    note = max(notes, key=lambda each: direction * each.line)
    after = int((direction * lines >= direction * note.line).argmax())
    return readings[after], f"the last note before the rise ('{note.text[:40]}', line {note.line})"


def _rise(values: Array) -> int:
    """The first sample that has clearly left the level at which the record opens."""
    calm = despiked(values)
    away = np.abs(calm - np.median(calm[: max(1, min(5, len(calm) // 10))]))
    return int((away >= 0.2 * away.max()).argmax())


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


def distinct_samples(times: Array, values: Array) -> tuple[Array, Array, int]:
    """Samples at strictly rising times, and how many were merged into others.

    Readings at one time are averaged, unless they are the two sides of a jump.
    """
    known = ~np.isnan(values)
    times, values = times[known], values[known]
    same = np.diff(times) == 0
    if not same.any():
        return times, values, 0
    pair = same & ~np.append(same[1:], False) & ~np.append(False, same[:-1])
    jump = pair & (np.abs(np.diff(values)) > np.ptp(values) / 2)
    times[:-1][jump] -= 1e-9 * np.ptp(times)
    distinct, group, counts = np.unique(times, return_inverse=True, return_counts=True)
    return distinct, np.bincount(group, values) / counts, len(times) - len(distinct)
