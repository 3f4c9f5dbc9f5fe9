"""What a chart shows, apart from how it is drawn."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from simrtd._arrays import Array

# Several for each pixel of a wide chart, which leaves room to zoom.
_MOST_POINTS = 6000


class Curve(NamedTuple):
    """`points` has a row of x and y for each. A `guide` is a setpoint or a baseline; `impulses` are arrows."""

    label: str
    points: Array
    style: Literal["line", "guide", "impulses"] = "line"


class Plot(NamedTuple):
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    x_scale: Literal["value", "log"] = "value"

    def with_curves(self, *more: Curve) -> "Plot":
        return self._replace(curves=[*self.curves, *more])


def points_of(x: Array, y: Array) -> Array:
    """The finite points. Of very many, the lowest and the highest of each stretch are kept, so that spikes show."""
    points = np.column_stack([x, y]).astype(float)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) <= _MOST_POINTS:
        return points
    stretches = np.array_split(np.arange(len(points)), _MOST_POINTS // 2)
    extremes = [rows[find(points[rows, 1])] for rows in stretches for find in (np.argmin, np.argmax)]
    return points[np.unique([0, *extremes, len(points) - 1])]
