"""Compiles a Form's expressions with CasADi, and keeps the functions."""

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache, reduce
from typing import Any

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._system.calls import BUILDING, Call, Routine
from simrtd._system.dynamics import Built
from simrtd._system.formulation.form import Form
from simrtd._system.states import Kind
from simrtd._system.symbolic.balance import balance_of
from simrtd._system.symbolic.reactions import Reactions
from simrtd._system.symbolic.roots import RTOL_WITHIN_ROUNDING
from simrtd._system.symbolic.symbols import Symbolic, Symbols
from simrtd._system.symbolic.values import Values

_KEPT_PROGRAMS = 32
_DERIVATIVES = ("jacobian", "stiffness")


def floor_of(name: str) -> Array:
    """The last argument of the function of that name, which the Symbols explain."""
    return np.array([1.0 if name in _DERIVATIVES else 0.0])


class Program:
    """The functions of one set of Symbols, each compiled when it is first needed.

    `expression` gives the column of a name, for the arguments that follow it. The name `jacobian` stands for the
    entries of the derivative of the sum of the `terms` by the `state`, at the rows and columns in `pattern`.
    """

    def __init__(
        self, symbols: Symbols, state: Symbolic, expression: Callable[..., Symbolic], terms: list[Symbolic]
    ) -> None:
        self._symbols, self._state = symbols, state
        self._expression, self._terms = expression, terms
        self._arguments = symbols.arguments(state)
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """What is built from the program lives as long as it does."""
        if key not in self._kept:
            with BUILDING:
                self._kept[key] = build()
        return self._kept[key]

    @cached_property
    def _jacobian(self) -> Symbolic:
        with BUILDING:
            return reduce(casadi.plus, [casadi.jacobian(term, self._state) for term in self._terms])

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

    def routine(self, name: tuple[Any, ...], for_a_stack: bool = False) -> Routine:
        """A stack's members are small, and are quickest with an operation for each number."""
        expands = for_a_stack and self._symbols.kind is casadi.MX

        def compiled() -> Routine:
            result = self._jacobian if name == ("jacobian",) else casadi.densify(self._expression(*name))
            if self._symbols.has_repeats and name[0] not in _DERIVATIVES:
                result = casadi.substitute(result, self._symbols.floor, 0)
            function = casadi.Function(name[0], self._arguments, [result], {"cse": self._symbols.has_repeats})
            return Routine(function.expand() if expands else function)

        return self.kept((name, expands), compiled)

    def hoisted(self, numbers: Array) -> Array:
        """A row for each row of numbers."""
        hoisting = self.kept("hoisting", lambda: Routine(self._symbols.hoisting()))
        return Call(hoisting, [numbers], len(numbers)).evaluate().reshape(len(numbers), -1)


class PlantProgram(Program):
    """Of a Form's Balance."""

    def __init__(self, form: Form) -> None:
        self._form, balance = form, balance_of(form)
        self.layout, self.uses_time = balance.layout, balance.instant.uses_time
        self.has_kinks = balance.instant.has_kinks or bool(form.controllers)
        self.loosest_rtol = RTOL_WITHIN_ROUNDING if balance.instant.rounds_a_difference else np.inf
        self.events = [event for event, _ in balance.instant.events]
        self.modes = len(balance.symbols.modes)

        def expression(name: str, *arguments: Any) -> Symbolic:
            return getattr(balance, name)(*arguments)

        super().__init__(balance.symbols, balance.instant.state, expression, balance.terms_for_newton())

    @cached_property
    def takes_part_in_steady_state(self) -> Array:
        """All but the bookkeeping, and the user's states that nothing else which takes part reads."""
        rows, columns = self.pattern
        takes_part = ~self.layout.is_bookkeeping
        own_states = self.layout.of_kind(Kind.STATE)
        while own_states:
            acts = takes_part.copy()
            acts[self.layout.of_kind(Kind.THROUGHPUT)] = True
            read = self.reads("switching").copy()
            read[columns[acts[rows]]] = True
            unread = [entry for entry in own_states if takes_part[entry] and not read[entry]]
            if not unread:
                break
            takes_part[unread] = False
        return takes_part

    def parcels(self, sites: tuple[int, ...]) -> "ParcelProgram":
        return self.kept(("parcels", sites), lambda: ParcelProgram(self._form, sites))


class ParcelProgram(Program):
    """Of parcels that react by themselves, one at each of the `sites`. Raises NeedsThePlant if they cannot."""

    def __init__(self, form: Form, sites: tuple[int, ...]) -> None:
        symbols = Symbols(form, casadi.SX)
        contents, values = casadi.SX.sym("contents", len(form.channels), len(sites)), Values(form, symbols)
        made = casadi.vec(Reactions(values, np.array(sites), contents).made)
        self.uses_time, self.has_kinks, self.has_mode = values.uses_time, values.has_kinks, bool(symbols.modes)
        self.signals = np.flatnonzero(casadi.which_depends(made, symbols.values)).tolist() if form.periods else []
        super().__init__(symbols, casadi.vec(contents), lambda name: made, [made])


@lru_cache(maxsize=_KEPT_PROGRAMS)
def program_of(form: Form) -> PlantProgram:
    with BUILDING:
        return PlantProgram(form)
