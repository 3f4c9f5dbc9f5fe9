"""A measured inlet, and what a vessel makes of it."""

import numpy as np
from scipy import fft

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution, still_to_come
from simrtd._records.signals.trace import Trace

# The grid is fine enough for a sharp vessel beside few samples, and coarse enough for a quick convolution.
_FEWEST_STEPS, _MOST_STEPS = 2000, 40_000
# With more samples than this to a step they are averaged, as picking one would keep all of its noise.
_SAMPLES_TO_AVERAGE = 1.5
_TWO_POINT_GAUSS = (1 + np.array([-1, 1]) / 3**0.5) / 2


class Inflow:
    """The measured inlet on an even grid, straight between its samples. A pulse has an area of 1, and a step is F."""

    def __init__(self, inlet: Trace, until: float) -> None:
        self._inlet, self._times = inlet, inlet.all_times
        if inlet.test == "pulse":
            first, last = inlet.tracer_times[[0, -1]]
            # A pulse may straddle the start, which does not matter here.
            has_begun = (self._times >= first) | (inlet.tracer_span.start == 0)
            used = has_begun & (self._times <= last)
            self._per_signal = used / np.trapezoid(inlet.corrected * used, self._times)
        else:
            self._per_signal = np.full(len(self._times), 1 / inlet.scale)
        shares = inlet.corrected * self._per_signal

        span, spacing = until - self._times[0], float(np.median(np.diff(self._times)))
        steps_to_a_sample = np.ceil(_FEWEST_STEPS * spacing / span)
        self._step = max(spacing / steps_to_a_sample, span / _MOST_STEPS)
        self._ages = self._step * np.arange(int(span / self._step) + 2)
        self._length = fft.next_fast_len(2 * len(self._ages), real=True)
        self._gridded = self._on_grid(1 - shares if inlet.test == "washout" else shares)
        self._spectrum = fft.rfft(self._gridded, self._length)

    def through(self, curve: Distribution, times: Array) -> Array:
        weights, older_halves = self._weights(curve)
        # Straight lines would lead up to the first sample from one step before it.
        leaving = self._convolved(self._spectrum, weights) - self._gridded[0] * older_halves
        return np.interp(times - self._times[0], self._ages, leaving, left=0.0)

    def noise_through(self, curve: Distribution, times: Array, draws: int) -> list[Array]:
        """What the inlet's noise and the error of its baseline would add, scaled so that their squares add up."""
        inlet, random = self._inlet, np.random.default_rng(0)
        errors = [np.full(len(self._times), inlet.levels.opening_error)]
        if inlet.noise_floor:
            noise = np.interp(self._times, inlet.times, inlet.noise * inlet.scale) / draws**0.5
            errors += [noise * random.standard_normal(len(noise)) for _ in range(draws)]
        weights, _ = self._weights(curve)
        spectra = (fft.rfft(self._on_grid(each * self._per_signal), self._length) for each in errors)
        return [np.interp(times - self._times[0], self._ages, self._convolved(each, weights)) for each in spectra]

    def _on_grid(self, shares: Array) -> Array:
        grid = self._times[0] + self._ages
        after = 0.0 if self._inlet.test == "pulse" else None
        if len(self._times) < _SAMPLES_TO_AVERAGE * len(grid):
            return np.interp(grid, self._times, shares, right=after)
        cells = np.rint((self._times - grid[0]) / self._step).astype(int)
        counts = np.bincount(cells)
        filled = np.flatnonzero(counts)
        means = np.bincount(cells, shares)[filled] / counts[filled]
        return np.interp(np.arange(len(grid)), filled, means, right=after)

    def _weights(self, curve: Distribution) -> tuple[Array, Array]:
        """The outflow shared out among the grid's ages, so that a delay moves smoothly; and each share's older half."""
        count = len(self._ages)
        places = np.minimum(curve.impulse_ages / self._step, count)
        cells = places.astype(int)
        in_cell = np.bincount(cells, curve.impulse_weights, count + 1)
        waiting_in_cell = np.bincount(cells, curve.impulse_weights * (places - cells), count + 1)[:count]
        in_later_cells = still_to_come(in_cell)[1 : count + 1]
        from_node_on = in_later_cells + in_cell[:count]
        if not waiting_in_cell[0]:
            # An impulse at age 0 has left at once.
            from_node_on[0] = in_later_cells[0]

        within_steps = self._ages[:, None] + self._step * _TWO_POINT_GAUSS
        mean_washout = curve.continuous_washout(within_steps).mean(axis=1) + in_later_cells + waiting_in_cell
        washout_at_nodes = curve.continuous_washout(self._ages) + from_node_on
        return -np.diff(mean_washout, prepend=1.0), washout_at_nodes - mean_washout

    def _convolved(self, spectrum: Array, weights: Array) -> Array:
        return fft.irfft(spectrum * fft.rfft(weights, self._length), self._length)[: len(self._ages)]
