"""A report as one HTML page that needs no other file. It opens with the answer."""

import struct
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

from simrtd._report.sections import KeyNumber, Report, Section, SummaryTable, Verbatim
from simrtd._report.spelling import counted, spelled, with_raised_powers
from simrtd._version import __version__

MOST_KEY_NUMBERS = 6
# A page has room for more than a terminal.
_MOST_ROWS = 200
# In letters. A label with its unit reads better on one line.
_LONGEST_UNBROKEN = 28
# Figures have more pixels than the page shows, so that they stay sharp in print and on dense screens.
_PAGE_PIXELS_PER_PIXEL = 0.65
# In bytes, from the start of a PNG file.
_PLACE_OF_WIDTH = 16
# A section that holds one of these values belongs to the answer.
_ANSWERS = ("varied", "diagnosis")
# A figure stands beside the first section that holds this value.
_BESIDE = {
    "record": "assumptions",
    "rtd": "t50",
    "optimum": "objective_value",
    "residuals": "residual_sum_of_squares",
    "ranking": "candidate_aic",
    "steady": "steady_concentration",
    "profiles": "steady_concentration",
    "transient": "final_time",
    "levels": "final_liquid_volume",
    "control": "controller_low",
    "variables": "variable_type",
    "mixing": "mixing_concentration",
    "partial_mixing": "partial_mixing_concentration",
    "frequency": "amplitude_ratio",
    "funnel": "duration",
    "sobol": "sobol_first",
}


def as_html(report: Report, numbers: Sequence[KeyNumber], pictures: Mapping[str, bytes], scenario: str = "") -> str:
    """`pictures` are PNG files by name. The first that belongs to no section is part of the answer."""
    shown = [section for section in report.sections if section.parts]
    overview = Section("Overview", [part for section in shown if not section.heading for part in section.parts])
    answers = [section for section in shown if section.heading and not section.values.keys().isdisjoint(_ANSWERS)]
    studies = [section for section in shown if section.heading and section.values.keys().isdisjoint(_ANSWERS)]
    images = {name: _image(name, png) for name, png in pictures.items()}
    sections = [
        _section(each, [images.pop(name) for name in list(images) if _BESIDE.get(name) in each.values])
        for each in (*answers, *studies)
    ]
    loose = list(images.values())

    title = escape(report.title or f"simrtd {report.kind}")
    body = [
        f"<h1>{title}</h1>",
        _key_numbers(numbers[:MOST_KEY_NUMBERS]),
        _section(Section("Warnings", report.warnings), kind="warnings"),
        *sections[: len(answers)],
        _section(overview, loose[:1]) if overview.parts else "".join(loose[:1]),
        *sections[len(answers) :],
        *(["<h2>More figures</h2>", *loose[1:]] if loose[1:] else []),
        _folded_scenario(scenario) if scenario else "",
        f"<footer>Made by simrtd {escape(__version__)}.</footer>",
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{title}</title>",
        f"<style>\n{files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
    ]
    page = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body>", "</html>"]
    return "\n".join(filter(None, page)) + "\n"


def _folded_scenario(text: str) -> str:
    return f'<details class="scenario"><summary>Scenario</summary>{_part(Verbatim([text]))}</details>'


def _image(name: str, png: bytes) -> str:
    (pixels,) = struct.unpack_from(">I", png, offset=_PLACE_OF_WIDTH)
    description, width = escape(name.replace("_", " ")), round(pixels * _PAGE_PIXELS_PER_PIXEL)
    image = f'<img alt="{description}" width="{width}" src="data:image/png;base64,{b64encode(png).decode()}">'
    return f'<div style="--width: {width}px">{image}</div>'


def _key_numbers(numbers: Sequence[KeyNumber]) -> str:
    shown = ((escape(each.label), escape(with_raised_powers(each.text))) for each in numbers)
    tiles = [f"<div><dt>{label}</dt><dd>{text}</dd></div>" for label, text in shown]
    return f'<dl class="key-numbers">{"".join(tiles)}</dl>' if tiles else ""


def _section(section: Section, images: Sequence[str] = (), kind: str = "") -> str:
    if not section.parts:
        return ""
    heading = f"<h2>{escape(section.heading)}</h2>" if section.heading else ""
    text = "\n".join(map(_part, section.parts))
    if images:
        text = f'<div class="study"><div>{text}</div><figure>{"".join(images)}</figure></div>'
    return f'<section class="{kind}">{heading}\n{text}</section>'


def _part(part: str | SummaryTable | Verbatim) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, Verbatim):
        return "<pre>" + "\n".join(map(escape, part.lines)) + "</pre>"
    return _table(part)


def _table(table: SummaryTable) -> str:
    """The rows that a terminal leaves out are folded away."""
    shown = table.rows[: max(table.most, _MOST_ROWS)]
    numeric = {column for row in shown for column, cell in enumerate(row) if not isinstance(cell, str)}

    def row_of(cells: Sequence[object], tag: str = "td") -> str:
        written = []
        for at, text in enumerate(map(spelled, cells)):
            kind = "number" if at in numeric else "short" if len(text) <= _LONGEST_UNBROKEN else ""
            written.append(f'<{tag} class="{kind}">{escape(with_raised_powers(text))}</{tag}>')
        return f"<tr>{''.join(written)}</tr>\n"

    rows = f"<thead>{row_of(table.columns, 'th')}</thead>" if table.columns else ""
    rows += f"<tbody>{''.join(map(row_of, shown[: table.most]))}</tbody>"
    after = ""
    if folded := shown[table.most :]:
        rows += f'<tbody class="folded">{"".join(map(row_of, folded))}</tbody>'
        after = f"<details><summary>{counted(len(folded), 'more row')}</summary></details>"
    if left_out := len(table.rows) - len(shown):
        after += f"<p>A further {left_out:,} rows are only in the CSV tables.</p>"
    return f'<div class="table"><table>{rows}</table>{after}</div>'
