"""A transient on one mesh: from its start to its curves, run again where the tolerances turn out too loose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.grids import are_beside_a_jump
from simrtd._errors import warn
from simrtd._solvers.passages.distributed_delay import DistributedDelay
from simrtd._solvers.transient.closure import balance_errors
from simrtd._solvers.transient.integration import Ending, OutputTimes, integrate
from simrtd._solvers.transient.oscillation import may_oscillate, oscillates
from simrtd._solvers.transient.problem import Past, Problem, problem_of
from simrtd._solvers.transient.samples import Samples
from simrtd._solvers.transient.tolerances import TRACE, for_traces, usual_accuracy
from simrtd._system.accuracy import TIGHTEST_RTOL, Accuracy
from simrtd._system.readout import Operation, split_operation
from simrtd._system.system import System

# Curves are right to this share of their peak, and the balances close to it, or to so many relative tolerances.
STATED_ACCURACY = 1e-5
_RTOLS_OF_CLOSURE = 100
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
        gaps = abs(own - other) / np.maximum(peaks, least_peaks)
        # On which side of a jump such a time falls says nothing of the accuracy.
        gaps[:, are_beside_a_jump(self.times)[:count]] = 0.0
        return float(np.fmax.reduce(gaps, axis=None, initial=0.0))


def _warn_of_moving_fronts(system: System, problem: Problem) -> None:
    if not (problem.delays and system.kinetics.of_order_zero.any()):
        return
    channels = np.flatnonzero(system.kinetics.of_order_zero)
    for passage, delay in zip(system.network.passages, problem.delays, strict=True):
        if isinstance(delay, DistributedDelay) and delay.runs_out_at_a_changing_age(channels):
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
        usual = replace(usual_accuracy(system, end), method=method or system.accuracy.method)
        accuracy = for_traces(system, usual, self.expected_peaks) or usual
        trajectory, samples = self._follow(times, accuracy)
        if tighter := for_traces(system, accuracy, samples.peaks):
            trajectory, samples = self._follow(times, tighter)
        if self._checks_oscillation and oscillates(system, samples, end):
            return self._confirmed(times, trajectory)
        return trajectory

    def run_like(self, coarser: Trajectory, times: Array) -> Trajectory:
        """With the tolerances that the same run on a coarser mesh has turned out to need."""
        own, needed = usual_accuracy(self.system, float(times[-1])), coarser.accuracy
        return self._follow(times, replace(needed, atol=np.minimum(own.atol, needed.atol)))[0]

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

    def _confirmed(self, times: Array, trajectory: Trajectory) -> Trajectory:
        """Tightens the tolerances until two runs agree so well that the closer one has the stated accuracy."""
        while True:
            accuracy = trajectory.accuracy
            tighter = replace(accuracy, rtol=accuracy.rtol / _TIGHTER, atol=accuracy.atol / _TIGHTER)
            closer, _ = self._follow(times, tighter)
            gap = trajectory.gap_to(closer, TRACE * accuracy.atol[: self.system.channels])
            if gap <= STATED_ACCURACY:
                return closer
            if tighter.rtol / _TIGHTER < TIGHTEST_RTOL:
                warn(
                    f"The transient oscillates, and its errors add up: it is only good to about {min(gap, 1):.0e} of "
                    "its peaks. Shorten the run."
                )
                return closer
            trajectory = closer
