"""The study `steady`: the state that the start-up reaches, and on request the others."""

import numpy as np

from simrtd._errors import listed, warn
from simrtd._model.case import SteadyOptions
from simrtd._model.variables import Controller, Switch
from simrtd._solvers.steady.branches import steady_states
from simrtd._solvers.steady.problem import SteadyProblem
from simrtd._solvers.steady.refinement import polished
from simrtd._solvers.steady.stability import MOST_FOR_EIGENVALUES, is_stable
from simrtd._solvers.steady.start_up import NoSteadyState, Unsettled, has_one_steady_state
from simrtd._solvers.steady.state import MOST_PROFILES, POSITIONS, SteadyState
from simrtd._studies.chemical_variables import add_performance, add_state, conversions
from simrtd._studies.operation import add_operation
from simrtd._studies.simulation import Simulation

_ABSENT = 1e-30


def steady(simulation: Simulation, options: SteadyOptions) -> None:
    if not (simulation.long_run.width or simulation.case.layout.variables or simulation.long_run.channels):
        raise options.origin.error("there are no species to find a steady state of.", "Give a feed a concentration.")
    found = None
    try:
        found = simulation.steady_state
    except Unsettled as unsettled:
        if isinstance(unsettled, NoSteadyState) or not (options.all or simulation.by_default):
            raise
        warn(str(unsettled))
    if found:
        add_reached(simulation, found)
        _warn_of_limits(simulation, found)
        _warn_of_dormant_reactions(found)
    if options.all:
        _add_branches(simulation, found and simulation.rough_steady_state, options)


def add_reached(simulation: Simulation, found: SteadyState) -> None:
    results, form, own = simulation.results, found.system.form, simulation.own
    add_state(simulation, "steady_", ("location",), own(found.at_locations), "steady ")
    add_performance(simulation, "", (), own(found.supply), own(found.outflow))
    add_operation(simulation, form, "steady_", (), found.operation)
    if profiles := found.cell_profiles() | found.pipe_profiles():
        sites = sorted(profiles)[:MOST_PROFILES]
        results.label("tube", [form.topology.site_names[site] for site in sites], "compartment")
        results.label("position", POSITIONS, "share of the volume passed")
        by_tube = np.stack([profiles[site] for site in sites], axis=1)
        add_state(simulation, "profile_", ("tube", "position"), own(by_tube), "steady ")
    results.attributes["solver_method"] = found.problem.method


def _warn_of_limits(simulation: Simulation, found: SteadyState) -> None:
    system, operation, variables = found.system, found.operation, simulation.case.layout.variables
    outputs = dict(zip(variables, operation.variables[0], strict=True))
    controllers = [(name, each) for name, each in variables.items() if isinstance(each, Controller | Switch)]
    errors = (operation.setpoints - operation.measures)[0]
    for (name, each), error in zip(controllers, errors, strict=True):
        if isinstance(each, Controller) and outputs[name] in each.limits and abs(error) > _ABSENT:
            warn(
                f"In the steady state the controller '{name}' is held at its limit of {outputs[name]:g}, and does not "
                "reach its setpoint. Widen its 'limits', or change the setpoint."
            )
    for event in system.events:
        if event.kind == "empty" and system.modes.is_on(event):
            warn(f"In the steady state '{event.subject}' is empty, and its outflows are cut to what enters it.")


def _warn_of_dormant_reactions(found: SteadyState) -> None:
    system = found.system
    if system.kinetics is system.all_kinetics:
        return
    if is_stable(SteadyProblem(system.with_reactions("all")), found.state) is False and is_stable(
        found.problem, found.state
    ):
        most = system.fluid(found.state)[0].max(axis=0)
        absent = [name for name, value in zip(system.case.species, most, strict=False) if value < _ABSENT]
        warn(f"The steady state holds only while there is no {listed(absent)} at all: a trace would start a reaction.")


def _add_branches(simulation: Simulation, reached: SteadyState | None, options: SteadyOptions) -> None:
    system = (reached.system if reached else simulation.long_run).with_reactions("all")
    problem = SteadyProblem(system)
    single = has_one_steady_state(problem) or (system.all_kinetics.has_one_steady_state and not system.layout.extras)
    if not problem.fed.any():
        raise options.origin.error(
            "with no flow through it, a system has as many steady states as initial contents.", "Leave out 'all: true'."
        )
    if system.program.modes or system.form.immobile:
        raise options.origin.error(
            "the search for all steady states cannot follow switches, levels, 'where' or immobile species.",
            "Leave out 'all: true', and start from different initial contents instead.",
        )
    if not single and is_stable(problem, reached.state if reached else system.initial) is None:
        raise options.origin.error(
            f"the search for all steady states takes at most {MOST_FOR_EIGENVALUES:,} cells times species.",
            "Leave out 'all: true', and start from different initial contents instead.",
        )
    single = single and not system.form.transfers
    branches = [SteadyState(problem, state) for state in steady_states(problem, reached.state if reached else None)]
    key = (simulation.key_reactant(branches[0].supply[0]) or 0) if branches else 0
    branches.sort(key=lambda branch: -branch.outflow[0, key])
    stable = [single or bool(is_stable(problem, branch.state)) for branch in branches]
    branches = [polished(branch) for branch in branches]
    shape = (len(branches), len(system.form.topology.locations), system.channels)
    results, values = simulation.results, np.reshape([branch.at_locations for branch in branches], shape)
    add_state(simulation, "branch_", ("branch", "location"), values, "steady ")
    converted = np.reshape(
        [conversions(simulation, each.supply, each.outflow) for each in branches], (-1, system.form.species)
    )
    results.add("branch_conversion", ("branch", "species"), converted, "conversion")
    results.add("branch_stable", ("branch",), np.array(stable, bool), "whether small disturbances die out")
    if single:
        results.say("notes", "These kinetics allow only one steady state.")
    else:
        count = f"{len(branches)} steady state{'s' * (len(branches) != 1)}"
        results.say(
            "notes", f"The search found {count}, {sum(stable)} stable. A search is no proof that there are no more."
        )
