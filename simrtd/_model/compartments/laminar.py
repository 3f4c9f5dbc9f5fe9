"""Laminar flow in a round tube, without diffusion: E = τ²/(2t³) from τ/2 on. The variance is infinite."""

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution
from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels


class Laminar(VesselDistribution):
    def __init__(self, space_time: float) -> None:
        self.mean, self.variance, self.third_moment = space_time, np.inf, np.inf
        self._first = space_time / 2
        self.breakpoints = np.array([self._first])
        self.edges = np.append(0.0, self._first * 1.5 ** np.arange(39))

    def density(self, age: Array) -> Array:
        return np.where(age >= self._first, 2 * self._first**2 / np.maximum(age, self._first) ** 3, 0.0)

    def continuous_washout(self, age: Array) -> Array:
        return (self._first / np.maximum(age, self._first)) ** 2

    def transfer(self, s: Array) -> Array:
        x = np.where(s == 0, 1e-100, s * self._first)
        near = (1 - x) * np.exp(-x) + x**2 * special.exp1(x)
        # The closed form cancels far out, where the asymptotic series takes over.
        y = 1 / np.where(abs(x) > 1e3, x, 1.0)
        return np.where(abs(x) > 1e3, 2 * np.exp(-x) * y * (1 - 3 * y + 12 * y**2 - 60 * y**3), near)


def build(compartment: Compartment) -> Element:
    return Parcels(lambda flow: Laminar(compartment.volume / flow))
