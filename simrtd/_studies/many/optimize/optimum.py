"""What there is to say of an optimum: what holds it, what lies around it, and why it may not be the last word."""

import numpy as np

from simrtd._errors import SolverError, warn
from simrtd._studies.many.optimize.problem import TOLERANCE, Limit, OptimizationProblem, Trial
from simrtd._studies.many.optimize.search import NOISE, OptimumSearch
from simrtd._studies.results import Results

# A bound or a limit holds the optimum if it is this near, as a share of the range or of the limit.
_ACTIVE_WITHIN = 1e-5
# Points that are this share of a range apart lie in different valleys.
_DISTINCT_DISTANCE = 0.05
# Two optima whose objectives differ by less than this share are as good as each other.
_TIED_WITHIN = 1e-3
# The rough search from each start may miss a constraint by this share.
_NEARLY_FEASIBLE = 1e-3
# A point without a result that is this near, as a share of the ranges, has stopped the search.
_BLOCKING_DISTANCE = 1e-3


def moved_onto_bounds(problem: OptimizationProblem, best: Trial) -> Trial:
    """A parameter that ends next to a bound is put on it, unless that is worse."""
    position = np.array(best.position)
    ends = position.round()
    moved = problem.trial(np.where(abs(position - ends) < _ACTIVE_WITHIN, ends, position))
    is_as_good = problem.cost(moved) <= _cost_with_noise(problem, best)
    return moved if is_as_good and not problem.violation(moved) else best


def _cost_with_noise(problem: OptimizationProblem, trial: Trial) -> float:
    """Up to this cost, another trial is no worse."""
    return problem.cost(trial) + NOISE * abs(problem.cost(trial))


def infeasibility_error(problem: OptimizationProblem, nearest: Trial) -> SolverError:
    missed = [limit for limit in problem.limits if limit.margin(nearest) < -TOLERANCE]
    misses = [
        f"{problem.targets[limit.index].name} is {problem.spelled(limit.index, nearest.numbers[limit.index])}, "
        f"but must be {_demand(problem, limit)}"
        for limit in missed
    ]
    return SolverError(
        "No values were found in these ranges that keep the constraints.\n"
        f"The nearest miss is at {problem.name_of(nearest)}: {'; '.join(misses)}.\n"
        "Widen the ranges, or loosen a constraint."
    )


def _demand(problem: OptimizationProblem, limit: Limit) -> str:
    return f"at {'least' if limit.sign > 0 else 'most'} {problem.spelled(limit.index, limit.value)}"


def add_optimum(results: Results, problem: OptimizationProblem, search: OptimumSearch, best: Trial) -> None:
    slices = search.slices(best)
    results.add("objective_value", (), best.numbers[0], problem.targets[0].name, problem.units[0])
    _add_ranges(results, problem, best)
    _add_constraints(results, problem, best)
    _add_slices(results, problem, slices)
    _warn_of_weaknesses(problem, search, best, slices)
    results.say("notes", *_notes(problem, search, best))
    goal = "minimize" if problem.sign > 0 else "maximize"
    results.attributes |= {"objective": problem.targets[0].name, "goal": goal, "trials": len(problem.trials)}


def _add_ranges(results: Results, problem: OptimizationProblem, best: Trial) -> None:
    ranges, dims = problem.ranges, ("varied",)
    results.label("varied", [each.name for each in ranges], "parameter that was varied")
    units = [problem.scenario.unit_of(each.name) for each in ranges]
    results.label_units("varied", units)
    results.add("varied_value", dims, best.values, "best value", "various")
    results.add("varied_low", dims, [each.low for each in ranges], "lower bound", "various")
    results.add("varied_high", dims, [each.high for each in ranges], "upper bound", "various")
    held = [_active_bound(fraction) for fraction in best.position]
    results.add("varied_active", dims, held, "the bound that holds the optimum, if any")


def _active_bound(fraction: float) -> str:
    if fraction < _ACTIVE_WITHIN:
        return "low"
    return "high" if fraction > 1 - _ACTIVE_WITHIN else ""


