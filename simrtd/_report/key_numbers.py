"""The few numbers that answer the question behind a run or a tracer test, the most telling first."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from simrtd._report.contents import labels
from simrtd._report.moments import STANDARD_ERRORS
from simrtd._report.run.selection import MOST_SPECIES, final_state, has_curves, main_locations, performance, recorded
from simrtd._report.sections import KeyNumber
from simrtd._report.spelling import WORDS, unit_of

_OF_EVENTS = ("stop_time", "mixing_time_95")
_OF_THE_DISTRIBUTION = (
    *("mean_residence_time", "space_time", "dimensionless_variance", "recovery", "r_squared"),
    *("t10", "variance", "tanks"),
)
# So many results of the reactions come before the distribution, and the others after it.
_LEADING_RESULTS = 3


def key_numbers(result: xr.Dataset) -> list[KeyNumber]:
    """A result of many runs has none, as no one number stands for it."""
    if result.get("failed", xr.DataArray()).ndim:
        return []
    if "quantile" in result.dims:
        return [each._replace(label=f"median {each.label}") for each in key_numbers(result.sel(quantile=0.5))]
    achieved = [KeyNumber(label, values[0]) for label, values in performance(result, "").items()]
    numbers = [
        *_solution(result),
        *_estimates(result),
        *_single(result, _OF_EVENTS),
        *achieved[:_LEADING_RESULTS],
        *_single(result, _OF_THE_DISTRIBUTION),
        *_levels(result),
        *_leaving(result),
        *achieved[_LEADING_RESULTS:],
    ]
    return [each for each in numbers if not np.isnan(each.value)]


def _number(label: str, variable: xr.DataArray, unit: str | None = None) -> KeyNumber:
    return KeyNumber(label, float(variable.item()), unit_of(variable if unit is None else unit))


def _solution(result: xr.Dataset) -> Iterator[KeyNumber]:
    if "varied_units" in result.attrs:
        name = str(result.attrs["varied"])
        yield _number(f"{name}, as found", result.parameter_value.sel(parameter=name), result.attrs["varied_units"])
    if "objective_value" in result:
        yield _number(f"best {result.attrs['objective']}", result.objective_value)
        for name in labels(result, "varied")[:_LEADING_RESULTS]:
            found = result.varied_value.sel(varied=name)
            yield _number(f"{name}, as found", found, found.varied_unit.item())


def _estimates(result: xr.Dataset) -> Iterator[KeyNumber]:
    """The parameters that were fitted to one signal or one set of measurements."""
    if "parameter_stderr" not in result or result.parameter_stderr.ndim != 1:
        return
    of_model = f" of {result.attrs['model']}" if "model" in result.attrs else ""
    for name in labels(result, "parameter"):
        own = result.sel(parameter=name)
        number = _number(f"{name}{of_model}", own.parameter_value, own.parameter_unit.item())
        yield number._replace(standard_error=own.parameter_stderr.item())


def _single(result: xr.Dataset, names: Iterable[str]) -> Iterator[KeyNumber]:
    for name in names:
        label = WORDS[name]
        if f"{name}_average" in result:
            yield _number(f"{label}, average", result[f"{name}_average"])
        elif name in result and result[name].size == 1:
            error = result.get(STANDARD_ERRORS.get(name, ""), xr.DataArray(np.nan))
            yield _number(label, result[name])._replace(standard_error=error.item())


def _levels(result: xr.Dataset) -> Iterator[KeyNumber]:
    if "steady_liquid_volume" in result:
        when, volumes = "steady", result.steady_liquid_volume
    elif "liquid_volume" in result:
        when, volumes = "final", final_state(result).liquid_volume
    else:
        return
    for vessel in labels(volumes, "vessel")[:_LEADING_RESULTS]:
        yield _number(f"{when} volume in {vessel}", volumes.sel(vessel=vessel))


def _leaving(result: xr.Dataset) -> Iterator[KeyNumber]:
    """What is found at the first outlet, or in the first vessel of a closed system."""
    if "steady_concentration" in result:
        when, place = "steady", main_locations(result)[0]
        concentration, temperature = result.steady_concentration, result.get("steady_temperature")
    elif has_curves(result) and "location" in result.dims:
        when, place, last = "final", main_locations(result, recorded(result))[0], final_state(result)
        concentration, temperature = last.concentration, last.get("temperature")
    else:
        return
    if temperature is not None:
        yield _number(f"{when} temperature at {place}", temperature.sel(location=place))
    for species in labels(concentration, "species")[:MOST_SPECIES]:
        yield _number(f"{when} {species} at {place}", concentration.sel(location=place, species=species))
