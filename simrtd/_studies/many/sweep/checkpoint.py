"""Keeps a sweep's finished work on disk, so that it can resume.

A record is a zip file of JSON and raw arrays. Its name starts with a digest of all that its numbers depend on.
"""

import json
import math
import os
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from simrtd._errors import ScenarioError
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.ensemble.outcomes import MemberGroup, Outcomes
from simrtd._studies.many.ensemble.running import GridChoice
from simrtd._studies.many.sweep.digest import digest_of
from simrtd._studies.results import ResultArray
from simrtd._version import __version__

Content = TypeVar("Content")

_FORMAT = 2
_SUFFIX = ".simrtd-sweep"
_SIGNS_OF_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, ValueError, LookupError, TypeError, RuntimeError)


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], scenario: Scenario, request: Any) -> None:
        """`request` is all else that decides the results: the swept values and the fixed ones."""
        if not isinstance(folder, str | os.PathLike):
            raise ScenarioError(f"'checkpoint' is the path of a folder, not {type(folder).__name__}.")
        self._folder = Path(folder).expanduser()
        with self._writing():
            self._folder.mkdir(parents=True, exist_ok=True)
        # The bound case tells a scenario that was loaded before one of its files changed.
        self._key = digest_of((_FORMAT, __version__, request, scenario.bind()), scenario.files)

    def save_grids(self, choice: GridChoice) -> None:
        grids = {axis: points.tolist() for axis, points in choice.grids.items()}
        self._save("grids", {"grids": grids, "warnings": choice.warnings, "notes": choice.notes}, b"")

    def saved_grids(self) -> GridChoice | None:
        return next(self._saved("grids", _decoded_grids), None)

    def save_chunk(self, number: int, outcomes: Outcomes) -> None:
        header, arrays = _encoded_chunk(outcomes)
        self._save(f"runs-{number}", header | {"number": number}, arrays)

    def saved_chunks(self) -> dict[int, Outcomes]:
        return dict(self._saved("runs-*", _decoded_chunk))

    def _save(self, name: str, header: dict[str, Any], arrays: bytes) -> None:
        unfinished = self._folder / f".{uuid.uuid4().hex}{_SUFFIX}"
        with self._writing():
            with zipfile.ZipFile(unfinished, "w") as record:
                record.writestr("header.json", json.dumps({"key": self._key} | header))
                record.writestr("arrays.bin", arrays)
            os.replace(unfinished, self._folder / f"{self._key}-{name}{_SUFFIX}")

    def _saved(self, pattern: str, decode: Callable[[dict[str, Any], bytes], Content]) -> Iterator[Content]:
        """A damaged record is passed over, and its runs are done again."""
        for path in self._folder.glob(f"{self._key}-{pattern}{_SUFFIX}"):
            with suppress(*_SIGNS_OF_DAMAGE):
                with zipfile.ZipFile(path) as record:
                    header = json.loads(record.read("header.json"))
                    arrays = record.read("arrays.bin")
                if header["key"] == self._key:
                    yield decode(header, arrays)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ScenarioError(
                f"{self._folder}: the sweep's progress cannot be kept here: {error.strerror}.\nChoose another folder."
            ) from None


def discard(folder: Path) -> None:
    """Remove the records, and the folder if they were all that it held."""
    with suppress(OSError):
        for path in folder.glob(f"*{_SUFFIX}"):
            path.unlink()
        folder.rmdir()


def _by_member(texts: dict[str, Any]) -> dict[int, Any]:
    """JSON has made text of the numbers."""
    return {int(member): text for member, text in texts.items()}


def _decoded_grids(header: dict[str, Any], _: bytes) -> GridChoice:
    grids = {axis: np.array(points, float) for axis, points in header["grids"].items()}
    return GridChoice(grids, _by_member(header["warnings"]), header["notes"])


def _encoded_chunk(outcomes: Outcomes) -> tuple[dict[str, Any], bytes]:
    arrays = bytearray()

    def described(variables: dict[str, ResultArray]) -> dict[str, Any]:
        entries = {}
        for name, (dims, values, attrs) in variables.items():
            entries[name] = dims, attrs, values.dtype.str, values.shape, len(arrays)
            arrays.extend(values.tobytes())
        return entries

    groups = [
        (group.members, described(group.variables), described(group.coordinates), group.attributes)
        for group in outcomes.groups
    ]
    header = {
        "groups": groups,
        "sentences": outcomes.sentences,
        "failures": outcomes.failures,
        "refused": sorted(outcomes.refused),
    }
    return header, bytes(arrays)


def _decoded_chunk(header: dict[str, Any], arrays: bytes) -> tuple[int, Outcomes]:
    def restored(entries: dict[str, Any]) -> dict[str, ResultArray]:
        variables = {}
        for name, (dims, attrs, dtype, shape, start) in entries.items():
            values = np.frombuffer(arrays, dtype, math.prod(shape), start)
            variables[name] = ResultArray(tuple(dims), values.reshape(shape), attrs)
        return variables

    groups = [
        MemberGroup(members, restored(variables), restored(coordinates), attributes)
        for members, variables, coordinates, attributes in header["groups"]
    ]
    sentences = {kind: _by_member(texts) for kind, texts in header["sentences"].items()}
    return header["number"], Outcomes(groups, sentences, _by_member(header["failures"]), set(header["refused"]))
