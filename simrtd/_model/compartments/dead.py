"""Volume that counts in the space time, and that no flow reaches."""

from simrtd._model.elements import Dead, Element
from simrtd._scenario.case import Compartment

NEEDS_NO_VOLUME = True


def build(compartment: Compartment) -> Element:
    return Dead()
