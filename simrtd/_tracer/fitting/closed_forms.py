"""The curves of the built-in models for a space time of 1, from formulas and transfer functions.

A ranking tries some thousands of curves, which is too many to simulate. The tests hold each to its simulation.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.dispersion_numbers import closed_variance
from simrtd._curves.distribution import NEGLIGIBLE_SHARE, Distribution, graded
from simrtd._curves.laplace_inversion import InvertedTransfer
from simrtd._curves.stretched import Stretched
from simrtd._model.compartments.gamma import Gamma
from simrtd._model.compartments.gaussian import Gaussian
from simrtd._model.compartments.laminar import Laminar
from simrtd._model.compartments.open_dispersion import OpenDispersion

# An exponential tail is spent after this many of its time constants.
_DECAY_TIMES = -math.log(NEGLIGIBLE_SHARE)


class _ParallelTanks(Distribution):
    """Stirred tanks side by side, by their shares of the flow and their times. One without volume is an impulse."""

    def __init__(self, shares: list[float], times: list[float]) -> None:
        all_shares, all_times = np.array(shares), np.array(times)
        holds = (all_times > 0) & (all_shares > 0)
        self._shares, self._times = all_shares[holds], all_times[holds]
        if at_once := all_shares[all_times == 0].sum():
            self.impulse_ages, self.impulse_weights = np.zeros(1), np.array([at_once])
        first, second, third = (math.factorial(n) * float(self._shares @ self._times**n) for n in (1, 2, 3))
        self.mean, self.variance = first, second - first**2
        self.third_moment = third - 3 * first * second + 2 * first**3
        self.edges = graded(np.outer(self._times, [1, _DECAY_TIMES]).ravel()) if holds.any() else np.zeros(1)

    def density(self, age: Array) -> Array:
        return np.exp(-age[..., None] / self._times) @ (self._shares / self._times)

    def continuous_washout(self, age: Array) -> Array:
        return np.exp(-age[..., None] / self._times) @ self._shares


class _ImpulseTrain(Distribution):
    """Impulses from the age `first` on, one each `period`. At each, `ratio` times as much goes round as leaves."""

    def __init__(self, first: float, period: float = 0.0, ratio: float = 0.0) -> None:
        kept = ratio / (1 + ratio)
        rounds = np.arange(math.ceil(-_DECAY_TIMES / math.log(kept)) if kept else 1)
        self.impulse_ages, self.impulse_weights = first + period * rounds, (1 - kept) * kept**rounds
        self.mean = first + period * ratio
        self.variance = period**2 * ratio * (1 + ratio)
        self.third_moment = self.variance * period * (1 + 2 * ratio)
        self.edges = np.zeros(1)

    def density(self, age: Array) -> Array:
        return np.zeros_like(age)

    def continuous_washout(self, age: Array) -> Array:
        return np.zeros_like(age)


def _time(volume: float, flow: float) -> float:
    return volume / flow if flow else 0.0


def _bypass_dead_volume(bypass: float, dead: float) -> Distribution:
    return _ParallelTanks([bypass, 1 - bypass], [0.0, _time(1 - dead, 1 - bypass)])


def _parallel_tanks(flow_split: float, volume_split: float) -> Distribution:
    times = [_time(volume_split, flow_split), _time(1 - volume_split, 1 - flow_split)]
    return _ParallelTanks([flow_split, 1 - flow_split], times)


def _stagnant_exchange(stagnant: float, exchange: float) -> Distribution:
    """G = (1 + pocket·s)/((1 + slow·s)·(1 + fast·s)), in partial fractions."""
    if not stagnant or not exchange:
        return _ParallelTanks([1.0], [1 - stagnant])
    pocket = stagnant / exchange
    gap = math.sqrt((1 - pocket) ** 2 + 4 * pocket * stagnant)
    slow = (1 + pocket + gap) / 2
    fast = pocket * (1 - stagnant) / slow
    slow_share = (slow - pocket) / gap
    return _ParallelTanks([slow_share, 1 - slow_share], [slow, fast])


def _delayed_tanks(plug: float, tanks: float) -> Distribution:
    return Stretched(Gamma(1.0, tanks), 1 - plug, plug) if plug < 1 else _ImpulseTrain(1.0)


def _plug_flow_recycle(ratio: float, forward: float) -> Distribution:
    first = forward / (1 + ratio)
    return _ImpulseTrain(first, first + _time(1 - forward, ratio), ratio)


def _inverted(transfer: Callable[[Array], Array], variance: float) -> Distribution:
    """For a curve with a mean of 1, whose spread sets both its sharpness and its end."""
    return InvertedTransfer(transfer, 1.0, variance, sharpness=variance**-0.5, end=1 + _DECAY_TIMES * variance**0.5)


def _cascade(tanks: float, backflow: float) -> Distribution:
    if tanks == 1 or not backflow:
        return Gamma(1.0, tanks)
    ahead = 1 + backflow

    def transfer(s: Array) -> Array:
        """From tank to tank the solution is a sum of the powers of two roots: `falling`, and 1/`rising`."""
        own = s / tanks
        nearer, further = ((math.sqrt(ahead) + sign * math.sqrt(backflow)) ** 2 for sign in (-1, 1))
        total = ahead + backflow + own + np.sqrt(own + nearer) * np.sqrt(own + further)
        falling, rising = 2 * ahead / total, 2 * backflow / total
        passed = falling**tanks
        returned = passed * (1 - falling) * rising**tanks * (ahead * rising - backflow)
        return passed * (1 - falling * rising) / ((1 - rising) * (ahead - backflow * falling) + returned)

    end_effect = 2 * backflow * ahead * -math.expm1(-tanks * math.log1p(1 / backflow))
    variance = (tanks * (1 + 2 * backflow) - end_effect) / tanks**2
    return _inverted(transfer, variance)


def _dispersed(peclet: float, s: Array) -> Array:
    """The transfer function of closed dispersion."""
    root = np.sqrt(1 + 4 * s / peclet)
    return 4 * root * np.exp(-2 * s / (1 + root)) / ((1 + root) ** 2 - (1 - root) ** 2 * np.exp(-peclet * root))


def _dispersion(peclet: float) -> Distribution:
    return _inverted(partial(_dispersed, peclet), closed_variance(peclet))


def _transient_storage(peclet: float, stagnant: float, exchange: float) -> Distribution:
    if not stagnant or not exchange:
        return Stretched(_dispersion(peclet), 1 - stagnant)
    pocket = stagnant / exchange

    def transfer(s: Array) -> Array:
        return _dispersed(peclet, s * (1 - stagnant + stagnant / (1 + pocket * s)))

    of_channel = closed_variance(peclet)
    variance = of_channel + 2 * stagnant * pocket
    end = 1 + _DECAY_TIMES * (variance**0.5 + pocket)
    return InvertedTransfer(transfer, 1.0, variance, sharpness=of_channel**-0.5, end=end)


# Each takes the fields of the compartment type, or the parameters of the block, of its name.
CLOSED_FORMS: Mapping[str, Callable[..., Distribution]] = {
    "cstr": partial(_ParallelTanks, [1.0], [1.0]),
    "pfr": partial(_ImpulseTrain, 1.0),
    "cascade": _cascade,
    "dispersion": _dispersion,
    "transient_storage": _transient_storage,
    "open_dispersion": partial(OpenDispersion, 1.0),
    "gaussian": partial(Gaussian, 1.0),
    "gamma": partial(Gamma, 1.0),
    "laminar": partial(Laminar, 1.0),
    "bypass_dead_volume": _bypass_dead_volume,
    "delayed_tanks": _delayed_tanks,
    "parallel_tanks": _parallel_tanks,
    "plug_flow_recycle": _plug_flow_recycle,
    "stagnant_exchange": _stagnant_exchange,
}
