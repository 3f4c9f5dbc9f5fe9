"""The curves of a run, as the page shows them."""

import xarray as xr

from simrtd._app.curves import Curve, Plot, points_of
from simrtd._report.contents import labels
from simrtd._report.run.selection import has_curves, main_locations, recorded, variables_by_interest
from simrtd._report.spelling import with_unit

_MOST_CURVES, _MOST_CONTROLLERS, _MOST_PLACES = 20, 4, 500
# The oldest of the outflow would only add a long flat line. A few more points show that the curves have ended.
_SHARE_NOT_SHOWN, _POINTS_BEYOND = 1e-3, 3


def places_of(result: xr.Dataset) -> list[str]:
    """The locations that have curves against time, the outlets first."""
    if not has_curves(result):
        return []
    kept = recorded(result)
    return list(dict.fromkeys([*main_locations(result, kept), *kept]))[:_MOST_PLACES]


def plots_of(result: xr.Dataset, place: str | None) -> dict[str, Plot]:
    """By their names. Concentrations and temperatures are those at `place`."""
    plots: dict[str, Plot] = {}
    if "E" in result:
        plots |= _distribution_plots(result)
    if place in places_of(result):
        for name in ("concentration", "temperature"):
            if name in result and result[name].size:
                plots[name] = _plot(result[name].sel(location=place), f"{name} at {place}")
    for name, words in (("liquid_volume", "volume of liquid"), ("location_flow", "flow that leaves")):
        if name in result:
            plots[words] = _plot(result[name], words)
    if "controller_measure" in result:
        for name in labels(result, "controller")[:_MOST_CONTROLLERS]:
            plots |= _control_plots(result.sel(controller=name, variable=name), name)
    if "variable_value" in result and (others := variables_by_interest(result)):
        plots["variables"] = _plot(result.variable_value.sel(variable=others), "variables")
    if "profile_concentration" in result and result.profile_concentration.size:
        tube = place if place in labels(result, "tube") else labels(result, "tube")[0]
        plots["profile"] = _plot(result.profile_concentration.sel(tube=tube), f"steady concentration along {tube}")
    if "amplitude_ratio" in result:
        response = _plot(result.amplitude_ratio.sortby("period"), "share of a swing that passes")
        plots["frequency"] = response._replace(x_scale="log")
    return plots


def _distribution_plots(result: xr.Dataset) -> dict[str, Plot]:
    bulk = slice(0, int((result.W.values > _SHARE_NOT_SHOWN).sum()) + _POINTS_BEYOND)
    density = _plot(result.E[bulk], "E")
    if result.sizes.get("impulse"):
        impulses = points_of(result.impulse_age.values, result.impulse_weight.values)
        impulses = impulses[impulses[:, 0] <= result.age.values[bulk][-1]]
        density = density.with_curves(Curve("impulse", impulses, "impulses"))
    return {"E": density, "F": _plot(result.F[bulk], "F, the share that has left")}


def _control_plots(loop: xr.Dataset, name: str) -> dict[str, Plot]:
    measure = _plot(loop.controller_measure, f"{name}: measure")
    setpoint = Curve("setpoint", points_of(loop.time.values, loop.controller_setpoint.values), "guide")
    if len(setpoint.points):
        measure = measure.with_curves(setpoint)
    return {f"{name}: measure": measure, f"{name}: output": _plot(loop.variable_value, f"{name}: output")}


def _plot(variable: xr.DataArray, words: str) -> Plot:
    """Against the first dimension, with a curve for each label of the second if there is one."""
    axis = variable[variable.dims[0]]
    if variable.ndim == 1:
        columns = {words.partition(",")[0]: variable.values}
    else:
        names = labels(variable, str(variable.dims[1]))[:_MOST_CURVES]
        columns = dict(zip(names, variable.values.T, strict=False))
    curves = [Curve(label, points_of(axis.values, values)) for label, values in columns.items()]
    return Plot(with_unit(str(axis.name), axis), with_unit(words, variable), curves)
