"""The options that several commands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from simrtd._errors import ScenarioError

# The name of a tracer record's option in Python, and how its value is shown and explained.
_RECORD_OPTIONS: dict[str, tuple[str | tuple[str, str], str]] = {
    "test": ("KIND", "pulse (the default), step or washout"),
    "time": ("COLUMN", "the column of times: a heading, or a number from 1"),
    "signal": ("COLUMN", "the column of the signal; give it again for each further signal"),
    "inlet": ("COLUMN", "the column of a signal measured at the inlet"),
    "sheet": ("SHEET", "a workbook's sheet: a title, or a number from 1"),
    "time_unit": ("UNIT", "the unit of the times"),
    "signal_unit": ("UNIT", "the unit of the signal"),
    "start": ("TIME", "the injection, on the file's clock"),
    "window": (("FIRST", "LAST"), "the span of the record to use, on the file's clock; - leaves an end open"),
    "baseline": ("LEVEL", "a number, or 'linear' for a drift"),
    "plateau": ("LEVEL", "the signal's full level in a step or washout"),
    "flow": ("VALUE", "the flow through the vessel, such as '2 L/min'"),
    "volume": ("VALUE", "the vessel's volume"),
    "amount": ("VALUE", "the amount of tracer in a pulse"),
    "calibration": ("VALUE", "concentration per unit of signal"),
    "decimal": ("SIGN", "the decimal sign, . or ,"),
    "date_order": ("ORDER", "dmy, mdy or ymd"),
    "clock": ("FORM", "what 12:30 is, hh:mm or mm:ss"),
    "title": ("TEXT", "the title of the summary and figures"),
}


def add_settings(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter a number, a quantity or arithmetic; may be repeated",
    )


def settings(arguments: Namespace) -> dict[str, str] | None:
    """What `--set` gave, as the `parameters` of a call."""
    return assignments(arguments.set, "--set", "k=2") or None


def assignments(texts: list[str], option: str, example: str) -> dict[str, str]:
    """The NAME=VALUE pairs that a repeated option gave."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise ScenarioError(f"{option} takes a name and a value, not '{text}'.\nWrite it like {option} {example}.")
        if name in pairs:
            raise ScenarioError(f"{option} gives '{name}' twice.\nLeave one out.")
        pairs[name] = value
    return pairs


def add_outputs(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=_folder, metavar="DIR", help="write the dataset, tables, figures and a report")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def _folder(text: str) -> Path:
    if not text:
        raise ScenarioError("--out is empty.\nName a folder; '.' is the current one.")
    return Path(text).expanduser()


def add_record_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the tracer record", "What is left out is worked out from the file.")
    for name, (shown, purpose) in _RECORD_OPTIONS.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            metavar=shown,
            help=purpose,
            action="append" if name == "signal" else "store",
            nargs=2 if name == "window" else None,
        )


def record_options(arguments: Namespace) -> dict[str, Any]:
    """The options of a tracer record that were given, as keyword arguments."""
    given = {name: value for name in _RECORD_OPTIONS if (value := getattr(arguments, name)) is not None}
    if "window" in given:
        given["window"] = [None if end == "-" else end for end in given["window"]]
    return given