def _add_constraints(results: Results, problem: OptimizationProblem, best: Trial) -> None:
    if not problem.limits:
        return
    names, dims = [target.name for target in problem.targets[1:]], ("constraint",)
    ends = {"low": np.full(len(names), -np.inf), "high": np.full(len(names), np.inf)}
    held = [""] * len(names)
    for limit in problem.limits:
        end = "low" if limit.sign > 0 else "high"
        ends[end][limit.index - 1] = limit.value
        if limit.margin(best) < _ACTIVE_WITHIN:
            held[limit.index - 1] = end
    results.label("constraint", names, "result that is constrained")
    results.label("constraint_unit", problem.units[1:], "unit of a constrained result", along="constraint")
    results.add("constraint_value", dims, best.numbers[1:], "value at the optimum", "various")
    results.add("constraint_low", dims, ends["low"], "lower limit", "various")
    results.add("constraint_high", dims, ends["high"], "upper limit", "various")
    results.add("constraint_active", dims, held, "the limit that holds the optimum, if any")


def _add_slices(results: Results, problem: OptimizationProblem, slices: list[list[Trial]]) -> None:
    dims = "varied", "slice_point"
    values = [[trial.values[index] for trial in trials] for index, trials in enumerate(slices)]
    objective = [[trial.numbers[0] for trial in trials] for trials in slices]
    feasible = [[not problem.violation(trial) for trial in trials] for trials in slices]
    results.add("slice_value", dims, values, "value of one parameter, with the others at their best", "various")
    results.add("slice_objective", dims, objective, problem.targets[0].name, problem.units[0])
    results.add("slice_feasible", dims, feasible, "whether the constraints hold")


def _failure(problem: OptimizationProblem, trial: Trial) -> str:
    reason = str(trial.error or "a target has no value there.").splitlines()[0]
    return f"At {problem.name_of(trial)}: {reason}"


def _distance(one: Trial, other: Trial) -> float:
    return float(abs(np.subtract(one.position, other.position)).max())


def _warn_of_weaknesses(
    problem: OptimizationProblem, search: OptimumSearch, best: Trial, slices: list[list[Trial]]
) -> None:
    if not search.settled:
        warn("The search was still gaining when it stopped. Narrow the ranges around the values found, and try again.")
    for each, trials in zip(problem.ranges, slices, strict=True):
        numbers = np.array([trial.numbers for trial in trials if trial.has_numbers])
        is_flat = (np.ptp(numbers, axis=0) <= NOISE * abs(best.numbers)).all()
        if is_flat and len({trial.values for trial in trials if trial.has_numbers}) > 1:
            warn(f"'{each.name}' has no effect on the objective or the constraints here, so its value is arbitrary.")
    blocking = [
        trial
        for trial in problem.trials.values()
        if not trial.has_numbers and _distance(trial, best) < _BLOCKING_DISTANCE
    ]
    if blocking:
        warn(f"The best point lies at the edge of what can be calculated. {_failure(problem, blocking[0])}")


def _notes(problem: OptimizationProblem, search: OptimumSearch, best: Trial) -> list[str]:
    notes = []
    as_good = _cost_with_noise(problem, best)
    ties = [trial for trial in problem.trials.values() if problem.rank(trial) <= (0, as_good)]
    ends = [end for end in search.ends if problem.violation(end) < _NEARLY_FEASIBLE]
    others = [trial for trial in (*ties, *ends) if _distance(trial, best) > _DISTINCT_DISTANCE]
    if others:
        second = min(others, key=problem.cost)
        is_tie = problem.cost(second) - problem.cost(best) <= _TIED_WITHIN * abs(problem.cost(best))
        verdict = "Other values do about as well" if is_tie else "Another start ended elsewhere, and worse"
        objective = f"{problem.targets[0].name} = {problem.spelled(0, second.numbers[0])}"
        notes.append(f"{verdict}: {problem.name_of(second)} gives {objective}.")
    lost = [trial for trial in problem.trials.values() if not trial.has_numbers]
    if lost:
        notes.append(
            f"{len(lost):,} of the {len(problem.trials):,} trials gave no result, and were passed over. "
            + _failure(problem, lost[0])
        )
    return notes
