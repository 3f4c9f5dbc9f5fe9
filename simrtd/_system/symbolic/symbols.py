"""The arguments of a compiled function, and a few operations on sparse patterns."""

from typing import Any

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._system.formulation.form import Form, WrittenRate

# A CasADi expression, or a plain number. CasADi has no type information of its own.
Symbolic = Any

# Changes no number but 0: it keeps a divisor from being 0, or breaks a tie.
TINY = 1e-300

# How the names of the symbols begin that stay the same throughout a run.
_NUMBERS = ("slots", "sizes", "level_sizes", "typical_")


class Symbols:
    """Every function takes the time `elapsed` since `origin`, a state, the conditions, the numbers, what was
    hoisted from them, and `floor`. `kind` is casadi.SX, with a node for each number, or MX, with one for each array.

    A signal is its value plus its slope times the elapsed time. For a sine these two are its mean and amplitude.
    `floor` is 1 in a Jacobian and else 0: it lifts what is at zero a hair, so that a root has a finite slope.
    """

    def __init__(self, form: Form, kind: Any) -> None:
        self.kind = kind
        # The search for repeated operations takes time, and pays only on users' arithmetic and on changing flows.
        laws = [rate for process in form.processes for rate in process.rates]
        is_written = form.variables or form.flows.inputs or any(isinstance(rate, WrittenRate) for rate in laws)
        self.has_repeats = kind is casadi.SX and bool(is_written)
        self.elapsed, self.origin, self.floor = kind.sym("elapsed"), kind.sym("origin"), kind.sym("floor")
        self.values, self.slopes = kind.sym("values", len(form.periods)), kind.sym("slopes", len(form.periods))
        self.slots = kind.sym("slots", form.slots)
        self.sizes = kind.sym("sizes", len(form.channels))
        self.running = kind.sym("running", form.directions)
        self.rounding_share = kind.sym("rounding_share")
        self.typical_volume, self.typical_flow = kind.sym("typical_volume"), kind.sym("typical_flow")
        self.level_sizes = kind.sym("level_sizes", len(form.levels))
        self.modes: list[Symbolic] = []
        self._hoisted: list[Symbolic] = []
        self._hoisted_from: list[Symbolic] = []

    def new_mode(self) -> Symbolic:
        """A condition that only an event or a breakpoint changes."""
        self.modes.append(self.kind.sym("mode"))
        return self.modes[-1]

    def is_fixed(self, value: Symbolic) -> bool:
        """Whether it depends on the numbers alone."""
        return all(symbol.name().startswith(_NUMBERS) for symbol in casadi.symvar(self.kind(value)))

    def hoisted(self, column: Symbolic) -> Symbolic:
        """A symbol for a column that depends on the numbers alone, and so is worked out only once for a run."""
        self._hoisted_from.append(casadi.densify(column))
        self._hoisted.append(self.kind.sym("hoisted", column.shape[0]))
        return self._hoisted[-1]

    def column(self, parts: list[Symbolic]) -> Symbolic:
        return casadi.vertcat(self.kind(0, 1), *parts)

    def _numbers(self) -> Symbolic:
        scales = self.rounding_share, self.typical_volume, self.typical_flow
        return casadi.vertcat(self.slots, self.sizes, self.running, self.level_sizes, *scales)

    def arguments(self, state: Symbolic) -> list[Symbolic]:
        conditions = casadi.vertcat(self.origin, self.values, self.slopes, *self.modes)
        return [self.elapsed, state, conditions, self._numbers(), self.column(self._hoisted), self.floor]

    def hoisting(self) -> casadi.Function:
        return casadi.Function("hoisting", [self._numbers()], [self.column(self._hoisted_from)])


def gated(condition: Symbolic, value: Symbolic) -> Symbolic:
    """The value where the condition holds, and else 0, even if the value is no number there."""
    return casadi.if_else(condition, value, 0)


def picked(column: Symbolic, indices: Array) -> Symbolic:
    return casadi.vec(column.nz[indices.tolist()])


def summing(rows: Array, height: int) -> casadi.DM:
    """The matrix that adds up the entries of a column into these rows."""
    pattern = casadi.Sparsity(height, len(rows), list(range(len(rows) + 1)), rows.tolist())
    return casadi.DM(pattern, 1.0)


def sparse_matrix(rows: Array, columns: Array, values: Symbolic, shape: tuple[int, int]) -> Symbolic:
    """Repeated entries add up."""
    places, place_of = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    pattern = casadi.Sparsity(*shape, starts.tolist(), (places % max(shape[0], 1)).tolist())
    return casadi.sparsity_cast(casadi.densify(casadi.mtimes(summing(place_of, len(places)), values)), pattern)
