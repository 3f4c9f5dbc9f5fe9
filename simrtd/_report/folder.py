"""Puts a set of files into a folder whole or not at all, in place of the set before it and of nothing else."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simrtd._errors import ScenarioError

DATASET, PAGE = "result.nc", "report.html"
# The names and checksums of the last set. A file that has been edited since is the user's.
_MANIFEST = ".simrtd-files.json"


def check_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse before a long calculation what would be refused after it."""
    with _stage_in(folder):
        _refuse_others(folder, [DATASET, PAGE], _replaceable(folder, list(inputs)))


@contextmanager
def replacing(folder: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Give an empty folder, whose files move into `folder` if all goes well."""
    with _stage_in(folder) as stage:
        new, old = stage / "new", stage / "old"
        new.mkdir()
        old.mkdir()
        yield new
        checksums = {path.name: _checksum(path) for path in sorted(new.iterdir())}
        earlier = _replaceable(folder, list(inputs))
        _refuse_others(folder, checksums, earlier)
        (new / _MANIFEST).write_text(json.dumps(checksums, indent=0), encoding="ascii")
        leaving = [name for name in (*earlier, _MANIFEST) if os.path.lexists(folder / name)]
        moves = [(folder / name, old / name) for name in leaving]
        _move_all(moves + [(new / name, folder / name) for name in (_MANIFEST, *checksums)])


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    # Not a folder from tempfile: on Windows its files would stay private to their owner after they are moved.
    stage = folder / f".simrtd-{secrets.token_hex(8)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage.mkdir()
        yield stage
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or str(error)
        raise ScenarioError(
            f"{folder}: the results cannot be written there: {cause[:1].lower()}{cause[1:]}. "
            "Give --out a folder that you can write to, with room on its disk and none of its files open."
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for each in made:
            with suppress(OSError):
                each.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _replaceable(folder: Path, inputs: list[Path]) -> list[str]:
    """The files of the last set that are unchanged, and are not inputs now."""
    try:
        manifest = dict(json.loads((folder / _MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return []
    listed = [path for path in folder.iterdir() if path.name in manifest and path.is_file()]
    spare = [path for path in listed if not any(each.exists() and path.samefile(each) for each in inputs)]
    return [path.name for path in spare if _checksum(path) == manifest[path.name]]


def _refuse_others(folder: Path, names: Iterable[str], replaceable: list[str]) -> None:
    for name in names:
        if name not in replaceable and os.path.lexists(folder / name):
            raise ScenarioError(
                f"{folder / name} would be overwritten, but it is an input, or a file that simrtd did not write "
                "as it now stands.\nGive --out another folder, or move the file."
            )
