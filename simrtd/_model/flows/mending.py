"""Closing the balances of flows from tables, by the smallest relative change that keeps them non-negative.

With q the flows as written, it minimises Σ (Δq/q)². The solution is max(0, q + q²·(λ_target − λ_source)) for some
potentials λ at the nodes, which Newton's method finds.
"""

import numpy as np
from scipy.sparse import coo_array, csgraph, diags_array, triu
from scipy.sparse.linalg import LinearOperator, cg, splu

from simrtd._arrays import Array, Sparse
from simrtd._model.flows.graph import FlowGraph

# Imbalances, as shares of a node's flow. One that rates of three or four digits explain is mended without a word.
_MENDED_SILENTLY = 1e-3
# One that summing floats explains is left as it is. Newton's method aims lower, so that its result counts as closed.
_CLOSED = 1e-14
_NEWTON_TOLERANCE = 0.2 * _CLOSED
# One above this is no rounding, so if it cannot be mended it is a fault.
_UNBALANCED = 1e-12
# Keeps the share of a node without flow from being 0/0.
_LEAST_THROUGHPUT = 1e-300

# One step is exact unless it stops or restarts a flow, so few are needed. The limit ends a search with no solution.
_NEWTON_STEPS = 60
# A step longer than this, in units of the largest flow, has run away for the same reason.
_DIVERGED = 1e100
# Enough to find the length of a step to the rounding of a float.
_BISECTIONS = 50
# The square of a tiny flow must not underflow to a weight of 0.
_LEAST_WEIGHT = 1e-280
# A stopped flow keeps this share of its weight, so that a node whose flows have all stopped still has an equation.
_STOPPED_WEIGHT = 1e-8
# A flow that is mended to less than this share of itself is what rounding has left of 0.
_STOPPED = 1e-13

# LU is cheap up to this many nodes, or this many entries a row: a flat mesh has 5, and one in space has 7.
_DIRECT_SIZE, _DIRECT_ROW_LENGTH = 2000, 5.5
# Newton's next step corrects what conjugate gradients leave. If they take longer than this, LU takes over.
_CG_TOLERANCE, _CG_ITERATIONS = 1e-7, 5000
# Added to a diagonal of ones, so that rounding cannot leave a pivot of 0.
_DIAGONAL_SHIFT = 1e-15


def table_groups(graph: FlowGraph, tabled: Array) -> Array:
    """For each node the number of the part that table flows connect it to, or -1. All outlets count as one node."""
    sources, targets = _ends(graph, tabled)
    size = graph.first_outlet + 1
    links = coo_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))
    groups = csgraph.connected_components(links, directed=False)[1]
    link_counts = np.bincount(np.concatenate([sources, targets]), minlength=size)
    groups[link_counts == 0] = -1
    return groups[np.minimum(np.arange(len(graph.nodes)), graph.first_outlet)]


def mend(graph: FlowGraph, rates: Array, tabled: Array, groups: Array) -> tuple[str, ...]:
    """Change the table flows in `rates`, by edge and input, and say what is worth saying about it."""
    origin, inside = graph.layout.origin, np.flatnonzero(groups[: graph.first_outlet] >= 0)
    _check_changing_flows(graph, rates, inside)
    entering, leaving = _through(graph, rates[:, 0], 0)
    excess = np.zeros(graph.first_outlet + 1)
    excess[inside] = (entering - leaving)[inside]
    entering, leaving = graph.through(np.abs(rates @ graph.long_run_inputs))
    entering[: len(graph.supply)] += graph.supply @ graph.long_run_inputs
    larger = np.maximum(entering, leaving)[: graph.first_outlet]
    # The outlets, as the last node, take whatever reaches them.
    throughput = np.append(np.maximum(larger, _LEAST_THROUGHPUT), np.inf)
    worst = int(np.argmax(np.abs(excess) / throughput))
    share, name = abs(excess[worst]) / throughput[worst], graph.nodes[worst]
    if share <= _CLOSED:
        return ()
    if share > _MENDED_SILENTLY and not graph.layout.balance_tables:
        raise origin.error(
            f"the flows at '{name}' do not balance: {graph.rate_text(entering[worst])} enter and "
            f"{graph.rate_text(leaving[worst])} leave, which differ by {100 * share:.3g} %.",
            "Add 'balance: true' under 'tables' to mend them by the smallest relative change.",
        )
    written = rates[tabled, 0]
    sources, targets = _ends(graph, tabled)
    # The outlets' node is there even in a network that has none.
    node_groups = np.append(groups, -1)[: len(excess)]
    mended, left = _TableNetwork(sources, targets, written, excess, throughput, node_groups).solve()
    if np.abs(left).max() > _UNBALANCED:
        unbalanced = graph.nodes[int(np.argmax(np.abs(left)))]
        raise origin.error(
            f"the flows at '{unbalanced}' cannot be made to balance without turning one round.",
            "Look for rows that are missing from the table, or that have the wrong sign.",
        )
    rates[tabled, 0] = mended
    changes = np.abs(mended / written - 1)
    if share <= _MENDED_SILENTLY:
        return ()
    largest, stopped = int(np.argmax(changes)), int(np.count_nonzero(mended == 0))
    note = (
        f"The table's flows were out of balance by up to {100 * share:.3g} % (at '{name}'). To balance them they were "
        f"changed by {100 * np.sqrt(np.mean(changes**2)):.3g} % (root mean square), and at most by "
        f"{100 * changes[largest]:.3g} % ({graph.describe(tabled[largest])})"
    )
    return (note + (f"; {stopped} of them fell to zero." if stopped else "."),)


