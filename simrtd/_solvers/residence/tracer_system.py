"""An inert tracer at constant flows. Its equations are the network's Transport itself, and need no compiling."""

from collections.abc import Callable

import numpy as np

from simrtd._arrays import Array
from simrtd._model.network import Network
from simrtd._model.signals import Signal
from simrtd._model.transport import Transport, chosen, joined, operator
from simrtd._solvers.passages.clocks import SteadyClock
from simrtd._solvers.passages.delays import Delay
from simrtd._solvers.passages.distributed_delay import DistributedDelay
from simrtd._solvers.passages.pipe import Pipe
from simrtd._solvers.transient.problem import Problem
from simrtd._system.accuracy import Accuracy
from simrtd._system.dynamics import Dynamics
from simrtd._system.timetable import Timetable

# The tail is followed in relative terms: each value counts as at least this share of the largest at the time.
_SHARE_OF_LARGEST = 1e-2
_ATOL = 1e-45


class TracerSystem(Dynamics):
    """`staircases` are by input of the transport, and constant between breakpoints. Other inputs carry nothing."""

    is_linear = True

    def __init__(self, network: Network, transport: Transport, staircases: dict[int, Signal]) -> None:
        self._network, self._staircases = network, staircases
        self.size, self.width, self.channels = transport.cells, transport.unknowns, 1
        self.quantities = np.zeros(self.width, int)
        rows, columns, values = transport.inlets
        entries = joined(transport.rates, (rows + transport.cells, columns, values))
        self._own = chosen(entries, entries[1] < self.width)
        self._matrix = operator(self._own, (self.width, self.width))
        rows, columns, values = chosen(entries, entries[1] >= self.width)
        self._from_inputs = operator((rows, columns - self.width, values), (self.width, transport.inputs))
        self._inputs, self._fed = np.zeros(transport.inputs), np.zeros(self.width)

    def timetable(self, horizon: float) -> Timetable:
        return Timetable([list(self._staircases.values())])

    def enter(self, origin: float, within: float) -> None:
        self.origin = origin
        for number, staircase in self._staircases.items():
            self._inputs[number] = staircase.at(within)
        self._fed = self._from_inputs @ self._inputs

    def rates(self, elapsed: float, state: Array) -> Array:
        return self._matrix @ state + self._fed

    def rates_at(self, elapsed: Array, states: Array) -> Array:
        return (self._matrix @ states.T).T + self._fed

    def rates_over(self, times: Array) -> Callable[[Array], Array]:
        inputs = np.zeros((len(self._inputs), len(times)))
        for number, staircase in self._staircases.items():
            inputs[number] = staircase.at(times.mean(axis=1))
        fed = (self._from_inputs @ inputs).T[:, None]
        return lambda states: (self._matrix @ states.reshape(-1, self.width).T).T.reshape(states.shape) + fed

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._own[0], self._own[1]

    def jacobian(self, elapsed: float, state: Array) -> Array:
        return self._own[2]

    def describe(self, entry: int) -> str:
        return f"the tracer in '{self._network.topology.name_of(entry)}'"


def tracer_problem(
    system: TracerSystem, network: Network, contents: Array, timescale: float, rtol: float, is_used: Array | None = None
) -> Problem:
    """`contents` is what each passage holds. `is_used` says by source where there is any tracer to follow."""
    accuracy = Accuracy(np.ones(1), rtol, np.full(1, _ATOL), share_of_largest=_SHARE_OF_LARGEST)
    transport, delays = network.transport, list[Delay]()
    for index, (passage, flow) in enumerate(zip(network.passages, transport.flows, strict=True)):
        content = contents[index : index + 1].copy()
        if passage.distribution:
            delays.append(DistributedDelay(None, content, passage.distribution, accuracy))
        elif is_used is None or is_used[transport.cells + index]:
            delays.append(Pipe(None, content, SteadyClock(passage.mean_time(flow), 0.0)))
        else:
            # Its delay would only hold the steps back.
            delays.append(Pipe(None, np.zeros(1), SteadyClock(np.inf, 0.0)))
    return Problem(system, accuracy, timescale, system.timetable(np.inf), delays)
