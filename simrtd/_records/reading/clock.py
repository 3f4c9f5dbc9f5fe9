"""A record's column of times, and places on it that the user names."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, offer
from simrtd._files.cells import is_time
from simrtd._files.headings import stem
from simrtd._files.table import DataTable
from simrtd._files.times import DAY, read_stamps, unwrap
from simrtd._records.options import LARGEST_NUMBER, TracerOptions, as_number
from simrtd._records.reading.columns import holds_stamps
from simrtd._records.reading.time_units import SECONDS_IN, time_unit_named

_SERIAL_DAY_OF_1970 = 25569


@dataclass(frozen=True, eq=False)
class Clock:
    """`readings` are in `unit`, one for each row and NaN where it has none.

    A wall clock reads seconds, from 1970 if `dated`; its zero is not the injection. A bare number n in its column
    stands for (n − `number_zero`)·`number_scale` of them.
    """

    readings: Array
    unit: str | None
    form: str
    wall: bool = False
    dated: bool = False
    number_scale: float | None = None
    number_zero: float = 0.0
    date_order: str | None = None
    clock: str | None = None

    def show(self, reading: float) -> str:
        """A reading as the user would write it."""
        if not self.wall:
            return f"{reading:.8g} {self.unit or ''}".strip()
        if abs(reading) > 6e10:
            return f"{reading:.12g} s"
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(reading, 2))
        text = moment.isoformat(" ", "microseconds").rstrip("0").rstrip(".")
        return text if self.dated else text[11:]

    def locate(self, value: Any, option: str) -> float:
        """The reading that an option names: a number of the column, a time span, a clock time or a date."""
        first, last = np.nanmin(self.readings), np.nanmax(self.readings)
        if isinstance(value, datetime.timedelta):
            value = f"{value.total_seconds()} s"
        if (number := as_number(value)) is not None:
            if not self.wall:
                return number
            reading = self._nearest((number - self.number_zero) * (self.number_scale or np.nan))
            return reading if 2 * first - last <= reading <= 2 * last - first else first + number
        text = str(value).strip()
        span = re.fullmatch(r"([-+.\deE]+)\s*([^\W\d]+)", text[:60])
        if span and (number := as_number(span[1])) is not None and (unit := time_unit_named(span[2])):
            if self.unit is None:
                raise DataError(f"'{option}' is {text}, but the times have no unit. Give the option 'time_unit'.")
            return number * SECONDS_IN[unit] / SECONDS_IN[self.unit] + (first if self.wall else 0.0)
        if self.wall and is_time(text) and not np.isnan(reading := self._stamp(text, option)):
            return reading
        example = self.show(first)
        raise DataError(f"The option '{option}' is a time on the file's clock, such as '{example}', not {value!r}.")

    def _stamp(self, text: str, option: str) -> float:
        """Of the ways to read a time, the one nearest to the record."""
        orders = [self.date_order] if self.date_order else ["dmy", "mdy"]
        ways = [read_stamps([text], option, order, self.clock or "hh:mm") for order in orders]
        if ways[0].dated and self.dated:
            distances = [np.nan_to_num(abs(way.seconds[0] - np.nanmin(self.readings)), nan=np.inf) for way in ways]
            return float(ways[int(np.argmin(distances))].seconds[0])
        return self._nearest(ways[0].seconds[0] % DAY if ways[0].dated else ways[0].seconds[0], of_day=True)

    def _nearest(self, seconds: float, of_day: bool = False) -> float:
        """A time of day, on the day on which it lies in the record or nearest to it."""
        if self.dated and not of_day:
            return seconds
        first, last = np.nanmin(self.readings), np.nanmax(self.readings)
        later = first + (seconds - first) % DAY
        if seconds >= DAY:
            return seconds
        return float(later if later - last < first - (later - DAY) else later - DAY)


def read_clock(table: DataTable, columns: list[int], options: TracerOptions) -> Clock:
    wanted = time_unit_named(options.get("time_unit"))
    if options.get("time_unit") is not None and wanted is None:
        raise DataError(
            f"'{options.get('time_unit')}' is no unit of time. {offer(options.get('time_unit'), SECONDS_IN)}"
        )
    index = columns[-1]
    heading, stated = table.headings[index], table.unit(index)
    unit = time_unit_named(stated) or time_unit_named(stem(heading).split(" ")[-1] if len(heading) > 1 else None)
    if holds_stamps(table, index):
        return _stamp_clock(table, columns, options, f"{heading} {stated}".lower(), unit)
    numbers = table.readable_numbers(index)
    numbers[np.abs(numbers) > LARGEST_NUMBER] = np.nan
    numbers[np.abs(numbers) < 1 / LARGEST_NUMBER] = 0.0
    known = numbers[~np.isnan(numbers)]
    if len(known) < 3:
        raise DataError(f"{table.name}: '{heading}' holds fewer than 3 times, too few for a curve.")
    if clock := _numbered_wall_clock(numbers, known, heading.lower(), unit or wanted):
        return clock
    return Clock(numbers, unit or wanted, f"in {unit or wanted}" if unit or wanted else "without a unit")


def _stamp_clock(table: DataTable, columns: list[int], options: TracerOptions, heading: str, unit: str | None) -> Clock:
    cells = table.texts(columns[-1])
    if len(columns) == 2:
        dates = [date.removesuffix("00:00:00").rstrip("T ") for date in table.texts(columns[0])]
        cells = [f"{date} {time}".strip() if time else "" for date, time in zip(dates, cells, strict=True)]
    hinted = None
    if re.search(r"\bh+:mm?\b(?!:)|\bh:min", heading) or unit == "h":
        hinted = "hh:mm"
    elif re.search(r"\bmm?:ss?\b|min:s", heading) or unit in ("min", "s"):
        hinted = "mm:ss"
    spelled = re.search(r"\b(dd?\W+mm?|mm?\W+dd?)\W+yy", heading)
    order = options.get("date_order") or (spelled and ("dmy" if spelled[1][0] == "d" else "mdy")) or None
    stamps = read_stamps(cells, table.name, order, options.get("clock") or hinted)
    if (~np.isnan(stamps.seconds)).sum() < 3:
        raise DataError(f"{table.name}: fewer than 3 cells under '{table.headings[columns[-1]]}' are valid times.")
    ways = " and ".join(filter(None, [stamps.date_order, stamps.clock]))
    form = ("as dates" if stamps.dated else "as clock times") + (f", read as {ways}" if ways else "")
    return Clock(stamps.seconds, "s", form, True, stamps.dated, date_order=stamps.date_order, clock=stamps.clock)


def _numbered_wall_clock(numbers: Array, known: Array, heading: str, unit: str | None) -> Clock | None:
    """Day fractions, serial dates and Unix times. Without a heading that says so, their sizes give them away."""
    low, high, step = known.min(), known.max(), np.median(np.abs(np.diff(known)))
    # Seconds do not divide a day evenly, so that these have many digits.
    ragged = unit is None and step < 0.05 and np.mean(np.abs(known * 1e4 - np.round(known * 1e4)) > 1e-3) > 0.5
    named_fraction = re.search(r"day.?fraction|fraction(al)?.of.(a |the )?day|fractional.day", heading)
    if named_fraction or (
        ragged and low >= 0 and high < 2 and step < 0.004 and min(known[0], known[-1]) > 1e-3 and known[0] > 100 * step
    ):
        seconds = np.round(unwrap(numbers * DAY, (DAY,)), 4)
        return Clock(seconds, "s", "as fractions of a day", True, number_scale=DAY)
    named_date = re.search(r"date|datum|serial|excel", heading) or unit == "d"
    if low > 20_000 and high < 80_000 and high - low < 3660 and (named_date or ragged):
        seconds = np.round((numbers - _SERIAL_DAY_OF_1970) * DAY, 4)
        return Clock(seconds, "s", "as a spreadsheet's serial dates", True, True, DAY, _SERIAL_DAY_OF_1970)
    for scale, name in ((1.0, "s"), (1e-3, "ms")):
        if low * scale > 6e8 and high * scale < 4e9 and high - low < low / 20 and unit in (None, name):
            return Clock(numbers * scale, "s", "as Unix times", True, True, scale)
    return None
