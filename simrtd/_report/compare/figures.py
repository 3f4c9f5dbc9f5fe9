"""The figures of a comparison."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.contents import labels
from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.many_runs import Headline, by_configuration, flow_sheet_of, headlines
from simrtd._report.plotting.bars import draw_bars, write_values
from simrtd._report.plotting.overlays import overlays
from simrtd._report.plotting.panels import legend_below, new_panels, title_of_some
from simrtd._report.plotting.style import line_style, literal

# Seven colours with two kinds of dashes tell this many runs apart.
_MOST_RUNS = 14
_MOST_SHEETS, _MOST_PANELS = 6, 6
# A panel of the usual height holds this many bars; with fewer it shrinks, down to the given share.
_USUAL_BARS, _LEAST_HEIGHT = 8, 0.75


def draw(result: xr.Dataset) -> dict[str, Figure]:
    result = by_configuration(result)
    title = title_of_some(result, _MOST_RUNS, result.sizes["configuration"], "configurations")
    result = result.isel(configuration=slice(_MOST_RUNS))
    names = labels(result, "configuration")
    figures = {}
    numbers = [each for each in headlines(result) if not each.label.startswith("yield")]
    comparable = [each for each in numbers if (~np.isnan(each.values)).sum() > 1]
    if numbers:
        figures["comparison"] = _bars((comparable or numbers)[:_MOST_PANELS], names, title)
    figures |= overlays(result, names, title)
    for at in np.flatnonzero(~result.failed.values)[:_MOST_SHEETS]:
        figures[f"flow_sheet_{at + 1}"] = flow_sheet(flow_sheet_of(result.isel(configuration=at), names[at]))
    return figures


def _bars(shown: list[Headline], names: list[str], title: str) -> Figure:
    figure, panels = new_panels(title, len(shown))
    figure.set_figheight(figure.get_figheight() * max(_LEAST_HEIGHT, len(names) / _USUAL_BARS))
    colours = [line_style(at)["color"] for at in range(len(names))]
    for panel, (label, values, limits) in zip(panels, shown, strict=True):
        draw_bars(panel, names, values, colours)
        for (limit, ends), fill in zip(limits.items(), ("black", "white"), strict=False):
            panel.plot(ends, range(len(names)), "D", color="black", markerfacecolor=fill, markersize=5, label=limit)
        write_values(panel, values, list(limits.values()))
        panel.set_xlabel(literal(label, 60))
    legend_below(figure, *panels)
    return figure
