"""The values under `sweep`."""

from collections.abc import Callable

import numpy as np

from simrtd._errors import offer
from simrtd._limits import MAX_SWEEP_POINTS
from simrtd._ranges import Range
from simrtd._scenario import schema
from simrtd._scenario.scope import Scope
from simrtd._scenario.yaml.nodes import Node
from simrtd._units.dimensions import PURE

_POINTS = Range(1, MAX_SWEEP_POINTS, whole=True)


def read_sweep(node: Node, scope: Scope, number: Callable[[str, Node], float]) -> dict[str, list[float]] | None:
    """`number` gives the value that a node stands for, as a value of the named parameter."""
    sweep, runs = {}, 1
    for name, entry in node.entries("'sweep'").items():
        if name not in scope.quantities:
            raise entry.error(f"'{name[:80]}' is swept, but is not a parameter.", offer(name, scope.quantities))
        if isinstance(entry.value, dict):
            fields = entry.fields(f"the sweep of '{name}'", schema.SWEEP_RANGE)
            first, last = number(name, fields["from"]), number(name, fields["to"])
            points = int(scope.number(fields["points"], f"'points' of the sweep of '{name}'", PURE, _POINTS))
            logarithmic = "scale" in fields and fields["scale"].choice("'scale'", schema.SCALES) == "log"
            if logarithmic and min(first, last) <= 0:
                raise entry.error(f"the logarithmic sweep of '{name}' must stay above 0.", "Use scale: linear.")
            with np.errstate(all="ignore"):
                spaced = (np.geomspace if logarithmic else np.linspace)(first, last, points)
            sweep[name] = [float(f"{value:.15g}") for value in spaced.tolist()]
        else:
            sweep[name] = [number(name, item) for item in entry.one_or_more(f"the sweep of '{name}'")]
        runs *= len(sweep[name])
        if runs > MAX_SWEEP_POINTS:
            raise entry.error(f"the sweep has more than the limit of {MAX_SWEEP_POINTS:,} runs.", "Use fewer values.")
    return sweep or None
