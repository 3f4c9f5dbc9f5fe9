"""YAML text to nodes, with the scalars of YAML 1.2. Built from the parser's events, so limits act as it reads."""

import math
import re
import unicodedata
from itertools import pairwise
from typing import Any

import yaml

from simrtd._arithmetic.syntax import NUMBER
from simrtd._errors import Origin, ScenarioError, quoted
from simrtd._limits import MAX_ALIASED_VALUES, MAX_NESTING, MAX_VALUES
from simrtd._scenario.yaml.nodes import Node, Source

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_LINE_BREAK = re.compile("\r\n|[\n\r\x85\u2028\u2029]")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("null", "Null", "NULL", "~", ""), None),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
    **dict.fromkeys((".inf", ".Inf", ".INF", "+.inf"), math.inf),
    **dict.fromkeys(("-.inf", "-.Inf", "-.INF"), -math.inf),
    **dict.fromkeys((".nan", ".NaN", ".NAN"), math.nan),
}
_DECIMAL_POINT = "Write numbers with a decimal point, as in 1.5, and put a space after each comma between values."


def parse_yaml(text: str, label: str) -> Node:
    # Word processors and web pages leave spaces that do not break, and marks that cannot be seen.
    text = re.sub("[\xa0\u202f\u3000]", " ", text)
    text = re.sub("[\u200b\ufeff]", "", text).rstrip("\x1a")
    text = unicodedata.normalize("NFC", text)
    source = Source(label, _LINE_BREAK.split(text))
    if stray := _UNPRINTABLE.search(text):
        line = len(_LINE_BREAK.findall(text, 0, stray.start())) + 1
        raise Origin(label, line).error(
            f"the character U+{ord(stray[0]):04X} cannot stand in a scenario.", "Remove it, and save as plain text."
        )
    # Counting them one by one would take many seconds.
    if text.count(",") + text.count(": ") > MAX_VALUES:
        raise _too_many(Origin(label))
    try:
        return _Composer(text, source).document()
    except yaml.YAMLError as error:
        raise _syntax_error(error, source) from None
    except (UnicodeError, ValueError, OverflowError):
        raise Origin(label).error("an escape in quoted text is no character.", "Remove it.") from None


def _syntax_error(error: yaml.YAMLError, source: Source) -> ScenarioError:
    """The parser marks where it failed, and for a bracket or a quote that is left open, also where that began."""
    problem = getattr(error, "problem", None) or ""
    context = getattr(error, "context", None) or ""
    marks = [mark for name in ("problem_mark", "context_mark") if (mark := getattr(error, name, None))]
    places = [source.origin(min(mark.line + 1, len(source.lines))) for mark in marks] or [source.origin(1)]
    place, opening = places[0], places[-1]
    if re.match(r"[\s-]*\t", place.text) or "tab char" in problem:
        remedy = "Replace each tab with spaces."
        return place.error("the line is indented with a tab, which YAML does not allow.", remedy)
    if "nesting" in problem:
        return _too_deep(place)
    remedy = "Check the indentation, put a space after each colon, and put text that holds ': ' in quotes."
    if place.text.lstrip().startswith("```"):
        remedy = "Remove the lines of ```, which are a Markdown code fence."
    elif "flow" in context:
        place, remedy = opening, "Check that each { and [ is closed, and that commas part the entries."
    elif "escape" in problem or "hexdecimal" in problem:
        remedy = "Write a path with / or in single quotes: in double quotes a backslash starts an escape."
    elif "quoted" in context:
        place, remedy = opening, "Close the quotes."
    elif "simple key" in context:
        place, remedy = opening, "Write the line as 'key: value'."
    return place.error(f"this is not valid YAML: {problem} {context}".strip() + ".", remedy)


def _too_deep(place: Origin) -> ScenarioError:
    return place.error(f"the file is nested deeper than the limit of {MAX_NESTING}.", "Flatten it.")


def _too_many(place: Origin) -> ScenarioError:
    return place.error(f"the file has more than the limit of {MAX_VALUES:,} values.", "Use 'tables'.")


