"""The study `transient`: concentrations and temperatures against time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import warn
from simrtd._limits import MAX_OUTPUT_VALUES
from simrtd._model.case import SolverOptions, TransientOptions
from simrtd._solvers.accuracy import Accuracy
from simrtd._solvers.builder import Balances
from simrtd._solvers.closure import balance_errors
from simrtd._solvers.equations import Equations
from simrtd._solvers.integration import integrate, method_for
from simrtd._solvers.mixing_time import mixing_time
from simrtd._solvers.recording import Samples, Scout
from simrtd._solvers.refinement import on_fine_mesh
from simrtd._solvers.stack import method_for_stack, stacked
from simrtd._solvers.steady_state import reach
from simrtd._studies.chemical_variables import add_state
from simrtd._studies.simulation import Simulation

_WORST_CLOSURE = 1e-5


@dataclass
class Course:
    """`values` are by time, recorded location and channel. `errors` are those of the balances."""

    values: Array
    errors: dict[str, Array]
    method: str
    accuracy: Accuracy

    @property
    def is_doubtful(self) -> bool:
        return not np.max(list(self.errors.values())) <= max(_WORST_CLOSURE, 100 * self.accuracy.rtol)


class Experiment:
    """A transient, ready to be run on one mesh."""

    def __init__(self, simulation: Simulation, options: TransientOptions, refinements: int = 0) -> None:
        self._simulation, self._options = simulation, options
        self.balances = balances = Balances(
            simulation.case, simulation.plant, "in time", refinements, options.additions, simulation.members
        )
        if not simulation.case.species and not simulation.case.heat_capacity:
            raise options.origin.error(
                "there are no species to follow in time.", "Give a feed a concentration, or a compartment its contents."
            )
        network = balances.network
        names = network.locations if options.record is None else options.record
        self.rows = np.unique([network.row_of(name, options.origin) for name in names]).astype(int)
        self.state, self._earlier_inlets = balances.initial, None
        if options.start == "steady":
            simulation.plant.flows.check_before()
            before = reach(Balances(simulation.case, simulation.plant, "before", refinements))
            width = before.state.shape[1]
            self.state = np.zeros_like(balances.initial)
            self.state[network.real_unknowns, :width] = before.state[before.problem.balances.network.real_unknowns]
            self._earlier_inlets = np.pad(before.inlets, ((0, 0), (0, len(balances.channels) - width)))

    def equations(self, accuracy: Accuracy, horizon: float) -> Equations:
        return self.balances.equations(accuracy, horizon, self._earlier_inlets)

    def times(self) -> Array:
        grid, balances, plant = self._options.times, self.balances, self._simulation.plant
        if grid.values is not None:
            return grid.values
        if grid.until is not None and grid.points is not None:
            return np.linspace(0, grid.until, grid.points)
        channels = np.arange(len(balances.case.species) + (balances.heat is not None))
        watched = (balances.network.real_unknowns[:, None] * len(balances.channels) + channels).ravel()
        flows = zip(balances.network.passages, balances.transport.flows, strict=True)
        passing_time = max(balances.timescale, sum(passage.mean_time(flow) for passage, flow in flows if flow > 0))
        if plant.is_open:
            passing_time = max(passing_time, self._simulation.ages().mean.max())
        # Loose enough to stride over the small steps that a pipe with a large recycle makes.
        rough = replace(
            balances.accuracy, rtol=max(balances.accuracy.rtol, 1e-4 if balances.network.passages else 1e-6)
        )
        scout = Scout(
            self.equations(rough, grid.until or np.inf),
            watched,
            passing_time,
            plant.is_open and bool(balances.transport.fed[balances.network.real_unknowns].all()),
        )
        return scout.choose_times(self.state, grid.until, grid.points)

    def run(self, times: Array) -> Course:
        values, last, end, equations = _follow(self.balances, self.state, self._earlier_inlets, self.rows, times)
        errors = balance_errors(self.balances, equations.delays, self.state, last, end)
        return Course(values, errors, method_for(equations), equations.accuracy)


def run_together(experiments: Sequence[Experiment], times: Array) -> list[Course]:
    """One solve for all members of all experiments. Each course gets a first axis for its members."""
    stack = stacked([experiment.balances for experiment in experiments])
    stack.accuracy = replace(stack.accuracy, method=method_for_stack(stack, float(times[-1])))
    rows = experiments[0].rows + len(stack.network.locations) * np.arange(stack.members)[:, None]
    values, last, end, equations = _follow(stack, stack.initial, None, rows.ravel(), times)
    cuts = np.cumsum([experiment.balances.members for experiment in experiments])[:-1]
    curves = np.split(values.reshape(len(times), *rows.shape, -1).swapaxes(0, 1), cuts)
    finals = np.split(last.reshape(stack.members, -1, last.shape[1]), cuts)
    return [
        Course(
            own, balance_errors(each.balances, (), each.state, final, end), method_for(equations), equations.accuracy
        )
        for each, own, final in zip(experiments, curves, finals, strict=True)
    ]


def _follow(
    balances: Balances, state: Array, earlier_inlets: Array | None, rows: Array, times: Array
) -> tuple[Array, Array, float, Equations]:
    """The values at `times`, the last state, its time, and the equations as used."""
    accuracy = balances.accuracy
    if balances.case.solver == SolverOptions() and any(passage.distribution for passage in balances.network.passages):
        # Each step here costs as much as all before it, and collocation's estimate of its error is cautious.
        accuracy = replace(accuracy, rtol=3e-7, atol=np.where(balances.kinetics.exhaustible, 10, 300) * accuracy.atol)
    for _ in range(2):
        equations = balances.equations(accuracy, float(times[-1]) * 1.001 + 1e-9 * balances.timescale, earlier_inlets)
        samples = Samples(equations, times, rows)
        end, last = integrate(equations, state, samples.horizon, samples, "Integrating")
        if (tighter := _for_traces(balances, accuracy, samples.peaks.reshape(state.shape))) is None:
            break
        accuracy = tighter
    return samples.values(), last, end, equations


def _for_traces(balances: Balances, accuracy: Accuracy, peaks: Array) -> Accuracy | None:
    """Tighter tolerances, if a species' peak at an outlet has turned out far below the size expected of it."""
    if balances.case.solver.atol is not None:
        return None
    at_outlets = balances.transport.to_outputs[balances.network.outlet_rows][:, : len(peaks)] @ peaks
    anywhere = peaks.reshape(balances.members, -1, peaks.shape[1]).max(axis=1, initial=0.0)
    lowest = np.vstack([at_outlets, anywhere])
    lowest = np.where(lowest > 0, lowest, np.inf).min(axis=0)
    traces = (lowest < 1e6 * accuracy.atol) & ~(balances.kinetics.exhaustible & (balances.supplied > 0))
    traces[len(balances.case.species) :] = False
    if not traces.any():
        return None
    return replace(accuracy, atol=np.where(traces, np.maximum(1e-8 * lowest, 1e-12 * accuracy.atol), accuracy.atol))


