"""The study `steady`: the state that the start-up reaches, and on request the others."""

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import listed, warn
from simrtd._model.case import SteadyOptions
from simrtd._solvers.branches import steady_states
from simrtd._solvers.refinement import polished
from simrtd._solvers.stability import MOST_FOR_EIGENVALUES, is_stable
from simrtd._solvers.start_up import Unsettled
from simrtd._solvers.steady_problem import SteadyProblem
from simrtd._solvers.steady_state import MOST_PROFILES, POSITIONS, SteadyState
from simrtd._studies.chemical_variables import add_performance, add_state, conversions
from simrtd._studies.simulation import Simulation


def _supply(simulation: Simulation) -> Array:
    if simulation.plant.is_open:
        return simulation.premixed_feed
    balances = simulation.long_run
    return SteadyState(SteadyProblem(balances, balances.kinetics), balances.initial).outflow


def steady(simulation: Simulation, options: SteadyOptions) -> None:
    if not simulation.long_run.channels:
        raise options.origin.error("there are no species to find a steady state of.", "Give a feed a concentration.")
    found = None
    try:
        found = simulation.steady_state
    except Unsettled as unsettled:
        if not (options.all or simulation.by_default):
            raise
        warn(str(unsettled))
    if found:
        add_reached(simulation, found)
    if options.all:
        _add_branches(simulation, found and simulation.rough_steady_state, options)


def add_reached(simulation: Simulation, found: SteadyState) -> None:
    balances = found.problem.balances
    add_state(simulation, "steady_", ("location",), found.at_locations, "steady ")
    add_performance(simulation, "", (), _supply(simulation), found.outflow)
    if profiles := found.cell_profiles() | found.pipe_profiles():
        sites = sorted(profiles)[:MOST_PROFILES]
        simulation.results.label(
            "tube", [balances.case.layout.compartments[site].name for site in sites], "compartment"
        )
        simulation.results.label("position", POSITIONS, "share of the volume passed")
        add_state(
            simulation,
            "profile_",
            ("tube", "position"),
            np.stack([profiles[site] for site in sites], axis=-3),
            "steady ",
        )
    dormant = balances.kinetics is not balances.all_kinetics
    if dormant and is_stable(SteadyProblem(balances, balances.all_kinetics), found.state) is False:
        absent = [
            name for name, most in zip(balances.case.species, found.state.max(axis=0), strict=False) if most < 1e-30
        ]
        warn(f"The steady state holds only while there is no {listed(absent)} at all: a trace would start a reaction.")


def _add_branches(simulation: Simulation, reached: SteadyState | None, options: SteadyOptions) -> None:
    balances = reached.problem.balances if reached else simulation.long_run
    problem = SteadyProblem(balances, balances.all_kinetics)
    single = balances.all_kinetics.has_one_steady_state
    if not problem.fed.any():
        raise options.origin.error(
            "with no flow through it, a system has as many steady states as initial contents.", "Leave out 'all: true'."
        )
    if not single and is_stable(problem, reached.state if reached else balances.initial) is None:
        raise options.origin.error(
            f"the search for all steady states takes at most {MOST_FOR_EIGENVALUES:,} cells times species.",
            "Leave out 'all: true', and start from different initial contents instead.",
        )
    branches = [SteadyState(problem, state) for state in steady_states(problem, reached.state if reached else None)]
    supply = _supply(simulation)
    key = simulation.key_reactant(supply) or 0
    branches.sort(key=lambda branch: -branch.outflow[key])
    stable = [single or bool(is_stable(problem, branch.state)) for branch in branches]
    branches = [polished(branch) for branch in branches]
    shape = (len(branches), len(balances.network.locations), len(balances.channels))
    results, values = simulation.results, np.array([branch.at_locations for branch in branches]).reshape(shape)
    add_state(simulation, "branch_", ("branch", "location"), values, "steady ")
    converted = conversions(simulation, supply, np.reshape([branch.outflow for branch in branches], (-1, len(supply))))
    results.add("branch_conversion", ("branch", "species"), converted, "conversion")
    results.add("branch_stable", ("branch",), np.array(stable, bool), "whether small disturbances die out")
    if single:
        results.say("notes", "These kinetics allow only one steady state.")
    else:
        count = f"{len(branches)} steady state{'s' * (len(branches) != 1)}"
        results.say(
            "notes", f"The search found {count}, {sum(stable)} stable. A search is no proof that there are no more."
        )
