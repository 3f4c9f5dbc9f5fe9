"""A perfectly mixed tank: V·dc/dt = Q·(c_in − c)."""

import numpy as np

from simrtd._model.case import Compartment
from simrtd._model.elements import Cells, Element

_TANK = Cells(np.ones(1), (np.zeros(1, int), np.zeros(1, int), -np.ones(1)))


def build(compartment: Compartment) -> Element:
    return _TANK
