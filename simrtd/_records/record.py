"""A tracer test read and cleaned, as analysis, fitting and the `measured` compartment take it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions, checked_options
from simrtd._records.reading.clock import Clock, read_clock
from simrtd._records.reading.columns import signal_columns, time_columns
from simrtd._records.reading.quantities import read_duration, read_quantities
from simrtd._records.reading.samples import distinct_samples, extent, injection, signal_values, usable_rows
from simrtd._records.reading.sources import is_file, is_pair, table_of
from simrtd._records.reading.time_units import SECONDS_IN, time_unit_named
from simrtd._records.signals.baseline import find_levels
from simrtd._records.signals.trace import Trace


@dataclass(frozen=True, eq=False)
class Record:
    """`flow` is in `volume_unit` per `time_unit`. A unit is None if it is not known.

    `start` is the injection as the file's clock shows it, and `assumptions` are sentences. With a `duration`, the
    tracer was fed evenly from time 0 for so long, and the signals are the vessel's response to that.
    """

    source: str
    title: str
    test: str
    signals: tuple[Trace, ...]
    inlet: Trace | None
    time_unit: str | None
    volume_unit: str | None
    flow: float | None
    volume: float | None
    start: str
    assumptions: tuple[str, ...]
    duration: float | None = None

    def show(self, time: float) -> str:
        """A time since the injection, for a message."""
        return f"{time:.4g} {self.time_unit or ''}".strip()


def read_record(data: Any, **given: Any) -> Record:
    """Read a file, a DataFrame or a pair of arrays. The options are the fields of `TracerOptions`."""
    options = checked_options(given)
    table = table_of(data, options)
    if is_pair(data) and options.get("signal") is None and options.get("inlet") is None:
        options["signal"] = range(2, len(table.headings) + 1)
    times = time_columns(table, options)
    signals, inlet = signal_columns(table, options, times)
    columns = signals if inlet is None else [*signals, inlet]
    clock = read_clock(table, times, options)
    said = [_columns_sentence(table, times, signals, inlet, clock, options["test"])]

    rows = usable_rows(table, clock, options, said)
    values = [signal_values(table, index, rows, said) for index in columns]
    start, reason = injection(table, clock, rows, values[0 if inlet is None else -1], options)
    said.append(f"The start is at {clock.show(start)}, {reason}.")
    ages, time_unit = _in_wanted_unit(clock.readings[rows] - start, clock, options, said)

    units = [options.get("signal_unit") or table.unit(index) for index in columns]
    quantities = read_quantities(options, time_unit, units[: len(signals)])
    traces = []
    for index, raw, unit, amount in zip(columns, values, units, [*quantities.amounts, None], strict=False):
        name = table.headings[index]
        name += f" (column {index + 1})" * ([table.headings[each] for each in columns].count(name) > 1)
        sampled, raw, merged = distinct_samples(ages, raw)
        if merged:
            said.append(f"Readings of '{name}' at one time are averaged, which leaves {merged} fewer.")
        if (sampled >= 0).sum() < 3:
            raise DataError(
                f"{table.name}: '{name}' has fewer than 3 samples from the start, {clock.show(start)}, on. "
                f"{extent(clock)} Check the option 'start'."
            )
        if not np.ptp(raw[max(int(sampled.searchsorted(0.0)) - 1, 0) :]):
            raise DataError(f"{table.name}: '{name}' never changes after the start, so it shows no tracer.")
        levels = find_levels(sampled, raw, options, name)
        said.append(f"The baseline of '{name}' {levels.sentence}.")
        traces.append(Trace(name, unit, options["test"], sampled, raw, levels, amount))
        said.extend(_passage_sentence(traces[-1], time_unit))
    source = Path(table.name).name if is_file(data) else table.name
    return Record(
        source=source,
        title=options.get("title") or f"{options['test'].capitalize()} test" + f": {source}" * is_file(data),
        test=options["test"],
        signals=tuple(traces[: len(signals)]),
        inlet=None if inlet is None else traces[-1],
        time_unit=time_unit,
        volume_unit=quantities.volume_unit,
        flow=quantities.flow,
        volume=quantities.volume,
        start=clock.show(start),
        duration=read_duration(options, time_unit, said),
        assumptions=tuple(said),
    )


def _columns_sentence(
    table: DataTable, times: list[int], signals: list[int], inlet: int | None, clock: Clock, test: str
) -> str:
    def named(indices: list[int]) -> str:
        return " and ".join(f"'{table.headings[index]}'" for index in indices)

    sheet = "" if table.sheet is None else f" of the sheet '{table.sheet}'"
    return (
        f"Read as a {test} test from lines {table.lines[0]} to {table.lines[-1]}{sheet}: "
        f"the time is {named(times)} ({clock.form}), the signal {named(signals)}"
        + ("." if inlet is None else f", the inlet {named([inlet])}.")
    )


def _in_wanted_unit(ages: Array, clock: Clock, options: TracerOptions, said: list[str]) -> tuple[Array, str | None]:
    # Seconds since 1970 carry a rounding error of a fraction of a microsecond.
    ages = np.round(ages, 6) if clock.wall else ages
    wanted = time_unit_named(options.get("time_unit"))
    if wanted is None or clock.unit is None or wanted == clock.unit:
        return ages, clock.unit
    said.append(f"Times are converted from {clock.unit} to {wanted}.")
    return ages * SECONDS_IN[clock.unit] / SECONDS_IN[wanted], wanted


def _passage_sentence(trace: Trace, time_unit: str | None) -> list[str]:
    times = trace.times[trace.passage]
    if len(times) == len(trace.times):
        return []
    span = f"{times[0]:.4g} to {times[-1]:.4g} {time_unit or ''}".strip()
    return [f"The moments of '{trace.name}' are taken over {span} after the start; the rest is baseline."]
