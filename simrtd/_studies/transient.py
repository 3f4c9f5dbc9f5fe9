"""The study `transient`: concentrations, temperatures, levels and variables against time."""

from functools import partial

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import warn
from simrtd._limits import MAX_OUTPUT_VALUES
from simrtd._model.case import Grid, TransientOptions
from simrtd._solvers.residence.mixing_time import mixing_time
from simrtd._solvers.steady.refinement import first_mesh, on_fine_mesh
from simrtd._solvers.steady.state import reach
from simrtd._solvers.transient.experiment import STATED_ACCURACY, Experiment, Trajectory
from simrtd._solvers.transient.pilot import Pilot
from simrtd._studies.chemical_variables import add_state
from simrtd._studies.operation import add_controllers, add_operation
from simrtd._studies.simulation import Simulation
from simrtd._system.accuracy import MESH_ROUNDING_SHARE, ROUNDING_SHARE
from simrtd._system.formulation.formulate import formulate
from simrtd._system.states import Kind
from simrtd._system.system import System

# A mesh is refined up to so many cells. Each cell in which a reactant runs out costs steps of its own.
_MOST_CELLS, _MOST_CELLS_RUNNING_OUT = 10_000, 1000
# Halving a mesh leaves at most a quarter of its error, even with the kink of order 0. The gap is the rest.
_ERRORS_IN_A_GAP = 3
# Two meshes are compared by the peak of each curve, or by this share of its size. Where a reactant stays used up, its
# peak is only so many roundings of its rate, and its size counts instead.
_LEAST_PEAK, _USED_UP = 1e-3, 100


def transient(simulation: Simulation, options: TransientOptions) -> None:
    flows, horizon = simulation.plant.flows, options.times.horizon
    if horizon is not None:
        flows.check_until(horizon)
    mesh = first_mesh(simulation.long_run) if simulation.plant.network().topology.has_mesh else 0
    experiment = experiment_of(simulation, options, mesh)
    system, times = experiment.system, _times(simulation, experiment, options.times)
    if horizon is None:
        flows.check_until(float(times[-1]))
    check_size(experiment, len(times), options)

    def finer(coarse: Trajectory, refinements: int) -> Trajectory:
        refined = experiment_of(simulation, options, refinements)
        if system.rounding.any():
            refined.system.round_off_below(_rounding_share(system, coarse))
        return refined.run_like(coarse, times)

    trajectory = on_fine_mesh(
        system,
        experiment.run(times),
        finer,
        partial(_gap, system),
        _ERRORS_IN_A_GAP * STATED_ACCURACY,
        _MOST_CELLS_RUNNING_OUT if system.all_kinetics.of_low_order.any() else _MOST_CELLS,
    )
    add_trajectory(simulation, experiment, trajectory)
    if not (system.typical_flow or flows.dynamic):
        _add_mixing_time(simulation, system)


def recorded_rows(system: System, options: TransientOptions) -> list[int]:
    topology = system.form.topology
    if options.record is None:
        return list(range(len(topology.locations)))
    return sorted({topology.row_of(name, options.origin) for name in options.record})


def experiment_of(simulation: Simulation, options: TransientOptions, refinements: int = 0) -> Experiment:
    case, plant = simulation.case, simulation.plant
    if not (case.species or case.heat_capacity or case.layout.variables or plant.flows.dynamic):
        raise options.origin.error(
            "there are no species to follow in time.", "Give a feed a concentration, or a compartment its contents."
        )
    formulation = formulate(case, plant, "transient", refinements, options.stop_when)
    system = System([formulation], "in time", options.additions, options.times.horizon)
    state, past = system.initial, None
    if options.start == "steady":
        plant.flows.check_before()
        before = reach(System([formulate(case, plant, "steady", refinements)], "before"))
        state, past = before.as_start_of(system), before.past
    return Experiment(system, recorded_rows(system, options), state, past, options.times.stated is None)


def check_size(experiment: Experiment, points: int, options: TransientOptions) -> None:
    if (size := points * len(experiment.rows) * experiment.system.channels) > MAX_OUTPUT_VALUES:
        raise options.origin.error(
            f"the transient would hold {size:,} values, and the limit is {MAX_OUTPUT_VALUES:,}.",
            "Name fewer locations under 'record', or ask for fewer points.",
        )


