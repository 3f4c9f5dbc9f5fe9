"""The results of many runs, the members of a sweep or a comparison, kept as a few arrays."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simrtd._studies.results import Results, Variable


class Batch(NamedTuple):
    """Members with the same coordinates. A variable's values have a first axis: a row each, or one row for all."""

    members: list[int]
    variables: dict[str, Variable]
    coordinates: dict[str, Variable]
    attributes: dict[str, Any]


@dataclass
class Harvest:
    """A member may be in several batches, with other variables in each. `said` holds texts by kind and member."""

    batches: list[Batch] = field(default_factory=list)
    said: dict[str, dict[int, str]] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    bad_input: set[int] = field(default_factory=set)

    def say(self, kind: str, member: int, sentences: Iterable[str]) -> None:
        texts = self.said.setdefault(kind, {})
        lines = [*texts.get(member, "").splitlines(), *(sentence.replace("\n", " ") for sentence in sentences)]
        if lines:
            texts[member] = "\n".join(dict.fromkeys(lines))

    def add(self, found: Iterable[tuple[int, Results]]) -> None:
        likeness = _Likeness()
        groups: dict[Hashable, list[tuple[int, Results]]] = {}
        # Members from one stack share their dicts, so most of the work is skipped by identity.
        for member, results in list(found):
            groups.setdefault(likeness.of(results), []).append((member, results))
            for kind, sentences in results.sentences.items():
                if sentences:
                    self.say(kind, member, sentences)
        self.batches += map(_batch, groups.values())

    def take(self, other: "Harvest") -> None:
        self.batches += other.batches
        self.failures |= other.failures
        self.bad_input |= other.bad_input
        for kind, texts in other.said.items():
            self.said.setdefault(kind, {}).update(texts)

    @property
    def members(self) -> set[int]:
        return {member for batch in self.batches for member in batch.members} | set(self.failures)


class _Likeness:
    """Gives equal keys to results that fit in one batch. They must outlive it, as it knows them by identity."""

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


def _batch(group: list[tuple[int, Results]]) -> Batch:
    first, variables = group[0][1], {}
    for name, variable in first.variables.items():
        rows = [results.variables[name].values for _, results in group]
        shared = all(row is variable.values for row in rows)
        variables[name] = variable._replace(values=variable.values[None] if shared else np.array(rows))
    attributes = merged_attributes({id(each.attributes): each.attributes for _, each in group}.values())
    return Batch([member for member, _ in group], variables, first.coordinates, attributes)


def merged_attributes(attributes: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The loosest tolerances, every method that was used, and otherwise what the first member says."""
    merged: dict[str, Any] = {}
    for each in attributes:
        for name, value in each.items():
            if name in ("solver_rtol", "solver_atol"):
                merged[name] = max(merged.get(name, value), value)
            elif name == "solver_method" and name in merged:
                merged[name] = ", ".join(sorted({*merged[name].split(", "), *value.split(", ")}))
            else:
                merged.setdefault(name, value)
    return merged
