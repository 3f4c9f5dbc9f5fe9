"""What every residence time distribution can do, whether from a formula, a network or a tracer test."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from simrtd._arrays import Array

NEGLIGIBLE_SHARE = 1e-13
# Edges at these normal scores cover all but a negligible share of a bell-shaped curve.
NORMAL_SCORES = np.linspace(-8, 8, 17)
_NONE = np.empty(0)
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
# A number times this is above any sum that should equal it but for rounding.
_PAST_ROUNDING = 1 + 1e-12
# Each round keeps one section of a quantile's bracket, which leaves 32⁻⁷ = 3e-11 of a panel.
_QUANTILE_ROUNDS, _QUANTILE_SECTIONS = 7, 32
# Within these a panel's weights can be scaled to its share, even where the density is 0 or infinite.
_DENSITY_RANGE = 1e-300, 1e300


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """The points and weights of Gauss's rule, with a row for each panel between the `edges`."""
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (_GAUSS_NODES + 1), halves * _GAUSS_WEIGHTS


def still_to_come(weights: Array) -> Array:
    """The sum of `weights` from each one on, and a last 0. Summed from the end, a small rest keeps its digits."""
    return np.append(np.cumsum(weights[::-1])[::-1], 0.0)


def graded(edges: Array) -> Array:
    """Positive `edges` with 0 put first, and more between so that no panel spans over a factor of 3 in age."""
    logs = np.log(np.unique(edges))
    counts = np.ceil(np.diff(logs) / np.log(3)).astype(int)
    panels = np.append(0, np.cumsum(counts))
    return np.append(0.0, np.exp(np.interp(np.arange(panels[-1] + 1), panels, logs)))


class Distribution(ABC):
    """A continuous part, and impulses by rising age. All functions take ages from 0 up and are right-continuous.

    `edges` run from 0 to where the continuous part is spent, and cut it into panels on which a polynomial of
    degree 8 or so follows the density. `breakpoints` are those edges at which the density or its slope jumps.
    """

    mean: float
    variance: float
    third_moment: float  # about the mean
    edges: Array
    least_washout: float = 1e-300  # below it, W has no relative accuracy
    breakpoints: Array = _NONE
    impulse_ages: Array = _NONE
    impulse_weights: Array = _NONE

    @abstractmethod
    def density(self, age: Array) -> Array:
        """E, without the impulses."""

    @abstractmethod
    def continuous_washout(self, age: Array) -> Array:
        """The integral of `density` from `age` on."""

    def washout(self, age: Array) -> Array:
        """W: the share of the outflow that is older than `age`."""
        # The nudge counts an impulse whose age was reached by adding up delays.
        passed = self.impulse_ages.searchsorted(age * _PAST_ROUNDING, side="right")
        return self.continuous_washout(age) + self._impulses_left[passed]

    @cached_property
    def _impulses_left(self) -> Array:
        return still_to_come(self.impulse_weights)

    @property
    def end(self) -> float:
        """The age by which all but a negligible share has left."""
        return float(max(self.edges[-1], self.impulse_ages.max(initial=0.0)))

    def age_with_washout(self, shares: Array) -> Array:
        """The least ages at which W has fallen to `shares`: the quantiles at 1 − shares."""
        knots = np.union1d(self.edges, self.impulse_ages)
        wanted = shares * _PAST_ROUNDING
        falling = np.minimum.accumulate(self.washout(knots))
        above = np.minimum((-falling).searchsorted(-wanted), len(knots) - 1)
        low, high = knots[np.maximum(above - 1, 0)], knots[above]
        rows = np.arange(len(shares))
        for _ in range(_QUANTILE_ROUNDS):
            trials = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _QUANTILE_SECTIONS + 1)
            reached = self.washout(trials) <= wanted[:, None]
            reached[:, -1] = True
            first = reached.argmax(axis=1)
            low, high = trials[rows, np.maximum(first - 1, 0)], trials[rows, first]
        return high

    def quadrature(self, edges: Array) -> tuple[Array, Array]:
        """Ages and weights, by panel along the last axis of `edges`, that integrate a smooth function against E.

        Each panel gets its exact share of the outflow, so that a singular density loses no mass.
        """
        low, high = edges[..., :-1, None], edges[..., 1:, None]
        ages = low + (high - low) * (_GAUSS_NODES + 1) / 2
        weights = _GAUSS_WEIGHTS * np.clip(self.density(ages), *_DENSITY_RANGE)
        shares = -np.diff(np.where(edges > 0, self.continuous_washout(edges), 1 - self.impulse_weights.sum()))
        return ages, weights / weights.sum(axis=-1, keepdims=True) * shares[..., None]


class VesselDistribution(Distribution):
    """The distribution of a vessel that is known by nothing else. It has no impulses."""

    @abstractmethod
    def transfer(self, s: Array) -> Array:
        """The Laplace transform of the density, at complex `s`."""
