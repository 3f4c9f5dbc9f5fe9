"""The errors of calibrated values, from the scenario linearised at them."""

from collections.abc import Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._estimation.calibration.objective import Objective
from simrtd._estimation.estimate import LEAST_EFFECT, Estimate, LinearisedModel, quantile_95
from simrtd._estimation.least_squares import Point, jacobian_at
from simrtd._estimation.serial_correlation import widening
from simrtd._estimation.unknowns import Magnitude, Unknown, Values, with_value
from simrtd._solvers.transient.experiment import STATED_ACCURACY

# The step of the differences, as a share of a value. Curves with pipes and meshes are too rough for a smaller one.
STEP = 1e-3
# A value that moves the fit by more than this share of the data, such as an activation energy, needs a shorter step.
_STEEP = 3.0
# A value near 0 has no effect by its own size. It is tried at sizes that grow by this factor, up to its start's.
_GROWTH = 100.0


class LinearEstimate:
    """`allowance` is by how much the squares may grow within a 95 % interval of one parameter.

    It is `at_an_edge` if the scenario fails right beside the values.
    """

    def __init__(self, objective: Objective, unknowns: list[Magnitude], best: Point) -> None:
        self._objective, self._unknowns, self.best = objective, unknowns, best
        [residuals] = objective([best.values])
        assert residuals is not None
        self.residuals = residuals
        # Smaller residuals may be the solver's own.
        self.is_exact = bool(np.linalg.norm(residuals) <= STATED_ACCURACY * objective.data_norm)
        self.degrees_of_freedom = len(residuals) - len(unknowns)
        self.widening = 1.0 if self.is_exact else widening(residuals)
        if objective.is_weighted:
            variance, quantile = self.widening**2, quantile_95(np.inf)
        else:
            variance = self.widening**2 * best.squares / self.degrees_of_freedom
            quantile = quantile_95(self.degrees_of_freedom)
        self.allowance = quantile**2 * variance

        self.at_an_edge = False
        as_unknowns: list[Unknown] = list(unknowns)
        linear = LinearisedModel(as_unknowns, *self._jacobian_and_sizes(), LEAST_EFFECT * objective.data_norm)
        covariance = variance * linear.influence @ linear.influence.T
        self.estimate = Estimate.normal(as_unknowns, np.array(best.values), covariance, quantile)
        for direction in linear.null_space:
            self.estimate.leave_open(linear.involved(direction))
        self.estimate.cut_to_ranges()

    def _residuals_noting_failures(self, points: Sequence[Values]) -> list[Array | None]:
        found = self._objective(points)
        self.at_an_edge |= any(residuals is None for residuals in found)
        return found

    def _jacobian_and_sizes(self) -> tuple[Array, Array]:
        values = self.best.values
        sizes = np.array([unknown.size(value) for unknown, value in zip(self._unknowns, values, strict=True)])
        jacobian = jacobian_at(self._residuals_noting_failures, self._unknowns, values, STEP)
        for index, unknown in enumerate(self._unknowns):
            effect = np.linalg.norm(jacobian[:, index]) / self._objective.data_norm
            if effect > _STEEP:
                jacobian[:, index] = sizes[index] * self._derivative(index, sizes[index] * STEP / effect)
            largest = max(abs(unknown.start), _GROWTH * unknown.knee)
            while effect < STEP and sizes[index] < largest:
                sizes[index] *= _GROWTH
                jacobian[:, index] = sizes[index] * self._derivative(index, sizes[index] * STEP)
                effect = np.linalg.norm(jacobian[:, index]) / self._objective.data_norm
        return jacobian, sizes

    def _derivative(self, index: int, step: float) -> Array:
        """By a central difference, or by a one-sided one beside a bound."""
        values, (least, most) = self.best.values, self._unknowns[index].limits
        ends = [max(values[index] - step, least), min(values[index] + step, most)]
        behind, ahead = self._objective([with_value(values, index, end) for end in ends])
        if behind is None or ahead is None:
            return np.zeros(len(self.residuals))
        return (ahead - behind) / (ends[1] - ends[0])
