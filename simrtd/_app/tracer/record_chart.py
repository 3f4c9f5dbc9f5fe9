"""The record as it was read, with its baseline and start, and a window that can be dragged."""

import math
from collections.abc import Callable
from typing import Any

from nicegui import events

from simrtd._app.tracer.jobs import Inspection
from simrtd._app.widgets.chart import new_chart, options_of, set_options
from simrtd._app.widgets.plain import group, note
from simrtd._report.plotting.style import COLOURS, INK

# A dragged end is rounded to about this share of the window, as a hand is no finer.
_PRECISION = 1e-3
_BRUSH = {"brushType": "lineX", "brushMode": "single"}


class RecordChart:
    """`on_window` gets the two ends, as the option `window` takes them."""

    def __init__(self, on_window: Callable[[str, str], None]) -> None:
        self._on_window = on_window
        self._shown = Inspection([])
        self._needs_brush = False
        with group("record") as self._whole:
            self._chart = new_chart("record")
            note(
                "Drag across the record to choose the window, or drag its edges. "
                "The moments are taken over the green part."
            )
        self._chart.on("chart:brushEnd", self._dragged, ["areas"])
        self._chart.on("chart:finished", self._place_brush, [])
        self._whole.visible = False

    def show(self, inspection: Inspection) -> None:
        self._whole.visible = inspection.plot is not None and bool(inspection.plot.curves)
        if inspection.plot is None or not inspection.plot.curves:
            return
        options = options_of(inspection.plot)
        look = {"color": "rgba(0, 114, 178, 0.07)", "borderColor": COLOURS[0], "borderWidth": 2}
        options["brush"] = _BRUSH | {"xAxisIndex": 0, "seriesIndex": [], "removeOnClick": False, "brushStyle": look}
        options["toolbox"] = {"show": False}
        options["series"].append(_marks(inspection))
        set_options(self._chart, options)
        self._shown, self._needs_brush = inspection, True

    def _place_brush(self) -> None:
        """ECharts takes these only once it has drawn the chart."""
        if not self._needs_brush:
            return
        self._needs_brush = False
        self._chart.run_chart_method(
            "dispatchAction", {"type": "takeGlobalCursor", "key": "brush", "brushOption": _BRUSH}
        )
        chosen = self._shown.window
        areas = [{"brushType": "lineX", "xAxisIndex": 0, "coordRange": chosen}] if chosen else []
        self._chart.run_chart_method("dispatchAction", {"type": "brush", "areas": areas})

    def _dragged(self, event: events.GenericEventArguments) -> None:
        for area in event.args["areas"][:1]:
            first, last = sorted(area["coordRange"])
            if first < last:
                digits = -math.floor(math.log10(_PRECISION * (last - first)))
                # Adding 0.0 turns -0 into 0.
                ends = (f"{round(end, digits) + 0.0:.12g} {self._shown.axis_unit}".strip() for end in (first, last))
                self._on_window(*ends)


def _marks(inspection: Inspection) -> dict[str, Any]:
    start, passage = inspection.start, inspection.passage
    return {
        "type": "line",
        "data": [],
        "markLine": {
            "silent": True,
            "symbol": "none",
            "lineStyle": {"color": INK, "type": "dotted"},
            "label": {"formatter": "start", "position": "insideEndTop"},
            "data": [] if start is None else [{"xAxis": start}],
        },
        "markArea": {
            "silent": True,
            "itemStyle": {"color": COLOURS[2], "opacity": 0.09},
            "data": [[{"xAxis": end} for end in passage]] if passage else [],
        },
    }
