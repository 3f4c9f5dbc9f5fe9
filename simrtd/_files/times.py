"""Clock times and dates as seconds."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._files.cells import COLON_DATE, DATE, LONGEST_VALUE, ZONE, to_numbers

DAY = 86400.0
# A dial of 12 hours shows up to 12:59.
_DIAL_OVERRUN = 13 / 12
_EPOCH = datetime.date(1970, 1, 1)
_STAMP = re.compile(
    rf"^(?:(?:(\d+ days?|{DATE}|{COLON_DATE})(?:,? +|[T_]|$))?"
    rf"(?:(\d{{1,4}}):(\d\d?)(?::(\d\d?))?(?:[.,](\d+))?(?: ?([AaPp])\.? ?[Mm]\.?)?({ZONE})?)?|.*)$",
    re.MULTILINE,
)
# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Stamps(NamedTuple):
    """`seconds` count from 1970 if `dated`, else from midnight, and are NaN for a cell that is no time.

    `date_order` and `clock` say how the cells were read, where they could be read in more than one way.
    """

    seconds: Array
    dated: bool
    date_order: str | None
    clock: str | None


def read_stamps(cells: Sequence[str], where: str, date_order: str | None = None, clock: str | None = None) -> Stamps:
    """`where` opens any message. `clock` says whether 12:30 is `hh:mm` or `mm:ss`."""
    dates, first, second, third, fractions, halves, zones = _fields(cells)
    large, middle, small = (to_numbers(field, ".") for field in (first, second, third))
    fraction = to_numbers(["." + digits if digits else "0" for digits in fractions], ".")
    short = np.isnan(small) & ~np.isnan(large)
    of_day = any(dates) or any(halves)
    if of_day or not short.any():
        clock = None
    elif clock is None:
        clock = _short_clock(large, short, fraction, where)
    if any(halves):
        half = np.array([letter.lower() for letter in halves])
        large = np.where(half == "", large, large % 12 + 12 * (half == "p"))
    in_full = 3600 * large + 60 * middle + small + fraction
    in_short = (60 * large + middle + fraction) * (1 if clock == "mm:ss" else 60)
    seconds = np.where((middle >= 60) | (small > 60), np.nan, np.where(short, in_short, in_full))
    if any(zones):
        offsets = {zone: _zone_offset(zone) for zone in set(zones)}
        # The record stays on the clock of its first row, which is the one that its author read.
        seconds -= np.array([offsets[zone] for zone in zones]) - offsets[next(filter(None, zones))]
    if not any(dates):
        return Stamps(unwrap(seconds, (3600.0,) if clock == "mm:ss" else (DAY / 2, DAY)), False, None, clock)
    seconds[np.isnan(large) & np.array([bool(date) for date in dates])] = 0.0
    if len(set(filter(None, dates))) == 1 and all(dates):
        # The date of the test may stand on every row, also past midnight.
        seconds = unwrap(seconds, (DAY,))
    seconds, order = _with_dates(dates, seconds, where, date_order)
    counts_days = next(filter(None, dates)).endswith(("day", "days"))
    return Stamps(seconds, not counts_days, order, clock)


def unwrap(seconds: Array, periods: tuple[float, ...]) -> Array:
    """Count on where a clock starts again, by the shortest of `periods` that it shows."""
    known = np.flatnonzero(~np.isnan(seconds))
    if len(known) < 2:
        return seconds
    steps = np.diff(seconds[known])
    shown = seconds[known] - DAY * (seconds[known].min() // DAY)
    fitting = [each for each in periods if np.ptp(shown) <= each and shown.max() < each * _DIAL_OVERRUN]
    if not fitting:
        return seconds
    period = fitting[0]
    direction = -1 if np.median(steps) < 0 else 1
    turned = seconds.copy()
    turned[known[1:]] += direction * period * np.cumsum(direction * steps < -period / 2)
    return turned


def _fields(cells: Sequence[str]) -> list[Sequence[str]]:
    """The cells' texts for each group of `_STAMP`. One search through all of them is far quicker than one each."""
    text = "\n".join(cell if len(cell) < LONGEST_VALUE and "\n" not in cell else "" for cell in cells)
    text = re.sub(r"[^\S\n ]", " ", text) if not text.isascii() or "\t" in text else text
    if re.match(r"\s*\d{8}T", text):
        text = re.sub(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6", text)
    matches = _STAMP.findall(text)
    return [[match[group] for match in matches] for group in range(_STAMP.groups)]


def _short_clock(large: Array, short: Array, fraction: Array, where: str) -> str:
    """Whether the `short` times, which have two parts, are `hh:mm` or `mm:ss`. `large` is each time's first part."""
    mixed = not short[~np.isnan(large)].all()
    if fraction[short].any() or (large[short].max() > 24 and not mixed and large[short][0] > 0):
        return "mm:ss"
    if large[short][0] > 0:
        return "hh:mm"
    if mixed and large[short].max() > large[~short & ~np.isnan(large)].max():
        return "mm:ss"
    raise DataError(
        f"{where}: a time such as 1:30 may be hours and minutes, or minutes and seconds. "
        "Give the option 'clock' as 'hh:mm' or 'mm:ss'."
    )


def _zone_offset(zone: str) -> float:
    offset = re.search(r"([-+])(\d\d):?(\d\d)?", zone)
    return float(f"{offset[1]}{3600 * int(offset[2]) + 60 * int(offset[3] or 0)}") if offset else 0.0


def _with_dates(dates: Sequence[str], of_day: Array, where: str, order: str | None) -> tuple[Array, str | None]:
    """Seconds since 1970, and the order of day and month in which the log takes the shortest steps."""
    distinct = list(dict.fromkeys(filter(None, dates)))
    readings = {}
    for each in [order] if order else _likely_orders(distinct[0]):
        days = {date: _day_number(date, each) for date in distinct}
        readings[each] = DAY * _filled_in(np.array([days.get(date, np.nan) for date in dates]), of_day) + of_day
    unread = {each: np.isnan(seconds).sum() for each, seconds in readings.items()}
    readings = {each: seconds for each, seconds in readings.items() if unread[each] == min(unread.values())}
    steps = {each: np.diff(seconds[~np.isnan(seconds)]) for each, seconds in readings.items()}
    tightest = min(steps, key=lambda each: np.abs(steps[each]).sum())
    others = [each for each in steps if not np.array_equal(steps[each], steps[tightest])]
    # A log that runs through midnight goes on the next day, not a month later, and none runs back and forth.
    runs_on = np.abs(steps[tightest]).max(initial=0) < DAY
    if others and not runs_on and any(steps[each].min() >= 0 or steps[each].max() <= 0 for each in others):
        choices = " or ".join(f"'{each}' ({_ORDERS[each]})" for each in readings)
        raise DataError(
            f"{where}: dates such as {distinct[-1]} may have the day or the month first. "
            f"Give the option 'date_order' as {choices}."
        )
    spelled_out = re.search(r"^\d{4}|[^\W\d]", distinct[0])
    return readings[tightest], None if spelled_out else tightest


def _filled_in(days: Array, of_day: Array) -> Array:
    """Some logs write the date only when it changes. Infinity marks a date that does not exist."""
    first = int(np.isnan(days).argmin())
    # Rows above the first date belong to it, or to its eve if their clock is later.
    days[:first] = days[first] - (of_day[:first] > of_day[first])
    days = days[np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))]
    return np.where(np.isinf(days), np.nan, days)


