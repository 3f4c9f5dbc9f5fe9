"""Finding a file whose name is stored in other letters than it was typed in."""

import os
from pathlib import Path
from typing import Literal
from unicodedata import normalize


def expanded(path: str) -> str:
    """A path with ~ written out."""
    try:
        return os.path.expanduser(path)
    except ValueError:  # No user's name holds a null character.
        return path


def stored_path(path: str | os.PathLike[str]) -> Path:
    """The path as the disk spells it, or as it is given if nothing matches.

    macOS stores é as e and an accent, and Japanese keyboards type a full-width space. Both look like the plain name.
    """
    path = Path(path)
    if os.path.lexists(path) or path.parent == path:
        return path
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if (name := _stored_name(found, part)) is None:
            return path
        found /= name
    return found


def _stored_name(folder: Path, name: str) -> str | None:
    if os.path.lexists(folder / name):
        return name
    try:
        stored = os.listdir(folder)
    except (OSError, ValueError):
        return None
    # Of two names that look alike, the one that differs only in its accents' encoding is meant.
    forms: tuple[Literal["NFC", "NFKC"], ...] = ("NFC", "NFKC")
    for form in forms:
        matches = [each for each in stored if normalize(form, each) == normalize(form, name)]
        if len(matches) == 1:
            return matches[0]
    return None
