"""Keeps a sweep's finished work on disk, so that it can resume.

A record is a zip file of JSON and raw arrays. Its name starts with a digest of all that its numbers depend on.
"""

import dataclasses
import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from simrtd._errors import Origin, ScenarioError
from simrtd._model.signals import Piecewise
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.ensemble.outcomes import Batch, Harvest
from simrtd._studies.results import Variable
from simrtd._version import __version__

_FORMAT = 1
SUFFIX = ".simrtd-sweep"


class Checkpoint:
    def __init__(self, folder: Any, scenario: Scenario, request: Any) -> None:
        """`request` is all else that decides the results: the swept values and the fixed ones."""
        if not isinstance(folder, str | os.PathLike):
            raise ScenarioError(f"'checkpoint' is the path of a folder, not {type(folder).__name__}.")
        self._folder = Path(folder).expanduser()
        with self._blamed():
            self._folder.mkdir(parents=True, exist_ok=True)
        # The bound case tells a scenario that was loaded before one of its files changed.
        digest = hashlib.sha256()
        for piece in _pieces((_FORMAT, __version__, request, scenario.bind())):
            digest.update(piece + b"\0")
        for path in scenario.files:
            with suppress(OSError), path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        self._key = digest.hexdigest()[:32]

    def save(self, kind: str, harvest: Harvest) -> None:
        path = self._folder / f"{self._key}-{kind}-{uuid.uuid4().hex}{SUFFIX}"
        unfinished = path.with_name(f".{path.name}")
        header, arrays = _encoded(harvest)
        with self._blamed():
            with zipfile.ZipFile(unfinished, "w") as record:
                record.writestr("header.json", json.dumps({"format": _FORMAT, "key": self._key} | header))
                record.writestr("arrays.bin", arrays)
            os.replace(unfinished, path)

    def saved(self, kind: str) -> Iterator[Harvest]:
        """A damaged record is passed over, and its runs are done again."""
        for path in sorted(self._folder.glob(f"{self._key}-{kind}-*{SUFFIX}")):
            try:
                with zipfile.ZipFile(path) as record:
                    header = json.loads(record.read("header.json"))
                    if (header["format"], header["key"]) != (_FORMAT, self._key):
                        continue
                    harvest = _decoded(header, record.read("arrays.bin"))
            except (OSError, EOFError, zipfile.BadZipFile, ValueError, LookupError, TypeError, RuntimeError):
                continue
            yield harvest

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ScenarioError(
                f"{self._folder}: the sweep's progress cannot be kept here: {error.strerror}.\nChoose another folder."
            ) from None


def discard(folder: Path) -> None:
    """Remove the records, and the folder if they were all that it held."""
    with suppress(OSError):
        for path in folder.glob(f"*{SUFFIX}"):
            path.unlink()
        folder.rmdir()


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, Piecewise):
        yield from _pieces((value.before, value.breakpoints, value.at(value.breakpoints)))
    elif dataclasses.is_dataclass(value):
        yield from _pieces([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple) and not isinstance(value, Origin):
        yield b"%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, str | float | int):
        yield ascii(value).encode()


def _encoded(harvest: Harvest) -> tuple[dict[str, Any], bytearray]:
    arrays = bytearray()

    def described(variables: dict[str, Variable]) -> dict[str, Any]:
        entries = {}
        for name, (dims, values, attrs) in variables.items():
            entries[name] = dims, attrs, values.dtype.str, values.shape, len(arrays)
            arrays.extend(values.tobytes())
        return entries

    batches = [
        (batch.members, described(batch.variables), described(batch.coordinates), batch.attributes)
        for batch in harvest.batches
    ]
    header = {"batches": batches, "said": harvest.said, "failures": harvest.failures}
    return header | {"bad_input": sorted(harvest.bad_input)}, arrays


def _decoded(header: dict[str, Any], arrays: bytes) -> Harvest:
    def variables(entries: dict[str, Any]) -> dict[str, Variable]:
        return {
            name: Variable(tuple(dims), np.frombuffer(arrays, dtype, int(np.prod(shape)), start).reshape(shape), attrs)
            for name, (dims, attrs, dtype, shape, start) in entries.items()
        }

    def by_member(texts: dict[str, str]) -> dict[int, str]:
        return {int(member): text for member, text in texts.items()}

    return Harvest(
        [Batch(members, variables(own), variables(axes), attrs) for members, own, axes, attrs in header["batches"]],
        {kind: by_member(texts) for kind, texts in header["said"].items()},
        by_member(header["failures"]),
        set(header["bad_input"]),
    )
