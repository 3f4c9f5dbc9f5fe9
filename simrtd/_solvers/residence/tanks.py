"""The distributions of many small networks of tanks at once, from their matrix exponentials.

With A the rates among the tanks, W(t) = weights·exp(A·t)·shares. A step is the time of the fastest tank, so that
P = I + A·step has no negative entry, and exp(A·step) = Σ Pᵏ/(k!·e) (uniformisation). Longer times are products of its
squares. Nothing is subtracted: equal tanks are no special case, and the tail keeps its relative accuracy.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import factorial

from simrtd._arrays import Array
from simrtd._model.transport import Transport, Triplets

# The last term of the series is 1/18!, which is rounding.
_FACTORIALS = factorial(np.arange(19))
_BISECTIONS = 53


def side_by_side(transports: Sequence[Transport]) -> Transport:
    """Networks of one topology, without passages, as one. They share their inputs, and each has its own locations."""
    first, members = transports[0], np.arange(len(transports))[:, None]

    def stacked(parts: list[Triplets], rows_each: int) -> Triplets:
        rows, columns, _ = parts[0]
        own = np.where(columns < first.cells, members, len(members) - 1) * first.cells + columns
        return (members * rows_each + rows).ravel(), own.ravel(), np.concatenate([part[2] for part in parts])

    rates = stacked([each.rates for each in transports], first.cells)
    outputs = stacked([each.outputs for each in transports], first.locations)
    cells, locations = len(members) * first.cells, len(members) * first.locations
    return Transport(cells, 0, first.inputs, locations, rates, first.inlets, outputs, first.flows)


class TankWashouts:
    """The continuous parts of the distributions, up to the age `horizon`. All arrays have a first axis of members.

    `rates` are among the tanks, `fed` is the rate at which the followed fluid enters each, and `shares` is how much of
    it each holds. `weights` mix the tanks into the outflow.
    """

    def __init__(self, rates: Array, fed: Array, shares: Array, weights: Array, horizon: Array) -> None:
        self._step = 1 / abs(rates).max(axis=(1, 2))[:, None]
        self._weights, self._shares = weights[:, None, :], shares[:, :, None]
        jump = np.eye(rates.shape[1]) + rates * self._step[:, :, None]
        term, starts = np.broadcast_to(np.eye(rates.shape[1]), rates.shape), np.stack([shares, fed], axis=2)
        one_step, series = np.zeros_like(rates), []
        for divisor in _FACTORIALS:
            one_step += term / (divisor * math.e)
            series.append(term @ starts / divisor)
            term = term @ jump
        self._washout_series, self._density_series = np.stack(series, axis=3).transpose(2, 0, 1, 3)
        self._squares = [one_step]
        for _ in range(int((horizon[:, None] / self._step).max()).bit_length()):
            self._squares.append(self._squares[-1] @ self._squares[-1])

    def curves(self, ages: Array) -> tuple[Array, Array]:
        """E and W."""
        rest, steps = np.modf(ages / self._step)
        steps = steps.astype(np.int64)
        # The leading digits of the steps are looked up, in a table that is no longer than the ages.
        digits = int(steps.max()).bit_length()
        trailing, table = max(digits - len(ages).bit_length() + 1, 0), self._weights
        for square in self._squares[trailing:digits]:
            table = np.concatenate([table, table @ square], axis=1)
        weights = table[np.arange(len(table))[:, None], steps >> trailing]
        for digit, square in enumerate(self._squares[:trailing]):
            np.copyto(weights, weights @ square, where=steps[:, :, None] >> digit & 1 > 0)
        return _summed(weights @ self._density_series, rest), _summed(weights @ self._washout_series, rest)

    def age_with_washout(self, shares: Array) -> Array:
        """The ages at which W falls to `shares`, a binary digit at a time."""
        weights, steps = self._weights, np.zeros((len(self._step), len(shares)))
        for digit, square in reversed(list(enumerate(self._squares))):
            later = weights @ square
            is_above = later @ self._shares > shares[:, None]
            weights, steps = np.where(is_above, later, weights), steps + 2.0**digit * is_above[:, :, 0]
        series, rest = weights @ self._washout_series, np.zeros_like(steps)
        # As for any distribution, a share that an impulse just meets counts as reached.
        is_ahead = (steps > 0) | (series[:, :, 0] > shares * (1 + 1e-12))
        for digit in range(1, _BISECTIONS):
            rest += 0.5**digit * (_summed(series, rest + 0.5**digit) > shares)
        return (steps + rest) * self._step * is_ahead


def _summed(series: Array, rest: Array) -> Array:
    """The series over the `rest` of a step."""
    return np.exp(-rest) * np.polynomial.polynomial.polyval(rest, np.moveaxis(series, 2, 0), tensor=False)
