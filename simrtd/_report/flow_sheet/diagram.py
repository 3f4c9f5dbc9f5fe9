"""Draws the boxes and arrows of a placed flow sheet, from left to right or downwards. Lengths are in inches."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path

from simrtd._report.flow_sheet.graph import FlowSheet
from simrtd._report.flow_sheet.links import LinkRoute, route_links
from simrtd._report.flow_sheet.placement import Placement, Route
from simrtd._report.plotting.style import COLOURS, FAINT, INK, literal, text_width
from simrtd._report.spelling import spelled

# Between columns, and from one line of text to the next.
_GAP, _LINE = 0.34, 0.165
# Between lanes: as a rule, beside a link, and where two arrows and a label lead to a pocket.
_LANE_GAP, _LINK_GAP, _POCKET_GAP = 0.25, 0.16, 0.65
_LONGEST_LINK_LABEL = 20
_FILLS = {"feed": "white", "outlet": "white", "dead": "#e6e6e6", "junction": "white"}
_TANKS = ("cstr", "cascade", "variable_volume")
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
_LINK_COLOURS = {"transfer": COLOURS[2], "control": "#A23B7C"}
_DASHES = {FAINT: ":", _LINK_COLOURS["transfer"]: "-.", _LINK_COLOURS["control"]: "--"}


class Diagram:
    """Points are (along the flow, across it) until they are drawn."""

    def __init__(self, sheet: FlowSheet, placement: Placement, volume_unit: str, downwards: bool) -> None:
        self._sheet, self._placement, self._order = sheet, placement, -1 if downwards else 1
        self._links = route_links(sheet.links, placement)
        self._texts = {name: self._text_of(name, volume_unit) for name in sheet.types}
        self._extents = {name: self._extent(lines, 0.22) for name, lines in self._texts.items()}
        self._lengths = dict.fromkeys(range(max(placement.columns.values()) + 1), 0.0)
        breadths: dict[float, float] = defaultdict(float)
        for column, lane, (length, breadth) in self._cells():
            self._lengths[column], breadths[lane] = max(self._lengths[column], length), max(breadths[lane], breadth)
        gaps = {
            lane: _LANE_GAP if lane % 1 == 0 == after % 1 else _LINK_GAP for lane, after in pairwise(sorted(breadths))
        }
        gaps |= {placement.lanes[host]: _POCKET_GAP for host in placement.pockets}
        self._along, length = _centres(self._lengths, defaultdict(lambda: _GAP * (0.5 if downwards else 1)))
        self._across, breadth = _centres(breadths, gaps)
        self.size = (length, breadth)[:: self._order]

    def _cells(self) -> Iterator[tuple[int, float, tuple[float, float]]]:
        """The column, the lane and the extent of each node and label."""
        for name in self._sheet.types:
            yield self._placement.columns[name], self._placement.lanes[name], self._extents[name]
        for route in self._placement.routes:
            yield _middle(route), route.lane, self._extent([self._label_of(route)], 0.06)
        for each in self._links:
            yield each.column, each.lane, self._extent([_label_of_link(each)], 0.1)

    def _label_of(self, route: Route) -> str:
        if (route.source, route.target) in self._sheet.overflows:
            return f"overflow {_label(route.flow)}" if route.flow > 0 else "overflow"
        return _label(route.flow)

    def _text_of(self, name: str, volume_unit: str) -> list[str]:
        kind, volume = self._sheet.types[name], self._sheet.volumes[name]
        if kind == "port":
            return []
        held = [literal(f"{kind}, {_label(volume)} {volume_unit}".strip())] if volume or kind == "dead" else []
        return [literal(name, 30), *held]

    def _extent(self, lines: list[str], padding: float) -> tuple[float, float]:
        if not lines:
            return 0.08, 0.08
        width, height = max(map(text_width, lines)) + padding, _LINE * len(lines) + 0.8 * padding
        return (width, height) if self._order == 1 else (height, width)

    def _centre(self, name: str) -> np.ndarray:
        return np.array([self._along[self._placement.columns[name]], self._across[self._placement.lanes[name]]])

    def draw(self, panel: Axes) -> None:
        for name in self._sheet.types:
            self._draw_node(panel, name)
        for route in self._placement.routes:
            self._draw_route(panel, route)
        for host, (pocket, flow) in self._placement.pockets.items():
            if are_tanks(self._sheet, host, pocket):
                self._draw_exchange(panel, host, pocket, flow)
            else:
                self._draw_loop(panel, host, pocket, flow)
        for each in self._links:
            self._draw_link(panel, each)

    def _draw_link(self, panel: Axes, route: LinkRoute) -> None:
        link, lane, colour = route.link, self._across[route.lane], _LINK_COLOURS[route.link.type]
        # Its ends lie off the middle of the nodes, so that a link that arrives does not run into one that leaves.
        heading = np.sign(self._centre(link.target)[0] - self._centre(link.source)[0])
        shifts = (heading, -heading) if link.source != link.target else (1, -1)
        ends = []
        for name, shift in zip((link.source, link.target), shifts, strict=True):
            side = np.sign(lane - self._centre(name)[1])
            aside = 0.4 if link.source == link.target else 0.3 if link.type == "control" else 0.18
            ends.append(self._centre(name) + np.multiply(self._extents[name], [aside * shift, side / 2]))
        start, end = ends
        points = [start, np.array([start[0], lane]), np.array([end[0], lane]), end]
        self._draw_path(panel, points, [Path.MOVETO, *[Path.LINETO] * 3], colour)
        self._draw_head(panel, end, np.array([0, np.sign(end[1] - lane)]), colour)
        bubble = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour}
        backing = bubble if link.type == "control" else _BACKING
        place = np.array([self._along[route.column], lane])
        self._write(panel, place, _label_of_link(route), color=colour, size=8, bbox=backing)

    def _draw_exchange(self, panel: Axes, host: str, pocket: str, flow: float) -> None:
        near = self._centre(host) + np.array([0, self._extents[host][1] / 2])
        far = self._centre(pocket) - np.array([0, self._extents[pocket][1] / 2])
        shift = np.array([0.07, 0])
        for start, end in ((near - shift, far - shift), (far + shift, near + shift)):
            self._draw_path(panel, [start, end], [Path.MOVETO, Path.LINETO], INK)
            self._draw_head(panel, end, np.sign(end - start), INK)
        aside = 0.12 + self._extent([_label(flow)], 0.0)[0] / 2
        self._write(panel, (near + far) / 2 + [aside, 0], _label(flow))

    def _draw_loop(self, panel: Axes, host: str, leg: str, flow: float) -> None:
        """From the host's exit, back through the leg, to the host's entrance."""
        for side in (1, -1):
            near = self._centre(host) + np.multiply(self._extents[host], [side / 2, 0.36])
            far = self._centre(leg) + np.multiply(self._extents[leg], [side / 2, 0])
            border = self._centre(host)[0] + side * (self._lengths[self._placement.columns[host]] / 2 + 0.08)
            first, last = np.array([border, near[1]]), np.array([border, far[1]])
            codes = [Path.MOVETO, Path.LINETO, *[Path.CURVE4] * 3, Path.LINETO]
            self._draw_path(panel, [near, first, *_bend(first, side, last, -side), far], codes, COLOURS[1])
            self._draw_head(panel, far if side > 0 else near, np.array([-side, 0]), COLOURS[1])
        self._write(panel, np.array([border - 0.16, (near[1] + far[1]) / 2]), _label(flow), bbox=_BACKING)

    def _draw_path(self, panel: Axes, points: list[np.ndarray], codes: list[np.uint8], colour: str) -> None:
        path, dashes = Path(np.array(points)[:, :: self._order], codes), _DASHES.get(colour, "-")
        panel.add_patch(PathPatch(path, fill=False, zorder=1, edgecolor=colour, linewidth=1.2, linestyle=dashes))

    def _write(self, panel: Axes, point: np.ndarray, text: str, **look: object) -> None:
        x, y = point[:: self._order]
        panel.text(x, y, text, {"ha": "center", "va": "center", "size": 9, "zorder": 4} | look)

    def _draw_node(self, panel: Axes, name: str) -> None:
        kind, lines = self._sheet.types[name], self._texts[name]
        (x, y), (width, height) = self._centre(name)[:: self._order], self._extents[name][:: self._order]
        if not lines:
            panel.add_patch(Circle((x, y), 0.04, color=INK, zorder=3))
            return
        rounding = 0.12 if kind in _TANKS else height / 2 if kind == "junction" else 0.0
        box = FancyBboxPatch(
            (x - width / 2, y - height / 2),
            width,
            height,
            boxstyle=f"round,pad=0,rounding_size={rounding}",
            facecolor=_FILLS.get(kind, "#dcecf7" if kind in _TANKS else "#dcf2ea"),
            edgecolor="none" if kind in ("feed", "outlet") else FAINT if kind in _FILLS else INK,
            linestyle="--" if kind == "dead" else "-",
            zorder=2,
        )
        panel.add_patch(box)
        self._write(panel, self._centre(name), "\n".join(lines))

    def _socket(self, route: Route, leaving: bool) -> tuple[np.ndarray, int]:
        """Where a route meets a node, and the way that the fluid runs there. Routes on one side keep their order."""
        name = route.source if leaving else route.target
        heading = -1 if name in self._placement.turned else 1
        sharing = [each for each in self._placement.routes if (each.source if leaving else each.target) == name]
        sharing.sort(key=lambda each: each.lane)
        straight = [at for at, each in enumerate(sharing) if each.lane == self._placement.lanes[name]]
        middle = straight[0] if straight else (len(sharing) - 1) / 2
        length, breadth = self._extents[name]
        spacing = min(0.13, 0.4 * breadth / max(middle, len(sharing) - 1 - middle, 0.5))
        offset = [heading * length / 2 * (1 if leaving else -1), spacing * (sharing.index(route) - middle)]
        return self._centre(name) + offset, heading

    def _draw_route(self, panel: Axes, route: Route) -> None:
        (start, out), (end, into) = self._socket(route, True), self._socket(route, False)
        heading, lane = -1 if route.returns else 1, self._across[route.lane]

        def border(column: int, side: int) -> float:
            return self._along[column] + side * self._lengths[column] / 2

        columns = self._placement.columns
        leave = np.array([border(columns[route.source], out) + 0.08 * out * route.exchange, start[1]])
        arrive = np.array([border(columns[route.target], -into) - 0.08 * into, end[1]])
        first = np.array([border(route.columns[0], -heading), lane])
        last = np.array([border(route.columns[-1], heading), lane])
        points = [start, leave, *_bend(leave, out, first, heading), last, *_bend(last, heading, arrive, into), end]
        codes = [Path.MOVETO, *[Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4] * 2, Path.LINETO]
        colour = FAINT if not route.flow else COLOURS[1] if route.returns else INK
        self._draw_path(panel, points, codes, colour)
        self._draw_head(panel, end, np.array([into, 0]), colour)
        if route.exchange:
            self._draw_head(panel, start, np.array([-out, 0]), colour)
        self._write(panel, np.array([self._along[_middle(route)], lane]), self._label_of(route), bbox=_BACKING)

    def _draw_head(self, panel: Axes, tip: np.ndarray, direction: np.ndarray, colour: str) -> None:
        back, aside = tip - 0.1 * direction, 0.04 * direction[::-1]
        vertices = np.array([tip, back + aside, back - aside])[:, :: self._order]
        panel.add_patch(Polygon(vertices, color=colour, linewidth=0, zorder=3))


def are_tanks(sheet: FlowSheet, *names: str) -> bool:
    return all(sheet.types[name] in _TANKS for name in names)


def _bend(start: np.ndarray, heading: int, end: np.ndarray, new_heading: int) -> list[np.ndarray]:
    """The rest of a Bézier curve: an S between lanes, or a U-turn."""
    reach = np.array([abs(end[0] - start[0]) / 2 if heading == new_heading else 0.22, 0.0])
    return [start + heading * reach, end - new_heading * reach, end]


def _centres(sizes: Mapping[Any, float], gaps: Mapping[Any, float]) -> tuple[dict[float, float], float]:
    """The middle of each column or lane, and the size of them all with their margins."""
    order = sorted(sizes)
    centres = {order[0]: 0.3 + sizes[order[0]] / 2}
    for before, index in pairwise(order):
        centres[index] = centres[before] + (sizes[before] + sizes[index]) / 2 + gaps[before]
    return centres, centres[order[-1]] + sizes[order[-1]] / 2 + 0.3


def _middle(route: Route) -> int:
    return route.columns[len(route.columns) // 2]


def _label_of_link(route: LinkRoute) -> str:
    label = route.link.label
    if route.link.type == "transfer" and len(label) > _LONGEST_LINK_LABEL and "," in label:
        return f"{label.count(',') + 1} species"
    return literal(label, _LONGEST_LINK_LABEL)


def _label(number: float) -> str:
    return spelled(number, 4)
