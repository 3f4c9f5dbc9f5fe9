"""The limit of small dispersion: a normal curve with mean τ and variance 2τ²/Pe. It holds from Pe = 100 up."""

import numpy as np
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.distribution import NORMAL_SCORES, VesselDistribution
from simrtd._errors import warn
from simrtd._model.case import Compartment
from simrtd._model.elements import Element, Parcels

# Below this a real vessel's curve is visibly skewed, and the normal curve reaches into negative ages.
_LEAST_PECLET = 100
# In space times. What leaves at once gets this sliver of ages to itself, or the quadrature would smear it over a panel.
_FIRST_EDGE = 1e-10


class Gaussian(VesselDistribution):
    """What the curve has at negative ages, under 1e-12 in its range, leaves at once."""

    def __init__(self, space_time: float, peclet: float) -> None:
        self.mean, self.variance, self.third_moment = space_time, 2 * space_time**2 / peclet, 0.0
        self._deviation = np.sqrt(self.variance)
        edges = np.maximum(space_time + self._deviation * NORMAL_SCORES, _FIRST_EDGE * space_time)
        self.edges = np.unique(np.append(0.0, edges))

    def density(self, age: Array) -> Array:
        return np.exp(-((age - self.mean) ** 2) / (2 * self.variance)) / np.sqrt(2 * np.pi * self.variance)

    def continuous_washout(self, age: Array) -> Array:
        return special.ndtr((self.mean - age) / self._deviation)

    def transfer(self, s: Array) -> Array:
        return np.exp(-s * self.mean + s**2 * self.variance / 2)


def build(compartment: Compartment) -> Element:
    peclet = compartment.shape["peclet"]
    if peclet < _LEAST_PECLET:
        warn(
            f"'{compartment.name}' has a Peclet number of {peclet:g}, but the gaussian curve holds only from "
            f"{_LEAST_PECLET} up. Use type dispersion or open_dispersion."
        )
    return Parcels(lambda flow: Gaussian(compartment.volume / flow, peclet))
