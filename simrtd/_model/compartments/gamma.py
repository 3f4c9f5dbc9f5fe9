"""The tanks-in-series curve for any n > 0: E = (n/τ)ⁿ·tⁿ⁻¹·exp(−nt/τ)/Γ(n), with mean τ and variance τ²/n."""

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.distribution import NORMAL_SCORES, VesselDistribution, graded
from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels

# In one tank's time. With less than one tank the early quantiles all but vanish, and would need countless panels.
_FIRST_EDGE = 1e-14


class Gamma(VesselDistribution):
    def __init__(self, space_time: float, tanks: float) -> None:
        self._tanks, self._scale = tanks, space_time / tanks
        self.mean = space_time
        self.variance = tanks * self._scale**2
        self.third_moment = 2 * tanks * self._scale**3
        early = special.gammaincinv(tanks, special.ndtr(NORMAL_SCORES[NORMAL_SCORES < 0]))
        late = special.gammainccinv(tanks, special.ndtr(-NORMAL_SCORES[NORMAL_SCORES >= 0]))
        quantiles = np.maximum(np.concatenate([early, late]), _FIRST_EDGE)
        self.edges = graded(quantiles * self._scale)

    def density(self, age: Array) -> Array:
        x = age / self._scale
        return np.exp(special.xlogy(self._tanks - 1, x) - x - special.gammaln(self._tanks)) / self._scale

    def continuous_washout(self, age: Array) -> Array:
        return special.gammaincc(self._tanks, age / self._scale)

    def transfer(self, s: Array) -> Array:
        return np.exp(-self._tanks * np.log1p(s * self._scale))


def build(compartment: Compartment) -> Element:
    return Parcels(lambda flow: Gamma(compartment.volume / flow, compartment.shape["tanks"]))
