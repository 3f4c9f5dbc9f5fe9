"""The files that a scenario refers to. Each is read once, and what was read is pickled with the scenario."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from simrtd._errors import DataError, nearest, offer
from simrtd._files.paths import expanded, stored_path
from simrtd._files.text import FileCopy, read_bytes
from simrtd._scenario.yaml.nodes import Node

if TYPE_CHECKING:
    from simrtd._files.table import DataTable

Content = TypeVar("Content")


class InputFiles:
    def __init__(self) -> None:
        self._paths: dict[tuple[Path, str], Path] = {}
        self._contents: dict[Hashable, Any] = {}

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(self._paths.values()))

    def locate(self, node: Node, folder: Path, written: str | None = None) -> Path:
        """The existing file that `node` names, relative to `folder`."""
        written = written or node.name("'file'")
        if (folder, written) not in self._paths:
            path = stored_path(folder / expanded(written.replace("\\", "/")))
            if not os.path.isfile(path):
                remedy = f"A path is relative to the file that holds it, here to {folder}."
                if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK):
                    beside = os.listdir(path.parent)
                    remedy = offer(path.name, beside) if nearest(path.name, beside) else remedy
                raise node.error(f"there is no file '{written[:200]}'.", remedy)
            self._paths[folder, written] = path.resolve()
        return self._paths[folder, written]

    def once(self, key: Hashable, read: Callable[[], Content]) -> Content:
        """What `read` gives, or gave when this key was first asked for."""
        if key not in self._contents:
            self._contents[key] = read()
        return self._contents[key]

    def copy_of(self, node: Node, folder: Path) -> FileCopy:
        """A data file that is made sense of only later, perhaps by a worker."""
        from simrtd._files.table import MAX_TABLE_BYTES

        path = self.locate(node, folder)
        with blamed_on(node):
            return self.once((path, FileCopy), lambda: FileCopy(path, read_bytes(path, MAX_TABLE_BYTES)))

    def table(self, fields: Mapping[str, Node], folder: Path) -> "DataTable":
        """The table that `file` and `sheet` name."""
        from simrtd._files.table import read_table

        path = self.locate(fields["file"], folder)
        sheet = name_or_number(fields["sheet"], "'sheet'") if "sheet" in fields else None
        with blamed_on(fields["file"]):
            return self.once((path, sheet), lambda: read_table(path, sheet))


@contextmanager
def blamed_on(node: Node) -> Iterator[None]:
    """Report a fault in a data file at the scenario's line that names the file."""
    try:
        yield
    except DataError as error:
        raise node.error(str(error)) from None


def name_or_number(node: Node, what: str) -> str | int:
    """A column or a sheet: its name, or its number."""
    number = node.plain()
    return number if type(number) is int else node.name(what)


def is_path(written: str) -> bool:
    """As against the name of something that comes with simrtd."""
    return any(mark in written for mark in "./\\")


def circle_of_files(path: Path, outer_files: tuple[Path, ...]) -> str:
    """In words, how a file that is among those around it comes to include itself."""
    return " includes ".join(each.name for each in (*outer_files[outer_files.index(path) :], path))
