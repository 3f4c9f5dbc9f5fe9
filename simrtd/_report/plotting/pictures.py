"""Turns figures into pixels and PNG files."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from simrtd._report.plotting.style import styled, title_height, title_lines

_DPI = 140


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
        lines = title_lines(title, width / _DPI)
        # Half a pixel more, as the canvas rounds its size down.
        strip = Figure(figsize=((width + 0.5) / _DPI, title_height(title, width / _DPI)))
        strip.suptitle("\n".join(lines), y=0.45, va="center")
    return np.vstack([pixels_of(strip), pixels]) if lines else pixels
