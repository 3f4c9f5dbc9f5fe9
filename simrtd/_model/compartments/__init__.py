"""One module for each compartment type, named after it, with a function `build` that gives its Element."""

from functools import cache
from importlib import import_module
from types import ModuleType

from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Junction


@cache
def _module(type_name: str) -> ModuleType:
    return import_module(f"{__name__}.{type_name}")


def element_of(compartment: Compartment) -> Element:
    module = _module(compartment.type)
    if compartment.volume == 0 and not getattr(module, "NEEDS_NO_VOLUME", False):
        return Junction()
    return module.build(compartment)
