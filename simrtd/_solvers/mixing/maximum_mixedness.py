"""Zwietering's equation: dc/dλ = Λ(λ)·(c − feed) − r(c), from the greatest life expectancy λ down to 0."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution, still_to_come
from simrtd._curves.polynomials import NODES, roughness, scalar_polynomial
from simrtd._progress import advance
from simrtd._solvers.passages.batch import Batch, ParcelEquations
from simrtd._solvers.stepping.picard import REACH, leading, picard

# The oldest fluid is taken to join at once. Its share is too small to matter, and W is accurate above it.
_OLDEST_SHARE = 1e-10
_TANK_TIMES_TO_SETTLE = 200
_ROUNDING, _SLIVER = 1e-12, 1e-11
# A polynomial stands for the intensity if it misses its integral by less than this.
_SMOOTH = 1e-7
# Short stretches are solved together: at least so many, for that to pay, and at most so many, with so many values.
_LEAST_TOGETHER, _MOST_TOGETHER, _MOST_VALUES = 8, 512, 50_000
# Rounding leaves this share of the amount made uncertain. A trace that is left of a reactant must be well above it.
_EXACT = 1e-14
_SAME_SIZE = 0.01


def maximum_mixedness(batch: Batch, feed: Array, distribution: Distribution, reached: Array) -> Array:
    """Fresh feed joins at the intensity Λ = E/W, and at an impulse in one go. Each smooth stretch is one solve,
    unless they are many and short.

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
    mixture, joined, index = feed, 0.0, 0
    # Each try that does not pay doubles the wait for the next.
    next_try, wait = 1, 0
    while index < len(knots) - 1:
        advance("Maximum mixedness", index / len(knots))
        if index >= next_try:
            count, mixture, joined = _together(
                batch, feed, mixture, joined, distribution, knots[index:], impulses[index:]
            )
            wait = 0 if count >= _LEAST_TOGETHER else min(2 * wait + 1, _MOST_TOGETHER)
            index += count
            next_try = index + wait
            continue
        old, young = knots[index : index + 2].tolist()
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
        index += 1
    return feed + (mixture - feed) * min(joined, 1.0)


def _together(
    batch: Batch, feed: Array, mixture: Array, joined: float, distribution: Distribution, knots: Array, impulses: Array
) -> tuple[int, Array, float]:
    """The first stretches at once: how many, and the mixture and the share that has joined after them.

    The amount made so far, u = W·(c − feed), takes no notice of an impulse: du/dλ = −W·r(feed + u/W).
    """
    kinetics, accuracy = batch.kinetics, batch.accuracy
    knots = knots[: 1 + min(_MOST_TOGETHER, _MOST_VALUES // len(feed))]
    if len(knots) <= _LEAST_TOGETHER:
        return 0, mixture, joined
    fastest = abs(kinetics.jacobian(mixture[None])[0, kinetics.rows == kinetics.columns]).max(initial=0.0)
    within_reach = np.count_nonzero((knots[0] - knots[1:]) * fastest <= REACH)
    if within_reach < _LEAST_TOGETHER:
        return 0, mixture, joined
    count = 1 << (int(within_reach).bit_length() - 1)  # so that few functions have to be made
    spans = knots[:count] - knots[1 : count + 1]
    ages = np.maximum(knots[:count, None] - spans[:, None] * NODES, 0.0)
    washouts = (distribution.continuous_washout(ages) + impulses[:count, None])[..., None]

    def rate(made: Array) -> Array:
        return washouts * kinetics.made((feed + made / washouts).reshape(-1, len(feed))).reshape(made.shape)

    atol = accuracy.atol[: len(feed)]
    made = picard(rate, joined * (mixture - feed), spans, joined * (atol + accuracy.rtol * abs(mixture)), _EXACT)
    mixtures = feed + made / washouts
    # The iteration's tolerance is by the mixture at the start, and holds no further than that keeps its size.
    keeps_size = abs(mixtures[:, -1]) + atol >= _SAME_SIZE * abs(mixture)
    tolerance = washouts[:, -1] * (atol + accuracy.rtol * abs(mixtures[:, -1]))
    errors = roughness(rate(made).swapaxes(0, 1)) * spans[:, None] + _EXACT * abs(made[:, -1])
    count = leading(((errors <= tolerance) & keeps_size).all(axis=1) & (mixtures >= 0).all(axis=(1, 2)))
    return (count, mixtures[count - 1, -1], float(washouts[count - 1, -1, 0])) if count else (0, mixture, joined)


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
