"""The values that a sweep is asked for, and the units of parameters."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np

from simrtd._errors import ScenarioError
from simrtd._limits import MAX_SWEEP_POINTS
from simrtd._scenario.loading import Scenario

# What a result's own name is given when a swept parameter has that name too.
RENAMED = "result_"
_RESERVED = ("failed", "failure", "species")


def checked_parameters(scenario: Scenario, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """Parameters that hold for every run. Mistakes in them are raised here, once."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise ScenarioError("'parameters' must be a mapping.\nWrite it like {'k': 2}.")
    checked = {}
    for name, value in parameters.items():
        text = isinstance(value, str)
        # Text is kept, as its arithmetic may follow a parameter that changes.
        number = scenario.number(name, "1" if text else value)
        checked[_normal(name)] = value if text else number
    return checked


def written_sweep(scenario: Scenario, fixed: Iterable[str]) -> dict[str, list[float]]:
    """The scenario's own sweep, less the parameters that have been given one value."""
    left_out = set(map(_normal, fixed))
    return {name: values for name, values in (scenario.sweep or {}).items() if name not in left_out}


def swept_values(scenario: Scenario, grid: Mapping[str, Any]) -> dict[str, list[float]]:
    if not isinstance(grid, Mapping) or not grid:
        name = next(iter(scenario.parameter_names), "k")
        raise ScenarioError(
            f"There is nothing to sweep.\nGive each parameter's values, as {{'{name}': [1, 2, 5]}} in Python, "
            f"--over {name}=1,2,5 on the command line, or under 'sweep' in the file."
        )
    values: dict[str, list[float]] = {}
    for name, given in grid.items():
        scenario.number(name, 1.0)
        if name in _RESERVED:
            raise ScenarioError(f"A parameter named '{name}' cannot be swept: the result needs that name.\nRename it.")
        numbers = values[_normal(name)] = [
            float(each)
            if isinstance(each, float | np.floating) and math.isfinite(each)
            else scenario.number(name, each)
            for each in _items(name, given)
        ]
        if not numbers:
            raise ScenarioError(f"The sweep of '{name}' has no values.\nGive at least one.")
        if len(set(numbers)) < len(numbers):
            ordered = np.sort(numbers)
            twice = ordered[np.flatnonzero(np.diff(ordered) == 0)[0]]
            raise ScenarioError(f"The sweep of '{name}' has the value {twice:g} twice.\nGive each value once.")
        if math.prod(map(len, values.values())) > MAX_SWEEP_POINTS:
            raise _too_many()
    return values


def _normal(name: Any) -> str:
    return unicodedata.normalize("NFC", str(name))


def _too_many() -> ScenarioError:
    return ScenarioError(f"The sweep has more than the limit of {MAX_SWEEP_POINTS:,} runs.\nUse fewer values.")


def _items(name: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping) or getattr(given, "ndim", 0) > 1:
        raise ScenarioError(f"The values of '{name}' must be a flat list.\nFor a range, use numpy.linspace.")
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return [given]
    if isinstance(given, Sized) and len(given) > MAX_SWEEP_POINTS:
        raise _too_many()
    return list(islice(given, MAX_SWEEP_POINTS + 1))
