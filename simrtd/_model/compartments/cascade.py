"""n equal tanks in series, with (1 + e)·Q flowing forward and e·Q back between neighbours.

The variance is n(1 + 2e) − 2e(1 + e)(1 − (e/(1 + e))ⁿ) in units of one tank's time (Klinkenberg).
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution
from simrtd._model.case import Compartment
from simrtd._model.compartments.gamma import Gamma
from simrtd._model.compartments.long_cascade import LEAST_SHARPNESS, LongCascade
from simrtd._model.elements import Cells, Element, Parcels

# From this many tanks on, a tracer is given a curve from a formula, which is the same and far cheaper.
_MANY_TANKS = 2000
# In tanks: a position on the border of two belongs to the earlier one, whatever the rounding.
_BORDER_WIDTH = 1e-9


def build(compartment: Compartment) -> Element:
    tanks, backflow = int(compartment.shape["tanks"]), float(compartment.shape["backflow"])
    if tanks < max(_MANY_TANKS, LEAST_SHARPNESS * (1 + 2 * backflow)):
        return _cascade(tanks, backflow)

    def distribution(flow: float) -> VesselDistribution:
        space_time = compartment.volume / flow
        return LongCascade(space_time, tanks, backflow) if backflow else Gamma(space_time, tanks)

    return replace(_cascade(tanks, backflow), for_tracers=Parcels(distribution))


@lru_cache(maxsize=8)
def _cascade(tanks: int, backflow: float) -> Cells:
    index = np.arange(tanks)
    forward, back = np.full(tanks - 1, 1 + backflow), np.full(tanks - 1, backflow)
    leaving = np.append(forward, 1.0) + np.append(0.0, back)
    rows = np.concatenate([index, index[1:], index[:-1]])
    columns = np.concatenate([index, index[:-1], index[1:]])

    def profile(positions: Array) -> Array:
        tank = np.ceil(positions * tanks - _BORDER_WIDTH) - 1
        return np.clip(tank, 0, tanks - 1)[:, None] == index

    transport = (rows, columns, np.concatenate([-leaving, forward, back]))
    return Cells(np.full(tanks, 1 / tanks), transport, numbered=True, profile=profile)
