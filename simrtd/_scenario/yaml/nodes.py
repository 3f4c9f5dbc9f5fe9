"""A document's values, each knowing its line, and the checks of their form."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from simrtd._errors import Origin, ScenarioError, ValueTextError, listed, nearest, offer, quoted

# Up to here a float holds every digit of a whole number.
_LARGEST_EXACT = 1e15
_MOST_LISTED_KEYS = 24


class Source(NamedTuple):
    """`label` names the file in messages."""

    label: str
    lines: list[str]

    def origin(self, line: int) -> Origin:
        return Origin(self.label, line, self.lines[line - 1] if 0 < line <= len(self.lines) else "")


class Node:
    """`value` is a dict or list of nodes, a str, a float, a bool or None. `text` is a scalar as it was written.

    The methods take `what`, the words by which a message calls the value.
    """

    __slots__ = ("line", "source", "text", "value")

    def __init__(self, value: Any, text: str, line: int, source: Source) -> None:
        self.value, self.text, self.line, self.source = value, text, line, source

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self.value, self.text, self.line, self.source)

    @property
    def origin(self) -> Origin:
        return self.source.origin(self.line)

    @property
    def place(self) -> str:
        return f"{self.source.label}:{self.line}" if self.line else self.source.label

    def with_value(self, value: Any) -> "Node":
        """Another value at the same place. Text also stands for how it was written."""
        return Node(value, value if isinstance(value, str) else self.text, self.line, self.source)

    def error(self, cause: str, remedy: str = "") -> ScenarioError:
        return self.origin.error(cause, remedy)

    def unreadable(self, what: str, error: ValueTextError) -> ScenarioError:
        """The error in its text, with the place added."""
        return self.error(f"in {what}, {error.cause}", error.remedy)

    def mistaken(self, what: str, expected: str, remedy: str = "") -> ScenarioError:
        found = f"{quoted(self.text)}" if self.text else "empty"
        if isinstance(self.value, dict | list):
            found = "a mapping" if isinstance(self.value, dict) else "a list"
        return self.error(f"{what} must be {expected}, but is {found}.", remedy or f"Write {expected}.")

    def entries(self, what: str) -> dict[str, "Node"]:
        """An empty value counts as an empty mapping."""
        if isinstance(self.value, dict):
            return self.value
        if self.value is None:
            return {}
        raise self.mistaken(what, "a mapping", "Write it as {key: value, ...}, with a space after each colon.")

    def fields(self, what: str, schema: Mapping[str, Any], hints: Mapping[str, str] | None = None) -> dict[str, "Node"]:
        """The entries, which must have the keys that this part of the JSON Schema allows and requires.

        `hints` holds the remedies for keys that people expect, and that do not exist.
        """
        entries = self.entries(what)
        allowed = schema["properties"]
        for key, node in entries.items():
            if key not in allowed:
                remedy = (hints or {}).get(key.lower()) or _remedy_for_key(key, allowed)
                raise node.error(f"{what} has no key {quoted(key)}.", remedy)
        for key in schema.get("required", ()):
            if key not in entries:
                raise self.error(f"{what} needs '{key}'.", f"Add '{key}: ...'.")
        return entries

    def items(self, what: str) -> list["Node"]:
        """An empty value counts as an empty list."""
        if isinstance(self.value, list):
            return self.value
        if self.value is None:
            return []
        raise self.mistaken(what, "a list", "Write it as [a, b], or start each entry's line with '- '.")

    def one_or_more(self, what: str) -> list["Node"]:
        if self.value is None or self.value == []:
            raise self.error(f"{what} is empty.", "Give at least one value, or leave it out.")
        return self.value if isinstance(self.value, list) else [self]

    def name(self, what: str) -> str:
        if not self.text.strip():
            raise self.mistaken(what, "a name")
        return self.text.strip()

    def names(self, what: str) -> tuple[str, ...]:
        """One name or a list of them, each once."""
        return tuple(dict.fromkeys(item.name(f"an entry of {what}") for item in self.one_or_more(what)))

    def prose(self, what: str) -> str:
        if isinstance(self.value, dict | list):
            raise self.mistaken(what, "text", "Put it in quotes.")
        return "" if self.value is None else self.text

    def flag(self, what: str) -> bool:
        if not isinstance(self.value, bool):
            raise self.mistaken(what, "true or false")
        return self.value

    def choice(self, what: str, choices: Collection[str]) -> str:
        name = self.name(what)
        if name not in choices:
            raise self.error(f"{what} cannot be {quoted(name)}.", offer(name, choices))
        return name

    def plain(self) -> Any:
        """As Python's own values, with whole numbers as int."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        if isinstance(self.value, float) and abs(self.value) < _LARGEST_EXACT and self.text.lstrip("+-").isdigit():
            return int(self.value)
        return self.value


_ABSENT = Node(None, "", 0, Source("scenario", []))


def section(fields: Mapping[str, Node], key: str) -> Node:
    """The value under a key, which is empty if the key is left out."""
    return fields.get(key, _ABSENT)


def only_one_of(fields: Mapping[str, Node], keys: Collection[str], what: str) -> str | None:
    """Which of the keys, if any, is given."""
    given = [key for key in keys if key in fields]
    if len(given) > 1:
        raise fields[given[1]].error(f"{what} has both '{given[0]}' and '{given[1]}'.", "Give only one of them.")
    return given[0] if given else None


def _remedy_for_key(key: str, allowed: Collection[str]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    if nearest(key, allowed):
        return f"{offer(key, allowed)} The keys are {listed(allowed, _MOST_LISTED_KEYS)}."
    return offer(key, allowed)
