"""What every result from a tracer test keeps of the record: the signals as read, and what was assumed."""

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._curves.variables import described
from simrtd._records.record import Record
from simrtd._records.signals.trace import Trace
from simrtd._units.units import Units
from simrtd._version import __version__


def units_of(record: Record) -> Units:
    """The signals' unit stands as the concentration, if they have the same one."""
    shared = {trace.unit for trace in record.signals}
    return Units(record.time_unit, record.volume_unit, (shared.pop() if len(shared) == 1 else None) or "signal")


def record_attributes(record: Record, kind: str, diagnosis: list[str], warnings: list[str]) -> dict[str, str]:
    return {
        "kind": kind,
        "simrtd_version": __version__,
        "title": record.title,
        "source": record.source,
        "test": record.test,
        "start": record.start,
        **({"inlet": record.inlet.name} if record.inlet else {}),
        "assumptions": "\n".join(record.assumptions),
        "diagnosis": "\n".join(diagnosis),
        "warnings": "\n".join(warnings),
    }


def record_variables(record: Record) -> xr.Dataset:
    """The raw signals and their baselines on `time`, and the span of it that the moments are taken over."""
    units = units_of(record)
    traces = [*record.signals, *([record.inlet] if record.inlet else [])]
    times = np.unique(np.concatenate([trace.all_times for trace in traces]))
    result = xr.Dataset(
        coords={
            "signal": ("signal", [trace.name for trace in record.signals], described("1", "signal")),
            "time": ("time", times, described(units.label(time=1), "time since the injection")),
        }
    )
    for name, (dimensions, values, long_name) in _of_traces(record.signals, times).items():
        unit = units.label(concentration=1) if dimensions else units.label(time=1)
        result[name] = (("signal", *dimensions), values, described(unit, long_name))
    if record.inlet:
        for name, (dimensions, values, long_name) in _of_traces((record.inlet,), times).items():
            unit = (record.inlet.unit or "signal") if dimensions else units.label(time=1)
            result[f"inlet_{name}"] = (dimensions, values[0], described(unit, f"inlet: {long_name}"))
    return result


def _of_traces(traces: tuple[Trace, ...], times: Array) -> dict[str, tuple[tuple[str, ...], Array, str]]:
    raw = np.full((len(traces), len(times)), np.nan)
    for row, trace in zip(raw, traces, strict=True):
        row[times.searchsorted(trace.all_times)] = trace.raw
    baselines = np.array([np.interp(times, trace.all_times, trace.levels.baseline) for trace in traces])
    ends = np.array([trace.tracer_times[[0, -1]] for trace in traces])
    return {
        "raw_signal": (("time",), raw, "signal as read"),
        "baseline": (("time",), baselines, "baseline"),
        "window_start": ((), ends[:, 0], "first time in the moments"),
        "window_end": ((), ends[:, 1], "last time in the moments"),
    }
