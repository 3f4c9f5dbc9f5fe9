"""The figures of a comparison."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.many_runs import Headline, by_configuration, flow_sheet_of, headlines
from simrtd._report.plotting.overlays import overlays
from simrtd._report.plotting.style import legend_below, line_style, literal, new_panels
from simrtd._report.sections import labels, spelled

# Seven colours with two kinds of dashes tell this many runs apart.
_MOST_RUNS = 14
_MOST_SHEETS, _MOST_PANELS = 6, 6
# A panel of the usual height holds this many bars; with fewer it shrinks, down to the given share.
_USUAL_BARS, _LEAST_HEIGHT = 8, 0.75
# The axis runs this factor past the longest bar, to leave room for its number.
_ROOM_FOR_NUMBERS = 1.3


def draw(result: xr.Dataset) -> dict[str, Figure]:
    result = by_configuration(result)
    title = str(result.attrs.get("title", ""))
    if result.sizes["configuration"] > _MOST_RUNS:
        result = result.isel(configuration=slice(_MOST_RUNS))
        title = f"{title} (the first {_MOST_RUNS})"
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
    places = np.arange(len(names))
    colours = [line_style(at)["color"] for at in range(len(names))]
    for panel, (label, values, limits) in zip(panels, shown, strict=True):
        lengths = np.where(np.isfinite(values), values, 0.0)
        panel.barh(places, lengths, color=colours, height=0.6)
        for (limit, ends), fill in zip(limits.items(), ("black", "white"), strict=False):
            panel.plot(ends, places, "D", color="black", markerfacecolor=fill, markersize=5, label=limit)
        reach = np.nanmax([lengths, np.zeros(len(names)), *limits.values()], axis=0)
        for place, value, end in zip(places, values, reach, strict=True):
            panel.annotate(spelled(value, 4), (end, place), (6, 0), textcoords="offset points", va="center", size=9)
        panel.set_yticks(places, [literal(name, 30) for name in names])
        panel.set(xlabel=literal(label, 60), ylim=(len(names) - 0.4, -0.6))
        panel.set_xlim(min(0.0, 1.1 * lengths.min()), _ROOM_FOR_NUMBERS * reach.max() or 1.0)
        panel.grid(False, axis="y")
        spot = panel.get_subplotspec()
        panel.tick_params(axis="y", length=0, labelleft=spot is None or spot.is_first_col())
    legend_below(figure, *panels)
    return figure