class _Composer:
    def __init__(self, text: str, source: Source) -> None:
        self._next = _LOADER(text).get_event
        self._source = source
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._count = self._aliased = 0

    def document(self) -> Node:
        """The events that are dropped are the start of the stream and the ends of its documents."""
        self._next()
        if isinstance(self._next(), yaml.StreamEndEvent):
            return Node(None, "", 0, self._source)
        root = self._node(self._next(), 0)
        self._next()
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if self._node(self._next(), 0).value is not None:
                raise self._at(event).error("a second YAML document starts here.", "Keep one scenario in a file.")
            self._next()
        return root

    def _at(self, event: Any) -> Node:
        return Node(None, "", event.start_mark.line + 1, self._source)

    def _node(self, event: Any, depth: int) -> Node:
        node = self._at(event)
        kind = type(event)
        count_before = self._count
        if kind is yaml.AliasEvent:
            return self._alias(event.anchor, node)
        self._count += 1
        if self._count > MAX_VALUES:
            raise _too_many(node.origin)
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "map", "seq"):
            raise node.error(f"the YAML tag {quoted(event.tag)} has no meaning in a scenario.", "Remove it.")
        if kind is yaml.ScalarEvent:
            node.value = node.text = text = event.value
            if not event.style and not (event.tag or "").endswith("str"):
                node.value = float(text) if _NUMBER.fullmatch(text) else _WORDS.get(text, text)
        elif depth >= MAX_NESTING:
            raise _too_deep(node.origin)
        elif kind is yaml.MappingStartEvent:
            node.value = self._mapping(event.flow_style, depth + 1)
        else:
            node.value = self._sequence(event.flow_style, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - count_before
        return node

    def _alias(self, anchor: str, place: Node) -> Node:
        if anchor not in self._anchors:
            raise place.error(f"the alias *{anchor} has no complete anchor before it.", f"Mark a value with &{anchor}.")
        node, size = self._anchors[anchor]
        self._count += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise place.error(
                f"aliases stand for more than the limit of {MAX_ALIASED_VALUES:,} values.", "Use 'repeat' or a block."
            )
        return Node(node.value, node.text, place.line, self._source)

    def _mapping(self, inline: bool, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        previous = ""
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            key = self._node(event, depth)
            name = key.name("a key")
            value = self._node(self._next(), depth)
            value.line = key.line
            if inline and value.value is None:
                _check_not_cut_at_comma(previous, key)
            previous = value.text
            if name == "<<":
                for part in value.one_or_more("'<<'"):
                    merged = part.entries("what '<<' merges") | merged
            elif name in entries:
                raise key.error(
                    f"the key {quoted(name)} is repeated; it first stands in line {entries[name].line}.",
                    "Remove or rename one of the two.",
                )
            else:
                entries[name] = value
        return merged | entries if merged else entries

    def _sequence(self, inline: bool, depth: int) -> list[Node]:
        items, spans = [], []
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            items.append(self._node(event, depth))
            spans.append((event.start_mark.index, event.end_mark.index))
        if inline and len(items) > 2:
            _check_list_commas(items, [start - end == 1 for (_, end), (start, _) in pairwise(spans)])
        return items


def _check_not_cut_at_comma(previous: str, key: Node) -> None:
    """In {...} a comma ends a value, and what follows it becomes a key without one."""
    if previous.count("(") > previous.count(")"):
        raise key.error(f"the comma after {quoted(previous)} ends the value.", "Put the arithmetic in quotes.")
    if re.match("[0-9]", key.text) and re.search("[0-9]$", previous):
        raise key.error(f"'{previous[-40:]},{key.text[:40]}' has a decimal comma.", _DECIMAL_POINT)


def _check_list_commas(items: list[Node], tight: list[bool]) -> None:
    """[0,5, 1,5] is told from [0,5,1,5] by commas with and without a space taking turns."""
    if any(first and second for first, second in pairwise(tight)):
        return
    for (left, right), is_tight in zip(pairwise(items), tight, strict=True):
        if is_tight and re.fullmatch(r"-?[0-9]+,[0-9]+(?![0-9.]).*", f"{left.text},{right.text}"):
            raise left.error(f"'{left.text[:40]},{right.text[:40]}' looks like a decimal comma.", _DECIMAL_POINT)
