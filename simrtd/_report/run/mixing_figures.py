"""The limits of mixing side by side, and the way between them."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, legend_below, literal, new_panels, point_marks
from simrtd._report.run.mixing_summary import STATES, side_by_side
from simrtd._report.run.selection import by_species, performance
from simrtd._report.sections import spelled

_MOST_PANELS = 6


def _chosen(rows: dict[str, list[float]]) -> dict[str, list[float]]:
    """Yields follow from conversion and selectivity."""
    return dict([(name, each) for name, each in rows.items() if not name.startswith("yield")][:_MOST_PANELS])


def limits_figure(result: xr.Dataset) -> Figure:
    names, rows = side_by_side(result)
    rows = _chosen(rows)
    figure, panels = new_panels(str(result.attrs.get("title", "")), len(rows))
    colours = [COLOURS[1], COLOURS[0], COLOURS[2], "#bdbdbd", "#bdbdbd"]
    for panel, (name, values) in zip(panels, rows.items(), strict=True):
        bars = panel.barh(names, np.nan_to_num(values), color=colours[: len(names)], height=0.65)
        panel.bar_label(bars, [spelled(value, 4) for value in values], padding=3, size=9)
        panel.set(xlabel=literal(name, 60))
        panel.margins(x=0.25)
        if name.startswith("conversion"):
            low, high = panel.get_xlim()
            panel.set_xticks([tick for tick in panel.get_xticks() if low <= tick <= min(high, 1 + 1e-9)])
        panel.grid(False, axis="y")
        panel.invert_yaxis()
        spot = panel.get_subplotspec()
        panel.tick_params(axis="y", length=0, labelleft=spot is None or spot.is_first_col())
    return figure


def partial_mixing_figure(result: xr.Dataset) -> Figure:
    ordered = result.sortby("mixing_time")
    times = ordered.mixing_time.values
    rows = _chosen(performance(ordered, "partial_mixing_") or by_species(ordered.partial_mixing_concentration))
    limits = side_by_side(result)[1] if "mixing" in result.dims else {}
    figure, panels = new_panels(str(result.attrs.get("title", "")), len(rows))
    for panel, (name, values) in zip(panels, rows.items(), strict=True):
        panel.plot(times, values, label="partly mixed", zorder=3, **point_marks(len(times)))
        looks = (COLOURS[1], "--"), (FAINT, "-"), (COLOURS[2], ":")
        for state, level, (colour, dashes) in zip(STATES.values(), limits.get(name, ()), looks, strict=False):
            label = "as drawn, tanks fully mixed" if state == STATES["network"] else f"{state}, feeds premixed"
            panel.axhline(level, color=colour, linestyle=dashes, linewidth=1.3, label=label)
        positive = times[times > 0]
        if len(positive) == len(times):
            panel.set_xscale("log")
        elif len(positive) and positive[-1] > 30 * positive[0]:
            panel.set_xscale("symlog", linthresh=positive[0], linscale=0.6)
        panel.set(xlabel=axis_label("mixing time", result.mixing_time), ylabel=literal(name, 40))
    legend_below(figure, *panels)
    return figure
