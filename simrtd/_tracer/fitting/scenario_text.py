"""A fitted model as the text of a scenario file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from simrtd._scenario.loading import Scenario
from simrtd._scenario.scope import interpret
from simrtd._scenario.yaml.from_python import from_mapping
from simrtd._scenario.yaml.from_text import parse_yaml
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
            "parameters": {name: _rounded(value) for name, value in (parameters | values).items()},
            "feeds": {"feed": {"flow": flow, "concentration": {"A": 1}}},
            "compartments": {"vessel": {"type": self.type, **fields}},
            "flows": ["feed -> vessel -> outlet"],
        }

    def text(self, values: dict[str, float]) -> str:
        note = "" if self.flow else "# The flow during the test is not known, so that volumes are for a flow of 1.\n"
        return note + from_mapping(self.mapping(values), "scenario")[1] + _FOR_REACTIONS


def rewritten(scenario: Scenario, values: dict[str, float]) -> str:
    """The scenario's own text with new values, and with paths that hold wherever it is saved."""
    text, defaults = scenario.text, scenario.bind().parameters
    if any(getattr(event, "anchor", None) for event in yaml.parse(text)):
        # A value that is used in several places cannot be changed in one.
        text = from_mapping(parse_yaml(text, scenario.name).plain(), scenario.name)[1]
    folder = scenario.path.parent if scenario.path else Path.cwd()
    edits = []
    for keys, node in _scalars(yaml.compose(text, yaml.BaseLoader), ()):
        if len(keys) == 2 and keys[0] == "parameters" and keys[1] in values:
            edits.append((node, _like(node.value, values[keys[1]], defaults, keys[1])))
        elif keys[-1] in ("file", "type") and (path := (folder / node.value).resolve()) in scenario.files:
            edits.append((node, "'" + str(path).replace("'", "''") + "'"))
    for node, new in reversed(edits):
        old = text[node.start_mark.index : node.end_mark.index]
        text = text[: node.start_mark.index] + new + text[node.start_mark.index + len(old.rstrip()) :]
    return text


def _scalars(node: yaml.Node | None, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _scalars(value, (*keys, key.value))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _scalars(item, keys)
    elif node is not None:
        yield keys, node


def _like(old: str, value: float, defaults: Any, name: str) -> str:
    """In the unit that the old value was written in, if it had one."""
    meaning = interpret(old, defaults) if " " in old else None
    if isinstance(meaning, tuple) and defaults[name]:
        return f"{_rounded(meaning[0] * value / defaults[name])} {meaning[1]}"
    return str(_rounded(value))


def _rounded(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else float(f"{value:.12g}")
