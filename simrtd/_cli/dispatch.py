"""Finds the command, runs it, and turns what goes wrong into a message and an exit status."""

import argparse
import errno
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from simrtd._cli.console import prepare_streams, show_warning, tell
from simrtd._cli.progress import shown_progress
from simrtd._errors import DataError, ScenarioError, SimrtdWarning, explained
from simrtd._version import __version__

# Each is a module in the folder `commands`.
_COMMANDS = {
    "run": "run a scenario's studies",
    "check": "show a scenario's flows and equations, without solving them",
    "compare": "set scenarios, or sets of parameters, side by side",
    "sweep": "run a scenario over a grid of parameter values",
    "solve": "find the value of a parameter that meets a target",
    "optimize": "find the values of some parameters at which a result is best",
    "uncertainty": "find the range of the results, given the ranges of some parameters",
    "analyze": "get the distribution, moments and diagnosis from a tracer test",
    "fit": "fit a flow model to a tracer test, or rank the built-in ones",
    "calibrate": "fit a scenario's parameters, such as rate constants, to measurements",
    "app": "open a page in the browser, to explore a scenario or a tracer test",
    "examples": "list the example scenarios, or copy them",
    "schema": "print the JSON Schema of scenario files, for completion in editors",
}
# Exit statuses. The last two are those that a shell gives for the signals.
_FAILED, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141


def main(words: Sequence[str] | None = None) -> int:
    prepare_streams()
    words = sys.argv[1:] if words is None else list(words)
    try:
        status = _run(words)
        sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        if _is_closed_pipe(error):
            # Python flushes once more on leaving.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        status = _status_of(error)
        if "--debug" in words:
            sys.excepthook(type(error), error, error.__traceback__)
        else:
            tell("Interrupted." if isinstance(error, KeyboardInterrupt) else explained(error))
    return status


def _is_closed_pipe(error: BaseException) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument, of no file."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def _run(words: list[str]) -> int:
    command = next((word for word in words if not word.startswith("-")), None)
    parser = _parser(command)
    try:
        arguments, stray = parser.parse_known_args(words or ["--help"])
        if stray:
            message = f"unrecognized arguments: {' '.join(stray)}"
            if not stray[0].startswith("-"):
                message += '\nPut a value or a path that has a space in quotes: "V=30 m^3".'
            parser.error(message)
    except SystemExit as leaving:
        return int(leaving.code or 0)
    with warnings.catch_warnings(), shown_progress():
        warnings.simplefilter("default", SimrtdWarning)
        warnings.showwarning = show_warning
        arguments.execute(arguments)
    return 0


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, and given its options."""
    parser = argparse.ArgumentParser(
        prog="simrtd",
        description="Simulate non-ideal flow in reactors.",
        epilog="Start with 'simrtd examples'. 'simrtd COMMAND --help' lists a command's options.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"simrtd {__version__}")
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)
        if name == chosen:
            # By itself argparse takes values such as -1e-3 and -5,20 for options.
            command._negative_number_matcher = re.compile(r"-\.?\d")
            module = import_module(f"simrtd._cli.commands.{name}")
            module.add_arguments(command)
            command.add_argument("--debug", action="store_true", help="show the traceback of an error")
            command.set_defaults(execute=module.execute)
    return parser


def _status_of(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED
    names_a_file = isinstance(error, OSError) and error.filename
    return _BAD_INPUT if names_a_file or isinstance(error, ScenarioError | DataError) else _FAILED
