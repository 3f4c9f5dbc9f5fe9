"""The errors and warnings that simrtd gives, and the place in a file that they point to."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

# Limits that keep a message short, and quick to make, whatever the input.
_LONGEST_QUOTED_LINE = 200
_LONGEST_QUOTED_TEXT = 80
_LONGEST_COMPARED_NAME = 100
_MOST_COMPARED_NAMES = 5000


class SimrtdError(Exception):
    """The base of every error that simrtd raises on purpose."""


class ScenarioError(SimrtdError):
    """A scenario, or an argument that goes with it, is wrong."""


class ValueTextError(ScenarioError):
    """A piece of text cannot be read. Whoever knows where it stands adds the place."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}".strip()


class DataError(SimrtdError):
    """Measured data, or an option that goes with them, cannot be used."""


class SolverError(SimrtdError):
    """A calculation failed."""


class SimrtdWarning(UserWarning):
    """A result was reached, but there is reason to doubt it."""


class Origin(NamedTuple):
    """Where something was written. `line` is 0 if there is no line to show."""

    file: str = "scenario"
    line: int = 0
    text: str = ""

    def error(self, cause: str, remedy: str = "") -> ScenarioError:
        lines = [f"{self.file}:{self.line}: {cause}" if self.line else f"{self.file}: {cause}"]
        if self.line and self.text:
            lines.append(f"{self.line:5} | {self.text[:_LONGEST_QUOTED_LINE]}")
        if remedy:
            lines.append(remedy)
        return ScenarioError("\n".join(lines))


def explained(error: BaseException) -> str:
    """What to tell a user of any error."""
    if isinstance(error, SimrtdError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out.\nRecord fewer locations or points, or use fewer tanks."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"A fault in simrtd: {type(error).__name__}: {error}\nPlease report it, with the output of --debug."


def quoted(text: str) -> str:
    """What a user wrote, for a message, cut short if it is long."""
    return f"'{text[:_LONGEST_QUOTED_TEXT]}'"


def roughly(value: float, digits: int = 3) -> str:
    """To so many significant digits, but as 1020 rather than 1.02e+03."""
    return f"{float(f'{value:.{digits}g}'):g}"


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    every = [f"'{name}'" for name in names]
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that was most likely meant, if any is close."""
    choices = list(known)
    but_for_case = [choice for choice in choices if choice.lower() == name.lower()]
    close = but_for_case or difflib.get_close_matches(name[:_LONGEST_COMPARED_NAME], choices[:_MOST_COMPARED_NAMES])
    return close[0] if close else None


def offer(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    if meant := nearest(name, choices):
        return f"Did you mean '{meant}'?"
    return f"The choices are {listed(choices)}." if choices else "There are none to choose from."


_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


def warn(message: str) -> None:
    """Give a SimrtdWarning, or hand it to the enclosing `gathered_warnings`."""
    gathered = _gathered.get()
    if gathered is None:
        warnings.warn(message, SimrtdWarning, stacklevel=_level_of_caller())
    elif message not in gathered:
        gathered.append(message)


def _level_of_caller() -> int:
    """The stack level, as `warn` counts it, of the line that called into simrtd."""
    level, frame = 0, inspect.currentframe()
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in ("simrtd", "contextlib"):
        level, frame = level + 1, frame.f_back
    return level


@contextmanager
def gathered_warnings(repeat: bool = True) -> Iterator[list[str]]:
    """Collect warnings, each once, so that a result can keep them. With `repeat` they are given on leaving."""
    gathered: list[str] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)
    if repeat:
        for message in gathered:
            warn(message)
