"""The nodes and streams that a flow sheet shows."""

from collections import defaultdict
from dataclasses import dataclass

import xarray as xr

from simrtd._report.sections import labels


@dataclass
class FlowSheet:
    """`types` and `volumes` are by node, and `streams` holds the flow from one node to another."""

    types: dict[str, str]
    volumes: dict[str, float]
    streams: dict[tuple[str, str], float]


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
    ports = [name for name, kind in types.items() if kind == "port"]
    exits = [name for port in ports if (name := port.rpartition(".")[0]) in types]
    for port in ports + exits:
        types[port] = "port"
        sources, targets = entering[port], leaving[port]
        if port in sources or min(len(sources), len(targets)) > 1:
            continue
        for source, inflow in sources.items():
            del leaving[source][port]
            for target, outflow in targets.items():
                connect(source, target, outflow if len(sources) == 1 else inflow)
        for target in targets:
            del entering[target][port]
        del types[port], leaving[port], entering[port]
    streams = {(source, target): flow for source in types for target, flow in leaving[source].items()}
    return FlowSheet(types, dict(zip(nodes, result.node_volume.values.tolist(), strict=True)), streams)
