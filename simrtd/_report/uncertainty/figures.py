"""The figures of uncertain results: ranges, the ranking of the parameters, and bands around the curves."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._report.contents import labels, title_of
from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.many_runs import flow_sheet_of
from simrtd._report.plotting.panels import legend_below, new_figure, new_panels
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, literal
from simrtd._report.spelling import spelled
from simrtd._report.uncertainty.bands import INNER_BAND, OUTER_BAND, band_figures
from simrtd._report.uncertainty.selection import NumberRange, as_runs, number_ranges, ranked_parameters
from simrtd._studies.many.uncertainty.quantiles import ERROR_SUFFIX

_MOST_RANGES, _MOST_RANKED, _MOST_SCATTERED = 6, 15, 6
# More dots than this only darken a cloud.
_MOST_DOTS = 1024


def draw(result: xr.Dataset) -> dict[str, Figure]:
    title = title_of(result)
    figures = {}
    shown = [each for each in number_ranges(result) if each.varies and np.isfinite(each.quantiles).all()]
    if shown:
        figures["ranges"] = _ranges(shown[:_MOST_RANGES], title)
    if "sobol_first" in result:
        figures["sobol"] = _ranking(result, title)
        figures["samples"] = _samples(result, title)
    figures |= band_figures(as_runs(result), title)
    median = flow_sheet_of(result.sel(quantile=0.5), f"{title} (median flows)" if title else "Median flows")
    return figures | {"flow_sheet": flow_sheet(median)}


def _ranges(shown: list[NumberRange], title: str) -> Figure:
    figure, panels = new_figure(title, len(shown), 1, (7.0, 0.9 + 0.95 * len(shown)))
    for panel, each in zip(panels, shown, strict=True):
        _draw_range(panel, each)
    legend_below(figure, *panels)
    return figure


def _draw_range(panel: Axes, numbers: NumberRange) -> None:
    low, lower_quartile, median, upper_quartile, high = numbers.quantiles
    panel.fill_betweenx([-1, 1], low, high, **OUTER_BAND)
    panel.fill_betweenx([-1, 1], lower_quartile, upper_quartile, **INNER_BAND)
    panel.plot([median, median], [-1, 1], color=COLOURS[0], label="median")
    for value, offset, side in ((low, -4, "right"), (high, 4, "left")):
        panel.annotate(spelled(value, 4), (value, 0), (offset, 0), textcoords="offset points", ha=side, va="center")
    panel.margins(x=0.15)
    panel.set(yticks=[], ylim=(-1.4, 1.4))
    panel.set_title(f"{literal(numbers.label, 60)}: {spelled(median, 4)}", loc="left")
    panel.spines["left"].set_visible(False)


def _ranking(result: xr.Dataset, title: str) -> Figure:
    indices = ranked_parameters(result).isel(parameter=slice(_MOST_RANKED))
    places = np.arange(indices.sizes["parameter"])
    figure, [panel] = new_figure(title, size=(7.0, 1.9 + 0.55 * len(places)))
    bars = (("sobol_first", "first order", -0.19, COLOURS[0]), ("sobol_total", "total", 0.19, COLOURS[4]))
    for name, label, offset, colour in bars:
        errors = np.nan_to_num(indices[name + ERROR_SUFFIX].values)
        panel.barh(places + offset, indices[name].values, 0.36, xerr=errors, color=colour, ecolor=FAINT, label=label)
    panel.set_yticks(places, [literal(name, 30) for name in labels(indices, "parameter")])
    panel.set(xlabel=f"share of the variance of {literal(result.attrs['target'], 50)}", ylim=(len(places) - 0.4, -0.6))
    panel.set_xlim(0, max(1.0, panel.get_xlim()[1]))
    panel.grid(False, axis="y")
    legend_below(figure, panel)
    return figure


def _samples(result: xr.Dataset, title: str) -> Figure:
    """The target against the parameters that matter most, which shows which way each one acts."""
    names = labels(ranked_parameters(result), "parameter")[:_MOST_SCATTERED]
    samples = result[["sample_value", "sample_target"]].isel(sample=slice(_MOST_DOTS))
    figure, panels = new_panels(title, len(names))
    for panel, name in zip(panels, names, strict=True):
        values = samples.sample_value.sel(uncertain=name)
        panel.plot(values, samples.sample_target, ".", color=COLOURS[0], markersize=3, alpha=0.6)
        panel.set_xlabel(axis_label(name, values.uncertain_unit.item()))
        panel.set_ylabel(axis_label(result.attrs["target"], samples.sample_target))
    return figure
