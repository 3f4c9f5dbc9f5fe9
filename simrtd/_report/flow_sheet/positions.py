"""Places the nodes of a mesh in the plane, so that their distances follow the number of steps between them."""

import numpy as np
from scipy import sparse

from simrtd._arrays import Array

# Distances from a few dozen landmarks fix the outline of a mesh of any size.
_LANDMARKS = 40
# Refining costs the square of the count of nodes, and has all but converged after this many rounds.
_MOST_REFINED, _ROUNDS = 300, 120
# In steps. It parts the nodes that have the same distances to all others.
_SCATTER = 0.05


def positions_of(links: sparse.csr_array) -> Array:
    """A row for each node, with the mesh's longest direction along x. The same links give the same positions."""
    count = links.shape[0]
    refined = count <= _MOST_REFINED
    landmarks = np.arange(count) if refined else np.linspace(0, count - 1, _LANDMARKS).astype(int)
    steps = sparse.csgraph.shortest_path(links, directed=False, unweighted=True, indices=landmarks)
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() + 1
    points = _classical_scaling(steps) + np.random.default_rng(0).normal(0, _SCATTER, (count, 2))
    return _majorized(points, steps) if refined else points


def _classical_scaling(steps: Array) -> Array:
    """The two main axes of the doubly centred squared distances."""
    squares = steps**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, strengths, axes = np.linalg.svd(centred, full_matrices=False)
    return axes[:2].T * np.sqrt(strengths[:2] / 2)


def _majorized(points: Array, steps: Array) -> Array:
    """Lower the stress Σ (distance/steps − 1)², by moving each node to where the others would have it."""
    weights = np.divide(1.0, steps**2, out=np.zeros_like(steps), where=steps > 0)
    for _ in range(_ROUNDS):
        apart = points[:, None] - points
        distances = np.maximum(np.hypot(apart[..., 0], apart[..., 1]), np.finfo(float).eps)
        wanted = weights @ points + np.einsum("ij,ijk->ik", weights * steps / distances, apart)
        # Half steps, as two nodes that both move all the way overshoot.
        points = (points + wanted / weights.sum(axis=1, keepdims=True)) / 2
    return points