def _times(simulation: Simulation, experiment: Experiment, grid: Grid) -> Array:
    if (times := grid.stated) is not None:
        return times
    system, plant = experiment.system, simulation.plant
    turnover = system.value_of(("turnover",), experiment.state)[0]
    passages = zip(system.network.passages, turnover, strict=True)
    passing_time = max(system.timescale, sum(each.mean_time(rate * each.volume) for each, rate in passages if rate > 0))
    has_steady_throughflow = plant.is_open and not plant.flows.dynamic
    if has_steady_throughflow:
        passing_time = max(passing_time, simulation.ages().mean.max())
    form = system.form
    holds_back = form.immobile or form.recoveries or form.retardation or form.transfers
    lags = holds_back or system.layout.of_kind(Kind.STATE, Kind.INTEGRAL)
    is_washed_out = has_steady_throughflow and not lags and bool(system.network.transport.fed.all())
    return Pilot(experiment, passing_time, is_washed_out).choose_times(grid.until, grid.points)


def _rounding_share(system: System, trajectory: Trajectory) -> float:
    """Rounding an order below 1 moves curves by a third of its width, which must not show in the lowest of them."""
    count = system.form.species
    peaks, sizes = np.fmax.reduce(abs(trajectory.concentrations[..., :count]), axis=1), system.accuracy.sizes[:count]
    is_there = peaks > np.maximum(_USED_UP * system.rounding[:count], ROUNDING_SHARE * sizes)
    lowest = max((peaks / sizes)[is_there].min(initial=1.0), _LEAST_PEAK)
    return min(STATED_ACCURACY * lowest, MESH_ROUNDING_SHARE)


def _gap(system: System, coarse: Trajectory, fine: Trajectory) -> float:
    sizes, rounding = fine.accuracy.sizes[: system.channels], system.rounding[: system.channels]
    stays_used_up = np.fmax.reduce(abs(fine.concentrations), axis=1, keepdims=True) < _USED_UP * rounding
    return coarse.gap_to(fine, np.where(stays_used_up, sizes, _LEAST_PEAK * sizes))


def add_trajectory(simulation: Simulation, experiment: Experiment, trajectory: Trajectory) -> None:
    results, units, form = simulation.results, simulation.units, experiment.system.form
    results.label("time", trajectory.times, "time", units.label(time=1))
    results.label("location", [form.topology.locations[row] for row in experiment.rows], "location")
    add_state(simulation, "", ("time", "location"), simulation.own(trajectory.concentrations))
    for kind, errors in trajectory.errors.items():
        long_name = f"share by which the {kind} balance fails to close"
        results.add(f"{kind}_balance_error", (), simulation.own(errors), long_name)
    if trajectory.fails_to_close:
        closures = " and ".join(f"{errors.max():.1e} of the {kind}" for kind, errors in trajectory.errors.items())
        warn(f"The transient's balance leaves {closures} unaccounted for. Tighten solver: {{rtol, atol}}.")
    if trajectory.operation:
        _add_operation(simulation, experiment.system, trajectory)
    if form.stop_when:
        results.add("stop_time", (), trajectory.stop_time, "time at which 'stop_when' came true", units.label(time=1))
    results.attributes |= {"solver_method": trajectory.method, "solver_rtol": trajectory.accuracy.rtol}
    results.attributes["solver_atol"] = float(
        trajectory.accuracy.atol[: len(form.channels) or None].min(initial=np.inf)
    )


def _add_operation(simulation: Simulation, system: System, trajectory: Trajectory) -> None:
    results, units, operation = simulation.results, simulation.units, trajectory.operation
    assert operation
    add_operation(simulation, system.form, "", ("time",), operation)
    add_controllers(simulation, operation)
    flow_unit = units.label(volume=1, time=-1)
    if system.form.flows.inputs:
        results.add(
            "location_flow", ("time", "location"), simulation.own(operation.flows), "flow from a location", flow_unit
        )
    if len(simulation.plant.flows.varying):
        results.label("feed", [feed.name for feed in simulation.case.layout.feeds], "feed")
        results.add("feed_flow", ("time", "feed"), simulation.own(operation.feed_flows), "flow of a feed", flow_unit)
    for tank, time in trajectory.first_empty.items():
        when = f"{time:.4g} {units.time or ''}".strip()
        warn(f"'{tank}' is empty at time {when}. While it is, its outflows are cut to what enters it.")


def _add_mixing_time(simulation: Simulation, system: System) -> None:
    """Of the first dose; with none, of the first species that some compartments start without."""
    network, placed = simulation.plant.network(), system.fluid(system.initial)[0]
    if system.doses:
        placed = np.zeros_like(placed)
        placed[: system.layout.cells] = system.doses[min(system.doses)] / network.volumes[:, None]
    uneven = [column for column in placed[:, : system.form.species].T if column.min() < column.max()]
    uneven.sort(key=lambda column: column.min() > 0)
    if not uneven or not simulation.plant.through.any():
        return
    time, unit = mixing_time(network, uneven[0], system.timescale), simulation.units.label(time=1)
    simulation.results.add("mixing_time_95", (), time, "time until a dose is within 5 % of even", unit)
