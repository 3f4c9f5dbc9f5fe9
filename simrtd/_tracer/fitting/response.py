"""What a probe would read, for a unit area or plateau, if the vessel had a given distribution."""

from functools import cached_property

import numpy as np
from scipy import fft

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._records.signals.trace import Trace

_FEWEST_STEPS, _MOST_STEPS = 2000, 40_000
_GAUSS = (1 + np.array([-1, 1]) / 3**0.5) / 2


class Inflow:
    """The measured inlet on an even grid, straight between its samples. A pulse has an area of 1, and a step is F."""

    def __init__(self, inlet: Trace, until: float) -> None:
        self._times, corrected = inlet.all_times, inlet.corrected
        if inlet.test == "pulse":
            first, last = inlet.times[inlet.passage][[0, -1]]
            # A pulse may straddle the start, which does not matter here.
            self._used = (self._times <= last) & ((self._times >= first) | (inlet.passage.start == 0))
            self._per_signal = 1 / float(np.trapezoid(corrected * self._used, self._times))
            shares = corrected * self._used * self._per_signal
        else:
            self._used, self._per_signal = np.ones(len(corrected), bool), 1 / inlet.scale
            shares = 1 - corrected / inlet.scale if inlet.test == "washout" else corrected / inlet.scale
        self._is_pulse, self._inlet = inlet.test == "pulse", inlet
        span, spacing = until - self._times[0], float(np.median(np.diff(self._times)))
        self._step = max(spacing / np.ceil(_FEWEST_STEPS * spacing / span), span / _MOST_STEPS)
        self._ages = self._step * np.arange(int(span / self._step) + 2)
        self._length = fft.next_fast_len(2 * len(self._ages), real=True)
        self._gridded = self._on_grid(shares)
        self._spectrum = fft.rfft(self._gridded, self._length)

    def through(self, curve: Distribution, times: Array) -> Array:
        weights, on_ramp = self._weights(curve)
        # Straight lines would lead up to the first sample from one step before it.
        leaving = self._convolved(self._spectrum, weights) - self._gridded[0] * on_ramp
        return np.interp(times - self._times[0], self._ages, leaving, left=0.0)

    def noise_through(self, curve: Distribution, times: Array, draws: int) -> list[Array]:
        """What the inlet's noise and the error of its baseline would add, scaled so that their squares add up."""
        inlet, weights, random = self._inlet, self._weights(curve)[0], np.random.default_rng(0)
        noise = np.interp(self._times, inlet.times, inlet.noise * inlet.scale) * (inlet.noise_floor > 0) / draws**0.5
        errors = [noise * random.standard_normal(len(noise)) for _ in range(draws * noise.any())]
        errors.append(np.full(len(noise), inlet.levels.opening_error))
        spectra = (fft.rfft(self._on_grid(each * self._used * self._per_signal), self._length) for each in errors)
        return [np.interp(times - self._times[0], self._ages, self._convolved(each, weights)) for each in spectra]

    def _on_grid(self, shares: Array) -> Array:
        grid, after = self._times[0] + self._ages, 0.0 if self._is_pulse else None
        if len(self._times) < len(grid) * 1.5:
            return np.interp(grid, self._times, shares, right=after)
        cells = np.rint((self._times - grid[0]) / self._step).astype(int)
        counts = np.bincount(cells)
        means = np.bincount(cells, shares)[counts > 0] / counts[counts > 0]
        return np.interp(np.arange(len(grid)), np.flatnonzero(counts), means, right=after)

    def _weights(self, curve: Distribution) -> tuple[Array, Array]:
        """The outflow shared out among the grid's ages, so that a delay moves smoothly; and each share's older half."""
        count = len(self._ages)
        at_nodes = curve.continuous_washout(self._ages)
        within = curve.continuous_washout(self._ages[:, None] + self._step * _GAUSS).mean(axis=1)
        place = np.minimum(curve.impulse_ages / self._step, count)
        cell = place.astype(int)
        whole, part = (
            np.bincount(cell, curve.impulse_weights * share, count + 1) for share in (np.ones(len(cell)), place - cell)
        )
        later = np.cumsum(whole[::-1])[::-1][1:]
        within = within + later + part[:count]
        older = at_nodes + later + np.append(part[0] and whole[0], whole[1:count]) - within
        return -np.diff(within, prepend=1.0), older

    def _convolved(self, spectrum: Array, weights: Array) -> Array:
        return fft.irfft(spectrum * fft.rfft(weights, self._length), self._length)[: len(self._ages)]


