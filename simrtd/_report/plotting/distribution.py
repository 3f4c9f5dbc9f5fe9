"""E, F, W and the intensity function, alike for a network and for a tracer test."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._arrays import Array
from simrtd._report.plotting.panels import legend_below, new_figure, title_of_some
from simrtd._report.plotting.style import (
    BACKING,
    COLOURS,
    FAINT,
    FEW_POINTS,
    IDEAL_TANK,
    MUTED,
    axis_label,
    line_style,
    literal,
    point_marks,
)
from simrtd._report.spelling import spelled

F_AXIS: dict[str, Any] = {"ylabel": "F, the share that has left", "ylim": (-0.03, 1.04)}
_CURVES = ("E", "F", "W", "intensity")
_MOST_SIGNALS = 14
# The noise of so many samples would merge into a band under a line of the usual width.
_MANY_SAMPLES = 2000
# An axis runs this factor past the last age of interest, and for at least so many means.
_MARGIN, _FEWEST_MEANS = 1.15, 1.5
# The shares of the outflow that are older than the end of an axis: of the bulk, and of a tail, which noise shortens.
_BEYOND_BULK, _BEYOND_MEASURED_TAIL, _BEYOND_TAIL = 1e-2, 1e-3, 1e-4
# If the bulk lasts this many times as long as its early part, a linear axis would shrink that part to a line.
_LINEAR_RANGE = 60
# A spike of more than this many times the rest of a curve would flatten the rest.
_TALLEST_SPIKE = 4
# An impulse below this share of the scale would be an arrowhead on the axis.
LIGHTEST_IMPULSE = 2e-3
_MOST_ARROWS, _MOST_LABELS = 40, 7
# The room that an impulse's label takes, as shares of the panel.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.13, 0.07


def distribution_figure(result: xr.Dataset) -> Figure:
    """E and F show the bulk of the outflow; W, on a logarithmic scale, and the intensity show the tail."""
    count, measured = result.sizes.get("signal", 1), "signal" in result.dims
    figure, panels = new_figure(title_of_some(result, _MOST_SIGNALS, count, "signals"), 2, 2, (9.5, 7.0))
    density, cumulative, washout, intensity = panels
    curves = [result.isel(signal=at) for at in range(min(count, _MOST_SIGNALS))] if measured else [result]
    ages, mean = result.age.values, float(result.mean_residence_time.mean())
    least = _BEYOND_MEASURED_TAIL if measured else _BEYOND_TAIL
    shortest = min(_FEWEST_MEANS * mean, ages[-1])
    bulk, tail = (max(end_of_ages(result, share), shortest) or 1.0 for share in (_BEYOND_BULK, least))
    early = min(_middle_of_curve(curve) for curve in curves)
    start = 2 * early / _LINEAR_RANGE if 0 < early < bulk / _LINEAR_RANGE else 0.0

    thin = {"linewidth": 0.8} if measured and len(ages) >= _MANY_SAMPLES else {}
    for index, curve in enumerate(curves):
        look: dict[str, Any] = line_style(index) | point_marks(len(ages)) | thin
        label = literal(curve.signal.item()) if measured else "this network"
        for panel, name in zip(panels, _CURVES, strict=True):
            panel.plot(ages, curve[name].values, label=label, **look)
    for panel, name, end in zip(panels, _CURVES, (bulk, bulk, tail, tail), strict=True):
        if start:
            panel.set_xscale("log")
        panel.set(xlabel=axis_label("age", result.age), xlim=(start or -0.03 * end, end))
        if 0 < mean < np.inf:
            _draw_ideal_tank(panel, name, start, end, mean)
            if name in ("E", "F") and len(curves) == 1:
                _add_theta(panel, mean)

    set_height(density, ages, result.E.values, bulk, start, mean)
    set_height(intensity, ages, result.intensity.where(10 * least < result.W).values, tail, start, mean)
    density.set_ylabel(axis_label("E", result.E))
    cumulative.set(**F_AXIS)
    # Noise can carry a measured F past 1.
    cumulative.set_ylim(top=max(cumulative.get_ylim()[1], min(1.3, 1.02 * float(result.F.max()))))
    washout.set(ylabel="W, the share still inside", ylim=(least, 1.5), yscale="log")
    intensity.set_ylabel(axis_label("intensity E/W", result.intensity))
    if result.sizes.get("impulse"):
        _draw_impulses(density, result.impulse_age.values, result.impulse_weight.values)
        intensity.set_ylabel(axis_label("intensity E/W, without impulses", result.intensity))
    legend_below(figure, density)
    return figure


def end_of_ages(result: xr.Dataset, share: float = _BEYOND_BULK) -> float:
    """A little after W has first fallen below this share, in the slowest of the result's curves."""
    ages = result.age.values
    curves = result.W.transpose(..., "age").values.reshape(-1, len(ages))
    falls = [ages[curve < share].min(initial=ages[-1]) for curve in curves if np.isfinite(curve).any()]
    return float(min(_MARGIN * max(falls, default=ages[-1]), ages[-1]))


def _middle_of_curve(curve: xr.Dataset) -> float:
    """The age by which a quarter of the continuous part has left; 0 where E is infinite or nothing."""
    ages, density = curve.age.values, curve.E.values
    if len(ages) < FEW_POINTS or not np.isfinite(density).all() or not density.max() > 0:
        return 0.0
    passed = np.cumsum(np.diff(ages) * np.maximum(density[1:] + density[:-1], 0.0))
    return float(ages[1 + passed.searchsorted(passed[-1] / 4)])


def _draw_ideal_tank(panel: Axes, name: str, start: float, end: float, mean: float) -> None:
    ages = np.geomspace(start, end, 200) if start else np.linspace(0, end, 200)
    left = np.exp(-ages / mean)
    curves = {"E": left / mean, "F": 1 - left, "W": left, "intensity": np.full_like(left, 1 / mean)}
    panel.plot(ages, curves[name], **IDEAL_TANK)


def _add_theta(panel: Axes, mean: float) -> None:
    top = panel.secondary_xaxis("top", functions=(lambda age: np.divide(age, mean), lambda x: np.multiply(x, mean)))
    top.set_xlabel("θ, age over the mean", color=MUTED)
    top.tick_params(which="both", colors=MUTED)
    top.spines["top"].set_color(FAINT)


def set_height(panel: Axes, ages: Array, values: Array, end: float, start: float, mean: float) -> None:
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
    shown = (ages <= high) & (weights > LIGHTEST_IMPULSE * weights.max())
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
            look: dict[str, Any] = {"textcoords": "offset points", "color": COLOURS[1], "size": 8.5, "bbox": BACKING}
            panel.annotate(f"{weights[at]:.3g}", (ages[at], heights[at]), (2, 6), **look)
