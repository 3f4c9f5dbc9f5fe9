"""What can be said of a case's reactions without solving anything."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simrtd._arithmetic.expressions import Expression
from simrtd._arithmetic.factors import roots_of
from simrtd._arrays import Array
from simrtd._model.case import Case, PowerLaw, RateLaw, Reaction
from simrtd._model.chemistry import stoichiometry

# A written law is tried at these multiples of the species' sizes, and at this temperature, to see if it can run.
_TRIAL_SIZES = np.array([1e-6, 0.01, 0.37, 1.0, 100.0])
_TRIAL_TEMPERATURE = 300.0
_NO_RATE = 1e-60


class Direction(NamedTuple):
    """One way of a reaction. Its `number` is twice the reaction's, plus 1 for the reverse.

    `change` is by species, and `warming` in K.
    """

    number: int
    law: PowerLaw | RateLaw
    change: Array
    warming: float


def directions_of(case: Case) -> list[Direction]:
    """Of all reactions, also as they are where compartments have parameters of their own."""
    numbered: dict[Reaction, int] = {}
    for reactions in (case.reactions, *case.local_reactions.values()):
        numbered |= {reaction: index for index, reaction in enumerate(reactions)}
    directions = []
    for (reaction, index), change in zip(numbered.items(), stoichiometry(case, list(numbered)), strict=True):
        warming = -reaction.enthalpy / (case.heat_capacity or 1.0)
        directions.append(Direction(2 * index, reaction.forward, change, warming))
        if reaction.reverse:
            directions.append(Direction(2 * index + 1, reaction.reverse, -change, -warming))
    return directions


class Kinetics:
    """Arrays are by species."""

    def __init__(self, case: Case, directions: list[Direction] | None = None) -> None:
        self._case = case
        self._index = {name: index for index, name in enumerate(case.species)}
        self.directions = directions_of(case) if directions is None else directions

    @cached_property
    def changes(self) -> Array:
        """By direction and species."""
        return np.array([each.change for each in self.directions]).reshape(len(self.directions), len(self._index))

    @cached_property
    def _power_laws(self) -> list[tuple[PowerLaw, Direction]]:
        return [(each.law, each) for each in self.directions if isinstance(each.law, PowerLaw)]

    @property
    def has_written_laws(self) -> bool:
        return len(self._power_laws) < len(self.directions)

    def _follows_heat(self, law: PowerLaw) -> bool:
        return bool(self._case.heat_capacity and law.activation_temperature)

    def _consumes_all(self, law: PowerLaw, direction: Direction) -> bool:
        return all(direction.change[self._index[name]] < 0 for name in law.orders)

    @cached_property
    def linear(self) -> bool:
        return not self.has_written_laws and all(
            list(law.orders.values()) == [1] and self._consumes_all(law, each) and not self._follows_heat(law)
            for law, each in self._power_laws
        )

    @cached_property
    def of_low_order(self) -> Array:
        """Which species have an order below 1 somewhere."""
        low = {name for law, _ in self._power_laws for name, order in law.orders.items() if order < 1}
        low.update(name for each in self.directions if isinstance(each.law, RateLaw) for name in self._rooted(each.law))
        return np.array([name in low for name in self._index], bool)

    @property
    def has_power_law_below_one(self) -> bool:
        return any(order < 1 for law, _ in self._power_laws for order in law.orders.values())

    def _rooted(self, law: RateLaw) -> Iterator[str]:
        """The species of which a written law takes a root."""
        for name, exponent in roots_of(law.expression.tree, self._index):
            order = Expression(exponent)
            if order.names <= law.constants.keys() and 0 < order.evaluate(law.constants) < 1:
                yield name

    @cached_property
    def of_order_zero(self) -> Array:
        """Which species have the order 0 somewhere."""
        zero = {name for law, _ in self._power_laws for name, order in law.orders.items() if order == 0}
        return np.array([name in zero for name in self._index], bool)

    @cached_property
    def exhaustible(self) -> Array:
        """Which species may run out in a finite time."""
        written = [isinstance(each.law, RateLaw) for each in self.directions]
        return self.of_low_order | (self.changes[written] < 0).any(axis=0)

    def that_can_run(self, supplied: Array, sizes: Array) -> "Kinetics":
        """Without the directions that lack a species for good: rounding errors must not seed an autocatalyst."""
        present, waiting = supplied.copy(), self.directions
        while starting := [each for each in waiting if self._can_run(each, present, sizes)]:
            for direction in starting:
                present |= direction.change != 0
            started = {direction.number for direction in starting}
            waiting = [each for each in waiting if each.number not in started]
        if not waiting:
            return self
        dormant = {direction.number for direction in waiting}
        return Kinetics(self._case, [each for each in self.directions if each.number not in dormant])

    def _can_run(self, direction: Direction, present: Array, sizes: Array) -> bool:
        law = direction.law
        if isinstance(law, PowerLaw):
            return all(present[self._index[name]] for name in law.orders)
        named = {name: self._index[name] for name in law.expression.names if name in self._index}
        if law.varying or present[list(named.values())].all():
            return True
        trials = {name: _TRIAL_SIZES * sizes[index] * present[index] for name, index in named.items()}
        rates = law.expression.evaluate({"T": _TRIAL_TEMPERATURE, **law.constants, **trials})
        depends_on_temperature = "T" in law.expression.names - law.constants.keys()
        least = 0.0 if depends_on_temperature else _NO_RATE * sizes.min()
        return bool((abs(rates) > least).any())

    @cached_property
    def has_one_steady_state(self) -> bool:
        """True only where that is certain: no direction speeds itself up, directly or through others."""
        laws = self._power_laws
        if self.has_written_laws:
            return False
        if any(
            not self._consumes_all(law, each) or (self._follows_heat(law) and each.warming > 0) for law, each in laws
        ):
            return False
        if len(laws) <= 1:
            return True
        if any(self._follows_heat(law) for law, _ in laws):
            return False
        one_reaction = np.linalg.matrix_rank(self.changes) == 1
        is_simple = all(len(law.orders) == 1 for law, _ in laws)
        return bool(one_reaction or (is_simple and self._is_one_way()) or self._is_sequential())

    def _is_sequential(self) -> bool:
        """Whether the directions can be solved for one after the other, as none changes the rate of an earlier one."""
        read = np.array([[name in law.orders for name in self._index] for law, _ in self._power_laws])
        acts_on = np.array([each.change != 0 for _, each in self._power_laws])[:, : len(self._index)] @ read.T
        np.fill_diagonal(acts_on, False)
        return not np.linalg.matrix_power(acts_on, len(acts_on)).any()

    def _is_one_way(self) -> bool:
        """Whether no species leads back to itself."""
        leads = np.zeros((len(self._index),) * 2)
        for law, direction in self._power_laws:
            leads[self._index[next(iter(law.orders))]] += direction.change > 0
        return not np.linalg.matrix_power(leads, len(leads)).any()
