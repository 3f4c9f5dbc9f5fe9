"""The columns that a test uses, each with its clock and its usable rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions
from simrtd._records.reading.clock import LoggerClock, read_clock
from simrtd._records.reading.columns import Channel, find_channels
from simrtd._records.reading.samples import signal_values, usable_rows
from simrtd._records.reading.time_units import SECONDS_IN


@dataclass(frozen=True, eq=False)
class LoggedColumn:
    """A column's `values` in the `rows` of the window, by rising time on its own clock. NaN marks those not used."""

    name: str
    unit: str | None
    table: DataTable
    clock: LoggerClock
    rows: Array
    values: Array

    @property
    def readings(self) -> Array:
        return self.clock.readings[self.rows]

    def known(self, times: Array) -> Array:
        """Those of its rows' times at which it has a value."""
        return times[~np.isnan(self.values)]

    def since(self, start: float, lead: LoggerClock, time_unit: str | None) -> Array:
        """The times since `start`, which is a reading of the `lead` clock."""
        seconds_in_one = SECONDS_IN[self.clock.unit or lead.unit or "s"]
        times = self.readings - start * (SECONDS_IN[lead.unit] / seconds_in_one if lead.unit else 1.0)
        # Seconds since 1970 carry a rounding error of a fraction of a microsecond.
        times = np.round(times, 6) if self.clock.wall else times
        return times * (seconds_in_one / SECONDS_IN[time_unit]) if time_unit else times


def logged_columns(table: DataTable, options: TracerOptions, assumptions: list[str]) -> list[LoggedColumn]:
    """The signals, then the inlet and the flow if the options name them."""
    channels = find_channels(table, options)
    named = [role for role, option in (("inlet", "inlet"), ("flow", "flow_column")) if option in options]
    roles = ["signal"] * (len(channels) - len(named)) + named
    labels = [table.labels[channel.signal] for channel in channels]
    columns: dict[Channel, LoggedColumn] = {}
    for times in dict.fromkeys(channel.times for channel in channels):
        sharing = {each: role for each, role in zip(channels, roles, strict=True) if each.times == times}
        part = _to_last_entry(table, [*times, *(each.signal for each in sharing)])
        clock = read_clock(part, times, options)
        assumptions.append(_columns_sentence(part, sharing, clock, options["test"]))
        rows = usable_rows(part, clock, options, assumptions)
        for channel in sharing:
            index = channel.signal
            label = table.labels[index]
            name = f"{label} (column {index + 1})" if labels.count(label) > 1 else label
            values = signal_values(part, index, rows, assumptions)
            columns[channel] = LoggedColumn(name, table.unit(index), part, clock, rows, values)
    return [columns[channel] for channel in channels]


def _to_last_entry(table: DataTable, indices: list[int]) -> DataTable:
    """Without the rows below the last entry of these columns, where a longer channel beside them goes on."""
    count = len(table.lines)
    while count > 1 and all(str(table.columns[index][count - 1]) in ("", "nan") for index in indices):
        count -= 1
    return table if count == len(table.lines) else table.only_rows(np.arange(count))


def _columns_sentence(table: DataTable, roles: dict[Channel, str], clock: LoggerClock, test: str) -> str:
    def named(indices: Iterable[int]) -> str:
        return " and ".join(f"'{table.labels[index]}'" for index in indices)

    sheet = "" if table.sheet is None else f" of the sheet '{table.sheet}'"
    parts = [f"the time is {named(next(iter(roles)).times)} ({clock.form})"]
    for role in dict.fromkeys(roles.values()):
        parts.append(f"the {role} {named(each.signal for each in roles if roles[each] == role)}")
    return f"Read as a {test} test from lines {table.lines[0]} to {table.lines[-1]}{sheet}: {', '.join(parts)}."
