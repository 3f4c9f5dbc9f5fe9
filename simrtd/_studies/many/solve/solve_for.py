"""Finds the value of a parameter at which a result meets a target."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import ScenarioError, SimrtdError, SolverError, gathered_warnings, warn
from simrtd._model.case import Case
from simrtd._progress import advance, listening
from simrtd._scenario.loading import GivenParameters, NumberOrQuantity, Scenario, ScenarioSource, load
from simrtd._studies.many.parameters import checked_parameters, spelled_parameters, takes_whole_numbers, with_unit
from simrtd._studies.many.single_runs import final_run
from simrtd._studies.many.solve.root_search import RootSearch
from simrtd._studies.many.solve.trials import NEGLIGIBLE, Trials
from simrtd._studies.many.targets import Target
from simrtd._studies.results import Results

# Progress shows a half after this many trials, which is about what a plain search takes.
_USUAL_TRIALS = 15
# Multiples of the start that are tried in turn, until a calculation succeeds.
_FIRST_TRIALS = (1, 2, 0.5, 10, 0.1)
# Results that agree this closely are the same, to the accuracy of the solvers.
_SAME = 1e-7
# With this relative residual at twice or half the solution, the target is met over a range.
_STAYS_AT_TARGET = 10 * NEGLIGIBLE
_MOST_JUMPS_TOLD = 3


def solve_for(
    scenario: ScenarioSource,
    vary: str,
    target: Mapping[str, NumberOrQuantity],
    *,
    parameters: GivenParameters | None = None,
) -> xr.Dataset:
    """Find the value of one parameter at which a result meets a target.

    Parameters
    ----------
    scenario
        A path, a mapping with the keys of a scenario file, or what `load` returns.
    vary
        The parameter to find. The search goes outward from its own value, and ends at the nearest solution.
    target
        One result and the number or quantity that it is to have, such as `{"conversion.A": 0.96}`. A result is named
        by its variable and a label on each of its dimensions, joined by dots.
    parameters
        Values that replace the scenario's own. One for `vary` is where the search starts.

    Returns
    -------
    xarray.Dataset
        The run at the value found, which is in `parameter_value`.

    Raises
    ------
    ScenarioError
        The scenario is wrong, or it has no such parameter or result.
    SolverError
        The target is out of reach. The message says what can be reached.

    Examples
    --------
    >>> import simrtd
    >>> result = simrtd.solve_for("failing_tank.yaml", "bypass", {"conversion.A": 0.9})
    >>> round(result.parameter_value.sel(parameter="bypass").item(), 3)
    0.059
    """
    with gathered_warnings() as warnings:
        loaded = load(scenario)
        if not isinstance(target, Mapping) or len(target) != 1:
            raise ScenarioError("One parameter can meet one target.\nWrite it like {'conversion.A': 0.96}.")
        [(name, wanted)] = target.items()
        aim = Target(name, loaded, or_parameter=False)
        with gathered_warnings(repeat=False), np.errstate(all="ignore"):
            fixed = checked_parameters(loaded, parameters)
            search = _TargetSearch(loaded, fixed, loaded.parameter_name(vary), aim, wanted)
            found = search.find()
            remarks = search.remarks(found)
        for remark in remarks:
            warn(remark)
        results = search.run(found)
    results.say("warnings", *warnings)
    return results.to_dataset()


class _TargetSearch:
    def __init__(
        self, scenario: Scenario, fixed: dict[str, Any], vary: str, target: Target, wanted: NumberOrQuantity
    ) -> None:
        self._scenario = scenario
        self._fixed = fixed
        self._vary = vary
        self._target = target
        self._start = scenario.bind(fixed).parameters[vary]
        first = self._first_results()
        # This refuses a label that the result does not have.
        target.value_in(first)
        self._unit = target.unit_in(first)
        self._wanted = target.number(wanted, self._unit)
        self._trials = Trials(self._value, self._wanted, takes_whole_numbers(scenario, fixed, vary))

    def _case(self, value: float) -> Case:
        return self._scenario.bind(self._fixed | {self._vary: value})

    def _value(self, trial: float) -> float:
        count = len(self._trials.values)
        advance("Searching", count / (count + _USUAL_TRIALS))
        with listening(None):
            return self._target.value_in(self._target.results(self._case(trial)))

    def _first_results(self) -> Results:
        """They tell the target's unit and whether it exists, even if the calculation fails at the start itself."""
        errors = []
        for factor in _FIRST_TRIALS:
            try:
                with listening(None):
                    return self._target.results(self._case(self._start * factor))
            except SimrtdError as error:
                errors.append(error)
        raise errors[0]

    def find(self) -> float:
        found = RootSearch(self._trials, self._start).find()
        if found is None:
            raise self._out_of_reach()
        advance("Searching", 1.0)
        return found

    def remarks(self, found: float) -> list[str]:
        trials, name = self._trials, self._target.name
        if not trials.meets(found):
            gives = [
                f"{self._at(at)} gives {self._of(trials.residual(at) + self._wanted)}" for at in (found - 1, found)
            ]
            return [f"No whole number meets the target for {name} exactly: {' and '.join(gives)}. The larger is taken."]
        far_off = (2 * found, found / 2) if found and not trials.whole else ()
        if any(trials.meets(other, _STAYS_AT_TARGET) for other in far_off):
            return [f"Other values of {self._vary} meet the target for {name} as well: it stays there over a range."]
        return []

    def run(self, found: float) -> Results:
        case = self._target.with_study(self._case(found))
        results = final_run(self._scenario, case, "solve", f"The target is met at {self._at(found)}")
        results.attributes |= {
            "varied": self._vary,
            "varied_units": self._scenario.unit_of(self._vary) or "1",
            "target": self._target.name,
            "target_value": self._wanted,
            "target_reached": self._trials.values[found],
            "target_units": self._unit,
        }
        return results

    def _at(self, value: float) -> str:
        """A value of the parameter, for a message."""
        return spelled_parameters(self._scenario, {self._vary: value})

    def _of(self, value: float) -> str:
        """A value of the target, for a message."""
        return with_unit(value, self._unit)

    def _out_of_reach(self) -> SimrtdError:
        values = {at: value for at, value in sorted(self._trials.values.items()) if not math.isnan(value)}
        if not values:
            return self._target.no_value_error()
        lines = [
            f"The target {self._target.name} = {self._of(self._wanted)} cannot be reached by varying {self._vary}.",
            *self._reach(values),
            *self._jumps(values)[:_MOST_JUMPS_TOLD],
            *self._failures(),
            "Choose a target within reach, or vary another parameter.",
        ]
        return SolverError("\n".join(lines))

    def _reach(self, values: dict[float, float]) -> list[str]:
        least, most = min(values, key=values.__getitem__), max(values, key=values.__getitem__)
        span = f"From {self._at(min(values))} to {self._at(max(values))}, {self._target.name}"
        if math.isclose(values[least], values[most], rel_tol=_SAME):
            lines = [f"{span} stays at {self._of(values[least])}."]
        else:
            lowest, highest = (f"{self._of(values[at])} (at {self._at(at)})" for at in (least, most))
            lines = [f"{span} is at least {lowest} and at most {highest}."]
        if self._trials.meets(least) or self._trials.meets(most):
            lines.append("It comes very near to the target, but does not reach it.")
        return lines

    def _jumps(self, values: dict[float, float]) -> list[str]:
        lines = []
        for low, high in pairwise(values):
            crosses = (values[low] < self._wanted) != (values[high] < self._wanted)
            if crosses and not self._trials.meets(low) and not self._trials.meets(high):
                where = "At" if math.isclose(low, high) else f"Between {self._at(low)} and"
                change = f"from {self._of(values[low])} to {self._of(values[high])}"
                lines.append(f"{where} {self._at(high)} it jumps {change}.")
        return lines

    def _failures(self) -> list[str]:
        failing = sorted(filter(self._trials.fails, self._trials.errors))
        if not failing:
            return []
        reason = str(self._trials.errors[failing[0]]).splitlines()[0]
        return [f"The calculation fails at {len(failing)} of the values tried; at {self._at(failing[0])}: {reason}"]
