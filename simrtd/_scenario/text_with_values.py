"""A scenario's own text with the values that were found, ready to run."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from simrtd._scenario.loading import Scenario
from simrtd._scenario.scope import interpret
from simrtd._scenario.yaml.from_python import from_mapping
from simrtd._scenario.yaml.from_text import parse_yaml

# Enough for a run to repeat the fit, without the noise of the last digits.
_DIGITS = 12
_PATH_KEYS = ("file", "type", "include")
_Edit = tuple[yaml.Node, str]


def rounded(value: float) -> float:
    """Whole numbers are written without a point."""
    short = float(f"{value:.{_DIGITS}g}")
    return int(short) if short.is_integer() and abs(short) < 10**_DIGITS else short


def with_values(scenario: Scenario, values: Mapping[str, float | str]) -> str:
    """Comments and units stay, and paths are made to hold wherever the text is saved. A text is written as it is."""
    text = _editable(scenario, values)
    folder = scenario.path.parent if scenario.path else Path.cwd()
    scalars = list(_scalars(yaml.compose(text, yaml.BaseLoader), ()))
    parameters = {keys[1]: node for keys, node in scalars if len(keys) == 2 and keys[0] == "parameters"}
    written = _written(scenario, {name: parameters[name].value for name in values}, values)
    edits = [(parameters[name], new) for name, new in written.items()]
    for keys, node in scalars:
        if keys[-1] in _PATH_KEYS and (path := (folder / node.value).resolve()) in scenario.files:
            edits.append((node, _in_single_quotes(str(path))))
    return _edited(text, edits)


def _editable(scenario: Scenario, values: Mapping[str, float | str]) -> str:
    """The text, written afresh if a value has no place of its own: one shared by an anchor, or from another file."""
    text = scenario.text
    sections = parse_yaml(text, scenario.name).plain()
    own = sections.get("parameters") or {}
    has_anchors = any(getattr(event, "anchor", None) for event in yaml.parse(text))
    if not has_anchors and values.keys() <= own.keys():
        return text
    sections["parameters"] = dict.fromkeys(values, 0) | own
    return from_mapping(sections, scenario.name)[1]


def _scalars(node: yaml.Node | None, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _scalars(value, (*keys, key.value))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _scalars(item, keys)
    elif node is not None:
        yield keys, node


def _written(scenario: Scenario, old: Mapping[str, str], values: Mapping[str, float | str]) -> dict[str, str]:
    """In the units of the old values, unless these no longer hold, as for a rate constant whose order has changed."""
    defaults, bare, with_units = scenario.bind().parameters, {}, {}
    for name, value in values.items():
        bare[name] = _in_single_quotes(value) if isinstance(value, str) else str(rounded(value))
        meaning = interpret(old[name], defaults) if " " in old[name] else None
        if isinstance(meaning, tuple) and not isinstance(value, str):
            unit = meaning[1]
            # Two points, as a temperature's unit has an offset.
            zero, one = (scenario.number(name, f"{number} {unit}") for number in (0, 1))
            with_units[name] = f"{rounded((value - zero) / (one - zero))} {unit}"
    return bare | with_units if scenario.accepts({**values, **with_units}) else bare


def _in_single_quotes(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _edited(text: str, edits: list[_Edit]) -> str:
    for node, new in sorted(edits, key=lambda edit: -edit[0].start_mark.index):
        start = node.start_mark.index
        end = start + len(text[start : node.end_mark.index].rstrip())
        text = text[:start] + new + text[end:]
    return text
