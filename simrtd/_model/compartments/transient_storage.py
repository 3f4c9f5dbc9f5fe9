"""Closed dispersion beside a stagnant zone all along it, with the share s of the volume and the exchange flow e·Q:

    (1 − s)·τ·∂c/∂t = (1/Pe)·∂²c/∂x² − ∂c/∂x + e·(z − c)
          s·τ·∂z/∂t = e·(c − z)

Each node of the mesh of `dispersion` gets a stagnant cell. The dimensionless variance is that of dispersion plus 2s²/e.
"""

from functools import partial

import numpy as np
from scipy import sparse

from simrtd._arrays import Array
from simrtd._model.case import Compartment
from simrtd._model.compartments import dispersion
from simrtd._model.elements import Cells, Element
from simrtd._model.transport import joined


def build(compartment: Compartment) -> Element:
    stagnant, exchange = float(compartment.shape["stagnant"]), float(compartment.shape["exchange"])
    if stagnant >= 1:
        raise compartment.origin.error(
            f"all of '{compartment.name}' is stagnant, which leaves no volume for the flow.",
            "Give 'stagnant' a value below 1.",
        )
    channel = dispersion.build(compartment)
    assert isinstance(channel, Cells)
    return _with_stagnant_zone(channel, stagnant, exchange, 0) if stagnant else channel


def _with_stagnant_zone(coarsest: Cells, stagnant: float, exchange: float, refinements: int) -> Cells:
    assert coarsest.refined
    channel = coarsest.refined(refinements)
    assert channel.profile
    assert channel.positions is not None
    assert channel.diffusion_times is not None
    channel_profile, count = channel.profile, len(channel.shares)

    flowing, stored = _zones(count)
    shares, positions, times = np.zeros((3, 2 * count))
    shares[flowing] = (1 - stagnant) * channel.shares
    shares[stored] = stagnant * channel.shares
    positions[flowing] = positions[stored] = channel.positions
    times[flowing] = (1 - stagnant) * channel.diffusion_times

    rows, columns, values = channel.transport
    exchanged = exchange * channel.shares
    transport = joined(
        (flowing[rows], flowing[columns], values),
        (flowing, stored, exchanged),
        (flowing, flowing, -exchanged),
        (stored, flowing, exchanged),
        (stored, stored, -exchanged),
    )
    every_cell = sparse.eye_array(2 * count, format="csr")

    def resampled(finer_positions: Array) -> Array:
        finer_flowing, finer_stored = _zones(len(finer_positions) // 2)
        weights = sparse.csr_array(channel_profile(finer_positions[finer_flowing]))
        by_zone = sparse.vstack([weights @ every_cell[flowing], weights @ every_cell[stored]], format="csr")
        return by_zone[np.argsort(np.append(finer_flowing, finer_stored))]

    return Cells(
        shares,
        transport,
        profile=lambda along: channel_profile(along) @ every_cell[flowing],
        positions=positions,
        resampled=resampled,
        diffusion_times=times,
        refined=partial(_with_stagnant_zone, coarsest, stagnant, exchange),
    )


def _zones(nodes: int) -> tuple[Array, Array]:
    """Each stagnant cell follows its node, which keeps the band narrow. The last two swap, as the exit is last."""
    flowing = 2 * np.arange(nodes)
    stored = flowing + 1
    flowing[-1], stored[-1] = stored[-1], flowing[-1]
    return flowing, stored
