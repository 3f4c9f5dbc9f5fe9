"""Finds room for transfers and control loops, which run between the lanes of the streams."""

from dataclasses import dataclass

from simrtd._report.flow_sheet.graph import Link
from simrtd._report.flow_sheet.placement import Placement

# How many crossed streams are as bad as passing behind one node.
_COST_OF_A_NODE = 10


@dataclass(frozen=True)
class LinkRoute:
    """It leaves the side of its source, runs along `lane` past its label in `column`, and enters its target's side.

    The lane is a fraction, between the whole numbers that nodes and streams take.
    """

    link: Link
    lane: float
    column: int


def route_links(links: list[Link], placement: Placement) -> list[LinkRoute]:
    """Short links come first, and so lie nearest to their nodes."""
    columns, lanes = placement.columns, placement.lanes
    nodes = {(columns[name], lanes[name]) for name in columns}
    streams = {(column, route.lane) for route in placement.routes for column in route.columns}
    taken: set[tuple[int, float]] = set()
    routes = []

    def free_lane(gap: int, span: range, link: Link) -> float:
        """In the gap after this lane, the first free one as seen from the link's source."""
        shares = [(slot + 1) / (len(links) + 1) for slot in range(len(links))]
        order = shares if lanes[link.source] <= gap else shares[::-1]
        return next(gap + share for share in order if taken.isdisjoint((column, gap + share) for column in span))

    def cost(lane: float, link: Link) -> float:
        total = 0.0
        for name in (link.source, link.target):
            low, high = sorted((lane, lanes[name]))
            crossed = {(columns[name], each) for each in range(int(low) - 1, int(high) + 1) if low < each < high}
            total += high - low + len(crossed & streams) + _COST_OF_A_NODE * len(crossed & nodes)
        return total

    for link in sorted(links, key=lambda link: abs(columns[link.source] - columns[link.target])):
        first, last = sorted((columns[link.source], columns[link.target]))
        span = range(first + 1, last) or range(first, first + 1)
        low, high = sorted((lanes[link.source], lanes[link.target]))
        lane = min((free_lane(gap, span, link) for gap in range(low - 1, high + 1)), key=lambda at: cost(at, link))
        taken |= {(column, lane) for column in span}
        if first == last:
            # It fills the side of its node, so no other link may turn there.
            taken |= {(first - 1, lane), (first + 1, lane)}
        # No other link turns in a column between nodes, so a label there is not crossed.
        routes.append(LinkRoute(link, lane, span[::2][len(span[::2]) // 2]))
    return routes
