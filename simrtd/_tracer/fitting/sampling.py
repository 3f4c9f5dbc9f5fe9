"""What a probe would read, for a unit area or plateau, if the vessel had a given distribution."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._curves.grids import JUST_BESIDE
from simrtd._records.signals.trace import Trace
from simrtd._tracer.fitting.inflow import Inflow

# The quiet parts of a long record get one group for so many in which tracer passes.
_QUIET_THINNING = 4
# The first reading shows no tracer if it is within this share of the range, or so many times the noise.
_QUIET_SHARE, _QUIET_DEVIATIONS = 0.02, 4
# A short table does not show its noise. There, it is enough to be below this share of the next reading.
_QUIET_SHARE_OF_NEXT = 0.15
# Smaller jumps hardly make a stair in the squares: an impulse's share of the flow, and a share of the peak of E.
_LEAST_IMPULSE, _LEAST_JUMP = 0.005, 0.02
# E at age 0 is read this far towards the next sample, where it is 0 or infinite.
_NEAR_ZERO = 0.01


class Sampling:
    """The samples of a signal, or the means of `most` groups of them. `weights` are the roots of the groups' sizes.

    The tracer enters as the `inflow`, or evenly for a `duration`, or else at once. If `blurred`, the model is
    averaged over each group's span of time, which makes its jumps into ramps.
    """

    def __init__(
        self,
        trace: Trace,
        inflow: Inflow | None,
        duration: float | None,
        most: int | None = None,
        blurred: bool = False,
    ) -> None:
        self._trace, self._inflow, self._duration, self.blurred = trace, inflow, duration, blurred
        count = len(trace.times)
        self._starts = _group_starts(trace, most) if most and count > most else np.arange(count)
        self._sizes = np.diff(self._starts, append=count)
        self.times, self.values = self._means(trace.times), self._means(trace.values)
        self.weights = np.sqrt(self._sizes)
        middles = (trace.times[1:] + trace.times[:-1]) / 2
        borders = np.concatenate([trace.times[:1], middles, trace.times[-1:]])
        self._borders = borders[np.append(self._starts, count)]

    @cached_property
    def opens_before_tracer(self) -> bool:
        """Whether a reading at the very start was taken before the tracer, though a tank would show it at once."""
        trace = self._trace
        quiet = max(_QUIET_SHARE * np.ptp(trace.remainder), _QUIET_DEVIATIONS * trace.noise_floor)
        if trace.test == "pulse":
            is_quiet = trace.remainder[0] <= max(quiet, _QUIET_SHARE_OF_NEXT * trace.remainder[1])
        else:
            is_quiet = 1 - trace.remainder[0] <= quiet
        return bool(trace.times[0] == 0 and is_quiet)

    def response(self, curve: Distribution) -> Array:
        if self._inflow and self.blurred:
            arrived = self._means(self._inflow.through(curve, self._trace.times))
        elif self._inflow:
            arrived = self._inflow.through(curve, self.times)
        else:
            arrived = self._density(curve) if self._shows_density else self._fed_evenly(partial(self._passed, curve))
            if self.opens_before_tracer:
                arrived[0] = 0.0
        return 1 - arrived if self._trace.test == "washout" else arrived

    def between(self, curve: Distribution, times: Array) -> Array:
        """The response at any times, and NaN where it is infinite."""
        if self._inflow:
            arrived = self._inflow.through(curve, times)
        elif self._shows_density:
            arrived = curve.density(times)
        else:
            arrived = self._fed_evenly(lambda delay: _cumulative(curve, times - delay))
        arrived = np.where(np.isfinite(arrived), arrived, np.nan)
        return 1 - arrived if self._trace.test == "washout" else arrived

    def jumps(self, curve: Distribution) -> int:
        """How often the curve makes the response jump, at an age that may move across samples."""
        if self._inflow:
            return 0
        if not self._shows_density:
            return int(np.sum((curve.impulse_ages > 0) & (curve.impulse_weights > _LEAST_IMPULSE)))
        edges = curve.edges[(curve.edges > 0) & (curve.edges < 2 * self.times[-1])]
        before, after = curve.density(edges * (1 - JUST_BESIDE)), curve.density(edges * (1 + JUST_BESIDE))
        ages = edges[np.abs(after - before) > _LEAST_JUMP * after.max(initial=0.0)]
        # Edges that crowd in on a jump all see it.
        return int(np.sum(np.diff(ages, prepend=0.0) > 2 * JUST_BESIDE * ages))

    @property
    def _shows_density(self) -> bool:
        return self._trace.test == "pulse" and not self._duration

    def _means(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts) / self._sizes

    def _fed_evenly(self, step_after: Callable[[float], Array]) -> Array:
        """A feed for a time is a step up, and a step down after that time."""
        if not self._duration:
            return step_after(0.0)
        return (step_after(0.0) - step_after(self._duration)) / self._duration

    def _density(self, curve: Distribution) -> Array:
        if self.blurred:
            return -np.diff(curve.continuous_washout(self._borders)) / np.diff(self._borders)
        density = curve.density(self.times)
        # At age 0 the gamma curve leaps from 0 to infinity as the tanks pass 1.
        if self.times[0] == 0 and not 0 < density[0] < np.inf:
            density[0] = curve.density(_NEAR_ZERO * self.times[1:2])[0]
        return density

    def _passed(self, curve: Distribution, delay: float) -> Array:
        """The response to a step at the time `delay`."""
        if not self.blurred:
            return _cumulative(curve, self.times - delay)
        continuous = 1 - curve.impulse_weights.sum() - curve.continuous_washout(np.maximum(self.times - delay, 0.0))
        # The impulses' part of F, integrated up to each border.
        ages = self._borders - delay
        passed = curve.impulse_ages.searchsorted(ages)
        shares = np.append(0.0, np.cumsum(curve.impulse_weights))[passed]
        first_moments = np.append(0.0, np.cumsum(curve.impulse_weights * curve.impulse_ages))[passed]
        return continuous + np.diff(ages * shares - first_moments) / np.diff(ages)


def _cumulative(curve: Distribution, ages: Array) -> Array:
    return np.where(ages >= 0, 1 - curve.washout(np.maximum(ages, 0.0)), 0.0)


def _group_starts(trace: Trace, most: int) -> Array:
    """The first sample stays alone, as it may be from before the tracer."""
    count = len(trace.times)
    first, last, _ = trace.tracer_span.indices(count)
    in_tracer = np.linspace(first, last, most, endpoint=False)
    throughout = np.linspace(0, count, most // _QUIET_THINNING, endpoint=False)
    return np.unique(np.concatenate([in_tracer, throughout, [1]]).astype(int))
