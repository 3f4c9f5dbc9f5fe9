"""Builds a case's Kinetics, with a column for each compartment and a last one where nothing happens."""

from collections.abc import Callable, Mapping

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Case, PowerLaw, RateLaw, Reaction
from simrtd._model.kinetics import Cooler, Kinetics
from simrtd._model.rate_terms import LawTerm, Power, PowerTerm, Term
from simrtd._model.signals import Signal

TEMPERATURE = "the temperature"
# Ledgers travel with the fluid and book what reactions and cooling add, so that a balance can be drawn up.
HEAT_LEDGER = "the heat balance"
MASS_LEDGER = "the mass balance"


def stoichiometry(case: Case) -> Array:
    """The change of each species by each reaction."""
    changes = [
        [reaction.products.get(name, 0.0) - reaction.reactants.get(name, 0.0) for name in case.species]
        for reaction in case.reactions
    ]
    return np.array(changes, dtype=float).reshape(len(case.reactions), len(case.species))


def of_low_order(case: Case) -> set[str]:
    """The species that have an order below 1 in some reaction."""
    laws = [law for each in case.reactions for law in (each.forward, each.reverse) if isinstance(law, PowerLaw)]
    return {name for law in laws for name, order in law.orders.items() if order < 1}


def conserved(changes: Array) -> Array:
    """The projection on those sums of channels that no reaction changes."""
    return np.eye(changes.shape[1]) - np.linalg.pinv(changes) @ changes


def channel_names(case: Case, ledgers: bool = False) -> tuple[str, ...]:
    """What the fluid carries: the species, then the temperature, then ledgers."""
    names = list(case.species)
    if case.heat_capacity:
        names += [TEMPERATURE, HEAT_LEDGER] if ledgers else [TEMPERATURE]
    if ledgers and case.reactions and conserved(stoichiometry(case)).diagonal().min() < 1e-9:
        names.append(MASS_LEDGER)
    return tuple(names)


def build_kinetics(
    case: Case,
    channels: tuple[str, ...],
    rounding: Array,
    volumes: Array,
    view: Callable[[Signal], Signal],
    members: int,
) -> Kinetics:
    """`view` says how signals are taken: as they are, or frozen at a value. Each member gets its own columns."""
    builder = _Builder(case, channels, rounding)
    for reaction, change in zip(case.reactions, stoichiometry(case), strict=True):
        builder.add(reaction, change)
    cooler = builder.cooler(volumes, view)
    effects = np.array(builder.effects).reshape(len(builder.terms), len(channels))
    table = np.empty((len(builder.rows), members, builder.columns))
    for index, row in enumerate(builder.rows):
        table[index] = row
    return Kinetics(
        channels, tuple(builder.terms), effects, table.reshape(len(table), members * builder.columns), cooler
    )


class _Builder:
    def __init__(self, case: Case, channels: tuple[str, ...], rounding: Array) -> None:
        self._case, self._rounding = case, rounding
        self._compartments = case.layout.compartments
        self._index = {name: channel for channel, name in enumerate(channels)}
        self._heat = self._index.get(TEMPERATURE)
        self.columns = len(self._compartments) + 1
        self.rows: list[Array] = []
        self.terms: list[Term] = []
        self.effects: list[Array] = []

    def _by_site(self, values: list[float], nowhere: float = 0.0) -> Array:
        return np.array([*values, nowhere], dtype=float)

    def _temperatures(self) -> Array:
        return self._by_site([compartment.temperature or 1.0 for compartment in self._compartments], 1.0)

    def _warming(self, kelvins: float) -> Array:
        effect = np.zeros(len(self._index))
        if self._heat is not None:
            effect[self._heat] = kelvins
        if HEAT_LEDGER in self._index:
            effect[self._index[HEAT_LEDGER]] = -kelvins
        return effect

    def add(self, reaction: Reaction, change: Array) -> None:
        effect = self._warming(-reaction.enthalpy / (self._case.heat_capacity or 1.0))
        effect[: len(change)] = change
        if MASS_LEDGER in self._index:
            effect[self._index[MASS_LEDGER]] = -change.sum()
        if reaction.places is None:
            runs = np.ones(self.columns)
            runs[-1] = 0.0
        else:
            runs = self._by_site([compartment.name in reaction.places for compartment in self._compartments])
        for law, direction in ((reaction.forward, effect), (reaction.reverse, -effect)):
            if law is not None:
                build = self._power_term if isinstance(law, PowerLaw) else self._law_term
                self.terms.append(build(law, direction, runs))  # type: ignore[arg-type]
                self.effects.append(direction)

    def _power_term(self, law: PowerLaw, effect: Array, runs: Array) -> Term:
        powers = tuple(
            Power(channel, order, bool(effect[channel] < 0), float(self._rounding[channel]))
            for channel, order in self._by_channel(law.orders)
            if order > 0 or effect[channel] < 0
        )
        row, factors = len(self.rows), law.factor * runs
        arrhenius = np.any(law.activation_temperature)
        if arrhenius and self._heat is not None:
            self.rows += [factors, np.asarray(law.activation_temperature)]
            return PowerTerm(row, powers, self._heat)
        if arrhenius:
            factors = np.where(runs > 0, factors * np.exp(-law.activation_temperature * runs / self._temperatures()), 0)
        self.rows.append(factors)
        return PowerTerm(row, powers)

    def _by_channel(self, orders: Mapping[str, float]) -> list[tuple[int, float]]:
        return [(self._index[name], order) for name, order in orders.items()]

    def _law_term(self, law: RateLaw, effect: Array, runs: Array) -> Term:
        row, channels, constants = len(self.rows), [], []
        self.rows.append(runs)
        for name in sorted(law.expression.names):
            channel = self._index.get(name)
            if channel is None and name not in law.constants:
                channel = self._heat
            if channel is not None:
                channels.append((name, channel, float(self._rounding[channel])))
                continue
            constants.append(name)
            self.rows.append(np.asarray(law.constants[name]) if name in law.constants else self._temperatures())
        reactants = frozenset(np.flatnonzero(effect[: len(self._case.species)] < 0).tolist())
        return LawTerm(row, law.expression, tuple(channels), tuple(constants), reactants)

    def cooler(self, volumes: Array, view: Callable[[Signal], Signal]) -> Cooler | None:
        if self._heat is None or not any(compartment.cooling for compartment in self._compartments):
            return None
        row = len(self.rows)
        speeds, coolants = np.zeros((2, self.columns))
        self.rows += [speeds, coolants]
        signal_rows: dict[Signal, int] = {}
        for site, compartment in enumerate(self._compartments):
            if not compartment.cooling or not volumes[site]:
                continue
            speeds[site] = compartment.cooling.conductance / (volumes[site] * (self._case.heat_capacity or 1.0))
            coolant = view(compartment.cooling.temperature)
            if not coolant.varies:
                coolants[site] = coolant.long_run
                continue
            if coolant not in signal_rows:
                signal_rows[coolant] = len(self.rows)
                self.rows.append(np.zeros(self.columns))
            self.rows[signal_rows[coolant]][site] = 1.0
        return Cooler(row, self._heat, self._warming(1.0), tuple((row, signal) for signal, row in signal_rows.items()))
