"""The options that say how to read a tracer test, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from simrtd._errors import DataError, offer

_CHOICES = {
    "test": ("pulse", "step", "washout"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "clock": ("hh:mm", "mm:ss"),
}
LARGEST_NUMBER = 1e50


@dataclass(frozen=True)
class Options:
    """Each is None where the reader is to decide. The manual's page on tracer tests describes them."""

    test: str = "pulse"
    time: str | int | None = None
    signal: Sequence[str | int] | None = None
    inlet: str | int | None = None
    sheet: str | int | None = None
    time_unit: str | None = None
    signal_unit: str | None = None
    start: Any = None
    window: Sequence[Any] | None = None
    baseline: float | str | None = None
    plateau: float | None = None
    flow: float | str | None = None
    volume: float | str | None = None
    amount: float | str | None = None
    calibration: float | str | None = None
    decimal: str | None = None
    date_order: str | None = None
    clock: str | None = None
    title: str | None = None


OPTION_NAMES = tuple(field.name for field in fields(Options))


def checked_options(given: Mapping[str, Any]) -> Options:
    for name in given:
        if name not in OPTION_NAMES:
            raise DataError(f"There is no option '{name}'. {offer(name, OPTION_NAMES)}")
    options = {name: value for name, value in given.items() if value is not None}
    for name in ("time_unit", "signal_unit", "title", *_CHOICES):
        if not isinstance(options.get(name, ""), str):
            raise DataError(f"The option '{name}' is text, not {options[name]!r}.")
    for name, choices in _CHOICES.items():
        if options.get(name, choices[0]) not in choices:
            raise DataError(f"The option '{name}' cannot be '{options[name]}'. {offer(options[name], choices)}")
    if not isinstance(options.get("sheet", ""), str | int):
        raise DataError(f"The option 'sheet' is a title or a number from 1, not {options['sheet']!r}.")
    if "signal" in options:
        options["signal"] = _as_list(options["signal"])
        if not options["signal"]:
            raise DataError("The option 'signal' names no column.")
    if "window" in options:
        options["window"] = _as_list(options["window"])
        if len(options["window"]) != 2:
            raise DataError("The option 'window' is a pair, the first and the last time to use; either may be None.")
    if "baseline" in options and str(options["baseline"]) != "linear":
        options["baseline"] = _number(options["baseline"], "baseline", "a number or 'linear'")
    if "plateau" in options:
        options["plateau"] = _number(options["plateau"], "plateau", "a number")
        if options.get("test", "pulse") == "pulse":
            raise DataError("The option 'plateau' is for a step or a washout. Give the option 'test' too.")
    return Options(**options)


def as_number(value: Any) -> float | None:
    """The finite number that a value is or spells."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and abs(number) < LARGEST_NUMBER else None


def _number(value: Any, name: str, expected: str) -> float:
    if (number := as_number(value)) is None:
        raise DataError(f"The option '{name}' is {expected}, in the signal's own unit, not {value!r}.")
    return number


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]
