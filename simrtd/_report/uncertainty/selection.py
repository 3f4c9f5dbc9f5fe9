"""What is worth showing of the quantiles."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._errors import DataError
from simrtd._report.contents import labels
from simrtd._report.many_runs import headlines
from simrtd._report.spelling import with_unit
from simrtd._studies.many.uncertainty.quantiles import ERROR_SUFFIX, QUANTILES

# A number whose quantiles agree this closely with the target's is the target, under a plainer name.
_SAME = 1e-9


class NumberRange(NamedTuple):
    """One number's quantiles, and the largest standard error that sampling leaves in any of them."""

    label: str
    quantiles: Array
    error: float
    varies: bool


def as_runs(result: xr.Dataset) -> xr.Dataset:
    """With each quantile in the place of one of many runs."""
    if result.sizes.get("quantile") != len(QUANTILES):
        raise DataError("This is only a part of a result of uncertainty.\nGive the dataset with all of its quantiles.")
    return result.assign(failed=("quantile", np.zeros(len(QUANTILES), bool)))


def number_ranges(result: xr.Dataset) -> list[NumberRange]:
    """The target first, and then the numbers that a comparison shows."""
    runs = as_runs(result)
    with_errors = [name for name in map(str, runs.data_vars) if name + ERROR_SUFFIX in runs]
    raised = runs.assign({name: runs[name].copy(data=runs[name] + runs[name + ERROR_SUFFIX]) for name in with_errors})
    upper = {each.label: each.values for each in headlines(raised)}
    found = [
        NumberRange(each.label, each.values, _largest(upper.get(each.label, np.nan) - each.values), each.varies)
        for each in headlines(runs)
    ]
    if "target_value" not in result:
        return found
    target = result.target_value
    same = [each for each in found if np.allclose(each.quantiles, target.values, _SAME, 0, equal_nan=True)]
    if same:
        return [same[0], *(each for each in found if each is not same[0])]
    error = _largest(result["target_value" + ERROR_SUFFIX].values)
    return [NumberRange(with_unit(result.attrs["target"], target), target.values, error, True), *found]


def _largest(errors: Array) -> float:
    return float(np.fmax.reduce(errors))


def ranked_parameters(result: xr.Dataset) -> xr.Dataset:
    """The Sobol indices of the uncertain parameters, the one that matters most first."""
    names = [name + suffix for name in ("sobol_first", "sobol_total") for suffix in ("", ERROR_SUFFIX)]
    indices = result[names].sel(parameter=labels(result, "uncertain"))
    importance = np.maximum(indices.sobol_first.values, indices.sobol_total.values)
    return indices.isel(parameter=np.argsort(-importance, kind="stable"))