class Samples:
    """The samples of a signal, or the means of groups of them. `weights` are the roots of the groups' sizes.

    The model is averaged over each group's span of time if `blurred`, which makes its jumps into ramps.
    """

    def __init__(self, trace: Trace, inflow: Inflow | None, most: int | None = None, blurred: bool = False) -> None:
        self.trace, self.inflow, self.blurred = trace, inflow, blurred
        count = len(trace.times)
        starts = np.arange(count)
        if most and count > most:
            first, last = trace.passage.indices(count)[:2]
            starts = np.union1d(np.linspace(first, last, most, endpoint=False), np.linspace(0, count, most // 4, False))
            starts = np.union1d(starts.astype(int), [1])
        sizes = np.diff(starts, append=count)
        self.times, self.values = (np.add.reduceat(each, starts) / sizes for each in (trace.times, trace.values))
        self.weights, self._starts = np.sqrt(sizes), starts
        between = (trace.times[1:] + trace.times[:-1]) / 2
        self._edges = np.concatenate([trace.times[:1], between, trace.times[-1:]])[np.append(starts, count)]

    @cached_property
    def opens_before_tracer(self) -> bool:
        """Whether a reading at the very start was taken before the tracer, though a tank would show it at once."""
        trace = self.trace
        moved = trace.remainder[0] if trace.test == "pulse" else 1 - trace.remainder[0]
        # A short table does not show its noise.
        leap = 0.15 * trace.remainder[1] if trace.test == "pulse" else 0.0
        return bool(trace.times[0] == 0 and moved <= max(0.02 * np.ptp(trace.remainder), 4 * trace.noise_floor, leap))

    def response(self, curve: Distribution) -> Array:
        if self.inflow and self.blurred:
            arrived = np.add.reduceat(self.inflow.through(curve, self.trace.times), self._starts) / self.weights**2
        elif self.inflow:
            arrived = self.inflow.through(curve, self.times)
        else:
            arrived = self._density(curve) if self.trace.test == "pulse" else self._cumulative(curve)
            if self.opens_before_tracer:
                arrived[0] = 0.0
        return 1 - arrived if self.trace.test == "washout" else arrived

    def between(self, curve: Distribution, times: Array) -> Array:
        """The response at any times, and NaN where it is infinite."""
        if self.inflow:
            arrived = self.inflow.through(curve, times)
        else:
            arrived = curve.density(times) if self.trace.test == "pulse" else 1 - curve.washout(times)
        arrived = np.where(np.isfinite(arrived), arrived, np.nan)
        return 1 - arrived if self.trace.test == "washout" else arrived

    def jumps(self, curve: Distribution) -> int:
        """How often the response jumps at an age that may move across samples."""
        if self.inflow:
            return 0
        if self.trace.test != "pulse":
            return int((curve.impulse_weights[curve.impulse_ages > 0] > 0.005).sum())
        edges = curve.edges[(curve.edges > 0) & (curve.edges < 2 * self.times[-1])]
        before, after = curve.density(edges * (1 - 1e-9)), curve.density(edges * (1 + 1e-9))
        return int((np.abs(after - before) > 0.02 * after.max(initial=0.0)).sum())

    def _density(self, curve: Distribution) -> Array:
        if self.blurred:
            return -np.diff(curve.continuous_washout(self._edges)) / np.diff(self._edges)
        density = curve.density(self.times)
        # At age 0 the gamma curve leaps from 0 to infinity as the tanks pass 1.
        if self.times[0] == 0 and not 0 < density[0] < np.inf:
            density[0] = curve.density(self.times[1:2] / 100)[0]
        return density

    def _cumulative(self, curve: Distribution) -> Array:
        if not self.blurred:
            return 1 - curve.washout(self.times)
        seen = curve.impulse_weights > 1e-4
        passed = np.clip((self._edges[1:, None] - curve.impulse_ages[seen]) / np.diff(self._edges)[:, None], 0, 1)
        return 1 - curve.continuous_washout(self.times) - (1 - passed) @ curve.impulse_weights[seen]
