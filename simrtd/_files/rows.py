"""A file's rows of cells, from delimited text or from a workbook, told apart by content."""

import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from simrtd._errors import DataError, listed, offer
from simrtd._files.cells import CLOCK, COLON_DATE, DATE, is_value
from simrtd._files.text import decode

MAX_CELLS = 30_000_000
MAX_COLUMNS = 2000
MAX_UNPACKED_BYTES = 1_000_000_000
SPACES = " "

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPACED_CELL = re.compile(rf'"[^"]*"|(?=\d)(?:{DATE} )?{CLOCK}(?!\S)|\S+')
_COLON_STAMP = re.compile(rf"(?<!\S)({COLON_DATE}) +({CLOCK})(?!\S)")
_WIDE_FORMS = re.compile("[０-９（）［］．－＋：／\xa0\u3000]+")
# The delimiter and the sheet are judged by samples of these sizes.
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _SAMPLE_COLUMNS, _SAMPLE_ROWS = 300, 20_000, 50, 5000
# A delimiter that does this well beside the best is its near equal.
_NEARLY_AS_CLEAN = 0.75
# A quoted cell that runs over more lines than this began with a stray quote.
_MOST_LINES_IN_CELL = 3
# A spreadsheet holds a time of 24 hours or more as a date just after its own day 0, which is one of these.
_DAY_ZERO = {1899: (1899, 12, 30), 1900: (1899, 12, 31), 1904: (1904, 1, 1)}


class Rows(NamedTuple):
    """`delimiter` is empty for a workbook. `spaced` holds the lines themselves where spaces part the cells."""

    cells: list[list[str]]
    lines: Sequence[int]
    delimiter: str = ""
    spaced: Sequence[str] = ()
    sheet: str | None = None


def split_rows(content: bytes, name: str, sheet: str | int | None) -> Rows:
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook_rows(content, name, sheet)
    if content.startswith(b"\x1f\x8b"):
        raise DataError(f"{name}: the file is compressed. Unpack it first.")
    text = decode(content, name)
    if re.match(r"\s*<(\?xml|html|!doctype|table)", text[:1000], re.IGNORECASE):
        raise DataError(f"{name}: the file is HTML or XML. Open it in a spreadsheet and save it as xlsx or CSV.")
    if sheet not in (None, 1):
        raise DataError(f"{name}: the file is text and has no sheets. Leave out the option 'sheet'.")
    return _text_rows(text, name)


def _text_rows(text: str, name: str) -> Rows:
    _check_size(text.count("\n") * 3, name)
    if not text.isascii():
        text = _WIDE_FORMS.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        if not re.search("[,;\t]", text):
            text = text.translate(str.maketrans("，；", ",;"))
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0].strip(" ")):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines)
    numbers = range(1, len(lines) + 1)
    if delimiter == SPACES:
        _check_size(sum(len(line.split(None, MAX_COLUMNS)) for line in lines), name)
        return Rows([_split_spaced(line) for line in _with_colon_dates_quoted(lines)], numbers, delimiter, lines)
    _check_size(text.count(delimiter) + len(lines), name)
    if '"' not in text:
        return Rows([line.split(delimiter) for line in lines], numbers, delimiter)
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    cells, starts = [], [1]
    try:
        for row in reader:
            cells.append(row)
            starts.append(reader.line_num + 1)
        if len(cells) == len(lines) or max(b - a for a, b in pairwise(starts)) <= _MOST_LINES_IN_CELL:
            return Rows(cells, starts[:-1], delimiter)
    except csv.Error:
        pass
    # A stray quote, as in a note on a 2" pipe, must not swallow the lines after it.
    return Rows([_split_line(line, delimiter) for line in lines], numbers, delimiter)


def _with_colon_dates_quoted(lines: list[str]) -> list[str]:
    """Keep `14:03:31 09:00:10` in one cell, unless both halves run, as a clock beside a stopwatch does."""
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    stamps = [match.groups() for line in sample if (match := _COLON_STAMP.search(line[:_SAMPLE_CHARACTERS]))]
    if not stamps or 2 * len({date for date, _ in stamps}) > len(set(stamps)):
        return lines
    return [_COLON_STAMP.sub(r'"\1 \2"', line, count=1) for line in lines]


def _split_spaced(line: str) -> list[str]:
    if ":" not in line and '"' not in line:
        return line.split()
    return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return _split_spaced(line)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the most lines into clean values. Of near equals, the least common in text wins."""
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines[:: len(lines) // _SAMPLE_LINES + 1] if line.strip()]
    merits, regularities = {}, {}
    for delimiter in ("\t", ";", "|", ",", SPACES):
        rows = [[cell.strip() for cell in _split_line(line, delimiter)[:_SAMPLE_COLUMNS]] for line in sample]
        rows = [row for row in rows if len(row) > 1]
        merits[delimiter] = sum(_cleanness(row, delimiter) for row in rows)
        regularities[delimiter] = max(Counter(map(len, rows)).values(), default=0)
    if not (best := max(merits.values())):
        return max(regularities, key=regularities.__getitem__)
    return next(delimiter for delimiter, merit in merits.items() if merit >= _NEARLY_AS_CLEAN * best)


def _cleanness(row: list[str], delimiter: str) -> float:
    values = sum(map(is_value, row))
    if delimiter not in (",", SPACES):
        return 4.0 * bool(values)
    # A cell that still holds a likelier delimiter shows that the line was cut in the wrong places.
    likelier = "\t;" if delimiter == "," else ";,"
    if any(mark in cell and (cell.endswith(",") or not is_value(cell)) for cell in row for mark in likelier):
        return 0.0
    return min(values, 2) * (1 + (values == sum(map(bool, row)))) / 4


def _check_size(cells: int, name: str) -> None:
    if cells > MAX_CELLS:
        raise DataError(f"{name}: the table is past the limit of {MAX_CELLS // 3:,} rows or {MAX_CELLS:,} cells.")


def _workbook_rows(content: bytes, name: str, sheet: str | int | None) -> Rows:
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
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(f"{name}: the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB.")
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as file:
                    extent = re.search(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,8})"', file.read(4096))
                if extent:
                    width = sum((letter - 64) * 26**place for place, letter in enumerate(extent[1][::-1]))
                    _check_size(width * int(extent[2]), name)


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
    _check_size((sheet.end[0] + 1) * (sheet.end[1] + 1), name)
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
