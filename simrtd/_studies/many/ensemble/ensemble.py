"""The pieces of a sweep's work, which can be done in this process or sent to another."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simrtd._arrays import Array
from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.ensemble.common_grids import Wish, wishes_of
from simrtd._studies.many.ensemble.members import fail, run_members
from simrtd._studies.many.ensemble.outcomes import Harvest
from simrtd._studies.many.stacking import study_many


@dataclass(frozen=True)
class SweepWork:
    """Members are numbered through the grid of `values`, the last parameter changing fastest."""

    scenario: Scenario
    values: Mapping[str, list[float]]
    fixed: Mapping[str, Any]
    grids: Mapping[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values()))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def point(self, member: int) -> dict[str, float]:
        point = {}
        for name, values in reversed(list(self.values.items())):
            member, index = divmod(member, len(values))
            point[name] = values[index]
        return point

    def name_of(self, member: int) -> str:
        point = self.point(member)
        return ", ".join(f"{name} = {point[name]:.6g}" for name in self.values)

    def case(self, member: int) -> Case:
        return self.scenario.bind({**self.fixed, **self.point(member)})

    def scout(self, member: int) -> tuple[int, dict[str, Wish], list[str]]:
        """The grids that this member would choose, and the warnings that it would give in choosing."""
        try:
            with gathered_warnings(repeat=False):
                return member, *wishes_of(self.case(member), study_many)
        except SimrtdError:
            return member, {}, []

    def run(self, members: Sequence[int]) -> tuple[Harvest, float]:
        """What these members give, and the seconds that it took."""
        start, harvest, cases = time.perf_counter(), Harvest(), {}
        with gathered_warnings(repeat=False) as doubts:
            for member in members:
                try:
                    cases[member] = self.case(member)
                except SimrtdError as error:
                    fail(harvest, member, error)
                if doubts:
                    harvest.say("warnings", member, doubts)
                    doubts.clear()
            run_members(cases, self.grids, study_many, harvest)
        return harvest, time.perf_counter() - start
