"""Junctions hold nothing, so they are eliminated: each is a weighted mean of what really holds fluid."""

Mixture = dict[int, float]


def resolve(mixtures: dict[int, Mixture]) -> None:
    """Rewrite each junction's mixture of nodes, in place, so that it names no junction.

    This is Gaussian elimination that never subtracts, so loops of junctions lose no accuracy.
    """
    order = {junction: place for place, junction in enumerate(mixtures)}
    for junction, mixture in mixtures.items():
        place = order[junction]
        while earlier := [node for node in mixture if order.get(node, place) < place]:
            _substitute(mixture, min(earlier, key=order.__getitem__), mixtures)
        if mixture.pop(junction, None) is not None and (total := sum(mixture.values())):
            for node in mixture:
                mixture[node] /= total
    for mixture in reversed(mixtures.values()):
        for node in [node for node in mixture if node in order]:
            _substitute(mixture, node, mixtures)


def _substitute(mixture: Mixture, junction: int, mixtures: dict[int, Mixture]) -> None:
    share = mixture.pop(junction)
    for node, weight in mixtures[junction].items():
        mixture[node] = mixture.get(node, 0.0) + share * weight
