"""Exact moments of the age of the fluid, from a few linear solves.

The steady age balance of unknown i, for any function f of age, is Σⱼ Mᵢⱼ·sⱼ·⟨f⟩ⱼ + sᵢ·⟨f′⟩ᵢ = 0, with s the share
of the fluid that comes from the chosen feeds. Taking f = (age − meanᵢ)ᵏ gives central moments without cancellation.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._model.network import Passage
from simrtd._model.transport import Transport, Triplets, chosen, joined
from simrtd._solvers.linear.pattern import Pattern

_MOST_REFINEMENTS = 15
_ROUNDING = 1e-14
# A standard deviation below this share of the mean is rounding.
_NO_SPREAD = 1e-13
# Each solve by iteration gains three digits.
_ITERATIVE_REFINEMENTS = 5


class Ages:
    """Arrays are by source. `feeds` is 1 for the feeds whose fluid is followed, and 0 for the others."""

    def __init__(self, transport: Transport, passages: Sequence[Passage], feeds: Array) -> None:
        self._transport, self._passages = transport, passages
        self._inputs = np.append(np.zeros(transport.unknowns), feeds)
        self.reached = transport.reached_from(np.flatnonzero(self._inputs))
        self.traced = self.reached[: transport.unknowns]
        rows, columns, _ = transport.links
        self._all_links = chosen(transport.links, self.traced[rows])
        self._links = rows, columns, values = chosen(transport.links, self.traced[rows] & (rows != columns))
        everyone = np.arange(transport.unknowns)
        leaving = np.where(self.traced, np.bincount(rows, values, transport.unknowns), 1.0)
        self.matrix: Triplets = joined(
            chosen(self._links, columns < transport.unknowns), (everyone, everyone, -leaving)
        )
        self.pattern = Pattern(*self.matrix[:2], transport.unknowns, 1)
        self._ones = np.ones(transport.unknowns)
        self._solve = self.pattern.factor(self.matrix[2], np.zeros(1), self._ones)
        self.share = self.reached * 1.0 if feeds.all() else self._balance(np.zeros(transport.unknowns), self._inputs)
        self._in_cells = np.arange(transport.sources) < transport.cells
        self._delay, self._spread, self._skew = self._passage_moments()
        own = self._delay + self._in_cells
        self.mean = self._per_share(self._balance((self.share * own)[: transport.unknowns]))

    def _passage_moments(self) -> Array:
        moments = np.zeros((3, self._transport.sources))
        for index, passage in enumerate(self._passages):
            source = self._transport.cells + index
            if self.traced[source]:
                moments[0, source] = passage.mean_time(self._transport.flows[index])
                if passage.distribution:
                    moments[1:, source] = passage.distribution.variance, passage.distribution.third_moment
        return moments

    def _balance(self, gains: Array, boundary: Array | None = None) -> Array:
        """Solve Σⱼ Mᵢⱼ·(yⱼ − yᵢ) + gainsᵢ = 0. Refining on differences undoes the rounding of strong back-mixing."""
        rows, columns, values = self._links
        solution = np.zeros(self._transport.sources) if boundary is None else boundary.copy()
        last = np.inf
        for _ in range(_MOST_REFINEMENTS):
            residual = gains + np.bincount(rows, values * (solution[columns] - solution[rows]), len(gains))
            change = self._solve(residual[None])[0] * self.traced
            solution[: len(gains)] += change
            size = abs(change).max(initial=0)
            if size <= _ROUNDING * abs(solution).max() or size > last / 2:
                break
            last = size
        return solution

    def _per_share(self, amounts: Array) -> Array:
        return amounts / np.where(self.share > 0, self.share, 1.0)

    def _gains(self, carried: Array, own: Array) -> Array:
        rows, columns, values = self._all_links
        count = self._transport.unknowns
        return np.bincount(rows, values * self.share[columns] * carried, count) + (self.share * own)[:count]

    @cached_property
    def _central(self) -> tuple[Array, Array]:
        rows, columns, _ = self._all_links
        gaps = self.mean[columns] + self._delay[rows] - self.mean[rows]
        spread, skew = np.nan_to_num([self._spread, self._skew], posinf=0.0)
        variance = self._per_share(self._balance(self._gains(gaps**2, spread)))
        gains = self._gains(3 * variance[columns] * gaps + gaps**3, skew + 3 * variance * self._in_cells)
        return variance, self._per_share(self._balance(gains))

    @cached_property
    def _without_variance(self) -> Array:
        endless = np.isinf(self._spread)
        return self._transport.reached_from(np.flatnonzero(endless)) if endless.any() else endless

    def of_mixture(self, weights: Array, sources: Array | slice = slice(None)) -> tuple[float, float, float]:
        """The mean, variance and third central moment of a mixture of the `sources`."""
        shares = weights * self.share[sources] / (weights @ self.share[sources])
        mean = float(shares @ self.mean[sources])
        if shares[self._without_variance[sources]].any():
            return mean, np.inf, np.inf
        gaps, variances, thirds = self.mean[sources] - mean, self._central[0][sources], self._central[1][sources]
        variance = float(shares @ (variances + gaps**2))
        if variance <= (_NO_SPREAD * mean) ** 2:
            return mean, 0.0, 0.0
        return mean, variance, float(shares @ (thirds + 3 * variances * gaps + gaps**3))

    def at_locations(self) -> Array:
        """The mean age at each location; NaN where none of the fluid gets."""
        shares = self._transport.to_outputs @ self.share
        return self._transport.to_outputs @ (self.share * self.mean) / np.where(shares > 0, shares, np.nan)

    def transfer(self, weights: Array, s: complex) -> complex:
        """The Laplace transform of the mixture's distribution."""
        transport, (rows, columns, values) = self._transport, self._links
        passing = np.ones(transport.unknowns, complex)
        for index, passage in enumerate(self._passages):
            source, vessel = transport.cells + index, passage.distribution
            passing[source] = vessel.transfer(np.array([s]))[0] if vessel else np.exp(-s * self._delay[source])
        own_rows, _, entries = self.matrix
        diagonal = np.arange(len(entries)) >= len(entries) - transport.unknowns
        # A passage that feeds itself does so through its delay as well.
        looped = np.where(self._in_cells[: transport.unknowns] | ~self.traced, 0.0, 1 + entries[diagonal])
        entries = np.where(diagonal, entries, entries * passing[own_rows])
        entries[diagonal] += looped * (passing - 1) - s * self._in_cells[: transport.unknowns]
        matrix = -self.pattern.matrix(entries)
        solve = self.pattern.solver_for(matrix, self._ones)
        right = passing * np.bincount(rows, values * self._inputs[columns], transport.unknowns)
        solution = solve(right)
        for _ in range(_ITERATIVE_REFINEMENTS if self.pattern.iterative else 0):
            solution += solve(right - matrix @ solution)
        return complex(weights @ np.append(solution, self._inputs[transport.unknowns :]) / (weights @ self.share))
