"""The tolerances of a transient: the system's own, changed where less will do or more is needed."""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import SolverOptions
from simrtd._system.accuracy import DEFAULT_RTOL, TIGHTEST_RTOL, Accuracy
from simrtd._system.states import Kind
from simrtd._system.system import System

# With a vessel known by its distribution each step costs a batch curve, and collocation's estimate of its
# error is cautious. So the relative tolerance is this, and the absolute one so many times the usual.
_RTOL_WITH_DISTRIBUTIONS, _LOOSER, _LOOSER_IF_EXHAUSTIBLE = 3e-7, 300, 10
# On a mesh most steps go to ripples that die out at once. In trials these tolerances left
# errors of up to 3e-6. The absolute tolerance is a share of each size, or of the rounding of an order below 1.
_RTOL_ON_A_MESH, _ATOL_ON_A_MESH, _LOOSER_ON_A_MESH = 1e-7, 1e-10, 100
# Where a reactant of order 0 comes back, a step can hide that share of all that reacts in it.
_WITHIN_ROUNDING, _WITHIN_ROUNDING_OF_ORDER_ZERO = 3e-3, 3e-4
# With pipes, collocation runs the mesh, and its estimate of its error is far more cautious.
_RTOL_ON_A_MESH_WITH_PIPES = 1e-6
# Several pipes in loops split a jump into thousands, and each that is above the tolerance costs a step.
_RTOL_WITH_LOOPS_OF_PIPES = 3e-7
# The rows of a log keep the steps short, and a plant with a throughflow forgets its errors.
_RTOL_WITH_A_LOG = 1e-7
# But layers whose settling fluxes tie magnify the error of a step some ten thousand times.
_RTOL_WITH_A_LOG_AND_SETTLING = 1e-10
# Most methods judge the mean square error. No entry's own may exceed this, however many there are to hide among.
_WORST_ERROR = 1e-6
# What peaks below so many absolute tolerances is a trace. It gets this share of its peak, but no less than this share
# of the system's own tolerance.
TRACE, _SHARE_OF_TRACE, _MOST_TIGHTENING = 1e6, 1e-8, 1e-12


def usual_accuracy(system: System, end: float) -> Accuracy:
    """For a run up to the time `end`. Where the scenario has solver options, they hold as they are."""
    if system.case.solver != SolverOptions():
        return system.accuracy
    accuracy = _suited_to_the_plant(system, end)
    return replace(accuracy, rtol=min(accuracy.rtol, system.program.loosest_rtol))


def _suited_to_the_plant(system: System, end: float) -> Accuracy:
    accuracy = system.accuracy
    if any(passage.distribution for passage in system.network.passages):
        looser = np.full(len(accuracy.atol), float(_LOOSER))
        looser[: system.form.species][system.kinetics.exhaustible] = _LOOSER_IF_EXHAUSTIBLE
        return replace(accuracy, rtol=_RTOL_WITH_DISTRIBUTIONS, atol=looser * accuracy.atol)
    if system.form.topology.has_mesh and not system.is_linear and accuracy.rtol == DEFAULT_RTOL:
        return _on_a_mesh(system)
    if np.count_nonzero(system.network.transport.passages_in_loops) > 1:
        return replace(accuracy, rtol=_RTOL_WITH_LOOPS_OF_PIPES)
    if _is_flushed_by_a_log(system, end):
        return replace(accuracy, rtol=_RTOL_WITH_A_LOG_AND_SETTLING if _settles(system) else _RTOL_WITH_A_LOG)
    return accuracy


def _on_a_mesh(system: System) -> Accuracy:
    accuracy = system.accuracy
    within = _WITHIN_ROUNDING_OF_ORDER_ZERO if system.kinetics.of_order_zero.any() else _WITHIN_ROUNDING
    share = max(_ATOL_ON_A_MESH, within * (system.rounding / accuracy.sizes).max())
    atol = np.minimum(_LOOSER_ON_A_MESH * accuracy.atol, share * accuracy.sizes)
    atol = np.minimum(atol, np.where(system.rounding > 0, within * system.rounding, np.inf))
    rtol = _RTOL_ON_A_MESH_WITH_PIPES if system.layout.passages else _RTOL_ON_A_MESH
    return replace(accuracy, rtol=rtol, atol=atol)


def _is_flushed_by_a_log(system: System, end: float) -> bool:
    if system.layout.passages or system.form.levels or not system.typical_flow:
        return False
    return system.timetable(end).row_spacing(end) is not None


def _settles(system: System) -> bool:
    """Whether species move by a flow of their own that is given by arithmetic."""
    return any(each.rule == "flow" and each.is_written for each in system.form.transfers)


def for_mean_squares(system: System, accuracy: Accuracy) -> Accuracy:
    """Tighter for a method that judges a step by the mean square of its errors, unless the run is a rough one."""
    if accuracy.rtol >= _WORST_ERROR:
        return accuracy
    given, dilution = system.case.solver, np.sqrt(system.size)
    rtol, atol = accuracy.rtol, accuracy.atol.copy()
    if given.rtol is None:
        rtol = max(min(rtol, _WORST_ERROR / dilution), TIGHTEST_RTOL)
    if given.atol is None and not system.form.topology.has_mesh:
        # A reactant of order 0 comes back in one tank at a time, and only its absolute tolerance sees that.
        atol[: system.form.species][system.kinetics.of_order_zero] /= dilution
    return replace(accuracy, rtol=rtol, atol=atol)


def for_traces(system: System, accuracy: Accuracy, peaks: Array | None) -> Accuracy | None:
    """Tighter tolerances, if a peak at an outlet, or anywhere, has turned out far below the size expected of it."""
    if peaks is None or system.case.solver.atol is not None:
        return None
    lowest = np.full(len(accuracy.atol), np.inf)
    lowest[: system.form.species] = _lowest_peaks_of_species(system, peaks)
    for entry in system.layout.of_kind(Kind.VOLUME, Kind.STATE):
        lowest[system.layout.quantities[entry]] = peaks[entry] or np.inf
    if system.layout.passages:
        # A peak below the tolerance is noise, and a further run through passages would be dear.
        lowest[lowest < accuracy.atol] = 0.0
    tighter = np.maximum(_SHARE_OF_TRACE * lowest, _MOST_TIGHTENING * system.accuracy.atol)
    traces = (lowest < TRACE * accuracy.atol) & (tighter < accuracy.atol)
    return replace(accuracy, atol=np.where(traces, tighter, accuracy.atol)) if traces.any() else None


def _lowest_peaks_of_species(system: System, peaks: Array) -> Array:
    """Among the outlets' and the whole plant's. It is infinite for what is absent, or is fed and may run out."""
    topology, count = system.form.topology, system.form.species
    in_fluid = system.fluid(peaks)[..., :count]
    outputs, outlets = topology.outputs, topology.outlet_rows
    draws = np.isin(outputs.rows, outlets) & (outputs.columns < in_fluid.shape[1])
    at_outlets = np.zeros((len(topology.locations), len(in_fluid), count))
    np.maximum.at(at_outlets, outputs.rows[draws], in_fluid[:, outputs.columns[draws]].swapaxes(0, 1))
    candidates = np.vstack([*at_outlets[outlets], in_fluid.max(axis=1, initial=0.0)])
    lowest = np.where(candidates > 0, candidates, np.inf).min(axis=0)
    lowest[system.kinetics.exhaustible & (system.supplied[:count] > 0)] = np.inf
    return lowest
