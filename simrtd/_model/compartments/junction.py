"""A point at which streams mix and split."""

from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Junction

NEEDS_NO_VOLUME = True


def build(compartment: Compartment) -> Element:
    return Junction()
