"""Curves with the bands in which the samples lie."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._arrays import Array
from simrtd._report.contents import labels
from simrtd._report.many_runs import at_outlet
from simrtd._report.plotting.distribution import F_AXIS, end_of_ages, set_height
from simrtd._report.plotting.panels import keep_flat_lines_flat, legend_below, new_figure, new_panels
from simrtd._report.plotting.scales import are_far_apart
from simrtd._report.plotting.style import COLOURS, axis_label, literal, point_marks
from simrtd._report.spelling import spelled

OUTER_BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.18, "linewidth": 0, "label": "95 % of the samples"}
INNER_BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.35, "linewidth": 0, "label": "the middle half"}
_MOST_PANELS = 6
_MOST_IMPULSES = 4
# Each figure's name, and its variables with the words for their axes.
_CURVES = {
    "transient": ("time", {"concentration": "at the outlet", "temperature": "temperature at the outlet"}),
    "variables": ("time", {"liquid_volume": "volume", "variable_value": "value"}),
    "partial_mixing": ("mixing_time", {"partial_mixing_conversion": "conversion"}),
    "frequency": ("period", {"amplitude_ratio": "share of the swing passed"}),
}


def band_figures(runs: xr.Dataset, title: str) -> dict[str, Figure]:
    figures = {"rtd": _distribution(runs, title)} if "E" in runs else {}
    for figure_name, (axis, variables) in _CURVES.items():
        curves = [each for name, words in variables.items() if name in runs for each in _curves(runs, name, words)]
        if curves:
            figures[figure_name] = _panels(runs[axis], curves[:_MOST_PANELS], title)
    return figures


def _curves(runs: xr.Dataset, name: str, words: str) -> list[tuple[str, str, Array]]:
    """For each panel its title, the label of its axis, and the quantiles."""
    variable = at_outlet(runs, runs[name]) if "location" in runs[name].dims else runs[name]
    label = axis_label(words, variable)
    if variable.ndim == 2:
        return [("", label, variable.values)]
    dim = str(variable.dims[-1])
    named = [(each, label, variable.sel({dim: each}).values) for each in labels(variable, dim)]
    return [each for each in named if np.isfinite(each[2]).any()]


def _panels(axis: xr.DataArray, curves: list[tuple[str, str, Array]], title: str) -> Figure:
    figure, panels = new_panels(title, len(curves))
    points = axis.values
    for panel, (heading, label, quantiles) in zip(panels, curves, strict=True):
        _draw_band(panel, points, quantiles)
        panel.set(title=literal(heading), xlabel=axis_label(str(axis.name).replace("_", " "), axis), ylabel=label)
        if are_far_apart(points[0], points[-1]):
            panel.set_xscale("log")
        keep_flat_lines_flat(panel)
    legend_below(figure, *panels)
    return figure


def _draw_band(panel: Axes, points: Array, quantiles: Array) -> None:
    low, lower_quartile, median, upper_quartile, high = quantiles
    panel.fill_between(points, low, high, **OUTER_BAND)
    panel.fill_between(points, lower_quartile, upper_quartile, **INNER_BAND)
    panel.plot(points, median, color=COLOURS[0], label="median", linewidth=1.2, **point_marks(len(points)))


def _distribution(runs: xr.Dataset, title: str) -> Figure:
    figure, (density, cumulative) = new_figure(title, 1, 2, (10.0, 4.4))
    shown = runs[["E", "F"]].sel(age=slice(None, end_of_ages(runs)))
    for panel, name in ((density, "E"), (cumulative, "F")):
        _draw_band(panel, shown.age.values, shown[name].values)
        panel.set_xlabel(axis_label("age", runs.age))
    density.set_ylabel(axis_label("E", runs.E))
    cumulative.set(**F_AXIS)
    mean = runs.mean_residence_time.sel(quantile=0.5).item()
    set_height(density, shown.age.values, shown.E.values, shown.age.values[-1], 0.0, mean)
    _draw_impulses(density, runs)
    legend_below(figure, cumulative)
    return figure


def _draw_impulses(panel: Axes, runs: xr.Dataset) -> None:
    """As arrows at their median ages, labelled with the ranges of their weights."""
    ages = runs.impulse_age.sel(quantile=0.5).values
    weights = runs.impulse_weight.values.T
    heaviest = [index for index in np.argsort(-weights[:, 2]) if np.isfinite(ages[index])][:_MOST_IMPULSES]
    for rank, index in enumerate(heaviest):
        low, _, median, _, high = (spelled(weight, 3) for weight in weights[index])
        tip = ages[index], 0.95 - 0.15 * rank
        place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "annotation_clip": False}
        arrow = {"arrowstyle": "-|>", "color": COLOURS[1], "linewidth": 1.5}
        panel.annotate("", tip, (ages[index], 0.04), textcoords=place["xycoords"], arrowprops=arrow, **place)
        text = f"impulse {median}" if low == high else f"impulse {median} ({low} to {high})"
        panel.annotate(text, tip, (6, 0), textcoords="offset points", color=COLOURS[1], **place)
        panel.update_datalim([(ages[index], 0.0)])
    panel.autoscale_view()
