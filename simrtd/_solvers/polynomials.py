"""Curves kept as one polynomial on each step of an integration."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from simrtd._arrays import Array

DEGREE = 8
# The start of a step, then the Radau points, the last of which is its end.
NODES = np.concatenate([[0.0], (np.real(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]))[:-1] + 1) / 2, [1.0]])
# Times that differ by less than this share are one instant, reached by different sums of delays.
TIME_ROUNDING = 1e-13
# A time multiplied by the first is past all that coincide with it. By the second, it shows a jump that happens then.
SAME_INSTANT, JUST_AFTER = 1 + 4 * TIME_ROUNDING, 1 + 10 * TIME_ROUNDING

_TO_POWERS = np.linalg.inv(np.vander(2 * NODES - 1, increasing=True))
_TAIL = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))[-2:] * np.array([[0.03], [1.0]])
# For up to so many points, the number of numpy's calls counts for more than their work.
_FEW_SHARES = 64
_NO_ERROR = 1e-12


def _powers(shares: Array) -> Array:
    if shares.size <= _FEW_SHARES:
        powers = (2 * shares[..., None] - 1).repeat(DEGREE + 1, axis=-1)
        powers[..., 0] = 1.0
        return powers.cumprod(axis=-1)
    powers = np.empty((DEGREE + 1, shares.size))
    powers[0], powers[1] = 1.0, 2 * shares.ravel() - 1
    for known in (1, 2, 4):
        np.multiply(powers[1 : known + 1], powers[known], out=powers[known + 1 : 2 * known + 1])
    return powers.T.reshape(*shares.shape, DEGREE + 1)


def interpolation(shares: Array) -> Array:
    """The weights, on a new last axis, that take values at NODES to these shares of the step."""
    return (_powers(shares.ravel()) @ _TO_POWERS).reshape(*shares.shape, DEGREE + 1)


def roughness(values: Array) -> Array:
    """How far values at NODES, along the first axis, are from a smooth curve: their last Chebyshev terms."""
    flat = values.reshape(DEGREE + 1, values[0].size)
    return abs(_TAIL @ (flat - flat[0])).max(axis=0).reshape(values.shape[1:])


def step_factor(error: float, margin: float, least: float, most: float) -> float:
    """The next step as a multiple of the last, whose roughness was `error` tolerances."""
    return min(max(margin * max(error, _NO_ERROR) ** (-1 / DEGREE), least), most)


def scalar_polynomial(values: Array, span: float) -> Callable[[float], float]:
    """The curve through `values` at the NODES of a step from 0 to `span`, on plain floats."""
    coefficients = (_TO_POWERS @ values)[::-1].tolist()

    def at(time: float) -> float:
        x, total = 2 * min(time / span, 1.0) - 1, 0.0
        for coefficient in coefficients:
            total = total * x + coefficient
        return total

    return at


def inside(times: Array, start: Array | float, end: Array | float) -> Array:
    """Move times just off the ends of a step, so that a jump there is seen from the step's own side."""
    margin = np.minimum(TIME_ROUNDING * np.abs(end), (end - start) / 2)
    return np.minimum(np.maximum(times, start + margin), end - margin)


class PiecewisePolynomial:
    """A vector-valued curve from time 0 on, which grows a step at a time."""

    def __init__(self, width: int) -> None:
        self.count = 0
        self._edges = np.zeros(17)
        self._coefficients = np.zeros((16, DEGREE + 1, width))

    @property
    def edges(self) -> Array:
        return self._edges[: self.count + 1]

    def append(self, end: float, values: Array) -> None:
        """Add the step that ends at `end`, from its values at NODES."""
        self._make_room(self.count + 1)
        self._coefficients[self.count] = _TO_POWERS @ (values - values[0])
        self._coefficients[self.count, 0] += values[0]
        self.count += 1
        self._edges[self.count] = end

    def extend(self, ends: Array, values: Array) -> None:
        """The same for many steps. Those in a row that have one and the same value become one piece."""
        is_end = np.ones(len(ends), bool)
        is_end[:-1] = ((values[:-1] != values[1:, :1]) | (values[1:] != values[:-1, :1])).any(axis=(1, 2))
        ends, values = ends[is_end], values[is_end]
        if self.count and len(ends):
            last = self._coefficients[self.count - 1]
            if not last[1:].any() and (values[0] == last[0]).all():
                self.count -= 1
        first, self.count = self.count, self.count + len(ends)
        self._make_room(self.count)
        self._coefficients[first : self.count] = _TO_POWERS @ (values - values[:, :1])
        self._coefficients[first : self.count, 0] += values[:, 0]
        self._edges[first + 1 : self.count + 1] = ends

    def _make_room(self, count: int) -> None:
        while count > len(self._coefficients):
            self._edges = np.concatenate([self._edges, np.zeros(len(self._coefficients))])
            self._coefficients = np.concatenate([self._coefficients, np.zeros_like(self._coefficients)])

    def at_nodes(self) -> Array:
        """The values by piece and node."""
        return _powers(NODES) @ self._coefficients[: self.count]

    def piece_at(self, times: Array) -> Array:
        return self._edges[1 : self.count].searchsorted(times, side="right")

    def at(self, times: Array, pieces: Array | None = None, slope: bool = False) -> Array:
        """Values or slopes on a new last axis: of the given pieces, or else continuous from the right."""
        if pieces is None:
            pieces = self.piece_at(times * JUST_AFTER)
        starts = self._edges[pieces]
        widths = self._edges[pieces + 1] - starts
        powers = _powers(np.minimum(np.maximum((times - starts) / widths, 0.0), 1.0))
        coefficients = self._coefficients.take(pieces, axis=0)
        if slope:
            powers = powers[..., :-1] * np.arange(1, DEGREE + 1) * (2 / widths)[..., None]
            coefficients = coefficients[..., 1:, :]
        return (powers[..., None, :] @ coefficients)[..., 0, :]
