"""Files as bytes and as text, in whatever encoding they were saved."""

import codecs
import os
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path

from simrtd._errors import DataError, offer
from simrtd._files.paths import stored_path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each code page with the text that is at home in it. The first wins a tie.
_CODE_PAGES = {
    "cp1252": r"(?<![À-ÿ])[À-ÿœ]{1,2}(?![À-ÿ])|(?<![a-ln-zA-Z])[²³¹](?![^\W\d])|[µ°·–—‘’“”€±\xa0]",
    "cp1250": r"(?<![À-ž])[À-ž]{1,3}(?![À-ž])|[µ°·–—‘’“”„€±\xa0]",
    "cp1251": r"(?<![^\W\d])[А-ЯЁ]*[а-яёіїє]*(?![^\W\d])|[µ°·–—«»№±\xa0]",
    "cp932": r"[、-ヿ一-龥（）℃μ°]",
    "euc_kr": r"[가-힣℃μ°]",
    "gbk": r"[、。一-龥（），：℃μ°]",
}
_SAMPLE_BYTES = 1 << 16
# Almost any pair of bytes is some ideograph, so those pages have to win by this many odd letters.
_IDEOGRAPH_HANDICAP = 2.5


@dataclass(frozen=True)
class FileCopy:
    """Stands for a path, but brings the file's content along, also to a machine that does not have it."""

    path: Path
    content: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return str(self.path)


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The content of an ordinary file. A pipe or a device is refused, as reading it might never end."""
    if isinstance(path, FileCopy):
        return path.content
    try:
        stored = stored_path(path)
        state = os.stat(stored)
        if not stat.S_ISREG(state.st_mode):
            kind = "a directory" if stat.S_ISDIR(state.st_mode) else "a device or a pipe"
            raise DataError(f"{path}: this is {kind}, not a file.")
        if state.st_size <= max_bytes:
            with open(stored, "rb") as file:
                content = file.read(max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except FileNotFoundError:
        raise DataError(f"{path}: there is no such file.{_nearest_file(Path(path))}") from None
    except (OSError, ValueError) as error:
        raise DataError(f"{path}: the file cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    raise DataError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:.3g} MB.")


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The text of a file, its lines ending in a line feed alone."""
    return decode(read_bytes(path, max_bytes), str(path))


def decode(content: bytes, name: str) -> str:
    """Text from the bytes of the file `name`."""
    if encoding := _wide_encoding(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            raise DataError(f"{name}: the file is {encoding.upper()} text, but is damaged or cut short.") from None
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = _legacy_text(content)
    # Loggers pad with zeros, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise DataError(f"{name}: this is not a text file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zeros in every other byte.
    start = content[:_SAMPLE_BYTES].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy_text(content: bytes) -> str:
    text = content.decode("utf-8", errors="surrogateescape")
    stray_bytes = len(text) - len(content.decode("utf-8", errors="ignore"))
    if stray_bytes > _count_beyond_ascii(text) / 2:
        return content.decode(_code_page(content), errors="replace")
    # UTF-8 with a few bytes pasted in from elsewhere.
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), text)


def _count_beyond_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", errors="ignore"))


def _code_page(content: bytes) -> str:
    """The code page in which the fewest bytes make unlikely text."""
    lines = content[: 16 * _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())[:_SAMPLE_BYTES]

    def oddities(page: str) -> float:
        rest = re.sub(_CODE_PAGES[page], "", sample.decode(page, errors="replace"))
        handicap = _IDEOGRAPH_HANDICAP if page in ("cp932", "euc_kr", "gbk") else 0
        return _count_beyond_ascii(rest) + handicap

    return min(_CODE_PAGES, key=oddities)


def _nearest_file(path: Path) -> str:
    try:
        remedy = offer(path.name, os.listdir(path.parent))
    except OSError:
        return ""
    return f" {remedy}" if remedy.startswith("Did") else ""
