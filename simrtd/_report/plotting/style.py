"""The colours, lines and lettering that all figures share. Draw inside `styled`."""

import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from simrtd._report.spelling import with_raised_powers, with_unit

# Okabe and Ito's colours, which survive colour blindness; their yellow is too faint for a line.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, MUTED, FAINT = "#333333", "#666666", "#9a9a9a"
# Through fewer points than this a line is visibly a polygon.
FEW_POINTS = 30
DASHES = ("-", "--", "-.", ":")
IDEAL_TANK: dict[str, Any] = {
    "label": "ideal tank of the same mean",
    "color": FAINT,
    "linestyle": "--",
    "linewidth": 1.1,
    "zorder": 1,
}
# It keeps a label clear of the lines behind it.
BACKING: dict[str, Any] = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.8}
_MOST_SHARING = 3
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
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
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
_LONGEST_TITLE, _TITLE_LETTERS_PER_INCH = 200, 10
# In inches.
_TITLE_LINE, _TITLE_MARGIN = 0.21, 0.1
# matplotlib's settings are global, so only one thread at a time may change and restore them.
_SETTINGS_LOCK = threading.RLock()
_MISSING_LETTER = "\N{WHITE SQUARE}"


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


def literal(text: object, most: int = 40) -> str:
    """Users' text, cut to length, such that matplotlib neither reads maths in it nor hides it from a legend.

    Powers are raised, as in m³. A letter that no installed font has becomes a box, as matplotlib would warn of it.
    """
    plain = "".join(letter if letter.isprintable() else " " for letter in with_raised_powers(str(text)))
    plain = plain if len(plain) <= most else f"{plain[: most // 2]}…{plain[-(most // 2 - 1) :]}"
    plain = "".join(letter if _can_draw(letter) else _MISSING_LETTER for letter in plain)
    return " " * plain.startswith("_") + plain.replace("$", r"\$")


def line_style(index: int, may_coincide: bool = False) -> dict[str, Any]:
    """The colour and dashes of one of several lines. Dashes of its own keep a line in view under another."""
    dashes = index if may_coincide else index // len(COLOURS)
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[dashes % len(DASHES)]}


def title_lines(title: str, width: float) -> list[str]:
    return textwrap.wrap(literal(title, _LONGEST_TITLE), int(_TITLE_LETTERS_PER_INCH * width))


def title_height(title: str, width: float) -> float:
    """In inches, on a figure of that width."""
    return _TITLE_MARGIN + _TITLE_LINE * len(title_lines(title, width))


def text_width(text: str, size: float = 9) -> float:
    """In inches, for text that `literal` gave."""
    font = font_manager.FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text.replace(r"\$", "$"), font, ismath=False)[0] / 72


def axis_label(name: str, unit: xr.DataArray | str) -> str:
    return literal(with_unit(name, unit), 70)


def point_marks(count: int) -> dict[str, Any]:
    """A line through a few points must not pass for a curve."""
    return {"marker": "o", "markersize": 3.5} if count <= FEW_POINTS else {}


def shared_label(names: Sequence[str]) -> str:
    """For one line that stands for the equal curves of several places."""
    if len(names) <= _MOST_SHARING:
        return " = ".join(literal(name, 24) for name in names)
    return f"{literal(names[0], 24)} and {len(names) - 1:,} others"
