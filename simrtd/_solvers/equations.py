"""The balances of a network: dc/dt = transport·sources + source(c) for cells, and a delay for each passage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._model.kinetics import Kinetics
from simrtd._model.signals import Signal
from simrtd._model.transport import Transport
from simrtd._solvers.accuracy import Accuracy
from simrtd._solvers.delays import Delay
from simrtd._solvers.linear import Pattern, for_each_channel, from_blocks


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the feeds carry: `constants` (inputs, channels), but for the entries that are `signals`."""

    constants: Array
    signals: tuple[tuple[int, int, Signal], ...] = ()

    def at(self, times: Array) -> Array:
        values = np.empty((len(times), *self.constants.shape))
        values[:] = self.constants
        for row, channel, signal in self.signals:
            values[:, row, channel] = signal.at(times)
        return values


@dataclass(frozen=True, eq=False)
class Equations:
    """A state is (unknowns, channels): the cells, then the passages' exits. `kinetics` has a site for each cell.

    If there are `flow_signals`, `transport_at` gives the transport at a time. `name_of` names an unknown.
    `timescale` is a typical time of the network. Delays keep their history, so Equations serve for one run.
    """

    transport: Transport
    inputs: Inputs
    kinetics: Kinetics
    accuracy: Accuracy
    name_of: Callable[[int], str]
    timescale: float
    delays: Sequence[Delay] = ()
    flow_signals: Sequence[Signal] = ()
    transport_at: Callable[[float], Transport] | None = None
    doses: dict[float, Array] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        return len(self.kinetics.channels)

    @cached_property
    def signals(self) -> list[Signal]:
        coolants = [signal for delay in self.delays for signal in delay.batch.kinetics.signals]
        fed = [signal for _, _, signal in self.inputs.signals]
        return [*fed, *self.flow_signals, *self.kinetics.signals, *coolants]

    @cached_property
    def events(self) -> Array:
        """The times after 0 at which an input jumps or bends, or a dose is added."""
        times = np.unique(np.concatenate([list(self.doses), *(signal.breakpoints for signal in self.signals)]))
        return times[times > 0]

    @cached_property
    def shortest_period(self) -> float:
        return min((signal.period for signal in self.signals), default=np.inf)

    def transport_when(self, time: float) -> Transport:
        return self.transport_at(time) if self.transport_at else self.transport

    def sources(self, times: Array, states: Array) -> Array:
        return np.concatenate([states, self.inputs.at(times)], axis=1)

    @cached_property
    def pattern(self) -> Pattern:
        """Of the cells' Jacobian."""
        cells, channels = np.arange(self.transport.cells), self.channels
        rows, columns, _ = for_each_channel(self.transport.among_cells, channels)
        if not self.kinetics.inert:
            block_rows, block_columns, _ = from_blocks(cells, cells, np.empty((len(cells), channels, channels)))
            rows, columns = np.append(rows, block_rows), np.append(columns, block_columns)
        return Pattern(rows, columns, len(cells) * channels, self.accuracy.sizes)

    def jacobian(self, transport: Transport, cells: Array) -> Array:
        """The values that go with `pattern`."""
        values = transport.among_cells[2].repeat(self.channels)
        return values if self.kinetics.inert else np.concatenate([values, self.kinetics.jacobian(cells).ravel()])
