"""The options of a tracer test as flags, for `analyze` and `fit`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from simrtd._cli.options import assignments
from simrtd._errors import DataError
from simrtd._records.options import OPTIONS

_REPEATED = ("names", "mapping", "pairs")
_OPEN_END = "-"


def add_record_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the tracer record", "What is left out is worked out from the file.")
    for name, option in OPTIONS.items():
        flag = f"--{name.replace('_', '-')}"
        if option.form == "span":
            ends = tuple(option.placeholder.split())
            group.add_argument(flag, metavar=ends, nargs=2, help=f"{option.help}, as {_OPEN_END}")
        elif option.form in _REPEATED:
            group.add_argument(
                flag, metavar=option.placeholder, action="append", help=f"{option.help}; give it for each"
            )
        else:
            group.add_argument(flag, metavar=option.placeholder, help=option.help)


def record_options(arguments: Namespace) -> dict[str, Any]:
    """The options of a tracer record that were given, as keyword arguments."""
    return {name: _value(name, words) for name in OPTIONS if (words := getattr(arguments, name)) is not None}


def _value(name: str, words: Any) -> Any:
    option = OPTIONS[name]
    if option.form == "span":
        return [None if end == _OPEN_END else end for end in words]
    if option.form == "mapping":
        return assignments(words, f"--{name}", option.placeholder)
    if option.form == "pairs":
        for word in words:
            if word.count("=") != 1:
                raise DataError(f"--{name} takes one {option.placeholder} at a time, not '{word}'. Give it for each.")
        return [word.split("=") for word in words]
    return words
