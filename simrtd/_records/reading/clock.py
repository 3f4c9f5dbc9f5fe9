"""A record's column of times, and places on it that the user names."""

import datetime
import re
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, offer
from simrtd._files.cells import LONGEST_VALUE, is_time
from simrtd._files.headings import stem
from simrtd._files.table import DataTable
from simrtd._files.times import DAY, read_stamps, unwrap
from simrtd._records.options import TracerOptions, as_number
from simrtd._records.reading.columns import holds_stamps, usable_numbers
from simrtd._records.reading.time_units import SECONDS_IN, time_unit_named
from simrtd._records.wording import with_unit

FEWEST_SAMPLES = 3
_SERIAL_DAY_OF_1970 = 25569
# In seconds from 1970, either way. Python has no dates before the year 1.
_LAST_SHOWN_DATE = 6e10
# The years 1954 to 2119 as a spreadsheet's serial days, and 1989 to 2096 in Unix seconds.
_SERIAL_DAYS = 20_000, 80_000
_UNIX_SECONDS = 6e8, 4e9
# In days: no log runs longer than ten years, and loggers that count in days sample at least hourly.
_LONGEST_LOG, _LONGEST_STEP = 3660, 0.05
# Day fractions without a heading are told by steps of under six minutes, and a start well after midnight.
_LONGEST_FRACTION_STEP, _EARLIEST_FRACTION, _FEWEST_STEPS_FROM_MIDNIGHT = 0.004, 1e-3, 100
# In days, under a hundredth of a second: a reading this near to one with four decimals was written with four.
_DAY_ROUNDING = 1e-7
# A Unix time is many times the length of its log; a count from the log's start is not.
_UNIX_TIME_IN_SPANS = 20


