"""The look that all figures share. Draw inside `styled`, on a figure from `new_figure`."""

import io
import math
import textwrap
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.textpath import text_to_path

from simrtd._report.sections import with_unit

# Okabe and Ito's colours, which survive colour blindness; their yellow is too faint for a line.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, MUTED, FAINT = "#333333", "#666666", "#9a9a9a"
# A change below this share of a value is within the solvers' tolerance.
_LEAST_VISIBLE_CHANGE = 1e-4
# Through fewer points than this a line is visibly a polygon.
FEW_POINTS = 30
_DASHES = ("-", "--", ":", "-.")
_FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI"),
    *("Arial Unicode MS", "PingFang SC", "Hiragino Sans", "WenQuanYi Zen Hei", "Noto Sans Devanagari"),
)
_SETTINGS = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    # A set place spares matplotlib the search for one, which takes a sixth of the time to draw a panel.
    "axes.titley": 1.0,
    "figure.titlesize": 12,
    "figure.facecolor": "white",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#ececec",
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "agg.path.chunksize": 5000,
    "text.usetex": False,
    "text.parse_math": True,
}
_DPI, _NOTEBOOK_DPI = 140, 100
_LONGEST_TITLE, _TITLE_LETTERS_PER_INCH = 200, 10
# In inches.
_TITLE_LINE, _TITLE_MARGIN = 0.21, 0.1
# matplotlib's settings are global, so only one thread at a time may change and restore them.
_SETTINGS_LOCK = threading.RLock()
_MISSING_LETTER = "\N{WHITE SQUARE}"


class _Figure(Figure):
    """Shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(pixels_of(self, _NOTEBOOK_DPI), _NOTEBOOK_DPI)


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@cache
def _can_draw(letter: str) -> bool:
    files = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _fonts())
    return any(font_manager.get_font(file).get_char_index(ord(letter)) for file in files)


@contextmanager
def styled() -> Iterator[None]:
    settings: Any = _SETTINGS | {"font.family": _fonts()}
    with _SETTINGS_LOCK, matplotlib.rc_context(settings), np.errstate(all="ignore"):
        yield


def new_figure(
    title: str, rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """The figure and its panels, row by row. `size` is in inches.

    `title` is the result's, which may be empty, and may go on after a colon or in brackets.
    """
    size = size or (max(7.0, 4.0 * columns), 1.3 + 2.7 * rows)
    figure = _Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    if lines := _title_lines(title.lstrip(": "), size[0]):
        figure.suptitle("\n".join(lines))
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def literal(text: object, most: int = 40) -> str:
    """Users' text, cut to length, such that matplotlib neither reads maths in it nor hides it from a legend.

    A letter that no installed font has becomes a box, as matplotlib would warn of it at every drawing.
    """
    plain = "".join(letter if letter.isprintable() else " " for letter in str(text))
    plain = plain if len(plain) <= most else f"{plain[: most // 2]}…{plain[-(most // 2 - 1) :]}"
    plain = "".join(letter if _can_draw(letter) else _MISSING_LETTER for letter in plain)
    return " " * plain.startswith("_") + plain.replace("$", r"\$")


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of one of several lines."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def legend_below(figure: Figure, *panels: Axes) -> None:
    """One legend for the panels, where it covers nothing."""
    entries: dict[str, Any] = {}
    for panel in panels:
        entries |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    if entries:
        fitting = int(figure.get_figwidth() / (0.65 + 0.07 * max(map(len, entries))))
        in_a_row = sum(0.65 + 0.07 * len(label) for label in entries) < figure.get_figwidth()
        columns = len(entries) if in_a_row else max(1, min(fitting, len(entries)))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def pixels_of(figure: Figure, dpi: int = _DPI) -> np.ndarray:
    """Rows of RGBA values. `savefig` would draw the figure twice, the first time only to lay it out."""
    usual = figure.dpi
    with styled():
        try:
            figure.set_dpi(dpi)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            return np.array(canvas.buffer_rgba())
        finally:
            figure.set_dpi(usual)


def as_png(pixels: np.ndarray, dpi: int = _DPI) -> bytes:
    picture = io.BytesIO()
    imsave(picture, pixels, format="png", dpi=dpi, origin="upper")
    return picture.getvalue()


def under_title(pixels: np.ndarray, title: str) -> np.ndarray:
    """The picture with a title above it, which spares drawing it again."""
    width = pixels.shape[1]
    with styled():
        lines = _title_lines(title, width / _DPI)
        # Half a pixel more, as the canvas rounds its size down.
        strip = Figure(figsize=((width + 0.5) / _DPI, title_height(title, width / _DPI)))
        strip.suptitle("\n".join(lines), y=0.45, va="center")
    return np.vstack([pixels_of(strip), pixels]) if lines else pixels


def _title_lines(title: str, width: float) -> list[str]:
    return textwrap.wrap(literal(title, _LONGEST_TITLE), int(_TITLE_LETTERS_PER_INCH * width))


def title_height(title: str, width: float) -> float:
    """In inches, on a figure of that width."""
    return _TITLE_MARGIN + _TITLE_LINE * len(_title_lines(title, width))


def text_width(text: str, size: float = 9) -> float:
    """In inches, for text that `literal` gave."""
    font = font_manager.FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text.replace(r"\$", "$"), font, ismath=False)[0] / 72


def axis_label(name: str, variable: xr.DataArray) -> str:
    return literal(with_unit(name, variable), 70)


def point_marks(count: int) -> dict[str, Any]:
    """A line through a few points must not pass for a curve."""
    return {"marker": "o", "markersize": 3.5} if count <= FEW_POINTS else {}


def keep_flat_lines_flat(panel: Axes) -> None:
    """Rounding errors must not be magnified into a curve."""
    low, high = panel.get_ylim()
    if high - low < _LEAST_VISIBLE_CHANGE * abs(high):
        margin = 0.01 * abs(high)
        panel.set_ylim(low - margin, high + margin)


def new_panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    """Any number of panels: up to nine of them three abreast, and more of them smaller and four abreast."""
    columns = 2 if count == 4 else min(count, 3) if count <= 9 else 4
    rows = math.ceil(count / columns)
    figure, panels = new_figure(title, rows, columns, (12.0, 1.0 + 2.2 * rows) if columns == 4 else None)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]
