"""What the worker does with a logger's file."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simrtd import analyze, fit
from simrtd._app.curves import Curve, Plot, points_of
from simrtd._errors import DataError, SimrtdError, gathered_warnings
from simrtd._files.table import DataTable
from simrtd._records.options import TracerOptions, checked_options
from simrtd._records.reading.clock import Clock, read_clock
from simrtd._records.reading.columns import signal_columns, time_columns
from simrtd._records.reading.sources import table_of
from simrtd._records.reading.time_units import SECONDS_IN
from simrtd._report.sections import labels

_MOST_SIGNALS = 6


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
        times = time_columns(table, options)
        clock = read_clock(table, times, options)
        # A wall clock's readings are too large for an axis, and `window` takes seconds from the first row.
        zero = float(np.nanmin(clock.readings)) if clock.wall else 0.0
        found = found._replace(plot=_raw_plot(table, clock, zero, times, options), axis_unit="s" * clock.wall)
        found = found._replace(window=_window(clock, zero, options))
        if result is not None:
            found = _with_assumptions(found, result, clock, zero, options)
    return found


def _column_names(table: DataTable) -> list[str]:
    """A column whose heading is not its own goes by its number."""
    return [name if table.headings.count(name) == 1 else str(at) for at, name in enumerate(table.headings, 1)]


def _raw_plot(table: DataTable, clock: Clock, zero: float, times: list[int], options: TracerOptions) -> Plot:
    """Until the signal has been chosen, every column of numbers is shown."""
    try:
        signals, inlet = signal_columns(table, options, times)
        columns = signals if inlet is None else [*signals, inlet]
    except DataError:
        columns = [at for at in range(len(table.headings)) if at not in times]
    curves = [Curve(table.headings[at], points_of(clock.readings - zero, table.readable_numbers(at))) for at in columns]
    curves = [each._replace(points=each.points[each.points[:, 0].argsort(kind="stable")]) for each in curves]
    x_label = f"seconds since {clock.show(zero)}" if clock.wall else table.headings[times[-1]]
    return Plot(x_label, "signal, as read", [each for each in curves if len(each.points)][:_MOST_SIGNALS])


def _window(clock: Clock, zero: float, options: TracerOptions) -> tuple[float, float] | None:
    if options.get("window") is None:
        return None
    ends = [float(np.nanmin(clock.readings)), float(np.nanmax(clock.readings))]
    for side, given in enumerate(options.get("window") or ()):
        if given is not None:
            ends[side] = clock.locate(given, "window")
    return ends[0] - zero, ends[1] - zero


def _with_assumptions(
    found: Inspection, result: xr.Dataset, clock: Clock, zero: float, options: TracerOptions
) -> Inspection:
    """Add the start, the baselines and the span of the moments, which the result has in times since the start."""
    start = clock.locate(result.attrs["start"], "start") - zero
    if found.plot is None or options.get("flow_column") is not None:
        # At a changing flow the result's times are volumes passed, which have no place on the clock.
        return found._replace(start=start)
    scale = SECONDS_IN[result.time.units] / SECONDS_IN[clock.unit] if clock.unit else 1.0
    names = labels(result, "signal")[:_MOST_SIGNALS]
    times = start + scale * result.time.values
    baselines = [
        Curve(f"baseline of {name}" if len(names) > 1 else "baseline", points_of(times, values), "guide")
        for name, values in zip(names, result.baseline.values, strict=False)
    ]
    passage = start + scale * float(result.window_start.min()), start + scale * float(result.window_end.max())
    plot = found.plot._replace(curves=[*found.plot.curves, *baselines])
    return found._replace(plot=plot, start=start, passage=passage)
