"""An initial value problem: a system, how closely to follow it, and the delays of its passages."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._model.elements import Parcels
from simrtd._solvers.linear.pattern import Pattern
from simrtd._solvers.passages.batch import Batch
from simrtd._solvers.passages.clocks import SignalClock, SteadyClock
from simrtd._solvers.passages.delays import Delay
from simrtd._solvers.passages.distributed_delay import DistributedDelay
from simrtd._solvers.passages.handing_on import can_hand_outlets_on
from simrtd._solvers.passages.pipe import Pipe, StateDrivenPipe
from simrtd._system.accuracy import Accuracy
from simrtd._system.dynamics import Dynamics
from simrtd._system.states import Kind
from simrtd._system.system import System
from simrtd._system.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Problem:
    """`timescale` is a typical time of the network. Delays keep their history, so a Problem serves for one run."""

    system: Dynamics
    accuracy: Accuracy
    timescale: float
    timetable: Timetable
    delays: Sequence[Delay] = ()

    @cached_property
    def among_rates(self) -> Array | slice:
        """The entries of the Jacobian that are of rates by what has a rate."""
        rows, columns = self.system.pattern
        return np.flatnonzero(np.maximum(rows, columns) < self.system.size) if self.delays else slice(None)

    @cached_property
    def pattern(self) -> Pattern:
        """Of those entries."""
        system, (rows, columns) = self.system, self.system.pattern
        chosen = self.among_rates
        return system.kept("rates", lambda: Pattern(rows[chosen], columns[chosen], system.size, system.channels))

    @cached_property
    def sizes(self) -> Array:
        """Of all that has a rate."""
        return self.accuracy.sizes[self.system.quantities[: self.system.size]]

    @cached_property
    def only_keeps_books(self) -> bool:
        """Whether nothing has a rate but running totals, as in a network of pipes alone."""
        return isinstance(self.system, System) and bool(self.system.is_bookkeeping[: self.system.size].all())

    @cached_property
    def hands_outlets_on(self) -> bool:
        return isinstance(self.system, System) and not self.is_linear and can_hand_outlets_on(self.system)

    @cached_property
    def is_linear(self) -> bool:
        """Whether one iteration of Newton's method is exact."""
        return self.system.is_linear and not any(delay.reacts for delay in self.delays) and not self.pattern.iterative


class Past(NamedTuple):
    """What entered each passage before time 0, and at how many of its volumes per time."""

    inlets: Array
    turnover: Array


def problem_of(system: System, accuracy: Accuracy, horizon: float, past: Past | None = None) -> Problem:
    """Without a `past`, the passages start with their initial contents."""
    timetable = system.timetable(horizon)
    system.enter(0.0, 0.0)
    delays = [_delay(system, index, accuracy, horizon, past) for index in range(system.layout.passages)]
    return Problem(system, accuracy, system.timescale, timetable, delays)


def check_distribution(system: System, index: int, turnover: float) -> None:
    """A vessel that is known by its distribution must have the flow for which that holds."""
    passage, flows = system.network.passages[index], system.plant.flows
    element, node = system.network.elements[passage.site], system.form.topology.passage_nodes[index]
    if not (isinstance(element, Parcels) and element.distribution and flows.gain[flows.targets == node].any()):
        return
    is_usual_flow = np.isclose(turnover * passage.volume, flows.through[node], rtol=1e-12, atol=0)
    if flows.dynamic or system.when == "in time" or not is_usual_flow:
        raise system.case.layout.compartments[passage.site].origin.error(
            f"the flow through '{passage.name}' changes in time, but its distribution holds for one flow only.",
            "Model it as a cascade, dispersion or pfr, which follow the flow.",
        )


def _delay(system: System, index: int, accuracy: Accuracy, horizon: float, past: Past | None) -> Delay:
    passage, flows = system.network.passages[index], system.plant.flows
    kinetics = system.parcels(passage.site)
    batch = None if kinetics.inert else Batch(kinetics, accuracy)
    prior = system.fluid(system.initial)[0, system.layout.cells + index]
    turnover, before = float(system.value_of(("turnover",), system.initial)[0, index]), 0.0
    if past:
        # A steady state has no ledgers, which come last and start at zero.
        prior[: past.inlets.shape[1]] = past.inlets[index]
        before = float(past.turnover[index])
    check_distribution(system, index, turnover)
    if passage.distribution:
        if kinetics.changes_in_time:
            raise system.case.layout.compartments[passage.site].origin.error(
                f"'{passage.name}' is known only by its distribution, so its coolant cannot change in time, "
                "nor can its temperature or its rates.",
                "Keep these constant in it, or model it as a cascade, dispersion or pfr.",
            )
        return DistributedDelay(batch, prior, passage.distribution, accuracy, past is not None, horizon)
    if (Kind.THROUGHPUT, index) in system.layout.index:
        return StateDrivenPipe(batch, prior, system.layout.index[Kind.THROUGHPUT, index], before)
    entering = flows.targets == system.form.topology.passage_nodes[index]
    gains = flows.gain[entering].sum(axis=0) / (passage.volume or 1.0)
    if system.when != "in time" or not gains.any():
        return Pipe(batch, prior, SteadyClock(1 / turnover if turnover > 0 else np.inf, -np.inf if past else 0.0))
    parts = [(gain, signal.unrolled(horizon)) for gain, signal in zip(gains, flows.signals, strict=True) if gain]
    return Pipe(batch, prior, SignalClock(flows.offset[entering].sum() / passage.volume, parts, before))
