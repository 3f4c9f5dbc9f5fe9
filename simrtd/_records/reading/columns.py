"""Which column is the time, and which are the signals."""

import re
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._files.cells import COLON_DATE, DATE, is_number, is_time
from simrtd._files.headings import plain, stem
from simrtd._files.table import DataTable
from simrtd._records.options import LARGEST_NUMBER, TracerOptions, as_list
from simrtd._records.reading.time_units import time_unit_named
from simrtd._records.wording import first_few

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
# A column of times may hold a few slips, and a row counter a few deleted rows.
_MOSTLY_ONE_WAY = 0.9
_MOSTLY_BY_ONE = 0.8
_MOST_LISTED = 20


def holds_stamps(table: DataTable, index: int) -> bool:
    """Whether a column holds clock times or dates."""
    sample = table.sample(index)
    return 2 * sum(map(is_time, sample)) > len(sample)


def usable_numbers(table: DataTable, index: int) -> Array:
    """A column's numbers, without those so large or small that their squares would overflow or vanish."""
    numbers = table.readable_numbers(index)
    numbers[np.abs(numbers) > LARGEST_NUMBER] = np.nan
    numbers[np.abs(numbers) < 1 / LARGEST_NUMBER] = 0.0
    return numbers


class Channel(NamedTuple):
    """A signal's column, and the column of its times, or the two that hold the date and the time of day."""

    signal: int
    times: tuple[int, ...]


def find_channels(table: DataTable, options: TracerOptions) -> list[Channel]:
    """The signals, then the inlet and the flow if the options name them."""
    time = _likeliest_time(table) if (key := options.get("time")) is None else table.column(key)
    times = _with_date(table, time)
    others = [table.column(key) for key in (options.get("inlet"), options.get("flow_column")) if key is not None]
    other_clocks = _clocks_like(table, time)
    if "signal" in options:
        signals = [table.column(key) for key in as_list(options["signal"])]
    else:
        signals = [_only_signal(table, [*times, *other_clocks, *others])]
    used = [*times, *signals, *others]
    for index in used:
        if used.count(index) > 1:
            raise DataError(
                f"{table.name}: '{table.labels[index]}' is used twice. The time, each signal and the inlet need "
                f"a column of their own, counted from 1: {_numbered(table)}."
            )
    clocks = [time] if "time" in options else [time, *other_clocks]
    return [Channel(index, _with_date(table, _own_clock(clocks, index))) for index in (*signals, *others)]


def _own_clock(clocks: list[int], signal: int) -> int:
    """The nearest to the left of the signal."""
    return max((index for index in clocks if index < signal), default=clocks[0])


def _clocks_like(table: DataTable, time: int) -> list[int]:
    """Where a logger writes each channel beside a clock of its own, the clocks other than the one at `time`."""

    def kind(index: int) -> tuple[str, str | None]:
        return re.sub(r"[\W\d_]", "", stem(table.headings[index]).casefold()), _stamp_kind(table, index)

    def opens_group(index: int) -> bool:
        return bool(table.group(index)) and table.groups.index(table.group(index)) == index

    def is_clock(index: int) -> bool:
        if holds_stamps(table, index):
            return _distinct_count(table, index) > 1
        is_placed_alike = opens_group(index) and opens_group(time)
        is_named = _named_as_time(table, index) or is_placed_alike
        return is_named and _holds_numbers(table, index) and _runs_one_way(table, index)

    def is_alike(index: int) -> bool:
        (name, stamps), (own_name, own_stamps) = kind(index), kind(time)
        # Names such as 'dye time' and 'salt time' differ, but each goes with the signal beside it.
        partner = plain(stem(table.headings[index + 1]))
        paired = bool(table.group(index)) or (len(partner) > 1 and partner in plain(table.headings[index]))
        return stamps == own_stamps and (name == own_name or paired)

    signals = [index for index in range(time + 1, len(table.headings)) if not is_clock(index)]
    inner = range(min(signals, default=len(table.headings)) + 1, len(table.headings) - 1)
    return [index for index in inner if is_clock(index) and is_alike(index) and not holds_stamps(table, index + 1)]


