"""Whether a run oscillates of itself. If so its errors add up, where others' die away."""

import numpy as np

from simrtd._arrays import Array
from simrtd._solvers.transient.samples import Samples
from simrtd._system.formulation.dependence import operands_in_time
from simrtd._system.formulation.form import Form
from simrtd._system.system import System

# It shows as more turning points than these, beyond those that the signals force.
_FREE_TURNS, _TURNS_A_BREAKPOINT, _TURNS_A_PERIOD = 8, 2, 4
# A log forces too many turns for that. There a mode must at times swing with no more damping than this, per radian,
# or grow at a rate that would multiply an error by e to this power over the run.
_LEAST_DAMPING, _HARMFUL_GROWTH = 0.05, 5
_MOST_ENTRIES_FOR_EIGENVALUES = 400
# A switch that goes on cycling passes the error in each of its times on to the next.
_FLIPS_OF_A_CYCLE = 2


def may_oscillate(system: System) -> bool:
    """It takes feedback: within the kinetics, or by arithmetic that follows the plant, with or without a controller."""
    return system.kept("feedback", lambda: _has_feedback(system.form)) or not system.kinetics.has_one_steady_state


def _has_feedback(form: Form) -> bool:
    reads_the_plant = any(operand[0] == "reading" for operand in operands_in_time(form))
    has_written_transfers = any(each.is_written for each in form.transfers)
    return reads_the_plant or has_written_transfers or any(each.kind == "state" for each in form.variables)


def oscillates(system: System, samples: Samples, end: float) -> bool:
    if any(event.kind == "switch" and flips > _FLIPS_OF_A_CYCLE for event, flips in system.modes.flips.items()):
        return True
    timetable = system.current_timetable
    breakpoints = np.count_nonzero(timetable.breakpoints < end) + len(system.doses)
    forced = _TURNS_A_BREAKPOINT * breakpoints + _TURNS_A_PERIOD * end / timetable.shortest_period
    if samples.turns_more_often_than(_FREE_TURNS + forced):
        return True
    # The waves in a settler's layers have such modes too, but leave with the flow.
    if timetable.row_spacing(end) is None or system.form.transfers:
        return False
    return any(_has_a_lasting_mode(system, state, end) for state in samples.snapshots)


def _has_a_lasting_mode(system: System, state: Array, end: float) -> bool:
    entries = np.flatnonzero(system.takes_part_in_steady_state[: system.layout.size])
    if len(entries) > _MOST_ENTRIES_FOR_EIGENVALUES:
        return False
    rows, columns = system.program.pattern
    jacobian = np.zeros((system.layout.width, system.layout.width))
    jacobian[rows, columns] = system.jacobian(0.0, state)[: len(rows)]
    modes = np.linalg.eigvals(jacobian[np.ix_(entries, entries)])
    turns_often = abs(modes.imag) * end > np.pi * _FREE_TURNS
    swings = turns_often & (modes.real > -_LEAST_DAMPING * abs(modes.imag))
    grows = modes.real * end > _HARMFUL_GROWTH
    return bool((swings | grows).any())
