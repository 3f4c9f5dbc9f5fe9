"""The summary of a run."""

import numpy as np
import xarray as xr

from simrtd._report.contents import description_of, labels, present, spread
from simrtd._report.moments import moments_section
from simrtd._report.run.mixing_summary import limits_section, partial_mixing_section
from simrtd._report.run.plant_summary import controllers_section, levels_section, variables_section
from simrtd._report.run.selection import (
    MOST_SPECIES,
    final_state,
    has_curves,
    main_locations,
    names_of_type,
    performance,
    recorded,
)
from simrtd._report.sections import Section, SummaryTable, said
from simrtd._report.spelling import counted, parameters_line, quantity, spelled, with_unit

_NOT_STOPPED = "The condition to stop was never met."
# A maximum is worth a mention if it stands above both ends by this share of the curve's range, and above rounding.
_LEAST_PEAK, _ROUNDING = 0.01, 1e-6
_MOST_SPECIES_ROWS, _MOST_POINTS = 20, 6


def sections(result: xr.Dataset) -> list[Section]:
    by_variable = {
        "mean_residence_time": _distribution,
        "steady_concentration": _steady,
        "branch_stable": _branches,
        "time": _transient,
        "vessel": levels_section,
        "variable": controllers_section,
        "variable_type": variables_section,
        "mixing_concentration": limits_section,
        "partial_mixing_concentration": partial_mixing_section,
        "amplitude_ratio": _frequency,
        "funnel_peak": _funnel,
    }
    studies = [build(result) for name, build in by_variable.items() if name in result]
    return [_network(result), *studies, said(result, "diagnosis", "Diagnosis"), said(result, "notes", "Notes")]


def _network(result: xr.Dataset) -> Section:
    types, volumes, flows = result.node_type.values, result.node_volume, result.node_flow
    count = int((~np.isin(types, ["feed", "outlet", "port", "junction"])).sum())
    fed = flows[types == "feed"].sum(keep_attrs=True)
    if "feed" not in types:
        flow = "closed"
    elif flows.attrs["long_name"].startswith("initial"):
        flow = f"flow {quantity(fed)} at first"
    else:
        flow = f"flow {quantity(fed)}" if fed else "no flow through it in the long run"
    size = f"{counted(count, 'compartment')}, volume {quantity(volumes.sum(keep_attrs=True))}, {flow}."
    lines = [*description_of(result), size, *parameters_line(_parameters(result))]
    return Section("", lines, present(result, ["parameter_value", "parameter_unit"]))


def _parameters(result: xr.Dataset) -> list[str]:
    names = labels(result, "parameter")
    units = labels(result, "parameter_unit") if "parameter_unit" in result else [""] * len(names)
    settings = zip(names, result.parameter_value.values, units, strict=True)
    return [f"{name}={quantity(value, unit)}" for name, value, unit in settings]


def _distribution(result: xr.Dataset) -> Section:
    moments = moments_section(result)
    parts = list(moments.parts)
    if result.sizes.get("impulse"):
        rows = list(zip(result.impulse_age.values, result.impulse_weight.values, strict=True))
        parts.append(
            SummaryTable([with_unit("impulse at age", result.impulse_age), "share of the outflow"], rows, most=4)
        )
    spans = present(result, ["age_from", "age_to", "share_between"])
    if spans:
        columns = [with_unit("from age", result.age_from), with_unit("to", result.age_to), "share of the outflow"]
        parts.append(SummaryTable(columns, list(zip(*(each.values for each in spans.values()), strict=True))))
    values = moments.values | present(result, ["impulse_age", "impulse_weight"]) | spans
    return Section(moments.heading, parts, values | {"mean_age": result.mean_age})


def _states(concentration: xr.DataArray, temperature: xr.DataArray | None, places: list[str]) -> SummaryTable:
    """With many species the table is turned, so that it grows down rather than across."""
    values = concentration.sel(location=places).transpose("location", "species").values
    names = [with_unit(name, concentration) for name in labels(concentration, "species")]
    if temperature is not None:
        values, names = np.column_stack([values, temperature.sel(location=places)]), [*names, "temperature (K)"]
    if len(names) <= MOST_SPECIES:
        return SummaryTable(
            ["location", *names], [[place, *row] for place, row in zip(places, values, strict=True)], most=8
        )
    rows = [[name, *row[:MOST_SPECIES]] for name, row in zip(names, values.T, strict=True)]
    return SummaryTable(["species", *places[:MOST_SPECIES]], rows, most=_MOST_SPECIES_ROWS)


