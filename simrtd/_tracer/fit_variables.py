"""Fits as a dataset."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._curves.variables import attributes
from simrtd._records.record import Record
from simrtd._tracer.fit_model import Curve, Values
from simrtd._tracer.fit_problem import Problem
from simrtd._tracer.fit_uncertainty import Estimate
from simrtd._tracer.fit_unknowns import Unknown
from simrtd._tracer.record_variables import units_of

_CURVE_POINTS = 600


@dataclass(frozen=True, eq=False)
class Candidate:
    """`fitted` is the model at the samples."""

    problem: Problem
    values: Values
    fitted: Array

    @property
    def squares(self) -> float:
        return float(np.sum((self.problem.trace.values - self.fitted) ** 2))


@dataclass(frozen=True, eq=False)
class Fit(Candidate):
    estimate: Estimate
    curve: Curve
    amplitude: float
    diagnosis: list[str]


def amplitude_of(problem: Problem, value: float) -> Unknown:
    is_pulse = problem.trace.test == "pulse"
    name = "area" if is_pulse else "plateau"
    taken = any(unknown.name == name for unknown in problem.model.unknowns)
    return Unknown("signal_" * taken + name, value, units_of(problem.record).label(int(is_pulse), 0, 1))


def dataset_of(record: Record, fits: list[Fit], candidates: list[Candidate]) -> xr.Dataset:
    """There is a dimension `signal` only if there are several."""
    curve_times = _curve_times(fits)
    results = [_of_fit(record, fit, curve_times) for fit in fits]
    result = (
        results[0] if len(results) == 1 else xr.concat(results, "signal", "all", "different", "equals", join="outer")
    )
    return result.assign(_ranking(record, candidates)) if candidates else result


def _described(units: str, long_name: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name}


def _curve_times(fits: list[Fit]) -> Array:
    """Close enough to draw the model between the samples, with its jumps."""
    times = [each.problem.trace.times for each in fits]
    until = max(float(each[-1]) for each in times)
    grids = [np.linspace(0, until, _CURVE_POINTS)]
    for fit, sampled in zip(fits, times, strict=True):
        grids.append(np.linspace(*sampled[fit.problem.trace.passage][[0, -1]], _CURVE_POINTS))
        if fit.problem.inflow is None:
            jumps = fit.curve.impulse_ages[fit.curve.impulse_weights > 1e-3]
            grids += [np.union1d(fit.curve.edges, jumps)[:_CURVE_POINTS] * (1 + side) for side in (-1e-9, 1e-9)]
    grid = np.unique(np.concatenate(grids))
    return grid[grid <= until]


def _of_fit(record: Record, fit: Fit, curve_times: Array) -> xr.Dataset:
    units, found, problem = units_of(record), fit.estimate, fit.problem
    signal, time, own = units.label(concentration=1), units.label(time=1), "see parameter_unit"
    names = np.array([unknown.name for unknown in found.unknowns], dtype=str)
    between = fit.amplitude * problem.exact.samples.between(fit.curve, curve_times)
    text = problem.model.text(problem.model.named(fit.values))
    variables: dict[str, Any] = {
        "parameter_value": ("parameter", found.values, _described(own, "fitted value")),
        "parameter_stderr": ("parameter", found.errors, _described(own, "standard error")),
        "parameter_low": ("parameter", found.low, _described(own, "lower end of the 95 % interval")),
        "parameter_high": ("parameter", found.high, _described(own, "upper end of the 95 % interval")),
        "measured": ("time", problem.trace.values, _described(signal, "signal less its baseline")),
        "fitted": ("time", fit.fitted, _described(signal, "fitted model at the samples")),
        "fitted_curve": ("curve_time", between, _described(signal, "fitted model between the samples")),
        "r_squared": ((), problem.r_squared(fit.squares), _described("1", "share of the variation that is explained")),
        "aic": ((), problem.aic(fit.squares), _described("1", "Akaike's information criterion")),
        "mean_residence_time": ((), fit.curve.mean, attributes("mean_residence_time", units)),
        "variance": ((), fit.curve.variance, attributes("variance", units)),
        "fitted_scenario": ((), np.array(text, dtype=object), _described("1", "the fitted model as a scenario file")),
    }
    if inlet := record.inlet:
        entering = np.interp(problem.trace.times, inlet.all_times, inlet.corrected, np.nan, np.nan)
        variables["measured_inlet"] = ("time", entering, _described(inlet.unit or "signal", "inlet less its baseline"))
    labels = np.array([unknown.unit for unknown in found.unknowns], dtype=str)
    coordinates = {
        "parameter": ("parameter", names, _described("1", "parameter")),
        "parameter_unit": ("parameter", labels, _described("1", "unit of a parameter; empty for a bare number")),
        "signal": ((), problem.trace.name, _described("1", "signal")),
        "time": ("time", problem.trace.times, _described(time, "time since the injection")),
        "curve_time": ("curve_time", curve_times, _described(time, "time since the injection")),
    }
    return xr.Dataset(variables, coordinates)


def _ranking(record: Record, candidates: list[Candidate]) -> dict[str, Any]:
    values = [each.problem.model.named(each.values) for each in candidates]
    names = list(dict.fromkeys(name for each in values for name in each))
    table = np.array([[each.get(name, np.nan) for name in names] for each in values]).reshape(len(values), -1)
    aic, r_squared = np.array([(c.problem.aic(c.squares), c.problem.r_squared(c.squares)) for c in candidates]).T
    signal = units_of(record).label(concentration=1)
    return {
        "model": ("model", [each.problem.model.name for each in candidates], _described("1", "model, by rising AIC")),
        "model_parameter": ("model_parameter", np.array(names, dtype=str), _described("1", "parameter of a model")),
        "model_aic": ("model", aic, _described("1", "Akaike's information criterion")),
        "model_r_squared": ("model", r_squared, _described("1", "share of the variation that is explained")),
        "model_value": (("model", "model_parameter"), table, _described("various", "fitted value")),
        "model_fitted": (("model", "time"), [c.fitted for c in candidates], _described(signal, "model at the samples")),
    }
