"""Newton's method within a step of collocation: its matrices, and when to stop."""

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.stepping.picard import decay_of
from simrtd._solvers.stepping.stage_system import SHIFTS, Coupling, StageSystem
from simrtd._solvers.transient.problem import Problem

_MOST_ITERATIONS = 14
# The Jacobian is taken at the start of the step, and once more when the step's values are roughly known.
_FRESH_ITERATIONS = 2
# Corrections, as shares of the tolerance, that are as good as none: at any time, and once the iteration has settled in.
_NEGLIGIBLE, _SMALL = 1e-3, 0.1
# Corrections that shrink this fast foretell the next, which need not be made if it is below this.
_FAST_CONTRACTION, _NEGLIGIBLE_NEXT = 0.03, 0.003
_NO_CONTRACTION = 0.7
_SAME_SPAN = 1e-12

# Of a Coupling: which entries of the Jacobian it holds, their flat places in it, and its shape.
_Block = tuple[Array, Array, tuple[int, int]]


class Convergence:
    """Judges the corrections of one step. They may take `lag` iterations more to reach the last of the unknowns."""

    def __init__(self, lag: int = 0) -> None:
        self.iterations, self._lag = 0, lag
        self._size = self._last = np.inf

    @property
    def wants_jacobian(self) -> bool:
        return self.iterations < _FRESH_ITERATIONS

    def note(self, corrections: Array) -> None:
        """As shares of their tolerances."""
        self._last, self._size = self._size, float(corrections.max(initial=0.0))
        self.iterations += 1

    def is_reached(self) -> bool:
        if self._size < _NEGLIGIBLE:
            return True
        if self.iterations > _FRESH_ITERATIONS and self._size < _SMALL:
            return True
        # A correction beyond the tolerance may be small only because a Jacobian that is too stiff has damped it.
        if self.iterations == 1 or self._size >= 1:
            return False
        contraction = self._size / self._last
        return contraction < _FAST_CONTRACTION and contraction * self._size < _NEGLIGIBLE_NEXT

    def is_hopeless(self) -> bool:
        if not np.isfinite(self._size) or self.iterations == _MOST_ITERATIONS + self._lag:
            return True
        return self.iterations > _FRESH_ITERATIONS + self._lag and self._size > _NO_CONTRACTION * self._last


class Linearisation:
    """Makes the StageSystem of each step. A linear problem keeps its factors while the steps are equally long."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._system = problem, problem.system
        self._span = np.inf
        self._blocks: dict[bytes, list[_Block]] = {}

    def at(self, elapsed: float, state: Array, span: float, exits: Array, sensitivities: list) -> StageSystem:
        """`exits` are the entries that are solved for within the step, and `sensitivities` is as in a Coupling."""
        problem = self._problem
        if not (problem.is_linear and abs(self._span - span) <= _SAME_SPAN * span):
            self._jacobian = self._system.jacobian(elapsed, state)
            self._solve = problem.pattern.factor(self._jacobian[problem.among_rates], SHIFTS / span, problem.sizes)
            self._span = span
        if not len(exits):
            return StageSystem(self._solve, None)
        blocks = [
            np.bincount(places, self._jacobian[chosen], shape[0] * shape[1]).reshape(shape)
            for chosen, places, shape in self._blocks_for(exits)
        ]
        return StageSystem(self._solve, Coupling(blocks[0], blocks[1], blocks[2], sensitivities))

    def decay(self) -> Array:
        """By the last Jacobian."""
        rows, columns = self._system.pattern
        return decay_of((rows, columns, self._jacobian), self._system.width)[: self._system.size]

    def _blocks_for(self, exits: Array) -> list[_Block]:
        if (key := exits.tobytes()) not in self._blocks:
            rated = np.arange(self._system.size)
            self._blocks[key] = [self._block(*sides) for sides in ((rated, exits), (exits, rated), (exits, exits))]
        return self._blocks[key]

    def _block(self, rows: Array, columns: Array) -> _Block:
        all_rows, all_columns = self._system.pattern
        chosen = np.flatnonzero(np.isin(all_rows, rows) & np.isin(all_columns, columns))
        places = rows.searchsorted(all_rows[chosen]) * len(columns) + columns.searchsorted(all_columns[chosen])
        return chosen, places, (len(rows), len(columns))
