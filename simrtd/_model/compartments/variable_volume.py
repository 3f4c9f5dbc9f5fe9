"""A perfectly mixed tank that fills and empties: dV/dt = Q_in − Q_out, and V·dc/dt = Q_in·(c_in − c)."""

from simrtd._model.case import Compartment
from simrtd._model.compartments import cstr
from simrtd._model.elements import Element

NEEDS_NO_VOLUME = True


def build(compartment: Compartment) -> Element:
    return cstr.build(compartment)
