"""The text of a scenario, where it came from, and the one way in which the page writes to disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from simrtd._errors import DataError
from simrtd._files.paths import stored_path
from simrtd._files.text import read_bytes, read_text
from simrtd._limits import MAX_FILE_BYTES


@dataclass
class Document:
    """`name` stands for it in messages and commands, and the files that it names are found from `path`.

    `text` is as it was opened or last saved. `stored` are the file's bytes at that time; only a file that was named
    on the command line has them, and only it can be saved. `first_step` says how to get any other as a file.
    """

    name: str
    path: Path
    text: str
    stored: bytes | None = None
    first_step: str = ""

    @classmethod
    def opened(cls, path: Path) -> Self:
        stored = read_bytes(path, MAX_FILE_BYTES)
        return cls(str(path), stored_path(path).resolve(), _text_of(path), stored)

    @classmethod
    def example(cls, path: Path) -> Self:
        return cls(path.name, path, _text_of(path), first_step=f"First copy it with 'simrtd examples {path.stem}'.")

    @classmethod
    def dropped(cls, path: Path) -> Self:
        """A browser does not tell a file's folder, so the current one stands in."""
        return cls(path.name, Path.cwd() / path.name, _text_of(path))

    @classmethod
    def made(cls, name: str, text: str) -> Self:
        return cls(name, Path.cwd() / name, text, first_step="First download the scenario.")

    @property
    def was_changed_elsewhere(self) -> bool:
        try:
            return read_bytes(self.path, MAX_FILE_BYTES) != self.stored
        except DataError:
            return True

    def save(self, text: str) -> None:
        """In UTF-8, with the line ends that the file had. It is written in place, to keep its permissions and links."""
        content = text.replace("\n", "\r\n" if b"\r\n" in (self.stored or b"") else "\n").encode("utf-8", "replace")
        self.path.write_bytes(content)
        self.text, self.stored = text, content


def _text_of(path: Path) -> str:
    """With the line ends that the editor uses."""
    return read_text(path, MAX_FILE_BYTES).replace("\r\n", "\n").replace("\r", "\n")
