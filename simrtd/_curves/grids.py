"""Output grids on which straight lines between the points follow the curves."""

from collections.abc import Callable

import numpy as np

from simrtd._arrays import Array

_EVEN_POINTS = 201
_MOST_POINTS = 4000
_SHARE_OF_RANGE = 5e-4


def faithful_grid(curves: Callable[[Array], Array], edges: Array, horizon: float) -> Array:
    """Even points up to `horizon`, and more where they are needed. `curves` (one a column) are smooth between edges."""
    edges = np.append(edges[edges < horizon], horizon)
    within = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 16, endpoint=False)
    even = np.linspace(0, horizon, _EVEN_POINTS)
    candidates = np.unique(np.concatenate([within.ravel(), edges * (1 - 1e-9), even, even[:-1] + even[1] / 2]))
    values = curves(candidates)
    values = np.where(np.isfinite(values), values, 0.0)
    values = values / (np.ptp(values, axis=0) + 1e-6 * abs(values).max(axis=0) + 1e-300)
    chosen = np.isin(candidates, even)
    while (room := _MOST_POINTS - chosen.sum()) > 0:
        kept = np.flatnonzero(chosen)
        gap = np.minimum(np.cumsum(chosen) - 1, len(kept) - 2)
        left, right = kept[gap], kept[gap + 1]
        share = ((candidates - candidates[left]) / (candidates[right] - candidates[left]))[:, None]
        misses = abs(values - values[left] * (1 - share) - values[right] * share).max(axis=1)
        worst = np.flatnonzero((misses > _SHARE_OF_RANGE) & (misses == np.maximum.reduceat(misses, kept[:-1])[gap]))
        if not len(worst):
            break
        chosen[worst[np.argsort(-misses[worst])[:room]]] = True
    return candidates[chosen]
