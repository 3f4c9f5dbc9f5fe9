"""A tracer test read and cleaned, as analysis, fitting and the `measured` compartment take it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, warn
from simrtd._records.options import TracerOptions, checked_options
from simrtd._records.reading.changing_flow import FlowLog
from simrtd._records.reading.clock import FEWEST_SAMPLES, LoggerClock
from simrtd._records.reading.injection import injection
from simrtd._records.reading.logged_columns import LoggedColumn, logged_columns
from simrtd._records.reading.quantities import read_duration, read_quantities
from simrtd._records.reading.samples import distinct_samples
from simrtd._records.reading.selection import chosen_rows
from simrtd._records.reading.sources import Data, is_file, is_pair, table_of
from simrtd._records.reading.standards import CalibrationLine, calibration_line
from simrtd._records.reading.time_units import time_unit_named
from simrtd._records.signals.immersion import leave_out_air
from simrtd._records.signals.noise import despiked
from simrtd._records.signals.pulse_baseline import pulse_levels
from simrtd._records.signals.pulses import check_pulse_count, only_pulse
from simrtd._records.signals.step_baseline import step_levels
from simrtd._records.signals.trace import Trace
from simrtd._records.wording import with_unit


@dataclass(frozen=True, eq=False)
class Record:
    """`flow` is in `volume_unit` per `time_unit`. A unit is None if it is not known.

    `start` is the injection as the file's clock shows it, and `assumptions` are sentences. With a `duration`, the
    tracer was fed evenly from time 0 for so long, and the signals are the vessel's response to that. If the flow
    changed, `flow` is its mean and all times are the volume passed over that mean.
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
        return with_unit(time, self.time_unit)

    def label_of(self, trace: Trace) -> str:
        """What opens a sentence on one of several signals."""
        return f"{trace.name}: " if len(self.signals) > 1 else ""


def read_record(data: Data, **given: Any) -> Record:
    """Read a file, a DataFrame or a pair of arrays. The options are those of `TracerOptions`."""
    options = checked_options(given)
    assumptions: list[str] = []
    table = chosen_rows(table_of(data, options), options.get("rows") or {}, assumptions)
    if is_pair(data) and not options.keys() & {"signal", "inlet", "flow_column"}:
        options["signal"] = range(2, len(table.headings) + 1)
    columns = logged_columns(table, options, assumptions)
    flow_column = columns.pop() if "flow_column" in options else None
    columns = [_without_other_events(column, options, assumptions) for column in columns]
    signal_count = len(columns) - ("inlet" in options)

    lead = columns[-1 if "inlet" in options else 0]
    start, reason = injection(lead.table, lead.clock, lead.rows, lead.values, options)
    shown_start = lead.clock.show(start)
    assumptions.append(f"The start is at {shown_start}, {reason}.")
    _check_pulse_counts(columns, start, options)
    time_unit = _time_unit(lead.clock, options, assumptions)
    duration = read_duration(options, time_unit, assumptions)
    times = [column.since(start, lead.clock, time_unit) for column in columns]
    for column, each in zip(columns, times, strict=True):
        _require_samples(column, np.unique(column.known(each)), shown_start)

    logged_flow = None
    if flow_column:
        until = max(column.known(each)[-1] for column, each in zip(columns, times, strict=True))
        flows = _flow_log(flow_column, flow_column.since(start, lead.clock, time_unit), until, assumptions)
        times = [flows.steady_times(each) for each in times]
        duration = duration and float(flows.steady_times(np.array([duration]))[0])
        logged_flow = flows.mean, flow_column.unit or ""

    line = calibration_line(options["standards"] or (), assumptions) if "standards" in options else None
    stated = options.get("signal_unit")
    units = [(line.unit or stated) if line else (stated or column.unit) for column in columns]
    quantities = read_quantities(options, time_unit, units[:signal_count], logged_flow)
    if options["test"] != "pulse" and "amount" in options:
        warn(f"The option 'amount' is for a pulse, and is not used in a {options['test']} test.")
    traces = []
    for column, each, unit, amount in zip(columns, times, units, [*quantities.amounts, None], strict=False):
        trace = _trace(replace(column, unit=unit), each, line, options, shown_start, assumptions)
        traces.append(replace(trace, amount=amount))
        assumptions.extend(_span_sentence(traces[-1], time_unit))
    source = Path(table.name).name if is_file(data) else table.name
    title = f"{options['test'].capitalize()} test" + (f": {source}" if is_file(data) else "")
    return Record(
        source=source,
        title=options.get("title") or title,
        test=options["test"],
        signals=tuple(traces[:signal_count]),
        inlet=traces[-1] if "inlet" in options else None,
        time_unit=time_unit,
        volume_unit=quantities.volume_unit,
        flow=quantities.flow,
        volume=quantities.volume,
        start=shown_start,
        duration=duration,
        assumptions=tuple(dict.fromkeys(assumptions)),
    )


