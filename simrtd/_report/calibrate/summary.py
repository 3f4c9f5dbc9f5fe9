"""The summary of a calibration."""

from itertools import combinations

import numpy as np
import xarray as xr

from simrtd._report.contents import labels, present
from simrtd._report.estimates import ESTIMATES, parameters_table
from simrtd._report.sections import Section, SummaryTable, said
from simrtd._report.spelling import rounded, with_unit

# Below this, a correlation less than doubles the error of a parameter.
_NOTABLE_CORRELATION = 0.85


def sections(result: xr.Dataset) -> list[Section]:
    values = present(result, [*ESTIMATES, "parameter_unit", "parameter_correlation"])
    return [
        Section("Parameters", [parameters_table(result)], values),
        _correlations(result),
        _agreement(result),
        said(result, "notes", "Notes"),
    ]


def _correlations(result: xr.Dataset) -> Section:
    names, matrix = labels(result, "parameter"), result.parameter_correlation.values
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -abs(matrix[pair]))
    rows = [
        [f"{names[first]} and {names[second]}", round(matrix[first, second], 4)]
        for first, second in pairs
        if abs(matrix[first, second]) > _NOTABLE_CORRELATION
    ]
    return Section("Parameters whose errors go together", [SummaryTable(["", "correlation"], rows)] if rows else [])


def _agreement(result: xr.Dataset) -> Section:
    rows = []
    for name in labels(result, "quantity"):
        own = result.sel(quantity=name)
        is_measured = own.measured.notnull().values
        measured, residuals = own.measured.values[is_measured], (own.measured - own.fitted).values[is_measured]
        r_squared = 1 - np.mean(residuals**2) / measured.var() if np.ptp(measured) else np.nan
        typical = rounded(np.sqrt(np.mean(residuals**2)), 3)
        rows.append([with_unit(name, own.quantity_unit.item()), len(measured), typical, round(r_squared, 4)])
    squares = "sum of squares, each over its sigma" if "sigma" in result else "sum of squares"
    totals = [[squares, result.residual_sum_of_squares.item()], ["AIC", result.aic.item()]]
    tables = [SummaryTable(["measured", "values", "typical residual", "R²"], rows), SummaryTable([], totals)]
    return Section("The fit", tables, present(result, ["residual_sum_of_squares", "aic"]))
