"""Sparse linear equations that may be too few, too many or contradictory, solved by elimination.

The arithmetic has 50 digits. The equations of a large recycle nearly cancel, and must not be taken for singular.
"""

import cmath
import decimal
import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

PRECISE = decimal.Context(prec=50, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[decimal.InvalidOperation])
ZERO, ONE = Decimal(0), Decimal(1)
_CANCELLED = Decimal("1e-35")
_ROUNDING = 2e-14
_CONSISTENT = 1e-12
_WORK, _WORK_PER_TERM = 3_000_000, 20

# A sum of multiples of inputs: for each input its coefficient, and the doubt in that. A given number's doubt is its
# size in a direction of its own. It goes through the same arithmetic, so it vanishes where a number cancels against
# itself, and stays where different numbers cancel and leave only their rounding.
Affine = dict[int, tuple[Decimal, complex]]


def given(by_input: list[float], serial: int) -> Affine:
    """The constants of the given flow with this serial number."""
    direction = cmath.rect(1.0, 2.4 * serial + serial**1.5)
    return {key: (Decimal(value), value * direction) for key, value in enumerate(by_input) if value}


def _beyond(share: float, constants: Affine) -> Affine:
    """Those that are more than this share of their doubt."""
    return {
        key: (value, doubt)
        for key, (value, doubt) in constants.items()
        if not abs(float(value)) <= share * math.hypot(doubt.real, doubt.imag) < math.inf
    }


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
        return list(_beyond(_CONSISTENT, self.constants))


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
        self._work_left = _WORK + _WORK_PER_TERM * sum(length for _, length, _ in self._queue)

    def run(self, longest: int | None = None) -> bool:
        """Use the shortest equations first, which keeps the others short.

        Returns False on stopping early: at more than `longest` terms, or when the work allowed is used up.
        """
        while self._queue:
            entry = _, length, number = heapq.heappop(self._queue)
            equation = self._equations[number]
            if self._done[number] or length != len(equation.terms):
                continue
            if self._work_left < 0 or (longest is not None and length > longest):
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
            scale = -ONE / equation.terms[unknown]
            value: Affine = {}
            _accumulate(value, equation.constants, scale)
            for other, coefficient in equation.terms.items():
                if other != unknown:
                    _accumulate(value, known.get(other, {}), coefficient * scale)
            known[unknown] = _beyond(_ROUNDING, value)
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
            total = sum(terms, ZERO)
            if terms and abs(total) > _CANCELLED * max(abs(term) for term in terms):
                moved[unknown] = -total / equation.terms[unknown]
        return sorted(moved)

    def _eliminate(self, number: int, equation: Equation) -> None:
        users, terms = self._users, equation.terms
        for each in terms:
            users[each].discard(number)
        unknown = min(terms, key=lambda each: len(users[each])) if len(terms) > 1 else next(iter(terms))
        self.pivots.append((unknown, equation))
        self._work_left -= len(terms) * len(users[unknown])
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
    rough = float(factor) if part else 0.0
    for key, (value, doubt) in part.items():
        term = factor * value
        if key in total:
            summed = total[key][0] + term
            total[key] = summed if abs(summed) > _CANCELLED * abs(term) else ZERO, total[key][1] + rough * doubt
        else:
            total[key] = term, rough * doubt
