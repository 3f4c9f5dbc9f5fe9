"""Plug flow: a parcel leaves when one volume has followed it in, having reacted as a batch."""

from simrtd._model.elements import Element, Parcels
from simrtd._scenario.case import Compartment


def build(compartment: Compartment) -> Element:
    return Parcels()
