"""The peaks and dips of a sampled curve. scipy.signal has the like, but takes longer to import than an analysis."""

from simrtd._arrays import Array


def turning_points(values: Array, prominence: float) -> list[int]:
    """The first index, then peaks and dips in turn that stand out by over `prominence`, then the length."""
    turns, best, extreme, direction = [0], 0, values[0], 1
    for index, value in enumerate(values.tolist()):
        gain = (value - extreme) * direction
        if gain < -prominence:
            turns.append(best)
            direction = -direction
        if not -prominence <= gain <= 0:
            best, extreme = index, value
    if direction > 0:
        turns.append(best)
    return [*turns, len(values)]
