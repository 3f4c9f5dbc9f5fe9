"""Fits as a dataset."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._curves.variables import attributes
from simrtd._estimation.unknowns import Unknown
from simrtd._records.record import Record
from simrtd._tracer.fitting.intervals import Estimate
from simrtd._tracer.fitting.model import Curve, Values
from simrtd._tracer.fitting.problem import Problem
from simrtd._tracer.record_variables import units_of

_CURVE_POINTS = 600


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model at the values that fit best."""

    problem: Problem
    values: Values

    @cached_property
    def curve(self) -> Curve:
        return self.problem.model.curve(self.values, self.problem.exact.rtol)

    @cached_property
    def _parts(self) -> tuple[float, Array]:
        return self.problem.parts(self.values, self.problem.exact)

    @property
    def amplitude(self) -> float:
        return self._parts[0]

    @property
    def fitted(self) -> Array:
        """At the samples."""
        return self.amplitude * self._parts[1]

    @property
    def squares(self) -> float:
        return float(np.sum((self.problem.trace.values - self.fitted) ** 2))

    def at(self, times: Array) -> Array:
        return self.amplitude * self.problem.exact.samples.between(self.curve, times)


@dataclass(frozen=True, eq=False)
class Fit(Candidate):
    estimate: Estimate
    diagnosis: list[str]
    doubts: list[str]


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
    return result.assign(_ranking(record, candidates, curve_times)) if candidates else result


def _described(units: str, long_name: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name}


def _curve_times(fits: list[Fit]) -> Array:
    """Close enough to draw the model between the samples, with its jumps."""
    times = [each.problem.trace.times for each in fits]
    until = max(float(each[-1]) for each in times)
    grids = [np.linspace(0, until, _CURVE_POINTS)]
    for fit, sampled in zip(fits, times, strict=True):
        passage = sampled[fit.problem.trace.passage]
        grids.append(np.linspace(passage[0], passage[-1], _CURVE_POINTS))
        if fit.problem.inflow is None:
            jumps = fit.curve.impulse_ages[fit.curve.impulse_weights > 1e-3]
            grids += [np.union1d(fit.curve.edges, jumps)[:_CURVE_POINTS] * (1 + side) for side in (-1e-9, 1e-9)]
    grid = np.unique(np.concatenate(grids))
    return grid[grid <= until]


def _of_fit(record: Record, fit: Fit, curve_times: Array) -> xr.Dataset:
    units, found, problem = units_of(record), fit.estimate, fit.problem
    signal, time, own = units.label(concentration=1), units.label(time=1), "various"
    names = np.array([unknown.name for unknown in found.unknowns], dtype=str)
    variables: dict[str, Any] = {
        "parameter_value": ("parameter", found.values, _described(own, "fitted value")),
        "parameter_stderr": ("parameter", found.errors, _described(own, "standard error")),
        "parameter_low": ("parameter", found.low, _described(own, "lower end of the 95 % interval")),
        "parameter_high": ("parameter", found.high, _described(own, "upper end of the 95 % interval")),
        "measured": ("time", problem.trace.values, _described(signal, "signal less its baseline")),
        "fitted": ("time", fit.fitted, _described(signal, "fitted model at the samples")),
        "fitted_curve": ("curve_time", fit.at(curve_times), _described(signal, "fitted model between the samples")),
        "r_squared": ((), problem.r_squared(fit.squares), _described("1", "share of the variation that is explained")),
        "aic": ((), problem.aic(fit.squares), _described("1", "Akaike's information criterion")),
        "mean_residence_time": ((), fit.curve.mean, attributes("mean_residence_time", units)),
        "variance": ((), fit.curve.variance, attributes("variance", units)),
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


def _ranking(record: Record, candidates: list[Candidate], curve_times: Array) -> dict[str, Any]:
    models = [each.problem.model.name for each in candidates]
    values = [each.problem.model.named(each.values) for each in candidates]
    names = np.array(sorted({name for each in values for name in each}, key=lambda name: (name == "tau", name)), str)
    table = np.array([[each.get(name, np.nan) for name in names] for each in values]).reshape(len(values), len(names))
    aic = [each.problem.aic(each.squares) for each in candidates]
    r_squared = [each.problem.r_squared(each.squares) for each in candidates]
    curves, signal = [each.at(curve_times) for each in candidates], units_of(record).label(concentration=1)
    return {
        "candidate": ("candidate", models, _described("1", "model, by rising AIC")),
        "candidate_parameter": ("candidate_parameter", names, _described("1", "parameter of a model")),
        "candidate_aic": ("candidate", aic, _described("1", "Akaike's information criterion")),
        "candidate_r_squared": ("candidate", r_squared, _described("1", "share of the variation that is explained")),
        "candidate_value": (("candidate", "candidate_parameter"), table, _described("various", "fitted value")),
        "candidate_curve": (("candidate", "curve_time"), curves, _described(signal, "model between the samples")),
    }
