"""What the worker does with a scenario."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from simrtd import run
from simrtd._errors import gathered_warnings
from simrtd._scenario.input_files import InputFiles
from simrtd._scenario.loading import Scenario
from simrtd._scenario.text_with_values import with_values
from simrtd._scenario.yaml.from_text import parse_yaml
from simrtd._studies.many.parameters import takes_whole_numbers
from simrtd._units.units import Units, is_stated

# What a bare number may stand for, as powers of time, volume and concentration.
_USUAL_DIMENSIONS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 1, 0), (-1, 0, 0))
# A parameter from 0 to 1 is a share if the scenario refuses this value for it.
_JUST_ABOVE_ONE = 1.01


class Draft(NamedTuple):
    """A scenario's text in the editor. A new `edition` has the files that it names read again."""

    text: str
    name: str
    path: Path
    edition: str


class ParameterControl(NamedTuple):
    """A parameter's value in the text, and what the scenario's checks allow of it."""

    value: float
    unit: str
    is_whole: bool
    is_share: bool
    is_swept: bool


@lru_cache(maxsize=4)
def _loaded(draft: Draft) -> tuple[Scenario, list[str]]:
    """The scenario, and the warnings that reading it gave."""
    with gathered_warnings(repeat=False) as warnings:
        root = parse_yaml(draft.text, draft.name)
        return Scenario(root, draft.text, draft.path, draft.path.parent, InputFiles()), warnings


def run_draft(draft: Draft, settings: Mapping[str, str]) -> xr.Dataset:
    scenario, of_reading = _loaded(draft)
    result = run(scenario, settings or None)
    of_running = str(result.attrs.get("warnings", "")).splitlines()
    return result.assign_attrs(warnings="\n".join(dict.fromkeys([*of_reading, *of_running])))


def with_settings(draft: Draft, settings: Mapping[str, str]) -> str:
    """The text with these values in it."""
    scenario = _loaded(draft)[0]
    values = scenario.bind(settings).parameters
    return with_values(scenario, {name: values[name] for name in settings})


def parameter_controls(draft: Draft) -> dict[str, ParameterControl]:
    scenario = _loaded(draft)[0]
    case = scenario.bind()
    controls = {}
    for name in scenario.parameter_names:
        value = case.parameters[name]
        controls[name] = ParameterControl(
            value,
            unit=scenario.unit_of(name) or _only_unit(scenario, name, value, case.units),
            is_whole=takes_whole_numbers(scenario, {}, name),
            is_share=0 <= value <= 1 and not scenario.accepts({name: _JUST_ABOVE_ONE}),
            is_swept=name in (scenario.sweep or ()),
        )
    return controls


def _only_unit(scenario: Scenario, name: str, value: float, units: Units) -> str:
    """The unit of a bare number, if its uses allow just one."""
    if not (units.time and units.volume):
        return ""
    labels = filter(is_stated, (units.label(*powers) for powers in _USUAL_DIMENSIONS))
    accepted = (label for label in labels if scenario.accepts({name: f"{value!r} {label}"}))
    first_two = list(islice(accepted, 2))
    return first_two[0] if len(first_two) == 1 else ""
