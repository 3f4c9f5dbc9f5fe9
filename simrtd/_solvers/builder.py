"""The ODE builder: from a case and its network to Equations."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Addition, Case
from simrtd._model.chemistry import TEMPERATURE, build_kinetics, channel_names, of_low_order, stoichiometry
from simrtd._model.elements import Parcels
from simrtd._model.kinetics import Kinetics
from simrtd._model.network import Network
from simrtd._model.plant import Plant
from simrtd._model.signals import Signal, constant
from simrtd._model.transport import Transport
from simrtd._solvers.accuracy import Accuracy, choose_accuracy
from simrtd._solvers.batch import Batch
from simrtd._solvers.clocks import Clock, SteadyClock, VaryingClock
from simrtd._solvers.delays import Delay, Pipe
from simrtd._solvers.equations import Equations, Inputs
from simrtd._solvers.spreading import Spread

When = Literal["in time", "long run", "before"]

_VIEWS: dict[str, Callable[[Signal], Signal]] = {
    "in time": lambda signal: signal,
    "long run": lambda signal: constant(signal.long_run) if signal.varies else signal,
    "before": lambda signal: constant(signal.before) if signal.varies else signal,
}


class Balances:
    """A case's balances with its signals taken `when`. Only in time do they keep tallies and ledgers.

    With several `members`, the numbers in the case's rate laws are columns, and `stacked` makes a system of them.
    """

    def __init__(
        self,
        case: Case,
        plant: Plant,
        when: When,
        refinements: int = 0,
        additions: Sequence[Addition] = (),
        members: int = 1,
    ) -> None:
        self.case, self.plant, self.members, self._view = case, plant, members, _VIEWS[when]
        self.refinements, self._when, self._additions = refinements, when, additions
        self.network: Network = plant.network(refinements, tallies=when == "in time")
        self.channels = channel_names(case, ledgers=when == "in time")
        self._channel = {name: index for index, name in enumerate(self.channels)}
        self.heat = self._channel.get(TEMPERATURE)
        self.feed_flows = [self._view(feed.flow) for feed in case.layout.feeds]
        self._varying = [self.feed_flows[feed] for feed in plant.flows.varying]
        self.flow_signals = [signal for signal in self._varying if signal.varies]
        self.transport = self.network.transport
        if when == "before" and self._varying:
            self.transport = self._transport_for(tuple(signal.before for signal in self._varying))
        self.inputs = self._inputs()
        self.initial = self._initial()
        self.doses = self._doses(additions)
        self.supplied = self._supplied()
        on_mesh = when == "in time" and bool(self.network.in_mesh.any())
        self.runs_out = np.isin(self.channels, list(of_low_order(case)))
        self.accuracy = choose_accuracy(self.supplied, stoichiometry(case), case.solver, self.runs_out, on_mesh)
        self.all_kinetics = build_kinetics(
            case, self.channels, self.accuracy.rounding, plant.volumes, self._view, members
        )
        self.kinetics: Kinetics = self.all_kinetics.that_can_run(self.supplied > 0, self.accuracy.sizes)

    def on_mesh(self, refinements: int) -> "Balances":
        return Balances(self.case, self.plant, self._when, refinements, self._additions, self.members)

    def _inputs(self) -> Inputs:
        constants, signals = np.zeros((len(self.feed_flows), len(self.channels))), []
        for row, feed in enumerate(self.case.layout.feeds):
            carried = [(self._channel[name], signal) for name, signal in feed.concentration.items()]
            if self.heat is not None and feed.temperature is not None:
                carried.append((self.heat, feed.temperature))
            for channel, signal in carried:
                signal = self._view(signal)
                constants[row, channel] = signal.long_run
                if signal.varies:
                    signals.append((row, channel, signal))
        return Inputs(constants, tuple(signals))

    def _initial(self) -> Array:
        compartments = self.case.layout.compartments
        by_site = np.zeros((len(compartments) + 1, len(self.channels)))
        for site, compartment in enumerate(compartments):
            for name, value in compartment.initial.items():
                by_site[site, self._channel[name]] = value
        if self.heat is not None:
            by_site[:-1, self.heat] = [compartment.temperature or 0.0 for compartment in compartments]
        return by_site[self.network.sites]

    def _doses(self, additions: Sequence[Addition]) -> dict[float, Array]:
        doses: dict[float, Array] = {}
        for addition in additions:
            cell = self.network.tank_named(addition.into, addition.origin)
            jump = doses.setdefault(float(addition.at), np.zeros_like(self.initial))
            for name, amount in addition.amount.items():
                jump[cell, self._channel[name]] += amount / self.network.volumes[cell]
        return doses

    def _supplied(self) -> Array:
        supplied = np.vstack([self.inputs.constants, self.initial, *self.doses.values()]).max(axis=0, initial=0.0)
        for _, channel, signal in self.inputs.signals:
            supplied[channel] = max(supplied[channel], signal.high)
        return supplied

    def _transport_for(self, varying_flows: tuple[float, ...]) -> Transport:
        return self.network.transport_for(self.plant.flows.rates(np.array(varying_flows)))

    @cached_property
    def timescale(self) -> float:
        """The space time; with no feed, the time to turn the contents over, or else that of the reactions."""
        flow = sum(signal.high for signal in self.feed_flows) or self.plant.through.max(initial=0.0)
        if flow and self.plant.volumes.sum():
            return float(self.plant.volumes.sum() / flow)
        typical = np.broadcast_to(np.where(self.supplied > 0, self.supplied, 0.0), self.initial.shape)
        speed = abs(self.kinetics.at(self.network.sites).source(typical) / self.accuracy.sizes).max(initial=0.0)
        return 1 / speed if 0 < speed < np.inf else 1.0

    def batch(self, site: int, accuracy: Accuracy, kinetics: Kinetics | None = None) -> Batch:
        return Batch((kinetics or self.kinetics).at([site]), accuracy, self.case.layout.compartments[site].name)

    def equations(self, accuracy: Accuracy, horizon: float, earlier_inlets: Array | None = None) -> Equations:
        """`earlier_inlets` is what entered each passage before time 0; else they start with their initial contents."""
        network, signals = self.network, self._varying
        priors = self.initial[network.cells :] if earlier_inlets is None else earlier_inlets
        delays = [
            self._delay(index, prior, accuracy, earlier_inlets is not None, horizon)
            for index, prior in enumerate(priors)
        ]
        cached = lru_cache(maxsize=4)(self._transport_for)
        proportional = cached((1.0,)) if len(signals) == 1 and not self.plant.flows.offset.any() else None

        def transport_at(time: float) -> Transport:
            if proportional:
                return proportional.scaled(float(signals[0].at(time)))
            return cached(tuple(float(signal.at(time)) for signal in signals))

        kinetics = self.kinetics.at(network.cell_sites)
        changing = (self.flow_signals, transport_at if self.flow_signals else None)
        return Equations(
            self.transport,
            self.inputs,
            kinetics,
            accuracy,
            network.name_of,
            self.timescale,
            delays,
            *changing,
            self.doses,
        )

    def _delay(self, index: int, prior: Array, accuracy: Accuracy, flowed_in: bool, horizon: float) -> Delay:
        passage, flows = self.network.passages[index], self.plant.flows
        batch, element = self.batch(passage.site, accuracy), self.network.elements[passage.site]
        entering = flows.targets == self.network.passage_nodes[index]
        gains = flows.gain[entering].sum(axis=0)
        flow = float(self.transport.flows[index])
        changes = bool(self.flow_signals) and bool(gains.any())
        if isinstance(element, Parcels) and element.distribution:
            compartment = self.case.layout.compartments[passage.site]
            if gains.any() and (changes or flow != self.network.transport.flows[index]):
                raise compartment.origin.error(
                    f"the flow through '{passage.name}' changes in time, but its distribution holds for one flow only.",
                    "Model it as a cascade, dispersion or pfr, which follow the flow.",
                )
            if batch.kinetics.signals:
                raise compartment.origin.error(
                    f"'{passage.name}' is known only by its distribution, so its coolant cannot change in time.",
                    "Give it a constant coolant, or model it as a cascade, dispersion or pfr.",
                )
        if passage.distribution:
            return Spread(batch, prior, passage.distribution, flowed_in, horizon)
        clock: Clock = SteadyClock(passage.mean_time(flow), -np.inf if flowed_in else 0.0)
        if changes:
            offset = flows.offset[entering].sum() / passage.volume
            parts = [(gain / passage.volume, signal) for gain, signal in zip(gains, self._varying, strict=True) if gain]
            before = offset + sum(gain * signal.before for gain, signal in parts)
            clock = VaryingClock(offset, parts, before if flowed_in else 0.0)
        return Pipe(batch, prior, clock)