def _without_other_events(column: LoggedColumn, options: TracerOptions, assumptions: list[str]) -> LoggedColumn:
    """Without the time that the probe lay in air, and without the pulses that were not asked for."""
    name, readings, show = column.name, column.readings, column.clock.show
    values = leave_out_air(name, readings, column.values, options["test"], show, assumptions)
    if (number := options.get("pulse")) is not None:
        values = only_pulse(name, readings, values, number, show, assumptions)
    return replace(column, values=values)


def _check_pulse_counts(columns: list[LoggedColumn], start: float, options: TracerOptions) -> None:
    if options["test"] == "pulse" and not options.keys() & {"pulse", "window"}:
        for column in columns:
            readings, values, _ = distinct_samples(column.readings, column.values)
            check_pulse_count(column.name, readings, values, start, column.clock.show)


def _time_unit(clock: LoggerClock, options: TracerOptions, assumptions: list[str]) -> str | None:
    wanted = time_unit_named(options.get("time_unit"))
    if wanted is None or clock.unit is None or wanted == clock.unit:
        return clock.unit
    assumptions.append(f"Times are converted from {clock.unit} to {wanted}.")
    return wanted


def _require_samples(column: LoggedColumn, times: Array, start: str) -> None:
    if (times >= 0).sum() < FEWEST_SAMPLES:
        raise DataError(
            f"{column.table.name}: '{column.name}' has fewer than {FEWEST_SAMPLES} samples from the start, {start}, "
            f"on. {column.clock.extent} Check the option 'start'."
        )


def _flow_log(column: LoggedColumn, times: Array, until: float, assumptions: list[str]) -> FlowLog:
    times, flows, _ = distinct_samples(times, column.values)
    log = FlowLog(column.name, times, flows, until)
    mean = with_unit(log.mean, column.unit, digits=6)
    assumptions.append(f"Times from here on are the volume passed since the start over the mean flow, {mean}.")
    return log


def _trace(
    column: LoggedColumn,
    times: Array,
    line: CalibrationLine | None,
    options: TracerOptions,
    start: str,
    assumptions: list[str],
) -> Trace:
    name = column.name
    times, raw, merged = distinct_samples(times, column.values)
    if merged:
        assumptions.append(f"Readings of '{name}' at one time are averaged, which leaves {merged} fewer.")
    _require_samples(column, times, start)
    if not np.ptp(raw[max(int(times.searchsorted(0.0)) - 1, 0) :]):
        raise DataError(f"{column.table.name}: '{name}' never changes after the start, so it shows no tracer.")
    baseline, plateau = options.get("baseline"), options.get("plateau")
    if line:
        line.check_range(name, despiked(raw))
        raw = line.concentration(raw)
        baseline = line.concentration(baseline) if isinstance(baseline, float) else baseline
        plateau = None if plateau is None else line.concentration(plateau)
    if options["test"] == "pulse":
        levels = pulse_levels(times, raw, baseline)
    else:
        levels = step_levels(name, times, raw, options["test"], baseline, plateau)
    assumptions.append(f"The baseline of '{name}' {levels.sentence}.")
    return Trace(name, column.unit, options["test"], times, raw, levels, calibration=line)


def _span_sentence(trace: Trace, time_unit: str | None) -> list[str]:
    times = trace.tracer_times
    if len(times) == len(trace.times):
        return []
    span = f"{times[0]:.4g} to {with_unit(times[-1], time_unit)}"
    return [f"The moments of '{trace.name}' are taken over {span} after the start; the rest is baseline."]
