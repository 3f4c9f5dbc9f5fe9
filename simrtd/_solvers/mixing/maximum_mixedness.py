"""Zwietering's equation: dc/dλ = Λ(λ)·(c − feed) − r(c), from the greatest life expectancy λ down to 0."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution, still_to_come
from simrtd._curves.polynomials import NODES, roughness, scalar_polynomial
from simrtd._progress import advance
from simrtd._solvers.passages.batch import Batch, ParcelEquations

# The oldest fluid is taken to join at once. Its share is too small to matter, and W is accurate above it.
_OLDEST_SHARE = 1e-10
_TANK_TIMES_TO_SETTLE = 200
_ROUNDING, _SLIVER = 1e-12, 1e-11
# A polynomial stands for the intensity if it misses its integral by less than this.
_SMOOTH = 1e-7


def maximum_mixedness(batch: Batch, feed: Array, distribution: Distribution, reached: Array) -> Array:
    """Fresh feed joins at the intensity Λ = E/W, and at an impulse in one go. Each smooth stretch is one solve.

    Far out in the tail the fluid is as in a steady tank. Of several such states, it is the one that follows from
    the outlet that the network has `reached`.
    """
    if batch.kinetics.inert:
        return feed
    oldest = float(distribution.age_with_washout(np.array([_OLDEST_SHARE]))[0])
    knots = np.union1d(distribution.edges, distribution.impulse_ages)
    knots = np.append(knots[knots < oldest * (1 - _ROUNDING)], oldest)[::-1]
    impulses_left = still_to_come(distribution.impulse_weights)
    impulses = impulses_left[distribution.impulse_ages.searchsorted(knots[1:], side="right")]
    spread = distribution.continuous_washout(knots)
    mixture, joined = feed, 0.0
    for index, (old, young) in enumerate(zip(knots.tolist(), knots[1:].tolist(), strict=False)):
        advance("Maximum mixedness", index / len(knots))
        at_first, at_last = spread[index : index + 2] + impulses[index]
        # Where E may be infinite, a sliver of ages counts as an impulse.
        flat = old - young < _SLIVER * max(old, distribution.mean) or at_last <= at_first
        intensity = _nothing if flat else _intensity(distribution, young, old, impulses[index])
        mixture = feed + (mixture - feed) * min(joined / at_first, 1.0)
        is_in_the_tail = not index and at_first < 10 * _OLDEST_SHARE and intensity(0) > 0
        if is_in_the_tail and not batch.kinetics.system.kinetics.has_one_steady_state:
            mixture = _mixed(
                batch, feed, reached, partial(_constant, intensity(0)), _TANK_TIMES_TO_SETTLE / intensity(0)
            )
        mixture, joined = (
            _mixed(batch, feed, mixture, intensity, old - young, min(at_last, 1.0)),
            at_first if flat else at_last,
        )
    return feed + (mixture - feed) * min(joined, 1.0)


def _constant(value: float, elapsed: float) -> float:
    return value


_nothing = partial(_constant, 0.0)


def _intensity(distribution: Distribution, young: float, old: float, impulses: float) -> Callable[[float], float]:
    """Λ against the time since `old`: as one polynomial where that is exact enough, since it is called often."""

    def exact(elapsed: Array) -> Array:
        ages = np.minimum(np.maximum(old - elapsed, young + _ROUNDING * (old - young)), old * (1 - 3 * _ROUNDING))
        return distribution.density(ages) / (distribution.continuous_washout(ages) + impulses)

    samples = exact((old - young) * NODES)
    if roughness(samples) * (old - young) < _SMOOTH:
        return scalar_polynomial(samples, old - young)
    return lru_cache(maxsize=1)(lambda elapsed: float(exact(np.array([elapsed]))[0]))


def _mixed(
    batch: Batch, feed: Array, mixture: Array, intensity: Callable[[float], float], span: float, weight: float = 1.0
) -> Array:
    kinetics, channels = batch.kinetics, np.arange(len(feed))
    made = kinetics.call("made", 1).at
    equations = ParcelEquations(
        lambda elapsed, state: intensity(elapsed) * (feed - state) + made(0.0, state),
        lambda elapsed, state: np.append(kinetics.jacobian(state[None]), np.full(len(feed), -intensity(elapsed))),
        np.append(kinetics.rows, channels),
        np.append(kinetics.columns, channels),
    )
    return batch.solve(equations, mixture[None], span, weight=weight)[0]
