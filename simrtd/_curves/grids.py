"""Output grids on which straight lines between the points follow the curves."""

from collections.abc import Callable

import numpy as np

from simrtd._arrays import Array

# This share of its age away from a jump is on one side of it, beyond all rounding.
JUST_BESIDE = 1e-9

_EVEN_POINTS = 201
_MOST_POINTS = 4000
# Each panel gets so many candidates, or fewer if that makes over so many in all.
_CANDIDATES_PER_PANEL, _MOST_CANDIDATES = 16, 40_000
# A straight line may miss a curve by this share of its range, which is under a pixel.
_SHARE_OF_RANGE = 5e-4
# A curve that varies by less than this share of its height is flat, but for the solver's errors.
_FLAT = 1e-6


def faithful_grid(curves: Callable[[Array], Array], edges: Array, horizon: float) -> Array:
    """Even points up to `horizon`, and more where they are needed. `curves` (one a column) are smooth between edges."""
    even = np.linspace(0, horizon, _EVEN_POINTS)
    candidates = _candidates(np.append(edges[edges < horizon], horizon), even)
    values = _as_shares_of_range(curves(candidates))
    chosen = np.isin(candidates, even)
    while (room := _MOST_POINTS - chosen.sum()) > 0:
        worst = _worst_in_each_gap(candidates, values, chosen)
        if not len(worst):
            break
        chosen[worst[:room]] = True
    return candidates[chosen]


def are_beside_a_jump(points: Array) -> Array:
    """Which are in the pairs that `faithful_grid` puts on the two sides of one."""
    is_pair = np.diff(points) <= 2 * JUST_BESIDE * points[1:]
    return np.append(is_pair, False) | np.append(False, is_pair)


def _candidates(edges: Array, even: Array) -> Array:
    shares = np.linspace(0, 1, min(_CANDIDATES_PER_PANEL, 2 + _MOST_CANDIDATES // len(edges)), endpoint=False)
    within_panels = edges[:-1, None] + np.diff(edges)[:, None] * shares
    between_even = even[:-1] + even[1] / 2
    return np.unique(np.concatenate([within_panels.ravel(), edges * (1 - JUST_BESIDE), even, between_even]))


def _as_shares_of_range(values: Array) -> Array:
    values = np.where(np.isfinite(values), values, 0.0)
    ranges = np.ptp(values, axis=0) + _FLAT * abs(values).max(axis=0)
    return values / np.where(ranges > 0, ranges, 1.0)


def _worst_in_each_gap(candidates: Array, values: Array, chosen: Array) -> Array:
    """The candidates that the lines between the chosen ones miss by most, and by too much; the worst come first."""
    kept = np.flatnonzero(chosen)
    gaps = np.minimum(np.cumsum(chosen) - 1, len(kept) - 2)
    left, right = kept[gaps], kept[gaps + 1]
    shares = ((candidates - candidates[left]) / (candidates[right] - candidates[left]))[:, None]
    lines = values[left] * (1 - shares) + values[right] * shares
    misses = abs(values - lines).max(axis=1)
    is_worst = misses == np.maximum.reduceat(misses, kept[:-1])[gaps]
    worst = np.flatnonzero(is_worst & (misses > _SHARE_OF_RANGE))
    return worst[np.argsort(-misses[worst])]
