"""The ranges in which parameters are varied."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from simrtd._errors import ScenarioError
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.parameters import takes_whole_numbers

# A range that spans more than this factor is searched by its logarithm.
_LOGARITHMIC_SPAN = 20


@dataclass(frozen=True)
class SearchRange:
    """The search works with the fraction of the range at which a value lies, from 0 to 1."""

    name: str
    low: float
    high: float
    whole: bool

    @property
    def is_logarithmic(self) -> bool:
        return 0 < _LOGARITHMIC_SPAN * self.low < self.high

    def value(self, fraction: float) -> float:
        if not 0 < fraction < 1:
            return self.low if fraction <= 0 else self.high
        if self.is_logarithmic:
            value = self.low * (self.high / self.low) ** fraction
        else:
            value = self.low + (self.high - self.low) * fraction
        return float(round(value) if self.whole else min(value, self.high))

    def fraction(self, value: float) -> float:
        inside = min(max(value, self.low), self.high)
        if self.is_logarithmic:
            return math.log(inside / self.low) / math.log(self.high / self.low)
        return (inside - self.low) / (self.high - self.low)


def search_ranges(scenario: Scenario, vary: Any, fixed: Mapping[str, Any]) -> list[SearchRange]:
    if not isinstance(vary, Mapping) or not vary:
        name = next(iter(scenario.parameter_names), "V")
        raise ScenarioError(
            f"There is nothing to vary.\nGive each parameter's range, as {{'{name}': [1, 100]}} in Python or "
            f"--vary {name}=1:100 on the command line."
        )
    ranges = []
    for written, given in vary.items():
        name = scenario.parameter_name(written)
        ends = pair_of(given, f"The range of '{name}'")
        if any(end is None for end in ends):
            raise ScenarioError(f"The range of '{name}' needs both of its ends.\nWrite it like [1, 100].")
        low, high = (scenario.number(name, end) for end in ends)
        whole = takes_whole_numbers(scenario, fixed, name)
        least, most = (math.ceil(low), math.floor(high)) if whole else (low, high)
        if not least < most:
            raise ScenarioError(
                f"The range of '{name}', from {low:g} to {high:g}, is empty or holds one value.\n"
                "Give the lower end first. To hold a parameter at one value, set it instead."
            )
        ranges.append(SearchRange(name, float(least), float(most), whole))
    return ranges


def pair_of(given: Any, what: str) -> tuple[Any, Any]:
    is_listed = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | set)
    ends = tuple(given) if is_listed and getattr(given, "ndim", None) != 0 else ()
    if len(ends) != 2:
        raise ScenarioError(f"{what} is a pair of numbers, low and high.\nWrite it like [1, 100].")
    return ends
