"""An axis of a figure for a swept parameter."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from simrtd._arrays import Array
from simrtd._report.plotting.style import literal
from simrtd._report.sections import spelled
from simrtd._report.sweep.axes import SweptParameter

# On a logarithmic axis, 0 stands this far before the first decade.
_DECADES_TO_ZERO = 0.6
# So few values each get a tick of their own.
_MOST_TICKED = 5


def set_scale(panel: Axes, swept: SweptParameter, name: str = "x") -> None:
    axis = getattr(panel, f"{name}axis")
    values = swept.values
    axis.set_label_text(literal(swept.label, 45))
    if swept.is_logarithmic:
        scale = getattr(panel, f"set_{name}scale")
        if values.min() > 0:
            scale("log")
        else:
            first_decade = 10 ** np.floor(np.log10(values[values > 0].min()))
            scale("symlog", linthresh=first_decade, linscale=_DECADES_TO_ZERO)
        axis.set_major_formatter(FuncFormatter(lambda value, _: spelled(value, 3)))
    elif name == "y" and len(values) <= _MOST_TICKED:
        axis.set_ticks(values)
    elif (values == values.round()).all():
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def cell_edges(axis: Axis, values: Array) -> Array:
    """Halfway between the values, as they lie on the page."""
    scale = axis.get_transform()
    places = scale.transform(values)
    padded = np.concatenate([[2 * places[0] - places[1]], places, [2 * places[-1] - places[-2]]])
    return scale.inverted().transform((padded[1:] + padded[:-1]) / 2)
