"""The figures of a tracer test."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._report.contents import labels
from simrtd._report.plotting.distribution import distribution_figure
from simrtd._report.plotting.panels import legend_below, new_panels, title_of_some
from simrtd._report.plotting.style import COLOURS, axis_label, literal, point_marks

_MOST_PANELS = 9


def draw(result: xr.Dataset) -> dict[str, Figure]:
    return {"record": record_figure(result), "rtd": distribution_figure(result)}


def record_figure(result: xr.Dataset) -> Figure:
    """The signals as they were read, with what was assumed of them."""
    traces = [(f"inlet: {result.attrs['inlet']}", result, "inlet_")] if "inlet_raw_signal" in result else []
    traces += [(name, result.isel(signal=at), "") for at, name in enumerate(labels(result, "signal"))]
    title = title_of_some(result, _MOST_PANELS, len(traces), "signals")
    figure, panels = new_panels(title, min(len(traces), _MOST_PANELS))
    for panel, (name, trace, prefix) in zip(panels, traces, strict=False):
        _draw_trace(panel, trace, prefix)
        panel.set_title(literal(name))
    legend_below(figure, *panels)
    return figure


def _draw_trace(panel: Axes, trace: xr.Dataset, prefix: str) -> None:
    raw = trace[f"{prefix}raw_signal"]
    read = np.isfinite(raw.values)
    times = trace.time.values[read]
    panel.plot(times, raw.values[read], linewidth=1.2, label="as read", **point_marks(len(times)))
    panel.plot(times, trace[f"{prefix}baseline"].values[read], "--", color=COLOURS[1], linewidth=1.2, label="baseline")
    start, end = (trace[f"{prefix}window_{end}"].item() for end in ("start", "end"))
    panel.axvspan(start, end, color=COLOURS[5], alpha=0.14, linewidth=0, label="window of the moments")
    panel.axvline(0, color="black", linestyle=":", linewidth=1, label="start")
    panel.set(xlabel=axis_label("time since the start", trace.time), ylabel=axis_label("signal", raw))
