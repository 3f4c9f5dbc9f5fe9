"""One scenario at many sets of parameter values, which are the members of an ensemble."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from simrtd._arrays import Array
from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case
from simrtd._scenario.loading import Scenario
from simrtd._studies.many.ensemble.outcomes import Outcomes
from simrtd._studies.many.parameters import spelled_parameters

# Enough to span an ensemble, and few beside the hundreds of runs that it may have.
MOST_PILOTS = 32

# Members that are solved together: the parameters of each, by its number.
Chunk = Mapping[int, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`points` has a row for each member, and a column for each parameter in `names`. `fixed` holds for all.

    `spanning` are a few members from all over the ensemble. Unless they are `diagnosed`, only their numbers count.
    """

    scenario: Scenario
    fixed: Mapping[str, Any]
    names: tuple[str, ...]
    points: Array
    spanning: Sequence[int]
    diagnosed: bool = True

    @property
    def count(self) -> int:
        return len(self.points)

    @cached_property
    def pilots(self) -> dict[int, Case]:
        """The spanning members that the scenario takes; if it takes none of them, the first others."""
        return dict(self.cases(self.spanning)) or dict(islice(self.cases(range(self.count)), MOST_PILOTS))

    def name_of(self, member: int) -> str:
        return spelled_parameters(self.scenario, dict(zip(self.names, self.points[member], strict=True)))

    def cases(self, members: Iterable[int]) -> Iterator[tuple[int, Case]]:
        """Of those members whose values the scenario takes."""
        for member in members:
            yield from bound(self.scenario, self._chunk([member]), Outcomes()).items()

    def chunks(self, members: Sequence[int], size: int, done: Container[int] = ()) -> Iterator[tuple[int, Chunk]]:
        """Each with its number, but for those whose numbers are in `done`."""
        for number, start in enumerate(range(0, len(members), size)):
            if number not in done:
                yield number, self._chunk(list(members[start : start + size]))

    def _chunk(self, members: list[int]) -> Chunk:
        rows = zip(members, self.points[members].tolist(), strict=True)
        return {member: {**self.fixed, **dict(zip(self.names, row, strict=True))} for member, row in rows}


def bound(scenario: Scenario, chunk: Chunk, outcomes: Outcomes) -> dict[int, Case]:
    """The members' cases. `outcomes` is told of those that are refused, and of warnings."""
    cases = {}
    with gathered_warnings(repeat=False) as warnings:
        for member, values in chunk.items():
            try:
                cases[member] = scenario.bind(values)
            except SimrtdError as error:
                outcomes.fail(member, error)
            if warnings:
                outcomes.say("warnings", member, warnings)
                warnings.clear()
    return cases
