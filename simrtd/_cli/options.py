"""The options that several commands share, and the forms of their values."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from simrtd._errors import ScenarioError


def add_repeated(parser: Any, *flags: str, metavar: str, help: str, required: bool = False) -> None:
    """An option whose values are gathered in a list. `parser` may also be a group of options."""
    parser.add_argument(
        *flags, action="append", default=[], required=required, metavar=metavar, help=f"{help}; may be repeated"
    )


def add_settings(parser: ArgumentParser) -> None:
    add_repeated(parser, "--set", metavar="NAME=VALUE", help="give a parameter a number, a quantity or arithmetic")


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


def split_list(text: str) -> list[str]:
    """Split at the commas that are not inside a function's brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def add_outputs(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=_folder, metavar="DIR", help="write the dataset, tables, figures and a report")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def _folder(text: str) -> Path:
    if not text:
        raise ScenarioError("--out is empty.\nName a folder; '.' is the current one.")
    return Path(text).expanduser()