@dataclass(frozen=True, eq=False)
class LoggerClock:
    """`readings` are in `unit`, one for each row and NaN where it has none. `form` says how they were written.

    A wall clock reads seconds, from 1970 if `dated`; its zero is not the injection. A bare number n in its column
    stands for (n − `number_zero`)·`number_scale` of them.
    """

    readings: Array
    unit: str | None
    form: str
    _: KW_ONLY
    wall: bool = False
    dated: bool = False
    number_scale: float | None = None
    number_zero: float = 0.0
    date_order: str | None = None
    clock: str | None = None

    def show(self, reading: float) -> str:
        """A reading as the user would write it."""
        if not self.wall:
            return with_unit(reading, self.unit, digits=8)
        if abs(reading) > _LAST_SHOWN_DATE:
            return f"{reading:.12g} s"
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(reading, 2))
        date, time = moment.isoformat(" ", "microseconds").rstrip("0").rstrip(".").split()
        return f"{date} {time}" if self.dated else time

    @property
    def span(self) -> tuple[float, float]:
        return float(np.nanmin(self.readings)), float(np.nanmax(self.readings))

    @property
    def extent(self) -> str:
        return f"The record runs from {self.show(self.span[0])} to {self.show(self.span[1])}."

    def locate(self, value: Any, option: str) -> list[float]:
        """The readings that an option may name: by a number of the column, a time span, a clock time or a date.

        There are several, in order, if it is a time of day and the record touches several days.
        """
        first, last = self.span
        if isinstance(value, datetime.timedelta):
            value = f"{value.total_seconds()} s"
        if (number := as_number(value)) is not None:
            if not self.wall:
                return [number]
            seconds = (number - self.number_zero) * (self.number_scale or np.nan)
            readings = [seconds] if self.dated else self._on_each_day(seconds)
            near = [each for each in readings if 2 * first - last <= each <= 2 * last - first]
            return near or [first + number]
        text = str(value).strip()
        span = re.fullmatch(r"([-+.\deE]+)\s*([^\W\d]+)", text[:LONGEST_VALUE])
        if span and (number := as_number(span[1])) is not None and (unit := time_unit_named(span[2])):
            if self.unit is None:
                raise DataError(f"'{option}' is {text}, but the times have no unit. Give the option 'time_unit'.")
            return [number * SECONDS_IN[unit] / SECONDS_IN[self.unit] + (first if self.wall else 0.0)]
        if self.wall and is_time(text) and not np.isnan(readings := self._stamp(text, option)).any():
            return readings
        example = self.show(first)
        raise DataError(f"The option '{option}' is a time on the file's clock, such as '{example}', not {value!r}.")

    def _stamp(self, text: str, option: str) -> list[float]:
        """Of the ways to read a date, the one nearest to the record."""
        orders = [self.date_order] if self.date_order else ["dmy", "mdy"]
        ways = [read_stamps([text], option, order, self.clock or "hh:mm") for order in orders]
        seconds = np.array([way.seconds[0] for way in ways])
        if ways[0].dated and self.dated:
            return [float(seconds[np.nan_to_num(abs(seconds - self.span[0]), nan=np.inf).argmin()])]
        return self._on_each_day(seconds[0] % DAY if ways[0].dated else seconds[0])

    def _on_each_day(self, seconds: float) -> list[float]:
        """A time of day on each day from the eve of the record to the day after it. 25:30 is only itself."""
        if not seconds < DAY:
            return [seconds]
        days = np.unique(self.readings[~np.isnan(self.readings)] // DAY)
        return (DAY * np.unique([days - 1, days, days + 1]) + seconds).tolist()


def read_clock(table: DataTable, columns: tuple[int, ...], options: TracerOptions) -> LoggerClock:
    written = options.get("time_unit")
    wanted = time_unit_named(written)
    if written is not None and wanted is None:
        raise DataError(f"'{written}' is no unit of time. {offer(written, SECONDS_IN)}")
    index = columns[-1]
    heading, stated = table.headings[index], table.unit(index)
    unit = time_unit_named(stated) or time_unit_named(stem(heading).split(" ")[-1] if len(heading) > 1 else None)
    if holds_stamps(table, index):
        return _stamp_clock(table, columns, options, f"{heading} {stated}".lower(), unit)
    numbers = usable_numbers(table, index)
    known = numbers[~np.isnan(numbers)]
    if len(known) < FEWEST_SAMPLES:
        raise DataError(f"{table.name}: '{heading}' holds fewer than {FEWEST_SAMPLES} times, too few for a curve.")
    unit = unit or wanted
    if clock := _numbered_wall_clock(numbers, known, heading.lower(), unit):
        return clock
    return LoggerClock(numbers, unit, f"in {unit}" if unit else "without a unit")


def _stamp_clock(
    table: DataTable, columns: tuple[int, ...], options: TracerOptions, heading: str, unit: str | None
) -> LoggerClock:
    cells = table.texts(columns[-1])
    if len(columns) == 2:
        dates = [date.removesuffix("00:00:00").rstrip("T ") for date in table.texts(columns[0])]
        cells = [f"{date} {time}".strip() if time else "" for date, time in zip(dates, cells, strict=True)]
    order = options.get("date_order") or _date_order_in(heading)
    stamps = read_stamps(cells, table.name, order, options.get("clock") or _clock_form_in(heading, unit))
    if (~np.isnan(stamps.seconds)).sum() < FEWEST_SAMPLES:
        heading = table.headings[columns[-1]]
        raise DataError(f"{table.name}: fewer than {FEWEST_SAMPLES} cells under '{heading}' are valid times.")
    ways = " and ".join(filter(None, [stamps.date_order, stamps.clock]))
    form = ("as dates" if stamps.dated else "as clock times") + (f", read as {ways}" if ways else "")
    return LoggerClock(
        stamps.seconds, "s", form, wall=True, dated=stamps.dated, date_order=stamps.date_order, clock=stamps.clock
    )


def _date_order_in(heading: str) -> str | None:
    if spelled := re.search(r"\b(dd?\W+mm?|mm?\W+dd?)\W+yy", heading):
        return "dmy" if spelled[1].startswith("d") else "mdy"
    return None


def _clock_form_in(heading: str, unit: str | None) -> str | None:
    if re.search(r"\bh+:mm?\b(?!:)|\bh:min", heading) or unit == "h":
        return "hh:mm"
    return "mm:ss" if re.search(r"\bmm?:ss?\b|min:s", heading) or unit in ("min", "s") else None


def _numbered_wall_clock(numbers: Array, known: Array, heading: str, unit: str | None) -> LoggerClock | None:
    """Day fractions, serial dates and Unix times. Without a heading that says so, their sizes give them away."""
    low, high, step = known.min(), known.max(), np.median(np.abs(np.diff(known)))
    # Seconds do not divide a day evenly, so that days which count them have more than four decimals.
    many_digits = ~np.isclose(known, np.round(known, 4), rtol=0, atol=_DAY_ROUNDING)
    ragged = unit is None and step < _LONGEST_STEP and 2 * many_digits.sum() > len(known)
    named_fraction = re.search(r"day.?fraction|fraction(al)?.of.(a |the )?day|fractional.day", heading)
    within_two_days = low >= 0 and high < 2 and step < _LONGEST_FRACTION_STEP
    after_midnight = min(known[0], known[-1]) > _EARLIEST_FRACTION and known[0] > _FEWEST_STEPS_FROM_MIDNIGHT * step
    if named_fraction or (ragged and within_two_days and after_midnight):
        seconds = np.round(unwrap(numbers * DAY, (DAY,)), 4)
        return LoggerClock(seconds, "s", "as fractions of a day", wall=True, number_scale=DAY)
    named_date = re.search(r"date|datum|serial|excel", heading) or unit == "d"
    if _SERIAL_DAYS[0] < low <= high < min(_SERIAL_DAYS[1], low + _LONGEST_LOG) and (named_date or ragged):
        seconds = np.round((numbers - _SERIAL_DAY_OF_1970) * DAY, 4)
        form = "as a spreadsheet's serial dates"
        return LoggerClock(seconds, "s", form, wall=True, dated=True, number_scale=DAY, number_zero=_SERIAL_DAY_OF_1970)
    for scale, name in ((1.0, "s"), (1e-3, "ms")):
        brief = high - low < low / _UNIX_TIME_IN_SPANS
        if _UNIX_SECONDS[0] < low * scale <= high * scale < _UNIX_SECONDS[1] and brief and unit in (None, name):
            return LoggerClock(numbers * scale, "s", "as Unix times", wall=True, dated=True, number_scale=scale)
    return None
