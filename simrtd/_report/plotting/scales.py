"""The choice of a linear or a logarithmic axis, for a parameter or for times."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from simrtd._arrays import Array
from simrtd._report.plotting.style import literal
from simrtd._report.spelling import spelled

# Times that differ by more than this factor need a logarithmic axis.
LINEAR_RANGE = 100
# Values of a parameter that span less than this factor read well on a linear axis, however they are spread.
_LINEAR_SPAN = 20
# On a logarithmic axis, 0 stands this far before the first decade.
_DECADES_TO_ZERO = 0.6
# So few values each get a tick of their own.
_MOST_TICKED = 5


def set_scale(panel: Axes, label: str, values: Array, name: str = "x") -> None:
    """For the distinct values of a parameter."""
    axis = getattr(panel, f"{name}axis")
    axis.set_label_text(literal(label, 45))
    if _is_logarithmic(values):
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


def _is_logarithmic(values: Array) -> bool:
    """Whether the values, 0 aside, are spread more evenly on such a scale."""
    positive = np.sort(values[values > 0])
    if len(positive) < 3 or values.min() < 0 or positive[-1] < _LINEAR_SPAN * positive[0]:
        return False
    linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (positive, np.log(positive)))
    return bool(logarithmic < linear)


def are_far_apart(first: float, last: float) -> bool:
    """Whether two times need a logarithmic axis."""
    return bool(0 < LINEAR_RANGE * first < last)


def cell_edges(axis: Axis, values: Array) -> Array:
    """Halfway between the values, as they lie on the page."""
    scale = axis.get_transform()
    places = scale.transform(values)
    padded = np.concatenate([[2 * places[0] - places[1]], places, [2 * places[-1] - places[-2]]])
    return scale.inverted().transform((padded[1:] + padded[:-1]) / 2)
