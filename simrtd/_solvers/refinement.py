"""Reactions can make layers in a dispersed tube that its own mesh misses: the mesh is halved until nothing changes."""

from collections.abc import Callable
from typing import TypeVar

from simrtd._errors import warn
from simrtd._solvers.builder import Balances
from simrtd._solvers.start_up import Unsettled
from simrtd._solvers.steady_problem import SteadyProblem
from simrtd._solvers.steady_state import SteadyState, reach

_MOST_REFINEMENTS = 5
_REFINEMENTS_TO_SETTLE = 3
_GENTLE_DAMKOHLER = 4

Result = TypeVar("Result")


def _needs_no_refining(balances: Balances) -> bool:
    """Linear kinetics that take a fair share of a tube's space time make no layers."""
    network, plant = balances.network, balances.plant
    sites = network.cell_sites[network.in_mesh]
    kinetics = balances.all_kinetics.at(sites)
    if kinetics.inert or not kinetics.linear or len(plant.flows.varying):
        return kinetics.inert
    speeds = abs(kinetics.jacobian(balances.initial[: len(sites)]).diagonal(0, 1, 2)).max(axis=1)
    flows = plant.through[sites + len(balances.feed_flows)]
    return bool((speeds * plant.volumes[sites] <= _GENTLE_DAMKOHLER * flows).all())


def on_fine_mesh(
    balances: Balances,
    first: Result,
    finer: Callable[[Result, int], Result | None],
    gap: Callable[[Result, Result], float],
    goal: float,
    most_cells: int,
) -> Result:
    """`first` is the result for `balances`, and `finer` gives that after so many refinements from the one before."""
    if _needs_no_refining(balances):
        return first
    cells, change = int(balances.network.in_mesh.sum()), None
    for more in range(1, _MOST_REFINEMENTS + 1):
        if (result := finer(first, balances.refinements + more)) is None:
            break
        change, first = gap(first, result), result
        if change <= goal:
            return result
        # The first halving also grades the entrance, so its change says little about what is left.
        if more > 1 and cells * 2 ** (more + 1) > most_cells:
            break
    accuracy = "could not be confirmed on a finer mesh" if change is None else f"is only good to about {change:.0e}"
    warn(f"A result for a dispersed tube {accuracy}: a reaction front in it is very sharp.")
    return first


def reached_on_some_mesh(balances: Balances) -> SteadyState:
    """A front that is too sharp for the mesh can hop from node to node for ever, so finer ones are tried."""
    while True:
        try:
            return reach(balances)
        except Unsettled:
            if _needs_no_refining(balances) or balances.refinements == _REFINEMENTS_TO_SETTLE:
                raise
        balances = balances.on_mesh(balances.refinements + 1)


def polished(rough: SteadyState) -> SteadyState:
    balances = rough.problem.balances

    def finer(coarse: SteadyState, refinements: int) -> SteadyState | None:
        fine = balances.on_mesh(refinements)
        if not rough.problem.fed.all():
            return reach(fine)
        return coarse.moved_to(SteadyProblem(fine, rough.problem.by_site))

    return on_fine_mesh(balances, rough, finer, SteadyState.gap_to, 1e-6, 20_000)
