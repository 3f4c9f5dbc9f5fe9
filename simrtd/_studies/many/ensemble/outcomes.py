"""The results of many runs, the members of an ensemble, kept as a few arrays."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simrtd._errors import SimrtdError, SolverError
from simrtd._studies.results import ResultArray, Results


class MemberGroup(NamedTuple):
    """Members with the same coordinates. A variable's values have a first axis: a row each, or one row for all."""

    members: list[int]
    variables: dict[str, ResultArray]
    coordinates: dict[str, ResultArray]
    attributes: dict[str, Any]


@dataclass
class Outcomes:
    """A member may be in several groups, with other variables in each. `sentences` holds texts by kind and member.

    `refused` are those of the `failures` that are the fault of the input, not of a calculation.
    """

    groups: list[MemberGroup] = field(default_factory=list)
    sentences: dict[str, dict[int, str]] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    refused: set[int] = field(default_factory=set)

    @property
    def members(self) -> set[int]:
        return {member for group in self.groups for member in group.members} | set(self.failures)

    def say(self, kind: str, member: int, sentences: Iterable[str]) -> None:
        texts = self.sentences.setdefault(kind, {})
        lines = texts.get(member, "").splitlines()
        lines += [sentence.replace("\n", " ") for sentence in sentences]
        if lines:
            texts[member] = "\n".join(dict.fromkeys(lines))

    def said(self, kind: str) -> dict[int, str]:
        return self.sentences.get(kind, {})

    def fail(self, member: int, error: SimrtdError) -> None:
        self.failures[member] = str(error)
        if not isinstance(error, SolverError):
            self.refused.add(member)

    def add(self, found: Sequence[tuple[int, Results]]) -> None:
        keys = _GroupKeys()
        alike: dict[Hashable, list[tuple[int, Results]]] = {}
        for member, results in found:
            alike.setdefault(keys.of(results), []).append((member, results))
            for kind, sentences in results.sentences.items():
                if sentences:
                    self.say(kind, member, sentences)
        self.groups += map(_group, alike.values())

    def extend(self, other: "Outcomes") -> None:
        """Take in the outcomes of other members."""
        self.groups += other.groups
        self.failures |= other.failures
        self.refused |= other.refused
        for kind, texts in other.sentences.items():
            self.sentences.setdefault(kind, {}).update(texts)


class _GroupKeys:
    """Gives equal keys to results that fit in one group.

    Members that were solved together share their coordinates, which are therefore known by identity, and read once.
    The results must outlive this object.
    """

    def __init__(self) -> None:
        self._by_identity: dict[int, int] = {}
        self._by_content: dict[Hashable, int] = {}

    def of(self, results: Results) -> Hashable:
        coordinates = results.coordinates
        if id(coordinates) not in self._by_identity:
            content = tuple((name, each.values.dtype, each.values.tobytes()) for name, each in coordinates.items())
            self._by_identity[id(coordinates)] = self._by_content.setdefault(content, len(self._by_content))
        shapes = [each.values.shape for each in results.variables.values()]
        return self._by_identity[id(coordinates)], *results.variables, *shapes


def _group(alike: list[tuple[int, Results]]) -> MemberGroup:
    members, every = zip(*alike, strict=True)
    first = every[0]
    variables = {}
    for name, variable in first.variables.items():
        rows = [results.variables[name].values for results in every]
        is_shared = all(row is variable.values for row in rows)
        variables[name] = variable._replace(values=variable.values[None] if is_shared else np.array(rows))
    distinct_attributes = {id(results.attributes): results.attributes for results in every}
    return MemberGroup(list(members), variables, first.coordinates, merged_attributes(distinct_attributes.values()))


def merged_attributes(attributes: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The loosest tolerances, every method that was used, and otherwise what the first member says."""
    merged: dict[str, Any] = {}
    for each in attributes:
        for name, value in each.items():
            if name in ("solver_rtol", "solver_atol"):
                merged[name] = max(merged.get(name, value), value)
            elif name == "solver_method" and name in merged:
                methods = {*merged[name].split(", "), *value.split(", ")}
                merged[name] = ", ".join(sorted(methods))
            else:
                merged.setdefault(name, value)
    return merged
