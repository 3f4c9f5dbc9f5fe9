"""The numbers that describe a distribution, alike for a network and for a tracer test."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from simrtd._report.contents import labels, present
from simrtd._report.sections import Section, SummaryTable
from simrtd._report.spelling import WORDS, rounded, spelled, with_unit

_MOMENTS = (
    *("space_time", "mean_residence_time", "variance", "dimensionless_variance", "skewness", "t10", "t50", "t90"),
    *("baffling_factor", "morrill_index", "tanks", "peclet_closed", "peclet_open"),
)
STANDARD_ERRORS = {"mean_residence_time": "mean_stderr", "variance": "variance_stderr", "area": "area_stderr"}
MOST_SIGNALS = 6


def moments_section(result: xr.Dataset) -> Section:
    values = present(result, [*_MOMENTS, "mean_internal_age", "mean_stderr", "variance_stderr"])
    return Section("Residence time distribution", [numbers_table(result, _MOMENTS)], values)


def numbers_table(result: xr.Dataset, names: Iterable[str]) -> SummaryTable:
    """A row for each of the variables that the result has, with a column for each signal of a tracer test."""
    rows = []
    for name, variable in present(result, names).items():
        values = np.atleast_1d(variable.values)
        if np.isnan(values).all():
            continue
        errors = np.atleast_1d(result.get(STANDARD_ERRORS.get(name, ""), values * np.nan))
        cells = [
            spelled(value) + (f" ± {spelled(rounded(error, 2))}" if error > 0 else "")
            for value, error in zip(values, errors, strict=True)
        ]
        rows.append([with_unit(WORDS[name], variable), *cells[:MOST_SIGNALS]])
    several = result.sizes.get("signal", 1) > 1
    return SummaryTable(["", *labels(result, "signal")[:MOST_SIGNALS]] if several else [], rows, most=len(rows))
