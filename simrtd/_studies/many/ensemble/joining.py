"""Joins the members' results, whatever their locations, species and sizes, in one set of arrays."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError
from simrtd._limits import MAX_OUTPUT_VALUES
from simrtd._studies.many.ensemble.outcomes import Batch, Harvest, merged_attributes
from simrtd._studies.results import Results, Variable

_NUMBER = re.compile(r"[-+]?\d[\d,.]*(?:e[-+]?\d+)?")
_MOST_SENTENCES = 10
_FILLS = {"b": False, "U": ""}


def check_size(values: int) -> None:
    if values > MAX_OUTPUT_VALUES:
        raise ScenarioError(
            f"The result would hold about {values:,} values, and the limit is {MAX_OUTPUT_VALUES:,}.\n"
            "Use fewer runs, name only the studies that you need, or give them 'record' and fewer 'points'."
        )


def joined(harvest: Harvest, dims: tuple[str, ...], shape: tuple[int, ...]) -> Results:
    """Members lie along `dims` in the order of their numbers. What one lacks is NaN, False or empty text."""
    batches, count = sorted(harvest.batches, key=lambda batch: batch.members[0]), math.prod(shape)
    results = Results(attributes=merged_attributes(batch.attributes for batch in batches))
    axes = {name: each for batch in batches for name, each in batch.coordinates.items() if each.dims == (name,)}
    places: list[dict[str, Array]] = [{} for _ in batches]
    for name, axis in axes.items():
        results.coordinates[name] = axis._replace(values=_join_axis(name, batches, places))

    parts: dict[str, list[tuple[list[int], Variable, dict[str, Array]]]] = {}
    sizes = {name: len(axis.values) for name, axis in results.coordinates.items()}
    beside_axes: set[str] = set()
    for batch, place in zip(batches, places, strict=True):
        beside = {
            name: each._replace(values=each.values[None])
            for name, each in batch.coordinates.items()
            if name not in axes
        }
        beside_axes.update(beside)
        for name, variable in (batch.variables | beside).items():
            parts.setdefault(name, []).append((batch.members, variable, place))
            for dim, size in zip(variable.dims, variable.values.shape[1:], strict=True):
                sizes[dim] = max(sizes.get(dim, 0), size)
    check_size(count * sum(math.prod(sizes[dim] for dim in each[0][1].dims) for each in parts.values()))

    for name, pieces in parts.items():
        first = pieces[0][1]
        inner = tuple(sizes[dim] for dim in first.dims)
        values = _filled(pieces, (count, *inner)).reshape(shape + inner)
        home = results.coordinates if name in beside_axes else results.variables
        home[name] = Variable(dims + first.dims, values, dict(first.attrs))
    failed = np.zeros(count, bool)
    failed[list(harvest.failures)] = True
    results.add("failed", dims, failed.reshape(shape), "whether the run failed")
    results.add("failure", dims, _texts(harvest.failures, shape), "why the run failed")
    for kind, texts in ({"warnings": dict[int, str]()} | harvest.said).items():
        results.add(kind, dims, _texts(texts, shape), f"the run's {kind.replace('_', ' ')}, a sentence on each line")
    return results


def _texts(texts: Mapping[int, str], shape: tuple[int, ...]) -> Array:
    values, known = np.full(math.prod(shape), "", object), dict[str, str]()
    values[list(texts)] = [known.setdefault(text, text) for text in texts.values()]
    return values.reshape(shape)


def _join_axis(name: str, batches: Sequence[Batch], places: list[dict[str, Array]]) -> Array:
    """All the labels. `places` is told where a batch's own labels went, unless they are the first ones."""
    keys = {
        number: (labels.dtype, labels.tobytes())
        for number, batch in enumerate(batches)
        if name in batch.coordinates and len(labels := batch.coordinates[name].values)
    }
    distinct = {key: batches[number].coordinates[name].values for number, key in keys.items()}
    if len(distinct) <= 1:
        return next(iter(distinct.values()), np.array([], str))
    union = _in_order if next(iter(distinct.values())).dtype.kind == "U" else _rising
    every = union([each.tolist() for each in distinct.values()])
    position = {label: index for index, label in enumerate(every)}
    indices = {key: np.array([position[label] for label in each.tolist()]) for key, each in distinct.items()}
    for number, key in keys.items():
        if not np.array_equal(indices[key], np.arange(len(indices[key]))):
            places[number][name] = indices[key]
    return np.array(every)


def _rising(lists: list[list[Any]]) -> list[Any]:
    return sorted({label for labels in lists for label in labels})


def _in_order(lists: list[list[Any]]) -> list[Any]:
    """A new name goes before the known one that it precedes in its own list, so that outlets stay last."""
    union = lists[0]
    for labels in lists[1:]:
        known, before, waiting = set(union), {}, list[Any]()
        for label in labels:
            if label in known:
                before[label], waiting = waiting, []
            else:
                waiting.append(label)
        union = [each for label in union for each in (*before.get(label, ()), label)] + waiting
    return union


def _filled(pieces: list[tuple[list[int], Variable, dict[str, Array]]], shape: tuple[int, ...]) -> Array:
    dtype = np.result_type(*{variable.values.dtype for _, variable, _ in pieces})
    whole = np.full(shape, _FILLS.get(dtype.kind, np.nan), dtype if dtype.kind in _FILLS else float)
    for members, (dims, values, _), place in pieces:
        sizes = values.shape[1:]
        if place.keys().isdisjoint(dims):
            index: Any = (members, *map(slice, sizes))
        else:
            inner = [place.get(dim, np.arange(size)) for dim, size in zip(dims, sizes, strict=True)]
            index = np.ix_(np.array(members), *inner)
        whole[index] = values
    return whole


def digest(texts: Mapping[int, str], count: int, name_of: Callable[[int], str]) -> list[str]:
    """The members' sentences, each kind once: those that differ only in their numbers count as one."""
    by_text: dict[str, list[int]] = {}
    for member in sorted(texts):
        by_text.setdefault(texts[member], []).append(member)
    kinds: dict[str, tuple[list[str], list[int]]] = {}
    for text, members in by_text.items():
        for line in text.splitlines():
            wordings, sayers = kinds.setdefault(_NUMBER.sub("#", line), ([], []))
            wordings.append(line)
            sayers += members
    sentences = []
    for wordings, sayers in list(kinds.values())[:_MOST_SENTENCES]:
        number = len(set(sayers))
        if number == count and len(set(wordings)) == 1:
            sentences.append(wordings[0])
        else:
            alike = "likewise" if len(set(wordings)) == 1 else "with other numbers"
            others = f" (and {alike} in {number - 1:,} more of the {count:,} runs)" if number > 1 else ""
            sentences.append(f"At {name_of(sayers[0])}{others}: {wordings[0]}")
    if len(kinds) > _MOST_SENTENCES:
        sentences.append(f"{len(kinds) - _MOST_SENTENCES:,} more are kept run by run in the result.")
    return sentences
