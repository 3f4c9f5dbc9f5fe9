"""Finding the best values: a descent from the scenario's own, and from others if that one ends badly."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._estimation.calibration.linear_estimate import STEP, LinearEstimate
from simrtd._estimation.calibration.objective import Objective
from simrtd._estimation.identifiability import is_determined, on_bounds
from simrtd._estimation.least_squares import Point, Precision, minimize_squares, spread_points
from simrtd._estimation.unknowns import Magnitude, Values
from simrtd._solvers.transient.experiment import STATED_ACCURACY

# The first descent takes forward differences, until a step gains this share of one measurement's squares. Central
# ones then go on to the second share of all of them, which fixes the values to about 1e-4 of their errors.
_ROUGH_GAIN, _FINAL_GAIN = 1e-3, 1e-10
# No solver follows the data more closely than this share of their size.
LEAST_RESIDUAL = 1e-9
_MOST_STEPS, _MOST_FINAL_STEPS = 100, 15
# Other starts lie within this factor of the scenario's values, which covers a guess that is a hundred times off.
_SPREAD = 300.0
_FACTORS = (1 / 10, 10, 1 / 100, 100)
_STARTS_PER_UNKNOWN = 12
_DESCENTS = 6
# Descents whose squares are within this share have found the same minimum. So many of them confirm it.
_SAME_SQUARES, _CONFIRMATIONS = 1e-3, 2
# A fit that leaves this share of a quantity's variation unexplained may have ended in a side valley.
_MUCH_UNEXPLAINED = 0.05


def best_fit(objective: Objective, unknowns: list[Magnitude]) -> LinearEstimate:
    own = _descended(objective, unknowns, tuple(unknown.start for unknown in unknowns))
    found = _polished(objective, unknowns, own) if own.squares < np.inf else None
    if not (found and _is_convincing(objective, found)):
        found = _best_of_other_starts(objective, unknowns, found)
    return _with_idle_ones_at_their_starts(objective, unknowns, found)


def _best_of_other_starts(
    objective: Objective, unknowns: list[Magnitude], found: LinearEstimate | None
) -> LinearEstimate:
    confirmations = 0
    for start in _other_starts(objective, unknowns):
        other = _descended(objective, unknowns, start)
        if found is None or other.squares < found.best.squares * (1 - _SAME_SQUARES):
            found, confirmations = _polished(objective, unknowns, other), 0
            if _is_convincing(objective, found):
                break
        elif other.squares < found.best.squares * (1 + _SAME_SQUARES) and not found.estimate.inseparable:
            # On a plateau, where parameters have no effect, many starts agree without being right.
            confirmations += 1
            if confirmations == _CONFIRMATIONS:
                break
    if found is None:
        raise SolverError("The scenario fails at all values that were tried.\nStart from values at which it runs.")
    return found


def _with_idle_ones_at_their_starts(
    objective: Objective, unknowns: list[Magnitude], found: LinearEstimate
) -> LinearEstimate:
    """The search may have left a parameter without effect anywhere."""
    idle = found.estimate.without_effect
    values = tuple(unknowns[index].start if index in idle else value for index, value in enumerate(found.best.values))
    [residuals] = objective([values])
    if values == found.best.values or residuals is None:
        return found
    squares = float(residuals @ residuals)
    if squares > found.best.squares * (1 + _SAME_SQUARES) + (STATED_ACCURACY * objective.data_norm) ** 2:
        return found
    return LinearEstimate(objective, unknowns, found.best._replace(squares=squares, values=values))


def rough_precision(objective: Objective) -> Precision:
    floor = (LEAST_RESIDUAL * objective.data_norm) ** 2
    return Precision(STEP, _ROUGH_GAIN / len(objective.measured), floor, _MOST_STEPS)


def _descended(objective: Objective, unknowns: list[Magnitude], start: Values) -> Point:
    return minimize_squares(objective, unknowns, start, rough_precision(objective))


def _polished(objective: Objective, unknowns: list[Magnitude], rough: Point) -> LinearEstimate:
    precision = rough_precision(objective)._replace(least_gain=_FINAL_GAIN, most_steps=_MOST_FINAL_STEPS, central=True)
    point = minimize_squares(objective, unknowns, rough.values, precision)
    return LinearEstimate(objective, unknowns, point._replace(converged=rough.converged or point.converged))


def _is_convincing(objective: Objective, found: LinearEstimate) -> bool:
    """A start that is far off can end on a plateau, on a bound, or with a plain misfit."""
    if found.is_exact:
        return True
    if not found.best.converged or found.widening > 1 or not is_determined(found.estimate) or on_bounds(found.estimate):
        return False
    return bool(found.best.squares < _MUCH_UNEXPLAINED * objective.variation)


def nearby_starts(unknowns: list[Magnitude]) -> list[Values]:
    """The starts times powers of ten: all together, and each by itself."""
    directions = np.vstack([np.ones(len(unknowns)), np.eye(len(unknowns))])
    steps = np.log(_FACTORS)[:, None, None] * directions
    return _as_values(unknowns, _search_starts(unknowns) + steps.reshape(-1, len(unknowns)))


def _other_starts(objective: Objective, unknowns: list[Magnitude]) -> list[Values]:
    """The best few of the nearby starts, and of more that are spread evenly."""
    least, most = np.transpose([unknown.search_limits for unknown in unknowns])
    low = np.maximum(_search_starts(unknowns) - np.log(_SPREAD), least)
    high = np.minimum(_search_starts(unknowns) + np.log(_SPREAD), most)
    spread = low + (high - low) * spread_points(_STARTS_PER_UNKNOWN * len(unknowns), len(unknowns))
    starts = nearby_starts(unknowns) + _as_values(unknowns, spread)
    pairs = zip(objective(starts), starts, strict=True)
    ranked = sorted((float(residuals @ residuals), start) for residuals, start in pairs if residuals is not None)
    return [start for _, start in ranked[:_DESCENTS]]


def _search_starts(unknowns: list[Magnitude]) -> Array:
    return np.array([unknown.to_search(unknown.start) for unknown in unknowns])


def _as_values(unknowns: list[Magnitude], places: Array) -> list[Values]:
    """Each once, and within the limits."""
    points = (tuple(each.from_search(x) for each, x in zip(unknowns, place, strict=True)) for place in places.tolist())
    return list(dict.fromkeys(points))
