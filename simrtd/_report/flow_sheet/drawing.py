"""The figure of a network: a diagram if it is small, a map if it is a mesh, and statistics if it is huge."""

import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.contents import title_of
from simrtd._report.flow_sheet.diagram import Diagram, are_tanks
from simrtd._report.flow_sheet.graph import FlowSheet, sheet_of
from simrtd._report.flow_sheet.overview import overview
from simrtd._report.flow_sheet.placement import Placement
from simrtd._report.flow_sheet.zone_map import zone_map
from simrtd._report.plotting.panels import new_figure
from simrtd._report.plotting.style import MUTED, literal, title_height
from simrtd._report.spelling import unit_of

# Past these counts a sheet of boxes and lanes is a tangle, and past the last a map is a blot.
_MOST_NODES, _MOST_STREAMS, _MOST_CROSSINGS = 30, 60, 25
_MOST_MAPPED = 3000
# In inches. A diagram that would be wider runs downwards.
_NARROWEST, _WIDEST, _ROOM_FOR_KEY = 6.0, 12.5, 0.35
_LINK_KEYS = {"transfer": "transfers are green", "control": "control loops are dashed"}


def flow_sheet(result: xr.Dataset) -> Figure:
    """`result` needs only its nodes, streams and title."""
    if result.sizes["node"] > _MOST_MAPPED:
        return overview(result)
    sheet = sheet_of(result)
    if len(sheet.types) > _MOST_NODES or len(sheet.streams) > _MOST_STREAMS:
        return zone_map(result)
    placement, volume_unit = Placement(sheet), unit_of(result.node_volume)
    if placement.crossings > _MOST_CROSSINGS:
        return zone_map(result)
    diagram = Diagram(sheet, placement, volume_unit, downwards=False)
    if diagram.size[0] > _WIDEST:
        diagram = Diagram(sheet, placement, volume_unit, downwards=True)
    width, height = max(diagram.size[0], _NARROWEST), diagram.size[1]
    title, key = title_of(result), _key(sheet, placement, result.stream_flow)
    # A title starts a little below the top, by a share of the height.
    top, bottom = title_height(title, width) + 0.02 * height if title else 0.0, _ROOM_FOR_KEY
    figure, (panel,) = new_figure(title, size=(width, height + top + bottom))
    figure.set_layout_engine("none")
    panel.set_position((0, bottom / figure.get_figheight(), 1, height / figure.get_figheight()))
    panel.set(xlim=((diagram.size[0] - width) / 2, (diagram.size[0] + width) / 2), ylim=(height, 0))
    panel.set_axis_off()
    diagram.draw(panel)
    figure.text(0.5, 0.12 / figure.get_figheight(), literal(key, 200), ha="center", color=MUTED, size=8, wrap=True)
    return figure


def _key(sheet: FlowSheet, placement: Placement, flows: xr.DataArray) -> str:
    which = "Initial" if str(flows.attrs.get("long_name")).startswith("initial") else "Long-run"
    parts = [f"{which} flows in {unit}" if (unit := unit_of(flows)) else f"{which} flows"] if sheet.streams else []
    has_loops = any(not are_tanks(sheet, host, pocket) for host, (pocket, _) in placement.pockets.items())
    if has_loops or any(route.returns for route in placement.routes):
        parts.append("returning streams are orange")
    parts += [words for kind, words in _LINK_KEYS.items() if any(link.type == kind for link in sheet.links)]
    return "; ".join(parts)
