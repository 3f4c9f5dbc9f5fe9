"""Charts with zoom and with values on hover, drawn in the browser by ECharts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from nicegui import ui

from simrtd._app.curves import Curve, Plot
from simrtd._app.widgets.plain import group
from simrtd._report.plotting.style import COLOURS, FEW_POINTS

# JavaScript, as the keys that start with a colon are. No text of a user's may ever go under such a key.
_FIVE_DIGITS = "value => Number(Number(value).toPrecision(5)).toString()"
_AXIS_NUMBER = (
    "value => value && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e6)"
    " ? Number(value.toPrecision(6)).toExponential() : String(Number(value.toPrecision(6)))"
)
_Y_AXIS = {
    "type": "value",
    "axisLine": {"onZero": False},
    "axisLabel": {":formatter": _AXIS_NUMBER},
    "nameTextStyle": {"align": "left"},
}
_X_AXIS = {
    "min": "dataMin",
    "max": "dataMax",
    "nameLocation": "middle",
    "nameGap": 24,
    "axisLine": {"onZero": False},
    "axisLabel": {":formatter": _AXIS_NUMBER, "hideOverlap": True, "showMaxLabel": False},
}
_MOST_IMPULSES, _MOST_LABELLED = 40, 4
_PINNED_OPACITY = 0.45


class Charts:
    """A chart for each plot, by its name. One that stays keeps its zoom."""

    def __init__(self) -> None:
        self._grid = group("charts")
        self._charts: dict[str, ui.echart] = {}

    def show(self, plots: Mapping[str, Plot], pinned: Mapping[str, Plot] | None = None) -> None:
        if list(plots) != list(self._charts):
            self._grid.clear()
            with self._grid:
                self._charts = {name: new_chart(name) for name in plots}
        for name, plot in plots.items():
            set_options(self._charts[name], options_of(plot, (pinned or {}).get(name)))


def new_chart(name: str) -> ui.echart:
    chart = ui.echart({})
    chart.props.update({"role": "img", "aria-label": name})
    return chart


def set_options(chart: ui.echart, options: dict[str, Any]) -> None:
    chart.options.clear()
    chart.options.update(options)


def options_of(plot: Plot, pinned: Plot | None = None) -> dict[str, Any]:
    """A pinned curve lies under the one of the same label, faint and in the same colour."""
    earlier = pinned.curves if pinned else ()
    names = list(dict.fromkeys(curve.label for curve in (*plot.curves, *earlier)))
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(names)}
    series = [_series(curve, colours[curve.label], is_pinned=False) for curve in plot.curves]
    series += [_series(curve, colours[curve.label], is_pinned=True) for curve in earlier]
    has_impulses = any(curve.style == "impulses" for curve in (*plot.curves, *earlier))
    # Leaving out the points beyond a zoom lets the height follow it, but would cut a coarse line short.
    is_dense = all(len(curve.points) > FEW_POINTS for curve in plot.curves if curve.style != "impulses")
    return {
        "animation": False,
        "grid": {"left": 52, "right": 22, "top": 52, "bottom": 64},
        "legend": {"type": "scroll", "top": 0, "left": 0, "itemWidth": 16, "show": len(series) > 1},
        "tooltip": {
            "trigger": "axis",
            "confine": True,
            ":valueFormatter": _FIVE_DIGITS,
            "axisPointer": {"label": {":formatter": f"at => ({_FIVE_DIGITS})(at.value)"}},
        },
        "dataZoom": [
            {"type": "slider", "filterMode": "filter" if is_dense else "none", "height": 12, "bottom": 8}
            | dict.fromkeys(("showDataShadow", "showDetail", "brushSelect"), False)
        ],
        "xAxis": _X_AXIS | {"name": plot.x_label, "type": plot.x_scale},
        "yAxis": [
            _Y_AXIS | {"name": plot.y_label, "scale": not has_impulses},
            # The height of an impulse is its share of the outflow, on an axis of its own.
            {"type": "value", "show": False, "min": 0, "max": 1.1},
        ],
        "series": series,
    }


def _series(curve: Curve, colour: str, is_pinned: bool) -> dict[str, Any]:
    """Every key is always given, as ECharts keeps what an update leaves out."""
    opacity = _PINNED_OPACITY if is_pinned else 1.0
    is_line = curve.style != "impulses"
    line = {"color": colour, "opacity": opacity, "width": 2, "type": "solid"}
    if is_pinned or curve.style == "guide":
        line["type"] = "dashed"
    return {
        "type": "line",
        "name": f"{curve.label}, pinned" if is_pinned else curve.label,
        "data": curve.points,
        "yAxisIndex": 0 if is_line else 1,
        "showSymbol": is_line and len(curve.points) <= FEW_POINTS,
        "z": 2 if is_pinned else 3,
        "itemStyle": {"color": colour, "opacity": opacity},
        "lineStyle": line | {"width": 2 if is_line else 0},
        "emphasis": {"disabled": True},
        "markLine": {
            "silent": True,
            "symbol": ["none", "arrow"],
            "lineStyle": line,
            "data": [] if is_line else _arrows(curve, labelled=not is_pinned),
        },
    }


def _arrows(impulses: Curve, labelled: bool) -> list[Any]:
    heaviest = impulses.points[np.argsort(-impulses.points[:, 1])[:_MOST_IMPULSES]].tolist()
    arrows = []
    for rank, (age, weight) in enumerate(heaviest):
        label = {"show": labelled and rank < _MOST_LABELLED, "formatter": f"{weight:.3g}", "align": "left"}
        arrows.append([{"coord": [age, 0], "label": label}, {"coord": [age, weight]}])
    return arrows
