"""Sparse linear equations that may be too few, too many or contradictory, solved by elimination.

The arithmetic has 50 digits. The equations of a large recycle nearly cancel, and must not be taken for singular.
"""

import decimal
import heapq
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

PRECISE = decimal.Context(prec=50, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[decimal.InvalidOperation])
ZERO, ONE = Decimal(0), Decimal(1)
_CANCELLED = Decimal("1e-35")
# Given numbers are floats, so a sum of them is known to this share of its largest term.
_ROUNDING = Decimal("2e-15")
_CONSISTENT = Decimal("1e-13")

# A sum of multiples of inputs: for each input its coefficient, and the largest term that went into that.
Affine = dict[int, tuple[Decimal, Decimal]]


class Equation:
    """Σ terms[unknown]·unknown + constants = 0. Equations of a lower `rank` are used first."""

    __slots__ = ("constants", "node", "rank", "terms")

    def __init__(self, node: int, rank: int = 0) -> None:
        self.node, self.rank = node, rank
        self.terms: dict[int, Decimal] = {}
        self.constants: Affine = {}

    def add_term(self, unknown: int, coefficient: Decimal) -> None:
        if unknown in self.terms:
            total = self.terms.pop(unknown) + coefficient
            if abs(total) > _CANCELLED * abs(coefficient):
                self.terms[unknown] = total
        elif coefficient:
            self.terms[unknown] = coefficient

    def add_constants(self, constants: Affine, factor: Decimal = ONE) -> None:
        _accumulate(self.constants, constants, factor)

    def unmet_inputs(self) -> list[int]:
        """For an equation without terms, the inputs for which it does not hold."""
        return [key for key, (value, size) in self.constants.items() if abs(value) > _CONSISTENT * size]


class Elimination:
    """`pivots` are the equations used, each with the unknown that it gives; `spare` are those left without terms."""

    def __init__(self, equations: list[Equation]) -> None:
        self.pivots: list[tuple[int, Equation]] = []
        self.spare: list[Equation] = []
        self._equations = equations
        self._users: dict[int, set[int]] = defaultdict(set)
        for number, equation in enumerate(equations):
            for unknown in equation.terms:
                self._users[unknown].add(number)
        self._queue = [(each.rank, len(each.terms), number) for number, each in enumerate(equations)]
        heapq.heapify(self._queue)
        self._done = [False] * len(equations)

    def run(self, longest: int | None = None) -> bool:
        """Use the shortest equations first, which keeps the others short. Stop early past `longest` terms."""
        while self._queue:
            entry = _, length, number = heapq.heappop(self._queue)
            equation = self._equations[number]
            if self._done[number] or length != len(equation.terms):
                continue
            if longest is not None and length > longest:
                heapq.heappush(self._queue, entry)
                return False
            self._done[number] = True
            if length:
                self._eliminate(number, equation)
            else:
                self.spare.append(equation)
        return True

    def remaining(self) -> list[Equation]:
        return [equation for equation, done in zip(self._equations, self._done, strict=True) if not done]

    def substitute_back(self, known: dict[int, Affine]) -> dict[int, Affine]:
        """Add the pivots' unknowns to those that are `known`."""
        for unknown, equation in reversed(self.pivots):
            scale, value = -ONE / equation.terms[unknown], {}
            _accumulate(value, equation.constants, scale)
            for other, coefficient in equation.terms.items():
                if other != unknown:
                    _accumulate(value, known.get(other, {}), coefficient * scale)
            known[unknown] = {key: pair for key, pair in value.items() if abs(pair[0]) > _ROUNDING * pair[1]}
        return known

    def undetermined(self, unknowns: Iterable[int]) -> list[int]:
        """The unknowns that no equation gives, and those that depend on them."""
        free = set(unknowns).difference(unknown for unknown, _ in self.pivots)
        if not free:
            return []
        # Follow one arbitrary choice of the free ones, as some dependences cancel.
        moved = {unknown: Decimal(unknown + 2).sqrt() for unknown in free}
        for unknown, equation in reversed(self.pivots):
            terms = [factor * moved[other] for other, factor in equation.terms.items() if other in moved]
            if terms and abs(sum(terms)) > _CANCELLED * max(map(abs, terms)):
                moved[unknown] = -sum(terms) / equation.terms[unknown]
        return sorted(moved)

    def _eliminate(self, number: int, equation: Equation) -> None:
        users, terms = self._users, equation.terms
        for each in terms:
            users[each].discard(number)
        unknown = min(terms, key=lambda each: len(users[each])) if len(terms) > 1 else next(iter(terms))
        self.pivots.append((unknown, equation))
        for other_number in users.pop(unknown):
            other = self._equations[other_number]
            factor = -other.terms.pop(unknown) / terms[unknown]
            for each, coefficient in terms.items():
                if each != unknown:
                    other.add_term(each, factor * coefficient)
                    (users[each].add if each in other.terms else users[each].discard)(other_number)
            _accumulate(other.constants, equation.constants, factor)
            heapq.heappush(self._queue, (other.rank, len(other.terms), other_number))


def _accumulate(total: Affine, part: Affine, factor: Decimal) -> None:
    for key, (value, size) in part.items():
        if key in total:
            total[key] = total[key][0] + factor * value, max(total[key][1], abs(factor) * size)
        else:
            total[key] = factor * value, abs(factor) * size
