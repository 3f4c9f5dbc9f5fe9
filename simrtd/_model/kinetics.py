"""What changes in a parcel of fluid by itself: reactions, their heat, and cooling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._model.rate_terms import LawTerm, PowerTerm, Term
from simrtd._model.signals import Signal


@dataclass(frozen=True, eq=False)
class Cooler:
    """dT/dt gains `table[row]`·(coolant − T). The next row holds a constant coolant, and 0 where it is a signal."""

    row: int
    heat: int
    effect: Array
    signals: tuple[tuple[int, Signal], ...]  # the row that is 1 where the signal applies

    def warming(self, state: Array, table: Array, time: Array | float) -> Array:
        coolant = table[self.row + 1]
        for row, signal in self.signals:
            coolant = coolant + table[row] * np.where(np.less(time, 0), signal.before, signal.at(time))
        return table[self.row] * (coolant - state[..., self.heat])


@dataclass(frozen=True, eq=False)
class Kinetics:
    """States have sites and then channels as their last axes. `effects` is the change of each channel by each term."""

    channels: tuple[str, ...]
    terms: tuple[Term, ...]
    effects: Array
    table: Array
    cooler: Cooler | None = None

    def at(self, sites: Array | list[int]) -> "Kinetics":
        return replace(self, table=np.ascontiguousarray(self.table[:, sites]))

    @cached_property
    def inert(self) -> bool:
        rows = [term.row for term in self.terms] + ([self.cooler.row] if self.cooler else [])
        return not self.table[rows].any()

    @cached_property
    def linear(self) -> bool:
        return self.inert or all(
            isinstance(term, PowerTerm)
            and term.heat is None
            and [(each.order, each.consumed) for each in term.powers] == [(1, True)]
            for term in self.terms
        )

    @cached_property
    def signals(self) -> list[Signal]:
        return [signal for row, signal in self.cooler.signals if self.table[row].any()] if self.cooler else []

    @cached_property
    def has_laws(self) -> bool:
        return any(isinstance(term, LawTerm) for term in self.terms)

    @cached_property
    def exhaustible(self) -> Array:
        """Which channels can run out in a finite time."""
        flags = np.zeros(len(self.channels), bool)
        for term in self.terms:
            if isinstance(term, PowerTerm):
                flags[[power.channel for power in term.powers if power.order < 1]] = True
            else:
                flags[list(term.reactants)] = True
        return flags

    def source(self, state: Array, time: Array | float = 0.0) -> Array:
        """The rate of change. `time` broadcasts against the state without its channels."""
        rates = np.empty((*state.shape[:-1], len(self.terms)))
        for index, term in enumerate(self.terms):
            rates[..., index] = term.rate(state, self.table)
        source = rates @ self.effects
        if self.cooler:
            source += self.cooler.warming(state, self.table, time)[..., None] * self.cooler.effect
        return source

    def jacobian(self, state: Array) -> Array:
        """The derivative of `source` at each site: (sites, channels, channels)."""
        gradients = np.zeros((len(state), len(self.terms), len(self.channels)))
        for index, term in enumerate(self.terms):
            term.gradient(state, self.table, gradients[:, index])
        blocks = self.effects.T @ gradients
        if self.cooler:
            blocks[:, :, self.cooler.heat] -= self.table[self.cooler.row, :, None] * self.cooler.effect
        return blocks

    def that_can_run(self, supplied: Array, sizes: Array) -> "Kinetics":
        """Without the terms that lack a species for good: rounding errors must not seed an autocatalyst."""
        present = supplied.copy()
        running = np.zeros(len(self.terms), bool)
        while True:
            now = np.array([self._can_run(term, present, sizes) for term in self.terms], bool)
            if (now <= running).all():
                break
            running |= now
            present |= (self.effects[running] != 0).any(axis=0)
        if running.all():
            return self
        terms = tuple(term for term, runs in zip(self.terms, running, strict=True) if runs)
        return replace(self, terms=terms, effects=self.effects[running])

    def _can_run(self, term: Term, present: Array, sizes: Array) -> bool:
        if isinstance(term, PowerTerm):
            return all(present[power.channel] for power in term.powers)
        if all(present[channel] for _, channel, _ in term.channels):
            return True
        trials = np.array([1e-6, 0.01, 0.37, 1.0, 100.0])[:, None, None] * np.where(present, sizes, 0.0)
        return bool(abs(term.rate(trials, self.table)).max() > 1e-60 * sizes.min())

    @cached_property
    def has_one_steady_state(self) -> bool:
        """True only where that is certain: no term speeds itself up, directly or through others."""
        terms = [term for term in self.terms if isinstance(term, PowerTerm)]
        if len(terms) < len(self.terms):
            return False
        for term, effect in zip(terms, self.effects, strict=True):
            if not all(power.consumed for power in term.powers) or (term.heat is not None and effect[term.heat] > 0):
                return False
        if len(terms) <= 1:
            return True
        if any(term.heat is not None for term in terms):
            return False
        one_reaction = np.linalg.matrix_rank(self.effects) == 1
        return bool(one_reaction or (all(len(term.powers) == 1 for term in terms) and self._is_one_way(terms)))

    def _is_one_way(self, terms: list[PowerTerm]) -> bool:
        """Whether no species leads back to itself."""
        leads = np.zeros((len(self.channels),) * 2)
        for term, effect in zip(terms, self.effects, strict=True):
            leads[term.powers[0].channel] += effect > 0
        return not np.linalg.matrix_power(leads, len(leads)).any()
