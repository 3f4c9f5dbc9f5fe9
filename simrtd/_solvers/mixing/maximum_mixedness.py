"""Zwietering's equation: dc/dλ = Λ(λ)·(c − feed) − r(c), from the greatest life expectancy λ down to 0."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import NEGLIGIBLE_SHARE, Distribution, still_to_come
from simrtd._model.transport import Triplets
from simrtd._progress import advance
from simrtd._solvers.passages.batch import Batch, ParcelEquations, loosened
from simrtd._solvers.polynomials import NODES, roughness, scalar_polynomial
from simrtd._solvers.stepping.picard import LEAST_STEPS, ROUNDING, Backoff, decay_of, leading, picard

# The oldest fluid is taken to join at once. Its share is too small to matter, and W is accurate above it.
_OLDEST_SHARE = 1e-10
_TANK_TIMES_TO_SETTLE = 200
# As shares of an age: what is lost in its rounding, and a stretch that is too short to integrate over.
_ROUNDING, _SLIVER = 1e-12, 1e-11
# A polynomial stands for the intensity if it misses its integral by less than this.
_SMOOTH = 1e-7
# Stretches are solved together for as long as the mixture keeps this share of its size.
_SAME_SIZE = 0.01
# An error is gone when it has decayed by so many powers of e.
_FORGOTTEN = 30


def maximum_mixedness(batch: Batch, feed: Array, distribution: Distribution, reached: Array) -> Array:
    """Fresh feed joins at the intensity Λ = E/W, and at an impulse in one go.

    Far out in the tail the fluid is as in a steady tank. Of several such states, it is the one that follows from
    the outlet that the network has `reached`.
    """
    if batch.kinetics.inert:
        return feed
    mixture, backoff = _Mixture(batch, feed, distribution, reached), Backoff(len(feed), first_wait=1)
    done = 0
    while done < mixture.stretches:
        advance("Maximum mixedness", done / mixture.stretches)
        if backoff.steps_to_wait > 0:
            mixture.go_through(done)
            backoff.steps_to_wait -= 1
            done += 1
        else:
            solved = mixture.go_through_many(done, backoff.steps)
            backoff.note(solved)
            done += solved
    return mixture.diluted_to(mixture.whole)


class _Mixture:
    """The share of the fluid that has joined so far. The smooth stretches are numbered from the oldest."""

    def __init__(self, batch: Batch, feed: Array, distribution: Distribution, reached: Array) -> None:
        self._batch, self._feed, self._distribution, self._reached = batch, feed, distribution, reached
        oldest, self._median = distribution.age_with_washout(np.array([_OLDEST_SHARE, 0.5])).tolist()
        knots = np.union1d(distribution.edges, distribution.impulse_ages)
        self._knots = np.append(knots[knots < oldest * (1 - _ROUNDING)], oldest)[::-1]
        passed = distribution.impulse_ages.searchsorted(self._knots[1:], side="right")
        # The shares that are older: in impulses than each stretch, and in the continuous part than each knot.
        to_come = still_to_come(distribution.impulse_weights)
        self._impulses = to_come[passed]
        self._continuous = distribution.continuous_washout(self._knots)
        # What is missing from 1 leaves at once, unless it is mere rounding, which would swamp a trace.
        total = float(self._continuous[-1] + to_come[0])
        self.whole = total if total > 1 - NEGLIGIBLE_SHARE else 1.0
        self.stretches = len(self._knots) - 1
        self._contents, self._joined = feed, 0.0

    def diluted_to(self, share: float) -> Array:
        old = min(self._joined / share, 1.0)
        return old * self._contents + (1 - old) * self._feed

    def go_through(self, stretch: int) -> None:
        batch, feed, distribution = self._batch, self._feed, self._distribution
        old, young = self._knots[stretch : stretch + 2].tolist()
        at_first, at_last = self._continuous[stretch : stretch + 2] + self._impulses[stretch]
        contents = self.diluted_to(at_first)
        # Where E may be infinite, a sliver of ages counts as an impulse.
        if at_last <= at_first or old - young < _SLIVER * max(old, distribution.mean):
            self._contents, self._joined = batch.react(contents[None], np.array([old - young]))[0], at_first
            return
        intensity = _intensity(distribution, young, old, self._impulses[stretch])
        is_in_the_tail = not stretch and at_first < 10 * _OLDEST_SHARE and (first := intensity(0)) > 0
        if is_in_the_tail and not batch.kinetics.system.kinetics.has_one_steady_state:
            contents = _mixed(batch, feed, self._reached, lambda elapsed: first, _TANK_TIMES_TO_SETTLE / first)
        self._contents, self._joined = _mixed(batch, feed, contents, intensity, old - young, min(at_last, 1.0)), at_last

    def go_through_many(self, first: int, most: int) -> int:
        """As many stretches as meet the tolerances with one step each. Returns how many.

        The amount made so far, u = W·(c − feed), takes no notice of an impulse: du/dλ = −W·r(feed + u/W).
        """
        kinetics, feed, contents = self._batch.kinetics, self._feed, self._contents
        knots = self._knots[first : first + most + 1]
        if len(knots) <= LEAST_STEPS:
            return 0
        spans = -np.diff(knots)
        ages = np.maximum(knots[:-1] - spans * NODES[:, None], 0.0)
        washouts = (self._distribution.continuous_washout(ages) + self._impulses[first : first + most])[..., None]

        def rate(made: Array) -> Array:
            return washouts * kinetics.made((feed + made / washouts).reshape(-1, len(feed))).reshape(made.shape)

        jacobian = kinetics.rows, kinetics.columns, kinetics.jacobian(contents[None])[0]
        rtol = loosened(self._batch.accuracy.rtol, float(washouts.max()))
        atol = self._batch.accuracy.atol[: len(feed)] + rtol * abs(feed) * self._is_forgotten(jacobian, knots[-1])
        guess = washouts * (contents - feed)
        guess[0, 0] = self._joined * (contents - feed)
        allowed = self._joined * (atol + self._batch.accuracy.rtol * abs(contents))
        made = picard(rate, guess, spans, jacobian, allowed, 0.0)
        mixtures = feed + made / washouts[:, : made.shape[1]]
        # The iteration's tolerance is by the mixture at the start, and holds no further than that keeps its size.
        keeps_size = abs(mixtures[-1]) + atol >= _SAME_SIZE * abs(contents)
        tolerance = washouts[-1, : made.shape[1]] * (atol + rtol * abs(mixtures[-1]))
        # A trace that is left of a reactant must be well above the rounding of the amount made.
        errors = roughness(made) + ROUNDING * abs(made[-1])
        is_good = (errors <= tolerance) & keeps_size & (mixtures.min(axis=0) >= 0)
        if count := leading(is_good.all(axis=1)):
            self._contents, self._joined = mixtures[-1, count - 1], float(washouts[-1, count - 1, 0])
        return count

    def _is_forgotten(self, jacobian: Triplets, age: float) -> Array:
        """By channel: whether an error at this age is gone before the younger half of the fluid joins."""
        return decay_of(jacobian, len(self._feed)) * max(age - self._median, 0.0) > _FORGOTTEN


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
