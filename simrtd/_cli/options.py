"""The options that several commands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from simrtd._errors import ScenarioError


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
