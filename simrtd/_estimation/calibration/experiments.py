"""The rows of the tables, sorted into experiments: transients and steady states, each at its own conditions."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._estimation.calibration.columns import TIME, ColumnRoles, TableColumn
from simrtd._estimation.calibration.conversion import UnitConverter
from simrtd._estimation.calibration.observables import Observable
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions
from simrtd._records.reading.clock import read_clock
from simrtd._records.reading.columns import find_channels, holds_stamps
from simrtd._records.reading.sources import table_of
from simrtd._records.reading.time_units import time_unit_named
from simrtd._units.units import Units

# Clock times that begin before this many seconds are the readings of a stopwatch.
_STOPWATCH = 3600


@dataclass(eq=False)
class MeasuredRun:
    """`rows` are numbers of the rows of the Measurements. `times` rise, and are None for a steady state."""

    conditions: dict[str, float]
    rows: Array
    observed: list[int]
    times: Array | None


class _TablePart(NamedTuple):
    """Rows of one table, with at most one column for each observable."""

    table: DataTable
    rows: Array
    times: Array
    conditions: dict[str, Array]
    columns: dict[int, TableColumn]


@dataclass(eq=False)
class Measurements:
    """`values` are by row and observable, NaN where there is none. `times` are NaN in the rows of steady states.

    Until `convert` is called, the values are in the units of their tables.
    """

    observables: list[Observable]
    values: Array
    times: Array
    files: list[str]
    lines: Array
    experiments: list[MeasuredRun]
    _parts: list[_TablePart] = field(repr=False)

    @property
    def is_measured(self) -> Array:
        return ~np.isnan(self.values)

    def convert(self, converter: UnitConverter, labels: list[str]) -> None:
        """`labels` are the scenario's units, by observable. Those of targets are known only after a run."""
        first = 0
        for part in self._parts:
            rows = slice(first, first + len(part.rows))
            for index, column in part.columns.items():
                name = self.observables[index].name
                self.values[rows, index] = converter.converted(self.values[rows, index], column, labels[index], name)
            first = rows.stop


def tables_of(data: Any) -> list[DataTable]:
    is_list = isinstance(data, list | tuple) and all(map(_is_table, data))
    if is_list and not data:
        raise DataError("The list of data is empty.\nGive a table, or a list of them.")
    tables = [table_of(each, TracerOptions()) for each in (data if is_list else [data])]
    for number, table in enumerate(tables, 1):
        if len(tables) > 1 and table.name == "data":
            table.name = f"table {number}"
    return tables


def _is_table(item: Any) -> bool:
    """As against one of the two arrays of a pair."""
    is_pair = isinstance(item, tuple | list) and len(item) == 2 and np.ndim(item[0]) > 0
    return is_pair or isinstance(item, str | os.PathLike | pd.DataFrame | Mapping)


def measurements_of(all_roles: list[ColumnRoles], converter: UnitConverter, units: Units) -> Measurements:
    by_name = {observable.name: observable for roles in all_roles for observable, _ in roles.measured}
    parts = [part for roles in all_roles for part in _parts(roles, list(by_name), converter, units)]
    values = np.vstack([_values(part, len(by_name)) for part in parts])
    for name, column in zip(by_name, values.T, strict=True):
        if np.isnan(column).all():
            raise DataError(f"The column of '{name}' has no number that can be used.\nFill it in, or leave it out.")
    times = np.concatenate([part.times for part in parts])
    return Measurements(
        list(by_name.values()),
        values,
        times,
        [Path(part.table.name).name for part in parts for _ in part.rows],
        np.concatenate([part.table.lines[part.rows] for part in parts]),
        _experiments(parts, values, times),
        parts,
    )


