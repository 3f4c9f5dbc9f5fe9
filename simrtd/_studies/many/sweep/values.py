"""The values that a sweep is asked for."""

import math
from collections import Counter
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


def written_sweep(scenario: Scenario, fixed: Mapping[str, Any]) -> dict[str, list[float]]:
    """The scenario's own sweep, less the parameters that have been given one value."""
    return {name: values for name, values in (scenario.sweep or {}).items() if name not in fixed}


def swept_values(scenario: Scenario, grid: Mapping[str, Any]) -> dict[str, list[float]]:
    if not isinstance(grid, Mapping) or not grid:
        name = next(iter(scenario.parameter_names), "k")
        raise ScenarioError(
            f"There is nothing to sweep.\nGive each parameter's values, as {{'{name}': [1, 2, 5]}} in Python, "
            f"--over {name}=1,2,5 on the command line, or under 'sweep' in the file."
        )
    values: dict[str, list[float]] = {}
    for written, given in grid.items():
        name = scenario.parameter_name(written)
        if name in _RESERVED:
            raise ScenarioError(f"A parameter named '{name}' cannot be swept: the result needs that name.\nRename it.")
        values[name] = [_number(scenario, name, each) for each in _items(name, given)]
        if not values[name]:
            raise ScenarioError(f"The sweep of '{name}' has no values.\nGive at least one.")
        [(commonest, count)] = Counter(values[name]).most_common(1)
        if count > 1:
            raise ScenarioError(f"The sweep of '{name}' has the value {commonest:g} twice.\nGive each value once.")
        if math.prod(map(len, values.values())) > MAX_SWEEP_POINTS:
            raise _too_many()
    return values


def _number(scenario: Scenario, name: str, value: Any) -> float:
    is_plain = isinstance(value, float | np.floating) and math.isfinite(value)
    return float(value) if is_plain else scenario.number(name, value)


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
