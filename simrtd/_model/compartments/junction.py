"""A point at which streams mix and split."""

from simrtd._model.elements import Element, Junction
from simrtd._scenario.case import Compartment

NEEDS_NO_VOLUME = True


def build(compartment: Compartment) -> Element:
    return Junction()
