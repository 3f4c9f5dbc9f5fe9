"""The picture of the flow sheet. It takes longer to draw than the curves, so it follows them."""

import asyncio
from base64 import b64encode
from functools import partial

import xarray as xr
from nicegui import ui

from simrtd._app.widgets.activity import NewestWins
from simrtd._arrays import Array
from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.plotting.pictures import as_png, pixels_of
from simrtd._report.plotting.style import styled

# In seconds. While a slider moves, drawing would only slow the curves down.
_PAUSE = 0.35
_PIXELS_PER_INCH = 96
# In inches. A larger sheet could not be read in the room of one chart.
_LARGEST_BESIDE_A_CHART = (6.0, 4.0)


class FlowSheetPicture:
    def __init__(self) -> None:
        self._image = ui.element("img").classes("flow-sheet").props("alt='flow sheet'")
        self._image.visible = False
        self._drawings = NewestWins()

    def show(self, result: xr.Dataset) -> None:
        self._drawings.start(partial(self._draw, result))

    def close(self) -> None:
        self._drawings.stop()

    async def _draw(self, result: xr.Dataset) -> None:
        await asyncio.sleep(_PAUSE)
        png, size = await asyncio.to_thread(_picture, result)
        if not self._image.is_deleted:
            source = f"data:image/png;base64,{b64encode(png).decode()}"
            self._image.props.update(src=source, width=round(size[0] * _PIXELS_PER_INCH))
            self._image.classes(replace="flow-sheet large" if any(size > _LARGEST_BESIDE_A_CHART) else "flow-sheet")
            self._image.visible = True


def _picture(result: xr.Dataset) -> tuple[bytes, Array]:
    with styled():
        figure = flow_sheet(result.assign_attrs(title=""))
        return as_png(pixels_of(figure)), figure.get_size_inches()
