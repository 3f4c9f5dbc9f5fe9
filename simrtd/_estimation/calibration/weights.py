"""How much each measured quantity counts."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import DataError, ScenarioError, listed, offer, roughly, warn
from simrtd._estimation.calibration.experiments import Measurements
from simrtd._scenario.yaml.from_python import from_value
from simrtd._units.units import convert, parse_quantity

# A column that is this many times smaller than another hardly counts in an unweighted sum of squares.
_WIDELY_DIFFERENT = 20


def standard_deviations(sigma: Any, measurements: Measurements, units: list[str]) -> Array | None:
    """By observable, in these units. None if they are not given."""
    names = [observable.name for observable in measurements.observables]
    if sigma is None:
        _check_sizes(names, np.nanmax(np.abs(measurements.values), axis=0))
        return None
    if not isinstance(sigma, Mapping):
        raise DataError(
            f"'sigma' maps what was measured to its standard deviation.\nWrite it like {{'{names[0]}': 0.1}}."
        )
    for name in sigma:
        if name not in names:
            raise DataError(f"'sigma' names '{name}', which no column measured.\n{offer(str(name), names)}")
    if missing := [name for name in names if name not in sigma]:
        raise DataError(f"'sigma' lacks {listed(missing)}.\nGive a standard deviation for all that was measured.")
    return np.array([_deviation(sigma[name], name, unit) for name, unit in zip(names, units, strict=True)])


def _deviation(written: Any, name: str, unit: str) -> float:
    try:
        value = written if isinstance(written, str | Real) else from_value(written, "sigma").value
        if isinstance(value, str):
            number, given = parse_quantity(value)
            # It is a difference, also on a scale of temperature.
            value = convert(number, given, unit) - convert(0.0, given, unit) if given else number
    except ScenarioError as error:
        raise DataError(f"The sigma of '{name}' cannot be used.\n{error}") from None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise DataError(f"The sigma of '{name}' must be a number above 0, not {written!r}.")
    return float(value)


def _check_sizes(names: list[str], sizes: Array) -> None:
    largest, smallest = int(sizes.argmax()), int(np.where(sizes > 0, sizes, np.inf).argmin())
    if sizes[largest] > _WIDELY_DIFFERENT * sizes[smallest]:
        warn(
            f"The columns differ widely in size: '{names[largest]}' reaches {roughly(sizes[largest])}, and "
            f"'{names[smallest]}' only {roughly(sizes[smallest])}. All residuals weigh alike, so the small one hardly "
            "counts. If it was measured more finely, give each its standard deviation with 'sigma'."
        )
