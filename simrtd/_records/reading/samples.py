"""From rows to samples: their order, gaps and repeated times."""

import re

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions
from simrtd._records.reading.clock import FEWEST_SAMPLES, LoggerClock
from simrtd._records.reading.columns import usable_numbers
from simrtd._records.reading.selection import rows_remedy
from simrtd._records.reading.window import window_of
from simrtd._records.wording import first_few

_MEANT_AS_READING = re.compile(r"\d|^<|^(n\.?d\.?|b?dl|lod)$", re.IGNORECASE)
_MOST_LINES_NAMED = 5
# More rows without a time than this share, and than a few, are no footer.
_UNTIMED_SHARE, _FEW_ROWS = 0.1, 3
# The first side of a jump is set back by this share of the record, too little to show in any moment.
_JUMP_WIDTH = 1e-9


def _lines_named(lines: Array | list[int]) -> str:
    return f"line {lines[0]}" if len(lines) == 1 else f"lines {first_few(list(lines), _MOST_LINES_NAMED)}"


def usable_rows(table: DataTable, clock: LoggerClock, options: TracerOptions, assumptions: list[str]) -> Array:
    """The rows that have a time within the window, by rising time."""
    timed = ~np.isnan(clock.readings)
    if table.notes:
        assumptions.append(f"Skipped as notes: {_lines_named([note.line for note in table.notes])}.")
    if not timed.all():
        assumptions.append(f"Skipped for want of a time: {_lines_named(table.lines[~timed])}.")
        if (~timed).sum() > max(_FEW_ROWS, _UNTIMED_SHARE * len(timed)):
            warn(f"{table.name}: no time can be read on {_lines_named(table.lines[~timed])}, which are left out.")
    if "window" in options:
        low, high = window_of(table, clock, options)
        timed &= (clock.readings >= low) & (clock.readings <= high)
        assumptions.append(f"The window runs from {clock.show(low)} to {clock.show(high)}.")
    else:
        assumptions.append("The window is the whole record.")
    rows = _in_order(np.flatnonzero(timed), table, clock, assumptions)
    _check_repeated_times(rows, table, clock)
    return rows


def _check_repeated_times(rows: Array, table: DataTable, clock: LoggerClock) -> None:
    """Readings at one time are averaged, which is wrong if they are of different probes or runs."""
    repeated = np.flatnonzero(np.diff(clock.readings[rows]) == 0)
    if 3 * len(repeated) > len(rows) and (remedy := rows_remedy(table, *rows[repeated[0] : repeated[0] + 2])):
        warn(f"{table.name}: most times stand on several rows, whose readings are averaged. {remedy}")


def _in_order(rows: Array, table: DataTable, clock: LoggerClock, assumptions: list[str]) -> Array:
    steps = np.diff(clock.readings[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps[::-1]
        assumptions.append("The rows run from the latest to the earliest.")
    back = np.flatnonzero(steps < 0) + 1
    if not len(back):
        return rows
    readings = clock.readings[rows]
    where = f"{table.name}:{table.lines[rows[back[0]]]}"
    fall = f"the time goes back from {clock.show(readings[back[0] - 1])} to {clock.show(readings[back[0]])}"
    # A slip puts one row out of order, whether it is too early or too late. A second test puts many.
    overtaken = min(
        (readings < np.maximum.accumulate(readings)).sum(),
        (readings > np.minimum.accumulate(readings[::-1])[::-1]).sum(),
    )
    if overtaken > _FEW_ROWS * len(back):
        remedy = rows_remedy(table, rows[back[0] - 1], rows[back[0]]) or (
            "Put each test in a file or a column of its own, or choose another column with the option 'time'."
        )
        raise DataError(
            f"{where}: {fall} and runs on from there, as if a second test began or the clock was reset. {remedy}"
        )
    warn(f"{where}: {fall}. The rows are sorted by time; check that it is no slip.")
    assumptions.append(f"Sorted by time, which goes back on {_lines_named(table.lines[rows[back]])}.")
    return rows[np.argsort(readings, kind="stable")]


def signal_values(table: DataTable, index: int, rows: Array, assumptions: list[str]) -> Array:
    """A column's numbers in these rows, NaN where there is none to use."""
    values, heading = usable_numbers(table, index)[rows], table.labels[index]
    if (~np.isnan(values)).sum() < FEWEST_SAMPLES:
        raise DataError(f"{table.name}: '{heading}' holds fewer than {FEWEST_SAMPLES} numbers, too few for a curve.")
    if np.isnan(values).any():
        assumptions.append(
            f"Skipped for want of a value of '{heading}': {_lines_named(table.lines[rows][np.isnan(values)])}."
        )
    if words := np.intersect1d(table.rows_with_words(index), rows).astype(int).tolist():
        cells = table.texts(index)
        # Any other word is a note or an instrument's flag.
        if garbled := [row for row in words if _MEANT_AS_READING.search(cells[row])]:
            warn(
                f"{table.name}: '{cells[garbled[0]][:40]}' under '{heading}' is not a number. "
                f"Left out: {_lines_named(table.lines[garbled])}."
            )
    return values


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
    # In a table of duplicates, two readings that differ are no jump.
    pair &= same.sum() <= max(_FEW_ROWS + 1, len(times) // 3)
    jump = pair & (np.abs(np.diff(values)) > np.ptp(values) / 2)
    times[:-1][jump] -= _JUMP_WIDTH * np.ptp(times)
    distinct, group, counts = np.unique(times, return_inverse=True, return_counts=True)
    return distinct, np.bincount(group, values) / counts, len(times) - len(distinct)
