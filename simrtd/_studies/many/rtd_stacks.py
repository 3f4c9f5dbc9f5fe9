"""The study `rtd` of small networks of tanks that differ only in their numbers, worked out in arrays."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.variables import curves_from, moment_values, values_of_quantiles
from simrtd._errors import SimrtdError
from simrtd._model.case import Case, RtdOptions
from simrtd._model.plant import Plant
from simrtd._model.transport import Triplets
from simrtd._solvers.residence.moments import Ages
from simrtd._solvers.residence.tanks import TankWashouts, side_by_side
from simrtd._solvers.residence.tracer_response import RTOL
from simrtd._studies.many.stacks import StackedStudy, has_only_tanks
from simrtd._studies.rtd import LEAST_IMPULSE, add_rtd, space_time_of
from simrtd._studies.simulation import Simulation

# Beyond this, dense matrices are no quicker than a run by itself.
_MOST_TANKS = 100
# The entries of one stack's matrices, and of its tanks by age. They keep it within some tens of megabytes.
_MOST_ENTRIES, _MATRICES_KEPT = 1_500_000, 16
_FEWEST_MEMBERS = 2
# At most a tenth of any outflow is older than ten times its mean.
_MEANS_TO_T90 = 10
# As in a run by itself, the intensity is not given where less is left.
_LEAST_WASHOUT = 1e-27


def is_few_tanks(case: Case) -> bool:
    try:
        topology = Plant.of(case.layout).network().topology
    except SimrtdError:
        return False
    return has_only_tanks(topology) and topology.cells <= _MOST_TANKS


def stacked_rtds(tasks: Sequence[tuple[Case, Plant, RtdOptions]]) -> Iterator[StackedStudy]:
    """Without a diagnosis and `theta`. Whatever cannot be stacked, or fails, is left to be run by itself."""
    stacks: dict[Hashable, list[int]] = defaultdict(list)
    for number, (case, plant, options) in enumerate(tasks):
        if options.ages.values is not None and is_few_tanks(case):
            request = options.ages.values.tobytes(), options.inlet, options.outlet, options.between
            flows = plant.flows.flowing, plant.flows.gain.size
            stacks[plant.network().topology, flows, request, case.solver].append(number)
    for numbers in stacks.values():
        case, plant, options = tasks[numbers[0]]
        if len({tasks[number][1] for number in numbers}) < _FEWEST_MEMBERS:
            continue
        tanks, ages = plant.network().topology.cells, np.asarray(options.ages.values).size
        entries = len(numbers) * tanks * (_MATRICES_KEPT * tanks + ages)
        for part in np.array_split(numbers, min(1 + entries // _MOST_ENTRIES, len(numbers))):
            simulation = Simulation(case, plant, is_stack=True)
            with suppress(SimrtdError):
                solved = _rtds(simulation, [tasks[number][1] for number in part], options)
                if solved.any():
                    yield StackedStudy(part[solved].tolist(), simulation.results)


def _rtds(simulation: Simulation, plants: list[Plant], options: RtdOptions) -> Array:
    """Returns which of the plants are in the results."""
    simulation.require_flow("rtd", options.origin)
    simulation.outflow(options.inlet, options.outlet, options.origin)
    feeds, transports = simulation.chosen_feeds(options.inlet, options.origin), [p.network().transport for p in plants]
    ages = Ages(side_by_side(transports), [], feeds)
    count, tanks, sources = len(plants), transports[0].cells, transports[0].sources
    own_sources = np.hstack(
        [np.arange(count * tanks).reshape(count, tanks), np.tile(count * tanks + np.arange(len(feeds)), (count, 1))]
    )
    shares = ages.share[own_sources]
    weights = _outflows(plants, options) @ _dense(
        [each.outputs for each in transports], transports[0].locations, sources
    )
    weights = weights[:, 0] / (weights[:, 0] * shares).sum(axis=1, keepdims=True)
    moments = np.array([ages.of_mixture(*mixture) for mixture in zip(weights, own_sources, strict=True)])
    rates = _dense([each.rates for each in transports], tanks, sources) * (shares[:, :tanks, None] > 0)

    spans = np.array(options.between, dtype=float).reshape(-1, 2)
    grid = np.asarray(options.ages.values)
    asked = np.append(grid, spans)
    horizon = np.maximum(asked.max(), _MEANS_TO_T90 * moments[:, 0])
    # Each step of the fastest tank adds a rounding error.
    error = np.finfo(float).eps * abs(rates).max(axis=(1, 2)) * horizon
    bypass = weights[:, tanks:] @ feeds
    solved = (moments[:, 0] > 0) & (error <= min(RTOL, simulation.case.solver.rtol or RTOL))
    solved &= (bypass >= LEAST_IMPULSE) == (has_impulse := bypass.max() >= LEAST_IMPULSE)
    if not solved.any():
        return solved

    parts = rates[:, :, :tanks], rates[:, :, tanks:] @ feeds, shares[:, :tanks], weights[:, :tanks], horizon
    washouts = TankWashouts(*(part[solved] for part in parts))
    density, washout = washouts.curves(asked)
    curves = curves_from(density[:, : len(grid)], washout[:, : len(grid)], moments[solved, :1], _LEAST_WASHOUT)
    quantiles = washouts.age_with_washout(np.array([0.9, 0.5, 0.1])).tolist()
    space_times = np.array([space_time_of(plant) for plant in plants])[solved].tolist()
    numbers = [
        moment_values(*own) | values_of_quantiles(t10, t50, t90, space_time)
        for own, (t10, t50, t90), space_time in zip(moments[solved].tolist(), quantiles, space_times, strict=True)
    ]
    impulses = bypass[solved, None][:, : int(has_impulse)]
    add_rtd(
        simulation,
        options,
        grid,
        curves,
        impulses=(np.zeros_like(impulses), impulses),
        numbers={name: [each[name] for each in numbers] for name in numbers[0]},
        mean_ages=ages.at_locations().reshape(count, -1)[solved],
        left_at_spans=washout[:, len(grid) :].reshape(len(washout), *spans.shape),
    )
    simulation.results.attributes["rtd_method"] = "matrix exponential"
    return solved


def _outflows(plants: list[Plant], options: RtdOptions) -> Array:
    """For each plant a row with the flow that is taken from each location."""
    topology = plants[0].network().topology
    flows = np.zeros((len(plants), 1, len(topology.locations)))
    if options.outlet is None:
        flows[:, 0, topology.outlet_rows] = [plant.outlet_flows for plant in plants]
    else:
        flows[:, 0, topology.row_of(options.outlet, options.origin)] = 1.0
    return flows


def _dense(matrices: list[Triplets], *shape: int) -> Array:
    places = np.ravel_multi_index(matrices[0][:2], shape)
    return np.array([np.bincount(places, values, np.prod(shape)).reshape(shape) for _, _, values in matrices])
