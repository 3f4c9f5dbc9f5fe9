"""The rows of a workbook's sheet, as text."""

import datetime
import io
import re
import zipfile
from typing import Any

from simrtd._errors import DataError, listed, offer
from simrtd._files.cells import is_value
from simrtd._files.rows import Rows, check_size

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_MB = 1000
# A sheet is judged by a sample of this size.
_SAMPLE_COLUMNS, _SAMPLE_ROWS = 50, 5000
# A spreadsheet holds a time of 24 hours or more as a date just after its own day 0, which is one of these.
_DAY_ZERO = {1899: (1899, 12, 30), 1900: (1899, 12, 31), 1904: (1904, 1, 1)}


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def workbook_rows(content: bytes, name: str, sheet: str | int | None) -> Rows:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            _check_archive(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = book.sheet_names if sheet is None else [_sheet_title(book.sheet_names, sheet, name)]
        sheets = {title: _sheet_rows(book.get_sheet_by_name(title), name) for title in titles}
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the library's Rust is no Exception.
        raise DataError(f"{name}: the file is not a workbook that can be read ({str(error)[:100]}).") from None
    sizes = {
        title: sum(any(map(is_value, row[:_SAMPLE_COLUMNS])) for row in rows.cells[:_SAMPLE_ROWS])
        for title, rows in sheets.items()
    }
    tables = [title for title, size in sizes.items() if size >= min(3, max(sizes.values()))]
    if len(tables) != 1 and any(sizes.values()):
        raise DataError(f"{name}: the sheets {listed(tables)} each hold a table. Choose one with the option 'sheet'.")
    return sheets[tables[0]] if tables else Rows([], [])


def _check_archive(content: bytes, name: str) -> None:
    """Refuse a sheet that would fill the memory: the library holds every cell up to the last one used."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MB * 10**6:
            raise DataError(f"{name}: the workbook unpacks to more than the limit of {_MAX_UNPACKED_MB} MB.")
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as file:
                    extent = re.search(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,8})"', file.read(4096))
                if extent:
                    check_size(_column_number(extent[1]) * int(extent[2]), name)


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet_title(titles: list[str], sheet: str | int, name: str) -> str:
    for title in titles:
        if isinstance(sheet, str) and title.strip().casefold() == sheet.strip().casefold():
            return title
    if re.fullmatch("[0-9]{1,6}", str(sheet)) and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise DataError(f"{name}: there is no sheet '{sheet}'. {offer(str(sheet), titles)}")


def _sheet_rows(sheet: Any, name: str) -> Rows:
    if sheet.end is None:
        return Rows([], [], sheet=sheet.name)
    check_size((sheet.end[0] + 1) * (sheet.end[1] + 1), name)
    cells = [[cell_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    return Rows(cells, range(1, len(cells) + 1), sheet=sheet.name)


def cell_text(cell: object) -> str:
    """A typed cell as the text that would stand for it in a CSV file."""
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        # A fourth decimal keeps 1.234 from being taken for a grouped thousand.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.date) and cell.year in _DAY_ZERO:
        moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
        cell = moment.replace(tzinfo=None) - _day_zero(moment)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)


def _day_zero(moment: datetime.datetime) -> datetime.datetime:
    """Excel counts a 29 February 1900 that never was."""
    year = 1899 if moment.year == 1900 and moment.month > 2 else moment.year
    return datetime.datetime(*_DAY_ZERO[year])
