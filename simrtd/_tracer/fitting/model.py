"""A scenario as a function from the values of a fit's unknowns to a distribution on the record's clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._errors import ScenarioError
from simrtd._estimation.unknowns import Unknown, with_range
from simrtd._model.case import RtdOptions
from simrtd._model.flows.field import solve_flows
from simrtd._model.plant import Plant
from simrtd._scenario.loading import Scenario
from simrtd._solvers.tracer_response import NetworkDistribution
from simrtd._studies.simulation import Simulation

Values = tuple[float, ...]
_Parameters = tuple[tuple[str, float], ...]


class Placement(NamedTuple):
    """The curve is the scenario's with these `parameters`, its ages times `stretch`, plus `delay`.

    What only stretches or delays a curve then needs no new simulation.
    """

    parameters: dict[str, float]
    stretch: float = 1.0
    delay: float = 0.0


class Curve(Distribution):
    """A distribution, stretched and delayed. `dilution` is the outlet's area for a unit amount of tracer."""

    def __init__(self, inner: Distribution, stretch: float, delay: float, dilution: float) -> None:
        self._inner, self._stretch, self._delay, self.dilution = inner, stretch, delay, dilution
        self.mean, self.variance = delay + inner.mean * stretch, inner.variance * stretch**2
        self.third_moment, self.least_washout = inner.third_moment * stretch**3, inner.least_washout
        self.edges, self.breakpoints = (
            np.union1d([0.0], delay + inner.edges * stretch),
            delay + inner.breakpoints * stretch,
        )
        self.impulse_ages, self.impulse_weights = delay + inner.impulse_ages * stretch, inner.impulse_weights

    def density(self, age: Array) -> Array:
        return np.where(age >= self._delay, self._inner.density(self._inner_age(age)) / self._stretch, 0.0)

    def continuous_washout(self, age: Array) -> Array:
        return self._inner.continuous_washout(self._inner_age(age))

    def _inner_age(self, age: Array) -> Array:
        return np.maximum(age - self._delay, 0.0) / self._stretch


@dataclass(eq=False)
class Model:
    """`text` gives the fitted scenario, and `preferred` picks one of several sets of values that mean one vessel.

    `flow_factor` converts the scenario's flows to the record's units, if that can be done.
    """

    name: str
    scenario: Scenario
    unknowns: list[Unknown]
    text: Callable[[dict[str, float]], str]
    place: Callable[[dict[str, float]], Placement] = Placement
    flow_factor: float | None = None
    assumptions: tuple[str, ...] = ()
    preferred: Callable[[dict[str, float]], dict[str, float]] = dict

    def __post_init__(self) -> None:
        self.tracer_path: RtdOptions = (self.scenario.bind().studies or {}).get("rtd", RtdOptions())
        self._simulation = lru_cache(maxsize=32)(self._new_simulation)
        self._solved = lru_cache(maxsize=32)(self._solve)
        self.find_ranges(self.starts)
        for each in self.unknowns:
            if each.high - each.low <= 1e-4 * abs(each.start):
                raise self.scenario.bind().origin.error(
                    f"'{each.name}' cannot be fitted, as the model holds for no value near {each.start:g}.",
                    "Write the values that depend on it as arithmetic on it, or leave out a rate that it fixes.",
                )

    @property
    def starts(self) -> Values:
        return tuple(unknown.start for unknown in self.unknowns)

    def is_parameter(self, unknown: Unknown) -> bool:
        """Whether it is one of the scenario's, and does more than stretch the curve."""
        return unknown.name in self.scenario.parameter_names

    def named(self, values: Sequence[float]) -> dict[str, float]:
        return {unknown.name: float(value) for unknown, value in zip(self.unknowns, values, strict=True)}

    def find_ranges(self, values: Values) -> None:
        """Each with the others held at `values`, as two shares of one whole limit each other."""
        held = {name: value for name, value in self.named(values).items() if name in self.scenario.parameter_names}
        self.unknowns = [
            with_range(each, held[each.name], partial(self._allows, held, each.name)) if each.name in held else each
            for each in self.unknowns
        ]

    def moments(self, values: Values) -> tuple[float, float]:
        """The mean and the variance, which cost far less than the curve."""
        parameters, stretch, delay = self._placed(values)
        mean, variance = self._simulation(parameters)[2]
        return delay + mean * stretch, variance * stretch**2

    def curve(self, values: Values, rtol: float) -> Curve:
        parameters, stretch, delay = self._placed(values)
        distribution, dilution = self._solved(parameters, rtol)
        return Curve(distribution, stretch, delay, dilution)

    def plant(self, values: Values) -> Plant:
        return self._simulation(self._placed(values)[0])[0].plant

    def space_time(self, values: Values) -> float | None:
        """V/Q, if the test takes in the whole network."""
        plant, (_, stretch, delay) = self.plant(values), self._placed(values)
        if self.tracer_path.inlet or self.tracer_path.outlet:
            return None
        return delay + float(plant.volumes.sum() / plant.feed_flows.sum()) * stretch

    def _placed(self, values: Values) -> tuple[_Parameters, float, float]:
        parameters, stretch, delay = self.place(self.named(values))
        return tuple(parameters.items()), stretch, delay

    def _allows(self, held: dict[str, float], name: str, value: float) -> bool:
        try:
            solve_flows(self.scenario.bind(held | {name: float(value)}).layout)
        except ScenarioError:
            return False
        return True

    def _new_simulation(self, parameters: _Parameters) -> tuple[Simulation, Array, tuple[float, float]]:
        case, path = self.scenario.bind(dict(parameters)), self.tracer_path
        simulation = Simulation(case, Plant(case.layout))
        if not simulation.plant.is_open:
            raise case.origin.error(
                "nothing flows through, so that there is no curve to fit.", "Add a feed with a flow."
            )
        weights = simulation.outflow(path.inlet, path.outlet, path.origin)
        return simulation, weights, simulation.ages(path.inlet).of_mixture(weights)[:2]

    def _solve(self, parameters: _Parameters, rtol: float) -> tuple[Distribution, float]:
        (simulation, weights, _), path = self._simulation(parameters), self.tracer_path
        ages, feeds = simulation.ages(path.inlet), simulation.chosen_feeds(path.inlet, path.origin)
        dilution = weights @ ages.share / weights.sum() / (feeds @ simulation.plant.feed_flows)
        distribution = NetworkDistribution(simulation.plant.network(), ages, feeds, weights, 0.0, rtol)
        return distribution, float(dilution) / (self.flow_factor or np.nan)
