"""A tracer test as a residence time distribution."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._curves.variables import attributes, described, moment_values, quantile_values
from simrtd._errors import gathered_warnings
from simrtd._records.options import TracerOptions, shows_tracer_options
from simrtd._records.reading.sources import Data
from simrtd._records.record import Record, read_record
from simrtd._records.vessel.response import Vessel, vessel_of
from simrtd._tracer.analysis.balance import balance_faults, balance_values
from simrtd._tracer.analysis.curves import common_ages, curves_of
from simrtd._tracer.analysis.diagnosis import diagnosis_of
from simrtd._tracer.record_variables import record_attributes, record_variables, units_of
from simrtd._units.units import Units

# The long name, and the powers of time, volume and the signal in the unit.
_DESCRIPTIONS = {
    "area": ("area under the signal less its baseline", 1, 0, 1),
    "area_stderr": ("standard error of the area", 1, 0, 1),
    "plateau": ("height of the step above the baseline", 0, 0, 1),
    "recovery": ("share of the tracer that was seen to leave", 0, 0, 0),
    "flow": ("flow, as given or by dilution", -1, 1, 0),
    "active_volume": ("flow times mean residence time", 0, 1, 0),
    "active_fraction": ("active volume over the vessel's", 0, 0, 0),
    "mean_stderr": ("standard error of the mean residence time", 1, 0, 0),
    "variance_stderr": ("standard error of the variance", 2, 0, 0),
    "mean_with_tail": ("mean residence time with an exponential tail added", 1, 0, 0),
    "variance_with_tail": ("variance with an exponential tail added", 2, 0, 0),
    "inlet_mean": ("mean time at which the tracer passes the inlet", 1, 0, 0),
    "inlet_variance": ("variance of the time at which the tracer passes the inlet", 2, 0, 0),
}
_COMPARED = ("mean_residence_time", "variance", "tanks", "area", "recovery", "flow")


@shows_tracer_options
def analyze(data: Data, **options: Unpack[TracerOptions]) -> xr.Dataset:
    """The residence time distribution, moments and diagnosis that a tracer test gives.

    An option that is left out is worked out from the data, and the result's `assumptions` say how.

    Parameters
    ----------
    data
        A text file or a workbook, a DataFrame, or a pair of arrays (times, signal).
    {options}

    Returns
    -------
    xarray.Dataset
        It has the curves `E`, `F`, `W`, `I` and `intensity` on `signal` and `age`, and for each signal its
        `mean_residence_time`, `variance`, their standard errors, the quantiles and the tracer's balance. The attributes
        `assumptions`, `diagnosis` and `warnings` hold a sentence on each line.

    Raises
    ------
    DataError
        The data cannot be read or show no tracer, or an option is unknown or wrong.

    Warns
    -----
    SimrtdWarning
        The moments may mislead, as when the tail is cut off or the baseline is not fixed.

    Examples
    --------
    >>> import simrtd
    >>> minutes, dye = [0, 5, 10, 15, 20, 25, 30, 35], [0, 3, 5, 5, 4, 2, 1, 0]
    >>> result = simrtd.analyze((minutes, dye), time_unit="min", signal_unit="g/L", flow="2 L/min", amount="200 g")
    >>> [round(result[name].item(), 2) for name in ("mean_residence_time", "variance", "recovery")]
    [15.0, 47.5, 1.0]
    """
    with gathered_warnings() as warnings:
        record = read_record(data, **options)
        vessels = [vessel_of(record, trace) for trace in record.signals]
        numbers, diagnosis = [], []
        for vessel in vessels:
            values = _numbers(record, vessel)
            label = record.label_of(vessel.trace)
            diagnosis += [label + sentence for sentence in _diagnosis(record, vessel, values)]
            numbers.append(values)
    result = _dataset(record, vessels, numbers)
    result.attrs = record_attributes(record, "analyze", diagnosis, warnings)
    return result


def _numbers(record: Record, vessel: Vessel) -> dict[str, float]:
    moments, balance = vessel.moments, balance_values(record, vessel)
    space_time = record.volume / balance["flow"] if record.volume and "flow" in balance else None
    values = moment_values(moments.mean, moments.variance, moments.third)
    values |= quantile_values(vessel.distribution, space_time) | balance
    values |= {"mean_stderr": moments.mean_error, "variance_stderr": moments.variance_error}
    values["mean_with_tail"] = vessel.with_tail.mean if vessel.with_tail else np.nan
    values["variance_with_tail"] = vessel.with_tail.variance if vessel.with_tail else np.nan
    if vessel.inlet_moments:
        values |= {"inlet_mean": vessel.inlet_moments.mean, "inlet_variance": vessel.inlet_moments.variance}
    return values


def _diagnosis(record: Record, vessel: Vessel, values: dict[str, float]) -> list[str]:
    unbalanced = balance_faults(record, vessel, values)
    return unbalanced + diagnosis_of(vessel, values.get("space_time"), record.time_unit, not unbalanced)


def _attributes(name: str, units: Units) -> dict[str, Any]:
    if name not in _DESCRIPTIONS:
        return attributes(name, units)
    long_name, *powers = _DESCRIPTIONS[name]
    return described(units.label(*powers), long_name)


def _dataset(record: Record, vessels: list[Vessel], numbers: list[dict[str, float]]) -> xr.Dataset:
    units, ages = units_of(record), common_ages(vessels)
    variables: dict[str, Any] = {"parameter_value": ("parameter", np.empty(0), described("1", "value of a parameter"))}
    curves = [curves_of(vessel, ages) for vessel in vessels]
    for name in curves[0]:
        variables[name] = (("signal", "age"), np.array([curve[name] for curve in curves]), attributes(name, units))
    for name in dict.fromkeys(name for values in numbers for name in values):
        column = np.array([values.get(name, np.nan) for values in numbers])
        variables[name] = ("signal", column, _attributes(name, units))
        if name in _COMPARED and len(vessels) > 1:
            variables |= _among_signals(name, column, _attributes(name, units))
    result = record_variables(record).assign_coords(
        age=("age", ages, attributes("age", units)),
        theta=(("signal", "age"), [ages / vessel.moments.mean for vessel in vessels], attributes("theta", units)),
        parameter=("parameter", np.empty(0, dtype=str), described("1", "parameter")),
    )
    return result.assign(variables)


def _among_signals(name: str, values: Array, attrs: dict[str, Any]) -> dict[str, Any]:
    what = attrs["long_name"]
    average = attrs | {"long_name": f"{what}: average of the signals"}
    spread = attrs | {"long_name": f"{what}: standard deviation among the signals"}
    return {f"{name}_average": ((), values.mean(), average), f"{name}_spread": ((), values.std(ddof=1), spread)}
