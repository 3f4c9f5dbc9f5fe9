"""From the results of all samples to their quantiles, and how far these can be trusted."""

from collections.abc import Callable

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import listed
from simrtd._studies.many.targets import STUDY_OF
from simrtd._studies.results import ResultArray, Results

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
SAMPLE = "sample"
ERROR_SUFFIX = "_sampling_error"
# Each of this many equal stretches of a Sobol sequence is an even sample by itself.
BLOCKS = 8
_CURVES_WITH_ERRORS = ("E", "F", "concentration", "temperature", "variable_value", "liquid_volume")
# Steady states come and go from sample to sample, and so have no quantiles.
_WITHOUT_QUANTILES = "branch"


def sampling_error(statistic: Callable[[Array], Array], usable: Array) -> Array:
    """The standard error of a statistic of the usable samples, from its scatter between blocks of them.

    It errs on the large side, as the blocks of one sequence fill each other's gaps.
    """
    blocks = [block[usable[block]] for block in np.split(np.arange(len(usable)), BLOCKS)]
    estimates = np.array([statistic(block) for block in blocks if len(block)])
    if len(estimates) < 2:
        return np.full(estimates.shape[1:], np.nan)
    return estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))


def _quantiles_of(values: Array) -> Array:
    """Along the first axis. Hazen's rule puts each sample in the middle of its share, where a Sobol point is."""
    if not values.size:
        return np.empty((len(QUANTILES), *values.shape[1:]))
    found = np.quantile(values, QUANTILES, axis=0, method="hazen")
    if np.isinf(values).any():
        # Nothing lies between a number and infinity.
        nearest = np.quantile(values, QUANTILES, axis=0, method="inverted_cdf")
        return np.where(np.isfinite(found), found, nearest)
    return found


def add_quantiles(
    results: Results, name: str, variable: ResultArray, usable: Array, with_error: bool, nan_is_never: bool
) -> None:
    """What some samples lack has no quantiles, but a time that never comes is later than any other."""
    values = variable.values
    if nan_is_never:
        values = np.where(np.isnan(values), np.inf, values)
    dims = ("quantile", *variable.dims[1:])
    found = _quantiles_of(values[usable])
    results.variables[name] = ResultArray(dims, np.where(nan_is_never & np.isinf(found), np.nan, found), variable.attrs)
    if with_error:
        error = sampling_error(lambda block: _quantiles_of(values[block]), usable)
        attrs = variable.attrs | {"long_name": f"standard error that sampling leaves in {name}"}
        results.variables[name + ERROR_SUFFIX] = ResultArray(dims, error, attrs)


def quantile_results(samples: Results, usable: Array) -> Results:
    """Numbers become quantiles. Text, such as the names of streams, is that of the first usable sample."""
    results = Results(attributes=dict(samples.attributes))
    results.label("quantile", QUANTILES, "share of the samples that lie below")
    first = int(usable.argmax())
    for name, coordinate in samples.coordinates.items():
        if SAMPLE not in coordinate.dims:
            results.coordinates[name] = coordinate
        elif (coordinate.values[usable] == coordinate.values[first]).all():
            results.coordinates[name] = _of_one(coordinate, first)
    for name, variable in samples.variables.items():
        if _WITHOUT_QUANTILES in variable.dims:
            results.say("notes", "The ranges are of the steady state that each start-up reaches, not of the others.")
        elif variable.values.dtype.kind == "f":
            with_error = name in STUDY_OF or name in _CURVES_WITH_ERRORS
            add_quantiles(results, name, variable, usable, with_error, nan_is_never=name == "stop_time")
        elif len(variable.dims) > 1:
            results.variables[name] = _of_one(variable, first)
    results.say("notes", *_notes_on_gaps(samples, usable))
    return results


def _of_one(variable: ResultArray, sample: int) -> ResultArray:
    return ResultArray(variable.dims[1:], variable.values[sample], variable.attrs)


def _notes_on_gaps(samples: Results, usable: Array) -> list[str]:
    notes, patchy = [], []
    for name, variable in samples.variables.items():
        if name not in STUDY_OF and name != "concentration":
            continue
        missing = np.isnan(variable.values[usable]).sum(axis=0)
        if name == "stop_time" and missing:
            notes.append(f"{missing:,} of {usable.sum():,} samples never stop; a quantile among those is NaN.")
        elif ((missing > 0) & (missing < usable.sum())).any():
            patchy.append(name)
    if patchy:
        notes.append(f"Where only some of the samples have a value of {listed(patchy)}, its quantiles are NaN.")
    return notes
