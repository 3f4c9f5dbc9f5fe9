"""Axial dispersion with open ends: E = √(Pe/(4πθ))·exp(−Pe(1 − θ)²/(4θ))/τ, with θ = t/τ and τ = V/Q.

The mean is τ(1 + 2/Pe) and the variance τ²(2/Pe + 8/Pe²) (Levenspiel and Smith).
"""

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.distribution import NORMAL_SCORES, VesselDistribution, graded
from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels

# The formulas divide by θ. At this one they give their limits for age 0.
_LEAST_THETA = 1e-100


class OpenDispersion(VesselDistribution):
    def __init__(self, space_time: float, peclet: float) -> None:
        self._space_time, self._peclet = space_time, peclet
        self.mean = space_time * (1 + 2 / peclet)
        self.variance = space_time**2 * (2 / peclet + 8 / peclet**2)
        self.third_moment = space_time**3 * (12 / peclet**2 + 64 / peclet**3)
        # The θ at which (θ − 1)·√(Pe/(2θ)) is each of the scores.
        thetas = np.exp(2 * np.arcsinh(NORMAL_SCORES / np.sqrt(2 * peclet)))
        self.edges = graded(space_time * thetas)

    def _theta(self, age: Array) -> Array:
        return np.maximum(age / self._space_time, _LEAST_THETA)

    def density(self, age: Array) -> Array:
        theta, peclet = self._theta(age), self._peclet
        height = np.sqrt(peclet / (4 * np.pi * theta)) / self._space_time
        return height * np.exp(-peclet * (1 - theta) ** 2 / (4 * theta))

    def continuous_washout(self, age: Array) -> Array:
        theta = self._theta(age)
        width = np.sqrt(self._peclet / (4 * theta))
        late = width * (theta - 1)
        return (special.erfc(late) + np.exp(-(late**2)) * special.erfcx(width * (theta + 1))) / 2

    def transfer(self, s: Array) -> Array:
        root = np.sqrt(1 + 4 * s * self._space_time / self._peclet)
        return np.exp(-2 * s * self._space_time / (1 + root)) / root


def build(compartment: Compartment) -> Element:
    return Parcels(lambda flow: OpenDispersion(compartment.volume / flow, compartment.shape["peclet"]))
