"""Runs many cases at once: what they have in common is worked out once, and small systems share one solve."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from simrtd._errors import SimrtdError, SolverError, gathered_warnings
from simrtd._model.case import Case, PowerLaw, RateLaw
from simrtd._model.plant import Plant
from simrtd._progress import listening
from simrtd._solvers.builder import Balances
from simrtd._solvers.integration import method_for
from simrtd._solvers.stack import stacked
from simrtd._solvers.start_up import unreacted
from simrtd._solvers.steady_problem import SteadyProblem
from simrtd._solvers.steady_state import SteadyState
from simrtd._studies.results import Results, Variable
from simrtd._studies.run import STUDIES, chosen_studies, describe, label_locations
from simrtd._studies.simulation import Simulation
from simrtd._studies.steady import add_reached
from simrtd._studies.transient import Experiment, add_course, run_together

_HYDRAULIC = ("rtd", "frequency", "funnel")
_MOST_UNKNOWNS = 200


def study_many(cases: Sequence[Case]) -> list[Results | SimrtdError]:
    """What `study` finds for each case, or the error that it would raise.

    Warnings are only kept in the results. Sentences of the diagnosis that depend on the reactions are left out.
    """
    numbers: dict[Hashable, list[int]] = defaultdict(list)
    for number, case in enumerate(cases):
        numbers[_kinship(case)].append(number)
    outcomes: list[Any] = [None] * len(cases)
    families, plants = [], dict[Hashable, Plant]()
    with np.errstate(all="ignore"), listening(None):
        for members in numbers.values():
            try:
                layout = cases[members[0]].layout
                plants[layout] = plants.get(layout) or Plant(layout)
                families.append((members, _Family([cases[number] for number in members], plants[layout])))
            except SimrtdError as error:
                for number in members:
                    outcomes[number] = error
        for name, prepare, solve in (("steady", _steady_key, _steady), ("transient", _transient_key, _transient)):
            _in_stacks(name, [family for _, family in families], prepare, solve)
        for members, family in families:
            for number, outcome in zip(members, family.outcomes(), strict=True):
                outcomes[number] = outcome
    return outcomes


def _is_arrhenius(law: PowerLaw) -> bool:
    return isinstance(law.activation_temperature, np.ndarray) or law.activation_temperature != 0


def _form(law: PowerLaw | RateLaw | None) -> Hashable:
    if isinstance(law, PowerLaw):
        return *law.orders.items(), _is_arrhenius(law)
    return law and law.expression.text


def _kinship(case: Case) -> Hashable:
    """Equal for cases that differ only in the numbers of their rate laws."""
    reactions = [
        (each.equation, each.enthalpy, each.places, _form(each.forward), _form(each.reverse)) for each in case.reactions
    ]
    studies = case.studies and tuple(case.studies.values())
    return case.layout, studies, case.text, case.species, case.heat_capacity, case.solver, *reactions


def _merged(laws: list[Any]) -> Any:
    """One law whose numbers are columns, with a row for each member."""

    def column(numbers: list[float]) -> Any:
        return np.array(numbers)[:, None]

    if isinstance(first := laws[0], PowerLaw):
        activations = column([law.activation_temperature for law in laws]) if _is_arrhenius(first) else 0.0
        return PowerLaw(column([law.factor for law in laws]), first.orders, activations)
    return first and replace(
        first, constants={name: column([law.constants[name] for law in laws]) for name in first.constants}
    )


class _Family:
    """Kin cases. `together` studies them all at once: a variable with one axis too many has it for the members."""

    def __init__(self, cases: list[Case], plant: Plant) -> None:
        self.cases, self.plant, first = cases, plant, cases[0]
        self.pending = dict(chosen_studies(first, plant))
        reactions = tuple(
            replace(
                reaction,
                forward=_merged([case.reactions[index].forward for case in cases]),
                reverse=_merged([case.reactions[index].reverse for case in cases]),
            )
            for index, reaction in enumerate(first.reactions)
        )
        self.together = Simulation(replace(first, reactions=reactions), plant, members=len(cases))
        self.experiment: Experiment
        self._flow = Simulation(replace(first, reactions=()), plant)
        self._flow.results = self.together.results
        with gathered_warnings(repeat=False) as doubts:
            for name in _HYDRAULIC:
                if name in self.pending:
                    STUDIES[name](self._flow, self.pending.pop(name))
        self.together.results.say("warnings", *plant.doubts, *doubts)

    def outcomes(self) -> list[Results | SimrtdError]:
        common = self.together.results
        describe(self.together)
        if not self.pending:
            label_locations(self.together)
        by_member = {name: each for name, each in common.variables.items() if each.values.ndim > len(each.dims)}
        parameters = common.variables["parameter_value"]
        values = np.array([list(case.parameters.values()) for case in self.cases], dtype=float)
        by_member["parameter_value"] = parameters._replace(values=values)
        outcomes: list[Results | SimrtdError] = []
        for member, case in enumerate(self.cases):
            own = {name: Variable(dims, values[member], attrs) for name, (dims, values, attrs) in by_member.items()}
            results = Results(common.variables | own, common.coordinates, common.attributes, common.sentences)
            outcomes.append(self._finished(case, results) if self.pending else results)
        return outcomes

    def _finished(self, case: Case, shared: Results) -> Results | SimrtdError:
        simulation = Simulation(case, self.plant, like=self._flow)
        sentences = {kind: list(said) for kind, said in shared.sentences.items()}
        simulation.results = Results(shared.variables, dict(shared.coordinates), dict(shared.attributes), sentences)
        try:
            with gathered_warnings(repeat=False) as doubts:
                for name in STUDIES:
                    if name in self.pending:
                        STUDIES[name](simulation, self.pending[name])
                label_locations(simulation)
        except SimrtdError as error:
            return error
        describe(simulation)
        simulation.results.say("warnings", *doubts)
        return simulation.results


def _in_stacks(
    name: str, families: list[_Family], key_of: Callable[[_Family], Hashable], solve: Callable[[list[_Family]], bool]
) -> None:
    """Whatever cannot be stacked, fails or raises a doubt stays pending, and is then run case by case."""
    stacks: dict[Hashable, list[_Family]] = defaultdict(list)
    for family in families:
        with suppress(SimrtdError):
            if name in family.pending and (key := key_of(family)) is not None:
                stacks[key].append(family)
    for stack in stacks.values():
        with suppress(SolverError):
            if solve(stack):
                for family in stack:
                    del family.pending[name]


def _likeness(balances: Balances) -> Hashable:
    """Equal for balances that can be stacked; None if these are no small network of tanks at constant flows."""
    network, kinetics = balances.network, balances.kinetics
    small = 0 < network.cells * len(balances.channels) <= _MOST_UNKNOWNS
    if not small or network.passages or network.in_mesh.any() or balances.flow_signals or kinetics.signals:
        return None
    if kinetics is not balances.all_kinetics:
        return None
    laws = [(each.places, _form(each.forward), _form(each.reverse)) for each in balances.case.reactions]
    # Tolerances are shared, so sizes must be close; where orders below 1 are rounded off, equal.
    sizes = np.where(kinetics.exhaustible, balances.accuracy.sizes, np.round(np.log10(balances.accuracy.sizes)))
    shape = network.cells, balances.transport.inputs, len(network.locations), len(balances.case.layout.compartments)
    return (
        *shape,
        len(network.outlet_rows),
        len(kinetics.table),
        kinetics.effects.tobytes(),
        sizes.tobytes(),
        balances.case.solver,
        *laws,
    )


def _steady_key(family: _Family) -> Hashable:
    balances = family.together.long_run
    certain = balances.kinetics.has_one_steady_state and balances.transport.fed.all()
    return _likeness(balances) if certain and not family.pending["steady"].all else None


def _steady(families: list[_Family]) -> bool:
    stack = stacked([family.together.long_run for family in families])
    states = SteadyProblem(stack, stack.kinetics).newton(unreacted(stack))
    if states is None:
        return False
    ends = np.cumsum([family.together.long_run.members for family in families])
    parts = np.split(states.reshape(stack.members, -1, states.shape[1]), ends[:-1])
    for family, part in zip(families, parts, strict=True):
        balances = family.together.long_run
        add_reached(family.together, SteadyState(SteadyProblem(balances, balances.kinetics), part))
    return True


def _transient_key(family: _Family) -> Hashable:
    options, plant = family.pending["transient"], family.plant
    given = options.times.values is not None or (options.times.until and options.times.points)
    if not given or options.start == "steady" or (plant.through.any() and not plant.is_open):
        return None
    experiment = family.experiment = Experiment(family.together, options)
    balances = experiment.balances
    # Reactants that run out would each cut everyone's steps.
    runs_out = balances.kinetics.exhaustible.any() and not balances.kinetics.has_laws
    if runs_out or (likeness := _likeness(balances)) is None:
        return None
    if method_for(experiment.equations(balances.accuracy, np.inf)) != "LSODA":
        return None
    rhythm = [(signal.breakpoints.tobytes(), signal.period) for _, _, signal in balances.inputs.signals]
    return likeness, experiment.times().tobytes(), experiment.rows.tobytes(), tuple(balances.doses), *rhythm


def _transient(families: list[_Family]) -> bool:
    times = families[0].experiment.times()
    courses = run_together([family.experiment for family in families], times)
    if any(course.is_doubtful for course in courses):
        return False
    for family, course in zip(families, courses, strict=True):
        add_course(family.together, family.experiment, times, course)
    return True
