"""Steady partial mixing in stirred tanks: interaction by exchange with the mean.

A parcel of each stream that enters a tank follows dc/da = (c̄ − c)/t_mix + r(c). Its mean over the streams and
over exponential ages must be c̄. That only changes the tank's source, from r(c̄) to the mean of r over the parcels.
"""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._model.transport import Triplets, chosen, joined
from simrtd._solvers.linear.pattern import from_blocks
from simrtd._solvers.passages.batch import Batch, ParcelEquations
from simrtd._solvers.steady.problem import SteadyProblem, steady_accuracy
from simrtd._system.system import System

MOST_STREAMS = 400
# In tank times: exp(−30) of the fluid is older.
_OLDEST = 30.0
_RTOL, _LEAST_ATOL, _SOURCE_ATOL = 1e-8, 1e-14, 1e-12
# A parcel is disturbed by this share of its value, or of this share of the channel's size.
_DISTURBANCE, _LEAST_DISTURBED = 1e-6, 1e-4
# Where Newton's method fails, the way from the last mixing time is halved. From perfect mixing it goes by this share.
_ITERATIONS, _MOST_BISECTIONS, _FIRST_SHARE = 25, 5, 1 / 30


class PartialMixing(SteadyProblem):
    """Streams are (tank, flow over its volume), each a mixture of sources."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.mixing_time = 0.0
        tanks, rates, (streams, origins, shares) = system.network.streams_into_tanks()
        self.streams = len(tanks)
        sites = system.form.topology.cell_sites[tanks].tolist()
        self._kinetics = system.parcels(*sites[:MOST_STREAMS])
        self._tanks, self._rates, self._mixtures = tanks, rates, (streams, origins, shares)
        self._turnover = np.bincount(tanks, rates, self.layout.cells)[tanks]
        self._channel_sizes = sizes = system.accuracy.sizes[: system.channels]
        self._copies = 2 * system.channels + 1
        # Each parcel carries its concentrations, and their mean source so far.
        accuracy = steady_accuracy(system)
        atol = np.append(np.maximum(accuracy.atol[: system.channels], _LEAST_ATOL * sizes), _SOURCE_ATOL * sizes)
        doubled = replace(accuracy, rtol=_RTOL, sizes=np.tile(sizes, 2), atol=atol)
        self._batch = Batch(self._kinetics, doubled, "the stirred tanks")

    def linearised(self, state: Array) -> tuple[Array, Triplets]:
        rates, jacobian = super().linearised(state)
        if self._kinetics.inert:
            return rates, jacobian
        channels, tanks, entries = self.layout.channels, self._tanks, self.layout.fluid
        contents = state[entries]
        feeds = self.system.value_of(("concentrations", tuple(range(self.transport.inputs))), state)
        streams, origins, shares = self._mixtures
        entering = np.zeros((self.streams, channels))
        np.add.at(entering, streams, shares[:, None] * np.vstack([contents, feeds.reshape(-1, channels)])[origins])

        # One copy of each stream is as it is. Each of the others has a channel of the mean or of the inlet disturbed.
        both = np.hstack([contents[tanks], entering])
        steps = _DISTURBANCE * np.maximum(abs(both), _LEAST_DISTURBED * np.tile(self._channel_sizes, 2))
        disturbed = both + steps * np.eye(self._copies, 2 * channels, k=-1)[:, None]
        changes = self._mean_changes(disturbed[..., :channels], disturbed[..., channels:])
        derivatives = ((changes[1:] - changes[0]) * self._rates[:, None]).transpose(1, 2, 0) / steps[:, None]

        # Each stream replaces its share of the tank's own source.
        own_shares, means = self._rates / self._turnover, contents[tanks].reshape(1, -1)
        own = self._kinetics.made(means).reshape(-1, channels) * own_shares[:, None]
        np.add.at(rates, entries[tanks], changes[0] * self._rates[:, None] - own)
        flat, rows, columns = entries[tanks].ravel(), self._kinetics.rows, self._kinetics.columns
        without_own = (flat[rows], flat[columns], -self._kinetics.jacobian(means)[0] * own_shares[rows // channels])
        streams, origins, shares = chosen(self._mixtures, origins < len(contents))
        return rates, joined(
            jacobian,
            without_own,
            from_blocks(tanks, tanks, derivatives[..., :channels]),
            from_blocks(tanks[streams], origins, derivatives[streams, :, channels:] * shares[:, None, None]),
        )

    def _mean_changes(self, means: Array, entering: Array) -> Array:
        """τ·∫ exp(−x)·r dx for each copy and stream, with x the parcel's age in tank times."""
        kinetics, (copies, streams, channels) = self._kinetics, means.shape
        tank_times = 1 / self._turnover[:, None]
        exchange = tank_times / self.mixing_time
        own_stream, own_rows = np.divmod(kinetics.rows, channels)
        own_columns, diagonal = kinetics.columns % channels, np.arange(channels)
        # Each parcel has an entry wherever any has one.
        places, place_of = np.unique(own_rows * channels + own_columns, return_inverse=True)
        rows, columns = np.divmod(places, channels)

        def parcels_in(state: Array) -> Array:
            return state.reshape(copies, streams, 2 * channels)[..., :channels]

        def rate(age: float, state: Array) -> Array:
            parcels = parcels_in(state)
            source = kinetics.made(parcels.reshape(copies, -1)).reshape(parcels.shape) * tank_times
            return np.concatenate([exchange * (means - parcels) + source, np.exp(-age) * source], axis=-1).ravel()

        def jacobian(age: float, state: Array) -> Array:
            reacting = np.zeros((copies, streams, len(places)))
            reacting[:, own_stream, place_of] = kinetics.jacobian(parcels_in(state).reshape(copies, -1))
            reacting *= tank_times
            return np.concatenate([reacting, np.exp(-age) * reacting, np.broadcast_to(-exchange, means.shape)], axis=-1)

        pattern = np.concatenate([rows, rows + channels, diagonal]), np.concatenate([columns, columns, diagonal])
        start = np.concatenate([entering, np.zeros_like(entering)], axis=-1).reshape(-1, 2 * channels)
        at_last = self._batch.solve(ParcelEquations(rate, jacobian, *pattern), start, _OLDEST)
        return at_last[:, channels:].reshape(means.shape)

    def settle(self, mixing_time: float, state: Array, known_time: float, depth: int = 0) -> Array | None:
        """The state at `mixing_time`, from that at `known_time`, by way of times in between if need be."""
        self.mixing_time = mixing_time
        found = self.newton(state, most_iterations=_ITERATIONS)
        if found is not None or depth == _MOST_BISECTIONS:
            return found
        between = float(np.sqrt(mixing_time * known_time)) if known_time else _FIRST_SHARE * mixing_time
        halfway = self.settle(between, state, known_time, depth + 1)
        return None if halfway is None else self.settle(mixing_time, halfway, between, depth + 1)
