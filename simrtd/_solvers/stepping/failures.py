"""Why an integration has failed, in the user's words."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError

# A value has run away at this multiple of its size, and is below zero by more than any undershoot at this share.
RUNAWAY = 1e6
_OVERDRAWN = 1e-7


class Stalled(SolverError):
    """The steps have become too short, though nothing is plainly wrong with the scenario."""


def breakdown(when: str, what: str, value: float, size: float) -> SolverError:
    if np.isnan(value):
        return SolverError(
            f"{when}, the rate at which {what} changes is not a number.\n"
            "Check the rate laws for a root or logarithm of a negative number, a division by zero, or a runaway."
        )
    if abs(value) > RUNAWAY * size:
        return SolverError(
            f"{when}, {what} grows without bound.\n"
            "Check the reactions and rate laws for a runaway, or end the run before then."
        )
    return Stalled(
        f"{when}, the solver cannot follow {what}: its steps have become too short.\n"
        "Check for extreme rate constants or jumps in a rate law, shorten the run, or loosen solver: {rtol, atol}."
    )


def below_zero(species: Array, sizes: Array) -> Array:
    return species < -_OVERDRAWN * sizes


def went_negative(when: str, species: str, place: str) -> SolverError:
    return SolverError(
        f"{when}, a rate law drives {species} in '{place}' negative: it does not stop when {species} is used up.\n"
        f"Multiply the rate by {species} / (K + {species}) with a small K, or use k with an order."
    )
