"""A short name for a sweep's input, which changes with anything that could change its results."""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from simrtd._arithmetic.expressions import Expression
from simrtd._errors import Origin
from simrtd._model.signals import Signal

# Hexadecimal digits: 128 bits, and still a short file name.
_LENGTH = 32


def digest_of(value: Any, files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece + b"\0")
    for path in files:
        with suppress(OSError), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:_LENGTH]


def _pieces(value: Any) -> Iterator[bytes]:
    """Where something was written, and the paths of files, are left out: a folder may be moved."""
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, str | float | int | None):
        yield ascii(value).encode()
    elif isinstance(value, Expression):
        yield from _pieces(value.text)
    elif isinstance(value, Signal):
        levels = value.before, value.long_run, value.low, value.high
        yield from _pieces((*levels, value.period, value.breakpoints, value.at(value.breakpoints)))
    elif dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        yield from _pieces([type(value).__name__, *fields])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, frozenset):
        yield from _pieces(sorted(value))
    elif isinstance(value, list | tuple) and not isinstance(value, Origin):
        yield b"%d" % len(value)
        for item in value:
            yield from _pieces(item)
