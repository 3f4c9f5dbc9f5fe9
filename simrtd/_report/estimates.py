"""The tables of fitted parameters, alike for `fit` and `calibrate`."""

import numpy as np
import xarray as xr

from simrtd._report.sections import SummaryTable, labels, spelled, unit_of

ESTIMATES = ("parameter_value", "parameter_stderr", "parameter_low", "parameter_high")


def shown_unit(label: object) -> str:
    """A unit from a coordinate of units, as `unit_of` shows it."""
    return unit_of(xr.DataArray(attrs={"units": str(label)}))


def named_with_unit(name: str, label: object) -> str:
    return f"{name} ({unit})" if (unit := shown_unit(label)) else name


def parameters_table(result: xr.Dataset) -> SummaryTable:
    rows = []
    columns = (result[name].values for name in ("parameter_unit", *ESTIMATES))
    for name, unit, value, error, low, high in zip(labels(result, "parameter"), *columns, strict=True):
        # A whole number may have a lower end and no upper one.
        has_interval = np.isfinite(error) or (low > 0 and np.isinf(high))
        interval = f"{spelled(low)} to {spelled(high)}" if has_interval else "not determined"
        rows.append([named_with_unit(name, unit), value, float(f"{error:.2g}"), interval])
    return SummaryTable(["", "value", "standard error", "95 % interval"], rows, most=len(rows))
