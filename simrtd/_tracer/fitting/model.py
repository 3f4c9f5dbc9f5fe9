"""A flow model as a function from the values of a fit's unknowns to a distribution on the record's clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

from simrtd._curves.distribution import Distribution
from simrtd._curves.stretched import Stretched
from simrtd._errors import ScenarioError
from simrtd._estimation.allowed_range import with_allowed_range
from simrtd._estimation.unknowns import Unknown, Values
from simrtd._model.case import RtdOptions
from simrtd._model.flows.field import solve_flows
from simrtd._model.plant import Plant
from simrtd._scenario.loading import Scenario, load
from simrtd._studies.simulation import Simulation
from simrtd._studies.tracing import tracing
from simrtd._tracer.fitting.closed_forms import CLOSED_FORMS
from simrtd._tracer.fitting.lone_vessel import LoneVessel

# A Jacobian and a trial step come back to the same few curves.
_CURVES_KEPT = 32
# A range narrower than this share of the value leaves nothing to fit.
_NARROWEST_RANGE = 1e-4
_HOLDS_NO_MIXING = ("pfr", "junction", "dead")


class Model(ABC):
    """`text` gives the fitted scenario. `flow_factor` converts its flows to the record's units, if that can be done."""

    name: str
    unknowns: list[Unknown]
    text: Callable[[dict[str, float]], str]
    assumptions: tuple[str, ...] = ()
    flow_factor: float | None = None
    tracer_path = RtdOptions()

    @property
    def starts(self) -> Values:
        return tuple(unknown.start for unknown in self.unknowns)

    def named(self, values: Sequence[float]) -> dict[str, float]:
        return {unknown.name: float(value) for unknown, value in zip(self.unknowns, values, strict=True)}

    @abstractmethod
    def curve(self, values: Values) -> Distribution:
        """Raises a ScenarioError or a SolverError where the model does not hold."""

    @abstractmethod
    def moments(self, values: Values) -> tuple[float, float]:
        """The mean and the variance, which cost far less than the curve."""

    @abstractmethod
    def space_time(self, values: Values) -> float | None:
        """V/Q, if the test takes in the whole network."""

    @abstractmethod
    def plant(self, values: Values) -> Plant:
        """The network, for what it is made of and what it warns of."""

    @abstractmethod
    def is_shape(self, unknown: Unknown) -> bool:
        """Whether it does more than stretch the curve."""

    def has_only_pipes(self) -> bool:
        return all(each.type in _HOLDS_NO_MIXING for each in self.plant(self.starts).layout.compartments)

    def preferred(self, values: Values) -> Values:
        """One of the sets of values that mean the same vessel."""
        return values

    def update_ranges(self, values: Values) -> bool:
        """Find the ranges anew at these values. Returns whether any has changed."""
        return False

    def dilution(self, values: Values) -> float:
        """The area at the outlet for a unit amount of tracer. Only a model with a `flow_factor` has one."""
        raise NotImplementedError


class BuiltInModel(Model):
    """A compartment type or a shipped block, by its closed form. `held` are the values that are not fitted."""

    def __init__(self, vessel: LoneVessel, unknowns: list[Unknown], held: dict[str, float]) -> None:
        self.name, self.unknowns, self.text = vessel.type, unknowns, vessel.text
        self._vessel, self._held = vessel, held
        self._of_shape = lru_cache(maxsize=_CURVES_KEPT)(CLOSED_FORMS[self.name])

    def curve(self, values: Values) -> Distribution:
        shape = self._held | self.named(values)
        space_time = shape.pop("tau")
        return Stretched(self._of_shape(**shape), space_time)

    def moments(self, values: Values) -> tuple[float, float]:
        curve = self.curve(values)
        return curve.mean, curve.variance

    def space_time(self, values: Values) -> float:
        return (self._held | self.named(values))["tau"]

    def plant(self, values: Values) -> Plant:
        return Plant(load(self._vessel.mapping(self.named(values))).bind().layout)

    def is_shape(self, unknown: Unknown) -> bool:
        return unknown.name != "tau"

    def has_only_pipes(self) -> bool:
        curve = self.curve(self.starts)
        return len(curve.impulse_ages) > 0 and len(curve.edges) == 1

    def preferred(self, values: Values) -> Values:
        """Of two parallel tanks, the first is the faster."""
        named, splits = self.named(values), ("flow_split", "volume_split")
        if set(splits) <= named.keys() and named["volume_split"] > named["flow_split"]:
            named |= {name: 1 - named[name] for name in splits}
        return tuple(named.values())


