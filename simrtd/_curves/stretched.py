"""A distribution on another clock."""

from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution


class Stretched(Distribution):
    """The ages of `inner` times `factor`, plus `delay`."""

    def __init__(self, inner: Distribution, factor: float, delay: float = 0.0) -> None:
        self._inner, self._factor, self._delay = inner, factor, delay
        self.mean = delay + factor * inner.mean
        self.variance = factor**2 * inner.variance
        self.third_moment = factor**3 * inner.third_moment
        self.least_washout = inner.least_washout
        self.breakpoints = delay + factor * inner.breakpoints
        self.impulse_ages = delay + factor * inner.impulse_ages
        self.impulse_weights = inner.impulse_weights

    @cached_property
    def edges(self) -> Array:  # type: ignore[override]
        return np.union1d([0.0], self._delay + self._factor * self._inner.edges)

    def density(self, age: Array) -> Array:
        return np.where(age >= self._delay, self._inner.density(self._inner_age(age)) / self._factor, 0.0)

    def continuous_washout(self, age: Array) -> Array:
        return self._inner.continuous_washout(self._inner_age(age))

    def _inner_age(self, age: Array) -> Array:
        return np.maximum(age - self._delay, 0.0) / self._factor
