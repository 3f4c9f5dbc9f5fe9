"""Calls a function on numpy's own memory: in CasADi's interpreter at first, and as machine code once that pays."""

import threading
import weakref
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._system.machine_code import MachineCode, NoMachineCode

# CasADi's expressions share their nodes without locks.
BUILDING = threading.RLock()
# Making machine code takes as long as interpreting the function so many times, and so many operations besides.
_EVALUATIONS_TO_COMPILE, _OPERATIONS_TO_COMPILE = 4500, 3e6
# What has run for this share of that time is likely to run for much longer.
_SHARE_BEFORE_COMPILING = 0.25
# A function of whole arrays is quicker as it is, and its machine code pays only after so many evaluations. It waits
# for them all, unless it has had so many runs, as in a fit.
_EVALUATIONS_OF_ARRAYS, _MANY_RUNS = 30_000, 10
# With more results or operations than these, its machine code is hardly quicker.
_MOST_RESULTS, _MOST_OPERATIONS = 1500, 15_000
# Starting an evaluation costs the interpreter as much as so many operations.
_OPERATIONS_TO_ENTER = 50
# A routine keeps up to so many interpreters of each shape that nobody uses.
_MOST_IDLE = 16

Interpreter = tuple[casadi.FunctionBuffer, Callable[[], None]]


class Routine:
    """A CasADi function with one result."""

    def __init__(self, function: casadi.Function) -> None:
        self.function = function
        self.sizes = [*(function.nnz_in(index) for index in range(function.n_in())), function.nnz_out(0)]
        self.machine_code: MachineCode | None = None
        self.evaluations_to_wait, self._runs = np.inf, 0
        if function.is_a("SXFunction") and function.n_instructions():
            cost = _EVALUATIONS_TO_COMPILE + _OPERATIONS_TO_COMPILE / (function.n_instructions() + _OPERATIONS_TO_ENTER)
            self.evaluations_to_wait = _SHARE_BEFORE_COMPILING * cost
        elif function.is_a("MXFunction") and 0 < function.nnz_out(0) <= _MOST_RESULTS:
            self.evaluations_to_wait = _EVALUATIONS_OF_ARRAYS
        self._repeated: dict[tuple[int, ...], casadi.Function] = {}
        self._idle: dict[tuple[int, ...], deque[Interpreter]] = defaultdict(lambda: deque(maxlen=_MOST_IDLE))

    def interpreter(self, user: object, count: int, strides: Sequence[int]) -> Interpreter:
        """For `count` evaluations in turn. It is slow to make, so it passes to another once its `user` is gone."""
        idle = self._idle[count, *strides]
        try:
            interpreter = idle.pop()
        except IndexError:
            interpreter = self._repeated_for(count, strides).buffer()
        weakref.finalize(user, idle.append, interpreter)
        return interpreter

    def _repeated_for(self, count: int, strides: Sequence[int]) -> casadi.Function:
        """The evaluations share the arguments that have no stride."""
        if count == 1:
            return self.function
        if (count, *strides) not in self._repeated:
            with BUILDING:
                shared = [not stride for stride in strides[:-1]]
                self._repeated[count, *strides] = self.function.map(count, shared, [False])
        return self._repeated[count, *strides]

    def foresee(self, evaluations: int) -> None:
        """A run begins that will need at least so many."""
        self._runs += 1
        if self._runs == _MANY_RUNS and self.function.is_a("MXFunction"):
            self.evaluations_to_wait -= (1 - _SHARE_BEFORE_COMPILING) * _EVALUATIONS_OF_ARRAYS
        if evaluations > self.evaluations_to_wait:
            self.make_machine_code()

    def make_machine_code(self) -> None:
        with BUILDING, suppress(NoMachineCode):
            self.evaluations_to_wait = np.inf
            self.machine_code = self.machine_code or MachineCode(_in_single_operations(self.function))


def _in_single_operations(function: casadi.Function) -> casadi.Function:
    if function.is_a("SXFunction"):
        return function
    # Simplifying would change the rounding, so that a later run no longer gave the same numbers.
    simplifies = casadi.GlobalOptions.getSimplificationOnTheFly()
    casadi.GlobalOptions.setSimplificationOnTheFly(False)
    try:
        expanded = function.expand()
    finally:
        casadi.GlobalOptions.setSimplificationOnTheFly(simplifies)
    if expanded.n_instructions() > _MOST_OPERATIONS:
        raise NoMachineCode
    return expanded


class Call:
    """A routine for `count` evaluations, bound to arrays. Each call overwrites the last `result`.

    Those `given` are its last arguments. Each has the values either for all evaluations, or for one after the other.
    """

    def __init__(self, routine: Routine, given: Sequence[Array], count: int = 1) -> None:
        self._routine, self._count = routine, count
        own = [np.zeros(count * size) for size in routine.sizes[: -1 - len(given)]]
        self.result = np.zeros(count * routine.sizes[-1])
        self._arrays = [*own, *given, self.result]
        self._time, self._state = self._arrays[0], self._arrays[1]
        self._strides = [_stride(array, size, count) for array, size in zip(self._arrays, routine.sizes, strict=True)]
        self._evaluate: Callable[[], None]
        if not self.result.size:
            self._evaluate = lambda: None
        elif routine.machine_code:
            self._evaluate = routine.machine_code.bound(self._arrays, self._strides, count)
        else:
            self._bind_interpreter()
            self._evaluate = self._interpreter if routine.evaluations_to_wait == np.inf else self._count_and_evaluate

    def _bind_interpreter(self) -> None:
        self._buffer, self._interpreter = self._routine.interpreter(self, self._count, self._strides)
        for index, array in enumerate(self._arrays[:-1]):
            if array.size:
                self._buffer.set_arg(index, array.reshape(-1).data)
        self._buffer.set_res(0, self.result.data)

    def _count_and_evaluate(self) -> None:
        routine = self._routine
        routine.evaluations_to_wait -= self._count
        if routine.evaluations_to_wait < 0:
            routine.make_machine_code()
        if routine.machine_code:
            self._evaluate = routine.machine_code.bound(self._arrays, self._strides, self._count)
            self._evaluate()
        else:
            self._interpreter()

    def evaluate(self) -> Array:
        self._evaluate()
        return self.result

    def at(self, elapsed: float | Array, state: Array) -> Array:
        """With these as the first two arguments."""
        self._time[...] = elapsed
        self._state[...] = state
        self._evaluate()
        return self.result


def _stride(array: Array, size: int, count: int) -> int:
    # CasADi and the machine code get a bare address, and would read whatever lies behind it.
    assert array.size in (size, count * size)
    assert array.dtype == np.float64
    assert array.flags.c_contiguous
    return size if array.size == count * size else 0


def finite(values: Array) -> Array:
    """A copy with 0 for what is infinite or no number."""
    return np.where(np.isfinite(values), values, 0.0)
