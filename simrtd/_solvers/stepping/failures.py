"""Why an integration has failed, in the user's words."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._system.dynamics import Dynamics
from simrtd._system.system import System

# A value has run away at this multiple of its size, and is below zero by more than any undershoot at this share.
RUNAWAY = 1e6
_OVERDRAWN = 1e-7
# No solver follows a rate that is half as fast at this share of the rounding as at the rounding itself.
_WITHIN_ROUNDING = 0.01
# A half-saturation constant of this share of its species' size is followed easily.
_SAFE_SHARE = 1e-6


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


def breakdown_of(system: Dynamics, sizes: Array, time: float, state: Array) -> SolverError:
    """Blames the entry that changes fastest for its size. `sizes` are by quantity."""
    if isinstance(system, System) and (error := abrupt_stop(system, sizes, time, state)):
        return error
    sizes = sizes[system.quantities]
    speeds = np.nan_to_num(abs(system.rates(time - system.origin, state)), nan=np.inf) / (sizes + abs(state))
    speeds[system.size :] = 0.0
    if isinstance(system, System):
        speeds[system.is_bookkeeping] = -1.0
    worst = int(speeds.argmax())
    value = state[worst] if np.isfinite(speeds[worst]) else np.nan
    return breakdown(f"At time {time:.6g}", system.describe(worst), float(value), float(sizes[worst]))


def abrupt_stop(system: System, sizes: Array, time: float, state: Array) -> SolverError | None:
    """If a species has run out in a cell, and a written law keeps its full speed until far too little is left."""
    cells, by_member = system.layout.cells, state.reshape(len(system.members), -1)
    for species in np.flatnonzero(system.kinetics.exhaustible):
        entries, rounding = system.layout.fluid[:cells, species], system.rounding_share * sizes[species]
        has_run_out = abs(by_member[:, entries]) < rounding
        gains = []
        for level in (0.0, _WITHIN_ROUNDING * rounding, rounding):
            trial = by_member.copy()
            trial[:, entries] = level
            gains.append(_local_rates(system, time, trial)[..., species])
        use_near_zero, use_at_rounding = gains[0] - gains[1], gains[0] - gains[2]
        is_abrupt = (use_at_rounding > 0) & (use_near_zero > use_at_rounding / 2)
        for _, cell in np.argwhere(has_run_out & is_abrupt)[:1]:
            name, place = system.layout.parts_of(entries[cell])
            safe = _SAFE_SHARE * sizes[species]
            return SolverError(
                f"At time {time:.6g}, {name} has run out in '{place}', and a rate law stops too abruptly to follow.\n"
                f"In {name} / (K + {name}), make K {safe:.0e} or more, or use k with the order 0."
            )
    return None


def refuse_negatives(system: System, sizes: Array, time: float, state: Array) -> None:
    """A species in a cell is overdrawn if it is below zero, and would still be consumed at zero."""
    cells, count = system.layout.cells, system.form.species
    negative = below_zero(system.fluid(state)[:, :cells, :count], sizes[:count])
    if not negative.any():
        return
    entries, at_zero = system.layout.fluid[:, :count], state.reshape(len(system.members), -1).copy()
    at_zero[:, entries] = np.maximum(at_zero[:, entries], 0.0)
    still_consumed = _local_rates(system, time, at_zero)[..., :count] < 0
    for _, cell, species in np.argwhere(negative & still_consumed)[:1]:
        raise went_negative(f"By time {time:.6g}", *system.layout.parts_of(cell * system.channels + species))


def _local_rates(system: System, time: float, by_member: Array) -> Array:
    """What reactions and transfers add, by member, cell and channel."""
    rates = system.value_of(("local_rates",), by_member.ravel(), time - system.origin)
    return rates.reshape(-1, system.layout.cells, system.channels)


def below_zero(species: Array, sizes: Array) -> Array:
    return species < -_OVERDRAWN * sizes


def went_negative(when: str, species: str, place: str) -> SolverError:
    return SolverError(
        f"{when}, a rate law drives {species} in '{place}' negative: it does not stop when {species} is used up.\n"
        f"Multiply the rate by {species} / (K + {species}) with K about a millionth of the usual {species}, "
        "or use k with an order."
    )
