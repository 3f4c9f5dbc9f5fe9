"""Runs that share no work with others, and so have their whole diagnosis."""

from collections.abc import Callable, Sequence

from simrtd._errors import SimrtdError, SolverError
from simrtd._model.case import Case
from simrtd._scenario.loading import Scenario
from simrtd._studies.description import label_parameter_units
from simrtd._studies.results import Results
from simrtd._studies.run import study


def one_by_one(calculate: Callable[[Case], Results], cases: Sequence[Case]) -> list[Results | SimrtdError]:
    """What each case gives, or why it fails."""
    outcomes: list[Results | SimrtdError] = []
    for case in cases:
        try:
            outcomes.append(calculate(case))
        except SimrtdError as error:
            outcomes.append(error)
    return outcomes


def final_run(scenario: Scenario, case: Case, kind: str, finding: str) -> Results:
    """All studies at the values that a search has found. If one fails, the error still tells the `finding`."""
    try:
        results = study(case)
    except SolverError as error:
        raise SolverError(f"{finding}, but another study fails there.\n{error}") from error
    results.attributes |= {"kind": kind, "title": case.title or scenario.name}
    label_parameter_units(results, scenario)
    return results
