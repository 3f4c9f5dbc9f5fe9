"""What each column of a table is: the time, a condition, a measurement, or nothing of the scenario's."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simrtd._errors import DataError, listed, offer, warn
from simrtd._estimation.calibration.observables import (
    Observable,
    looks_like_a_reading,
    nearest_heading,
    observable_named,
)
from simrtd._files.headings import plain, stem, unit_in
from simrtd._files.table import DataTable
from simrtd._records.reading.columns import holds_stamps
from simrtd._records.reading.time_units import time_unit_named
from simrtd._scenario.loading import Scenario

TIME = "time"
_LAST_BRACKETS = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])$")
Renaming = Mapping[str | int, str | None]


class TableColumn(NamedTuple):
    """`unit` is the one that the table states, if any."""

    table: DataTable
    place: int
    unit: str | None

    @property
    def heading(self) -> str:
        return self.table.headings[self.place]


@dataclass
class ColumnRoles:
    """The columns of one table. Several may have measured the same thing, as repeats."""

    table: DataTable
    time: TableColumn | None = None
    conditions: dict[str, TableColumn] = field(default_factory=dict)
    measured: list[tuple[Observable, TableColumn]] = field(default_factory=list)
    left_out: list[TableColumn] = field(default_factory=list)


def column_roles(tables: list[DataTable], renaming: Any, scenario: Scenario) -> list[ColumnRoles]:
    renaming = {} if renaming is None else renaming
    if not isinstance(renaming, Mapping) or not all(isinstance(name, str | None) for name in renaming.values()):
        raise DataError("'columns' maps headings to what they hold.\nWrite it like {'dye': 'outlet.A'}.")
    renamed = [_renamed(table, renaming) for table in tables]
    if unmatched := [key for key in renaming if not any(key in each.values() for each in renamed)]:
        key = unmatched[0]
        if len(tables) == 1:
            # This raises the table's own error, which says more.
            tables[0].column(key)
        headings = [heading for table in tables for heading in table.headings]
        raise DataError(f"No table has a column '{key}'.\n{offer(str(key), headings)}")
    return [
        _roles(table, {place: renaming[key] for place, key in keys.items()}, scenario)
        for table, keys in zip(tables, renamed, strict=True)
    ]


def _renamed(table: DataTable, renaming: Renaming) -> dict[int, str | int]:
    """The key of `renaming` that names each of the table's columns."""
    keys = {}
    for key in renaming:
        try:
            keys[table.column(key)] = key
        except DataError:
            continue
    return keys


def _roles(table: DataTable, renamed: Mapping[int, str | None], scenario: Scenario) -> ColumnRoles:
    roles = ColumnRoles(table)
    for place, heading in enumerate(table.headings):
        written = renamed.get(place, heading)
        if written is None:
            continue
        name, unit = _name_and_unit(table, place, written, scenario)
        column = TableColumn(table, place, unit)
        if name is None and place in renamed:
            raise DataError(
                f"{table.name}: '{heading}' cannot be '{written[:80]}', which the scenario does not have.\n"
                f"{nearest_heading(stem(written), scenario)}"
            )
        if name is None:
            roles.left_out.append(column)
        elif name in roles.conditions or (name == TIME and roles.time):
            raise DataError(f"{table.name}: two columns hold '{name}'.\nKeep one of them.")
        elif name == TIME:
            roles.time = column
        elif name not in scenario.parameter_names and (observable := observable_named(name, scenario)):
            roles.measured.append((observable, column))
        else:
            roles.conditions[name] = column
    _check(roles, scenario)
    return roles


def _name_and_unit(table: DataTable, place: int, written: str, scenario: Scenario) -> tuple[str | None, str | None]:
    """The whole text is tried first, as the end of a name such as k_d looks like a unit."""
    written = unicodedata.normalize("NFC", written).strip()
    is_own_heading = written == table.headings[place]
    in_unit_row = place < len(table.unit_row) and table.unit_row[place].strip()
    if name := _known(written, scenario):
        return name, table.unit(place) if in_unit_row or not is_own_heading else None
    unit = table.unit(place) if is_own_heading else unit_in(written)
    # A species such as Fe(II) has brackets of its own.
    return _known(_LAST_BRACKETS.sub("", written), scenario) or _known(stem(written), scenario), unit


def _known(name: str, scenario: Scenario) -> str | None:
    if name != TIME and (name in scenario.parameter_names or observable_named(name, scenario)):
        return name
    return TIME if plain(name) == TIME or name == "t" else None


def _check(roles: ColumnRoles, scenario: Scenario) -> None:
    """A column that is left out by a slip would change what the other columns mean."""
    table, case = roles.table, scenario.bind()
    if not roles.measured:
        first = roles.left_out[-1].heading if roles.left_out else ""
        raise DataError(
            f"{table.name}: no column holds a measurement. The columns are {listed(table.headings)}.\n"
            "Head one by a reading such as outlet.A, a variable, or a target such as conversion.A; or rename it with "
            f"'columns'. {nearest_heading(stem(first), scenario) if first else ''}".strip()
        )
    parameters = {plain(name) for name in scenario.parameter_names}
    for column in roles.left_out:
        name = stem(column.heading)
        is_like_time = time_unit_named(column.unit) or time_unit_named(name) or holds_stamps(table, column.place)
        if plain(name) in parameters or name in case.species or looks_like_a_reading(name, case):
            warn(f"{table.name}: the column '{column.heading}' is left out. {nearest_heading(name, scenario)}")
        elif is_like_time and roles.time is None:
            warn(
                f"{table.name}: the column '{column.heading}' is left out, so that each row is a steady state. "
                "If it holds the times of a transient, rename it to 'time' with 'columns'."
            )
    if roles.time:
        for observable, _ in roles.measured:
            observable.check_over_time(case)
