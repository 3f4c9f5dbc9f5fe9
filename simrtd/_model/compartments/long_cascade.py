"""The distribution of a cascade with backflow that is so long that its two ends do not feel each other.

With x = s·τ/n and a backflow e, the transform falls by the share d from tank to tank, where e·d² + (1 + x)·d = x, and

    G = (1 − d)ⁿ·(1 + x + 2ed)/((1 + x + ed)(1 + ed)).

The curve is one narrow bell, so the trapezoid rule on the Bromwich integral needs few terms. Its line lies to the
right of 0 for the rise and to the left for the fall, which keeps the digits of both tails.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution, graded

# The bell is narrow enough from this mean squared over its variance on.
LEAST_SHARPNESS = 400
# In standard deviations: beyond this from the mean lies under 1e-14 of the outflow, and the series repeats after this.
_REACH, _PERIOD = 10, 30
# Per standard deviation: the real part of s, and its imaginary parts up to where G is rounding.
_TILT = 4
_FREQUENCIES = 2 * np.pi / _PERIOD * (np.arange(56) + 0.5)


class LongCascade(VesselDistribution):
    def __init__(self, space_time: float, tanks: int, backflow: float) -> None:
        self._tanks, self._backflow, self._tank_time = tanks, backflow, space_time / tanks
        mixing, ends = 1 + 2 * backflow, backflow * (1 + backflow)
        self.mean = space_time
        self.variance = (tanks * mixing - 2 * ends) * self._tank_time**2
        self.third_moment = (tanks * (2 + 12 * ends) - 12 * ends * mixing) * self._tank_time**3
        self._deviation = np.sqrt(self.variance)
        self.edges = graded(self.mean + self._deviation * np.arange(-_REACH, _REACH + 1))

    def density(self, age: Array) -> Array:
        return self._inverted(age, power=0)

    def continuous_washout(self, age: Array) -> Array:
        # Left of the pole at 0, the integral is F − 1.
        return (age < self.mean) - self._inverted(age, power=1)

    def transfer(self, s: Array) -> Array:
        return np.exp(self._log_transfer(s))

    def _log_transfer(self, s: Array) -> Array:
        x, backflow = s * self._tank_time, self._backflow
        fall = 2 * x / (1 + x + np.sqrt((1 + x) ** 2 + 4 * backflow * x))
        back = backflow * fall
        return self._tanks * special.log1p(-fall) + np.log((1 + x + 2 * back) / ((1 + x + back) * (1 + back)))

    def _inverted(self, age: Array, power: int) -> Array:
        """The inverse transform of G/s to this power."""
        scores, values = (age - self.mean) / self._deviation, np.zeros(np.shape(age))
        for tilt, side in ((_TILT, age < self.mean), (-_TILT, age >= self.mean)):
            near, s = side & (abs(scores) < _REACH), (tilt + 1j * _FREQUENCIES) / self._deviation
            terms = np.exp(self._log_transfer(s) + s * self.mean) / s**power
            turns = np.exp(2j * np.pi / _PERIOD * scores[near])
            values[near] = (np.exp(s[0] * (age[near] - self.mean)) * polynomial.polyval(turns, terms)).real
        return values * 2 / (_PERIOD * self._deviation)
