"""A transient on one mesh: from its start to its curves, run again where the tolerances turn out too loose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import warn
from simrtd._model.case import SolverOptions
from simrtd._solvers.passages.spreading import Spread
from simrtd._solvers.transient.closure import balance_errors
from simrtd._solvers.transient.integration import Ending, OutputTimes, integrate
from simrtd._solvers.transient.oscillation import may_oscillate, oscillates
from simrtd._solvers.transient.problem import Past, Problem, problem_of
from simrtd._solvers.transient.samples import Samples
from simrtd._system.accuracy import DEFAULT_RTOL, TIGHTEST_RTOL, Accuracy
from simrtd._system.readout import Operation, split_operation
from simrtd._system.states import Kind
from simrtd._system.system import System

# Curves are right to this share of their peak, and the balances close to it, or to so many relative tolerances.
STATED_ACCURACY = 1e-5
_RTOLS_OF_CLOSURE = 100
# With a vessel known by its distribution each step costs a batch curve, and collocation's estimate of its
# error is cautious. So the relative tolerance is this, and the absolute one so many times the usual.
_RTOL_WITH_DISTRIBUTIONS, _LOOSER, _LOOSER_IF_EXHAUSTIBLE = 3e-7, 300, 10
# Several pipes in loops split a jump into thousands, and each that is above the tolerance costs a step.
_RTOL_WITH_LOOPS_OF_PIPES = 3e-7
# The rows of a log keep the steps short, and a plant with a throughflow forgets its errors.
_RTOL_WITH_A_LOG = 1e-7
# On a mesh most steps go to ripples that die out at once, and the result is confirmed on a finer one. These leave
# errors of up to 3e-6. The absolute tolerance is a share of each size, or of the rounding of an order below 1.
_RTOL_ON_A_MESH, _ATOL_ON_A_MESH, _LOOSER_ON_A_MESH = 1e-7, 1e-10, 100
_WITHIN_ROUNDING, _WITHIN_ROUNDING_OF_ORDER_ZERO = 3e-3, 3e-2
# What peaks below so many absolute tolerances is a trace. It gets this share of its peak, but no less than this share
# of the system's own tolerance.
_TRACE, _SHARE_OF_TRACE, _MOST_TIGHTENING = 1e6, 1e-8, 1e-12
# An oscillation is run again with tolerances so many times as tight.
_TIGHTER = 30
# The histories and the signals reach this far past the last time.
_SPARE_TIME = 1.001


@dataclass
class Trajectory:
    """`concentrations` are by member, time, recorded location and channel. `errors` are those of the balances.

    The `operation` is by member and time. What comes after the `stop_time` is NaN.
    """

    times: Array
    concentrations: Array
    operation: Operation | None
    errors: dict[str, Array]
    method: str
    accuracy: Accuracy
    stop_time: float
    first_empty: dict[str, float]

    @property
    def fails_to_close(self) -> bool:
        return not np.max(list(self.errors.values())) <= max(STATED_ACCURACY, _RTOLS_OF_CLOSURE * self.accuracy.rtol)

    def gap_to(self, better: "Trajectory", least_peaks: Array) -> float:
        """The greatest difference, as a share of each curve's peak, or of its `least_peaks` if that is higher."""
        count = min(len(self.times), len(better.times)) - (not np.isnan(better.stop_time))
        own, other = self.concentrations[:, :count], better.concentrations[:, :count]
        peaks = np.fmax.reduce(abs(other), axis=1, keepdims=True, initial=0.0)
        return float(np.fmax.reduce(abs(own - other) / np.maximum(peaks, least_peaks), axis=None, initial=0.0))


def _warn_of_moving_fronts(system: System, problem: Problem) -> None:
    if not (problem.delays and system.kinetics.of_order_zero.any()):
        return
    channels = np.flatnonzero(system.kinetics.of_order_zero)
    for passage, delay in zip(system.network.passages, problem.delays, strict=True):
        if isinstance(delay, Spread) and delay.runs_out_at_a_changing_age(channels):
            warn(
                f"A reactant of order 0 runs out within '{passage.name}' while its inlet changes. The transient is "
                "good to 1e-5 of what is fed, which may be 1e-4 of a low peak. If that matters, use a cascade."
            )


