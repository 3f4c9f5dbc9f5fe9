"""A report as one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape

from simrtd._report.sections import Report, Section, SummaryTable, Verbatim, spelled
from simrtd._version import __version__

# A page has room for more than a terminal.
_MOST_ROWS = 200
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.25 }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem; border-bottom: 1px solid #ddd; break-after: avoid }
p { margin: .4rem 0 }
.table { overflow-x: auto; margin: .7rem 0; overflow-wrap: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .8rem; text-align: left }
th { border-bottom: 1px solid #888; font-weight: 600 }
tbody tr:nth-child(even) { background: #f4f5f7 }
.number { text-align: right; white-space: nowrap }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem }
.warnings h2 { margin-top: 0; border: 0 }
img { display: block; max-width: 100%; margin: 1.2rem auto; zoom: .75; break-inside: avoid }
pre { background: #f4f5f7; padding: .8rem; font-size: .85rem; white-space: pre-wrap }
footer { margin-top: 2rem; color: #666; font-size: .85rem }
"""


def as_html(report: Report, pictures: Mapping[str, bytes], scenario: str = "") -> str:
    """`pictures` are PNG files by name. The flow sheet opens the page, and the others follow the tables."""
    images = {
        name: f'<img alt="{escape(name.replace("_", " "))}" src="data:image/png;base64,{b64encode(png).decode()}">'
        for name, png in pictures.items()
    }
    title = escape(report.title or f"simrtd {report.kind}")
    body = [
        f"<h1>{title}</h1>",
        f'<div class="warnings">{_section(Section("Warnings", report.warnings))}</div>' if report.warnings else "",
        images.pop("flow_sheet", ""),
        *map(_section, report.sections),
        *(["<h2>Figures</h2>", *images.values()] if images else []),
        _section(Section("Scenario", [Verbatim([scenario])] if scenario else [])),
        f"<footer>Made by simrtd {escape(__version__)}.</footer>",
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{title}</title>",
        f"<style>{_STYLE}</style>",
    ]
    page = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body>", "</html>"]
    return "\n".join(filter(None, page)) + "\n"


def _section(section: Section) -> str:
    heading = [f"<h2>{escape(section.heading)}</h2>"] if section.heading and section.parts else []
    return "\n".join([*heading, *map(_part, section.parts)])


def _part(part: str | SummaryTable | Verbatim) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, Verbatim):
        return "<pre>" + "\n".join(map(escape, part.lines)) + "</pre>"
    shown = part.rows[: max(part.most, _MOST_ROWS)]
    numeric = {column for row in shown for column, cell in enumerate(row) if not isinstance(cell, str)}

    def row_of(cells: Sequence[object], tag: str) -> str:
        opening = [f"<{tag}>", f'<{tag} class="number">']
        texts = [escape(spelled(cell)) for cell in cells]
        return "<tr>" + "".join(f"{opening[at in numeric]}{text}</{tag}>" for at, text in enumerate(texts)) + "</tr>"

    head = f"<thead>{row_of(part.columns, 'th')}</thead>" if part.columns else ""
    rows = "\n".join(row_of(row, "td") for row in shown)
    rest = f"<p>... and {len(part.rows) - len(shown):,} more</p>" if len(part.rows) > len(shown) else ""
    return f'<div class="table"><table>{head}<tbody>\n{rows}\n</tbody></table></div>{rest}'
