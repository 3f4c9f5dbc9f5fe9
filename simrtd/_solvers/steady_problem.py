"""The steady balances, and Newton's method for them."""

from dataclasses import replace
from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._model.kinetics import Kinetics
from simrtd._model.transport import Triplets, chosen, joined
from simrtd._solvers.accuracy import Accuracy
from simrtd._solvers.builder import Balances
from simrtd._solvers.linear import Pattern, for_each_channel, from_blocks

# A wild trial may make a parcel's reaction fail; if that keeps happening, the reaction is at fault.
_MOST_FAILURES = 3


def steady_accuracy(accuracy: Accuracy, kinetics: Kinetics) -> Accuracy:
    """Tight enough that a trace at the end of a pipe keeps its digits."""
    atol = np.where(kinetics.exhaustible, accuracy.atol, np.minimum(accuracy.atol, 1e-18 * accuracy.sizes))
    return replace(accuracy, rtol=min(accuracy.rtol, 1e-9), atol=atol)


class SteadyProblem:
    """What no feed reaches has no steady state of its own to find: it keeps the values that it is given."""

    def __init__(self, balances: Balances, kinetics: Kinetics) -> None:
        self.balances, self.transport, self._passages = balances, balances.transport, balances.network.passages
        self.sizes = balances.accuracy.sizes
        self.by_site, self.kinetics = kinetics, kinetics.at(balances.network.cell_sites)
        accuracy = steady_accuracy(balances.accuracy, kinetics)
        self.batches = [balances.batch(passage.site, accuracy, kinetics) for passage in self._passages]
        self.fed = self.transport.fed
        self.times = np.array(
            [each.mean_time(flow) for each, flow in zip(self._passages, self.transport.flows, strict=True)]
        )
        self.failure: SolverError | None = None
        self._failures = 0
        self._pattern: Pattern | None = None
        # A mesh undershoots beside a sharp front, and so may whatever it feeds.
        mesh = np.flatnonzero(balances.network.in_mesh)
        self._may_be_negative = len(mesh) > 0 and self.transport.reached_from(mesh)[: len(self.fed), None]

    def sources(self, state: Array) -> Array:
        fed = self.balances.inputs.constants
        return np.concatenate([state, np.broadcast_to(fed, (*state.shape[:-2], *fed.shape))], axis=-2)

    def exits(self, sources: Array) -> tuple[Array, Array]:
        """What leaves each passage, and its derivative by what enters."""
        exits = self.transport.to_inlets @ sources
        sensitivities = np.tile(np.eye(len(self.sizes)), (len(exits), 1, 1))
        for index, (passage, batch) in enumerate(zip(self._passages, self.batches, strict=True)):
            if batch.kinetics.inert or not self.fed[self.transport.cells + index]:
                continue
            if passage.distribution:
                cross = partial(batch.averaged, distribution=passage.distribution)
            else:
                cross = partial(batch.react, durations=np.full(len(self.sizes) + 1, self.times[index]))
            (exits[index],), sensitivities[index] = batch.with_sensitivity(cross, exits[index : index + 1])
        return exits, sensitivities

    def _carried(self, sources: Array) -> Array:
        """Summed over differences, so that very strong back-mixing does not drown it in rounding."""
        rows, columns, values = self.transport.rates
        terms = values * (sources[columns] - sources[rows]).T
        return np.column_stack([np.bincount(rows, each, self.transport.cells) for each in terms])

    def reactions(self, state: Array) -> tuple[Array, Triplets]:
        """The source in each cell, and its derivative by the unknowns."""
        cells = np.arange(self.transport.cells)
        return self.kinetics.source(state[cells]), from_blocks(cells, cells, self.kinetics.jacobian(state[cells]))

    def linearised(self, state: Array) -> tuple[Array, Triplets]:
        """Each unknown's rate of change and its Jacobian, with a passage as a lag of its mean time."""
        transport, sources, channels = self.transport, self.sources(state), len(self.sizes)
        exits, sensitivities = self.exits(sources)
        made, reacting = self.reactions(state)
        rates = np.concatenate(
            [self._carried(sources) + made, (exits - state[transport.cells :]) / self.times[:, None]]
        )
        carried = for_each_channel(chosen(transport.rates, transport.rates[1] < transport.unknowns), channels)
        rows, columns, weights = chosen(transport.inlets, transport.inlets[1] < transport.unknowns)
        passing = from_blocks(
            rows + transport.cells, columns, sensitivities[rows] * (weights / self.times[rows])[:, None, None]
        )
        rows, columns, values = joined(carried, reacting, passing)
        own = np.where(self.fed, np.append(np.zeros(transport.cells), -1 / self.times), -1.0)
        everyone = np.arange(transport.unknowns)
        free = (rows, columns, values * self.fed[rows // channels])
        return rates * self.fed[:, None], joined(free, for_each_channel((everyone, everyone, own), channels))

    def newton(self, guess: Array, shift: float = 0.0, most_iterations: int = 60) -> Array | None:
        """The steady state near `guess`; with a `shift`, an implicit Euler step of 1/shift from it."""
        state, nearly = guess, 0
        for _ in range(most_iterations):
            try:
                rates, (rows, columns, values) = self.linearised(state)
            except SolverError as failure:
                self._failures += 1
                if self._failures > _MOST_FAILURES:
                    raise
                self.failure = failure
                return None
            self._pattern = self._pattern or Pattern(rows, columns, state.size, self.sizes)
            residual = rates - shift * (state - guess)
            change = self._pattern.factor(values, np.array([shift]))(residual.reshape(1, -1)).reshape(state.shape)
            if not abs(change).max(initial=0) < 1e30 * self.sizes.max():
                return None
            state = self._moved(state, change)
            # Traces are followed to their own last digits, unless rounding in the rest forbids it.
            nearly = (
                nearly + 1 if (abs(change) <= (1e-3 if shift else 3e-8) * (abs(state) + 1e-6 * self.sizes)).all() else 0
            )
            if nearly >= (1 if shift else 4) or (abs(change) <= 1e-9 * abs(state) + 1e-24 * self.sizes).all():
                return state
        return None

    def _moved(self, state: Array, change: Array) -> Array:
        """A step that keeps concentrations positive, and temperatures from leaping."""
        heat = self.balances.heat
        if heat is not None:
            change = change / max(1.0, float((abs(change[:, heat]) / (0.1 * state[:, heat] + 1)).max(initial=0)))
        moved = state + change
        allowed = self._may_be_negative | (moved >= 0)
        return np.where(allowed, moved, np.where(state > 1e-12 * self.sizes, 0.01 * state, 0.0))

    def continued(self, state: Array) -> Array | None:
        """Pseudo-time continuation: implicit Euler steps that grow until Newton's method can finish."""
        timescale = self.balances.timescale
        step = 1e-3 * timescale
        for _ in range(400):
            later = self.newton(state, 1 / step, 12)
            if later is None:
                step /= 5
                if step < 1e-16 * timescale:
                    return None
                continue
            state, step = later, 3 * step
            if step > 100 * timescale and (found := self.newton(state)) is not None:
                return found
        return None
