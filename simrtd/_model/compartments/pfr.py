"""Plug flow: a parcel leaves when one volume has followed it in, having reacted as a batch."""

from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels


def build(compartment: Compartment) -> Element:
    return Parcels()
