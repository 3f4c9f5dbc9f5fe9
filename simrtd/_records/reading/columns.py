"""Which column is the time, and which are the signals."""

import re

import numpy as np

from simrtd._errors import DataError
from simrtd._files.cells import DATE, is_number, is_time
from simrtd._files.headings import stem
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions
from simrtd._records.reading.time_units import time_unit_named

_TIME_WORD = re.compile(
    r"^[tτθ]$|^t[ _]|(?<![^\W\d_])(?:(?:date|run|elapsed)?time(?:stamp)?s?|\w*zeit|temps|tiempo|tempo|czas|čas|tijd|tid"
    r"|время|date|datum|fecha|heure|hora|clock|elapsed|age|theta|day fraction|fraction of)(?![^\W\d_])|时间|時間|時刻",
    re.IGNORECASE,
)
_COUNTER_WORD = re.compile(
    r"(?:n|nr|no|n°|№|#|i|id|idx|index|row|line|num|number|count|counter|sample|scan|record|point|reading|lp"
    r"|unnamed: 0)[. ]*(?:no|nr|number|#)?\.?",
    re.IGNORECASE,
)


def holds_stamps(table: DataTable, index: int) -> bool:
    """Whether a column holds clock times or dates."""
    sample = table.sample(index)
    return 2 * sum(map(is_time, sample)) > len(sample)


def time_columns(table: DataTable, options: TracerOptions) -> list[int]:
    """The column of times, or the two that hold the date and the time of day."""
    index = _likeliest_time(table) if options.get("time") is None else table.column(options.get("time"))
    kinds = [_stamp_kind(table, at) if abs(at - index) <= 1 else None for at in range(len(table.headings))]
    if kinds[index] in ("date", "clock") and "date" in kinds and "clock" in kinds:
        return [kinds.index("date"), kinds.index("clock")]
    return [index]


def signal_columns(table: DataTable, options: TracerOptions, times: list[int]) -> tuple[list[int], int | None]:
    """The signals, and the inlet if there is one."""
    inlet = None if options.get("inlet") is None else table.column(options.get("inlet"))
    if options.get("signal") is None:
        signals = [_only_signal(table, [*times, *([] if inlet is None else [inlet])])]
    else:
        signals = [table.column(key) for key in options.get("signal")]
    used = [*times, *signals, *([] if inlet is None else [inlet])]
    for index in used:
        if used.count(index) > 1:
            raise DataError(
                f"{table.name}: '{table.headings[index]}' is used twice. The time, each signal and the inlet need "
                f"a column of their own, counted from 1: {_numbered(table, list(range(len(table.headings))))}."
            )
    return signals, inlet


def _numbered(table: DataTable, indices: list[int]) -> str:
    named = [f"{index + 1} '{table.headings[index]}'" for index in indices]
    return ", ".join(named[:20]) + (f" and {len(named) - 20} more" if len(named) > 20 else "")


def _stamp_kind(table: DataTable, index: int) -> str | None:
    if not holds_stamps(table, index):
        return None
    cell = next(filter(is_time, table.sample(index)))
    if not re.match(DATE, cell):
        return "clock"
    at_midnight = all(re.search(r"00:00:00$", each) for each in table.sample(index))
    return "date" if ":" not in cell or at_midnight else "both"


def _holds_numbers(table: DataTable, index: int) -> bool:
    sample = table.sample(index)
    return 3 * sum(map(is_number, sample)) > len(sample)


def _named_as_time(table: DataTable, index: int) -> bool:
    heading, unit = stem(table.headings[index]), table.unit(index)
    if time_unit_named(unit) or (len(heading) > 1 and time_unit_named(heading)):
        return True
    # T is as often a temperature, which its unit gives away.
    return _TIME_WORD.search(heading) is not None and not (heading[:2].strip() == "T" and unit)


def _steps(table: DataTable, index: int) -> np.ndarray:
    numbers = table.readable_numbers(index)
    return np.diff(numbers[np.abs(numbers) < 1e300])


def _runs_one_way(table: DataTable, index: int, share: float = 0.9) -> bool:
    steps = _steps(table, index)
    forward, backward = sorted([(steps > 0).sum(), (steps < 0).sum()], reverse=True)
    return bool(forward > 0 and forward >= share * (forward + backward))


def _counts_rows(table: DataTable, index: int) -> bool:
    if not _holds_numbers(table, index) or _named_as_time(table, index):
        return False
    steps = np.abs(_steps(table, index))
    if _COUNTER_WORD.fullmatch(table.headings[index]):
        return _runs_one_way(table, index, 1.0) and bool((steps % 1 == 0).all())
    return index == 0 and len(steps) > 0 and bool(np.mean(steps == 1) >= 0.8)


def _likeliest_time(table: DataTable) -> int:
    every = range(len(table.headings))
    numeric = [index for index in every if _holds_numbers(table, index)]
    named = [index for index in numeric if _named_as_time(table, index)]
    stamps = [index for index in every if holds_stamps(table, index)]
    running = [index for index in named if _runs_one_way(table, index)]
    # A column of milliseconds or a counter of seconds that starts again is no match for time stamps.
    if steady := [index for index in running if not stamps or _runs_one_way(table, index, 1.0)]:
        return steady[0]
    if stamps:
        return next((index for index in stamps if _stamp_kind(table, index) != "date"), stamps[0])
    if named:
        return named[0]
    rising = [index for index in numeric if _runs_one_way(table, index)]
    counted = len(numeric) > 2 and len(rising) > 1 and _counts_rows(table, rising[0])
    if counted and (_COUNTER_WORD.fullmatch(table.headings[rising[0]]) or (_steps(table, rising[1]) > 0).all()):
        return rising[1]
    if rising and (rising[0] == numeric[0] or len(rising) == 1):
        return rising[0]
    raise DataError(
        f"{table.name}: no column is clearly the time: rising numbers without a unit after them, clock times or dates. "
        f"Give the option 'time' as one of {_numbered(table, list(every))}."
    )


def _only_signal(table: DataTable, taken: list[int]) -> int:
    numeric = [index for index in range(len(table.headings)) if index not in taken and _holds_numbers(table, index)]
    varying = [index for index in numeric if _steps(table, index).any()]
    signals = [
        index
        for index in varying
        if not _counts_rows(table, index) and not (_named_as_time(table, index) and _runs_one_way(table, index))
    ]
    if len(signals) > 1:
        raise DataError(
            f"{table.name}: more than one column could be the tracer: {_numbered(table, signals)}. "
            "Give the option 'signal' as a heading or a number, or as a list of them."
        )
    if not numeric:
        raise DataError(
            f"{table.name}: a tracer test needs a column of times and one of numbers, but the columns are "
            f"{_numbered(table, list(range(len(table.headings))))}."
        )
    return (signals or varying or numeric)[0]
