"""A fitted compartment type or block as the text of a scenario file."""

from dataclasses import dataclass
from typing import Any

from simrtd._scenario.text_with_values import rounded
from simrtd._scenario.yaml.from_python import from_mapping
from simrtd._units.units import Units

_FOR_REACTIONS = """\
# For a conversion, give the feed's concentration above, and add the kinetics:
# reactions:
#   - {equation: A -> B, k: 0.1, order: 2}
"""


@dataclass(frozen=True)
class LoneVessel:
    """One compartment of a `type` between a feed and the outlet.

    `volume` holds unless the parameter `space_time` is among the values. Both are None if the type has no volume.
    """

    type: str
    title: str
    units: Units
    flow: float | None
    volume: float | None
    space_time: str | None

    def mapping(self, values: dict[str, float]) -> dict[str, Any]:
        flow = next(name for name in ("flow", "feed_flow", "flow_of_the_feed") if name not in values)
        fields = {name: name for name in values if name != self.space_time}
        parameters = {flow: self.flow or 1.0}
        if self.space_time in values:
            fields = {"volume": f"{self.space_time} * {flow}"} | fields
        elif self.volume is not None:
            parameters["volume"], fields = self.volume, {"volume": "volume"} | fields
        units = {"time": self.units.time, "volume": self.units.volume, "concentration": "mol/L"}
        return {
            "title": self.title,
            **({"units": units} if self.units.time else {}),
            "parameters": {name: rounded(value) for name, value in (parameters | values).items()},
            "feeds": {"feed": {"flow": flow, "concentration": {"A": 1}}},
            "compartments": {"vessel": {"type": self.type, **fields}},
            "flows": ["feed -> vessel -> outlet"],
        }

    def text(self, values: dict[str, float]) -> str:
        note = "" if self.flow else "# The flow during the test is not known, so that volumes are for a flow of 1.\n"
        return note + from_mapping(self.mapping(values), "scenario")[1] + _FOR_REACTIONS