class ScenarioModel(Model):
    """A scenario, by simulation. `time_factor` converts its times to the record's unit."""

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        unknowns: list[Unknown],
        text: Callable[[dict[str, float]], str],
        time_factor: float = 1.0,
    ) -> None:
        self.name, self.scenario, self.unknowns, self.text = name, scenario, unknowns, text
        self.tracer_path = (scenario.bind().studies or {}).get("rtd", RtdOptions())
        self._time_factor = time_factor
        self._simulation = lru_cache(maxsize=_CURVES_KEPT)(self._new_simulation)
        self.update_ranges(self.starts)
        for each in self.unknowns:
            if each.high - each.low <= _NARROWEST_RANGE * abs(each.start):
                raise scenario.bind().origin.error(
                    f"'{each.name}' cannot be fitted, as the model holds for no value near {each.start:g}.",
                    "Write the values that depend on it as arithmetic on it, or leave out a rate that it fixes.",
                )

    def curve(self, values: Values) -> Distribution:
        path = self.tracer_path
        return Stretched(self._simulation(values).distribution(path.inlet, path.outlet, path.origin), self._time_factor)

    def moments(self, values: Values) -> tuple[float, float]:
        simulation, path = self._simulation(values), self.tracer_path
        weights = simulation.outflow(path.inlet, path.outlet, path.origin)
        mean, variance, _ = simulation.ages(path.inlet).of_mixture(weights)
        return mean * self._time_factor, variance * self._time_factor**2

    def space_time(self, values: Values) -> float | None:
        if self.tracer_path.inlet or self.tracer_path.outlet or self.tracer_path.species:
            return None
        plant = self.plant(values)
        return float(plant.volumes.sum() / plant.feed_flows.sum()) * self._time_factor

    def plant(self, values: Values) -> Plant:
        return self._simulation(values).at_rest

    def is_shape(self, unknown: Unknown) -> bool:
        return True

    def update_ranges(self, values: Values) -> bool:
        """Each with the others held at `values`, as two shares of one whole limit each other."""
        held, before = self.named(values), self.unknowns
        self.unknowns = [
            with_allowed_range(each, held[each.name], partial(self._allows, held, each.name)) for each in before
        ]
        return self.unknowns != before

    def dilution(self, values: Values) -> float:
        assert self.flow_factor
        simulation, path = self._simulation(values), self.tracer_path
        weights = simulation.outflow(path.inlet, path.outlet, path.origin)
        share_of_outflow = weights @ simulation.ages(path.inlet).share / weights.sum()
        traced_flow = simulation.chosen_feeds(path.inlet, path.origin) @ simulation.at_rest.feed_flows
        return float(share_of_outflow / (traced_flow * self.flow_factor))

    def _allows(self, held: dict[str, float], name: str, value: float) -> bool:
        try:
            solve_flows(self.scenario.bind(held | {name: float(value)}).layout)
        except ScenarioError:
            return False
        return True

    def _new_simulation(self, values: Values) -> Simulation:
        case = self.scenario.bind(self.named(values))
        simulation = Simulation(case, Plant(case.layout))
        if not simulation.plant.is_open:
            raise case.origin.error(
                "nothing flows through, so that there is no curve to fit.", "Add a feed with a flow."
            )
        species, origin = self.tracer_path.species, self.tracer_path.origin
        return tracing(simulation, species, origin) if species else simulation
