"""A report as plain text."""

import re
import textwrap
import unicodedata

from simrtd._report.sections import Report, SummaryTable, Verbatim
from simrtd._report.spelling import cut_short, spelled

_WIDTH = 100
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def as_text(report: Report) -> str:
    """The warnings are left to the caller, as a command sends them to standard error."""
    lines = [report.title] if report.title else []
    for section in report.sections:
        if section.parts:
            lines += ["", section.heading] if section.heading else [""]
        for place, part in enumerate(section.parts):
            if place and not (isinstance(part, str) and isinstance(section.parts[place - 1], str)):
                lines.append("")
            lines += [f"  {line}".rstrip() for line in _lines_of(part)]
    return printable("\n".join(lines).strip("\n"))


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROLS.sub(" ", text)


def _lines_of(part: str | SummaryTable | Verbatim) -> list[str]:
    if isinstance(part, str):
        bound = part.replace(" %", "\N{NO-BREAK SPACE}%")
        lines = textwrap.wrap(bound, _WIDTH - 2, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        return [line.replace("\N{NO-BREAK SPACE}%", " %") for line in lines]
    return list(part.lines) if isinstance(part, Verbatim) else _table(part)


def _table(table: SummaryTable) -> list[str]:
    shown = table.rows[: table.most]
    cells = [[spelled(cell) for cell in row] for row in ([table.columns, *shown] if table.columns else shown)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    is_text = [all(isinstance(row[column], str) for row in shown) for column in range(len(widths))]
    lines = [
        "  ".join(_padded(*each) for each in zip(row, widths, is_text, strict=True)).replace("\n", " ") for row in cells
    ]
    return cut_short(lines, len(lines) + len(table.rows) - len(shown))


def _padded(text: str, width: int, left: bool) -> str:
    padding = " " * (width - _width(text))
    return text + padding if left else padding + text


def _width(text: str) -> int:
    """In the columns of a terminal."""
    return sum(
        0 if unicodedata.category(letter) == "Mn" else 2 if unicodedata.east_asian_width(letter) in "WF" else 1
        for letter in text
    )
