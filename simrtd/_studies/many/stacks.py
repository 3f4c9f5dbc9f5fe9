"""Small networks of tanks that differ only in their numbers, solved side by side as one System."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simrtd._errors import SimrtdError, gathered_warnings
from simrtd._model.case import Case, SteadyOptions, TransientOptions
from simrtd._model.chemistry import channel_names
from simrtd._model.compartments.types import COMPARTMENT_TYPES, CompartmentType
from simrtd._model.plant import Plant
from simrtd._model.topology import Topology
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

StackableStudy = Literal["steady", "transient"]

# Of one member. Beyond this, its own solve outweighs what sharing one saves.
_MOST_UNKNOWNS = 200
# Fewer members than this are quicker one by one.
_FEWEST_MEMBERS = 4
# The fastest rate times the horizon, below which stability costs an explicit method few steps.
_MILD_STIFFNESS = 6000


@dataclass(eq=False)
class StackedStudy:
    """The variables in `results` have a first axis for the `members`, which are numbered as they were given."""

    members: list[int]
    results: Results


def may_be_stacked(case: Case) -> bool:
    """Whether all its studies are likely to be, as far as that shows before its plant is worked out."""
    studies = case.studies
    if studies is None or "micromixing" in studies or case.layout.variables:
        return False
    if "steady" in studies and studies["steady"].all:
        return False
    return all(_adds_only_tanks(COMPARTMENT_TYPES[each.type]) for each in case.layout.compartments)


def _adds_only_tanks(kind: CompartmentType) -> bool:
    is_vessel = kind.takes_flow and (kind.has_volume or kind.from_data)
    return not is_vessel or (kind.stirred and not kind.has_level)


def has_only_tanks(topology: Topology) -> bool:
    return 0 < topology.cells == topology.unknowns and not topology.has_mesh


def stacked_studies(name: StackableStudy, tasks: Sequence[tuple[Case, Plant, Any]]) -> Iterator[StackedStudy]:
    """Whatever cannot be stacked, fails or gives a warning is left to be run by itself."""
    if len(tasks) < _FEWEST_MEMBERS:
        return
    solve = _steady if name == "steady" else _transient
    for stack in _stacks(name, tasks):
        case, plant, options = tasks[min(stack)]
        simulation, solved = Simulation(case, plant, is_stack=True), False
        with suppress(SimrtdError), gathered_warnings(repeat=False) as warnings:
            solved = solve(simulation, list(stack.values()), options) and not warnings
        if solved:
            yield StackedStudy(list(stack), simulation.results)


def _stacks(name: StackableStudy, tasks: Sequence[tuple[Case, Plant, Any]]) -> list[dict[int, Formulation]]:
    """Each holds its members by the numbers of their tasks."""
    stacks: dict[Hashable, dict[int, Formulation]] = defaultdict(dict)
    channels: dict[Hashable, tuple[str, ...]] = {}
    formulator = Formulator(name)
    for number, (case, plant, options) in enumerate(tasks):
        request = _steady_request(plant, options) if name == "steady" else _transient_request(plant, options)
        if request is None or case.local_reactions:
            continue
        chemistry = _chemistry(case)
        if chemistry not in channels:
            channels[chemistry] = channel_names(case, ledgers=name == "transient")
        with suppress(SimrtdError):
            topology = plant.network().topology
            if has_only_tanks(topology) and 0 < topology.cells * len(channels[chemistry]) <= _MOST_UNKNOWNS:
                member = formulator.formulate(case, plant, channels[chemistry])
                stacks[request, chemistry, _likeness(member)][number] = member
    return [stack for stack in stacks.values() if len(stack) >= _FEWEST_MEMBERS]


def _steady_request(plant: Plant, options: SteadyOptions) -> Hashable | None:
    """Equal for members that ask for the same, and None for one that cannot be stacked."""
    return () if plant.is_open and not options.all else None


def _transient_request(plant: Plant, options: TransientOptions) -> Hashable | None:
    grid, needs_mixing_time = options.times, not plant.is_open and any(plant.flows.flowing)
    if grid.stated is None or options.start == "steady" or options.stop_when:
        return None
    if needs_mixing_time or plant.flows.gain.size:
        return None
    return id(grid.values), grid.until, grid.points, options.record, options.additions


def _chemistry(case: Case) -> Hashable:
    """What settles the channels, and whether there is only one steady state."""
    equations = [(*each.reactants.items(), "->", *each.products.items(), each.enthalpy < 0) for each in case.reactions]
    return case.species, bool(case.heat_capacity), *equations


def _likeness(member: Formulation) -> Hashable:
    """A stack has one program and one set of tolerances, and it restarts at the breakpoints of any member."""
    decades = [round(math.log10(most)) if most else None for most in most_supplied(member, "in time")]
    timing = [(each.breakpoints.tobytes(), each.period, each.long_run > 0) for each in member.signals]
    return member.form, member.case.solver, member.plant.flows.flowing, *decades, *timing


def _is_plain(system: System) -> bool:
    """Where orders below 1 are rounded off, each member has its own rounding, and its own kinks."""
    has_own_rules = system.events or system.uses_time or system.form.variables
    return system.kinetics is system.all_kinetics and not (has_own_rules or system.kinetics.has_power_law_below_one)


def _steady(simulation: Simulation, members: list[Formulation], options: SteadyOptions) -> bool:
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
    # No eigenvalue of a flow's matrix is beyond twice the largest entry on its diagonal.
    fastest = 2 * max(abs(system.jacobian(0.0, state)[rows == columns]).max(initial=0.0) for state in states)
    return "RK45" if np.isfinite(fastest) and fastest * horizon < _MILD_STIFFNESS else "LSODA"
