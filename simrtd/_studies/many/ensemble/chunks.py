"""How many members are solved together.

Members that share a solve influence each other's last bits. The size of a chunk therefore follows from the input
alone, never from the clock or the number of workers.
"""

import math
from collections.abc import Sequence

from simrtd._model.case import Case
from simrtd._model.signals import Signal
from simrtd._studies.many.stacking import HYDRAULIC_STUDIES
from simrtd._studies.many.stacks import may_be_stacked

# Beyond this, stacking small systems gains nothing more.
_LARGEST_CHUNK = 500
# Unknowns times the breakpoints of the signals, summed over a chunk: about a second of work.
_WORK_IN_CHUNK = 10_000
# Members that are solved one by one share only their flows. Small chunks keep workers busy and lose little in a crash.
LARGEST_UNSTACKED_CHUNK, _FEWEST_UNSTACKED_CHUNKS = 16, 64
# Members that each need a residence time distribution of their own: about a second of work.
_MOST_DISTRIBUTIONS_IN_CHUNK = 64


def chunk_size(examples: Sequence[Case], count: int, diagnosed: bool = False) -> int:
    """`examples` are some of the `count` members, which show how much work one can be."""
    if not examples or not all(map(may_be_stacked, examples)):
        return max(1, min(count // _FEWEST_UNSTACKED_CHUNKS, LARGEST_UNSTACKED_CHUNK))
    size = min(_WORK_IN_CHUNK // max(map(_work, examples)), _LARGEST_CHUNK)
    flows_differ = len({case.layout for case in examples}) > 1
    one_by_one = [name for name in HYDRAULIC_STUDIES if diagnosed or name != "rtd"]
    if flows_differ and any(name in (examples[0].studies or {}) for name in one_by_one):
        size = min(size, _MOST_DISTRIBUTIONS_IN_CHUNK)
    chunks = math.ceil(count / max(size, 1))
    return math.ceil(count / chunks)


def _work(case: Case) -> int:
    cells = sum(each.shape.get("tanks") or 1 for each in case.layout.compartments)
    signals = [each for each in case.layout.signals if isinstance(each, Signal)]
    breakpoints = max((len(signal.breakpoints) for signal in signals), default=0)
    return max(1, cells * len(case.species)) * (1 + breakpoints)