def _likely_orders(date: str) -> list[str]:
    if ":" in date:
        return ["ymd", "dmy", "mdy"] if len(date) == len("yy:mm:dd") else ["dmy", "mdy"]
    if "." in date:
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if re.fullmatch(r"\d\d\D\d\d\D\d\d", date) else ["dmy", "mdy"]


def _day_number(date: str, order: str) -> float:
    """The days since 1970, or the count in `3 days`. Infinite for a date that does not exist."""
    digits = re.findall(r"\d+", date)
    numbers = [int(group) for group in digits]
    if len(numbers) == 1:
        return numbers[0]
    if len(numbers) == 2:
        day, month, year = numbers[0], _month_named(date), numbers[1]
    else:
        order = "ymd" if len(digits[0]) == 4 else order
        day, month, year = (numbers[order.index(part)] for part in "dmy")
    try:
        return (datetime.date(year + 2000 if year < 100 else year, month, day) - _EPOCH).days
    except ValueError:
        return np.inf


def _month_named(date: str) -> int:
    """From 1, and 0 for none. The last name counts, as a weekday before it may look like a month."""
    letters = unicodedata.normalize("NFKD", date.lower()).encode("ascii", errors="ignore").decode()
    words = re.findall("[a-z]+", letters)
    months = [month for word in words for month, starts in enumerate(_MONTHS, 1) if re.match(starts, word)]
    return months[-1] if months else 0
