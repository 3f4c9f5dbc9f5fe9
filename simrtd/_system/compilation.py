"""Compiles a Form's expressions with CasADi, and calls the functions on numpy's own memory."""

import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._system.formulation.form import Form
from simrtd._system.symbolic.balance import balance_of
from simrtd._system.symbolic.reactions import Reactions
from simrtd._system.symbolic.symbols import Symbolic, Symbols
from simrtd._system.symbolic.values import Values

Built = TypeVar("Built")

# CasADi's expressions share their nodes without locks.
_BUILDING = threading.RLock()
_KEPT_PROGRAMS = 32
# Operations on columns pay for so many evaluations at once, of a function with no more than so many operations.
_LEAST_SIDE_BY_SIDE, _QUICK_TO_BUILD = 8, 2000
# The functions that are taken with a floor of 1.
DERIVATIVES = ("jacobian", "stiffness")


class Program:
    """The functions of one set of Symbols, each compiled when it is first needed.

    `expression` gives the column of a name, for the arguments that follow it. The name `jacobian` stands for the
    entries of the derivative of `differentiated` by the `state`, which are at `rows` and `columns`.
    """

    def __init__(
        self, symbols: Symbols, state: Symbolic, expression: Callable[..., Symbolic], differentiated: str
    ) -> None:
        self._symbols, self._state = symbols, state
        self._expression, self._differentiated = expression, differentiated
        self._arguments = symbols.arguments(state)
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """What is built from the program lives as long as it does."""
        if key not in self._kept:
            with _BUILDING:
                self._kept[key] = build()
        return self._kept[key]

    @cached_property
    def _jacobian(self) -> Symbolic:
        with _BUILDING:
            return casadi.jacobian(self._expression(self._differentiated), self._state)

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        rows, columns = self._jacobian.sparsity().get_triplet()
        return np.array(rows, int), np.array(columns, int)

    def reads(self, name: str) -> Array:
        """Which entries of the state the expression of that name depends on."""

        def dependences() -> Array:
            _, columns = casadi.jacobian_sparsity(self._expression(name), self._state).get_triplet()
            return np.isin(np.arange(self._state.shape[0]), columns)

        return self.kept(("reads", name), dependences)

    def function(self, name: tuple[Any, ...]) -> casadi.Function:
        def compiled() -> casadi.Function:
            result = self._jacobian if name == ("jacobian",) else casadi.densify(self._expression(*name))
            if self._symbols.has_repeats and name[0] not in DERIVATIVES:
                result = casadi.substitute(result, self._symbols.floor, 0)
            return casadi.Function(name[0], self._arguments, [result], {"cse": self._symbols.has_repeats})

        return self.kept(name, compiled)

    def at_many_times(self, name: tuple[Any, ...], count: int) -> casadi.Function:
        """With a time and a state for each of `count` evaluations."""
        # Only the kinetics of parcels are called often enough to repay the building of operations on columns.
        repeated = _repeated if name == ("made",) else _in_turn
        return self.kept((name, "times", count), lambda: repeated(self.function(name), count, (2, 3, 4, 5)))

    def in_many_conditions(self, name: tuple[Any, ...], count: int) -> casadi.Function:
        """The same, with conditions for each too."""
        return self.kept((name, "conditions", count), lambda: _repeated(self.function(name), count, (3, 4, 5)))

    def for_many_members(self, name: tuple[Any, ...], count: int) -> casadi.Function:
        """With all but the time and the floor for each of `count` members.

        The numbers, and what is hoisted from them, have the members along their last axis, which saves turning them.
        """
        return self.kept((name, "members", count), lambda: _side_by_side(self.function(name), count, (0, 5), (3, 4)))

    def hoisted(self, numbers: Array) -> Array:
        """A row for each row of numbers."""
        hoisting = self.kept(("hoisting", len(numbers)), lambda: self._symbols.hoisting().map(len(numbers)))
        return Call(hoisting, [numbers]).evaluate().reshape(len(numbers), -1)