def _check_changing_flows(graph: FlowGraph, rates: Array, nodes: Array) -> None:
    """Mending changes constants only, so each input that changes must balance at these nodes by itself."""
    for column in range(1, rates.shape[1]):
        entering, leaving = _through(graph, rates[:, column], column)
        is_unbalanced = np.abs(entering - leaving) > _UNBALANCED * np.abs(entering + leaving)
        unbalanced = nodes[is_unbalanced[nodes]]
        if len(unbalanced):
            raise graph.layout.origin.error(
                f"the flows at '{graph.nodes[unbalanced[0]]}' cannot balance when {graph.name_of_input(column)} "
                "changes, as the rates in a table are fixed.",
                "Keep that flow constant, or write its path through the tanks as a chain under 'flows'.",
            )


def _ends(graph: FlowGraph, tabled: Array) -> tuple[Array, Array]:
    return graph.sources[tabled], np.minimum(graph.targets[tabled], graph.first_outlet)


def _through(graph: FlowGraph, rates: Array, column: int) -> tuple[Array, Array]:
    entering, leaving = graph.through(rates)
    entering[: len(graph.supply)] += graph.supply[:, column]
    return entering, leaving


class _TableNetwork:
    """Each group's largest node, or its outlet, is left out of the equations: it balances when the others do."""

    def __init__(self, sources: Array, targets: Array, written: Array, excess: Array, throughput: Array, groups: Array):
        self._unit = written.max()
        self._written, self._throughput = written / self._unit, throughput / self._unit
        edges = np.arange(len(written))
        signs, rows = np.repeat([1.0, -1.0], len(edges)), np.concatenate([targets, sources])
        self._all = coo_array((signs, (rows, np.tile(edges, 2))), shape=(len(excess), len(edges))).tocsr()
        by_size = np.argsort(-throughput, kind="stable")
        self._kept = groups >= 0
        _, first_of_each_group = np.unique(groups[by_size], return_index=True)
        self._kept[by_size[first_of_each_group]] = False
        self._incidence, self._excess = self._all[self._kept], excess / self._unit

    def solve(self) -> tuple[Array, Array]:
        """The mended flows, and the imbalance left at each node as a share of its flow."""
        mended = self._written
        # Where flows span so many decades that their squares drown in rounding, the remainder is spread by size.
        for power in (2, 1):
            weights = np.maximum(self._written**power, _LEAST_WEIGHT)
            mended = self._newton(mended, weights)
        return mended * self._unit, self._imbalance(mended) / self._throughput

    def _newton(self, start: Array, weights: Array) -> Array:
        written, incidence, scale = self._written, self._incidence, self._throughput[self._kept]
        # The flows before they are cut off at zero are carried along, as potentials would lose the small ones' digits.
        free, flowing, solver = start.copy(), start > 0, None
        for _ in range(_NEWTON_STEPS):
            residual = self._imbalance(free)[self._kept]
            if np.all(np.abs(residual) <= _NEWTON_TOLERANCE * scale):
                break
            if solver is None or not np.array_equal(flowing, free > 0):
                flowing = free > 0
                conductances = np.where(flowing, 1, _STOPPED_WEIGHT) * weights
                solver = _Laplacian(incidence @ diags_array(conductances) @ incidence.T)
            potentials = -solver.solve(residual)
            change = weights * (incidence.T @ potentials)
            if not np.all(np.abs(change) < _DIVERGED):
                break
            free += self._step_length(free, change, potentials) * change
        free[free < _STOPPED * written] = 0.0
        return free

    def _imbalance(self, free: Array) -> Array:
        return self._excess + self._all @ (np.maximum(free, 0) - self._written)

    def _step_length(self, free: Array, change: Array, potentials: Array) -> float:
        """Up to where the dual objective, which is convex, stops falling along the step."""

        def slope(length: float) -> float:
            return float(potentials @ self._imbalance(free + length * change)[self._kept])

        if np.array_equal(free > 0, free + change > 0) or slope(1.0) <= 0:
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if slope(middle) < 0:
                low = middle
            else:
                high = middle
        return high


class _Laplacian:
    """Sparse LU; for a large mesh, whose factors would be huge, conjugate gradients.

    Their preconditioner is the diagonal and the tree of the strongest links, which copes with flows of all sizes.
    """

    def __init__(self, matrix: Sparse) -> None:
        self._scale = 1 / np.sqrt(matrix.diagonal())
        scaling = diags_array(self._scale)
        self._matrix = (scaling @ matrix @ scaling).tocsr()
        self._is_exact = matrix.shape[0] <= _DIRECT_SIZE or matrix.nnz <= _DIRECT_ROW_LENGTH * matrix.shape[0]
        if self._is_exact:
            self._inverse = _inverse(self._matrix)
        else:
            upper = triu(matrix, 1).tocsr()
            # In SciPy 1.17.0 the tree takes 32-bit indices only.
            upper.indices, upper.indptr = upper.indices.astype(np.int32), upper.indptr.astype(np.int32)
            tree = scaling @ csgraph.minimum_spanning_tree(upper) @ scaling
            self._inverse = _inverse(tree + tree.T + diags_array(self._matrix.diagonal()))

    def solve(self, right: Array) -> Array:
        if not self._is_exact:
            solution, failed = cg(
                self._matrix, self._scale * right, rtol=_CG_TOLERANCE, maxiter=_CG_ITERATIONS, M=self._inverse
            )
            if not failed:
                return self._scale * solution
            self._is_exact, self._inverse = True, _inverse(self._matrix)
        return self._scale * self._inverse.matvec(self._scale * right)


def _inverse(matrix: Sparse) -> LinearOperator:
    regular = (matrix + diags_array(np.full(matrix.shape[0], _DIAGONAL_SHIFT))).tocsc()
    factors = splu(regular, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return LinearOperator(matrix.shape, factors.solve, dtype=float)
