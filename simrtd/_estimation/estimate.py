"""Standard errors, correlations and 95 % intervals of fitted values, from the linearised model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.variables import described
from simrtd._estimation.unknowns import Unknown

# An unknown takes part in a direction if it has this share of the unit vector, or else moves the curve by this many
# times the least effect that can be seen.
_SHARE_OF_DIRECTION = 0.1
CLEARLY_SEEN = 10
# A change of 100 % in a parameter that moves the fit by less than this share of it is not seen.
LEAST_EFFECT = 1e-4
AIC = described("1", "Akaike's information criterion")


@dataclass(eq=False)
class Estimate:
    """Arrays are by unknown. `inseparable` are groups of unknowns that can change together without any effect."""

    unknowns: list[Unknown]
    values: Array
    errors: Array
    low: Array
    high: Array
    correlation: Array
    inseparable: list[list[int]]

    @classmethod
    def normal(cls, unknowns: list[Unknown], values: Array, covariance: Array, quantile: float) -> "Estimate":
        """Each interval is `quantile` standard errors to either side."""
        errors = np.sqrt(np.diag(covariance))
        scales = np.where(errors > 0, errors, 1.0)
        correlation = np.clip(covariance / np.outer(scales, scales), -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return cls(unknowns, values, errors, values - quantile * errors, values + quantile * errors, correlation, [])

    @property
    def left_open(self) -> set[int]:
        """The unknowns in any of the `inseparable` groups."""
        return {index for group in self.inseparable for index in group}

    @property
    def without_effect(self) -> set[int]:
        return {group[0] for group in self.inseparable if len(group) == 1}

    def leave_open(self, direction: Array) -> None:
        """Record that the data do not change along `direction`, which is 0 for the unknowns that take no part."""
        involved = direction != 0
        self.low[involved], self.high[involved], self.errors[involved] = -np.inf, np.inf, np.inf
        self.correlation[involved] = self.correlation[:, involved] = 0.0
        self.correlation += np.sign(np.outer(direction, direction))
        self.inseparable.append(np.flatnonzero(involved).tolist())

    def cut_to_ranges(self) -> None:
        lowest, highest = [each.low for each in self.unknowns], [each.high for each in self.unknowns]
        self.low, self.high = np.clip([self.low, self.high], lowest, highest)


class LinearisedModel:
    """A model near its best values. The `jacobian` is per `sizes` of the unknowns, and 0 for whole numbers.

    `influence` says how much each value changes with each sample, and `basis` spans the ways in which the unknowns
    change the curve. Along the rows of `null_space`, a change of one size moves it by less than `least_effect`.
    """

    def __init__(self, unknowns: list[Unknown], jacobian: Array, sizes: Array, least_effect: float) -> None:
        self._effects, self._least_effect = np.linalg.norm(jacobian, axis=0), least_effect
        varied = np.array([not unknown.whole for unknown in unknowns], dtype=bool)
        changes, singular_values, directions = np.linalg.svd(jacobian[:, varied], full_matrices=False)
        directions = directions @ np.eye(len(unknowns))[varied]
        seen = singular_values > least_effect
        self.basis, self.null_space = changes[:, seen], directions[~seen]
        self.influence = sizes[:, None] * (directions[seen].T / singular_values[seen]) @ self.basis.T

    def involved(self, direction: Array) -> Array:
        """A direction of the null space, with 0 for the unknowns that hardly take part in it."""
        shares = np.abs(direction)
        takes_part = (shares > _SHARE_OF_DIRECTION) | (shares * self._effects > CLEARLY_SEEN * self._least_effect)
        return np.where(takes_part, direction, 0.0)


def quantile_95(degrees_of_freedom: float) -> float:
    """The half-width of a 95 % interval in standard errors: Student's t, which is normal for infinitely many."""
    return float(special.stdtrit(degrees_of_freedom, 0.975))


def parameter_variables(estimate: Estimate) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the coordinates that the results of `fit` and `calibrate` share."""
    names = np.array([unknown.name for unknown in estimate.unknowns], dtype=str)
    units = np.array([unknown.unit for unknown in estimate.unknowns], dtype=str)
    pairs = ("parameter", "other_parameter")
    variables = {
        "parameter_value": ("parameter", estimate.values, described("various", "fitted value")),
        "parameter_stderr": ("parameter", estimate.errors, described("various", "standard error")),
        "parameter_low": ("parameter", estimate.low, described("various", "lower end of the 95 % interval")),
        "parameter_high": ("parameter", estimate.high, described("various", "upper end of the 95 % interval")),
        "parameter_correlation": (pairs, estimate.correlation, described("1", "correlation of two values' errors")),
    }
    coordinates = {
        "parameter": ("parameter", names, described("1", "parameter")),
        "other_parameter": ("other_parameter", names, described("1", "parameter")),
        "parameter_unit": ("parameter", units, described("1", "unit of a parameter; empty for a bare number")),
    }
    return variables, coordinates
