"""Volume that counts in the space time, and that no flow reaches."""

from simrtd._model.case import Compartment
from simrtd._model.elements import Dead, Element

NEEDS_NO_VOLUME = True


def build(compartment: Compartment) -> Element:
    return Dead()
