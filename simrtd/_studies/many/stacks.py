"""Small networks of tanks that differ only in their numbers, solved side by side as one System."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case, TransientOptions
from simrtd._model.chemistry import channel_names
from simrtd._model.plant import Plant
from simrtd._solvers.steady.problem import SteadyProblem
from simrtd._solvers.steady.start_up import has_one_steady_state, unreacted
from simrtd._solvers.steady.state import SteadyState
from simrtd._solvers.transient.experiment import Experiment
from simrtd._studies.results import Results
from simrtd._studies.simulation import Simulation
from simrtd._studies.steady import add_reached
from simrtd._studies.transient import add_trajectory, recorded_rows
from simrtd._system.contents import most_supplied
from simrtd._system.formulation.formulate import Formulation, Formulator
from simrtd._system.system import System

_MOST_UNKNOWNS = 200
# Fewer members than this are quicker one by one.
_FEWEST_MEMBERS = 4
# The fastest rate times the horizon, below which stability costs an explicit method few steps.
_MILD = 6000


@dataclass(eq=False)
class StackedStudy:
    """The variables in `results` have a first axis for the `members`, which are numbered as they were given."""

    members: list[int]
    results: Results


def stacked_studies(name: str, tasks: Sequence[tuple[Case, Plant, Any]]) -> Iterator[StackedStudy]:
    """Of `steady` or `transient`. Whatever cannot be stacked, fails or gives a warning is left to be run by itself."""
    for stack in _stacks(name, tasks).values():
        case, plant, options = tasks[next(iter(stack))]
        if len(stack) < _FEWEST_MEMBERS:
            continue
        simulation, solve = Simulation(case, plant, is_stack=True), _steady if name == "steady" else _transient
        solved = False
        with suppress(SimrtdError), gathered_warnings(repeat=False) as warnings:
            solved = solve(simulation, list(stack.values()), options) and not warnings
        if solved:
            yield StackedStudy(list(stack), simulation.results)


def _stacks(name: str, tasks: Sequence[tuple[Case, Plant, Any]]) -> dict[Hashable, dict[int, Formulation]]:
    stacks: dict[Hashable, dict[int, Formulation]] = defaultdict(dict)
    channels: dict[Hashable, tuple[str, ...]] = {}
    formulator = Formulator("steady" if name == "steady" else "transient")
    for number, (case, plant, options) in enumerate(tasks if len(tasks) >= _FEWEST_MEMBERS else ()):
        if not (_transient_can_stack(plant, options) if name == "transient" else plant.is_open and not options.all):
            continue
        chemistry = (
            case.species,
            bool(case.heat_capacity),
            *[(*each.reactants.items(), None, *each.products.items(), each.enthalpy < 0) for each in case.reactions],
        )
        if chemistry not in channels:
            channels[chemistry] = channel_names(case, ledgers=name == "transient")
        with suppress(SimrtdError):
            topology = plant.network().topology
            size = topology.cells * len(channels[chemistry])
            if (
                topology.cells < topology.unknowns
                or topology.has_mesh
                or not 0 < size <= _MOST_UNKNOWNS
                or case.local_reactions
            ):
                continue
            member = formulator.formulate(case, plant, channels[chemistry])
            # Tolerances are shared, so that sizes must be close.
            decades = [round(math.log10(most)) if most else None for most in most_supplied(member, "in time")]
            rhythm = [(each.breakpoints.tobytes(), each.period, each.long_run > 0) for each in member.signals]
            own_options = _request(options) if name == "transient" else None
            stacks[member.form, own_options, case.solver, chemistry, plant.flows.flowing, *decades, *rhythm][number] = (
                member
            )
    return stacks


def _transient_can_stack(plant: Plant, options: TransientOptions) -> bool:
    needs_mixing_time = not plant.is_open and any(plant.flows.flowing)
    return (
        options.times.stated is not None
        and options.start != "steady"
        and not (options.stop_when or needs_mixing_time or plant.flows.gain.size)
    )


def _request(options: TransientOptions) -> Hashable:
    grid = options.times
    return id(grid.values), grid.until, grid.points, options.record, options.additions


def _is_plain(system: System) -> bool:
    """Where orders below 1 are rounded off, each member has its own rounding, and its own kinks."""
    has_own_rules = system.events or system.uses_time or system.form.variables
    return system.kinetics is system.all_kinetics and not (has_own_rules or system.kinetics.of_low_order.any())


def _steady(simulation: Simulation, members: list[Formulation], options: Any) -> bool:
    alone = System(members[:1], "long run")
    if not (_is_plain(alone) and has_one_steady_state(SteadyProblem(alone))):
        return False
    system = System(members, "long run")
    problem = SteadyProblem(system)
    state = problem.newton(unreacted(system))
    if state is not None:
        add_reached(simulation, SteadyState(problem, state))
    return state is not None


def _transient(simulation: Simulation, members: list[Formulation], options: TransientOptions) -> bool:
    times = options.times.stated
    if times is None or not _is_plain(System(members[:1], "in time", options.additions)):
        return False
    system = System(members, "in time", options.additions)
    experiment = Experiment(system, recorded_rows(system, options), system.initial)
    add_trajectory(simulation, experiment, experiment.run(times, _method(system, float(times[-1]))))
    return True


def _method(system: System, horizon: float) -> str:
    """Of the two that judge the error by the worst member, the explicit one is quicker unless the stack is stiff."""
    if system.case.solver.method or system.case.heat_capacity:
        return system.case.solver.method or "LSODA"
    states = system.initial, system.accuracy.sizes[system.quantities]
    rows, columns = system.pattern
    fastest = 2 * max(abs(system.jacobian(0.0, state)[rows == columns]).max(initial=0.0) for state in states)
    return "RK45" if np.isfinite(fastest) and fastest * horizon < _MILD else "LSODA"
