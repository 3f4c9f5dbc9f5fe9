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
# A sum below this share of its terms is zero. The other 15 digits are left to the rounding of the elimination.
CANCELLED = Decimal("1e-35")
# Shares of a number's error scale. A flow below the first, which is some hundred roundings of a float, is zero.
# A balance that closes to the second holds, which allows for rates that were written with a dozen digits.
_ROUNDING, _CONSISTENT = 2e-14, 1e-12
# In updates of a term: a few seconds, and more for a larger network, before a mesh that fills in is given up.
_WORK, _WORK_PER_TERM = 3_000_000, 20
# In radians: about the golden angle, which keeps successive directions far apart.
_TURN = 2.4

# A sum of multiples of inputs: for each input its coefficient, and the error scale of that, which times the relative
# rounding of the given numbers estimates its error. A given number's error scale is its size, in a direction of its
# own in the complex plane. It goes through the same arithmetic, so it vanishes where a number cancels against itself,
# and stays where different numbers cancel and leave only their rounding.
Affine = dict[int, tuple[Decimal, complex]]


def given(by_input: list[float], serial: int) -> Affine:
    """The constants of the given flow with this serial number."""
    # The power makes the turns uneven, so that the directions of evenly spaced flows do not cancel.
    direction = cmath.rect(1.0, _TURN * serial + serial**1.5)
    return {key: (Decimal(value), value * direction) for key, value in enumerate(by_input) if value}


def _significant(constants: Affine, rounding: float) -> Affine:
    """Those that exceed their error bound at this relative `rounding`, and those whose bound has overflowed."""
    kept = {}
    for key, (value, error_scale) in constants.items():
        error_bound = rounding * math.hypot(error_scale.real, error_scale.imag)
        is_rounding = math.isfinite(error_bound) and abs(float(value)) <= error_bound
        if not is_rounding:
            kept[key] = value, error_scale
    return kept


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
            if abs(total) > CANCELLED * abs(coefficient):
                self.terms[unknown] = total
        elif coefficient:
            self.terms[unknown] = coefficient

    def add_constants(self, constants: Affine, factor: Decimal = ONE) -> None:
        _accumulate(self.constants, constants, factor)

    def unmet_inputs(self) -> list[int]:
        """For an equation without terms, the inputs for which it does not hold."""
        return list(_significant(self.constants, _CONSISTENT))


class Elimination:
    """`pivots` are the equations used, each with the unknown that it gives; `spare` are those left without terms."""

    def __init__(self, equations: list[Equation]) -> None:
        self.pivots: list[tuple[int, Equation]] = []
        self.spare: list[Equation] = []
        self._equations = equations
        # For each unknown, the numbers of the unused equations that have it.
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
            entry = heapq.heappop(self._queue)
            _, length, number = entry
            equation = self._equations[number]
            # An equation is queued anew whenever it changes, which outdates its earlier entries.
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
            known[unknown] = _significant(value, _ROUNDING)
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
            if terms and abs(total) > CANCELLED * max(abs(term) for term in terms):
                moved[unknown] = -total / equation.terms[unknown]
        return sorted(moved)

    def _eliminate(self, number: int, equation: Equation) -> None:
        users, terms = self._users, equation.terms
        for each in terms:
            users[each].discard(number)
        # The unknown that the fewest other equations have adds the fewest terms to them.
        unknown = min(terms, key=lambda each: len(users[each]))
        self.pivots.append((unknown, equation))
        self._work_left -= len(terms) * len(users[unknown])
        for other_number in users.pop(unknown):
            other = self._equations[other_number]
            factor = -other.terms.pop(unknown) / terms[unknown]
            for each, coefficient in terms.items():
                if each == unknown:
                    continue
                other.add_term(each, factor * coefficient)
                if each in other.terms:
                    users[each].add(other_number)
                else:
                    users[each].discard(other_number)
            _accumulate(other.constants, equation.constants, factor)
            heapq.heappush(self._queue, (other.rank, len(other.terms), other_number))


def _accumulate(total: Affine, part: Affine, factor: Decimal) -> None:
    """Add `factor` times `part` to `total`."""
    if not part:
        return
    float_factor = float(factor)
    for key, (value, error_scale) in part.items():
        term, term_error_scale = factor * value, float_factor * error_scale
        if key not in total:
            total[key] = term, term_error_scale
            continue
        earlier, earlier_error_scale = total[key]
        summed = earlier + term
        if abs(summed) <= CANCELLED * abs(term):
            summed = ZERO
        total[key] = summed, earlier_error_scale + term_error_scale
