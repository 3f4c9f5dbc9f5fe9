"""Searches for the optimum: a survey of the whole range, and then local searches from its most promising points.

The local method is COBYQA. It needs no derivatives, which the solvers' own small errors would spoil.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize
from scipy.stats import qmc

from simrtd._arrays import Array
from simrtd._progress import advance
from simrtd._studies.many.optimize.problem import TOLERANCE, OptimizationProblem, Trial


class _StepSizes(NamedTuple):
    """The radii of the trust region, as shares of the ranges."""

    first: float
    last: float


_SEED = 0
# At least this many points of the survey for each parameter, rounded up to a power of two.
_SURVEY_POINTS = 16
_MOST_STARTS, _FEWEST_STARTS = 5, 3
# The search from each start is rough, and that from the best point fine.
_ROUGH_STEPS = _StepSizes(first=0.1, last=1e-3)
_FINE_STEPS = _StepSizes(first=3e-3, last=1e-7)
_MOST_TRIALS_PER_PARAMETER = 200
# The points of a slice through the best point: across the range, and these shares of it to either side.
_SLICE_POINTS, _NEAR_STEPS = 21, (0.005, 0.015, 0.03)
# A slice that finds a better point starts the search anew, but not for ever.
_MOST_ROUNDS = 4
# A gain of a smaller share of the objective is the solvers' noise.
NOISE = 1e-7


def survey(problem: OptimizationProblem) -> list[Trial]:
    """The scenario's own values, the two far ends, and points spread evenly between."""
    count = len(problem.ranges)
    own = problem.scenario.bind(problem.fixed).parameters
    spread = qmc.Sobol(count, rng=_SEED).random_base2(math.ceil(math.log2(_SURVEY_POINTS * count)))
    own_position = [each.fraction(own[each.name]) for each in problem.ranges]
    points = np.vstack([own_position, np.zeros(count), np.ones(count), spread])
    for done, position in enumerate(points):
        advance("Surveying the ranges", done / len(points))
        problem.trial(position)
    return list(problem.trials.values())


