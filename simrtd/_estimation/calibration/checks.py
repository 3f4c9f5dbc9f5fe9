"""The warnings that go with a calibration."""

from collections.abc import Iterator
from itertools import combinations

from scipy import special

from simrtd._estimation.calibration.linear_estimate import LinearEstimate
from simrtd._estimation.calibration.objective import Objective
from simrtd._estimation.identifiability import bound_warnings, inseparable_warnings, loose_unknowns, loose_warnings

# Beyond this correlation, each of two parameters is over seven times as uncertain as it would be alone.
_ACT_TOGETHER = 0.99
# Residuals of the stated size are as large as those that draw a warning this seldom.
_RARE = 1e-3
# A fit that leaves more than this share of the variation unexplained does not describe the data.
_MUCH_UNEXPLAINED = 0.25
_TELL_APART = (
    "Hold one at a known value, or measure at conditions that tell them apart. For an Arrhenius factor and its "
    "energy, fit the rate constant at a middle temperature in place of the factor."
)


def calibration_warnings(objective: Objective, found: LinearEstimate) -> Iterator[str]:
    estimate = found.estimate
    yield from inseparable_warnings(estimate, lambda names: _TELL_APART)
    yield from loose_warnings(estimate, "Fit fewer parameters, or measure at more conditions.", _TELL_APART)
    yield from _acting_together(found)
    yield from bound_warnings(estimate, "If the value may lie beyond, give a wider [low, high] in 'free'.")
    yield from _misfit(objective, found)
    if found.at_an_edge:
        yield (
            "The scenario fails right beside the values found, so the best values may lie where it cannot go. "
            "The intervals are only a guide."
        )
    if not found.best.converged:
        yield "The search was still gaining when it stopped. Calibrate the result again, or fit fewer parameters."


def _acting_together(found: LinearEstimate) -> Iterator[str]:
    """Pairs of which no other warning has said so."""
    estimate = found.estimate
    named = {*loose_unknowns(estimate), *estimate.left_open}
    for first, second in combinations(range(len(estimate.unknowns)), 2):
        correlation = estimate.correlation[first, second]
        if abs(correlation) > _ACT_TOGETHER and not {first, second} & named and not found.is_exact:
            yield (
                f"'{estimate.unknowns[first].name}' and '{estimate.unknowns[second].name}' mostly act together: their "
                f"correlation is {correlation:.4f}, so quote neither without the other. {_TELL_APART}"
            )


def _misfit(objective: Objective, found: LinearEstimate) -> Iterator[str]:
    squares, freedom = found.best.squares, found.degrees_of_freedom
    if found.is_exact:
        return
    if found.widening > 1:
        yield (
            "The residuals stay to one side of the fit for long stretches, so the model is not exact or the "
            f"measurements drift. The errors are widened by a factor of {found.widening:.2g}; look at the residuals."
        )
    if objective.is_weighted and special.chdtrc(freedom, squares) < _RARE:
        factor = (squares / freedom) ** 0.5
        yield (
            f"The residuals are {factor:.2g} times as large as 'sigma' says, and the intervals too narrow by as much. "
            "The model misses something, or 'sigma' is too small."
        )
    elif not objective.is_weighted and squares > _MUCH_UNEXPLAINED * objective.variation > 0:
        yield (
            f"The fit leaves {min(100 * squares / objective.variation, 100):.0f} % of the variation unexplained. "
            "Check the columns and their units, free more parameters, or start nearer to the data."
        )
