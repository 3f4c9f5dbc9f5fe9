"""What the worker does with a logger's file."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from simrtd import analyze, fit
from simrtd._app.curves import Curve, Plot, points_of
from simrtd._errors import DataError, SimrtdError, gathered_warnings
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions, checked_options
from simrtd._records.reading.clock import LoggerClock, read_clock
from simrtd._records.reading.columns import Channel, find_channels
from simrtd._records.reading.selection import chosen_rows
from simrtd._records.reading.sources import table_of
from simrtd._records.reading.time_units import SECONDS_IN
from simrtd._records.reading.window import window_of
from simrtd._report.contents import labels

_MOST_SIGNALS, _MOST_TRIED_COLUMNS = 6, 30


class Inspection(NamedTuple):
    """As much of a record as could be read, so that it is seen even while `error` keeps it from being analysed.

    `window`, `start` and `passage`, the span of the moments, are on the axis of `plot`. The options name a place on
    that axis by its number and `axis_unit`.
    """

    columns: list[str]
    plot: Plot | None = None
    axis_unit: str = ""
    window: tuple[float, float] | None = None
    start: float | None = None
    passage: tuple[float, float] | None = None
    result: xr.Dataset | None = None
    error: str = ""


def rank(path: Path, options: Mapping[str, Any]) -> xr.Dataset:
    return fit(None, path, **options)


def inspect(path: Path, given: Mapping[str, Any]) -> Inspection:
    try:
        result, error = analyze(path, **given), ""
    except SimrtdError as failure:
        result, error = None, str(failure)
    found = Inspection([], result=result, error=error)
    # Each step adds what it can. The first that fails has given `analyze` its error.
    with suppress(DataError), gathered_warnings(repeat=False):
        options = checked_options(given)
        table = table_of(path, options)
        found = found._replace(columns=_column_names(table))
        table = chosen_rows(table, options.get("rows") or {}, [])
        channels = _channels(table, options)
        clock = read_clock(table, channels[0].times, options)
        found = found._replace(plot=_raw_plot(table, channels, clock, options), axis_unit="s" if clock.wall else "")
        first, last = (end - _zero(clock) for end in window_of(table, clock, options))
        if options.get("window"):
            found = found._replace(window=(first, last))
        if result is not None:
            found = _with_assumptions(found, result, clock, first, options)
    return found


def _zero(clock: LoggerClock) -> float:
    """A wall clock's readings are too large for an axis, and the options take seconds since the first row."""
    return clock.span[0] if clock.wall else 0.0


def _column_names(table: DataTable) -> list[str]:
    """A column whose label is not its own goes by its number."""
    return [name if table.labels.count(name) == 1 else str(at) for at, name in enumerate(table.labels, 1)]


def _channels(table: DataTable, options: TracerOptions) -> list[Channel]:
    """The signals and the inlet; or, until the signal has been chosen, every column that could be one."""
    with suppress(DataError):
        channels = find_channels(table, options)
        # The column of the flow comes last.
        return channels[:-1] if "flow_column" in options else channels
    channels = []
    for column in range(1, min(len(table.headings), _MOST_TRIED_COLUMNS) + 1):
        with suppress(DataError):
            channels += find_channels(table, options | TracerOptions(signal=[column]))[:1]
    if not channels:
        raise DataError("There is nothing to draw.")
    clocks = {column for channel in channels for column in channel.times}
    return [channel for channel in channels if channel.signal not in clocks] or channels


def _raw_plot(table: DataTable, channels: list[Channel], clock: LoggerClock, options: TracerOptions) -> Plot:
    """On the axis of `clock`, which is the first channel's. Others may have clocks of their own."""
    curves = []
    for times in dict.fromkeys(channel.times for channel in channels):
        own = clock if times == channels[0].times else read_clock(table, times, options)
        axis = own.readings * _ratio(own.unit, clock.unit) - _zero(clock)
        order = axis.argsort(kind="stable")
        for signal in (channel.signal for channel in channels if channel.times == times):
            curves.append(Curve(table.labels[signal], points_of(axis[order], table.readable_numbers(signal)[order])))
    x_label = f"seconds since {clock.show(_zero(clock))}" if clock.wall else table.labels[channels[0].times[-1]]
    return Plot(x_label, "signal, as read", [each for each in curves if len(each.points)][:_MOST_SIGNALS])


def _ratio(unit: str | None, to_unit: str | None) -> float:
    return SECONDS_IN[unit] / SECONDS_IN[to_unit] if unit and to_unit else 1.0


def _with_assumptions(
    found: Inspection, result: xr.Dataset, clock: LoggerClock, first: float, options: TracerOptions
) -> Inspection:
    """Add the start, the baselines and the span of the moments, which the result has in times since the start.

    `first` is where the window opens.
    """
    scale = _ratio(result.time.units, clock.unit)
    # A time of day may fit several days of the record.
    starts = [reading - _zero(clock) for reading in clock.locate(result.attrs["start"], "start")]
    start = min(starts, key=lambda each: abs(each + scale * result.time.values[0] - first))
    if found.plot is None or "flow_column" in options:
        # At a changing flow the result's times are volumes passed, which have no place on the clock.
        return found._replace(start=start)
    names = labels(result, "signal")[:_MOST_SIGNALS]
    times = start + scale * result.time.values
    baselines = [
        Curve(f"baseline of {name}" if len(names) > 1 else "baseline", points_of(times, values), "guide")
        for name, values in zip(names, result.baseline.values, strict=False)
    ]
    passage = start + scale * float(result.window_start.min()), start + scale * float(result.window_end.max())
    return found._replace(plot=found.plot.with_curves(*baselines), start=start, passage=passage)
