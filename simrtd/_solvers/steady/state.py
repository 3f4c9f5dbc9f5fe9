"""A solution of the steady balances, and what can be read from it."""

from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._model.elements import Cells
from simrtd._solvers.steady.problem import SteadyProblem
from simrtd._solvers.steady.start_up import reached_state
from simrtd._solvers.transient.problem import Past
from simrtd._system.readout import Operation, split_operation
from simrtd._system.states import Kind
from simrtd._system.system import System

POSITIONS = np.linspace(0, 1, 101)
MOST_PROFILES = 100
# Two meshes are compared down to traces of this share of a species' size, or of this share if it can run out.
_TRACE, _TRACE_IF_EXHAUSTIBLE = 1e-5, 1e-2
# Profiles are curves, which may differ ten times as much.
_WEIGHT_OF_PROFILES = 0.1
_SAME_VOLUME = 1e-6


class SteadyState:
    """Arrays have a first axis for the system's members, but for those of passages, which no stack has."""

    def __init__(self, problem: SteadyProblem, state: Array) -> None:
        self.problem, self.system, self.state = problem, problem.system, state
        self._topology = problem.system.form.topology
        self._everywhere = tuple(range(len(self._topology.locations)))

    @cached_property
    def at_locations(self) -> Array:
        values = self.system.value_of(("concentrations", self._everywhere), self.state)
        return values.reshape(len(values), len(self._everywhere), self.system.channels)

    @cached_property
    def operation(self) -> Operation:
        """What follows from a state that takes no part is NaN."""
        state = np.where(self.system.takes_part_in_steady_state, self.state, np.nan)
        return split_operation(self.system.form, self.system.value_of(("operation", self._everywhere), state))

    @property
    def past(self) -> Past:
        """For a passage that stands still, what it holds counts as what entered."""
        problem, turnover = self.problem, self.problem.turnover(self.state)
        held = self.system.fluid(self.state)[0, problem.layout.cells :]
        return Past(np.where(turnover[:, None] > 0, problem.inlets(self.state), held), turnover)

    @cached_property
    def is_open(self) -> bool:
        return bool(self.system.plant.is_open and self.operation.flows[0, self._topology.outlet_rows].sum() > 0)

    def _mixed(self, rows: Array) -> Array:
        flows = self.operation.flows[:, rows, None]
        return (flows * self.at_locations[:, rows]).sum(axis=1) / flows.sum(axis=1)

    def _mean_contents(self, state: Array) -> Array:
        contents = self.system.fluid(state)
        amounts = np.empty_like(contents)
        amounts[:, : self._topology.cells] = self.system.value_of(("capacities",), state).reshape(
            len(contents), self._topology.cells, self.system.channels
        )
        amounts[:, self._topology.cells :] = np.array([each.volume for each in self.system.network.passages])[:, None]
        volumes = np.array(
            [member.plant.volumes[np.unique(self._topology.sites)].sum() for member in self.system.members]
        )
        return (amounts * contents).sum(axis=1) / np.where(volumes > 0, volumes, 1.0)[:, None]

    @property
    def supply(self) -> Array:
        """All feeds together; for a closed system, all of its initial contents together.

        It is NaN for one that has been filled or drained on its way, as no stream tells what it was given.
        """
        if self.is_open:
            return self._mixed(np.arange(self._topology.feeds))
        levels, initial = self.system.layout.of_kind(Kind.VOLUME), self.system.initial
        is_sealed = np.isclose(self.state[levels].sum(), initial[levels].sum(), _SAME_VOLUME, 0.0)
        return self._mean_contents(initial) * (1.0 if is_sealed else np.nan)

    @property
    def outflow(self) -> Array:
        """All outlets together; for a closed system, all of its contents together."""
        return self._mixed(self._topology.outlet_rows) if self.is_open else self._mean_contents(self.state)

    def cell_profiles(self) -> dict[int, Array]:
        """The values at POSITIONS along each cascade and dispersed tube, by site."""
        elements, contents = self.system.network.elements, self.system.fluid(self.state)
        tubes = [(site, each.profile) for site, each in enumerate(elements) if isinstance(each, Cells) and each.profile]
        profiles = {}
        for site, profile in tubes[:MOST_PROFILES]:
            by_cell = contents[:, self._topology.cells_of(site)].transpose(1, 0, 2)
            along = profile(POSITIONS) @ by_cell.reshape(len(by_cell), -1)
            profiles[site] = along.reshape(len(POSITIONS), *by_cell.shape[1:]).transpose(1, 0, 2)
        return profiles

    def pipe_profiles(self) -> dict[int, Array]:
        problem, profiles = self.problem, dict[int, Array]()
        if not problem.batches:
            return profiles
        times = problem.mean_times(self.state)
        passages = zip(self.system.network.passages, problem.batches, self.past.inlets, times, strict=True)
        for passage, batch, inlet, time in list(passages)[:MOST_PROFILES]:
            if passage.distribution or np.isinf(time):
                continue
            if batch.kinetics.inert:
                profiles[passage.site] = np.tile(inlet, (1, len(POSITIONS), 1))
            else:
                profiles[passage.site] = batch.curves(inlet[None], time).at(time * POSITIONS)[None]
        return profiles

    def as_start_of(self, system: System) -> Array:
        """The initial state of a system that may have more channels, or finer meshes. It is given the same modes."""
        own, other = self.problem.layout, system.layout
        state, contents = system.initial.copy(), self.system.fluid(self.state)[0]
        entries = other.fluid[:, : own.channels]
        state[entries[other.cells :]] = contents[own.cells :]
        if system.form.topology is self._topology:
            state[entries] = contents
        else:
            self._interpolate(contents, system, state)
        for key, entry in own.index.items():
            if self.system.takes_part_in_steady_state[entry]:
                state[other.index[key]] = self.state[entry]
        system.enter(0.0, 0.0)
        system.modes.take_over(self.system.modes, state)
        return state

    def _interpolate(self, contents: Array, system: System, state: Array) -> None:
        for site, (old, new) in enumerate(zip(self.system.network.elements, system.network.elements, strict=True)):
            if isinstance(old, Cells) and isinstance(new, Cells):
                values = contents[self._topology.cells_of(site)]
                if old.resampled and new.positions is not None:
                    values = old.resampled(new.positions) @ values
                state[system.layout.fluid[system.form.topology.cells_of(site), : contents.shape[1]]] = values

    def gap_to(self, finer: "SteadyState") -> float:
        """Relative at the locations, down to traces."""
        system, values = finer.system, finer.at_locations
        sizes = system.accuracy.sizes[: system.channels]
        traces = _TRACE * sizes
        traces[: system.form.species][system.kinetics.exhaustible] *= _TRACE_IF_EXHAUSTIBLE / _TRACE
        gaps = [(abs(values - self.at_locations) / (abs(values) + traces)).max()]
        profiles = zip(self.cell_profiles().values(), finer.cell_profiles().values(), strict=True)
        return float(max(gaps + [_WEIGHT_OF_PROFILES * (abs(one - other) / sizes).max() for one, other in profiles]))


def reach(system: System) -> SteadyState:
    problem = SteadyProblem(system)
    return SteadyState(problem, reached_state(problem))
