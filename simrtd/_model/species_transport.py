"""The transport of one species that sorbs, is separated or is transferred, as that of a plain tracer.

With u its steady concentration when every feed carries 1, c/u obeys the balance of a tracer that follows the flow,
with each link from j to i weighted by uⱼ/uᵢ. All that holds for residence times then holds for the species.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from simrtd._arrays import Array
from simrtd._model.network import Network
from simrtd._model.transport import Transport, Triplets, chosen, joined

# A species of which less than this share leaves is trapped.
_ALL_LEAVES = 1e-6


def transport_of(network: Network, carried: Array, transfers: Triplets, retardation: Array) -> Transport | None:
    """`carried` is by stream, and `retardation` by cell. `transfers` are (from, to, flow) between cells.

    None if some of the species never leaves.
    """
    plain = network.transport_carrying(carried)
    sources, targets, flows = transfers
    volumes = network.volumes
    rows, columns, values = joined(
        plain.rates, (targets, sources, flows / volumes[targets]), (sources, sources, -flows / volumes[sources])
    )
    own = replace(plain, rates=(rows, columns, values / retardation[rows]))
    levels = _steady_levels(own)
    outlets = network.topology.outlet_rows
    leaving = network.flows.through[network.topology.outlet_nodes] @ (own.to_outputs @ levels)[outlets]
    if not abs(leaving / network.flows.feed_flows.sum() - 1) < _ALL_LEAVES:
        return None

    def weighted(entries: Triplets, own_levels: Array) -> Triplets:
        rows, columns, values = entries
        return rows, columns, values * levels[columns] / np.where(own_levels > 0, own_levels, np.inf)[rows]

    return replace(
        own,
        rates=weighted(own.rates, levels[: own.cells]),
        inlets=weighted(own.inlets, levels[own.cells : own.unknowns]),
        outputs=weighted(own.outputs, np.ones(own.locations)),
    )


def _steady_levels(transport: Transport) -> Array:
    """By source. NaN if there are none."""
    fed, count = transport.fed, transport.unknowns
    rows, columns, values = chosen(transport.links, fed[transport.links[0]])
    rest = np.flatnonzero(~fed | (np.arange(count) >= transport.cells))
    inner = joined(chosen((rows, columns, values), columns < count), (rest, rest, -np.ones(len(rest))))
    matrix = sparse.csc_array((inner[2], inner[:2]), shape=(count, count))
    from_feeds = np.bincount(rows, values * (columns >= count), count)
    try:
        levels = sparse.linalg.splu(matrix).solve(-from_feeds) if count else np.empty(0)
    except RuntimeError:
        levels = np.full(count, np.nan)
    return np.append(levels, np.ones(transport.inputs))
