"""The table of fitted parameters and the fitted scenario, alike for `fit` and `calibrate`."""

import numpy as np
import xarray as xr

from simrtd._report.contents import labels
from simrtd._report.sections import SummaryTable
from simrtd._report.spelling import rounded, spelled, with_unit

ESTIMATES = ("parameter_value", "parameter_stderr", "parameter_low", "parameter_high")


def parameters_table(result: xr.Dataset) -> SummaryTable:
    rows = []
    columns = (result[name].values for name in ("parameter_unit", *ESTIMATES))
    for name, unit, value, error, low, high in zip(labels(result, "parameter"), *columns, strict=True):
        # A whole number may have a lower end and no upper one.
        has_interval = np.isfinite(error) or (low > 0 and np.isinf(high))
        interval = f"{spelled(low)} to {spelled(high)}" if has_interval else "not determined"
        rows.append([with_unit(name, unit), value, rounded(error, 2), interval])
    return SummaryTable(["", "value", "standard error", "95 % interval"], rows, most=len(rows))


def fitted_scenarios(result: xr.Dataset) -> dict[str, str]:
    """Their texts by the names of their files. A result of another kind has none."""
    if result.attrs["kind"] not in ("fit", "calibrate"):
        return {}
    if "signal" not in result.dims:
        return {"fitted.yaml": str(result.attrs["scenario"])}
    numbers = range(1, result.sizes["signal"] + 1)
    return {f"fitted_{number}.yaml": str(result.attrs[f"scenario_{number}"]) for number in numbers}
