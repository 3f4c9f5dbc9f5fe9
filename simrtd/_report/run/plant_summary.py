"""Levels, controllers and the other variables, in a run's summary."""

import numpy as np
import xarray as xr

from simrtd._report.contents import labels, present
from simrtd._report.run.selection import final_state, variables_by_interest
from simrtd._report.sections import Section, SummaryTable
from simrtd._report.spelling import spelled, with_unit


def _columns(result: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """What the steady state and the transient say of a variable of the result, by the headings of a table."""
    columns = {"steady": result[f"steady_{name}"]} if f"steady_{name}" in result else {}
    if name in result:
        over_time = result[name]
        columns |= {
            "final": final_state(result)[name],
            "least recorded": over_time.min("time"),
            "greatest recorded": over_time.max("time"),
        }
    return columns


def _values(result: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    return present(result, [f"steady_{name}"]) | (
        {f"final_{name}": final_state(result)[name]} if name in result else {}
    )


def levels_section(result: xr.Dataset) -> Section:
    columns = _columns(result, "liquid_volume")
    rows = list(zip(labels(result, "vessel"), *(each.values for each in columns.values()), strict=True))
    heading = with_unit("Volume of liquid", result.node_volume)
    return Section(heading, [SummaryTable(["tank", *columns], rows)], _values(result, "liquid_volume"))


def controllers_section(result: xr.Dataset) -> Section:
    """Their measures, setpoints and limits are known only from a transient."""
    types = dict(zip(labels(result, "variable"), labels(result, "variable_type"), strict=True))
    names = [name for name, kind in types.items() if kind in ("pi", "switch")]
    outputs = {heading: each.sel(variable=names) for heading, each in _columns(result, "variable_value").items()}
    columns: dict[str, list[object]] = {"controller": list(names), "type": [types[name] for name in names]}
    values = present(result, ["controller_low", "controller_high"])
    if "controller_measure" in result:
        last = final_state(result)
        columns["setpoint"] = list(last.controller_setpoint.values)
        columns["final measure"] = list(last.controller_measure.values)
        values |= _values(result, "controller_measure") | _values(result, "controller_setpoint")
    columns |= {f"{when} output": list(outputs[when].values) for when in ("steady", "final") if when in outputs}
    if "controller_low" in result:
        ends = zip(names, result.controller_low.values, result.controller_high.values, strict=True)
        columns["limits"] = [_limits(types[name], low, high) for name, low, high in ends]
    rows = list(zip(*columns.values(), strict=True))
    return Section("Control", [SummaryTable(list(columns), rows)] if rows and outputs else [], values)


def _limits(kind: str, low: float, high: float) -> str:
    if kind == "switch":
        return f"switches at {spelled(low)} and {spelled(high)}"
    return "none" if np.isinf([low, high]).all() else f"{spelled(low)} to {spelled(high)}"


def variables_section(result: xr.Dataset) -> Section:
    names = variables_by_interest(result)
    columns = {"type": result.variable_type} | _columns(result, "variable_value")
    rows = list(zip(names, *(each.sel(variable=names).values for each in columns.values()), strict=True))
    values = present(result, ["variable_type"]) | _values(result, "variable_value")
    return Section(
        "Variables", [SummaryTable(["variable", *columns], rows, most=8)] if rows and len(columns) > 1 else [], values
    )
