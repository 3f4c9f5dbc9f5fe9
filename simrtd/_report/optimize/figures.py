"""The objective around the optimum, and the figures of the run there."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._report.contents import labels, title_of
from simrtd._report.plotting.panels import keep_flat_lines_flat, legend_below, new_panels
from simrtd._report.plotting.scales import set_scale
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label
from simrtd._report.run import figures as run_figures
from simrtd._report.spelling import spelled, with_unit

_MOST_PANELS = 9


def draw(result: xr.Dataset) -> dict[str, Figure]:
    return {"optimum": _slices(result)} | run_figures.draw(result)


def _slices(result: xr.Dataset) -> Figure:
    names = labels(result, "varied")[:_MOST_PANELS]
    figure, panels = new_panels(title_of(result), len(names))
    for panel, name in zip(panels, names, strict=True):
        _draw_slice(panel, name, result.sel(varied=name))
        if len(names) > 1:
            panel.set_title("with the others at their best")
    legend_below(figure, *panels)
    return figure


def _draw_slice(panel: Axes, name: str, own: xr.Dataset) -> None:
    points, objective, feasible = own.slice_value.values, own.slice_objective.values, own.slice_feasible.values
    if (np.isfinite(objective) & ~feasible).any():
        panel.plot(points, objective, "--", color=FAINT, label="a constraint is broken")
    label = "within the constraints" if "constraint" in own.dims else None
    panel.plot(points, np.where(feasible, objective, np.nan), ".-", color=COLOURS[0], label=label)
    best = own.varied_value.item(), own.objective_value.item()
    panel.plot(*best, "o", color=COLOURS[1], markersize=8, label="optimum")
    set_scale(panel, with_unit(name, own.varied_unit.item()), np.unique(points))
    panel.set_xlabel(f"{panel.get_xlabel()}, best at {spelled(best[0], 4)}")
    panel.set_ylabel(axis_label(str(own.attrs["objective"]), own.objective_value))
    keep_flat_lines_flat(panel)
