"""The options under `studies` and `solver`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin
from simrtd._limits import MAX_OUTPUT_POINTS
from simrtd._model import case
from simrtd._ranges import ANY, NOT_NEGATIVE, POSITIVE, Range
from simrtd._scenario import schema
from simrtd._scenario.readers.surroundings import Surroundings
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, only_one_of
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
        entries = {
            item.name("a study"): Node(None, "", item.line, item.source) for item in node.one_or_more("'studies'")
        }
        node = Node(entries, "", node.line, node.source)
    return node.fields("'studies'", schema.STUDIES)


def read_study(name: str, node: Node, around: Surroundings, feeds: Collection[str], outlets: Collection[str]) -> Any:
    fields = node.fields(f"the study '{name}'", schema.STUDIES["properties"][name])
    return getattr(_StudyReader(name, fields, around, feeds, outlets), name)(node.origin)


class _StudyReader:
    """Has a method for each study."""

    def __init__(
        self,
        name: str,
        fields: Mapping[str, Node],
        around: Surroundings,
        feeds: Collection[str],
        outlets: Collection[str],
    ) -> None:
        self._name, self._fields, self._around, self._scope = name, fields, around, around.scope
        self._ends = {"inlet": feeds, "outlet": outlets}

    def rtd(self, origin: Origin) -> case.RtdOptions:
        species = self._fields["species"].name("'species'") if "species" in self._fields else None
        return case.RtdOptions(
            self._grid("ages"), self._end("inlet"), self._end("outlet"), self._between(), origin, species
        )

    def transient(self, origin: Origin) -> case.TransientOptions:
        fields, record = self._fields, None
        steady = "start" in fields and fields["start"].choice("'start'", schema.STARTS) == "steady"
        if "record" in fields:
            record = tuple(dict.fromkeys(item.name("a location") for item in fields["record"].one_or_more("'record'")))
        doses = map(self._addition, fields["additions"].items("'additions'")) if "additions" in fields else ()
        stop = self._around.condition(fields["stop_when"], "'stop_when'") if "stop_when" in fields else None
        return case.TransientOptions(
            self._grid("times"), "steady" if steady else "initial", record, tuple(doses), origin, stop
        )

    def steady(self, origin: Origin) -> case.SteadyOptions:
        return case.SteadyOptions("all" in self._fields and self._fields["all"].flag("'all'"), origin)

    def micromixing(self, origin: Origin) -> case.MicromixingOptions:
        return case.MicromixingOptions(self._rising("mixing_times", TIME, NOT_NEGATIVE), origin)

    def frequency(self, origin: Origin) -> case.FrequencyOptions:
        periods = self._rising("periods", TIME, POSITIVE)
        return case.FrequencyOptions(periods, self._end("inlet"), self._end("outlet"), origin)

    def funnel(self, origin: Origin) -> case.FunnelOptions:
        durations, sizes = self._rising("durations", TIME, POSITIVE), self._rising("sizes", None, ANY)
        limit = self._number("limit", None, POSITIVE)
        return case.FunnelOptions(durations, sizes, limit, self._end("inlet"), self._end("outlet"), origin)

    def _grid(self, key: str) -> case.Grid:
        for other in ("until", "points"):
            only_one_of(self._fields, (key, other), f"the study '{self._name}'")
        points = self._number("points", PURE, _POINTS)
        until = self._number("until", TIME, POSITIVE)
        return case.Grid(self._rising(key, TIME, NOT_NEGATIVE), until, None if points is None else int(points))

    def _number(self, key: str, dimension: Dimension | None, within: Range) -> float | None:
        node = self._fields.get(key)
        return None if node is None else self._scope.number(node, f"'{key}' of '{self._name}'", dimension, within)

    def _rising(self, key: str, dimension: Dimension | None, within: Range) -> Array | None:
        if key not in self._fields:
            return None
        items, what = self._fields[key].one_or_more(f"'{key}'"), f"a value of '{key}'"
        if len(items) > MAX_OUTPUT_POINTS:
            raise self._fields[key].error(f"'{key}' passes the limit of {MAX_OUTPUT_POINTS:,} points.", "Give fewer.")
        return np.array(sorted({self._scope.number(item, what, dimension, within) for item in items}))

    def _end(self, key: str) -> str | None:
        return (
            self._fields[key].choice(f"the {key} of '{self._name}'", self._ends[key]) if key in self._fields else None
        )

    def _between(self) -> tuple[tuple[float, float], ...]:
        node = self._fields.get("between")
        if node is None:
            return ()
        items, pairs = node.items("'between'"), []
        for pair in items if all(isinstance(item.value, list) for item in items) else [node]:
            ages = [self._scope.number(item, "an age in 'between'", TIME, NOT_NEGATIVE) for item in pair.value]
            if len(ages) != 2 or ages[0] > ages[1]:
                raise pair.error("'between' takes pairs of rising ages.", "Write [2, 5], or [[0, 2], [2, 5]].")
            pairs.append((ages[0], ages[1]))
        return tuple(pairs)

    def _addition(self, node: Node) -> case.Addition:
        fields, scope = node.fields("an addition", schema.ADDITION), self._scope
        dimension = scope.units.concentration_dimension.times(VOLUME)
        amount = {
            species: scope.number(each, f"the amount of '{species}'", dimension, NOT_NEGATIVE)
            for species, each in fields["amount"].entries("'amount'").items()
        }
        time = scope.number(fields["at"], "'at' of an addition", TIME, NOT_NEGATIVE) if "at" in fields else 0.0
        return case.Addition(time, fields["into"].name("'into'"), amount, node.origin)
