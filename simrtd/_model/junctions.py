"""Junctions hold nothing, so they are eliminated: each is a weighted sum of what really holds fluid."""

from typing import Any

# The weight of each node. Weights are numbers or symbols.
Mixture = dict[int, Any]

_TINY = 1e-300


def resolve(mixtures: dict[int, Mixture], sum_to_one: bool = True) -> None:
    """Rewrite each junction's mixture of nodes, in place, so that it names no junction.

    This is Gaussian elimination. Where the weights `sum_to_one` it never subtracts, so loops lose no accuracy.
    """
    order = {junction: place for place, junction in enumerate(mixtures)}
    for junction, mixture in mixtures.items():
        place = order[junction]
        while earlier := [node for node in mixture if order.get(node, place) < place]:
            _substitute(mixture, min(earlier, key=order.__getitem__), mixtures)
        if junction in mixture:
            returning = mixture.pop(junction)
            fresh = sum(mixture.values()) if sum_to_one else 1 - returning
            for node in mixture:
                mixture[node] = mixture[node] / (fresh + _TINY)
    for mixture in reversed(mixtures.values()):
        for node in [node for node in mixture if node in order]:
            _substitute(mixture, node, mixtures)


def _substitute(mixture: Mixture, junction: int, mixtures: dict[int, Mixture]) -> None:
    share = mixture.pop(junction)
    for node, weight in mixtures[junction].items():
        mixture[node] = mixture.get(node, 0.0) + share * weight
