"""The limits of mixing side by side, and the way between them."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.contents import title_of
from simrtd._report.plotting.bars import draw_bars, write_values
from simrtd._report.plotting.panels import legend_below, new_panels
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, literal, point_marks
from simrtd._report.run.mixing_summary import STATES, side_by_side
from simrtd._report.run.selection import by_species, performance

_MOST_PANELS = 6
# With a mixing time of 0 among them, times that span less than this factor get a linear axis.
_LINEAR_SPAN = 30


def _chosen(rows: dict[str, list[float]]) -> dict[str, list[float]]:
    """Yields follow from conversion and selectivity."""
    return dict([(name, each) for name, each in rows.items() if not name.startswith("yield")][:_MOST_PANELS])


def limits_figure(result: xr.Dataset) -> Figure:
    names, rows = side_by_side(result)
    rows = _chosen(rows)
    figure, panels = new_panels(title_of(result), len(rows))
    colours = [COLOURS[1], COLOURS[0], COLOURS[2], "#bdbdbd", "#bdbdbd"]
    for panel, (name, values) in zip(panels, rows.items(), strict=True):
        draw_bars(panel, names, np.array(values), colours[: len(names)])
        write_values(panel, np.array(values))
        panel.set_xlabel(literal(name, 60))
    return figure


def partial_mixing_figure(result: xr.Dataset) -> Figure:
    ordered = result.sortby("mixing_time")
    times = ordered.mixing_time.values
    rows = _chosen(performance(ordered, "partial_mixing_") or by_species(ordered.partial_mixing_concentration))
    limits = side_by_side(result)[1] if "mixing" in result.dims else {}
    figure, panels = new_panels(title_of(result), len(rows))
    for panel, (name, values) in zip(panels, rows.items(), strict=True):
        panel.plot(times, values, label="partly mixed", zorder=3, **point_marks(len(times)))
        looks = (COLOURS[1], "--"), (FAINT, "-"), (COLOURS[2], ":")
        for state, level, (colour, dashes) in zip(STATES.values(), limits.get(name, ()), looks, strict=False):
            label = "as drawn, tanks fully mixed" if state == STATES["network"] else f"{state}, feeds premixed"
            panel.axhline(level, color=colour, linestyle=dashes, linewidth=1.3, label=label)
        positive = times[times > 0]
        if len(positive) == len(times):
            panel.set_xscale("log")
        elif len(positive) and positive[-1] > _LINEAR_SPAN * positive[0]:
            panel.set_xscale("symlog", linthresh=positive[0], linscale=0.6)
        panel.set(xlabel=axis_label("mixing time", result.mixing_time), ylabel=literal(name, 40))
    legend_below(figure, *panels)
    return figure
