"""Signals as a scenario writes them."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, listed
from simrtd._model.signals import Piecewise, Repeating, Signal, Sine, constant
from simrtd._ranges import NOT_NEGATIVE, POSITIVE, Range
from simrtd._scenario import schema
from simrtd._scenario.input_files import InputFiles, blamed_on, name_or_number
from simrtd._scenario.readers.columns import column_in_units
from simrtd._scenario.readers.piecewise import one_period, piecewise_through
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node, only_one_of
from simrtd._units.dimensions import TEMPERATURE, TIME, Dimension

if TYPE_CHECKING:
    from simrtd._files.table import DataTable

# Building a signal costs more than all else in a feed, and a sweep reads the same constants again and again.
_shared_constant = lru_cache(maxsize=1024)(constant)
# As a share of the time at which it starts. Floating point leaves a narrower one few digits of its width.
_NARROWEST_PULSE = 1e-9
_TIME_HEADING = re.compile(r"(?:t|(?i:time))(?![^\W_])")


class SignalReader:
    """Reads one value or signal, which must stay `within` a range. It has a method for each type of signal.

    A `dimension` of None takes any, and becomes that of the first level that has a unit.
    """

    def __init__(
        self,
        node: Node,
        what: str,
        dimension: Dimension | None,
        within: Range,
        scope: Scope,
        files: InputFiles,
        folder: Path,
    ) -> None:
        self._node, self._what, self.dimension = node, what, dimension
        self._is_temperature = dimension == TEMPERATURE
        self._within = POSITIVE if self._is_temperature else within
        self._scope, self._files, self._folder = scope, files, folder

    def read(self) -> Signal:
        node, what = self._node, self._what
        if not isinstance(node.value, dict):
            return _shared_constant(self._read_level(node, what))
        if "type" not in node.value:
            raise node.error(f"{what} is a signal without a 'type'.", f"Add one of {listed(schema.SIGNALS)}.")
        if node.value["type"].text in schema.DYNAMIC_VARIABLES:
            raise node.error(
                f"{what} cannot be a '{node.value['type'].text}' itself.",
                "Define it under 'variables', and write its name here.",
            )
        kind = node.value["type"].choice(f"the signal type of {what}", schema.SIGNALS)
        return getattr(self, kind)(node.fields(f"the {kind} in {what}", schema.SIGNALS[kind]))

    def _read_level(self, node: Node, what: str) -> float:
        if self._is_temperature:
            return self._scope.temperature(node, what)
        quantity = self._scope.quantity(node, what)
        self.dimension = self.dimension or quantity.firm_dimension
        return self._scope.checked(quantity, node, what, self.dimension, self._within)

    def step(self, fields: Mapping[str, Node]) -> Signal:
        after = self._level(fields, "after")
        before = self._level(fields, "before")
        if before == after:
            return constant(after)
        return Piecewise(before, np.array([self._start(fields)]), np.array([after]))

    def pulse(self, fields: Mapping[str, Node]) -> Signal:
        start = self._start(fields)
        base = self._level(fields, "base")
        width = self._scope.number(fields["width"], f"'width' in {self._what}", TIME, POSITIVE)
        height = self._difference(fields, "height")
        if width < _NARROWEST_PULSE * start or start + width == math.inf:
            raise fields["width"].error(
                f"the pulse in {self._what} is narrower than 1e-9 of its start, {start:g}, and cannot be resolved "
                "in floating point.",
                "Make it wider and lower, start it earlier, or give a dose under 'additions'.",
            )
        self._check_extremes(base + height, base + height)
        return Piecewise(base, np.array([start, start + width]), np.array([base + height, base]))

    def sine(self, fields: Mapping[str, Node]) -> Signal:
        mean = self._level(fields, "mean")
        amplitude = self._difference(fields, "amplitude")
        period = self._scope.number(fields["period"], f"'period' in {self._what}", TIME, POSITIVE)
        self._check_extremes(mean - abs(amplitude), mean + abs(amplitude))
        return Sine(mean, amplitude, period) if amplitude else constant(mean)

    def table(self, fields: Mapping[str, Node]) -> Signal:
        times, values = self._rows_of_file(fields) if "file" in fields else self._written_rows(fields)
        falls = times[1:] < times[:-1]
        if falls.any():
            row = falls.argmax()
            raise self._node.error(
                f"the times in {self._what} must rise, but {times[row + 1]:g} follows {times[row]:g}.",
                "Sort the rows by time.",
            )
        self._check_extremes(values.min(), values.max())
        choice = fields.get("interpolation")
        linear = choice is None or choice.choice("'interpolation'", schema.INTERPOLATIONS) == "linear"
        try:
            with np.errstate(over="raise", invalid="raise"):
                if "period" in fields:
                    return self._repeating(times, values, linear, fields["period"])
                return piecewise_through(times, values, linear)
        except FloatingPointError:
            raise self._node.error(f"{self._what} changes too steeply to calculate with.", "Use a step.") from None

    def _repeating(self, times: Array, values: Array, linear: bool, node: Node) -> Signal:
        period = self._scope.number(node, f"'period' in {self._what}", TIME, POSITIVE)
        span = times[-1] - times[0]
        if span > period and not math.isclose(span, period):
            raise node.error(
                f"the times in {self._what} span {span:g}, which is more than its period of {period:g}.",
                "Give the rows of one period only.",
            )
        cycle = piecewise_through(*one_period(times, values, linear, period), linear)
        return Repeating(cycle, period) if cycle.varies else cycle

    def _written_rows(self, fields: Mapping[str, Node]) -> tuple[Array, Array]:
        if set(fields) - {"interpolation", "period"} != {"type", "times", "values"}:
            raise self._node.error(
                f"the table in {self._what} needs either 'times' and 'values', or 'file'.",
                "'time', 'value' and 'sheet' go with 'file'.",
            )
        what_time, what_value = f"a time in {self._what}", f"a value in {self._what}"
        times = [self._scope.number(item, what_time, TIME) for item in fields["times"].one_or_more("'times'")]
        values = [self._read_level(item, what_value) for item in fields["values"].one_or_more("'values'")]
        if len(times) != len(values):
            raise self._node.error(
                f"the table in {self._what} has {len(times)} times and {len(values)} values.",
                "Give one value for each time. A decimal comma splits a number in two: write 1.5, not 1,5.",
            )
        return np.array(times), np.array(values)

    def _rows_of_file(self, fields: Mapping[str, Node]) -> tuple[Array, Array]:
        table = self._files.table(fields, self._folder)
        time_index = self._column(table, fields, "time")
        times, _ = column_in_units(table, time_index, self._node, self._scope.units, TIME)
        value_index = self._column(table, fields, "value")
        values, self.dimension = column_in_units(table, value_index, self._node, self._scope.units, self.dimension)
        filled = ~(np.isnan(times) | np.isnan(values))
        if time_index == value_index or not filled.any() or np.isinf(times).any():
            raise self._wrong_columns(table, f"gives {self._what} no rows of a time and a value")
        return times[filled], values[filled]

    def _column(self, table: "DataTable", fields: Mapping[str, Node], word: str) -> int:
        """That of the time or of the value. In a wider table than of two, only the time need not be named."""
        if key := only_one_of(fields, (word, f"{word}s"), f"the table in {self._what}"):
            with blamed_on(self._node):
                return table.column(name_or_number(fields[key], f"'{key}'"))
        usual = _time_then_values(table)
        if len(usual) != 2 and "value" not in fields and "values" not in fields:
            raise self._wrong_columns(
                table, f"does not have just two columns of numbers, so {self._what} must say which to use"
            )
        if word == "value":
            return usual[1]
        return usual[0] if usual else 0

    def _wrong_columns(self, table: "DataTable", cause: str) -> ScenarioError:
        remedy = f"Add 'time: ...' and 'value: ...' with two of {listed(table.headings)}."
        return self._node.error(f"{table.name} {cause}.", remedy)

    def _level(self, fields: Mapping[str, Node], key: str) -> float:
        if key in fields:
            return self._read_level(fields[key], f"'{key}' in {self._what}")
        if self.dimension == TEMPERATURE:
            raise self._node.error(f"{self._what} needs '{key}', which would otherwise be 0 K.", f"Add '{key}: ...'.")
        return 0.0

    def _difference(self, fields: Mapping[str, Node], key: str) -> float:
        node, what = fields[key], f"'{key}' in {self._what}"
        self.dimension = self.dimension or self._scope.quantity(node, what).firm_dimension
        return self._scope.difference(node, what, self.dimension)

    def _start(self, fields: Mapping[str, Node]) -> float:
        return self._scope.number(fields["at"], f"'at' in {self._what}", TIME, NOT_NEGATIVE) if "at" in fields else 0.0

    def _check_extremes(self, low: float, high: float) -> None:
        # An overflow is told first.
        for extreme in (high, low) if high == math.inf else (low, high):
            if not self._within.holds(extreme) or math.isinf(extreme):
                allowed = "finite" if math.isinf(extreme) else self._within
                raise self._node.error(
                    f"{self._what} must stay {allowed}, but reaches {extreme:g}.", "Change the signal so that it does."
                )


def _time_then_values(table: "DataTable") -> list[int]:
    """The columns, less those of remarks if there are over two. One that is headed as the time comes first."""
    columns = list(range(len(table.headings)))
    if len(columns) > 2:
        columns = [index for index in columns if any(re.match(r"[-+.,]*[0-9]", cell) for cell in table.sample(index))]
    return sorted(columns, key=lambda index: not _TIME_HEADING.match(table.headings[index]))
