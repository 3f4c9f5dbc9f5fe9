"""How the options of a study are written in a scenario. The schema and the reader both follow from this."""

from dataclasses import fields
from functools import cache
from typing import Literal, NamedTuple

from simrtd._ranges import ANY, Range
from simrtd._units.dimensions import Dimension

KeyForm = Literal[
    "number", "numbers", "grid", "pairs", "name", "names", "choice", "flag", "inlet", "outlet", "additions", "condition"
]


class StudyKey(NamedTuple):
    """Annotates a field of a study's options, whose name is the key and whose default holds if it is left out.

    `numbers` are sorted. A `grid` may be given by `until` and `points` instead. A `dimension` of None takes any.
    """

    form: KeyForm
    description: str
    dimension: Dimension | None = None
    within: Range = ANY
    choices: tuple[str, ...] = ()


@cache
def study_keys(options: type) -> dict[str, StudyKey]:
    """The keys of a class of options, by name."""
    return {each.name: key for each in fields(options) for key in getattr(each.type, "__metadata__", ())}
