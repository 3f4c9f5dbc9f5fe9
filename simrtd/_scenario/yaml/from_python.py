"""A Python mapping to nodes, and to the YAML text that messages and results show for it."""

import json
import os
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from simrtd._errors import Origin, ValueTextError
from simrtd._limits import MAX_NESTING, MAX_VALUES
from simrtd._scenario.yaml.nodes import Node, Source
from simrtd._units.from_pint import is_pint_quantity, pint_as_text

# Text that YAML reads back as the same text without quotes.
_BARE = re.compile(r"(?!(?i:null|true|false)$)[A-Za-z_](?:[A-Za-z0-9_ .*/^+()>-]*[A-Za-z0-9_)])?")


def from_mapping(mapping: Mapping[Any, Any], label: str) -> tuple[Node, str]:
    """Each entry of each section gets a line of the text."""
    source = Source(label, [])
    converter = _Converter(source)
    lines = source.lines
    sections: dict[str, Node] = {}
    for name, content in converter.named(mapping):
        sections[name] = section = Node(None, "", len(lines) + 1, source)
        if isinstance(content, Mapping) and content:
            lines.append(f"{_as_scalar(name)}:")
            section.value = {
                key: converter.line(f"  {_as_scalar(key)}: ", item) for key, item in converter.named(content)
            }
        elif isinstance(content, list | tuple) and content:
            lines.append(f"{_as_scalar(name)}:")
            section.value = [converter.line("  - ", item) for item in content]
        else:
            sections[name] = converter.line(f"{_as_scalar(name)}: ", content)
    return Node(sections, "", 0, source), "\n".join(lines) + "\n"


def from_value(value: Any, label: str) -> Node:
    return _Converter(Source(label, [])).node(value, 0, 0)[0]


def _as_scalar(text: str) -> str:
    return text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())


class _Converter:
    def __init__(self, source: Source) -> None:
        self._source, self._count = source, 0
        self._origin = Origin(source.label)

    def line(self, start: str, value: Any) -> Node:
        node, text = self.node(value, len(self._source.lines) + 1, 2)
        self._source.lines.append(start + text)
        return node

    def named(self, mapping: Mapping[Any, Any]) -> list[tuple[str, Any]]:
        entries = {unicodedata.normalize("NFC", str(key)).strip(): value for key, value in mapping.items()}
        if len(entries) < len(mapping) or "" in entries:
            raise self._origin.error("a mapping has an empty key, or two that read the same.", "Rename one.")
        return list(entries.items())

    def node(self, value: Any, line: int, depth: int) -> tuple[Node, str]:
        """With its YAML text, on one line."""
        self._count += 1
        if depth > MAX_NESTING or self._count > MAX_VALUES:
            raise self._origin.error(
                f"the mapping passes the limits of {MAX_NESTING} levels of nesting and {MAX_VALUES:,} values.",
                "Check that it does not hold itself, and use 'tables' for a large network.",
            )
        if isinstance(value, str):
            text = unicodedata.normalize("NFC", str(value))
            return Node(text, text, line, self._source), _as_scalar(text)
        if value is None:
            return Node(None, "", line, self._source), "null"
        if isinstance(value, bool | np.bool_):
            text = str(value).lower()
            return Node(bool(value), text, line, self._source), text
        if isinstance(value, float | int | Real | Decimal) and not isinstance(value, np.timedelta64):
            try:
                number = float(value)
            except (OverflowError, ValueError):
                raise self._origin.error("a number is too large to calculate with.", "Use other units.") from None
            text = str(value) if isinstance(value, int | np.integer) else repr(number)
            return Node(number, text, line, self._source), text
        if isinstance(value, Mapping):
            entries = {key: self.node(item, line, depth + 1) for key, item in self.named(value)}
            text = ", ".join([f"{_as_scalar(key)}: {spelled}" for key, (_, spelled) in entries.items()])
            return Node({key: node for key, (node, _) in entries.items()}, "", line, self._source), f"{{{text}}}"
        if isinstance(value, list | tuple | range):
            items = [self.node(item, line, depth + 1) for item in value]
            text = ", ".join([spelled for _, spelled in items])
            return Node([node for node, _ in items], "", line, self._source), f"[{text}]"
        return self.node(self._simplified(value), line, depth + 1)

    def _simplified(self, value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        # A pint quantity would lose its unit as an array.
        if is_pint_quantity(value):
            try:
                return pint_as_text(value)
            except ValueTextError as error:
                raise self._origin.error(error.cause, error.remedy) from None
        if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biufUO":
            return np.asarray(value).tolist()
        raise self._origin.error(
            f"a value of type {type(value).__name__} cannot stand in a scenario.",
            "Use numbers, text, lists and mappings.",
        )
