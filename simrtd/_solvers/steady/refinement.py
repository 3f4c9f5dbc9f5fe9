"""Reactions can make layers in a dispersed tube that its own mesh misses: the mesh is halved until nothing changes."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from simrtd._errors import warn
from simrtd._progress import part_of
from simrtd._solvers.steady.problem import SteadyProblem
from simrtd._solvers.steady.start_up import NoSteadyState, Unsettled
from simrtd._solvers.steady.state import SteadyState, reach
from simrtd._system.system import System

_MOST_REFINEMENTS = 5
_REFINEMENTS_TO_SETTLE = 4
_GENTLE_DAMKOHLER = 4
_STEADY_GOAL, _MOST_STEADY_CELLS = 1e-6, 20_000

Result = TypeVar("Result")


def first_mesh(system: System) -> int:
    """The number of the mesh to start from. Only that of 0 is never refined."""
    return 0 if _needs_no_refining(system) else 1


def _needs_no_refining(system: System) -> bool:
    """Linear kinetics that take a fair share of a tube's space time make no layers."""
    form, plant = system.form, system.plant
    if not form.topology.has_mesh:
        return True
    sites = np.unique(form.topology.cell_sites[form.topology.in_mesh])
    if not any(np.isin(sites, each.sites).any() if each.sites else len(sites) for each in form.processes):
        return True
    if not system.all_kinetics.linear or form.flows.inputs or form.variables or system.uses_time:
        return False
    stiffness = system.with_reactions("all").value_of(("stiffness",), system.initial)
    speeds, sites = stiffness.reshape(-1, system.channels).max(axis=1), form.topology.cell_sites
    is_gentle = speeds * plant.volumes[sites] <= _GENTLE_DAMKOHLER * plant.through[sites + form.topology.feeds]
    return bool(is_gentle[form.topology.in_mesh].all())


def on_fine_mesh(
    system: System,
    first: Result,
    finer: Callable[[Result, int], Result | None],
    gap: Callable[[Result, Result], float],
    goal: float,
    most_cells: int,
) -> Result:
    """`first` is the result for the `system`, and `finer` gives that after so many refinements from the one before."""
    if not system.refinements:
        return first
    cells, change = int(system.form.topology.in_mesh.sum()), None
    for more in range(1, _MOST_REFINEMENTS + 1):
        with part_of(f"Finer mesh {more}"):
            result = finer(first, system.refinements + more)
        if result is None:
            break
        change, first = gap(first, result), result
        if change <= goal:
            return result
        # The first refinement also grades the entrance, so its change says little about what is left.
        if more > 1 and cells * 2 ** (more + 1) > most_cells:
            break
    accuracy = "could not be confirmed on a finer mesh" if change is None else f"is only good to about {change:.0e}"
    warn(f"A result for a dispersed tube {accuracy}: a reaction front in it is very sharp.")
    return first


def reached_on_some_mesh(system: System) -> SteadyState:
    """A front that is too sharp for the mesh can hop from node to node for ever, so finer ones are tried."""
    if mesh := first_mesh(system):
        system = system.on_mesh(mesh)
    while True:
        try:
            return reach(system)
        except Unsettled as unsettled:
            if isinstance(unsettled, NoSteadyState) or system.refinements in (0, _REFINEMENTS_TO_SETTLE):
                raise
        system = system.on_mesh(system.refinements + 1)


def polished(rough: SteadyState) -> SteadyState:
    def finer(coarse: SteadyState, refinements: int) -> SteadyState | None:
        system = rough.system.on_mesh(refinements)
        if rough.problem.closed.any():
            return reach(system)
        problem = SteadyProblem(system)
        state = problem.solved_from(coarse.as_start_of(system))
        return None if state is None else SteadyState(problem, state)

    return on_fine_mesh(rough.system, rough, finer, SteadyState.gap_to, _STEADY_GOAL, _MOST_STEADY_CELLS)
