"""Named values as level bars, on panels that share their names."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from simrtd._arrays import Array
from simrtd._report.plotting.style import literal
from simrtd._report.spelling import spelled

# The axis runs this factor past the longest bar, to leave room for its number.
_ROOM_FOR_NUMBERS = 1.3
# A tick may lie this factor past the longest bar. One further out would promise a conversion of 1.2.
_LAST_TICK = 1.15
_LONGEST_NAME, _TICK_STEPS = 36, 5


def draw_bars(panel: Axes, names: Sequence[str], values: Array, colours: Sequence[str], named: bool = False) -> None:
    """From the top down. Unless it is `named`, a panel leaves the names to the one on the left of its row."""
    places = np.arange(len(names))
    panel.barh(places, _lengths(values), color=colours, height=0.65)
    spot = panel.get_subplotspec()
    if named or spot is None or spot.is_first_col():
        panel.set_yticks(places, [literal(name, _LONGEST_NAME) for name in names])
    else:
        panel.set_yticks([])
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
    panel.locator_params(axis="x", nbins=_TICK_STEPS)


def write_values(panel: Axes, values: Array, marks: Sequence[Array] = ()) -> None:
    """Each beyond the end of its bar, and of any marks on it."""
    lengths = _lengths(values)
    ends = np.nanmax([lengths, np.zeros(len(values)), *marks], axis=0)
    for place, (value, end) in enumerate(zip(values, ends, strict=True)):
        panel.annotate(spelled(value, 4), (end, place), (6, 0), textcoords="offset points", va="center", size=9)
    longest = ends.max() or 1.0
    low, _ = panel.set_xlim(min(0.0, 1.1 * lengths.min()), _ROOM_FOR_NUMBERS * longest)
    panel.set_xticks([tick for tick in panel.get_xticks() if low <= tick <= _LAST_TICK * longest])


def _lengths(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
