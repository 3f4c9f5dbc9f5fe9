"""Fits as a dataset."""

from typing import Any

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._curves.grids import JUST_BESIDE
from simrtd._curves.variables import attributes, described
from simrtd._estimation.estimate import AIC, parameter_variables
from simrtd._records.record import Record
from simrtd._tracer.fitting.outcomes import Candidate, Fit
from simrtd._tracer.record_variables import units_of

_CURVE_POINTS = 600
# The step that a smaller impulse makes does not show in a figure.
_VISIBLE_IMPULSE = 1e-3
_R_SQUARED = described("1", "share of the variation that is explained")


def dataset_of(record: Record, fits: list[Fit], candidates: list[Candidate]) -> xr.Dataset:
    """There is a dimension `signal` only if there are several."""
    curve_times = _curve_times(fits)
    result, *others = (_of_fit(record, fit, curve_times) for fit in fits)
    if others:
        result = xr.concat([result, *others], "signal", "all", coords="different", compat="equals", join="outer")
    return result.assign(_ranking(record, candidates, curve_times)) if candidates else result


def _curve_times(fits: list[Fit]) -> Array:
    """Close enough to draw the model between the samples, with its jumps."""
    until = max(float(fit.problem.trace.times[-1]) for fit in fits)
    grids = [np.linspace(0, until, _CURVE_POINTS)]
    for fit in fits:
        trace, duration = fit.problem.trace, fit.problem.record.duration
        span = trace.tracer_times
        grids.append(np.linspace(span[0], span[-1], _CURVE_POINTS))
        if fit.problem.inflow is None:
            jumps = fit.curve.impulse_ages[fit.curve.impulse_weights > _VISIBLE_IMPULSE]
            edges = np.union1d(fit.curve.edges, jumps)[:_CURVE_POINTS]
            edges = np.append(edges, edges + duration) if duration else edges
            grids += [edges * (1 - JUST_BESIDE), edges * (1 + JUST_BESIDE)]
    grid = np.unique(np.concatenate(grids))
    return grid[grid <= until]


def _of_fit(record: Record, fit: Fit, curve_times: Array) -> xr.Dataset:
    units, trace, misfit = units_of(record), fit.problem.trace, fit.misfit
    signal, time = units.label(concentration=1), described(units.label(time=1), "time since the injection")
    variables, coordinates = parameter_variables(fit.estimate)
    variables |= {
        "measured": ("time", trace.values, described(signal, "signal less its baseline")),
        "fitted": ("time", fit.fitted, described(signal, "fitted model at the samples")),
        "fitted_curve": ("curve_time", fit.at(curve_times), described(signal, "fitted model between the samples")),
        "r_squared": ((), fit.r_squared, _R_SQUARED),
        "aic": ((), fit.aic, AIC),
        "mean_residence_time": ((), fit.curve.mean, attributes("mean_residence_time", units)),
        "variance": ((), fit.curve.variance, attributes("variance", units)),
        "signal_misfit": ((), misfit.typical, described("1", "root mean square residual, over the signal's range")),
        "mean_misfit": ((), misfit.of_mean, described("1", "share by which the model's mean exceeds the record's")),
        "variance_misfit": ((), misfit.of_variance, described("1", "share by which its variance exceeds the record's")),
    }
    if inlet := record.inlet:
        entering = np.interp(trace.times, inlet.all_times, inlet.corrected, np.nan, np.nan)
        variables["measured_inlet"] = ("time", entering, described(inlet.unit or "signal", "inlet less its baseline"))
    coordinates |= {
        "signal": ((), trace.name, described("1", "signal")),
        "time": ("time", trace.times, time),
        "curve_time": ("curve_time", curve_times, time),
    }
    return xr.Dataset(variables, coordinates)


def _ranking(record: Record, candidates: list[Candidate], curve_times: Array) -> dict[str, Any]:
    models = [each.problem.model.name for each in candidates]
    values = [each.problem.model.named(each.values) for each in candidates]
    names = sorted({name for each in values for name in each}, key=lambda name: (name == "tau", name))
    table = np.array([[each.get(name, np.nan) for name in names] for each in values]).reshape(len(values), len(names))
    curves, signal = [each.at(curve_times) for each in candidates], units_of(record).label(concentration=1)
    return {
        "candidate": ("candidate", models, described("1", "model, by rising AIC")),
        "candidate_parameter": ("candidate_parameter", np.array(names, str), described("1", "parameter of a model")),
        "candidate_aic": ("candidate", [each.aic for each in candidates], AIC),
        "candidate_r_squared": ("candidate", [each.r_squared for each in candidates], _R_SQUARED),
        "candidate_value": (("candidate", "candidate_parameter"), table, described("various", "fitted value")),
        "candidate_curve": (("candidate", "curve_time"), curves, described(signal, "model between the samples")),
    }
