"""Zwietering's equation: dc/dλ = Λ(λ)·(c − feed) − r(c), from the greatest life expectancy λ down to 0."""

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._solvers.batch import Batch

# The oldest fluid is taken to join at once. Its share is too small to matter, and W is accurate above it.
_OLDEST_SHARE = 1e-10


def maximum_mixedness(batch: Batch, feed: Array, distribution: Distribution) -> Array:
    """Fresh feed joins at the intensity Λ = E/W, and at an impulse in one go. Each smooth stretch is one solve."""
    oldest = float(distribution.age_with_washout(np.array([_OLDEST_SHARE]))[0])
    knots = np.union1d(distribution.edges, distribution.impulse_ages)
    knots = np.append(knots[knots < oldest * (1 - 1e-12)], oldest)
    identity, source, jacobian = np.eye(len(feed)), batch.kinetics.source, batch.kinetics.jacobian
    mixture, joined = feed[None], 0.0
    for young, old in zip(knots[-2::-1].tolist(), knots[:0:-1].tolist(), strict=True):
        impulses = float(distribution.impulse_weights[distribution.impulse_ages > young].sum())
        present, finally_present = distribution.continuous_washout(np.array([old, young])) + impulses
        mixture = feed + (mixture - feed) * min(joined / present, 1.0)
        # Where E may be infinite, a sliver of ages counts as an impulse.
        sliver = old - young < 1e-11 * max(old, distribution.mean)
        flat = sliver or finally_present <= present

        def intensity(elapsed: float, stretch: tuple = (young, old, impulses, flat)) -> float:
            young, old, impulses, flat = stretch
            if flat:
                return 0.0
            age = np.array([min(max(old - elapsed, young + 1e-12 * (old - young)), old * (1 - 3e-12))])
            return float(distribution.density(age)[0] / (distribution.continuous_washout(age)[0] + impulses))

        mixture = batch.solve(
            lambda elapsed, state, rate=intensity: rate(elapsed) * (feed - state) + source(state),  # type: ignore[misc]
            lambda elapsed, state, rate=intensity: jacobian(state) - rate(elapsed) * identity,  # type: ignore[misc]
            mixture,
            old - young,
        )
        joined = present if flat else finally_present
    return (feed + (mixture - feed) * min(joined, 1.0))[0]
