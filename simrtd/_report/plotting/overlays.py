"""The curves of several runs, laid over one another."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._arrays import Array
from simrtd._report.contents import labels
from simrtd._report.many_runs import at_outlet
from simrtd._report.plotting.distribution import F_AXIS, LIGHTEST_IMPULSE, end_of_ages
from simrtd._report.plotting.panels import keep_flat_lines_flat, legend_below, new_figure, new_panels
from simrtd._report.plotting.scales import LINEAR_RANGE, are_far_apart
from simrtd._report.plotting.style import FEW_POINTS, axis_label, line_style, literal, point_marks

_MOST_PANELS = 6
# A curve has settled once it stays within this share of its range, or within rounding of its last value.
_SETTLED, _ROUNDING = 3e-3, 1e-6
# More arrows than this are drawn thin.
_MOST_BOLD_ARROWS = 20
# A vessel is lost on a linear axis of ages if the axis is this many times its mean, and another's mean this many.
_AXIS_OVER_MEAN, _MEAN_OVER_MEAN = 60, 10


def overlays(runs: xr.Dataset, names: Sequence[str], title: str) -> dict[str, Figure]:
    """`runs` has its runs along one dimension, the first of each variable."""
    figures = {}
    if "E" in runs:
        figures["rtd"] = _distributions(runs, names, title)
    transients = [at_outlet(runs, runs[name]) for name in ("concentration", "temperature") if name in runs]
    if transients:
        figures["transient"] = _curves(transients, runs.time, "time", names, f"{title}: at the outlet")
    if "partial_mixing_conversion" in runs:
        conversion = runs.partial_mixing_conversion.dropna("species", how="all").assign_attrs(long_name="conversion")
        if conversion.size:
            figures["partial_mixing"] = _curves([conversion], runs.mixing_time, "mixing time", names, title)
    if "amplitude_ratio" in runs:
        figures["frequency"] = _curves([runs.amplitude_ratio], runs.period, "period of the swing", names, title)
    return figures


def _draw(panel: Axes, points: Array, curves: Array, names: Sequence[str]) -> None:
    for index, (name, curve) in enumerate(zip(names, curves, strict=True)):
        if np.isfinite(curve).any():
            look = line_style(index, may_coincide=True) | point_marks(len(points))
            panel.plot(points, curve, label=literal(name, 60), **look)


def _curves(
    variables: list[xr.DataArray], axis: xr.DataArray, axis_name: str, names: Sequence[str], title: str
) -> Figure:
    shown = []
    for variable in variables:
        if "species" in variable.dims:
            species = labels(variable.dropna("species", how="all"), "species")[: _MOST_PANELS - len(variables) + 1]
            shown += [(name, variable.sel(species=name)) for name in species]
        else:
            shown.append(("", variable))
    figure, panels = new_panels(title, max(len(shown), 1))
    points = axis.values
    for panel, (name, curves) in zip(panels, shown, strict=False):
        _draw(panel, points, curves.values, names)
        what = axis_label(str(curves.attrs["long_name"]), curves)
        panel.set(title=literal(name), xlabel=axis_label(axis_name, axis), ylabel=what)
        if are_far_apart(points[0], points[-1]):
            panel.set_xscale("log")
        elif len(points) > FEW_POINTS:
            _show_the_movement(panel, points, curves.values)
        keep_flat_lines_flat(panel)
    legend_below(figure, *panels)
    return figure


def _show_the_movement(panel: Axes, points: Array, curves: Array) -> None:
    """The common grid lasts as long as the slowest run, which may have no curve in this panel, or dwarf the others."""
    ends = []
    for curve in curves[np.isfinite(curves).any(axis=1)]:
        known = curve[np.isfinite(curve)]
        moving = np.flatnonzero(abs(curve - known[-1]) > _SETTLED * np.ptp(known) + _ROUNDING * abs(known[-1]))
        ends += [points[moving[-1] + 1]] if len(moving) else []
    if ends and are_far_apart(min(ends), max(ends)):
        panel.set(xscale="log", xlim=(max(min(ends) / LINEAR_RANGE, points[1]), min(1.3 * max(ends), points[-1])))
    elif ends and 0 < (end := 1.3 * max(ends)) < points[-1] / 2:
        panel.set_xlim(points[0] - 0.03 * end, end)


def _distributions(runs: xr.Dataset, names: Sequence[str], title: str) -> Figure:
    figure, panels = new_figure(title, 1, 2, (10.0, 4.6))
    density, cumulative = panels
    ages, means = runs.age.values, runs.mean_residence_time.values
    means = means[np.isfinite(means) & (means > 0)]
    end = end_of_ages(runs) if len(ages) > FEW_POINTS else ages[-1]
    far_apart = len(means) and end > _AXIS_OVER_MEAN * means.min() and means.max() > _MEAN_OVER_MEAN * means.min()
    start = 2 * means.min() / _AXIS_OVER_MEAN if far_apart else 0.0
    for panel, name in zip(panels, "EF", strict=True):
        _draw(panel, ages, runs[name].values, names)
        panel.set(xscale="log" if start else "linear", xlabel=axis_label("age", runs.age))
        panel.set_xlim(start or -0.03 * end, 1.02 * end or 1.0)
    seen = runs.E.values[:, (ages >= (start or 0.005 * end)) & (ages <= end)]
    height = float(seen[np.isfinite(seen)].max(initial=0.0))
    density.set(ylabel=axis_label("E", runs.E), ylim=(-0.02 * (height or 1.0), 1.12 * (height or 1.0)))
    cumulative.set(**F_AXIS)
    if (runs.impulse_weight > 0).any():
        _draw_impulses(density, runs, start, only=not height)
    legend_below(figure, cumulative)
    return figure


def _draw_impulses(density: Axes, runs: xr.Dataset, start: float, only: bool) -> None:
    """As arrows against a scale of their own, as labels of several runs would collide."""
    panel = density if only else density.twinx()
    for index, (ages, weights) in enumerate(zip(runs.impulse_age.values, runs.impulse_weight.values, strict=True)):
        shown = np.flatnonzero(weights > LIGHTEST_IMPULSE)
        colour, ages = line_style(index)["color"], np.maximum(ages[shown], 1.1 * start)
        few = len(shown) < _MOST_BOLD_ARROWS
        panel.vlines(ages, 0, weights[shown], color=colour, linewidth=1.3 if few else 0.6)
        panel.plot(ages, weights[shown], "^", color=colour, markersize=6 if few else 2.5)
    panel.set(ylabel="arrows: share of the outflow in an impulse", ylim=(-0.02, 1.12))
    panel.spines["right"].set_visible(not only)
    panel.grid(only)
