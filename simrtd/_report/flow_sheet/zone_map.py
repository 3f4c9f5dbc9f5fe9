"""A mesh of zones, such as a network from CFD tables, as a map that is coloured by the mean age of the fluid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import spsolve

from simrtd._arrays import Array
from simrtd._report.contents import labels, title_of
from simrtd._report.flow_sheet.graph import flow_matrix
from simrtd._report.flow_sheet.positions import positions_of
from simrtd._report.plotting.panels import new_figure
from simrtd._report.plotting.style import BACKING, FAINT, INK, MUTED, axis_label, literal, text_width
from simrtd._report.spelling import quantity

# Past these counts of nodes, names and then arrows would cover the map.
_MOST_NAMED, _MOST_WITH_ARROWS = 60, 150
_SIZE = (9.0, 6.4)
# In points: the diameter of a zone of average volume among few, the room that many share, and the size of a name.
_DIAMETER, _SHARED_ROOM, _NAME_SIZE = 26.0, 170.0, 7.5
# A net flow below this share of the greatest is rounding, or too small to matter.
_LEAST_ARROW = 0.01


def zone_map(result: xr.Dataset) -> Figure:
    """The tables hold no coordinates, so zones lie near those that they exchange fluid with."""
    names, types, volumes = labels(result, "node"), result.node_type.values, result.node_volume.values
    flows = flow_matrix(result)
    points = positions_of(flows + flows.T)
    x, y = points.T
    ages, meaning = _mean_ages(result, flows)

    figure, (panel,) = new_figure(title_of(result), size=_SIZE)
    panel.set_axis_off()
    panel.margins(0.08)
    _draw_flows(panel, points, flows)
    is_zone = volumes > 0
    usual_area = min(_DIAMETER, _SHARED_ROOM / np.sqrt(len(names))) ** 2
    areas = usual_area * np.clip(volumes[is_zone] / (volumes[is_zone].mean() if is_zone.any() else 1.0), 0.2, 3.0)
    colours = colormaps["viridis"].with_extremes(bad="white")
    look: dict[str, Any] = {"cmap": colours, "edgecolors": INK, "linewidths": 0.5, "zorder": 3, "plotnonfinite": True}
    zones = panel.scatter(x[is_zone], y[is_zone], s=areas, c=ages[is_zone], **look)
    is_end = np.isin(types, ["feed", "outlet"])
    panel.scatter(x[is_end], y[is_end], s=40, marker="s", color=INK, zorder=3)
    unit = str(result.attrs.get("time_unit", ""))
    figure.colorbar(zones, shrink=0.8, label=axis_label(meaning, unit))

    volume = quantity(result.node_volume.sum(keep_attrs=True))
    key = f"{is_zone.sum():,} zones, volume {volume}. A larger dot is a larger zone; neighbours exchange fluid."
    if len(names) <= _MOST_WITH_ARROWS:
        key += " Arrows are net flows."
    if np.isnan(ages[is_zone]).any():
        key += " White: not reached."
    figure.supxlabel(literal(key, 200), color=MUTED, size=8.5)
    radii = np.full(len(names), 4.0)
    radii[is_zone] = np.sqrt(areas) / 2
    named = np.flatnonzero(is_end | (is_zone & (len(names) <= _MOST_NAMED)))
    # The names are placed by where the dots lie on the finished figure.
    figure.draw_without_rendering()
    _write_names(panel, [names[at] for at in named], points[named], radii[named])
    return figure


def _mean_ages(result: xr.Dataset, flows: sparse.csr_array) -> tuple[Array, str]:
    """Each node's, NaN where it is infinite, and what it is counted from.

    Without the study `rtd` it follows from the steady age balance, Σⱼ Qⱼᵢ·(ageᵢ − ageⱼ) = Vᵢ. A closed vessel has no
    feed to count from, so there the count starts again whenever the fluid passes one zone.
    """
    names = labels(result, "node")
    if "mean_age" in result:
        ages = result.mean_age.reindex(location=names).values
        return np.where(np.isfinite(ages), ages, np.nan), "mean age"
    origins, meaning = np.flatnonzero(result.node_type.values == "feed"), "mean age"
    if not flows[origins].sum():
        origins = np.array([_dosed_zone(result)])
        meaning = f"mean age since leaving {names[origins[0]]}"
    steps = sparse.csgraph.dijkstra(flows, indices=origins, unweighted=True, min_only=True)
    reached = np.flatnonzero(np.isfinite(steps) & (steps > 0))
    balance = (sparse.diags_array(flows.sum(axis=0)) - flows.T).tocsr()
    ages = np.full(len(names), np.nan)
    ages[origins] = 0.0
    if len(reached):
        ages[reached] = spsolve(balance[reached][:, reached], result.node_volume.values[reached])
    return ages, meaning


def _dosed_zone(result: xr.Dataset) -> int:
    """The one that starts with the most of the first species, or else the first zone."""
    if "concentration" in result and result.sizes["species"]:
        start = result.concentration.isel(time=0, species=0).reindex(location=labels(result, "node")).fillna(0).values
        if start.any():
            return int(start.argmax())
    return int((result.node_volume.values > 0).argmax())


def _draw_flows(panel: Axes, points: Array, flows: sparse.csr_array) -> None:
    pairs = sparse.triu(flows + flows.T).tocoo()
    if not pairs.nnz:
        return
    widths = 0.3 + 2.2 * np.sqrt(pairs.data / pairs.data.max()) * min(1.0, _MOST_NAMED / len(points))
    lines = np.stack([points[pairs.row], points[pairs.col]], axis=1)
    panel.add_collection(LineCollection(list(lines), linewidths=widths, color=FAINT, alpha=0.6))
    net = (flows - flows.T).tocoo()
    shown = net.data > _LEAST_ARROW * flows.max()
    if len(points) <= _MOST_WITH_ARROWS and shown.any():
        starts, ends = points[net.row[shown]], points[net.col[shown]]
        head: dict[str, Any] = {"width": 0.0025, "headwidth": 4.5, "headlength": 5.5, "headaxislength": 5, "color": INK}
        middles, ways = (starts + ends) / 2, (ends - starts) / 4
        panel.quiver(*middles.T, *ways.T, angles="xy", scale_units="xy", scale=1, pivot="mid", zorder=2, **head)


def _write_names(panel: Axes, names: list[str], points: Array, radii: Array) -> None:
    """Each goes below its dot, or else above it; where it would cover another name or a dot it is left out."""
    centres = panel.transData.transform(points) * 72 / panel.figure.dpi
    # Boxes, as their centres and half sizes in points.
    taken = [(centre, np.array([radius, radius])) for centre, radius in zip(centres, radii, strict=True)]
    for name, point, centre, radius in zip(names, points, centres, radii, strict=True):
        text = literal(name, 24)
        half = np.array([72 * text_width(text, _NAME_SIZE), _NAME_SIZE]) / 2 + 1
        for side in (-1, 1):
            offset = np.array([0, side * (radius + half[1] + 1)])
            if not any((abs(centre + offset - other) < half + reach).all() for other, reach in taken):
                taken.append((centre + offset, half))
                look: dict[str, Any] = {"ha": "center", "va": "center", "size": _NAME_SIZE, "bbox": BACKING}
                panel.annotate(text, point, tuple(offset), textcoords="offset points", zorder=4, **look)
                break