def _steady(result: xr.Dataset) -> Section:
    parts: list[str | SummaryTable] = []
    if result.steady_concentration.size or "steady_temperature" in result:
        parts.append(_states(result.steady_concentration, result.get("steady_temperature"), main_locations(result)))
    if rows := [(name, *values) for name, values in performance(result, "").items()]:
        # A plant with many species has no one product that yields and selectivities would be about.
        conversions = [row for row in rows if row[0].startswith("conversion")]
        if len(rows) - len(conversions) > 2 * MOST_SPECIES:
            parts += [SummaryTable([], conversions), "Yields and selectivities are in --json and in the files."]
        else:
            parts.append(SummaryTable([], rows))
    names = ["steady_concentration", "steady_temperature", "conversion", "product_yield", "selectivity"]
    return Section("Steady state", parts, present(result, names))


def _branches(result: xr.Dataset) -> Section:
    place = (names_of_type(result, "outlet") or labels(result, "location"))[0]
    columns = {"stability": ["stable" if each else "unstable" for each in result.branch_stable.values]}
    columns |= performance(result, "branch_")
    if "branch_temperature" in result:
        columns[f"temperature at {place} (K)"] = result.branch_temperature.sel(location=place).values.tolist()
    for name in labels(result, "species")[:3]:
        found = result.branch_concentration.sel(location=place, species=name)
        columns[with_unit(f"{name} at {place}", found)] = found.values.tolist()
    rows = list(zip(*columns.values(), strict=True))
    names = ["branch_stable", "branch_conversion", "branch_concentration", "branch_temperature"]
    return Section(
        "Steady states found", [SummaryTable(list(columns), rows) if rows else "None."], present(result, names)
    )


def _transient(result: xr.Dataset) -> Section:
    last = final_state(result)
    parts: list[str | SummaryTable] = []
    if "stop_time" in result:
        stopped = np.isfinite(result.stop_time)
        parts.append(f"The condition to stop was met at {quantity(result.stop_time)}." if stopped else _NOT_STOPPED)
    if has_curves(result):
        kept = recorded(result)
        last = last.sel(location=kept)
        parts.append(_states(last.concentration, last.get("temperature"), main_locations(result, kept)))
        for name in [name for name in names_of_type(result, "outlet")[:2] if name in kept]:
            parts += _peaks(result.sel(location=name), name)
    if "mixing_time_95" in result and not np.isnan(result.mixing_time_95):
        time = result.mixing_time_95
        parts.append(f"95 % mixing time: {quantity(time) if np.isfinite(time) else 'never reached'}.")
    errors = present(result, ["mass_balance_error", "energy_balance_error"])
    if closures := [f"the {name.split('_')[0]} balance closes to {each.item():.1g}" for name, each in errors.items()]:
        parts.append(f"{'; '.join(closures).capitalize()}.")
    finals = present(last, ["concentration", "temperature", "location_flow", "time"])
    values = {f"final_{name}": each for name, each in finals.items()}
    heading = f"Transient, at its end (time {quantity(last.time)})"
    return Section(heading, parts, values | errors | present(result, ["mixing_time_95", "stop_time"]))


def _peaks(located: xr.Dataset, place: str) -> list[str]:
    """What passes through a maximum would not show in the final state."""
    curves = {name: located.concentration.sel(species=name) for name in labels(located, "species")}
    curves |= {"temperature": located.temperature} if "temperature" in located else {}
    peaks = []
    for name, curve in curves.items():
        top = curve[int(curve.values.argmax())]
        prominence = top.item() - max(curve.values[0], curve.values[-1])
        if prominence > _LEAST_PEAK * np.ptp(curve.values) + _ROUNDING * top.item():
            peaks.append(f"{name} {quantity(top)} at {quantity(top.time)}")
    return [f"Highest values recorded at {place}: {'; '.join(peaks[:MOST_SPECIES])}."] if peaks else []


def _frequency(result: xr.Dataset) -> Section:
    values = present(result, ["period", "amplitude_ratio", "phase_lag"])
    rows = [[each.values[at] for each in values.values()] for at in spread(result.sizes["period"], _MOST_POINTS)]
    table = SummaryTable([with_unit("period", result.period), "share of the swing passed", "lag (degrees)"], rows)
    return Section("Frequency response", [table], values)


def _funnel(result: xr.Dataset) -> Section:
    sizes = result.disturbance.values
    largest = result.funnel_peak.isel(disturbance=int(np.lexsort((sizes, abs(sizes)))[-1]))
    columns = {
        with_unit("length of a disturbance", result.duration): result.duration.values,
        f"peak at the outlet for a size of {spelled(largest.disturbance)}": largest.values,
    }
    if "funnel_limit" in result:
        columns[f"greatest size within {spelled(result.funnel_limit)}"] = result.tolerable_disturbance.values
    rows = [[each[at] for each in columns.values()] for at in spread(result.sizes["duration"], _MOST_POINTS)]
    values = present(result, ["duration", "funnel_limit", "tolerable_disturbance"])
    return Section("Disturbances in the feed", [SummaryTable(list(columns), rows)], values)
