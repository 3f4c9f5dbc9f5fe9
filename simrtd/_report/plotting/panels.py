"""New figures with their panels, titles and legends."""

import math
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from simrtd._report.contents import title_of
from simrtd._report.plotting.pictures import as_png, pixels_of
from simrtd._report.plotting.style import title_lines

_NOTEBOOK_DPI = 100
# In inches: what a legend takes for a sample of a line with its gaps, and for a letter.
_LEGEND_SAMPLE, _LEGEND_LETTER = 0.65, 0.07
# A change below this share of a value is within the solvers' tolerance.
_LEAST_VISIBLE_CHANGE = 1e-4


class _Figure(Figure):
    """Shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(pixels_of(self, _NOTEBOOK_DPI), _NOTEBOOK_DPI)


def new_figure(
    title: str, rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, count: int | None = None
) -> tuple[Figure, list[Axes]]:
    """The figure and its panels, row by row. `size` is in inches, and `count` may leave the last row short.

    `title` is the result's, which may be empty, and may go on after a colon or in brackets.
    """
    size = size or (max(7.0, 4.0 * columns), 1.3 + 2.7 * rows)
    figure = _Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    if lines := title_lines(title.lstrip(": "), size[0]):
        figure.suptitle("\n".join(lines))
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[place]) for place in range(count or rows * columns)]


def new_panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    """Any number of panels: up to nine of them three abreast, and more of them smaller and four abreast."""
    columns = 2 if count == 4 else min(count, 3) if count <= 9 else 4
    rows = math.ceil(count / columns)
    return new_figure(title, rows, columns, (12.0, 1.0 + 2.2 * rows) if columns == 4 else None, count)


def title_of_some(result: xr.Dataset, most: int, count: int, things: str) -> str:
    """The result's title, which says so if a figure has room for only `most` of its things."""
    return f"{title_of(result)} (the first {most} of {count:,} {things})" if count > most else title_of(result)


def legend_below(figure: Figure, *panels: Axes) -> None:
    """One legend for the panels, where it covers nothing."""
    entries: dict[str, Any] = {}
    for panel in panels:
        entries |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    if entries:
        widths = [_LEGEND_SAMPLE + _LEGEND_LETTER * len(label) for label in entries]
        room = figure.get_figwidth()
        columns = len(entries) if sum(widths) < room else max(1, int(room / max(widths)))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def keep_flat_lines_flat(panel: Axes) -> None:
    """Rounding errors must not be magnified into a curve."""
    low, high = panel.get_ylim()
    if high - low < _LEAST_VISIBLE_CHANGE * abs(high):
        margin = 0.01 * abs(high)
        panel.set_ylim(low - margin, high + margin)
