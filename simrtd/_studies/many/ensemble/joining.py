"""Joins the members' results, whatever their locations, species and sizes, in one set of arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError
from simrtd._limits import MAX_OUTPUT_VALUES
from simrtd._studies.many.ensemble.outcomes import MemberGroup, Outcomes, merged_attributes
from simrtd._studies.results import ResultArray, Results

# What stands for a missing value, by numpy's kind of array, where NaN cannot.
_FILLS = {"b": False, "U": ""}


class _Piece(NamedTuple):
    """One group's part of a variable. `places` says where its labels lie on each axis that has others before them."""

    members: list[int]
    variable: ResultArray
    places: dict[str, Array]


def check_size(values: int) -> None:
    if values > MAX_OUTPUT_VALUES:
        raise ScenarioError(
            f"The result would hold about {values:,} values, and the limit is {MAX_OUTPUT_VALUES:,}.\n"
            "Use fewer runs, name only the studies that you need, or give them 'record' and fewer 'points'."
        )


def joined(outcomes: Outcomes, dims: tuple[str, ...], shape: tuple[int, ...]) -> Results:
    """Members lie along `dims` in the order of their numbers. What one lacks is NaN, False or empty text."""
    groups = sorted(outcomes.groups, key=lambda group: group.members[0])
    count = math.prod(shape)
    results = Results(attributes=merged_attributes(group.attributes for group in groups))
    axes = {name: each for group in groups for name, each in group.coordinates.items() if each.dims == (name,)}
    places: list[dict[str, Array]] = [{} for _ in groups]
    for name, axis in axes.items():
        results.coordinates[name] = axis._replace(values=_join_axis(name, groups, places))

    pieces = _pieces(groups, places, set(axes))
    sizes = {name: len(axis.values) for name, axis in results.coordinates.items()}
    for piece in (piece for parts in pieces.values() for piece in parts):
        for dim, size in zip(piece.variable.dims, piece.variable.values.shape[1:], strict=True):
            sizes[dim] = max(sizes.get(dim, 0), size)
    shapes = {name: tuple(sizes[dim] for dim in parts[0].variable.dims) for name, parts in pieces.items()}
    check_size(count * sum(map(math.prod, shapes.values())))

    coordinate_names = {name for group in groups for name in group.coordinates}
    for name, parts in pieces.items():
        first = parts[0].variable
        values = _filled(parts, (count, *shapes[name])).reshape(shape + shapes[name])
        home = results.coordinates if name in coordinate_names else results.variables
        home[name] = ResultArray(dims + first.dims, values, dict(first.attrs))
    _add_reports(results, outcomes, dims, shape)
    return results


def _pieces(groups: list[MemberGroup], places: list[dict[str, Array]], axes: set[str]) -> dict[str, list[_Piece]]:
    """By name: the variables, and the coordinates that are no axes, which may differ between members too."""
    pieces: dict[str, list[_Piece]] = {}
    for group, own_places in zip(groups, places, strict=True):
        variables = dict(group.variables)
        for name, coordinate in group.coordinates.items():
            if name not in axes:
                variables[name] = coordinate._replace(values=coordinate.values[None])
        for name, variable in variables.items():
            pieces.setdefault(name, []).append(_Piece(group.members, variable, own_places))
    return pieces


def _add_reports(results: Results, outcomes: Outcomes, dims: tuple[str, ...], shape: tuple[int, ...]) -> None:
    failed = np.zeros(math.prod(shape), bool)
    failed[list(outcomes.failures)] = True
    results.add("failed", dims, failed.reshape(shape), "whether the run failed")
    results.add("failure", dims, _texts(outcomes.failures, shape), "why the run failed")
    for kind in dict.fromkeys(["warnings", *outcomes.sentences]):
        long_name = f"the run's {kind.replace('_', ' ')}, a sentence on each line"
        results.add(kind, dims, _texts(outcomes.said(kind), shape), long_name)


def _texts(texts: Mapping[int, str], shape: tuple[int, ...]) -> Array:
    """Equal texts are one object, as a million runs may say the same."""
    values = np.full(math.prod(shape), "", object)
    known: dict[str, str] = {}
    values[list(texts)] = [known.setdefault(text, text) for text in texts.values()]
    return values.reshape(shape)


def _join_axis(name: str, groups: Sequence[MemberGroup], places: list[dict[str, Array]]) -> Array:
    """All the labels. `places` is told where a group's own labels went, unless they are the first ones."""
    keys, distinct = {}, {}
    for number, group in enumerate(groups):
        if name in group.coordinates and group.coordinates[name].values.size:
            labels = group.coordinates[name].values
            keys[number] = labels.dtype, labels.tobytes()
            distinct[keys[number]] = labels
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
        known = set(union)
        before: dict[Any, list[Any]] = {}
        waiting: list[Any] = []
        for label in labels:
            if label in known:
                before[label] = waiting
                waiting = []
            else:
                waiting.append(label)
        union = [each for label in union for each in (*before.get(label, ()), label)] + waiting
    return union


def _filled(pieces: list[_Piece], shape: tuple[int, ...]) -> Array:
    dtype = np.result_type(*{piece.variable.values.dtype for piece in pieces})
    whole = np.full(shape, _FILLS[dtype.kind], dtype) if dtype.kind in _FILLS else np.full(shape, np.nan)
    for members, (dims, values, _), places in pieces:
        sizes = values.shape[1:]
        if places.keys().isdisjoint(dims):
            index: Any = (members, *map(slice, sizes))
        else:
            inner = [places.get(dim, np.arange(size)) for dim, size in zip(dims, sizes, strict=True)]
            index = np.ix_(np.array(members), *inner)
        whole[index] = values
    return whole
