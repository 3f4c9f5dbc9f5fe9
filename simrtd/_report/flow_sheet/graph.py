"""The nodes and streams that a flow sheet shows."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from simrtd._report.contents import labels

_LINK_PARTS = ("from", "to", "type", "label")


class Link(NamedTuple):
    """A transfer, or a control loop from where it measures to where it acts."""

    source: str
    target: str
    type: str
    label: str


@dataclass
class FlowSheet:
    """`types` and `volumes` are by node, and `streams` holds the flow from one node to another.

    `overflows` are the ends of those streams that only a full tank gives.
    """

    types: dict[str, str]
    volumes: dict[str, float]
    streams: dict[tuple[str, str], float]
    overflows: set[tuple[str, str]]
    links: list[Link]


def flow_matrix(result: xr.Dataset) -> sparse.csr_array:
    """The flow from each node, in a row, to each other."""
    index = {name: at for at, name in enumerate(labels(result, "node"))}
    ends = tuple(np.array([index[name] for name in labels(result, f"stream_{end}")], int) for end in ("from", "to"))
    flows = sparse.csr_array((np.nan_to_num(result.stream_flow.values), ends), shape=(len(index), len(index)))
    flows.eliminate_zeros()
    return flows


def sheet_of(result: xr.Dataset) -> FlowSheet:
    """Streams between the same nodes are added up, and blocks' ports are passed through where that loses nothing."""
    nodes = labels(result, "node")
    types = dict(zip(nodes, labels(result, "node_type"), strict=True))
    leaving: dict[str, dict[str, float]] = defaultdict(dict)
    entering: dict[str, dict[str, float]] = defaultdict(dict)

    def connect(source: str, target: str, flow: float) -> None:
        leaving[source][target] = entering[target][source] = leaving[source].get(target, 0.0) + flow

    ends = labels(result, "stream_from"), labels(result, "stream_to")
    for source, target, flow in zip(*ends, result.stream_flow.values.tolist(), strict=True):
        connect(source, target, flow)
    links = _links(result, types)
    overflows = {(link.source, link.target) for link in links if link.type == "overflow"}
    for source, target in sorted(overflows):
        connect(source, target, 0.0)
    linked = {name for link in links for name in (link.source, link.target)}
    ports = [name for name, kind in types.items() if kind == "port"]
    exits = [name for port in ports if (name := port.rpartition(".")[0]) in types]
    for port in ports + exits:
        types[port] = "port"
        sources, targets = entering[port], leaving[port]
        if port in sources or port in linked or min(len(sources), len(targets)) > 1:
            continue
        for source, inflow in sources.items():
            del leaving[source][port]
            for target, outflow in targets.items():
                connect(source, target, outflow if len(sources) == 1 else inflow)
        for target in targets:
            del entering[target][port]
        del types[port], leaving[port], entering[port]
    streams = {(source, target): flow for source in types for target, flow in leaving[source].items()}
    volumes = dict(zip(nodes, result.node_volume.values.tolist(), strict=True))
    return FlowSheet(types, volumes, streams, overflows, [link for link in links if link.type != "overflow"])


def _links(result: xr.Dataset, nodes: dict[str, str]) -> list[Link]:
    """A link to one tank of a cascade is drawn to the cascade. One that reads no location has nowhere to be drawn."""
    if "link_type" not in result:
        return []
    links = []
    for *ends, kind, label in zip(*(labels(result, f"link_{part}") for part in _LINK_PARTS), strict=True):
        source, target = (name if name in nodes else name.rpartition(".")[0] for name in ends)
        if source in nodes and target in nodes:
            links.append(Link(source, target, kind, label))
    return list(dict.fromkeys(links))
