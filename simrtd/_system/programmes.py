"""The breakpoints of programmes: arithmetic that follows from the time and the signals alone.

No step may cross a narrow window, such as where(abs(time - 5) < 0.01, 1, 0). Each term of a programme that can mark
one is therefore searched for its roots, from the inside out: here that of time - 5 shows where to look for the others.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from simrtd._arithmetic.expressions import Expression
from simrtd._arithmetic.syntax import Tree
from simrtd._arrays import Array
from simrtd._limits import MAX_OUTPUT_POINTS
from simrtd._model.signals import Signal, Sine
from simrtd._system.formulation.dependence import operands_in_time
from simrtd._system.formulation.form import Form, Operand

_CHOICES = ("<", "<=", ">", ">=", "min", "max")
# An exponential rises out of the solvers' tolerance, or swamps what it is added to, at about this exponent.
_VISIBLE_EXPONENT = 25.0
# The search starts from these times, from the signals' breakpoints, and from so many times in each period of a sine.
_EVERY_SCALE = np.geomspace(1e-12, 1e24, 1500)
_TIMES_A_PERIOD = 64
# These narrow a root down to the last digit.
_BISECTIONS = 60
# Roots this close, relative to their size, are one.
_SAME_INSTANT = 1e-13
_TIME = "time"


class _Term(NamedTuple):
    """Its `tree` names `time`, `signal3` for that signal, `slot3` for that slot, and `site3` for a slot for each site
    from there on.
    """

    tree: Tree
    names_time: bool = False
    signals: frozenset[int] = frozenset()


class _Mark(NamedTuple):
    """A root of the `term` is a breakpoint. One that `is_fringe` lies where next to nothing happens."""

    term: _Term
    is_fringe: bool = False


class Programmes:
    def __init__(self, form: Form) -> None:
        self._values = {each.name: dict(each.operands).get("value") for each in form.variables}
        self._sites = len(form.topology.site_names)
        self._terms: dict[int, _Term | None] = {}
        self._marks: list[_Mark] = []
        for operand in operands_in_time(form):
            self._term_of(operand)

    def _term_of(self, operand: Operand | None) -> _Term | None:
        """None for what follows the plant."""
        match operand:
            case ("number", number):
                return _Term(("number", number))
            case ("slot", slot):
                return _Term(("name", f"slot{slot}"))
            case ("by_site", first):
                return _Term(("name", f"site{first}"))
            case ("signal", signal):
                return _Term(("name", f"signal{signal}"), signals=frozenset([signal]))
            case ("time",):
                return _Term(("name", _TIME), names_time=True)
            case ("variable", name):
                return self._term_of(self._values[name])
            case ("formula", tree, bindings, _):
                if id(operand) not in self._terms:
                    names = {name: self._term_of(each) for name, each in bindings}
                    self._terms[id(operand)] = self._read(tree, names)
                return self._terms[id(operand)]
        return None

    def _read(self, tree: Tree, names: Mapping[str, _Term | None]) -> _Term | None:
        if tree[0] in ("number", "name"):
            return names[tree[1]] if tree[0] == "name" else _Term(tree)
        read = [self._read(each, names) for each in tree[1:]]
        operands = [each for each in read if each is not None]
        if len(operands) < len(read):
            return None
        trees = [each.tree for each in operands]
        signals = frozenset().union(*(each.signals for each in operands))
        term = _Term((tree[0], *trees), any(each.names_time for each in operands), signals)
        if term.names_time or signals:
            self._mark(term)
        return term

    def _mark(self, term: _Term) -> None:
        operation, *operands = term.tree
        if operation in _CHOICES:
            self._marks.append(_Mark(term._replace(tree=("-", *operands))))
        elif operation == "abs":
            self._marks.append(_Mark(term._replace(tree=operands[0])))
        elif operation in ("+", "-") and term.names_time:
            self._marks.append(_Mark(term))
        elif operation == "exp" and term.names_time:
            fringe = ("-", ("abs", operands[0]), ("number", _VISIBLE_EXPONENT))
            self._marks.append(_Mark(term._replace(tree=fringe), is_fringe=True))

    def __bool__(self) -> bool:
        return bool(self._marks)

    def breakpoints(
        self, numbers: Sequence[float], signals: Sequence[Signal], horizon: float, with_fringes: bool = True
    ) -> Array:
        """Up to `horizon`, for which the `signals` are unrolled."""
        found = np.empty(0)
        if not horizon:
            return found
        for term, is_fringe in self._marks:
            own = {number: signals[number] for number in term.signals}
            if (with_fringes or not is_fringe) and (term.names_time or any(each.varies for each in own.values())):
                times = _times_to_try(list(own.values()), found, horizon)
                expression = Expression(term.tree)
                for constants in self._constants(expression, numbers):
                    found = np.union1d(found, _roots(partial(_values, expression, constants, own), times))
        return found[np.diff(found, prepend=0.0) > _SAME_INSTANT * found]

    def _constants(self, expression: Expression, numbers: Sequence[float]) -> list[dict[str, float]]:
        """Each set of numbers that it has at some site."""
        slots = {name: int(name[len("slot") :]) for name in expression.names if name.startswith(("slot", "site"))}
        by_site = {name for name in slots if name.startswith("site")}
        rows = {
            tuple(numbers[slot + site if name in by_site else slot] for name, slot in slots.items())
            for site in range(self._sites if by_site else 1)
        }
        return [dict(zip(slots, row, strict=True)) for row in rows]


def _values(expression: Expression, constants: dict[str, float], signals: Mapping[int, Signal], times: Array) -> Array:
    in_time = {f"signal{number}": signal.at(times) for number, signal in signals.items()}
    return expression.evaluate({_TIME: times, **constants, **in_time})


def _times_to_try(signals: list[Signal], roots: Array, horizon: float) -> Array:
    times = [_EVERY_SCALE, roots, np.array([horizon])]
    for signal in signals:
        times += [signal.breakpoints, np.nextafter(signal.breakpoints, 0.0)]
        if isinstance(signal, Sine):
            count = min(_TIMES_A_PERIOD * horizon / signal.period, MAX_OUTPUT_POINTS)
            times.append(np.arange(count) * (signal.period / _TIMES_A_PERIOD))
    every = np.unique(np.concatenate(times))
    return every[(every > 0) & (every <= horizon)]


def _roots(function: Callable[[Array], Array], times: Array) -> Array:
    """The first time of each new sign."""
    signs = np.sign(np.nan_to_num(function(times)))
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = times[changes], times[changes + 1]
    for _ in range(_BISECTIONS if len(changes) else 0):
        middle = (low + high) / 2
        is_early = np.sign(np.nan_to_num(function(middle))) == signs[changes]
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return high
