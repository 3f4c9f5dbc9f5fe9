"""Laminar flow in a round tube, without diffusion: E = τ²/(2t³) from τ/2 on. The variance is infinite."""

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution
from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels

# Panels grow by this ratio, as E is a power of the age. At the last edge W = 1.5⁻⁷⁶ = 4e-14, which is negligible.
_EDGE_RATIO, _EDGE_COUNT = 1.5, 39
# Stands in for s·τ/2 = 0, at which the exponential integral is infinite.
_NEARLY_ZERO = 1e-100
# Beyond this s·τ/2 the closed form of the transfer function cancels, and its asymptotic series takes over.
_SERIES_FROM = 1e3


class Laminar(VesselDistribution):
    def __init__(self, space_time: float) -> None:
        self.mean, self.variance, self.third_moment = space_time, np.inf, np.inf
        self._first = space_time / 2
        self.breakpoints = np.array([self._first])
        self.edges = np.append(0.0, self._first * _EDGE_RATIO ** np.arange(_EDGE_COUNT))

    def density(self, age: Array) -> Array:
        return np.where(age >= self._first, 2 * self._first**2 / np.maximum(age, self._first) ** 3, 0.0)

    def continuous_washout(self, age: Array) -> Array:
        return (self._first / np.maximum(age, self._first)) ** 2

    def transfer(self, s: Array) -> Array:
        x = np.where(s == 0, _NEARLY_ZERO, s * self._first)
        near = (1 - x) * np.exp(-x) + x**2 * special.exp1(x)
        is_far = abs(x) > _SERIES_FROM
        y = 1 / np.where(is_far, x, 1.0)
        far = 2 * np.exp(-x) * y * (1 - 3 * y + 12 * y**2 - 60 * y**3)
        return np.where(is_far, far, near)


def build(compartment: Compartment) -> Element:
    return Parcels(lambda flow: Laminar(compartment.volume / flow))