class OptimumSearch:
    """Afterwards `ends` holds the point that each start led to, and `settled` whether the last search converged."""

    def __init__(self, problem: OptimizationProblem, surveyed: list[Trial]) -> None:
        self._problem = problem
        self._surveyed = [trial for trial in surveyed if trial.has_numbers]
        self._continuous = [index for index, each in enumerate(problem.ranges) if not each.whole]
        self._progress = "Searching", 0.0
        self.ends: list[Trial] = []
        self.settled = True

    def find(self) -> Trial:
        """The best point. If no point keeps the constraints, the nearest miss."""
        problem = self._problem
        starts = self._starts()
        for done, start in enumerate(starts):
            self._progress = "Searching", done / (len(starts) + 1)
            self.ends.append(self._step_whole_numbers(self._descend(start, _ROUGH_STEPS)))
        self._progress = "Searching", len(starts) / (len(starts) + 1)
        # The rough searches end just outside a constraint as often as inside.
        best = min([*self.ends, problem.best()], key=self._rough_rank)
        best = min(self._descend(best, _FINE_STEPS), problem.best(), key=problem.rank)
        if problem.violation(best):
            best = self._descend(self._nearest_miss(best), _FINE_STEPS)
        for _ in range(_MOST_ROUNDS):
            self.slices(best)
            if not self._is_better(problem.best(), best):
                break
            rough = self._step_whole_numbers(self._descend(problem.best(), _ROUGH_STEPS))
            best = min(self._descend(rough, _FINE_STEPS), problem.best(), key=problem.rank)
        advance("Searching", 1.0)
        return min(best, problem.best(), key=problem.violation)

    def slices(self, best: Trial) -> list[list[Trial]]:
        """For each parameter, trials across its range with the others held at `best`."""
        slices = []
        for index, own in enumerate(best.position):
            near = own + np.outer((-1, 1), _NEAR_STEPS).ravel()
            fractions = np.sort([*np.linspace(0, 1, _SLICE_POINTS), *np.clip(near, 0, 1)])
            trials = [best, *(self._trial(best, [index], [fraction]) for fraction in fractions)]
            slices.append(sorted(trials, key=lambda trial: trial.values))
        return slices

    def _trial(self, start: Trial, indices: list[int], fractions: Iterable[float]) -> Trial:
        """With the parameters at `indices` moved to these fractions of their ranges."""
        advance(*self._progress)
        moved = np.array(start.position)
        moved[indices] = list(fractions)
        return start if tuple(moved) == start.position else self._problem.trial(moved)

    def _starts(self) -> list[Trial]:
        """First the points that are better than all their neighbours, as each has a valley of its own."""
        ranked = sorted(self._surveyed, key=self._problem.rank)
        positions = np.array([trial.position for trial in ranked])
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        # Each point itself, and two neighbours for each parameter.
        neighbours = distances.argsort(axis=1, kind="stable")[:, : 2 * positions.shape[1] + 1]
        is_lowest = neighbours.min(axis=1) == np.arange(len(ranked))
        order = np.argsort(~is_lowest, kind="stable")
        count = min(max(int(is_lowest.sum()), _FEWEST_STARTS), _MOST_STARTS)
        return [ranked[index] for index in order[:count]]

    def _rough_rank(self, trial: Trial) -> tuple[float, float]:
        """Forgives the violation that a rough search may leave."""
        violation, cost = self._problem.rank(trial)
        return (0.0 if violation < _ROUGH_STEPS.last else violation), cost

    def _is_better(self, trial: Trial, other: Trial) -> bool:
        violation, cost = self._problem.rank(trial)
        other_violation, other_cost = self._problem.rank(other)
        if violation or other_violation:
            return violation < other_violation * (1 - NOISE)
        return cost < other_cost - NOISE * abs(other_cost)

    def _descend(self, start: Trial, steps: _StepSizes) -> Trial:
        """The local optimum of the parameters that are no whole numbers."""
        problem = self._problem
        costs = [problem.cost(trial) for trial in self._surveyed]
        first = problem.cost(start)
        spread = float(np.median(abs(np.array(costs) - first))) or abs(first) or 1.0

        def cost(trial: Trial) -> float:
            # A point without numbers counts as a little worse than the start, which keeps the model smooth enough.
            return (problem.cost(trial) - first) / spread if trial.has_numbers else 1.0

        def margins(trial: Trial) -> list[float]:
            return [limit.margin(trial) if trial.has_numbers else -1.0 for limit in problem.limits]

        end = self._minimized(start, steps, cost, margins if problem.limits else None)
        return end if end.has_numbers else start

    def _nearest_miss(self, start: Trial) -> Trial:
        """Minimizes the violation. It is capped, since a point without numbers has an infinite one."""
        worst = 2 * self._problem.violation(start)
        steps = _StepSizes(_ROUGH_STEPS.first, _FINE_STEPS.last)
        self._minimized(start, steps, lambda trial: min(self._problem.violation(trial), worst) ** 2, None)
        return self._problem.best()

    def _minimized(
        self,
        start: Trial,
        steps: _StepSizes,
        cost: Callable[[Trial], float],
        margins: Callable[[Trial], list[float]] | None,
    ) -> Trial:
        if not self._continuous:
            return start

        def at(position: Array) -> Trial:
            return self._trial(start, self._continuous, position)

        constraints = [NonlinearConstraint(lambda position: margins(at(position)), 0, np.inf)] if margins else []
        options = {
            "initial_tr_radius": steps.first,
            "final_tr_radius": steps.last,
            "feasibility_tol": max(steps.last, TOLERANCE) / 10,
            "maxfev": _MOST_TRIALS_PER_PARAMETER * len(self._continuous),
        }
        found = minimize(
            lambda position: cost(at(position)),
            np.array(start.position)[self._continuous],
            method="COBYQA",
            bounds=[(0, 1)] * len(self._continuous),
            constraints=constraints,
            options=options,
        )
        self.settled = found.nfev < options["maxfev"]
        return at(found.x)

    def _step_whole_numbers(self, best: Trial) -> Trial:
        """Move each whole number by one for as long as that helps, with the other parameters at their best."""
        while True:
            beside = (
                self._trial(best, [index], [each.fraction(best.values[index] + step)])
                for index, each in enumerate(self._problem.ranges)
                for step in (-1, 1)
                if each.whole and each.low <= best.values[index] + step <= each.high
            )
            ends = [self._descend(trial, _ROUGH_STEPS) for trial in beside if trial.has_numbers]
            better = min([best, *ends], key=self._rough_rank)
            if better is best:
                return best
            best = better
