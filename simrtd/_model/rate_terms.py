"""One-way reaction rates and their derivatives, over arrays whose last two axes are sites and channels.

A term's numbers are rows of a table with a column for each site, so that they can differ from place to place.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from simrtd._arithmetic.expressions import Expression
from simrtd._arrays import Array


@dataclass(frozen=True)
class Power:
    """c^order. Below `rounding`, orders under 1 become a parabola through 0 with a finite slope.

    Order 0 levels off as tanh instead: a feed that just matches the rate would come to rest on the parabola's kink.
    A consumed species keeps its sign, so that an undershoot of the solver is pulled back to zero.
    """

    channel: int
    order: float
    consumed: bool
    rounding: float

    def value(self, state: Array) -> Array:
        c = state[..., self.channel]
        if not self.consumed:
            c = np.maximum(c, 0.0)
        if self.order == 1:
            return c
        if self.order > 1:
            return c * abs(c) if self.order == 2 else c * abs(c) ** (self.order - 1)
        if self.order == 0:
            x = 2 * c / self.rounding
            return np.where(x > 0, np.tanh(x), x)
        x = np.minimum(c / self.rounding, 1.0)
        bend = x * (2 - self.order - (1 - self.order) * np.maximum(x, 0.0))
        return bend * np.maximum(c, self.rounding) ** self.order

    def slope(self, state: Array) -> Array:
        c, order = state[..., self.channel], self.order
        if order >= 1:
            slope = order * abs(c) ** (order - 1)
        elif order == 0:
            slope = 2 / self.rounding * (1 - np.tanh(2 * np.maximum(c, 0.0) / self.rounding) ** 2)
        else:
            x = np.clip(c / self.rounding, 0.0, 1.0)
            slope = (2 - order - 2 * (1 - order) * x) * np.maximum(c, self.rounding) ** (order - 1)
        return slope if self.consumed else slope * (c >= 0)


@dataclass(frozen=True)
class PowerTerm:
    """Row `row` holds k. With `heat`, the temperature's channel, the next row holds the activation temperature."""

    row: int
    powers: tuple[Power, ...]
    heat: int | None = None

    @cached_property
    def _reactants(self) -> list[int]:
        return [power.channel for power in self.powers if power.consumed]

    def _constant(self, state: Array, table: Array) -> Array:
        if self.heat is None:
            return table[self.row]
        return table[self.row] * np.exp(-table[self.row + 1] / np.maximum(state[..., self.heat], 1.0))

    def _lowest(self, state: Array) -> Array:
        """Its sign is that of the rate, so that two undershoots do not multiply into a forward one."""
        return reduce(np.minimum, [state[..., channel] for channel in self._reactants])

    def rate(self, state: Array, table: Array) -> Array:
        rate = self._constant(state, table)
        for power in self.powers:
            rate = rate * power.value(state)
        return np.copysign(rate, self._lowest(state)) if len(self._reactants) > 1 else rate

    def gradient(self, state: Array, table: Array, out: Array) -> None:
        constant = self._constant(state, table)
        values = [power.value(state) for power in self.powers]
        if len(self._reactants) > 1:
            constant = np.where((self._lowest(state) < 0) & (reduce(np.multiply, values) > 0), -constant, constant)
        for index, power in enumerate(self.powers):
            slope = constant * power.slope(state)
            for value in values[:index] + values[index + 1 :]:
                slope = slope * value
            out[..., power.channel] = slope
        if self.heat is not None:
            temperature = np.maximum(state[..., self.heat], 1.0)
            out[..., self.heat] = self.rate(state, table) * table[self.row + 1] / temperature**2


@dataclass(frozen=True)
class LawTerm:
    """Row `row` is 1 where the reaction runs; the following rows hold the `constants` that the law names.

    The law is evaluated at concentrations of 0 or more. Below 0 it goes on in a straight line for the `reactants`.
    """

    row: int
    law: Expression
    channels: tuple[tuple[str, int, float], ...]  # name, channel, rounding
    constants: tuple[str, ...]
    reactants: frozenset[int]

    @cached_property
    def _derivatives(self) -> list[Expression]:
        return [self.law.derivative(name) for name, _, _ in self.channels]

    def _values(self, state: Array, table: Array, share_of_rounding: float) -> dict[str, Array]:
        values = {name: table[self.row + 1 + index] for index, name in enumerate(self.constants)}
        for name, channel, rounding in self.channels:
            values[name] = np.maximum(state[..., channel], share_of_rounding * rounding)
        return values

    def rate(self, state: Array, table: Array) -> Array:
        rate = self.law.evaluate(self._values(state, table, 0.0))
        if not np.isfinite(rate).all():
            # A law such as A/(A + B) is 0/0 in an empty vessel, where nothing reacts.
            empty = (state[..., list(self.reactants)] <= 0).any(axis=-1)
            rate = np.where(np.isnan(rate) & empty, 0.0, rate)
        for (_, channel, _), derivative in zip(self.channels, self._derivatives, strict=True):
            if channel in self.reactants and state[..., channel].min(initial=0.0) < 0:
                slope = np.maximum(derivative.evaluate(self._values(state, table, 1e-3)), 0.0)
                rate = rate + slope * np.minimum(state[..., channel], 0.0)
        return np.where(table[self.row] > 0, rate, 0.0)

    def gradient(self, state: Array, table: Array, out: Array) -> None:
        values = self._values(state, table, 1e-3)
        for (_, channel, _), derivative in zip(self.channels, self._derivatives, strict=True):
            slope = derivative.evaluate(values)
            out[..., channel] = np.where((table[self.row] > 0) & np.isfinite(slope), slope, 0.0)


Term = PowerTerm | LawTerm
