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
    channel_profile, count = channel.profile, len(channel.shares)

    # Each stagnant cell follows its node, which keeps the band narrow. The last pair is swapped, as the exit is last.
    flowing = 2 * np.arange(count)
    stored = flowing + 1
    flowing[-1], stored[-1] = stored[-1], flowing[-1]

    shares, positions = np.empty((2, 2 * count))
    shares[flowing] = (1 - stagnant) * channel.shares
    shares[stored] = stagnant * channel.shares
    positions[flowing] = positions[stored] = channel.positions

    rows, columns, values = channel.transport
    exchanged = exchange * channel.shares
    transport = joined(
        (flowing[rows], flowing[columns], values),
        (flowing, stored, exchanged),
        (flowing, flowing, -exchanged),
        (stored, flowing, exchanged),
        (stored, stored, -exchanged),
    )
    pick_flowing = sparse.csr_array((np.ones(count), (np.arange(count), flowing)), shape=(count, 2 * count))

    def profile(along: Array) -> Array:
        """Of the flowing zone."""
        return channel_profile(along) @ pick_flowing

    refined = partial(_with_stagnant_zone, coarsest, stagnant, exchange)
    return Cells(shares, transport, profile=profile, positions=positions, refined=refined)
