"""The options under `studies` and `solver`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._limits import MAX_OUTPUT_POINTS
from simrtd._model import case
from simrtd._model.study_keys import StudyKey, study_keys
from simrtd._ranges import NOT_NEGATIVE, POSITIVE, Range
from simrtd._scenario import schema
from simrtd._scenario.readers.context import Context
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, only_one_of, section
from simrtd._units.dimensions import PURE, TIME, VOLUME, Dimension

_POINTS = Range(2, MAX_OUTPUT_POINTS, whole=True)
_RELATIVE_TOLERANCE = Range(1e-14, 0.5)


def read_solver(node: Node, scope: Scope) -> case.SolverOptions:
    fields = node.fields("'solver'", schema.SOLVER)
    concentration = scope.units.concentration_dimension
    return case.SolverOptions(
        fields["method"].choice("the solver's method", schema.SOLVER_METHODS) if "method" in fields else None,
        scope.number(fields["rtol"], "'rtol'", PURE, _RELATIVE_TOLERANCE) if "rtol" in fields else None,
        scope.number(fields["atol"], "'atol'", concentration, POSITIVE) if "atol" in fields else None,
    )


def written_studies(node: Node) -> dict[str, Node]:
    """A list of names asks for those studies with their defaults."""
    if isinstance(node.value, list | str):
        names = node.one_or_more("'studies'")
        node = node.with_value({item.name("a study"): Node(None, "", item.line, item.source) for item in names})
    return node.fields("'studies'", schema.STUDIES)


def read_study(name: str, node: Node, context: Context, feeds: Collection[str], outlets: Collection[str]) -> Any:
    """The study's options."""
    fields = node.fields(f"the study '{name}'", schema.STUDIES["properties"][name])
    reader = _StudyReader(name, fields, context, feeds, outlets)
    options = case.STUDY_OPTIONS[name]
    values = {
        key: reader.read(key, declared)
        for key, declared in study_keys(options).items()
        if key in fields or declared.form == "grid"
    }
    return options(origin=node.origin, **values)


class _StudyReader:
    def __init__(
        self,
        name: str,
        fields: Mapping[str, Node],
        context: Context,
        feeds: Collection[str],
        outlets: Collection[str],
    ) -> None:
        self._name, self._fields, self._context, self._scope = name, fields, context, context.scope
        self._ends = {"inlet": feeds, "outlet": outlets}

    def read(self, key: str, declared: StudyKey) -> Any:
        node, what = section(self._fields, key), f"'{key}' of '{self._name}'"
        match declared.form:
            case "number":
                return self._scope.number(node, what, declared.dimension, declared.within)
            case "numbers":
                return self._rising(key, declared)
            case "grid":
                return self._grid(key, declared)
            case "pairs":
                return self._pairs(key, declared)
            case "name":
                return node.name(what)
            case "names":
                return node.names(what)
            case "choice":
                return node.choice(what, declared.choices)
            case "flag":
                return node.flag(what)
            case "inlet" | "outlet":
                return node.choice(f"the {key} of '{self._name}'", self._ends[declared.form])
            case "additions":
                return tuple(map(self._addition, node.items(what)))
            case "condition":
                return self._context.condition(node, f"'{key}'")

    def _grid(self, key: str, declared: StudyKey) -> case.Grid:
        for other in ("until", "points"):
            only_one_of(self._fields, (key, other), f"the study '{self._name}'")
        if key in self._fields:
            return case.Grid(self._rising(key, declared))
        until = self._number("until", declared.dimension, POSITIVE)
        points = self._number("points", PURE, _POINTS)
        return case.Grid(None, until, None if points is None else int(points))

    def _number(self, key: str, dimension: Dimension | None, within: Range) -> float | None:
        node = self._fields.get(key)
        return None if node is None else self._scope.number(node, f"'{key}' of '{self._name}'", dimension, within)

    def _numbers(self, items: list[Node], key: str, declared: StudyKey) -> list[float]:
        return [self._scope.number(item, f"a value of '{key}'", declared.dimension, declared.within) for item in items]

    def _rising(self, key: str, declared: StudyKey) -> Array:
        items = self._fields[key].one_or_more(f"'{key}'")
        if len(items) > MAX_OUTPUT_POINTS:
            raise self._fields[key].error(f"'{key}' passes the limit of {MAX_OUTPUT_POINTS:,} points.", "Give fewer.")
        return np.array(sorted(set(self._numbers(items, key, declared))))

    def _pairs(self, key: str, declared: StudyKey) -> tuple[tuple[float, float], ...]:
        node = self._fields[key]
        items = node.items(f"'{key}'")
        is_nested = all(isinstance(item.value, list) for item in items)
        pairs = []
        for pair in items if is_nested else [node]:
            ends = self._numbers(pair.value, key, declared)
            if len(ends) != 2 or ends[0] > ends[1]:
                raise pair.error(f"'{key}' takes pairs of rising values.", "Write [2, 5], or [[0, 2], [2, 5]].")
            pairs.append((ends[0], ends[1]))
        return tuple(pairs)

    def _addition(self, node: Node) -> case.Addition:
        fields = node.fields("an addition", schema.ADDITION)
        scope = self._scope
        dimension = scope.units.concentration_dimension.times(VOLUME)
        amount = {
            species: scope.number(each, f"the amount of '{species}'", dimension, NOT_NEGATIVE)
            for species, each in fields["amount"].entries("'amount'").items()
        }
        time = scope.number(fields["at"], "'at' of an addition", TIME, NOT_NEGATIVE) if "at" in fields else 0.0
        return case.Addition(time, fields["into"].name("'into'"), amount, node.origin)
