"""A network with too many compartments to draw, as statistics."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy import sparse

from simrtd._report.contents import labels, title_of
from simrtd._report.flow_sheet.graph import flow_matrix
from simrtd._report.plotting.panels import legend_below, new_figure
from simrtd._report.plotting.style import COLOURS, axis_label, literal
from simrtd._report.spelling import quantity

_BIN_EDGES = 32
# Space times that span less than this factor have room for three ticks a decade.
_FINELY_TICKED = 300


def overview(result: xr.Dataset) -> Figure:
    """How the volume and the flows lie along the way from the feed, and how the space times are spread."""
    names, types = labels(result, "node"), result.node_type.values
    streams = flow_matrix(result).tocoo()
    sources, targets, flows, volumes = streams.row, streams.col, streams.data, result.node_volume.values
    feeds = np.flatnonzero(types == "feed")
    starts = feeds if len(feeds) else sources[:1] if len(sources) else [0]
    distances = sparse.csgraph.dijkstra(streams, indices=starts, unweighted=True, min_only=True)
    steps = np.where(np.isfinite(distances), distances, -1).astype(int)
    edges = np.arange(steps.max() + 2) - 0.5

    figure, (held, passed, space_times) = new_figure(title_of(result), 1, 3, (11.5, 4.2))
    held.stairs(np.bincount(steps[steps >= 0], volumes[steps >= 0]), edges, fill=True)
    held.set(ylabel=axis_label("volume", result.node_volume))
    held.set_title(
        f"{(volumes > 0).sum():,} compartments, volume {literal(quantity(result.node_volume.sum(keep_attrs=True)))}"
    )
    linked = steps[sources] >= 0
    for label, sense, colour in (("flow onward", 1, COLOURS[0]), ("flow back", -1, COLOURS[1])):
        chosen = linked & (np.sign(steps[targets] - steps[sources]) == sense)
        total = np.bincount(steps[sources[chosen]], flows[chosen], len(edges) - 1)
        passed.stairs(total, edges, color=colour, linestyle="-" if sense > 0 else "--", linewidth=1.7, label=label)
    passed.set(ylabel=axis_label("flow that leaves", result.stream_flow), title=f"{len(flows):,} streams")
    for panel in (held, passed):
        panel.set_xlabel(f"steps from {'the feed' if len(feeds) else literal(names[starts[0]], 24)}")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    _draw_space_times(space_times, result)
    legend_below(figure, passed)
    return figure


def _draw_space_times(panel: Axes, result: xr.Dataset) -> None:
    volumes, flows = result.node_volume.values, result.node_flow.values
    wetted = (volumes > 0) & (flows > 0)
    if wetted.any():
        times = volumes[wetted] / flows[wetted]
        bins = np.geomspace(times.min() / 2, times.max() * 2, _BIN_EDGES)
        panel.stairs(np.histogram(times, bins, weights=100 * volumes[wetted] / volumes.sum())[0], bins, fill=True)
        panel.set_xscale("log")
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if bins[-1] < _FINELY_TICKED * bins[0] else (1,)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(which="minor", labelbottom=False)
    panel.set_xlabel(axis_label("space time of a compartment", str(result.attrs.get("time_unit", ""))))
    panel.set(ylabel="share of the volume (%)", title="Space times")
