"""The values under `sweep`."""

from collections.abc import Callable

import numpy as np

from simrtd._errors import offer, quoted
from simrtd._limits import MAX_SWEEP_POINTS
from simrtd._ranges import Range
from simrtd._scenario import schema
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import PURE
from simrtd._units.quantities import Quantity

_POINTS = Range(1, MAX_SWEEP_POINTS, whole=True)
# What a node stands for, as a value of the named parameter.
_ValueOf = Callable[[str, Node], Quantity]


def read_sweep(node: Node, scope: Scope, value_of: _ValueOf) -> dict[str, list[float]] | None:
    sweep, runs = {}, 1
    for name, entry in node.entries("'sweep'").items():
        if name not in scope.quantities:
            raise entry.error(f"{quoted(name)} is swept, but is not a parameter.", offer(name, scope.quantities))
        if isinstance(entry.value, dict):
            sweep[name] = _range(name, entry, scope, value_of)
        else:
            sweep[name] = [value_of(name, item).value for item in entry.one_or_more(f"the sweep of '{name}'")]
        runs *= len(sweep[name])
        if runs > MAX_SWEEP_POINTS:
            raise entry.error(f"the sweep has more than the limit of {MAX_SWEEP_POINTS:,} runs.", "Use fewer values.")
    return sweep or None


def spaced_values(first: float, last: float, points: int, logarithmic: bool) -> list[float]:
    with np.errstate(all="ignore"):
        spaced = np.geomspace(first, last, points) if logarithmic else np.linspace(first, last, points)
    # So that 0.3 is not 0.30000000000000004, and can be selected in the result.
    return [float(f"{value:.15g}") for value in spaced.tolist()]


def _range(name: str, node: Node, scope: Scope, value_of: _ValueOf) -> list[float]:
    fields = node.fields(f"the sweep of '{name}'", schema.SWEEP_RANGE)
    first, last = (value_of(name, fields[end]).value for end in ("from", "to"))
    points = int(scope.number(fields["points"], f"'points' of the sweep of '{name}'", PURE, _POINTS))
    logarithmic = "scale" in fields and fields["scale"].choice("'scale'", schema.SCALES) == "log"
    if logarithmic and min(first, last) <= 0:
        raise node.error(f"the logarithmic sweep of '{name}' must stay above 0.", "Use scale: linear.")
    return spaced_values(first, last, points, logarithmic)
