"""A calibration as a dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._curves.variables import described
from simrtd._estimation.calibration.experiments import MeasuredRun, Measurements
from simrtd._estimation.calibration.linear_estimate import LinearEstimate
from simrtd._estimation.calibration.predictions import Predictor, Settings
from simrtd._estimation.calibration.search import LEAST_RESIDUAL
from simrtd._estimation.estimate import AIC, parameter_variables

_CURVE_POINTS = 301


def fit_variables(found: LinearEstimate, measurements: Measurements, is_weighted: bool) -> xr.Dataset:
    """The parameters, and the numbers that sum up the fit."""
    variables, coordinates = parameter_variables(found.estimate)
    squares, count = found.best.squares, len(found.residuals)
    least = (LEAST_RESIDUAL * np.nanmax(np.abs(measurements.values))) ** 2
    misfit = squares if is_weighted else count * np.log(max(squares / count, least))
    what = "sum of the squared residuals" + (", each over its sigma" if is_weighted else "")
    variables |= {
        "residual_sum_of_squares": ((), squares, described("1" if is_weighted else "various", what)),
        "aic": ((), misfit + 2 * len(found.best.values), AIC),
    }
    return xr.Dataset(variables, coordinates)


def measurement_variables(
    measurements: Measurements, fitted: Array, deviations: Array | None, units: list[str], time_unit: str
) -> xr.Dataset:
    """The data beside the fit, by `row` and `quantity`."""
    unit = units[0] if len(set(units)) == 1 and units[0] else "various"
    cells, fitted = ("row", "quantity"), np.where(measurements.is_measured, fitted, np.nan)
    variables: dict[str, Any] = {
        "measured": (cells, measurements.values, described(unit, "measured value")),
        "fitted": (cells, fitted, described(unit, "value of the fitted scenario")),
    }
    if deviations is not None:
        variables["sigma"] = ("quantity", deviations, described(unit, "standard deviation of a measurement"))
    experiment_of = np.zeros(len(fitted), int)
    for number, experiment in enumerate(measurements.experiments, 1):
        experiment_of[experiment.rows] = number
    coordinates = {
        "row": ("row", np.arange(1, len(fitted) + 1), described("1", "row of all the tables together")),
        "quantity": ("quantity", [each.name for each in measurements.observables], described("1", "what was measured")),
        "quantity_unit": ("quantity", np.array(units, str), described("1", "its unit")),
        "row_file": ("row", np.array(measurements.files, str), described("1", "table that a row is from")),
        "row_line": ("row", measurements.lines, described("1", "its line there")),
        "row_experiment": ("row", experiment_of, described("1", "its experiment")),
        "time": ("row", measurements.times, described(time_unit, "time; empty for a steady state")),
    }
    return xr.Dataset(variables, coordinates)


def condition_variables(experiments: list[MeasuredRun], defaults: Settings, units: dict[str, str]) -> xr.Dataset:
    """`units` has every parameter that some table sets. An experiment that does not has its value in `defaults`."""
    values = [[each.conditions.get(name, defaults[name]) for name in units] for each in experiments]
    table = np.reshape(values, (len(experiments), len(units)))
    return xr.Dataset(
        {"condition_value": (("experiment", "condition"), table, described("various", "condition of an experiment"))},
        {
            "experiment": ("experiment", np.arange(1, len(experiments) + 1), described("1", "set of conditions")),
            "condition": ("condition", np.array(list(units), str), described("1", "parameter that a table sets")),
            "condition_unit": ("condition", np.array(list(units.values()), str), described("1", "its unit")),
        },
    )


def with_curves(
    result: xr.Dataset, predictor: Predictor, settings: Settings, experiments: list[MeasuredRun]
) -> xr.Dataset:
    """The transients between their measurements. They are NaN for a steady state."""
    finer = {
        place: replace(each, times=np.linspace(0, each.times[-1], _CURVE_POINTS))
        for place, each in enumerate(experiments)
        if each.times is not None and each.times[-1] > 0
    }
    if not finer:
        return result
    times = np.full((len(experiments), _CURVE_POINTS), np.nan)
    curves = np.full((*times.shape, result.sizes["quantity"]), np.nan)
    [predictions] = predictor.predictions([settings], list(finer.values()))
    for (place, experiment), prediction in zip(finer.items(), predictions, strict=True):
        times[place], curves[place] = experiment.times, prediction.values
    points = ("experiment", "curve_point")
    return result.assign(
        curve_time=(points, times, described(result.time.units, "time")),
        fitted_curve=((*points, "quantity"), curves, described(result.fitted.units, "fit between the measurements")),
    )
