"""The numbers that describe a distribution, alike for a network and for a tracer test."""

import numpy as np
import xarray as xr

from simrtd._report.sections import Section, SummaryTable, labels, present, spelled, with_unit

_NAMES = {
    "space_time": "space time V/Q",
    "mean_residence_time": "mean residence time",
    "variance": "variance",
    "dimensionless_variance": "variance / mean²",
    "skewness": "skewness",
    "t10": "t10",
    "t50": "t50",
    "t90": "t90",
    "baffling_factor": "baffling factor t10/τ",
    "morrill_index": "Morrill index t90/t10",
    "tanks": "equivalent tanks",
    "peclet_closed": "Peclet number, closed ends",
    "peclet_open": "Peclet number, open ends",
}
STANDARD_ERRORS = {"mean_residence_time": "mean_stderr", "variance": "variance_stderr", "area": "area_stderr"}
MOST_SIGNALS = 6


def moments_section(result: xr.Dataset) -> Section:
    values = present(result, [*_NAMES, "mean_internal_age", "mean_stderr", "variance_stderr"])
    return Section("Residence time distribution", [numbers_table(result, _NAMES)], values)


def numbers_table(result: xr.Dataset, names: dict[str, str]) -> SummaryTable:
    """A row for each of the variables that the result has, with a column for each signal of a tracer test."""
    rows = []
    for name, variable in present(result, names).items():
        values = np.atleast_1d(variable.values)
        if np.isnan(values).all():
            continue
        errors = np.atleast_1d(result.get(STANDARD_ERRORS.get(name, ""), values * np.nan))
        cells = [
            spelled(value) + (f" ± {spelled(float(f'{error:.2g}'))}" if error > 0 else "")
            for value, error in zip(values, errors, strict=True)
        ]
        rows.append([with_unit(names[name], variable), *cells[:MOST_SIGNALS]])
    several = result.sizes.get("signal", 1) > 1
    return SummaryTable(["", *labels(result, "signal")[:MOST_SIGNALS]] if several else [], rows, most=len(rows))