def _with_date(table: DataTable, index: int) -> tuple[int, ...]:
    """A column of times, or the date and the time of day if it is one of the two and the other stands beside it."""
    beside = [at for at in (index, index - 1, index + 1) if 0 <= at < len(table.headings)]
    kinds = [_stamp_kind(table, at) for at in beside]
    if kinds[0] in ("date", "clock") and "date" in kinds and "clock" in kinds:
        return beside[kinds.index("date")], beside[kinds.index("clock")]
    return (index,)


def _distinct_count(table: DataTable, index: int) -> int:
    return len(set(table.sample(index)))


def _numbered(table: DataTable, indices: list[int] | None = None) -> str:
    """These columns, or else all of them, for a message."""
    chosen = range(len(table.headings)) if indices is None else indices
    return first_few([f"{index + 1} '{table.labels[index]}'" for index in chosen], _MOST_LISTED)


def _stamp_kind(table: DataTable, index: int) -> str | None:
    """Whether a column holds the `date`, the `clock` time, or `both`."""
    if not holds_stamps(table, index):
        return None
    cell = next(filter(is_time, table.sample(index)))
    if not re.match(f"{DATE}|{COLON_DATE}", cell):
        return "clock"
    at_midnight = all(each.endswith("00:00:00") for each in table.sample(index))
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


def _steps(table: DataTable, index: int) -> Array:
    numbers = table.readable_numbers(index)
    return np.diff(numbers[np.abs(numbers) <= LARGEST_NUMBER])


def _runs_one_way(table: DataTable, index: int, share: float = _MOSTLY_ONE_WAY) -> bool:
    steps = _steps(table, index)
    forward, backward = sorted([(steps > 0).sum(), (steps < 0).sum()], reverse=True)
    return bool(forward > 0 and forward >= share * (forward + backward))


def _counts_rows(table: DataTable, index: int) -> bool:
    if not _holds_numbers(table, index) or _named_as_time(table, index):
        return False
    steps = np.abs(_steps(table, index))
    if _COUNTER_WORD.fullmatch(table.headings[index]):
        return _runs_one_way(table, index, 1.0) and bool((steps % 1 == 0).all())
    return index == 0 and len(steps) > 0 and bool(np.mean(steps == 1) >= _MOSTLY_BY_ONE)


def _likeliest_time(table: DataTable) -> int:
    """By preference: numbers that are headed as a time, time stamps, and numbers that merely run one way."""
    every = range(len(table.headings))
    numeric = [index for index in every if _holds_numbers(table, index)]
    named = [index for index in numeric if _named_as_time(table, index)]
    stamps = [index for index in every if holds_stamps(table, index)]
    # The date of a visit or the start of a run may stand on every row, but it is no clock.
    most = max((_distinct_count(table, index) for index in stamps), default=0)
    stamps = [index for index in stamps if _distinct_count(table, index) > max(most / 2, 2 if named else 1)]
    running = [index for index in named if _runs_one_way(table, index)]
    # A column of milliseconds or a counter of seconds that starts again is no match for time stamps.
    if steady := [index for index in running if not stamps or _runs_one_way(table, index, 1.0)]:
        return steady[0]
    if stamps:
        return next((index for index in stamps if _stamp_kind(table, index) != "date"), stamps[0])
    if named:
        return named[0]
    rising = [index for index in numeric if _runs_one_way(table, index)]
    opens_with_counter = len(numeric) > 2 and len(rising) > 1 and _counts_rows(table, rising[0])
    if opens_with_counter and (
        _COUNTER_WORD.fullmatch(table.headings[rising[0]]) or (_steps(table, rising[1]) > 0).all()
    ):
        return rising[1]
    if rising and (rising[0] == numeric[0] or len(rising) == 1):
        return rising[0]
    raise DataError(
        f"{table.name}: no column is clearly the time: rising numbers without a unit after them, clock times or dates. "
        f"Give the option 'time' as one of {_numbered(table)}."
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
            f"{_numbered(table)}."
        )
    return (signals or varying or numeric)[0]
