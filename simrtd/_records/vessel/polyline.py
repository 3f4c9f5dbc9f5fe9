"""A distribution whose density is a straight line on each panel."""

import math

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution, still_to_come
from simrtd._errors import DataError

# Three Gauss points are exact for the third moment of a straight line.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_SHARES = (_NODES + 1) / 2
# Below this size of argument, so many terms of a series are exact to rounding.
_SERIES_REACH, _SERIES_TERMS = 0.2, range(11, -1, -1)
# The logarithm of the most that a tilt changes a far end by, so that it cannot overflow.
_MOST_EXPONENT = 30


class Polyline(VesselDistribution):
    """From `left` to `right` across each panel of `edges`, scaled to an area of 1. It is 0 outside them."""

    def __init__(self, edges: Array, left: Array, right: Array) -> None:
        filled = np.flatnonzero(left + right > 0)
        if not len(filled):
            raise DataError("No tracer stands out of the noise. Check the options 'signal', 'test' and 'baseline'.")
        first, stop = filled[0], filled[-1] + 1
        edges, left, right = edges[first : stop + 1], left[first:stop], right[first:stop]
        if edges[0] > 0:
            edges, left, right = np.append(0.0, edges), np.append(0.0, left), np.append(0.0, right)
        self.edges = self.breakpoints = edges
        self._widths = np.diff(edges)
        masses = self._widths * (left + right) / 2
        self._left, self._right = left / masses.sum(), right / masses.sum()
        self._older = still_to_come(masses[1:]) / masses.sum()
        ages = edges[:-1, None] + self._widths[:, None] * _SHARES
        densities = self._left[:, None] + (self._right - self._left)[:, None] * _SHARES
        weights = self._widths[:, None] * _WEIGHTS / 2 * densities
        self.mean = float((weights * ages).sum())
        self.variance, self.third_moment = (float((weights * (ages - self.mean) ** power).sum()) for power in (2, 3))

    @classmethod
    def through(cls, ages: Array, densities: Array) -> "Polyline":
        """Through points; those below zero are raised to it."""
        densities = np.maximum(densities, 0.0)
        return cls(ages, densities[:-1], densities[1:])

    def stretched(self, factor: float) -> "Polyline":
        return Polyline(self.edges * factor, self._left, self._right)

    def tilted(self, slope: float, bend: float) -> "Polyline":
        """With the density at each edge multiplied by exp(slope·z + bend·z²), where z is the standard score."""
        scores = (self.edges - self.mean) / self.variance**0.5
        factors = np.exp(np.clip(slope * scores + bend * scores**2, -_MOST_EXPONENT, _MOST_EXPONENT))
        return Polyline(self.edges, self._left * factors[:-1], self._right * factors[1:])

    def _located(self, age: Array) -> tuple[Array, Array, Array]:
        """Each age's panel, the width of that which lies ahead, and the density as if the curve went on."""
        panel = np.clip(self.edges.searchsorted(age, side="right") - 1, 0, len(self._widths) - 1)
        ahead = np.clip(self.edges[panel + 1] - age, 0.0, self._widths[panel])
        share = ahead / self._widths[panel]
        return panel, ahead, self._left[panel] * share + self._right[panel] * (1 - share)

    def density(self, age: Array) -> Array:
        return np.where((age >= 0) & (age < self.edges[-1]), self._located(age)[2], 0.0)

    def continuous_washout(self, age: Array) -> Array:
        panel, ahead, density = self._located(age)
        return self._older[panel] + ahead * (density + self._right[panel]) / 2

    def transfer(self, s: Array) -> Array:
        s = np.asarray(s)
        total = np.zeros(s.shape, np.result_type(s, float))
        for edge, width, left, right in zip(self.edges, self._widths, self._left, self._right, strict=False):
            flat, ramp = _panel_transforms(s * width)
            total += width * np.exp(-s * edge) * (left * (flat - ramp) + right * ramp)
        return total


def _panel_transforms(z: Array) -> tuple[Array, Array]:
    """The integrals of exp(−zu) and u·exp(−zu) over 0 < u < 1, by their series where the formulas cancel."""
    small = np.abs(z) < _SERIES_REACH
    near, far = np.where(small, -z, 0.0), np.where(small, 1.0, z)
    flat = -np.expm1(-far) / far
    ramp = (flat - np.exp(-far)) / far
    flat_series = np.polyval([1 / math.factorial(n + 1) for n in _SERIES_TERMS], near)
    ramp_series = np.polyval([1 / (math.factorial(n) * (n + 2)) for n in _SERIES_TERMS], near)
    return np.where(small, flat_series, flat), np.where(small, ramp_series, ramp)