def _gap(runs_out: Array, coarse: Course, fine: Course) -> float:
    peaks, sizes = abs(fine.values).max(axis=0), fine.accuracy.sizes
    # Where a reactant stays used up, its peak is only the rounding of its rate.
    peaks = np.where(runs_out & (peaks < 100 * fine.accuracy.rounding), sizes, peaks + 1e-3 * sizes)
    return float((abs(fine.values - coarse.values) / peaks).max(initial=0.0))


def transient(simulation: Simulation, options: TransientOptions) -> None:
    grid = options.times
    if (known := grid.until if grid.values is None else grid.values[-1]) is not None:
        simulation.plant.flows.check_until(float(known))
    experiment = Experiment(simulation, options)
    times = experiment.times()
    if known is None:
        simulation.plant.flows.check_until(float(times[-1]))
    if (size := len(times) * len(experiment.rows) * len(experiment.balances.channels)) > MAX_OUTPUT_VALUES:
        raise options.origin.error(
            f"the transient would hold {size:,} values, and the limit is {MAX_OUTPUT_VALUES:,}.",
            "Name fewer locations under 'record', or ask for fewer points.",
        )
    # Each cell in which a reactant runs out costs steps of its own.
    runs_out = experiment.balances.runs_out
    most_cells = 1000 if runs_out.any() else 10_000
    course = on_fine_mesh(
        experiment.balances,
        experiment.run(times),
        lambda _, refinements: Experiment(simulation, options, refinements).run(times),
        partial(_gap, runs_out),
        1e-5,
        most_cells,
    )
    add_course(simulation, experiment, times, course)
    if not any(flow.high for flow in experiment.balances.feed_flows):
        _add_mixing_time(simulation, experiment)


def add_course(simulation: Simulation, experiment: Experiment, times: Array, course: Course) -> None:
    results, units, balances = simulation.results, simulation.units, experiment.balances
    results.label("time", times, "time", units.label(time=1))
    results.label("location", [balances.network.locations[row] for row in experiment.rows], "location")
    add_state(simulation, "", ("time", "location"), course.values)
    for kind, error in course.errors.items():
        results.add(f"{kind}_balance_error", (), error, f"share by which the {kind} balance fails to close")
    if course.is_doubtful:
        closures = " and ".join(f"{error:.1e} of the {kind}" for kind, error in course.errors.items())
        warn(f"The transient's balance leaves {closures} unaccounted for. Tighten solver: {{rtol, atol}}.")
    if balances.flow_signals:
        flows = np.column_stack([flow.at(times) for flow in balances.feed_flows])
        results.label("feed", [feed.name for feed in simulation.case.layout.feeds], "feed")
        results.add("feed_flow", ("time", "feed"), flows, "flow of a feed", units.label(volume=1, time=-1))
    results.attributes |= {"solver_method": course.method, "solver_rtol": course.accuracy.rtol}
    results.attributes["solver_atol"] = float(course.accuracy.atol.min())


def _add_mixing_time(simulation: Simulation, experiment: Experiment) -> None:
    """Of the first dose; with none, of the first species that some compartments start without."""
    balances, real = experiment.balances, experiment.balances.network.real_unknowns
    doses = [jump for _, jump in sorted(balances.doses.items())] or [balances.initial]
    uneven = [column for column in doses[0][real, : len(simulation.case.species)].T if column.min() < column.max()]
    uneven.sort(key=lambda column: column.min() > 0)
    if not uneven or not simulation.plant.through.any():
        return
    network = simulation.plant.network()
    dosed = np.zeros(len(real))
    dosed[network.real_unknowns] = uneven[0]
    time = mixing_time(network, dosed, balances.timescale)
    simulation.results.add(
        "mixing_time_95", (), time, "time until a dose is within 5 % of even", simulation.units.label(time=1)
    )
