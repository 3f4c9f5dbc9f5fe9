"""Runs several scenarios, however unlike, and sets their results side by side."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from simrtd._errors import SolverError, gathered_warnings, listed, warn
from simrtd._model.case import Case
from simrtd._progress import advance, listening
from simrtd._scenario.loading import GivenParameters, ScenarioSource
from simrtd._studies.many.compare.configurations import Configuration, configurations_of
from simrtd._studies.many.compare.rescaling import common_units
from simrtd._studies.many.ensemble.common_grids import Grids, common_grids, values_per_member
from simrtd._studies.many.ensemble.joining import check_size, joined
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.results import Results
from simrtd._units.units import UNIT_KINDS

_Compared = ScenarioSource | tuple[ScenarioSource, GivenParameters | None]

_DIMS = ("configuration",)


def compare(scenarios: Iterable[_Compared] | Mapping[str, _Compared]) -> xr.Dataset:
    """Run several scenarios, and set their results side by side.

    Parameters
    ----------
    scenarios
        A list, labelled by the files' stems, or a mapping from labels. Each item is a path, a mapping or what `load`
        returns, or a pair of one of those and its parameters: `("tank.yaml", {"V": 50})`.

    Returns
    -------
    xarray.Dataset
        The variables of `run`, with a first dimension `configuration`, in the first scenario's units. What a scenario
        lacks is NaN. One whose calculation fails is marked in `failed`, with the reason in `failure`.

    Raises
    ------
    ScenarioError
        A scenario or its parameters are wrong, or two have the same label.
    SolverError
        Every calculation failed.

    Examples
    --------
    >>> import simrtd
    >>> result = simrtd.compare({"now": "failing_tank.yaml", "new inlet": ("failing_tank.yaml", {"bypass": 0})})
    >>> result.conversion.sel(species="A").round(2).values.tolist()
    [0.75, 0.95]
    """
    with gathered_warnings() as warnings:
        configurations = configurations_of(scenarios)
        outcomes = _run_all(configurations, _grids(configurations))
        if not outcomes.groups:
            raise SolverError(f"Every configuration failed. {configurations[0].label}: {outcomes.failures[0]}")
        results = joined(outcomes, _DIMS, (len(configurations),))
        _describe(results, configurations)
        results.say("notes", *_labelled(outcomes.said("notes"), configurations))
        for number, reason in outcomes.failures.items():
            warn(f"{configurations[number].label} failed, and is NaN: {reason.splitlines()[0]}")
        for sentence in _labelled(outcomes.said("warnings"), configurations):
            warn(sentence)
    results.say("warnings", *warnings)
    return results.to_dataset()


def _grids(configurations: list[Configuration]) -> Grids:
    own_grids = []
    for number, configuration in enumerate(configurations):
        advance("Choosing the grids", number / len(configurations))
        with listening(None):
            own_grids.append(configuration.own_grids())
    advance("Choosing the grids", 1.0)
    grids = common_grids(own_grids, len(configurations))
    check_size(len(configurations) * values_per_member(grids, own_grids))
    return grids


def _run_all(configurations: list[Configuration], grids: Grids) -> Outcomes:
    outcomes = Outcomes()
    for number, configuration in enumerate(configurations):
        advance("Comparing", number / len(configurations))
        with listening(None):
            outcomes.extend(configuration.run(number, grids))
    advance("Comparing", 1.0)
    return outcomes


def _describe(results: Results, configurations: list[Configuration]) -> None:
    results.label("configuration", [each.label for each in configurations], "configuration")
    texts = {
        "title": ("title of the scenario", [each.case.title or each.scenario.name for each in configurations]),
        "scenario": ("text of the scenario", [each.case.text for each in configurations]),
        "reactions": ("equations, one on each line", [_equations(each.case) for each in configurations]),
        "key_reactant": ("reactant on which yields are based", [each.key_reactant for each in configurations]),
    }
    for name, (long_name, values) in texts.items():
        results.add(name, _DIMS, np.array(values, object), long_name)
    results.variables["parameter_value"].attrs["long_name"] = "value of a parameter, in its own scenario's units"
    converted = [each.label for each in configurations if each.rescaling.converts]
    if converted:
        results.say("notes", f"The results of {listed(converted)} are converted to common units, but no parameters.")
    units = common_units([each.case.units for each in configurations])
    count = len(configurations)
    files = {each.case.text: each.scenario.name for each in configurations}
    for name in ("key_reactant", "reactions"):
        results.attributes.pop(name, None)
    results.attributes |= {
        "kind": "compare",
        "title": f"Comparison of {count} configuration{'s' if count > 1 else ''}",
        "description": "",
        "scenario": "".join(f"--- # {name}\n{text.rstrip()}\n" for text, name in files.items()),
    }
    results.attributes |= {f"{kind}_unit": getattr(units, kind) or "" for kind in UNIT_KINDS}


def _equations(case: Case) -> str:
    return "\n".join(reaction.equation for reaction in case.reactions)


def _labelled(texts: Mapping[int, str], configurations: list[Configuration]) -> list[str]:
    """Each sentence once, after the labels of those that say it."""
    sources: dict[str, list[str]] = {}
    for number, text in texts.items():
        for line in text.splitlines():
            sources.setdefault(line, []).append(configurations[number].label)
    return [f"{listed(labels)}: {line}" for line, labels in sources.items()]
