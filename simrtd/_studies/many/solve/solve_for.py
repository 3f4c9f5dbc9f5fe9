"""Finds the value of a parameter at which a result meets a target."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import xarray as xr

from simrtd._errors import ScenarioError, SimrtdError, SolverError, gathered_warnings, warn
from simrtd._model.case import Case
from simrtd._progress import advance, listening
from simrtd._scenario.loading import Scenario, load
from simrtd._studies.many.ensemble.common_grids import studies_of
from simrtd._studies.many.solve.root_search import TOUCHES, RootSearch
from simrtd._studies.many.sweep.values import checked_parameters
from simrtd._studies.many.targets import Target
from simrtd._studies.results import Results
from simrtd._studies.run import study


def solve_for(
    scenario: Any, vary: str, target: Mapping[str, Any], *, parameters: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The run at the value of the parameter `vary` that meets `target`, such as `{"conversion.A": 0.96}`.

    The search goes outward from the parameter's own value. `parameters` replaces values, as in `run`.
    A target that is out of reach raises a SolverError that says what can be reached.
    """
    with gathered_warnings() as doubts:
        design = _Design(load(scenario), vary, Target(target), parameters)
        with gathered_warnings(repeat=False):
            found, remarks = design.search()
        for remark in remarks:
            warn(remark)
        results = design.run(found)
    results.say("warnings", *doubts)
    return results.to_dataset()


class _Design:
    def __init__(self, scenario: Scenario, vary: str, target: Target, parameters: Mapping[str, Any] | None) -> None:
        scenario.number(vary, 1.0)
        self._scenario, self._target, self._vary = scenario, target, unicodedata.normalize("NFC", str(vary))
        self._fixed = checked_parameters(scenario, parameters)
        self._unit, self._wanted, self._trials = "1", math.nan, 0

    def _case(self, value: float) -> Case:
        return self._scenario.bind(self._fixed | {self._vary: value})

    def _binds(self, value: float) -> bool:
        try:
            self._case(value)
        except ScenarioError:
            return False
        return True

    def _results(self, value: float) -> Results:
        self._trials += 1
        advance("Searching", self._trials / (self._trials + 15))
        with listening(None):
            return self._target.results(self._case(value))

    def _first_results(self, start: float) -> Results:
        """They tell the target's unit and whether it exists, even if the calculation fails at the start itself."""
        errors = []
        for factor in (1, 2, 0.5, 10, 0.1):
            try:
                return self._results(start * factor)
            except SimrtdError as error:
                errors.append(error)
        raise errors[0]

    def search(self) -> tuple[float, list[str]]:
        start, target = self._scenario.bind(self._fixed).parameters[self._vary], self._target
        first = self._first_results(start)
        target.value_in(first)
        self._unit = target.unit_in(first)
        self._wanted = target.wanted(self._unit)
        whole = start.is_integer() and not any(self._binds(start + step) for step in (0.37, -0.37, 1e-6, -1e-6))
        search = RootSearch(lambda value: target.value_in(self._results(value)), self._wanted, start, whole)
        found = search.find()
        if found is None:
            raise self._out_of_reach(search)
        remarks = []
        if not search.meets(found):
            both = " and ".join(
                f"{self._at(each)} gives {self._of(search.values[each])}" for each in (found - 1, found)
            )
            remarks.append(f"No whole number meets the target for {target.name} exactly: {both}. The larger is taken.")
        elif not whole and found and any(search.meets(found * factor, 10 * TOUCHES) for factor in (2, 0.5)):
            remarks.append(
                f"Other values of {self._vary} meet the target for {target.name} as well: it stays there over a range."
            )
        advance("Searching", 1.0)
        return found, remarks

    def run(self, found: float) -> Results:
        case, target = self._case(found), self._target
        studies = studies_of(case)
        try:
            if target.study in studies:
                results = study(case)
            else:
                results = study(replace(case, studies={**studies, target.study: target.options(case)}))
        except SolverError as error:
            raise SolverError(
                f"The target is met at {self._at(found)}, but another study fails there.\n{error}"
            ) from error
        results.attributes |= {
            "kind": "solve",
            "title": case.title or self._scenario.name,
            "varied": self._vary,
            "varied_units": self._scenario.unit_of(self._vary) or "1",
            "target": target.name,
            "target_value": self._wanted,
            "target_reached": target.value_in(results),
            "target_units": self._unit,
        }
        return results

    def _at(self, value: float) -> str:
        return f"{self._vary} = {_with_unit(value, self._scenario.unit_of(self._vary))}"

    def _of(self, value: float) -> str:
        return _with_unit(value, self._unit)

    def _out_of_reach(self, search: RootSearch) -> SimrtdError:
        name, values = self._target.name, {at: value for at, value in search.values.items() if not math.isnan(value)}
        if not values:
            return ScenarioError(
                f"'{name}' has no value in this scenario.\n"
                "A conversion needs a species that is fed, and a yield or a selectivity a product."
            )
        least, most = min(values, key=values.__getitem__), max(values, key=values.__getitem__)
        lines = [f"The target {name} = {self._of(self._wanted)} cannot be reached by varying {self._vary}."]
        span = f"From {self._at(min(values))} to {self._at(max(values))}"
        if math.isclose(values[least], values[most], rel_tol=1e-7):
            lines.append(f"{span}, {name} stays at {self._of(values[least])}.")
        else:
            lines.append(
                f"{span}, {name} is at least {self._of(values[least])} (at {self._at(least)}) "
                f"and at most {self._of(values[most])} (at {self._at(most)})."
            )
        if any(search.meets(at) for at in (least, most)):
            lines.append("It comes very near to the target, but does not reach it.")
        below = {at: value < self._wanted for at, value in values.items()}
        passes = [(low, high) for low, high in pairwise(sorted(values)) if below[low] != below[high]]
        for low, high in [pair for pair in passes if not any(map(search.meets, pair))][:3]:
            where = "At" if math.isclose(low, high) else f"Between {self._at(low)} and"
            lines.append(f"{where} {self._at(high)} it jumps from {self._of(values[low])} to {self._of(values[high])}.")
        if failing := sorted(at for at, error in search.errors.items() if isinstance(error, SolverError)):
            reason = str(search.errors[failing[0]]).splitlines()[0]
            lines.append(
                f"The calculation fails at {len(failing)} of the values tried; at {self._at(failing[0])}: {reason}"
            )
        lines.append("Choose a target within reach, or vary another parameter.")
        return SolverError("\n".join(lines))


def _with_unit(value: float, unit: str) -> str:
    named = unit not in ("", "1") and not any(kind in unit for kind in ("time", "volume", "concentration"))
    return f"{value:.6g} {unit}" if named else f"{value:.6g}"
