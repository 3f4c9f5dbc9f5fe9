"""A scenario as a function from the values of a fit's unknowns to a distribution on the record's clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution
from simrtd._errors import ScenarioError
from simrtd._model.flows import solve_flows
from simrtd._model.plant import Plant
from simrtd._scenario.case import RtdOptions
from simrtd._scenario.loading import Scenario
from simrtd._solvers.tracer_response import NetworkDistribution
from simrtd._studies.setting import Setting
from simrtd._tracer.fit_unknowns import Unknown, with_range

Values = tuple[float, ...]


class Curve(Distribution):
    """A distribution with its ages stretched. `dilution` is the outlet's area for a unit amount of tracer."""

    def __init__(self, inner: Distribution, stretch: float, dilution: float) -> None:
        self._inner, self._stretch, self.dilution = inner, stretch, dilution
        self.mean, self.variance = inner.mean * stretch, inner.variance * stretch**2
        self.third_moment, self.least_washout = inner.third_moment * stretch**3, inner.least_washout
        self.edges, self.corners = inner.edges * stretch, inner.corners * stretch
        self.impulse_ages, self.impulse_weights = inner.impulse_ages * stretch, inner.impulse_weights

    def density(self, age: Array) -> Array:
        return self._inner.density(age / self._stretch) / self._stretch

    def continuous_washout(self, age: Array) -> Array:
        return self._inner.continuous_washout(age / self._stretch)


@dataclass(eq=False)
class Model:
    """One unit of the scenario's time is `time_factor` of the record's.

    The unknown `stretched_by` is no parameter of the scenario, but stretches its ages, which saves solving it again.
    `flow_factor` converts its flows to the record's units, if these are known. `text` gives the fitted scenario,
    and `preferred` picks one of several sets of values that mean the same vessel.
    """

    name: str
    scenario: Scenario
    unknowns: list[Unknown]
    text: Callable[[dict[str, float]], str]
    time_factor: float = 1.0
    stretched_by: str | None = None
    flow_factor: float | None = None
    assumptions: tuple[str, ...] = ()
    preferred: Callable[[dict[str, float]], dict[str, float]] = dict

    def __post_init__(self) -> None:
        self._names = [unknown.name for unknown in self.unknowns if unknown.name != self.stretched_by]
        self.tracer_path: RtdOptions = (self.scenario.bind().studies or {}).get("rtd", RtdOptions())
        self._setting = lru_cache(maxsize=32)(self._new_setting)
        self._solved = lru_cache(maxsize=32)(self._solve)
        self.find_ranges(tuple(unknown.start for unknown in self.unknowns))

    def named(self, values: Sequence[float]) -> dict[str, float]:
        return {unknown.name: float(value) for unknown, value in zip(self.unknowns, values, strict=True)}

    def find_ranges(self, values: Values) -> None:
        """Each with the others held at `values`, as two shares of one whole limit each other."""
        self.unknowns = [
            unknown
            if unknown.name == self.stretched_by
            else with_range(unknown, values[index], partial(self._allows, values, index))
            for index, unknown in enumerate(self.unknowns)
        ]

    def moments(self, values: Values) -> tuple[float, float]:
        """The mean and the variance, which cost far less than the curve."""
        shape, stretch = self._split(values)
        setting, weights = self._setting(shape)
        mean, variance, _ = setting.ages(self.tracer_path.inlet).of_mixture(weights)
        return mean * stretch, variance * stretch**2

    def curve(self, values: Values, rtol: float) -> Curve:
        shape, stretch = self._split(values)
        distribution, dilution = self._solved(shape, rtol)
        return Curve(distribution, stretch, dilution)

    def plant(self, values: Values) -> Plant:
        return self._setting(self._split(values)[0])[0].plant

    def space_time(self, values: Values) -> float | None:
        """V/Q, if the test takes in the whole network."""
        plant = self.plant(values)
        if self.tracer_path.inlet or self.tracer_path.outlet:
            return None
        return float(plant.volumes.sum() / plant.feed_flows.sum()) * self._split(values)[1]

    def _split(self, values: Values) -> tuple[Values, float]:
        named = self.named(values)
        stretch = named.pop(self.stretched_by) if self.stretched_by else 1.0
        return tuple(named.values()), stretch * self.time_factor

    def _allows(self, values: Values, index: int, value: float) -> bool:
        shape, _ = self._split((*values[:index], value, *values[index + 1 :]))
        try:
            solve_flows(self.scenario.bind(dict(zip(self._names, shape, strict=True))).layout)
        except ScenarioError:
            return False
        return True

    def _new_setting(self, shape: Values) -> tuple[Setting, Array]:
        case, path = self.scenario.bind(dict(zip(self._names, shape, strict=True))), self.tracer_path
        setting = Setting(case, Plant(case.layout))
        setting.require_flow("fit", case.origin)
        return setting, setting.outflow(path.inlet, path.outlet, path.origin)

    def _solve(self, shape: Values, rtol: float) -> tuple[Distribution, float]:
        (setting, weights), path = self._setting(shape), self.tracer_path
        ages, feeds = setting.ages(path.inlet), setting.chosen_feeds(path.inlet, path.origin)
        dilution = weights @ ages.share / weights.sum() / (feeds @ setting.plant.feed_flows)
        distribution = NetworkDistribution(setting.plant.network(), ages, feeds, weights, 0.0, rtol)
        return distribution, float(dilution) / (self.flow_factor or np.nan)