def _parts(roles: ColumnRoles, names: list[str], converter: UnitConverter, units: Units) -> list[_TablePart]:
    """Columns that repeat a measurement make parts of their own."""
    table = roles.table
    conditions = {
        name: converter.as_parameter(table.numbers(column.place), column, name)
        for name, column in sorted(roles.conditions.items())
    }
    needed = dict(conditions)
    times = np.full(len(table.lines), np.nan)
    if roles.time:
        times = needed[TIME] = _times(roles, conditions, converter, units)
    repeats: list[dict[int, TableColumn]] = []
    for observable, column in roles.measured:
        index = names.index(observable.name)
        if all(index in each for each in repeats):
            repeats.append({})
        next(each for each in repeats if index not in each)[index] = column
    parts = []
    for columns in repeats:
        is_filled = np.any([~np.isnan(table.numbers(column.place)) for column in columns.values()], axis=0)
        rows = np.flatnonzero(_complete_rows(needed, is_filled, table))
        of_rows = {name: each[rows] for name, each in conditions.items()}
        parts.append(_TablePart(table, rows, times[rows], of_rows, columns))
    return parts


def _complete_rows(needed: Mapping[str, Array], is_filled: Array, table: DataTable) -> Array:
    """Which of the filled rows have all that is `needed`. Warns of the others."""
    for name, numbers in needed.items():
        if len(lacking := table.lines[is_filled & np.isnan(numbers)]):
            subject, verb = (f"{len(lacking)} rows have", "are") if len(lacking) > 1 else ("a row has", "is")
            warn(f"{table.name}:{lacking[0]}: {subject} no '{name}' and {verb} left out. Write the value in every row.")
        is_filled = is_filled & ~np.isnan(numbers)
    return is_filled


def _times(roles: ColumnRoles, conditions: Mapping[str, Array], converter: UnitConverter, units: Units) -> Array:
    table, column = roles.table, roles.time
    assert column
    if holds_stamps(table, column.place):
        numbers, column = _seconds(column, roles.measured[0][1], conditions), column._replace(unit="s")
    else:
        numbers, column = table.numbers(column.place), column._replace(unit=time_unit_named(column.unit) or column.unit)
    if (numbers < 0).any():
        row = np.argmax(numbers < 0)
        raise DataError(
            f"{table.name}:{table.lines[row]}: the time {numbers[row]:g} is before the scenario starts.\n"
            "Count the times from the start of the experiment, and leave out earlier rows."
        )
    return converter.converted(numbers, column, units.label(time=1), TIME)


def _seconds(column: TableColumn, measured: TableColumn, conditions: Mapping[str, Array]) -> Array:
    """Since the start of each experiment, from clock times or dates."""
    table, options = column.table, TracerOptions(time=column.place + 1, signal=measured.place + 1)
    [channel] = find_channels(table, options)
    clock = read_clock(table, channel.times, options)
    if not clock.dated and np.nanmin(clock.readings) < _STOPWATCH:
        return clock.readings
    warn(
        f"{table.name}: '{column.heading}' holds clock times, so the first row of each experiment is taken as time 0. "
        "If it began earlier, add a row with only that time."
    )
    groups = list(conditions.values()) or np.zeros(len(clock.readings))
    starts = pd.Series(clock.readings).groupby(groups).transform("min")
    return clock.readings - starts.to_numpy()


def _values(part: _TablePart, count: int) -> Array:
    values = np.full((len(part.rows), count), np.nan)
    for index, column in part.columns.items():
        values[:, index] = part.table.numbers(column.place)[part.rows]
    return values


def _experiments(parts: list[_TablePart], values: Array, times: Array) -> list[MeasuredRun]:
    rows_of: dict[tuple[bool, tuple[tuple[str, float], ...]], list[int]] = {}
    of_rows = (
        tuple((name, float(each[row])) for name, each in part.conditions.items())
        for part in parts
        for row in range(len(part.rows))
    )
    for row, conditions in enumerate(of_rows):
        rows_of.setdefault((bool(np.isnan(times[row])), conditions), []).append(row)
    return [
        MeasuredRun(
            dict(conditions),
            np.array(rows),
            np.flatnonzero(~np.isnan(values[rows]).all(axis=0)).tolist(),
            None if is_steady else np.unique(times[rows]),
        )
        for (is_steady, conditions), rows in rows_of.items()
    ]
