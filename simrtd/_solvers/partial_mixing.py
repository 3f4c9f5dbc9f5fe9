"""Steady partial mixing in stirred tanks: interaction by exchange with the mean.

A parcel of each stream that enters a tank follows dc/da = (c̄ − c)/t_mix + r(c). Its mean over the streams and
over exponential ages must be c̄. That only changes the tank's source, from r(c̄) to the mean of r over the parcels.
"""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._model.transport import Triplets, chosen, joined
from simrtd._solvers.batch import Batch
from simrtd._solvers.builder import Balances
from simrtd._solvers.linear import from_blocks
from simrtd._solvers.steady_problem import SteadyProblem, steady_accuracy

MOST_STREAMS = 400
# In tank times: exp(−30) of the fluid is older.
_OLDEST = 30.0


class PartialMixing(SteadyProblem):
    def __init__(self, balances: Balances) -> None:
        super().__init__(balances, balances.kinetics)
        self.mixing_time = 0.0
        # Streams are (tank, flow over its volume), each a mixture of sources.
        self._tanks, self._rates, self._mixtures = balances.network.streams_into_tanks()
        self.streams = len(self._tanks)
        self._turnover = np.bincount(self._tanks, self._rates, self.transport.cells)[self._tanks]
        channels = len(self.sizes)
        self._copies = 2 * channels + 1
        self._parcel_kinetics = self.kinetics.at(self._tanks.repeat(self._copies))
        # Each parcel carries its concentrations, and their mean source so far.
        accuracy = steady_accuracy(balances.accuracy, balances.kinetics)
        atol = np.append(np.maximum(accuracy.atol, 1e-14 * self.sizes), 1e-12 * self.sizes)
        doubled = replace(accuracy, rtol=1e-8, sizes=np.tile(self.sizes, 2), atol=atol, method="LSODA")
        named = replace(self._parcel_kinetics, channels=balances.channels * 2, terms=())
        self._batch = Batch(named, doubled, "the stirred tanks")
        self._batch.kinked = balances.kinetics.exhaustible.any()

    def reactions(self, state: Array) -> tuple[Array, Triplets]:
        made, (rows, columns, values) = super().reactions(state)
        if not self.streams:
            return made, (rows, columns, values)
        channels, tanks = len(self.sizes), self._tanks
        streams, origins, shares = self._mixtures
        entering = np.zeros((self.streams, channels))
        np.add.at(entering, streams, shares[:, None] * self.sources(state)[origins])
        both = np.hstack([state[tanks], entering])
        steps = 1e-6 * np.maximum(abs(both), 1e-4 * np.tile(self.sizes, 2))
        disturbed = both[:, None] + steps[:, None] * np.eye(self._copies, 2 * channels, k=-1)
        changes = self._mean_changes(*np.hsplit(disturbed.reshape(-1, 2 * channels), 2))
        sources = changes.reshape(self.streams, self._copies, channels) * self._rates[:, None, None]
        slopes = (sources[:, 1:] - sources[:, :1]).transpose(0, 2, 1) / steps[:, None]
        made[tanks] = 0.0
        np.add.at(made, tanks, sources[:, 0])
        streams, origins, shares = chosen(self._mixtures, origins < self.transport.unknowns)
        return made, joined(
            (rows, columns, values * ~np.isin(rows // channels, tanks)),
            from_blocks(tanks, tanks, slopes[..., :channels]),
            from_blocks(tanks[streams], origins, slopes[streams, :, channels:] * shares[:, None, None]),
        )

    def _mean_changes(self, means: Array, entering: Array) -> Array:
        """τ·∫ exp(−x)·r dx for each parcel, with x its age in tank times."""
        kinetics, channels = self._parcel_kinetics, means.shape[1]
        tank_times = (1 / self._turnover).repeat(self._copies)[:, None]
        exchange = tank_times / self.mixing_time

        def rate(age: float, state: Array) -> Array:
            parcels = state[:, :channels]
            source = kinetics.source(parcels) * tank_times
            return np.hstack([exchange * (means - parcels) + source, np.exp(-age) * source])

        def jacobian(age: float, state: Array) -> Array:
            blocks = np.zeros((len(state), 2 * channels, 2 * channels))
            reacting = kinetics.jacobian(state[:, :channels]) * tank_times[..., None]
            blocks[:, :channels, :channels] = reacting - exchange[..., None] * np.eye(channels)
            blocks[:, channels:, :channels] = np.exp(-age) * reacting
            return blocks

        return self._batch.solve(rate, jacobian, np.hstack([entering, np.zeros_like(entering)]), _OLDEST)[:, channels:]

    def settle(self, mixing_time: float, state: Array, known_time: float, depth: int = 0) -> Array | None:
        """The state at `mixing_time`, from that at `known_time`, by way of times in between if need be."""
        self.mixing_time = mixing_time
        found = self.newton(state, most_iterations=25)
        if found is not None or depth == 5:
            return found
        between = float(np.sqrt(mixing_time * known_time)) if known_time else mixing_time / 30
        halfway = self.settle(between, state, known_time, depth + 1)
        return None if halfway is None else self.settle(mixing_time, halfway, between, depth + 1)
