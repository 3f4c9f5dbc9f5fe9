"""The System: a compiled program with a case's numbers bound to it."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Addition
from simrtd._model.chemistry import HEAT_LEDGER, MASS_LEDGER, stoichiometry
from simrtd._model.kinetics import Kinetics
from simrtd._model.signals import Signal, constant
from simrtd._model.variables import Controller, State
from simrtd._system.accuracy import (
    MESH_ROUNDING_SHARE,
    ROUNDING_SHARE,
    RTOL_OF_A_LAST_DROP,
    choose_accuracy,
    expected_sizes,
)
from simrtd._system.calls import Call
from simrtd._system.compilation import DERIVATIVES, program_of
from simrtd._system.contents import dosed_amounts, initial_contents, most_supplied
from simrtd._system.dynamics import Built, Dynamics
from simrtd._system.formulation.formulate import Formulation, formulate
from simrtd._system.modes import Modes
from simrtd._system.parcels import ParcelKinetics
from simrtd._system.programmes import Programmes
from simrtd._system.states import TOTALS, Extra, Kind
from simrtd._system.symbolic.instant import LAST_DROP
from simrtd._system.timetable import Timetable

When = Literal["in time", "long run", "before"]
# Those that "can run" leave out the reactions that lack a species for good.
WhichReactions = Literal["that can run", "all", "none"]

# Sizes are learnt at up to so many times, which reach this far if nothing says how long the run is.
_MOST_TELLING_TIMES, ANY_LATE_TIME = 32, 1e24


class System(Dynamics):
    """The equations of one or more `members` of the same Form, side by side, with their signals taken `when`.

    Members after the first must supply the same species in like amounts, and have neither passages nor events.
    `duration` is how long it will run, if that is known. `supplied` is the most of each channel that is there or fed.
    """

    def __init__(
        self,
        members: Sequence[Formulation],
        when: When,
        additions: Sequence[Addition] = (),
        duration: float | None = None,
        reactions: WhichReactions = "that can run",
    ) -> None:
        self.members, self.when, self.duration, self._reactions = members, when, duration, reactions
        first = members[0]
        self.refinements = first.refinements
        self.case, self.plant, self.network, self.form = first.case, first.plant, first.network, first.form
        self.program = program = program_of(self.form)
        self.layout = layout = program.layout
        self.size, self.width, self.channels = layout.size * len(members), layout.width * len(members), layout.channels
        self.quantities = np.tile(layout.quantities, len(members))
        self.events, self.uses_time = program.events, program.uses_time
        self._signals = [[_taken(signal, when) for signal in member.signals] for member in members]
        self.signals = self._signals[0]
        self.conditions = np.zeros((len(members), 1 + 2 * len(self.signals) + program.modes))
        self.modes = Modes(self, self.conditions[0, self.conditions.shape[1] - program.modes :])
        self.timetable(0.0)
        self.enter(0.0, 0.0)

        self.doses = dosed_amounts(first, additions)
        self._contents = initial_contents(members)
        self._slots = np.array([member.numbers for member in members])
        self.all_kinetics = Kinetics(self.case)
        self.typical_flow = float(sum(_highest(flow, when) for flow in self.plant.flows.graph.feed_flows))
        self.supplied = np.array(most_supplied(first, when))
        self.initial, self._mesh_rounding = self._initial_state(), MESH_ROUNDING_SHARE
        self._bind(reactions)
        self.modes.start(self.initial)
        if self.doses or self.form.flows.dynamic or layout.of_kind(Kind.FED) or self._fed_by_formulas:
            self._learn_sizes()
            self._bind(reactions)
        is_plain = not (self.form.flows.inputs or self.form.variables or self.form.transfers or self.uses_time)
        self.is_linear = is_plain and self.kinetics.linear and not layout.extras

    def round_off_below(self, share: float) -> None:
        """Sets the share of a species' size below which a transient on a mesh rounds off its orders below 1."""
        self._mesh_rounding = share
        self._bind(self._reactions)

    def with_reactions(self, reactions: WhichReactions) -> "System":
        system = System(self.members, self.when, reactions=reactions)
        system.modes.values[:] = self.modes.values
        return system

    def on_mesh(self, refinements: int) -> "System":
        """With each mesh halved so many times. It has no doses."""
        finer = formulate(self.case, self.plant, self.form.purpose, refinements)
        return System([finer], self.when, reactions=self._reactions)

    @cached_property
    def _fed_by_formulas(self) -> list[int]:
        return [channel for _, channel, value in self.form.feeds if value[0] == "formula"]

    def _initial_state(self) -> Array:
        layout, variables = self.layout, self.form.variables
        states = np.zeros((len(self.members), layout.width))
        states[:, layout.fluid] = self._contents
        for index, extra in enumerate(layout.extras, layout.first_extra):
            if extra.kind is Kind.VOLUME:
                states[:, index] = self._slots[:, self.form.volumes + extra.owner]
            elif extra.kind is Kind.STATE:
                own = [member.case.layout.variables[variables[extra.owner].name] for member in self.members]
                states[:, index] = [state.initial for state in own if isinstance(state, State)]
        return states.ravel()

    def _size_of(self, extra: Extra) -> float:
        """What an entry besides the cells is expected to come to, or 0 if nothing tells."""
        if extra.kind is Kind.VOLUME:
            tank = self.case.layout.compartments[extra.owner]
            return tank.volume or min(tank.capacity, self.typical_flow * (self.duration or 1.0) or 1.0)
        if extra.kind not in (Kind.STATE, Kind.INTEGRAL):
            return 0.0
        variable = self.case.layout.variables[self.form.variables[extra.owner].name]
        if isinstance(variable, Controller):
            return max(abs(each) for each in (variable.bias, *variable.limits) if math.isfinite(each))
        return abs(variable.initial) if isinstance(variable, State) else 0.0

    def _bind(self, reactions: WhichReactions) -> None:
        """Choose the sizes and tolerances, and hand them to the program with the case's own numbers."""
        form, count = self.form, self.form.species
        channel_sizes = expected_sizes(self.supplied, stoichiometry(self.case))
        extra_sizes = [self._size_of(extra) or 1.0 for extra in self.layout.extras]
        present = self.supplied[:count] > 0
        present[[channel for channel in self._fed_by_formulas if channel < count]] = True
        present[[channel for each in form.transfers if each.rule == "rate" for channel in each.channels]] = True
        self.kinetics = self.all_kinetics if reactions == "all" else Kinetics(self.case, [])
        if reactions == "that can run":
            self.kinetics = self.all_kinetics.that_can_run(present, channel_sizes[:count])
        self.running = np.zeros(form.directions)
        self.running[[direction.number for direction in self.kinetics.directions]] = 1.0

        on_mesh = form.purpose == "transient" and form.topology.has_mesh
        rounding_share = self._mesh_rounding if on_mesh else ROUNDING_SHARE
        sizes = np.append(channel_sizes, extra_sizes)
        supplied, self.rounding = np.zeros((2, len(sizes)))
        supplied[: self.channels] = self.supplied
        self.rounding[:count] = rounding_share * sizes[:count] * self.all_kinetics.of_low_order
        options = self.case.solver
        if form.levels and (form.immobile or self.doses or form.transfers):
            # What an empty tank still holds is in its last drop, which is then followed like a seed.
            volumes = slice(self.channels, self.channels + len(form.levels))
            supplied[volumes] = LAST_DROP * sizes[volumes]
            options = replace(options, rtol=options.rtol or RTOL_OF_A_LAST_DROP)
        rounding = self.rounding.copy()
        if on_mesh and rounding.any() and self.all_kinetics.has_one_steady_state and options.atol is None:
            # The products share the rounding's error, and unless they feed back, following them closer gains nothing.
            rounding[:count] = rounding_share * sizes[:count]
        self.accuracy = choose_accuracy(sizes, supplied, rounding, options)

        level_sizes = extra_sizes[: len(form.levels)]
        self.typical_volume = float(max(self.plant.volumes.sum(), sum(level_sizes))) or 1.0
        typical_flow = self.typical_flow or self.typical_volume / (self.duration or 1.0)
        common = [*channel_sizes, *self.running, *level_sizes, rounding_share, self.typical_volume, typical_flow]
        self.numbers = np.hstack([self._slots, np.broadcast_to(common, (len(self.members), len(common)))])
        self._given = [self.conditions, self.numbers, self.program.hoisted(self.numbers)]
        self._calls: dict[Hashable, Call] = {}

    def _learn_sizes(self) -> None:
        """From the doses, and from the flows and feeds as they would be over time if the plant stayed as it starts."""
        layout, feeds = self.layout, tuple(range(self.form.topology.feeds))
        volumes = self.value_of(("capacities",), self.initial)[0].reshape(layout.cells, self.channels)
        for extra in layout.extras[: len(self.form.levels)]:
            volumes[self.form.topology.cells_of(extra.owner)] = self._size_of(extra)
        brought = [amounts / volumes for amounts in self.doses.values()]
        from_feeds, anywhere = [self.typical_flow], []
        for time in [*self._telling_times(), 0.0]:
            self.enter(time, time)
            self.modes.start(self.initial.copy())
            fed = self.value_of(("concentrations", feeds), self.initial)[0]
            brought.append(fed.reshape(len(feeds), self.channels))
            if self.form.flows.dynamic:
                flows = _finite(self.value_of(("flows",), self.initial)[0])
                from_feeds.append(flows[self.form.topology.sources < len(feeds)].sum())
                anywhere.append(flows.max(initial=0.0))
        self.supplied = np.fmax(self.supplied, _finite(np.vstack(brought)).max(axis=0, initial=0.0))
        self.typical_flow = float(max(from_feeds) or max(anywhere, default=0.0))

    def _telling_times(self) -> Array:
        """Some at which the signals and programmes differ from what they are at first."""
        if self.when != "in time" or not (self.uses_time or (self.form.variables and self.signals)):
            return np.empty(0)
        period = min((signal.period for signal in self.signals), default=np.inf)
        horizon = min(self.duration or ANY_LATE_TIME, period)
        edges = self.timetable(horizon).breakpoints
        edges = np.concatenate([[0.0], edges[edges < horizon]])
        edges = np.append(edges, horizon if horizon < ANY_LATE_TIME else 2 * edges[-1])
        times = np.append(edges[:-1] + np.diff(edges) / 4, edges[:-1] + np.diff(edges) * 3 / 4)
        return times[:: len(times) // _MOST_TELLING_TIMES + 1]

    def _call(self, name: tuple[Any, ...], count: int = 1) -> Call:
        if (name, count) not in self._calls:
            routine = self.program.routine(name, for_a_stack=len(self.members) > 1)
            floor = np.array([float(name[0] in DERIVATIVES)])
            self._calls[name, count] = Call(routine, [*self._given, floor], count * len(self.members))
        return self._calls[name, count]

    def function(self, name: str, evaluations: int = 0) -> Callable[[float, Array], Array]:
        """The Balance's expression of that name, as cheap to call as can be. Each call overwrites the last result.

        If many `evaluations` are foreseen, it becomes machine code at once.
        """
        self.program.routine((name,), for_a_stack=len(self.members) > 1).foresee(evaluations)
        return self._call((name,)).at

    def value_of(self, name: tuple[Any, ...], state: Array, elapsed: float = 0.0) -> Array:
        """The Balance's expression of that name and with those arguments, with a row for each member."""
        return self._call(name).at(elapsed, state).reshape(len(self.members), -1).copy()

    def values_at(self, name: tuple[Any, ...], elapsed: Array, states: Array) -> Array:
        """The same by time and member."""
        if len(self.members) > 1 or len(elapsed) == 1:
            return np.array([self.value_of(name, state, time) for time, state in zip(elapsed, states, strict=True)])
        rows = _padded(len(elapsed))
        values = self._call(name, len(rows)).at(elapsed[rows], states.take(rows, axis=0).ravel())
        return values.reshape(len(rows), 1, -1)[: len(elapsed)].copy()

    def timetable(self, horizon: float) -> Timetable:
        signals = [[signal.unrolled(horizon) for signal in own] for own in self._signals]
        is_programmed = horizon and self.when == "in time" and self.programmes
        members = zip(self.members, signals, strict=True) if is_programmed else ()
        of_programmes = [self.programmes.breakpoints(member.numbers, own, horizon) for member, own in members]
        if of_programmes or signals != self._signals:
            self.current_timetable = Timetable(signals, of_programmes)
        else:
            self.current_timetable = self._lasting_timetable
        return self.current_timetable

    @cached_property
    def _lasting_timetable(self) -> Timetable:
        """For any horizon, where no signal repeats."""
        if self.signals:
            return Timetable(self._signals)
        return self.kept("timetable without signals", lambda: Timetable(self._signals))

    @property
    def programmes(self) -> Programmes:
        return self.program.kept("programmes", lambda: Programmes(self.form))

    def enter(self, origin: float, within: float) -> None:
        self.origin = origin
        self.current_timetable.write(self.conditions, origin, within)

    def rates(self, elapsed: float, state: Array) -> Array:
        return self._call(("rates",)).at(elapsed, state)

    def rates_at(self, elapsed: Array, states: Array) -> Array:
        return self._call(("rates",), len(elapsed)).at(elapsed, states.ravel()).reshape(states.shape)

    def rates_over(self, times: Array) -> Callable[[Array], Array]:
        steps = _padded(len(times))
        origins, nodes = times[steps, 0], times.shape[1]
        conditions = self.current_timetable.written(self.conditions[0], origins, times[steps, nodes // 2])
        given = [conditions.repeat(nodes, axis=0), *self._given[1:], np.zeros(1)]
        call = Call(self.program.routine(("rates",)), given, len(steps) * nodes)
        elapsed = (times[steps] - origins[:, None]).ravel()
        return lambda states: call.at(elapsed, states[steps].ravel())[: states.size].reshape(states.shape)

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        shifts = self.layout.width * np.arange(len(self.members))[:, None]
        rows, columns = self.program.pattern
        return (rows + shifts).ravel(), (columns + shifts).ravel()

    def jacobian(self, elapsed: float, state: Array) -> Array:
        values = self._call(("jacobian",)).at(elapsed, state)
        return np.where(np.isfinite(values), values, 0.0)

    def describe(self, entry: int) -> str:
        return self.layout.describe(entry)

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        return self.program.kept((key, len(self.members)), build)

    @property
    def is_bookkeeping(self) -> Array:
        """Which entries are ledgers, running totals or throughputs, and so are nothing that the user has asked for."""
        return self.kept("bookkeeping", self._find_bookkeeping)

    def _find_bookkeeping(self) -> Array:
        ledgers = [at for at, name in enumerate(self.form.channels) if name in (HEAT_LEDGER, MASS_LEDGER)]
        flags = np.isin(self.layout.quantities, ledgers)
        flags[self.layout.of_kind(Kind.THROUGHPUT, *TOTALS)] = True
        return np.tile(flags, len(self.members))

    @cached_property
    def takes_part_in_steady_state(self) -> Array:
        """All but the bookkeeping, and the user's states that nothing else which takes part reads."""
        layout, (rows, columns) = self.layout, self.program.pattern
        takes_part = ~self.is_bookkeeping[: layout.width]
        own_states = layout.of_kind(Kind.STATE)
        while own_states:
            acts = takes_part.copy()
            acts[layout.of_kind(Kind.THROUGHPUT)] = True
            read = self.program.reads("switching").copy()
            read[columns[acts[rows]]] = True
            unread = [entry for entry in own_states if takes_part[entry] and not read[entry]]
            if not unread:
                break
            takes_part[unread] = False
        return np.tile(takes_part, len(self.members))

    def parcels(self, *sites: int) -> ParcelKinetics:
        return ParcelKinetics(self, sites)

    def fluid(self, state: Array) -> Array:
        """The cells and the passages' exits, by member and with a last axis for the channels."""
        return state.reshape(len(self.members), -1)[:, self.layout.fluid]

    def making(self, composition: Array) -> Array:
        """What would be made in each cell and passage at first, if all held the one composition."""
        state = self.initial.reshape(len(self.members), -1).copy()
        state[:, self.layout.fluid] = composition
        in_cells = self.value_of(("local_rates",), state.ravel())[0].reshape(self.layout.cells, self.channels)
        sites = self.form.topology.passage_sites.tolist()
        return np.vstack([in_cells, *(self.parcels(site).made(composition[None]) for site in sites)])

    @cached_property
    def timescale(self) -> float:
        """The space time; with no feed, the time to turn the contents over, or else that of the fastest change."""
        flow = self.typical_flow or (0.0 if self.form.flows.dynamic else self.plant.through.max(initial=0.0))
        if flow and (self.plant.volumes.sum() or self.form.levels):
            return self.typical_volume / flow
        sizes, extras = self.accuracy.sizes, self.layout.of_kind(Kind.STATE, Kind.INTEGRAL)
        speeds = [abs(self.making(self.supplied) / sizes[: self.channels]).max(initial=0.0)]
        speeds += (abs(self.rates(0.0, self.initial)[extras]) / sizes[self.quantities[extras]]).tolist()
        return 1 / max(speeds) if 0 < max(speeds) < np.inf else 1.0


def _taken(signal: Signal, when: When) -> Signal:
    return signal if when == "in time" else constant(signal.before if when == "before" else signal.long_run)


def _padded(count: int) -> Array:
    """So many places, with the last repeated up to a power of two. Few functions then have to be made."""
    return np.minimum(np.arange(1 << (count - 1).bit_length()), count - 1)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _highest(flow: object, when: When) -> float:
    return _taken(flow, when).high if isinstance(flow, Signal) else 0.0
