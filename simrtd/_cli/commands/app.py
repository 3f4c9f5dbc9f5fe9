"""`simrtd app`"""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from simrtd._errors import ScenarioError

_HIGHEST_PORT = 65535


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a scenario or a tracer test; without one, the examples are listed"
    )
    parser.add_argument("--port", type=int, default=0, metavar="N", help="the port to use (default: any free one)")
    parser.add_argument("--no-browser", action="store_true", help="print the address, and do not open it")


def execute(arguments: Namespace) -> None:
    if not 0 <= arguments.port <= _HIGHEST_PORT:
        raise ScenarioError(f"--port takes a number up to {_HIGHEST_PORT}.\nLeave it out to get any free port.")
    if not find_spec("nicegui"):
        raise ScenarioError(
            "The page needs the extra 'app'.\nInstall it with: pip install \"simrtd[app]\", or in a clone run: make app"
        )

    from simrtd._app.server import serve

    file = Path(arguments.file).expanduser() if arguments.file else None
    # Ctrl-C is the ordinary way to end it.
    with suppress(KeyboardInterrupt):
        serve(file, arguments.port, not arguments.no_browser)
