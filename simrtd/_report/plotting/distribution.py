"""E, F, W and the intensity function, alike for a network and for a tracer test."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._arrays import Array
from simrtd._report.plotting.style import (
    COLOURS,
    FAINT,
    FEW_POINTS,
    MUTED,
    axis_label,
    legend_below,
    line_style,
    literal,
    new_figure,
    point_marks,
)
from simrtd._report.sections import spelled

_MOST_SIGNALS = 14
# The shares of the outflow that are older than the end of an axis: of the bulk, and of a tail, which noise shortens.
_BEYOND_BULK, _BEYOND_MEASURED_TAIL, _BEYOND_TAIL = 1e-2, 1e-3, 1e-4
# If the bulk lasts this many times as long as its early part, a linear axis would shrink that part to a line.
_LINEAR_RANGE = 60
# A spike of more than this many times the rest of a curve would flatten the rest.
_TALLEST_SPIKE = 4
# An impulse below this share of the heaviest would be an arrowhead on the axis.
_LIGHTEST_IMPULSE = 2e-3
_MOST_ARROWS, _MOST_LABELS = 40, 7
# The room that an impulse's label takes, as shares of the panel.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.13, 0.07


def distribution_figure(result: xr.Dataset) -> Figure:
    """E and F show the bulk of the outflow; W, on a logarithmic scale, and the intensity show the tail."""
    title, count = str(result.attrs.get("title", "")), result.sizes.get("signal", 1)
    title += f" (the first {_MOST_SIGNALS} of {count} signals)" * (count > _MOST_SIGNALS)
    figure, panels = new_figure(title, 2, 2, (9.5, 7.0))
    density, cumulative, washout, intensity = panels
    measured, ages = "signal" in result.dims, result.age.values
    curves = [result.isel(signal=at) for at in range(min(count, _MOST_SIGNALS))] if measured else [result]
    mean = float(result.mean_residence_time.mean())
    least = _BEYOND_MEASURED_TAIL if measured else _BEYOND_TAIL
    bulk, tail = (max(_age_leaving(curve, share) for curve in curves) for share in (_BEYOND_BULK, least))
    bulk, tail = (min(max(1.15 * end, 1.5 * mean), ages[-1]) or 1.0 for end in (bulk, tail))
    early = min(_middle_of_curve(curve) for curve in curves)
    start = 2 * early / _LINEAR_RANGE if 0 < early < bulk / _LINEAR_RANGE else 0.0

    for index, curve in enumerate(curves):
        look = line_style(index) | point_marks(len(ages))
        label = literal(curve.signal.item()) if measured else "this network"
        for panel, name in zip(panels, ("E", "F", "W", "intensity"), strict=True):
            values = np.where(np.isfinite(curve[name].values), curve[name].values, np.nan)
            panel.plot(ages, values, **look, label=label, linewidth=1.7 if len(ages) < 2000 or not measured else 0.8)
    for panel, end in zip(panels, (bulk, bulk, tail, tail), strict=True):
        _set_ages(panel, result.age, start, end, mean if panel in (density, cumulative) and len(curves) == 1 else 0.0)
        if 0 < mean < np.inf:
            smooth = np.geomspace(start, end, 200) if start else np.linspace(0, end, 200)
            left = np.exp(-smooth / mean)
            ideal = [left / mean, 1 - left, left, np.full_like(left, 1 / mean)][panels.index(panel)]
            panel.plot(smooth, ideal, "--", color=FAINT, linewidth=1.1, zorder=1, label="ideal tank of the same mean")

    _set_height(density, ages, result.E.values, bulk, start, mean)
    _set_height(intensity, ages, result.intensity.where(10 * least < result.W).values, tail, start, mean)
    density.set_ylabel(axis_label("E", result.E))
    cumulative.set(ylabel="F, the share that has left", ylim=(-0.03, max(1.04, min(1.3, 1.02 * float(result.F.max())))))
    washout.set(ylabel="W, the share still inside", ylim=(least, 1.5), yscale="log")
    intensity.set_ylabel(axis_label("intensity E/W", result.intensity))
    if result.sizes.get("impulse"):
        _draw_impulses(density, result.impulse_age.values, result.impulse_weight.values)
    legend_below(figure, density)
    return figure


def _age_leaving(curve: xr.Dataset, share: float) -> float:
    """The first age with less than this share of the outflow older."""
    beyond = np.flatnonzero(curve.W.values < share)
    return float(curve.age.values[beyond[0] if len(beyond) else -1])


def _middle_of_curve(curve: xr.Dataset) -> float:
    """The age by which a quarter of the continuous part has left; 0 where E is infinite or nothing."""
    ages, density = curve.age.values, curve.E.values
    if len(ages) < FEW_POINTS or not np.isfinite(density).all() or not density.max() > 0:
        return 0.0
    passed = np.cumsum(np.diff(ages) * np.maximum(density[1:] + density[:-1], 0.0))
    return float(ages[1 + passed.searchsorted(passed[-1] / 4)])


def _set_ages(panel: Axes, ages: xr.DataArray, start: float, end: float, mean: float) -> None:
    if start:
        panel.set_xscale("log")
    panel.set(xlabel=axis_label("age", ages), xlim=(start or -0.03 * end, end))
    if 0 < mean < np.inf:
        top = panel.secondary_xaxis("top", functions=(lambda age: np.divide(age, mean), lambda x: np.multiply(x, mean)))
        top.set_xlabel("θ, age over the mean", color=MUTED)
        top.tick_params(which="both", colors=MUTED)
        top.spines["top"].set_color(FAINT)


def _set_height(panel: Axes, ages: Array, values: Array, end: float, start: float, mean: float) -> None:
    """A spike at age 0 is cut off, and said to be, so that the rest of the curve stays in view."""
    values = np.atleast_2d(values)
    seen = values[:, (ages >= start) & (ages <= end)]
    later = values[:, (ages >= (start or 0.01 * end)) & (ages <= end)]
    highest, height = (float(np.nanmax(each, initial=0.0)) for each in (seen, later))
    height = max(height, 1 / mean if mean else 1.0)
    if highest > _TALLEST_SPIKE * height:
        note = "infinite at age 0" if np.isinf(highest) else f"rises to {spelled(highest, 3)}"
        panel.text(0.08, 0.99, note, transform=panel.transAxes, va="top", size=8.5, color=MUTED)
    else:
        height = max(height, highest)
    panel.set_ylim(max(float(np.nanmin(seen, initial=0.0)), -0.3 * height) - 0.02 * height, 1.12 * height)


def _draw_impulses(panel: Axes, ages: Array, weights: Array) -> None:
    """Their heights are in proportion to their weights. The heaviest are labelled, as far as there is room."""
    (low, high), top = panel.get_xlim(), panel.get_ylim()[1]
    ages = np.maximum(ages, 1.1 * low) if low > 0 else ages
    shown = (ages <= high) & (weights > _LIGHTEST_IMPULSE * weights.max())
    ages, weights = ages[shown], weights[shown]
    if not len(ages):
        return
    heights = 0.85 * top * weights / weights.max() * (0.35 + 0.65 * min(1.0, 2 * weights.sum()))
    few = len(ages) <= _MOST_ARROWS
    panel.vlines(ages, 0, heights, color=COLOURS[1], linewidth=1.7 if few else 0.6)
    label = "impulse, with its share of the outflow"
    panel.plot(ages, heights, "^", color=COLOURS[1], markersize=7 if few else 2.5, label=label, clip_on=False)
    places = np.log(ages / low) / np.log(high / low) if low > 0 else (ages - low) / (high - low)
    labelled: list[int] = []
    for at in np.argsort(-weights)[:200]:
        near = (places - places[at] > -0.01) & (places - places[at] < _LABEL_WIDTH)
        crossed = (heights[near] > heights[at] + 0.02 * top).any()
        crowded = any(
            abs(places[at] - places[n]) < _LABEL_WIDTH and abs(heights[at] - heights[n]) < _LABEL_HEIGHT * top
            for n in labelled
        )
        if not crossed and not crowded and len(labelled) < _MOST_LABELS:
            labelled.append(at)
            point = (ages[at], heights[at])
            panel.annotate(f"{weights[at]:.3g}", point, (1, 5), textcoords="offset points", color=COLOURS[1], size=8.5)
