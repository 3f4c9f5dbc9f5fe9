"""The compartment types and their fields."""

from collections.abc import Mapping
from typing import NamedTuple

from simrtd._limits import MAX_CELLS
from simrtd._ranges import NOT_NEGATIVE, POSITIVE, Range


class ShapeField(NamedTuple):
    """A pure number that only some types have. It is required if it has no `default`."""

    description: str
    range: Range
    default: float | None = None


class CompartmentType(NamedTuple):
    """What a type takes and allows.

    `counted_by` is the shape field that gives its number of tanks, which are locations `name.1`, `name.2`, ….
    A type that is `from_data` takes a file and the options of `analyze`, and no volume.
    One that is `stirred` is made of stirred tanks, which transfers can join. One that `has_level` fills and empties.
    `takes_immobile` and `takes_retardation` say whether species can stay behind in it, for good or for a while.
    """

    description: str
    shape: Mapping[str, ShapeField] = {}
    has_volume: bool = True
    takes_flow: bool = True
    from_data: bool = False
    counted_by: str | None = None
    stirred: bool = False
    has_level: bool = False
    takes_immobile: bool = False
    takes_retardation: bool = False


_PECLET = {"peclet": ShapeField("The Peclet number uL/D.", POSITIVE)}

COMPARTMENT_TYPES: Mapping[str, CompartmentType] = {
    "cstr": CompartmentType("A perfectly mixed tank.", stirred=True, takes_immobile=True, takes_retardation=True),
    "variable_volume": CompartmentType(
        "A perfectly mixed tank that fills and empties.", stirred=True, has_level=True, takes_immobile=True
    ),
    "pfr": CompartmentType("Plug flow: an exact delay."),
    "cascade": CompartmentType(
        "Equal tanks in series, with backflow.",
        {
            "tanks": ShapeField("The number of tanks.", Range(1, MAX_CELLS, whole=True)),
            "backflow": ShapeField("Back flow over through flow.", NOT_NEGATIVE, 0.0),
        },
        counted_by="tanks",
        stirred=True,
        takes_immobile=True,
        takes_retardation=True,
    ),
    "junction": CompartmentType("Mixes and splits, and holds nothing.", has_volume=False),
    "dead": CompartmentType("Volume that no flow reaches.", takes_flow=False),
    "dispersion": CompartmentType(
        "Axial dispersion with closed ends.", _PECLET, takes_immobile=True, takes_retardation=True
    ),
    "transient_storage": CompartmentType(
        "Axial dispersion with closed ends, and a stagnant zone all along it.",
        {
            **_PECLET,
            "stagnant": ShapeField("The stagnant zone's share of the volume.", Range(0, 1)),
            "exchange": ShapeField("The flow each way between the zones, over the through flow.", NOT_NEGATIVE),
        },
        takes_immobile=True,
        takes_retardation=True,
    ),
    "open_dispersion": CompartmentType("The curve of axial dispersion with open ends.", _PECLET),
    "gaussian": CompartmentType("The curve of small dispersion.", _PECLET),
    "gamma": CompartmentType(
        "The curve of tanks in series.", {"tanks": ShapeField("Any positive number of tanks.", POSITIVE)}
    ),
    "laminar": CompartmentType("The curve of laminar flow in a tube."),
    "measured": CompartmentType("The curve that a tracer test gave.", has_volume=False, from_data=True),
}
