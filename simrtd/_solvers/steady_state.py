"""A solution of the steady balances, and what can be read from it."""

from dataclasses import dataclass

import numpy as np

from simrtd._arrays import Array
from simrtd._model.elements import Cells
from simrtd._model.transport import apply
from simrtd._solvers.builder import Balances
from simrtd._solvers.start_up import reached_state
from simrtd._solvers.steady_problem import SteadyProblem

POSITIONS = np.linspace(0, 1, 101)
MOST_PROFILES = 100


@dataclass
class SteadyState:
    """`state` may have a first axis for the members of a stack."""

    problem: SteadyProblem
    state: Array

    @property
    def at_locations(self) -> Array:
        return apply(self.problem.transport.to_outputs, self.problem.sources(self.state))

    @property
    def inlets(self) -> Array:
        """What enters each passage; for one that stands still, what it holds."""
        transport = self.problem.transport
        entering = transport.to_inlets @ self.problem.sources(self.state)
        return np.where(transport.flows[:, None] > 0, entering, self.state[transport.cells :])

    @property
    def outflow(self) -> Array:
        """All outlets together; for a closed system, all of its contents together."""
        network, plant = self.problem.balances.network, self.problem.balances.plant
        if plant.is_open:
            return plant.outlet_flows @ self.at_locations[..., network.outlet_rows, :] / plant.outlet_flows.sum()
        volumes = np.append(network.volumes, [passage.volume for passage in network.passages])
        return volumes @ self.state / (volumes.sum() or 1.0)

    def cell_profiles(self) -> dict[int, Array]:
        """The values at POSITIONS along each cascade and dispersed tube, by site."""
        network = self.problem.balances.network
        tubes = [
            (site, each.profile)
            for site, each in enumerate(network.elements)
            if isinstance(each, Cells) and each.profile
        ]
        return {
            site: profile(POSITIONS) @ self.state[..., network.cells_of(site), :]
            for site, profile in tubes[:MOST_PROFILES]
        }

    def pipe_profiles(self) -> dict[int, Array]:
        problem, profiles = self.problem, dict[int, Array]()
        if not problem.batches:
            return profiles
        passages = zip(problem.balances.network.passages, problem.batches, self.inlets, problem.times, strict=True)
        for passage, batch, inlet, time in list(passages)[:MOST_PROFILES]:
            if passage.distribution or np.isinf(time):
                continue
            if batch.kinetics.inert:
                profiles[passage.site] = np.tile(inlet, (len(POSITIONS), 1))
            else:
                profiles[passage.site] = batch.curves(inlet[None], time).at(time * POSITIONS)
        return profiles

    def moved_to(self, problem: SteadyProblem) -> "SteadyState | None":
        """The same state on the finer mesh of `problem`, if it is there."""
        coarse, fine = self.problem.balances.network, problem.balances.network
        guess = problem.balances.initial.copy()
        guess[fine.cells :] = self.state[coarse.cells :]
        for site, (old, new) in enumerate(zip(coarse.elements, fine.elements, strict=True)):
            if isinstance(old, Cells) and isinstance(new, Cells):
                values = self.state[coarse.cells_of(site)]
                if old.profile and new.positions is not None:
                    values = old.profile(new.positions) @ values
                guess[fine.cells_of(site)] = values
        state = problem.newton(guess)
        state = problem.continued(guess) if state is None else state
        return None if state is None else SteadyState(problem, state)

    def gap_to(self, finer: "SteadyState") -> float:
        """Relative at the locations, down to traces. Profiles are curves, and may differ ten times as much."""
        values, sizes = finer.at_locations, finer.problem.sizes
        traces = sizes * np.where(finer.problem.kinetics.exhaustible, 1e-2, 1e-5)
        gaps = [(abs(values - self.at_locations) / (abs(values) + traces)).max()]
        profiles = zip(self.cell_profiles().values(), finer.cell_profiles().values(), strict=True)
        return float(max(gaps + [0.1 * (abs(one - other) / sizes).max() for one, other in profiles]))


def reach(balances: Balances) -> SteadyState:
    problem = SteadyProblem(balances, balances.kinetics)
    return SteadyState(problem, reached_state(problem))
