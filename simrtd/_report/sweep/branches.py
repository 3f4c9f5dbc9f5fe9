"""All steady states against a swept parameter: the S-curve."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from simrtd._arrays import Array
from simrtd._report.contents import labels, spread
from simrtd._report.many_runs import at_outlet
from simrtd._report.plotting.panels import legend_below, new_figure
from simrtd._report.plotting.scales import set_scale
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, literal
from simrtd._report.sweep.axes import SweptParameter

_MOST_ROWS = 3
# Beyond this many values, markers of the usual size would merge.
_MOST_LARGE_MARKERS = 60
_LOOKS = {True: ("stable", COLOURS[0], "-", COLOURS[0]), False: ("unstable", COLOURS[1], "--", "white")}

# A state, as its places along the parameter and among the branches.
_Place = tuple[int, int]


def s_curves(result: xr.Dataset, shown: list[SweptParameter], title: str) -> Figure:
    quantities = _quantities(result)
    rows = _rows(shown[1:])
    size = (max(7.0, 5.0 * len(quantities)), 1.5 + 3.0 * len(rows))
    figure, panels = new_figure(title, len(rows), len(quantities), size)
    for row, (heading, place) in enumerate(rows):
        curves = [each.isel(place).values for each in quantities.values()]
        links, turns = _links(np.stack(curves, axis=-1))
        for panel, label, values in zip(panels[row * len(curves) :], quantities, curves, strict=False):
            _draw(panel, shown[0].values, values, result.branch_stable.isel(place).values, links, turns)
            panel.set(title=literal(heading, 60), ylabel=label)
            set_scale(panel, shown[0].label, shown[0].values)
    legend_below(figure, *panels)
    return figure


def _rows(others: list[SweptParameter]) -> list[tuple[str, dict[str, int]]]:
    """Headings and places: a row for a few values of the second parameter, with a third at its middle value."""
    if not others:
        return [("", {})]
    middles = {each.dim: len(each.values) // 2 for each in others}
    places = [middles | {others[0].dim: at} for at in spread(len(others[0].values), _MOST_ROWS)]
    return [(", ".join(each.at(place[each.dim]) for each in others), place) for place in places]


def _quantities(result: xr.Dataset) -> dict[str, xr.DataArray]:
    quantities = {}
    if "branch_temperature" in result:
        temperature = at_outlet(result, result.branch_temperature)
        quantities[axis_label("outlet temperature", temperature)] = temperature
    species = labels(result, "species")
    if (key := result.attrs.get("key_reactant")) in species:
        quantities[literal(f"conversion of {key}")] = result.branch_conversion.sel(species=key)
    elif species:
        concentration = at_outlet(result, result.branch_concentration).isel(species=0)
        quantities[axis_label(f"{species[0]} at the outlet", concentration)] = concentration
    return quantities


def _links(states: Array) -> tuple[list[tuple[_Place, _Place]], list[tuple[_Place, _Place]]]:
    """States that continue one another, and pairs that appear or vanish together, where the curve turns back."""
    spans = np.nanmax(states, axis=(0, 1)) - np.nanmin(states, axis=(0, 1))
    scaled = states / np.where(spans > 0, spans, 1.0)
    found = [np.flatnonzero(np.isfinite(each).all(axis=1)).tolist() for each in scaled]
    links, turns = [], []
    for left in range(len(states) - 1):
        sides = left, left + 1
        here, there = (scaled[side][found[side]] for side in sides)
        pairing = linear_sum_assignment(cdist(here, there, "sqeuclidean"))
        matched = [[found[side][at] for at in ends] for side, ends in zip(sides, pairing, strict=True)]
        links += [((left, one), (left + 1, other)) for one, other in zip(*matched, strict=True)]
        for side, used in zip(sides, matched, strict=True):
            spare = [at for at in found[side] if at not in used]
            if used and len(spare) == 2 and spare[1] == spare[0] + 1:
                turns.append(((side, spare[0]), (side, spare[1])))
    return links, turns


def _draw(
    panel: Axes,
    points: Array,
    values: Array,
    stable: Array,
    links: list[tuple[_Place, _Place]],
    turns: list[tuple[_Place, _Place]],
) -> None:
    def place(state: _Place) -> Array:
        return np.array([points[state[0]], values[state]])

    for one, other in turns:
        panel.plot(*np.array([place(one), place(other)]).T, ":", color=FAINT, label="turns back just beyond here")
    for kind, (label, colour, dashes, fill) in _LOOKS.items():
        # Each half of a link has the look of its own end. Chained, the halves keep their dashes.
        chains: dict[_Place, list[Array]] = {}
        finished = []
        for one, other in links:
            middle = (place(one) + place(other)) / 2
            if stable[one] == kind:
                chain = chains.pop(one, [place(one)])
                if stable[other] == kind:
                    chains[other] = [*chain, place(other)]
                else:
                    finished.append([*chain, middle])
            elif stable[other] == kind:
                chains[other] = [middle, place(other)]
        for chain in (*finished, *chains.values()):
            panel.plot(*np.array(chain).T, dashes, color=colour)
        at, branch = np.nonzero((stable == kind) & np.isfinite(values))
        size = 4 if len(points) <= _MOST_LARGE_MARKERS else 1.5
        marks: dict[str, Any] = {"marker": "o", "markersize": size, "markerfacecolor": fill}
        if len(at):
            panel.plot(points[at], values[at, branch], linestyle="none", color=colour, **marks)
            panel.plot([], [], dashes, color=colour, label=label, **marks)
