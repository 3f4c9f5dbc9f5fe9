"""A scenario with numbers bound to it: checked, in the scenario's units, its blocks and repeats flattened."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from simrtd._arithmetic.expressions import Expression
from simrtd._arrays import Array
from simrtd._errors import Origin
from simrtd._model.signals import Signal
from simrtd._model.study_keys import StudyKey
from simrtd._model.variables import Formula, Reference, Time, Variable, Varying
from simrtd._ranges import NOT_NEGATIVE, POSITIVE
from simrtd._units.dimensions import TIME
from simrtd._units.units import Units


@dataclass(frozen=True, eq=False)
class Feed:
    name: str
    flow: Varying
    concentration: Mapping[str, Varying]
    temperature: Varying | None = None
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class Cooling:
    """`conductance` is UA of the whole compartment."""

    conductance: float
    temperature: Varying


@dataclass(frozen=True, eq=False, slots=True)
class Compartment:
    """`shape` holds the fields that only its type has. `initial` and `temperature` have their defaults filled in.

    A block or a repeated compartment `name` becomes its inner compartments between two junctions: `name.inlet`,
    which is a `port`, and `name`, from which its outflow leaves. A port is no location of a result.

    A fixed temperature that changes in time is `temperature_programme`; `temperature` is then None.
    `duty` is heat put in, per time. `capacity` is the most that a `variable_volume` holds.
    """

    name: str
    type: str
    volume: float
    shape: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    temperature: float | None = None
    cooling: Cooling | None = None
    port: bool = False
    origin: Origin = Origin()
    temperature_programme: Varying | None = None
    duty: Varying | None = None
    retardation: Mapping[str, float] = field(default_factory=dict)
    capacity: float = math.inf


@dataclass(frozen=True, eq=False, slots=True)
class Flow:
    """One directed stream; an exchange is two of them. What `value` means depends on `rule`:

    balance: nothing. rate: the rate. table: a rate that may be mended. fraction: a share of all that leaves the
    source. recycle: a multiple of the rest of what leaves it. ratio: a multiple of the flow through the node
    `reference`, or of the total feed if that is None. overflow: nothing; it is the surplus of a full tank.

    `value` is a float unless it changes in time. `recovery` is the share that this stream takes of each named
    species that enters its source.
    """

    source: str
    target: str
    rule: Literal["balance", "rate", "table", "fraction", "recycle", "ratio", "overflow"] = "balance"
    value: float | Varying = 0.0
    exchange: bool = False
    reference: str | None = None
    origin: Origin = Origin()
    recovery: Mapping[str, Varying] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Transfer:
    """Moves species, and no liquid, between two stirred tanks.

    Either may be a tank in a cascade.
    By the rule `flow`, it moves `value` times each one's concentration in the source; by `rate`, `value` itself.
    """

    source: str
    target: str
    species: tuple[str, ...]
    rule: Literal["flow", "rate"]
    value: Varying
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class Layout:
    """Everything but the chemistry. Cases that differ only in other parameters share one Layout object.

    They also share `feeds`, `flows` and each compartment, if no parameter in these differs.
    Each of the `variables` comes after those that it names and needs at the same instant. What one needs by way of a
    reading, such as the variable that sets a flow, is left to whoever knows the flows.
    """

    feeds: tuple[Feed, ...]
    outlets: tuple[str, ...]
    compartments: tuple[Compartment, ...]
    flows: tuple[Flow, ...]
    balance_tables: bool = False
    origin: Origin = Origin()
    units: Units = field(default_factory=Units)
    variables: Mapping[str, Variable] = field(default_factory=dict)
    transfers: tuple[Transfer, ...] = ()
    immobile: tuple[str, ...] = ()

    @cached_property
    def values_in_time(self) -> list[Varying]:
        """All that may change in time, constant or not."""
        values: list[Any] = []
        for feed in self.feeds:
            values += [feed.flow, feed.temperature, *feed.concentration.values()]
        for each in self.compartments:
            values += [each.cooling and each.cooling.temperature, each.temperature_programme, each.duty]
        for flow in self.flows:
            values += [flow.value, *flow.recovery.values()]
        values += [transfer.value for transfer in self.transfers]
        for variable in self.variables.values():
            values += [variable] if isinstance(variable, Varying) else vars(variable).values()
        return [value for value in values if isinstance(value, Varying)]

    @property
    def signals(self) -> list[Signal]:
        return [value for value in self.values_in_time if isinstance(value, Signal)]

    @cached_property
    def derived(self) -> dict[str, Any]:
        """What has been worked out from it, kept for as long as it lives."""
        return {}


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """r = factor·exp(−activation_temperature/T)·Π c^order. Every species on its side of the equation has an order."""

    factor: float
    orders: Mapping[str, float]
    activation_temperature: float = 0.0


@dataclass(frozen=True, eq=False)
class RateLaw:
    """r as arithmetic on species, `T`, the parameters in `constants`, and the variables and time in `varying`.

    Terms are written out in the `expression`.
    """

    expression: Expression
    constants: Mapping[str, float]
    varying: Mapping[str, Reference | Time] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Reaction:
    """The net rate is `forward` less `reverse`. `places` are flattened compartments' names; None is everywhere."""

    equation: str
    reactants: Mapping[str, float]
    products: Mapping[str, float]
    forward: PowerLaw | RateLaw
    reverse: PowerLaw | None = None
    enthalpy: float = 0.0
    places: frozenset[str] | None = None
    origin: Origin = Origin()


