"""An iterative solver for meshes of tanks, whose factors would fill in."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, splu

from simrtd._arrays import Array, Sparse

# The diagonal is the pivot if it is this share of its column's largest. Free pivoting fills in the mesh of a tube.
_LEAST_PIVOT = 0.01
_RTOL = 1e-3
_MOST_ITERATIONS = 200
_RESTART, _MOST_RESTARTS = 50, 20
# Clusters of about this many sites make a coarse problem that is cheap to factor, and fine enough to help.
_CLUSTER_SIZE, _FEWEST_CLUSTERS, _MOST_CLUSTERS = 50, 60, 1000


def direct(matrix: Sparse) -> Callable[[Array], Array]:
    try:
        return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", _LEAST_PIVOT, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return lambda right: np.full_like(right, np.nan)


def clusters(rows: Array, columns: Array, count: int) -> Array:
    """A cluster's number for each of `count` sites: neighbours are lumped, again and again, until few are left."""
    labels, few = np.arange(count), min(max(count // _CLUSTER_SIZE, _FEWEST_CLUSTERS), _MOST_CLUSTERS)
    while True:
        ends = np.append(labels[rows], labels[columns]), np.append(labels[columns], labels[rows])
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))
        lumps, made = np.full(count, -1), 0
        neighbourhoods = np.split(graph.indices, graph.indptr[1:-1])
        for site, neighbours in enumerate(neighbourhoods):
            if (lumps[neighbours] < 0).all():
                lumps[neighbours] = lumps[site] = made
                made += 1
        for site in np.flatnonzero(lumps < 0).tolist():
            lumps[site] = lumps[neighbourhoods[site]].max()
        labels, shrunk, count = lumps[labels], made < count / 2, made
        if count <= few or not shrunk:
            return labels


class Krylov:
    """BiCGSTAB, good to a few digits: callers iterate. `sizes` are the typical values of the unknowns.

    Each site's own block damps the rough part of the error, and a solve on clusters of sites the smooth part,
    so that the number of iterations hardly grows with the mesh.
    """

    def __init__(self, matrix: Sparse, sizes: Array, width: int, labels: Array) -> None:
        # The unknowns after the last cell are filled up to whole sites.
        self._size, padding = len(sizes), len(labels) * width - len(sizes)
        self._original, self._scale = matrix, np.append(sizes, np.ones(padding))
        padded = sparse.block_diag([matrix, sparse.eye_array(padding)]) if padding else matrix
        self._matrix = scaled = sparse.csr_array(padded, copy=True)
        scaled.data *= self._scale[scaled.indices] / self._scale.repeat(np.diff(scaled.indptr))
        self._smooth = _block_inverses(scaled, width)
        self._places = (labels[:, None] * width + np.arange(width)).ravel()
        entries = (self._places, np.arange(len(self._places)))
        # Small tanks have large rows. Unweighted, they would speak for their whole cluster.
        weights = (1 / abs(scaled.diagonal()).reshape(-1, width).min(axis=1)).repeat(width)
        self._gather = sparse.csr_array((weights, entries))
        self._coarse = direct(self._gather @ scaled @ sparse.csr_array((np.ones(len(weights)), entries)).T)
        self._operator = LinearOperator(scaled.shape, self._product, dtype=matrix.dtype)
        self._fallback: Callable[[Array], Array] | None = None

    def _precondition(self, residual: Array) -> Array:
        return self._smooth @ residual + self._coarse(self._gather @ residual)[self._places]

    def _product(self, vector: Array) -> Array:
        return self._precondition(self._matrix @ vector)

    def __call__(self, right: Array) -> Array:
        if right.ndim > 1:
            return np.stack([self(column) for column in right.T], axis=1)
        if self._fallback is None:
            rough = self._precondition(np.append(right, np.zeros(len(self._scale) - self._size)) / self._scale)
            if (norm := np.linalg.norm(rough)) == 0:
                return rough[: self._size]
            solution, failed = bicgstab(self._operator, rough / norm, rtol=_RTOL, maxiter=_MOST_ITERATIONS)
            if failed:
                # BiCGSTAB breaks down now and then, and factors cost far more than the slower GMRES.
                solution, failed = gmres(
                    self._operator, rough / norm, rtol=_RTOL, restart=_RESTART, maxiter=_MOST_RESTARTS
                )
            if not failed:
                return (solution * (norm * self._scale))[: self._size]
            self._fallback = direct(self._original)
        return self._fallback(right)


def _block_inverses(matrix: Sparse, width: int) -> Sparse:
    sites = matrix.shape[0] // width
    blocks = np.zeros((sites, width, width), dtype=matrix.dtype)
    for offset in range(1 - width, width):
        diagonal = matrix.diagonal(offset)
        for channel in range(width - abs(offset)):
            blocks[:, channel + max(-offset, 0), channel + max(offset, 0)] = diagonal[channel::width]
    try:
        inverses = np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        inverses = np.broadcast_to(np.eye(width), blocks.shape)
    smoother = sparse.bsr_array((inverses, np.arange(sites), np.arange(sites + 1))).tocsr()
    smoother.eliminate_zeros()
    return smoother
