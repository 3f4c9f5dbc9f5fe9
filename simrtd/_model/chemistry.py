"""What the fluid carries, and what reactions do to it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Case, Reaction

TEMPERATURE = "the temperature"
# Ledgers travel with the fluid and book what reactions and cooling add, so that a balance can be drawn up.
HEAT_LEDGER = "the heat balance"
MASS_LEDGER = "the mass balance"

# A species with less than this share in every conserved sum is in none.
_NOT_CONSERVED = 1e-9


def changes_by(reaction: Reaction) -> dict[str, float]:
    """The net change of each species that the reaction names."""
    changes = {name: -coefficient for name, coefficient in reaction.reactants.items()}
    for name, coefficient in reaction.products.items():
        changes[name] = changes.get(name, 0.0) + coefficient
    return changes


def stoichiometry(case: Case, reactions: Sequence[Reaction] | None = None) -> Array:
    """The change of each species by each of the case's reactions, or of those given."""
    return _stoichiometry(case.reactions if reactions is None else tuple(reactions), case.species).copy()


@lru_cache(maxsize=8)
def _stoichiometry(reactions: tuple[Reaction, ...], species: tuple[str, ...]) -> Array:
    changes = [changes_by(reaction) for reaction in reactions]
    rows = [[change.get(name, 0.0) for name in species] for change in changes]
    return np.array(rows, dtype=float).reshape(len(changes), len(species))


def conserved(changes: Array) -> Array:
    """The projection on those sums of channels that no reaction changes."""
    return _conserved(changes.astype(float).tobytes(), changes.shape).copy()


@lru_cache(maxsize=8)
def _conserved(entries: bytes, shape: tuple[int, ...]) -> Array:
    changes = np.frombuffer(entries).reshape(shape)
    return np.eye(shape[1]) - np.linalg.pinv(changes) @ changes


def channel_names(case: Case, ledgers: bool = False) -> tuple[str, ...]:
    """The species, then the temperature, then ledgers."""
    names = list(case.species)
    if case.heat_capacity:
        names += [TEMPERATURE, HEAT_LEDGER] if ledgers else [TEMPERATURE]
    if ledgers and case.reactions and conserved(stoichiometry(case)).diagonal().min() < _NOT_CONSERVED:
        names.append(MASS_LEDGER)
    return tuple(names)