@dataclass(frozen=True)
class SolverOptions:
    method: str | None = None
    rtol: float | None = None
    atol: float | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """Rising `values`, or else a horizon and a count, each None where the study is to choose."""

    values: Array | None = None
    until: float | None = None
    points: int | None = None

    @property
    def horizon(self) -> float | None:
        return self.until if self.values is None else float(self.values[-1])

    @cached_property
    def stated(self) -> Array | None:
        """All its values, unless the study is to choose some."""
        if self.values is None and self.until is not None and self.points is not None:
            return np.linspace(0, self.until, self.points)
        return self.values


Inlet = Annotated[str | None, StudyKey("inlet", "One feed; all if left out.")]
Outlet = Annotated[str | None, StudyKey("outlet", "One outlet; all if left out.")]


@dataclass(frozen=True, eq=False)
class RtdOptions:
    ages: Annotated[Grid, StudyKey("grid", "The ages to report.", TIME, NOT_NEGATIVE)] = Grid()
    inlet: Inlet = None
    outlet: Outlet = None
    between: Annotated[
        tuple[tuple[float, float], ...],
        StudyKey("pairs", "A pair of ages or a list of pairs, for the share between them.", TIME, NOT_NEGATIVE),
    ] = ()
    origin: Origin = Origin()
    species: Annotated[str | None, StudyKey("name", "The species to trace, with its retardation and recovery.")] = None


@dataclass(frozen=True, eq=False)
class Addition:
    """`amount` is in concentration times volume. `into` is not yet checked, as it may be a tank in a cascade."""

    at: float
    into: str
    amount: Mapping[str, float]
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class TransientOptions:
    """The names in `record` are not yet checked. The top of the tree of `stop_when` is a comparison."""

    times: Annotated[Grid, StudyKey("grid", "The times to report.", TIME, NOT_NEGATIVE)] = Grid()
    start: Annotated[str, StudyKey("choice", "The state at time 0.", choices=("initial", "steady"))] = "initial"
    record: Annotated[tuple[str, ...] | None, StudyKey("names", "The locations to report.")] = None
    additions: Annotated[tuple[Addition, ...], StudyKey("additions", "Doses into tanks.")] = ()
    origin: Origin = Origin()
    stop_when: Annotated[Formula | None, StudyKey("condition", "A comparison, such as tank.A < 0.01.")] = None


@dataclass(frozen=True, eq=False)
class SteadyOptions:
    all: Annotated[bool, StudyKey("flag", "Also look for other steady states.")] = False
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class MicromixingOptions:
    mixing_times: Annotated[
        Array | None, StudyKey("numbers", "Micromixing times in the stirred tanks.", TIME, NOT_NEGATIVE)
    ] = None
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class FrequencyOptions:
    periods: Annotated[Array | None, StudyKey("numbers", "The periods of the feed's swings.", TIME, POSITIVE)] = None
    inlet: Inlet = None
    outlet: Outlet = None
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False)
class FunnelOptions:
    """`sizes` and `limit` are deviations in any one unit, such as percent of the label claim."""

    durations: Annotated[Array | None, StudyKey("numbers", "The lengths of a disturbance.", TIME, POSITIVE)] = None
    sizes: Annotated[Array | None, StudyKey("numbers", "Its sizes.")] = None
    limit: Annotated[float | None, StudyKey("number", "The deviation allowed at the outlet.", None, POSITIVE)] = None
    inlet: Inlet = None
    outlet: Outlet = None
    origin: Origin = Origin()


# The one list of the studies, in the order in which they run: later ones use what earlier ones found.
# Each is carried out by the function of its name, in the module of its name under _studies.
STUDY_OPTIONS: Mapping[str, type] = {
    "rtd": RtdOptions,
    "steady": SteadyOptions,
    "transient": TransientOptions,
    "micromixing": MicromixingOptions,
    "frequency": FrequencyOptions,
    "funnel": FunnelOptions,
}


@dataclass(frozen=True, eq=False)
class Case:
    """`studies` maps names in STUDY_OPTIONS to their options; None asks for defaults.

    `heat_capacity` is in J per volume and K, and enthalpies in J per concentration and volume.
    `local_reactions` holds, for each compartment with parameters of its own, all `reactions` with those values.
    """

    layout: Layout
    species: tuple[str, ...]
    reactions: tuple[Reaction, ...] = ()
    heat_capacity: float | None = None
    solver: SolverOptions = SolverOptions()
    studies: Mapping[str, Any] | None = None
    units: Units = field(default_factory=Units)
    parameters: Mapping[str, float] = field(default_factory=dict)
    title: str = ""
    description: str = ""
    text: str = ""
    origin: Origin = Origin()
    local_reactions: Mapping[str, tuple[Reaction, ...]] = field(default_factory=dict)
