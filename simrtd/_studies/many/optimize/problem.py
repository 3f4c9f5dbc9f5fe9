"""An objective and its constraints, as functions of a position in the parameters' ranges."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import ScenarioError, SimrtdError, gathered_warnings
from simrtd._model.case import Case
from simrtd._progress import listening
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.optimize.ranges import SearchRange, pair_of
from simrtd._studies.many.parameters import spelled_parameters, with_unit
from simrtd._studies.many.targets import Target
from simrtd._studies.results import Results

# How closely a limit is met, as a share of it: a tenth of the accuracy of a steady state.
TOLERANCE = 1e-7


class Trial(NamedTuple):
    """One run. Its `position` gives the parameters' `values` as fractions of their ranges.

    `numbers` are the objective and then the constrained results. They are NaN where there is an `error`.
    """

    position: tuple[float, ...]
    values: tuple[float, ...]
    numbers: Array
    error: SimrtdError | None = None

    @property
    def has_numbers(self) -> bool:
        return bool(np.isfinite(self.numbers).all())


@dataclass(frozen=True)
class Limit:
    """One end of a constraint on the number at `index`. `sign` is 1 for a lower limit, and -1 for an upper one.

    The search aims inside the limit by `back_off`, so that what it accepts is not past the limit at all.
    """

    index: int
    value: float
    sign: int
    scale: float
    back_off: float

    def margin(self, trial: Trial) -> float:
        """Negative where the limit is passed. Far from it this grows only as a logarithm, to keep decades in view."""
        return math.asinh(self.sign * (trial.numbers[self.index] - self.value) / self.scale) - self.back_off


class OptimizationProblem:
    """`targets` are the objective and then the constrained results. `sign` is -1 to maximize, and 1 to minimize."""

    def __init__(
        self, scenario: Scenario, fixed: Mapping[str, Any], ranges: list[SearchRange], targets: list[Target], sign: int
    ) -> None:
        self.scenario = scenario
        self.fixed = fixed
        self.ranges = ranges
        self.targets = targets
        self.sign = sign
        self.units: list[str] = []
        self.limits: list[Limit] = []
        self.trials: dict[tuple[float, ...], Trial] = {}

    def case(self, values: Sequence[float]) -> Case:
        return self.scenario.bind({**self.fixed, **self._by_name(values)})

    def _by_name(self, values: Sequence[float]) -> dict[str, float]:
        return {each.name: value for each, value in zip(self.ranges, values, strict=True)}

    def trial(self, position: Sequence[float] | Array) -> Trial:
        values = tuple(each.value(float(fraction)) for each, fraction in zip(self.ranges, position, strict=True))
        if values not in self.trials:
            # Whole numbers have been rounded, so this may differ from the position that was asked for.
            taken = tuple(each.fraction(value) for each, value in zip(self.ranges, values, strict=True))
            try:
                results = self._results(values)
            except SimrtdError as error:
                self.trials[values] = Trial(taken, values, np.full(len(self.targets), np.nan), error)
            else:
                self.trials[values] = Trial(taken, values, self._numbers(results))
        return self.trials[values]

    def _results(self, values: Sequence[float]) -> list[Results]:
        done: dict[Hashable, Results] = {}
        with gathered_warnings(repeat=False), listening(None):
            case = self.case(values)
            for target in self.targets:
                if target.calculation not in done:
                    done[target.calculation] = target.results(case)
        return [done[target.calculation] for target in self.targets]

    def _numbers(self, results: list[Results]) -> Array:
        """The first results tell the units, and refuse a target that the scenario does not give."""
        pairs = list(zip(self.targets, results, strict=True))
        try:
            numbers = np.array([target.value_in(own) for target, own in pairs])
        except ScenarioError:
            if not self.units:
                raise
            # Such as the last tank of a cascade that has become shorter.
            return np.full(len(pairs), np.nan)
        self.units = self.units or [target.unit_in(own) for target, own in pairs]
        return numbers

    def set_limits(self, subject_to: Mapping[str, Any]) -> None:
        """Some trials must have been made. They give the units, and the scale of a limit of 0."""
        known = np.array([trial.numbers for trial in self.trials.values() if trial.has_numbers])
        for index, given in enumerate(subject_to.values(), 1):
            target = self.targets[index]
            ends = pair_of(given, f"The constraint on '{target.name}'")
            low, high = (None if _is_open(end) else target.number(end, self.units[index]) for end in ends)
            if (low is None and high is None) or (low is not None and high is not None and low > high):
                raise ScenarioError(
                    f"The constraint on '{target.name}' has no limit, or an empty range.\n"
                    "Give the lower limit first, and None for an open end: [0.9, None]."
                )
            usual = float(np.median(abs(known[:, index]))) or 1.0
            back_off = 0.0 if low == high else TOLERANCE
            for value, sign in ((low, 1), (high, -1)):
                if value is not None:
                    self.limits.append(Limit(index, value, sign, abs(value) or usual, back_off))

    def drop_back_offs(self) -> None:
        self.limits = [replace(limit, back_off=0.0) for limit in self.limits]

    def cost(self, trial: Trial) -> float:
        return float(self.sign * trial.numbers[0])

    def violation(self, trial: Trial) -> float:
        """0 where all constraints hold, and infinite where there are no numbers."""
        if not trial.has_numbers:
            return math.inf
        margins = [limit.margin(trial) for limit in self.limits]
        return math.hypot(*(margin for margin in margins if margin < -TOLERANCE))

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Less is better."""
        return self.violation(trial), self.cost(trial) if trial.has_numbers else math.inf

    def best(self) -> Trial:
        return min(self.trials.values(), key=self.rank)

    def name_of(self, trial: Trial) -> str:
        return spelled_parameters(self.scenario, self._by_name(trial.values))

    def spelled(self, index: int, number: float) -> str:
        return with_unit(number, self.units[index])


def _is_open(end: Any) -> bool:
    return end is None or (isinstance(end, float) and math.isinf(end))
