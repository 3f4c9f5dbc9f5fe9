"""The rows of delimited text, whose delimiter is told from its content."""

import csv
import re
import unicodedata
from collections import Counter
from itertools import pairwise

from simrtd._files.cells import CLOCK, COLON_DATE, DATE, is_value
from simrtd._files.rows import MAX_COLUMNS, SPACES, Rows, check_size

_SPACED_CELL = re.compile(rf'"[^"]*"|(?=\d)(?:{DATE} )?{CLOCK}(?!\S)|\S+')
_COLON_STAMP = re.compile(rf"(?<!\S)({COLON_DATE}) +({CLOCK})(?!\S)")
_WIDE_FORMS = re.compile("[０-９（）［］．－＋：／\xa0\u3000]+")
# The delimiter is judged by a sample of this size.
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _SAMPLE_COLUMNS = 300, 20_000, 50
# A delimiter that does this well beside the best is its near equal.
_NEARLY_AS_CLEAN = 0.75
# Tabs, semicolons and bars seldom stand beside a number by chance, so their rows count this many times as much.
_RARE_DELIMITER_SCORE = 4.0
# A quoted cell that runs over more lines than this began with a stray quote.
_MOST_LINES_IN_CELL = 3


def text_rows(text: str, name: str) -> Rows:
    check_size(text.count("\n") * 3, name)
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
        check_size(sum(len(line.split(None, MAX_COLUMNS)) for line in lines), name)
        return Rows([_split_spaced(line) for line in _with_colon_dates_quoted(lines)], numbers, delimiter, lines)
    check_size(text.count(delimiter) + len(lines), name)
    if '"' in text:
        return _quoted_rows(lines, delimiter)
    return Rows([line.split(delimiter) for line in lines], numbers, delimiter)


def _quoted_rows(lines: list[str], delimiter: str) -> Rows:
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
    return Rows([_split_line(line, delimiter) for line in lines], range(1, len(lines) + 1), delimiter)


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
    scores, regularities = {}, {}
    for delimiter in ("\t", ";", "|", ",", SPACES):
        rows = [[cell.strip() for cell in _split_line(line, delimiter)[:_SAMPLE_COLUMNS]] for line in sample]
        rows = [row for row in rows if len(row) > 1]
        scores[delimiter] = sum(_cleanness(row, delimiter) for row in rows)
        regularities[delimiter] = max(Counter(map(len, rows)).values(), default=0)
    if not (best := max(scores.values())):
        return max(regularities, key=regularities.__getitem__)
    return next(delimiter for delimiter, score in scores.items() if score >= _NEARLY_AS_CLEAN * best)


def _cleanness(row: list[str], delimiter: str) -> float:
    values = sum(map(is_value, row))
    if delimiter not in (",", SPACES):
        return _RARE_DELIMITER_SCORE if values else 0.0
    # A cell that still holds a likelier delimiter shows that the line was cut in the wrong places.
    likelier = "\t;" if delimiter == "," else ";,"
    if any(mark in cell and (cell.endswith(",") or not is_value(cell)) for cell in row for mark in likelier):
        return 0.0
    has_only_values = values == sum(map(bool, row))
    return min(values, 2) / (2 if has_only_values else 4)