class Call:
    """A function, bound to arrays: those `given` are its last arguments. `result` is overwritten by each call."""

    def __init__(self, function: casadi.Function, given: Sequence[Array]) -> None:
        own = [np.zeros(function.nnz_in(index)) for index in range(function.n_in() - len(given))]
        self._arrays: list[Array] = [*own, *given]
        self._time, self._state = self._arrays[0], self._arrays[min(1, len(own))]
        self.result = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        for index, array in enumerate(self._arrays):
            if array.size:
                self._buffer.set_arg(index, array.reshape(-1).data)
        if self.result.size:
            self._buffer.set_res(0, self.result.data)

    def evaluate(self) -> Array:
        self._evaluate()
        return self.result

    def at(self, elapsed: float | Sequence[float] | Array, state: Array) -> Array:
        self._time[:] = elapsed
        self._state[:] = state
        self._evaluate()
        return self.result


def _repeated(function: casadi.Function, count: int, shared: tuple[int, ...]) -> casadi.Function:
    """For `count` evaluations, which have the `shared` arguments in common."""
    if count >= _LEAST_SIDE_BY_SIDE and function.is_a("SXFunction") and function.n_instructions() <= _QUICK_TO_BUILD:
        return _side_by_side(function, count, shared)
    return _in_turn(function, count, shared)


def _in_turn(function: casadi.Function, count: int, shared: tuple[int, ...]) -> casadi.Function:
    return function.map(count, [at in shared for at in range(function.n_in())], [False])


def _side_by_side(
    function: casadi.Function, count: int, shared: tuple[int, ...], turned: tuple[int, ...] = ()
) -> casadi.Function:
    """Each scalar operation becomes one on a column with an entry for each member, which is several times as fast."""
    scalar = function.expand() if function.is_a("MXFunction") else function
    arguments, columns = [], []
    for at in range(scalar.n_in()):
        shape = scalar.nnz_in(at), 1 if at in shared else count
        arguments.append(casadi.MX.sym("argument", *(shape[::-1] if at in turned else shape)))
        columns.append(casadi.horzsplit(arguments[-1] if at in turned else arguments[-1].T))
    work: dict[int, Symbolic] = {}
    results = [casadi.MX.zeros(count)] * scalar.nnz_out(0)
    for step in range(scalar.n_instructions()):
        operation = scalar.instruction_id(step)
        inputs, outputs = scalar.instruction_input(step), scalar.instruction_output(step)
        if operation == casadi.OP_OUTPUT:
            value = work[inputs[0]]
            results[outputs[1]] = casadi.repmat(value, count // value.shape[0])
        elif operation == casadi.OP_INPUT:
            work[outputs[0]] = columns[inputs[0]][inputs[1]]
        elif operation == casadi.OP_CONST:
            work[outputs[0]] = casadi.MX(scalar.instruction_constant(step))
        else:
            combine = casadi.MX.unary if len(inputs) == 1 else casadi.MX.binary
            work[outputs[0]] = combine(operation, *(work[each] for each in inputs))
    return casadi.Function(scalar.name(), arguments, [casadi.densify(casadi.horzcat(casadi.MX(count, 0), *results).T)])


class PlantProgram(Program):
    """Of a Form's Balance."""

    def __init__(self, form: Form) -> None:
        self._form, balance = form, balance_of(form)
        self.layout, self.uses_time = balance.layout, balance.instant.uses_time
        self.events = [event for event, _ in balance.instant.events]
        self.modes = len(balance.symbols.modes)

        def expression(name: str, *arguments: Any) -> Symbolic:
            return getattr(balance, name)(*arguments)

        super().__init__(balance.symbols, balance.instant.state, expression, "rates_for_newton")

    def parcels(self, sites: tuple[int, ...]) -> "ParcelProgram":
        return self.kept(("parcels", sites), lambda: ParcelProgram(self._form, sites))


class ParcelProgram(Program):
    """Of parcels that react by themselves, one at each of the `sites`. Raises NeedsThePlant if they cannot."""

    def __init__(self, form: Form, sites: tuple[int, ...]) -> None:
        symbols = Symbols(form, casadi.SX)
        contents, values = casadi.SX.sym("contents", len(form.channels), len(sites)), Values(form, symbols)
        made = casadi.vec(Reactions(values, np.array(sites), contents).made)
        self.uses_time = values.uses_time
        self.signals = np.flatnonzero(casadi.which_depends(made, symbols.values)).tolist() if form.periods else []
        super().__init__(symbols, casadi.vec(contents), lambda name: made, "made")


@lru_cache(maxsize=_KEPT_PROGRAMS)
def program_of(form: Form) -> PlantProgram:
    with _BUILDING:
        return PlantProgram(form)
