"""The parameters that a study of many runs holds fixed or varies."""

from collections.abc import Iterable, Mapping
from typing import Any

from simrtd._errors import ScenarioError, gathered_warnings
from simrtd._scenario.loading import Scenario
from simrtd._units.units import is_stated

# A parameter takes whole numbers only if the scenario refuses all of these steps from its value.
_FRACTIONAL_STEPS = (0.37, -0.37, 1e-6, -1e-6)


def checked_parameters(scenario: Scenario, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """Parameters that hold for every run. Mistakes in them are raised here, once."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise ScenarioError("'parameters' must be a mapping.\nWrite it like {'k': 2}.")
    # Text is kept, as its arithmetic may follow a parameter that changes.
    return {
        scenario.parameter_name(name): value if isinstance(value, str) else scenario.number(name, value)
        for name, value in parameters.items()
    }


def refuse_overlap(varied: Iterable[str], fixed: Mapping[str, Any], how: str) -> None:
    for name in varied:
        if name in fixed:
            raise ScenarioError(f"The parameter '{name}' is both {how} and set.\nLeave out one of the two.")


def takes_whole_numbers(scenario: Scenario, fixed: Mapping[str, Any], name: str) -> bool:
    with gathered_warnings(repeat=False):
        own = scenario.bind(fixed).parameters[name]
    nearby = ({**fixed, name: own + step} for step in _FRACTIONAL_STEPS)
    return float(own).is_integer() and not any(map(scenario.accepts, nearby))


def with_unit(value: float, unit: str) -> str:
    return f"{value:.6g} {unit}" if unit not in ("", "1") and is_stated(unit) else f"{value:.6g}"


def spelled_parameters(scenario: Scenario, values: Mapping[str, float]) -> str:
    """Such as "V = 25 L, n = 3"."""
    return ", ".join(f"{name} = {with_unit(value, scenario.unit_of(name))}" for name, value in values.items())
