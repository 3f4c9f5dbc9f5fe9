"""Standard output and standard error, on consoles of any encoding."""

import codecs
import io
import sys
import unicodedata
from typing import Any

_IN_ASCII = {"·": "*", "×": "x", "−": "-", "–": "-", "→": "->", "²": "^2", "³": "^3", "∂": "d", "∫": "integral "}
_IN_ASCII |= {"±": "+-", "µ": "u", "μ": "u", "°": "deg", "…": "...", "√": "sqrt", "Δ": "d", "≤": "<=", "≥": ">="}


def prepare_streams() -> None:
    codecs.register_error("simrtd", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="simrtd")


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """What a legacy console gets in place of a letter that it lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    _, greek, name = unicodedata.name(letter, "").partition("GREEK SMALL LETTER ")
    otherwise = name.lower() if greek else letter.encode("ascii", "backslashreplace").decode()
    return _IN_ASCII.get(letter, otherwise), error.start + 1


def tell(message: str) -> None:
    """Say something that is not a result."""
    print(message, file=sys.stderr)


def show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
    tell(f"Warning: {message}")