class Experiment:
    """The `system` from `state` and its `past`, with the locations `rows` recorded.

    With `ends_at_stop`, a run that is stopped drops its later times, and gets the stop as its last.
    A rough run may set the `expected_peaks` of the state, which saves a second run for traces.
    """

    def __init__(
        self, system: System, rows: Sequence[int], state: Array, past: Past | None = None, ends_at_stop: bool = False
    ) -> None:
        self.system, self.rows, self.state, self.past = system, tuple(rows), state, past
        self._ends_at_stop, self._modes = ends_at_stop, system.modes.values.copy()
        self.expected_peaks: Array | None = None
        self._checks_oscillation = system.case.solver.rtol is None and may_oscillate(system)

    def problem(self, accuracy: Accuracy, horizon: float) -> Problem:
        """Also puts the system back to its start."""
        problem = problem_of(self.system, accuracy, horizon, self.past)
        self.system.modes.resume(self._modes, self.state)
        return problem

    def run(self, times: Array, method: str | None = None) -> Trajectory:
        system, end = self.system, float(times[-1])
        usual = replace(self.usual_accuracy(end), method=method or system.accuracy.method)
        accuracy = self._for_traces(usual, self.expected_peaks) or usual
        trajectory, samples = self._follow(times, accuracy)
        if tighter := self._for_traces(accuracy, samples.peaks):
            trajectory, samples = self._follow(times, tighter)
        if self._checks_oscillation and oscillates(system, samples, end):
            return self._confirmed(times, trajectory)
        return trajectory

    def run_like(self, coarser: Trajectory, times: Array) -> Trajectory:
        """With the tolerances that the same run on a coarser mesh has turned out to need."""
        own, needed = self.usual_accuracy(float(times[-1])), coarser.accuracy
        return self._follow(times, replace(needed, atol=np.minimum(own.atol, needed.atol)))[0]

    def usual_accuracy(self, end: float) -> Accuracy:
        """The system's own, but looser where the user has set none and less will do."""
        system, accuracy = self.system, self.system.accuracy
        if system.case.solver != SolverOptions():
            return accuracy
        if any(passage.distribution for passage in system.network.passages):
            looser = np.full(len(accuracy.atol), float(_LOOSER))
            looser[: system.form.species][system.kinetics.exhaustible] = _LOOSER_IF_EXHAUSTIBLE
            return replace(accuracy, rtol=_RTOL_WITH_DISTRIBUTIONS, atol=looser * accuracy.atol)
        if system.form.topology.has_mesh and not system.is_linear and accuracy.rtol == DEFAULT_RTOL:
            within = _WITHIN_ROUNDING_OF_ORDER_ZERO if system.kinetics.of_order_zero.any() else _WITHIN_ROUNDING
            share = max(_ATOL_ON_A_MESH, within * (system.rounding / accuracy.sizes).max())
            atol = np.minimum(_LOOSER_ON_A_MESH * accuracy.atol, share * accuracy.sizes)
            return replace(accuracy, rtol=_RTOL_ON_A_MESH, atol=atol)
        if np.count_nonzero(system.network.transport.passages_in_loops) > 1:
            return replace(accuracy, rtol=_RTOL_WITH_LOOPS_OF_PIPES)
        return replace(accuracy, rtol=_RTOL_WITH_A_LOG) if self._is_flushed_by_a_log(end) else accuracy

    def _is_flushed_by_a_log(self, end: float) -> bool:
        system = self.system
        if system.layout.passages or system.form.levels or not system.typical_flow:
            return False
        return system.timetable(end).row_spacing(end) is not None

    def _follow(self, times: Array, accuracy: Accuracy) -> tuple[Trajectory, Samples]:
        system = self.system
        samples = Samples(system, times, self.rows)
        problem = self.problem(accuracy, _SPARE_TIME * samples.horizon)
        asked = OutputTimes(samples.times, self._checks_oscillation)
        ending = integrate(problem, self.state, samples.horizon, samples, "Integrating", asked)
        times = self._up_to_the_stop(times, samples, ending) if ending.stopped else times
        shape = (len(times), len(system.members), len(self.rows), system.channels)
        concentrations = samples.concentrations[: len(times)].reshape(shape).swapaxes(0, 1)
        operation = None
        if samples.operation is not None:
            operation = split_operation(system.form, samples.operation[: len(times)].swapaxes(0, 1))
        _warn_of_moving_fronts(system, problem)
        errors = balance_errors(system, problem.delays, self.state, ending)
        stop_time, first_empty = ending.time if ending.stopped else np.nan, dict(system.modes.first_empty)
        method = ending.method
        return Trajectory(times, concentrations, operation, errors, method, accuracy, stop_time, first_empty), samples

    def _up_to_the_stop(self, times: Array, samples: Samples, ending: Ending) -> Array:
        passed = min(int(samples.times.searchsorted(ending.time)), len(times) - 1)
        if self._ends_at_stop or times[passed] <= ending.time:
            samples.keep(slice(passed, passed + 1), np.array([ending.time]), ending.state[None])
        return np.append(times[:passed], ending.time) if self._ends_at_stop else times

    def _for_traces(self, accuracy: Accuracy, peaks: Array | None) -> Accuracy | None:
        """Tighter tolerances, if a peak at an outlet, or anywhere, has turned out far below the size expected of it."""
        system, layout, count = self.system, self.system.layout, self.system.form.species
        if peaks is None or system.case.solver.atol is not None:
            return None
        in_fluid = system.fluid(peaks)[..., :count]
        outputs, outlets = system.form.topology.outputs, system.form.topology.outlet_rows
        draws = np.isin(outputs.rows, outlets) & (outputs.columns < in_fluid.shape[1])
        at_outlets = np.zeros((len(system.form.topology.locations), len(in_fluid), count))
        np.maximum.at(at_outlets, outputs.rows[draws], in_fluid[:, outputs.columns[draws]].swapaxes(0, 1))
        candidates = np.vstack([*at_outlets[outlets], in_fluid.max(axis=1, initial=0.0)])
        lowest = np.full(len(accuracy.atol), np.inf)
        lowest[:count] = np.where(candidates > 0, candidates, np.inf).min(axis=0)
        lowest[:count][system.kinetics.exhaustible & (system.supplied[:count] > 0)] = np.inf
        for entry in layout.of_kind(Kind.VOLUME, Kind.STATE):
            lowest[layout.quantities[entry]] = peaks[entry] or np.inf
        tighter = np.maximum(_SHARE_OF_TRACE * lowest, _MOST_TIGHTENING * system.accuracy.atol)
        traces = (lowest < _TRACE * accuracy.atol) & (tighter < accuracy.atol)
        return replace(accuracy, atol=np.where(traces, tighter, accuracy.atol)) if traces.any() else None

    def _confirmed(self, times: Array, trajectory: Trajectory) -> Trajectory:
        """Tightens the tolerances until two runs agree so well that the closer one has the stated accuracy."""
        while True:
            accuracy = trajectory.accuracy
            tighter = replace(accuracy, rtol=accuracy.rtol / _TIGHTER, atol=accuracy.atol / _TIGHTER)
            closer, _ = self._follow(times, tighter)
            gap = trajectory.gap_to(closer, _TRACE * accuracy.atol[: self.system.channels])
            if gap <= STATED_ACCURACY:
                return closer
            if tighter.rtol / _TIGHTER < TIGHTEST_RTOL:
                warn(
                    f"The transient oscillates, and its errors add up: it is only good to about {min(gap, 1):.0e} of "
                    "its peaks. Shorten the run."
                )
                return closer
            trajectory = closer
