"""Levenberg–Marquardt steps within the unknowns' ranges.

Unlike a general solver it stops once a step gains little beside the noise, as each value costs a simulation.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._estimation.unknowns import Unknown
from simrtd._tracer.fitting.model import Values

Misfit = Callable[[Values], Array | None]
_NEAR_LIMIT = 0.02
_LEAST_DAMPING = 1e-8


class Point(NamedTuple):
    """`squares` is the sum of the squared misfits. A point is not `settled` if the steps ran out."""

    squares: float
    values: Values
    settled: bool = True


def descend(
    misfit: Misfit, unknowns: Sequence[Unknown], start: Values, step: float, gain: float, floor: float, most: int = 40
) -> Point:
    """Whole numbers stay as they are. It stops when a step gains less than `gain` times the squares, plus `floor`."""
    varied = [index for index, unknown in enumerate(unknowns) if not unknown.whole]
    residuals = misfit(start)
    if residuals is None or not varied:
        return Point(np.inf if residuals is None else float(residuals @ residuals), start)

    def values_at(coordinates: Array) -> Values:
        moved = {index: unknowns[index].from_search(each) for index, each in zip(varied, coordinates, strict=True)}
        return tuple(float(moved.get(index, value)) for index, value in enumerate(start))

    low, high = np.array([[unknowns[index].to_search(end) for end in unknowns[index].limits] for index in varied]).T
    here = np.array([unknowns[index].to_search(start[index]) for index in varied])
    point, damping = Point(float(residuals @ residuals), start), 1e-4
    for _ in range(most):
        slopes = _slopes(lambda there: misfit(values_at(there)), here, residuals, step, high)
        gradient, enough = slopes.T @ residuals, gain * point.squares + floor
        held = ((here <= low + 1e-12) & (gradient > 0)) | ((here >= high - 1e-12) & (gradient < 0))
        # A limit is neared in steps, as models lose parameters there and a leap could not be undone.
        least, furthest = (np.where(abs(end - here) < _NEAR_LIMIT, 1.0, 0.9) * (end - here) for end in (low, high))
        failed = False
        for _ in range(12):
            move = _move(slopes * ~held, residuals, damping, least, furthest)
            promised = point.squares - float(np.sum((residuals + slopes @ move) ** 2))
            if promised <= enough:
                if failed or damping <= _LEAST_DAMPING:
                    return point
                damping = _LEAST_DAMPING
                continue
            trial = misfit(values := values_at(here + move))
            if trial is not None and trial @ trial < point.squares:
                break
            damping, failed = max(10 * damping, 1e-5), True
        else:
            return point
        gained = point.squares - float(trial @ trial)
        here, residuals, point = here + move, trial, Point(float(trial @ trial), values)
        damping *= 0.1 if gained > 0.6 * promised else 3.0 if gained < 0.25 * promised else 1.0
    return point._replace(settled=False)


def _slopes(misfit: Callable[[Array], Array | None], here: Array, residuals: Array, step: float, high: Array) -> Array:
    slopes = np.zeros((len(residuals), len(here)))
    for index, direction in enumerate(np.eye(len(here))):
        for change in (step, -step) if here[index] + step <= high[index] else (-step,):
            if (moved := misfit(here + change * direction)) is not None:
                slopes[:, index] = (moved - residuals) / change
                break
    return slopes


def _move(slopes: Array, residuals: Array, damping: float, least: Array, most: Array) -> Array:
    """The damped step, no longer than 1. What would pass its bounds is held there, and the rest solved again."""
    normal, gradient = slopes.T @ slopes, slopes.T @ residuals
    sizes = np.diag(normal)
    normal = normal + np.diag(damping * (sizes + 1e-4 * sizes.max()) + 1e-10 * sizes.max() + 1e-300)
    move, loose = np.zeros(len(sizes)), np.ones(len(sizes), bool)
    while loose.any():
        pull = gradient[loose] + normal[loose][:, ~loose] @ move[~loose]
        move[loose] = -np.linalg.solve(normal[loose][:, loose], pull)
        clipped = np.clip(move, np.maximum(least, -1.0), np.minimum(most, 1.0))
        if (clipped == move).all():
            break
        loose[worst := np.abs(clipped - move).argmax()] = False
        move[worst] = clipped[worst]
    return move
