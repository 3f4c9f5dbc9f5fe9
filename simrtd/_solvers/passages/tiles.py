"""What is inside a vessel known by its distribution, by time of entry and by age, and what of it leaves when."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from simrtd._arrays import Array
from simrtd._curves.distribution import VesselDistribution
from simrtd._solvers.polynomials import NODES, PiecewisePolynomial, interpolation, roughness, step_factor
from simrtd._system.accuracy import Accuracy

# A block has at least so many cohorts and so many tiles, as a look at it costs as much as a few dozen of these.
_COHORTS_A_BLOCK, _TILES_A_BLOCK = 16, 100
# A polynomial for a block's outflow is worth a try if it would last for so many steps.
_LEAST_STEPS = 2
# The next is as long as the roughness calls for, times a margin and within these factors of the last.
_MARGIN, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.25, 2.0


class GaussPanels(NamedTuple):
    """Each panel is for one of the `times` and one of the `tiles`. `by_entry` has the weights of the entry nodes."""

    times: Array
    tiles: Array
    ages: Array
    by_entry: Array


class Tiles(NamedTuple):
    """A tile is what entered from its start to its end, while its age is from its youngest to its oldest.

    Its `values` are at the NODES of the age, at those of the entry, and by channel.
    """

    starts: Array
    ends: Array
    youngest: Array
    oldest: Array
    values: Array

    @classmethod
    def of_cohort(cls, start: float, end: float, curves: PiecewisePolynomial, parcels: int, channels: int) -> "Tiles":
        """`curves` are those of the `parcels` that enter at NODES, or of one that stands for all."""
        youngest, oldest, count = curves.edges[:-1], curves.edges[1:], curves.count
        values = curves.at_nodes().reshape(count, len(NODES), parcels, channels)
        values = np.broadcast_to(values, (count, len(NODES), len(NODES), channels))
        return cls(np.full(count, start), np.full(count, end), youngest, oldest, values)

    def rule(self, distribution: VesselDistribution, times: Array) -> GaussPanels:
        """For the ages at which the tiles leave at these rising `times`, cut at the edges of the distribution."""
        near = np.flatnonzero((self.starts + self.youngest < times[-1]) & (self.ends + self.oldest > times[0]))
        lows = np.maximum(times[:, None] - self.ends[near], self.youngest[near])
        highs = np.minimum(times[:, None] - self.starts[near], self.oldest[near])
        leaves = lows < highs
        (when, which), lows, highs = leaves.nonzero(), lows[leaves], highs[leaves]
        # Each range of ages owns one panel more than it has edges within it.
        edges = np.append(distribution.edges, np.inf)
        firsts = edges.searchsorted(lows, side="right")
        counts = edges.searchsorted(highs) - firsts + 1
        owners = np.arange(len(lows)).repeat(counts)
        above = np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners]
        panels = np.column_stack([np.maximum(edges[above - 1], lows[owners]), np.minimum(edges[above], highs[owners])])
        ages, weights = (each[:, 0] for each in distribution.quadrature(panels))
        when, tiles = when[owners], near[which[owners]]
        entries = _shares(times[when, None] - ages, self.starts[tiles], self.ends[tiles])
        return GaussPanels(when, tiles, ages, weights[..., None] * interpolation(entries))

    def outflow(self, distribution: VesselDistribution, times: Array) -> Array:
        """Their share of the outlet, by time and channel."""
        rule = self.rule(distribution, times)
        if not (len(rule.tiles) and self.values.size):
            return np.zeros((len(times), self.values.shape[-1]))
        by_age = interpolation(_shares(rule.ages, self.youngest[rule.tiles], self.oldest[rule.tiles]))
        weights = (by_age.swapaxes(1, 2) @ rule.by_entry).reshape(-1, 1, len(NODES) ** 2)
        values = self.values.reshape(-1, self.values.shape[-1])
        rows = rule.times.searchsorted(np.arange(len(times) + 1))
        return sparse.bsr_array((weights, rule.tiles, rows), shape=(len(times), len(values))) @ values

    def still_inside(self, time: float) -> "Tiles":
        is_inside = self.ends + self.oldest > time
        return self if is_inside.all() else Tiles(*(each[is_inside] for each in self))


def _shares(points: Array, lows: Array, highs: Array) -> Array:
    return np.minimum(np.maximum((points - lows[:, None]) / (highs - lows)[:, None], 0.0), 1.0)


class Cohorts:
    """All that has entered, in blocks. The outflow of an old block is smooth, and one polynomial serves for many steps.

    So the work grows with the number of steps, and not with its square.
    """

    def __init__(self, distribution: VesselDistribution, accuracy: Accuracy, channels: int) -> None:
        self._distribution, self._rtol, self._atol = distribution, accuracy.rtol, accuracy.atol[:channels]
        self._latest: Tiles | None = None
        self._in_latest = 0
        self._blocks: list[Tiles] = []
        # For each block: from when and for how long its polynomial holds, its values, and the span to try next.
        self._starts, self._spans, self._next_spans = np.empty((3, 0))
        self._values = np.empty((0, len(NODES), channels))

    def add(self, cohort: Tiles) -> None:
        if self._latest and self._in_latest >= _COHORTS_A_BLOCK and len(self._latest.starts) >= _TILES_A_BLOCK:
            self._blocks.append(self._latest)
            self._starts, self._spans = np.append(self._starts, -np.inf), np.append(self._spans, 1.0)
            self._next_spans = np.append(self._next_spans, np.inf)
            self._values = np.concatenate([self._values, np.zeros((1, *self._values.shape[1:]))])
            self._latest, self._in_latest = None, 0
        self._latest = Tiles(*map(np.concatenate, zip(self._latest, cohort, strict=True))) if self._latest else cohort
        self._in_latest += 1

    def prolong_last(self, end: float) -> None:
        """The last cohort, whose parcels are all alike, goes on entering."""
        assert self._latest
        self._latest.ends[self._latest.starts == self._latest.starts[-1]] = end

    def outflow(self, times: Array) -> Array:
        """At the NODES of a step."""
        outflow = np.zeros(self._values.shape[1:])
        if self._latest:
            outflow += self._latest.outflow(self._distribution, times)
        for index in np.flatnonzero(~self._is_known(times)).tolist():
            if not self._look_ahead(index, times[0], times[-1] - times[0]):
                outflow += self._blocks[index].outflow(self._distribution, times)
        if (known := self._is_known(times)).any():
            shares = _shares(times, self._starts[known], (self._starts + self._spans)[known])
            outflow += (interpolation(shares) @ self._values[known]).sum(axis=0)
        return outflow

    def _is_known(self, times: Array) -> Array:
        return self._starts + self._spans >= times[-1]

    def _look_ahead(self, index: int, start: float, step: float) -> bool:
        """Whether a polynomial has been found for the block's outflow from `start` on."""
        block = self._blocks[index] = self._blocks[index].still_inside(start)
        span = min(self._next_spans[index], self._narrowest_panel(block, start))
        if span < _LEAST_STEPS * step:
            self._next_spans[index] = span + step / _LEAST_STEPS
            return False
        values = block.outflow(self._distribution, start + span * NODES)
        tolerance = self._atol / len(self._blocks) + self._rtol * abs(values).max(axis=0)
        error = float((roughness(values) / tolerance).max(initial=0.0))
        self._next_spans[index] = span * step_factor(error, _MARGIN, _MOST_SHRINKING, _MOST_GROWTH)
        if error <= 1:
            self._starts[index], self._spans[index], self._values[index] = start, span, values
        return error <= 1

    def _narrowest_panel(self, block: Tiles, time: float) -> float:
        """Of those that the block is in or comes to next. No peak of the distribution can hide in so short a span."""
        edges = self._distribution.edges
        first, last = edges.searchsorted([time - block.ends.max(initial=0.0), time - block.starts.min(initial=time)])
        return float(np.diff(edges[max(first - 1, 0) : last + 2]).min(initial=time))
