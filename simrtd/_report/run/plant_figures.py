"""Levels and flows, controllers and the other variables, against time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._report.contents import labels, title_of
from simrtd._report.plotting.panels import keep_flat_lines_flat, legend_below, new_figure, new_panels, title_of_some
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, line_style, literal, point_marks, shared_label
from simrtd._report.run.selection import variables_by_interest

_MOST_LINES, _MOST_CONTROLLERS, _MOST_VARIABLES = 7, 6, 9


def levels_figure(result: xr.Dataset) -> Figure:
    """The volumes of the tanks that fill and empty, above the flows that change."""
    shown = {"liquid_volume": "volume of liquid", "location_flow": "flow that leaves"}
    shown = {name: words for name, words in shown.items() if name in result}
    figure, panels = new_figure(title_of(result), len(shown), size=(8.5, 1.0 + 2.6 * len(shown)))
    for panel, (name, words) in zip(panels, shown.items(), strict=True):
        curves = _distinct(result[name])
        for index, (label, curve) in enumerate(list(curves.items())[:_MOST_LINES]):
            look = line_style(index, may_coincide=True) | point_marks(len(curve))
            panel.plot(result.time, curve, label=label, **look)
        heading = f"{_MOST_LINES} of {len(curves)} curves" if len(curves) > _MOST_LINES else None
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), title=heading)
        panel.update_datalim([(result.time.values[0], 0.0)])
        panel.set(xlabel=axis_label("time", result.time), ylabel=axis_label(words, result[name]))
    return figure


def _distinct(variable: xr.DataArray) -> dict[str, np.ndarray]:
    """The curves by their labels, those that move most first. Equal curves share one, as they would hide each other."""
    place = str(variable.dims[1])
    names_by_curve: dict[bytes, list[str]] = {}
    for name, curve in zip(labels(variable, place), variable.values.T, strict=True):
        if np.isfinite(curve).any():
            # In single precision, so that rounding does not part them.
            names_by_curve.setdefault(curve.astype(np.float32).tobytes(), []).append(name)
    curves = {}
    for names in names_by_curve.values():
        curves[shared_label(names)] = variable.sel({place: names[0]}).values
    return dict(sorted(curves.items(), key=lambda each: -np.nanstd(each[1])))


def control_figure(result: xr.Dataset) -> Figure:
    """A row for each controller: what it measures and aims at, beside what it puts out."""
    names = labels(result, "controller")[:_MOST_CONTROLLERS]
    title = title_of_some(result, _MOST_CONTROLLERS, result.sizes["controller"], "controllers")
    figure, panels = new_figure(title, len(names), 2, (9.5, 1.2 + 2.4 * len(names)))
    times, marks = result.time.values, point_marks(result.sizes["time"])
    for name, measure, output in zip(names, panels[::2], panels[1::2], strict=True):
        loop = result.sel(controller=name, variable=name)
        ends = [loop.controller_low.item(), loop.controller_high.item()]
        measure.plot(times, loop.controller_measure, label="measure", **marks)
        output.plot(times, loop.variable_value, color=COLOURS[2], label="output", **marks)
        if loop.variable_type.item() == "switch":
            _draw_levels(measure, ends, "switching level", COLOURS[1])
        else:
            measure.plot(times, loop.controller_setpoint, "--", color=COLOURS[1], linewidth=1.2, label="setpoint")
            # A limit far from the output would flatten it.
            low, high = output.get_ylim()
            _draw_levels(output, [end for end in ends if 2 * low - high <= end <= 2 * high - low], "limit", FAINT)
        for panel, what in ((measure, "measure"), (output, "output")):
            panel.set(title=f"{literal(name)}: {what}", xlabel=axis_label("time", result.time))
            keep_flat_lines_flat(panel)
    legend_below(figure, *panels)
    return figure


def _draw_levels(panel: Axes, levels: list[float], label: str, colour: str) -> None:
    for level in levels:
        panel.axhline(level, color=colour, linestyle=":", linewidth=1.3, label=label)


def variables_figure(result: xr.Dataset) -> Figure:
    names = variables_by_interest(result)
    title = title_of_some(result, _MOST_VARIABLES, len(names), "variables")
    figure, panels = new_panels(title, min(len(names), _MOST_VARIABLES))
    for panel, name in zip(panels, names, strict=False):
        panel.plot(result.time, result.variable_value.sel(variable=name), **point_marks(result.sizes["time"]))
        panel.set(title=literal(name), xlabel=axis_label("time", result.time))
        keep_flat_lines_flat(panel)
    return figure
