"""The figures of a sweep: lines for one parameter, maps for two, and panels of lines for more."""

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from simrtd._report.contents import spread, title_of
from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.many_runs import Headline, flow_sheet_of, headlines
from simrtd._report.plotting.overlays import overlays
from simrtd._report.plotting.panels import legend_below, new_figure, new_panels
from simrtd._report.plotting.scales import cell_edges, set_scale
from simrtd._report.plotting.style import COLOURS, line_style, literal, point_marks
from simrtd._report.sweep.axes import SweptParameter, point_name, with_plain_names
from simrtd._report.sweep.branches import s_curves

_MOST_PANELS, _MOST_LINES, _MOST_COLUMNS, _MOST_ROWS = 6, 6, 3, 3
# One runs along the page, one tells the lines apart, and one the columns.
_MOST_PARAMETERS = 3
# Contours through fewer values than this would show mostly their own interpolation.
_FEWEST_FOR_CONTOURS, _CONTOURS = 6, 6
# Contours are white on the dark half of a map, and black on the light half.
_INK = ListedColormap(["white", "black"])


def draw(result: xr.Dataset) -> dict[str, Figure]:
    title = title_of(result)
    result, swept = with_plain_names(result)
    figures = _runs(result, swept, title)
    result, shown, held = _arranged(result, swept)
    if held:
        title += f" ({held})"
    numbers = [each for each in headlines(result) if not each.label.startswith("selectivity")]
    varying = [each for each in numbers if each.varies]
    numbers = (varying or numbers)[:_MOST_PANELS]
    main = {}
    if "branch_stable" in result and result.sizes["branch"]:
        main["steady_states"] = s_curves(result, shown, title)
    if numbers and len(shown) == 2:
        main["sweep"] = _maps(numbers, shown, title)
        main["sweep_lines"] = _families(numbers, shown, title)
    elif numbers:
        main["sweep"] = (_lines if len(shown) == 1 else _families)(numbers, shown, title)
    return main | figures


def _arranged(result: xr.Dataset, swept: list[SweptParameter]) -> tuple[xr.Dataset, list[SweptParameter], str]:
    """The parameter with the most values comes first, and all rise. Those that do not fit are held at their middle."""
    ranked = sorted(swept, key=lambda each: -len(each.values))
    varying = [each for each in ranked if len(each.values) > 1]
    shown = varying[:_MOST_PARAMETERS] or ranked[:1]
    dims = [each.dim for each in shown]
    middles = {each.dim: len(each.values) // 2 for each in swept if each.dim not in dims}
    held = ", ".join(each.at(middles[each.dim]) for each in swept if each.dim in middles)
    result = result.isel(middles).sortby(dims).transpose(*dims, ...)
    return result, [each._replace(coordinate=result[each.dim]) for each in shown], held


def _runs(result: xr.Dataset, swept: list[SweptParameter], title: str) -> dict[str, Figure]:
    """The curves of a few runs from all over the sweep, and the flow sheet of the middle one."""
    done = np.argwhere(~result.failed.values)
    if not len(done):
        return {}
    chosen = done[spread(len(done), _MOST_LINES)]
    runs = result.isel({each.dim: xr.Variable("run", at) for each, at in zip(swept, chosen.T, strict=True)})
    names = [point_name(swept, tuple(index)) for index in chosen]
    middle = len(chosen) // 2
    sheet = flow_sheet(flow_sheet_of(runs.isel(run=middle), f"{title} ({names[middle]})"))
    return overlays(runs.transpose("run", ...), names, title) | {"flow_sheet": sheet}


def _lines(numbers: list[Headline], shown: list[SweptParameter], title: str) -> Figure:
    [along] = shown
    figure, panels = new_panels(title, len(numbers))
    for panel, (label, values, limits) in zip(panels, numbers, strict=True):
        panel.plot(along.values, values, label="as drawn" if limits else None, **point_marks(len(values)))
        for (limit, ends), colour, dashes in zip(limits.items(), COLOURS[1:], ("--", ":"), strict=False):
            panel.plot(along.values, ends, color=colour, linestyle=dashes, label=limit)
        panel.set_ylabel(literal(label, 45))
        set_scale(panel, along.label, along.values)
    legend_below(figure, *panels)
    return figure


def _families(numbers: list[Headline], shown: list[SweptParameter], title: str) -> Figure:
    """A line for each of a few values of the last parameter; with three, a column for a few of the second."""
    along, by_line = shown[0], shown[-1]
    if len(shown) == 2:
        figure, panels = new_panels(title, len(numbers))
        cells = [(each.label, each.values, "") for each in numbers]
    else:
        columns = spread(len(shown[1].values), _MOST_COLUMNS)
        numbers = numbers[:_MOST_ROWS]
        figure, panels = new_figure(title, len(numbers), len(columns))
        cells = [(each.label, each.values[:, at], shown[1].at(at)) for each in numbers for at in columns]
    for panel, (label, values, heading) in zip(panels, cells, strict=True):
        for index, at in enumerate(spread(len(by_line.values), _MOST_LINES)):
            look = line_style(index, may_coincide=True) | point_marks(len(values))
            panel.plot(along.values, values[:, at], label=literal(by_line.at(at)), **look)
        panel.set(ylabel=literal(label, 45), title=literal(heading))
        set_scale(panel, along.label, along.values)
    legend_below(figure, *panels)
    return figure


def _maps(numbers: list[Headline], shown: list[SweptParameter], title: str) -> Figure:
    """A cell for each run; those that failed stay blank."""
    figure, panels = new_panels(title, len(numbers))
    figure.set_figwidth(1.15 * figure.get_figwidth())
    for panel, (label, values, _) in zip(panels, numbers, strict=True):
        field = np.ma.masked_invalid(values.T)
        for each, axis in zip(shown, "xy", strict=True):
            set_scale(panel, each.label, each.values, axis)
        edges = cell_edges(panel.xaxis, shown[0].values), cell_edges(panel.yaxis, shown[1].values)
        figure.colorbar(panel.pcolormesh(*edges, field, cmap="viridis"), ax=panel)
        if min(*field.shape, field.count()) >= _FEWEST_FOR_CONTOURS and np.ptp(field):
            lines = panel.contour(shown[0].values, shown[1].values, field, _CONTOURS, cmap=_INK, linewidths=0.7)
            panel.clabel(lines, fontsize=8, fmt="%.4g")
        panel.set(title=literal(label, 45), xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
        panel.grid(False)
    return figure
