"""Finds the values of some parameters at which a result is greatest or least, within constraints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simrtd._errors import ScenarioError, SimrtdError, SolverError, gathered_warnings
from simrtd._scenario.loading import GivenParameters, NumberOrQuantity, ScenarioSource, load
from simrtd._studies.many.optimize.optimum import add_optimum, infeasibility_error, moved_onto_bounds
from simrtd._studies.many.optimize.problem import OptimizationProblem, Trial
from simrtd._studies.many.optimize.ranges import search_ranges
from simrtd._studies.many.optimize.search import OptimumSearch, survey
from simrtd._studies.many.parameters import checked_parameters, refuse_overlap
from simrtd._studies.many.single_runs import final_run
from simrtd._studies.many.targets import Target
from simrtd._studies.results import Results

# Some limits can be met but not bettered, such as a conversion of 1. They are missed by less than this share.
_JUST_MISSED = 1e-6


def optimize(
    scenario: ScenarioSource,
    vary: Mapping[str, Sequence[NumberOrQuantity]],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    subject_to: Mapping[str, Sequence[NumberOrQuantity | None]] | None = None,
    parameters: GivenParameters | None = None,
) -> xr.Dataset:
    """Find the values of some parameters at which a result is best.

    Parameters
    ----------
    scenario
        A path, a mapping with the keys of a scenario file, or what `load` returns.
    vary
        The range `[low, high]` of each parameter to find, as numbers or quantities.
    maximize
        What is to be greatest: a result named as in `solve_for`, such as `"product_yield.B"`, or a parameter, such as
        a cost that is worked out from the others.
    minimize
        The same for what is to be least. Give one of the two.
    subject_to
        Limits `[low, high]` on other results or parameters. Either end may be None.
    parameters
        Values that replace the scenario's own in every run.

    Returns
    -------
    xarray.Dataset
        The run at the best values, which are in `parameter_value`, with `objective_value`. `varied_active` and
        `constraint_active` say which bounds and limits hold the optimum, and `slice_objective` is the objective
        around it. The search starts from several points, and always gives the same result.

    Raises
    ------
    ScenarioError
        The scenario, a range, the objective or a constraint is wrong.
    SolverError
        No values keep the constraints. The message gives the nearest miss.

    Examples
    --------
    >>> import simrtd
    >>> limits = {"conversion.A": [0.75, None]}
    >>> result = simrtd.optimize("failing_tank.yaml", {"V": ["1 m^3", "100 m^3"]}, minimize="V", subject_to=limits)
    >>> round(result.objective_value.item(), -2)
    27400.0
    """
    with gathered_warnings() as warnings, np.errstate(all="ignore"):
        with gathered_warnings(repeat=False):
            limits = _checked_limits(subject_to)
            problem = _problem(scenario, vary, maximize, minimize, limits, parameters)
            surveyed = survey(problem)
        if not any(trial.has_numbers for trial in surveyed):
            raise _no_usable_trial(problem, surveyed)
        problem.set_limits(limits)
        search = OptimumSearch(problem, surveyed)
        best = search.find()
        if 0 < problem.violation(best) < _JUST_MISSED:
            problem.drop_back_offs()
            best = search.find()
        if problem.violation(best):
            raise infeasibility_error(problem, best)
        best = moved_onto_bounds(problem, best)
        results = _run(problem, best)
        add_optimum(results, problem, search, best)
    results.say("warnings", *warnings)
    return results.to_dataset()


def _checked_limits(subject_to: Any) -> Mapping[str, Any]:
    if subject_to is not None and not isinstance(subject_to, Mapping):
        raise ScenarioError("'subject_to' must be a mapping.\nWrite it like {'conversion.A': [0.9, None]}.")
    return subject_to or {}


def _problem(
    source: ScenarioSource, vary: Any, maximize: Any, minimize: Any, limits: Mapping[str, Any], parameters: Any
) -> OptimizationProblem:
    scenario = load(source)
    if (maximize is None) == (minimize is None):
        raise ScenarioError(
            "There must be one objective.\nGive either 'maximize' or 'minimize', such as maximize='product_yield.B'."
        )
    fixed = checked_parameters(scenario, parameters)
    ranges = search_ranges(scenario, vary, fixed)
    refuse_overlap((each.name for each in ranges), fixed, "varied")
    objective, sign = (minimize, 1) if maximize is None else (maximize, -1)
    targets = [Target(name, scenario) for name in (objective, *limits)]
    for target in targets:
        # This refuses a target that the scenario's studies rule out.
        target.minimal_case(scenario.bind(fixed))
    return OptimizationProblem(scenario, fixed, ranges, targets, sign)


def _no_usable_trial(problem: OptimizationProblem, surveyed: list[Trial]) -> SimrtdError:
    ran = [trial for trial in surveyed if trial.error is None]
    if ran:
        first_without_value = int(np.isfinite(ran[0].numbers).argmin())
        return problem.targets[first_without_value].no_value_error()
    first = surveyed[0]
    kind = SolverError if isinstance(first.error, SolverError) else ScenarioError
    return kind(f"None of {len(surveyed)} points in the ranges can be run. At {problem.name_of(first)}: {first.error}")


def _run(problem: OptimizationProblem, best: Trial) -> Results:
    case = problem.case(best.values)
    for target in problem.targets:
        case = target.with_study(case)
    return final_run(problem.scenario, case, "optimize", f"The optimum is at {problem.name_of(best)}")
