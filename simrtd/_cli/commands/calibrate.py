"""`simrtd calibrate`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import simrtd
from simrtd._cli.delivery import deliver
from simrtd._cli.options import add_outputs, add_repeated, add_settings, assignments, settings
from simrtd._errors import DataError, ScenarioError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a scenario")
    parser.add_argument("data", nargs="+", metavar="DATA", help="tables of measurements, as text or workbooks")
    parser.add_argument(
        "--free",
        required=True,
        action="append",
        metavar="NAMES",
        help="the parameters to fit, parted by commas; each may have a range, as in k,order=0.5:3",
    )
    add_repeated(
        parser, "--column", "--columns", metavar="HEADING=NAME", help="what a column holds, as in dye=outlet.A"
    )
    add_repeated(
        parser,
        "--sigma",
        metavar="NAME=VALUE",
        help="the standard deviation of something measured, as in outlet.A=0.02",
    )
    add_settings(parser)
    add_outputs(parser)


def execute(arguments: Namespace) -> None:
    scenario = simrtd.load(arguments.file)
    tables = [Path(name).expanduser() for name in arguments.data]
    free = _free(arguments.free)
    columns = dict(map(_column, arguments.column))
    parameters = settings(arguments)
    sigma = assignments(arguments.sigma, "--sigma", "outlet.A=0.02") or None
    deliver(
        arguments,
        [*scenario.files, *tables],
        lambda: simrtd.calibrate(scenario, tables, free, columns=columns, sigma=sigma, parameters=parameters),
    )


def _free(texts: list[str]) -> dict[str, list[str | None] | None]:
    free: dict[str, list[str | None] | None] = {}
    for entry in (entry for text in texts for entry in text.split(",") if entry.strip()):
        name, has_range, ends = entry.partition("=")
        if has_range and ends.count(":") != 1:
            raise ScenarioError(
                f"--free takes a range as LOW:HIGH, not '{entry}'.\nWrite it like k=0:10, or k=0: to leave an end open."
            )
        free[name.strip()] = [end.strip() or None for end in ends.split(":")] if has_range else None
    return free


def _column(text: str) -> tuple[str, str]:
    """The last = parts the two, as a heading may hold one."""
    heading, _, name = (part.strip() for part in text.rpartition("="))
    if not heading or not name:
        raise DataError(f"--column takes a heading and a name, not '{text}'.\nWrite it like --column dye=outlet.A.")
    return heading, name
