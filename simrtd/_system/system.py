"""The System: a compiled program with a case's numbers bound to it."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Addition
from simrtd._model.chemistry import stoichiometry
from simrtd._model.kinetics import Kinetics
from simrtd._system.accuracy import MESH_ROUNDING_SHARE, ROUNDING_SHARE, choose_accuracy
from simrtd._system.calls import Call, finite
from simrtd._system.compilation import floor_of, program_of
from simrtd._system.contents import dosed_amounts, highest_feed_flow, initial_state, most_supplied
from simrtd._system.dynamics import Built, Dynamics
from simrtd._system.formulation.formulate import Formulation, formulate
from simrtd._system.modes import Modes
from simrtd._system.parcels import ParcelKinetics
from simrtd._system.programmes import Programmes
from simrtd._system.sizes import size_of_extra, sizes_of_channels, supply_over_time, timescale_of
from simrtd._system.timetable import Timetable, When, taken

# Those that "can run" leave out the reactions that lack a species for good.
WhichReactions = Literal["that can run", "all", "none"]
# To copy a wider state once more costs more than to call a function for it alone.
_WIDE_STATE = 400


class System(Dynamics):
    """The equations of one or more `members` of the same Form, side by side, with their signals taken `when`.

    Members after the first must supply the same species in like amounts, and have neither passages nor events.
    `duration` is how long it will run, if that is known. `supplied` is the most of each channel that is there or fed.
    `rounding` is by quantity: the concentration below which an order under 1 is rounded off, and else 0.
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
        self.events, self.uses_time, self.has_kinks = program.events, program.uses_time, program.has_kinks
        self._signals = [[taken(signal, when) for signal in member.signals] for member in members]
        self.signals = self._signals[0]
        self.conditions = np.zeros((len(members), 1 + 2 * len(self.signals) + program.modes))
        self.modes = Modes(self, self.conditions[0, self.conditions.shape[1] - program.modes :])
        self.timetable(0.0)
        self.enter(0.0, 0.0)

        self.doses = dosed_amounts(first, additions)
        self.initial = initial_state(members, layout)
        self.all_kinetics = Kinetics(self.case)
        self.typical_flow = highest_feed_flow(first, when)
        self.supplied = np.array(most_supplied(first, when))
        self._slots = np.array([member.numbers for member in members])
        self._mesh_rounding = MESH_ROUNDING_SHARE
        self._bind()
        self.modes.start(self.initial)
        if self.doses or self.form.flows.dynamic or self.form.fed_by_formulas:
            self.supplied, self.typical_flow = supply_over_time(self)
            self._bind()
        is_plain = not (self.form.flows.inputs or self.form.variables or self.form.transfers or self.uses_time)
        self.is_linear = is_plain and self.kinetics.linear and not layout.extras

    def round_off_below(self, share: float) -> None:
        """Sets the share of a species' size below which a transient on a mesh rounds off its orders below 1."""
        self._mesh_rounding = share
        self._bind()

    def with_reactions(self, reactions: WhichReactions) -> "System":
        system = System(self.members, self.when, reactions=reactions)
        system.modes.values[:] = self.modes.values
        return system

    def on_mesh(self, refinements: int) -> "System":
        """With each mesh refined so many times. It has no doses."""
        finer = formulate(self.case, self.plant, self.form.purpose, refinements)
        return System([finer], self.when, reactions=self._reactions)

    def _bind(self) -> None:
        """Choose the sizes and tolerances, and hand them to the program with the case's own numbers."""
        form, species = self.form, slice(self.form.species)
        channel_sizes = sizes_of_channels(self.supplied, stoichiometry(self.case))
        extra_sizes = [size_of_extra(self, extra) for extra in self.layout.extras]
        sizes = np.append(channel_sizes, extra_sizes)

        self.kinetics = self._chosen_kinetics(sizes[species])
        self.running = np.zeros(form.directions)
        self.running[[direction.number for direction in self.kinetics.directions]] = 1.0

        self.rounding_share = self._mesh_rounding if form.is_transient_on_a_mesh else ROUNDING_SHARE
        self.rounding = np.zeros(len(sizes))
        self.rounding[species] = self.rounding_share * sizes[species] * self.all_kinetics.of_low_order
        self.accuracy = choose_accuracy(self, sizes)

        level_sizes = extra_sizes[: len(form.levels)]
        self.typical_volume = float(max(self.plant.volumes.sum(), sum(level_sizes))) or 1.0
        typical_flow = self.typical_flow or self.typical_volume / (self.duration or 1.0)
        # In the order in which the Symbols take them.
        common = [*channel_sizes, *self.running, *level_sizes, self.rounding_share, self.typical_volume, typical_flow]
        self.numbers = np.concatenate([self._slots, np.array([common]).repeat(len(self.members), axis=0)], axis=1)
        self._given = [self.conditions, self.numbers, self.program.hoisted(self.numbers)]
        self._calls: dict[Hashable, Call] = {}

    def _chosen_kinetics(self, sizes: Array) -> Kinetics:
        if self._reactions == "all":
            return self.all_kinetics
        if self._reactions == "none":
            return Kinetics(self.case, [])
        present = self.supplied > 0
        present[self.form.fed_by_formulas] = True
        present[[channel for each in self.form.transfers if each.rule == "rate" for channel in each.channels]] = True
        return self.all_kinetics.that_can_run(present[: self.form.species], sizes)

    def _call(self, name: tuple[Any, ...], count: int = 1) -> Call:
        if (name, count) not in self._calls:
            routine = self.program.routine(name, for_a_stack=len(self.members) > 1)
            self._calls[name, count] = Call(routine, [*self._given, floor_of(name[0])], count * len(self.members))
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
        if len(self.members) > 1 or len(elapsed) == 1 or self.width > _WIDE_STATE:
            call = self._call(name)
            values = np.empty((len(elapsed), call.result.size))
            for row, time in enumerate(elapsed.tolist()):
                values[row] = call.at(time, states[row])
            return values.reshape(len(elapsed), len(self.members), -1)
        rows = _padded(len(elapsed))
        values = self._call(name, len(rows)).at(elapsed[rows], states.take(rows, axis=0).ravel())
        return values.reshape(len(rows), 1, -1)[: len(elapsed)].copy()

    def timetable(self, horizon: float) -> Timetable:
        signals = [[signal.unrolled(horizon) for signal in own] for own in self._signals]
        of_programmes = []
        if horizon and self.when == "in time" and self.programmes:
            for member, own in zip(self.members, signals, strict=True):
                of_programmes.append(self.programmes.breakpoints(member.numbers, own, horizon))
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
        given = [conditions.repeat(nodes, axis=0), *self._given[1:], floor_of("rates")]
        call = Call(self.program.routine(("rates",)), given, len(steps) * nodes)
        elapsed = (times[steps] - origins[:, None]).ravel()
        return lambda states: call.at(elapsed, states[steps].ravel())[: states.size].reshape(states.shape)

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        shifts = self.layout.width * np.arange(len(self.members))[:, None]
        rows, columns = self.program.pattern
        return (rows + shifts).ravel(), (columns + shifts).ravel()

    def jacobian(self, elapsed: float, state: Array) -> Array:
        return finite(self._call(("jacobian",)).at(elapsed, state))

    def describe(self, entry: int) -> str:
        return self.layout.describe(entry)

    def kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        return self.program.kept((key, len(self.members)), build)

    @cached_property
    def is_bookkeeping(self) -> Array:
        return np.tile(self.layout.is_bookkeeping, len(self.members))

    @cached_property
    def takes_part_in_steady_state(self) -> Array:
        return np.tile(self.program.takes_part_in_steady_state, len(self.members))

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
        return timescale_of(self)


def _padded(count: int) -> Array:
    """So many places, with the last repeated up to a power of two. Few functions then have to be made."""
    return np.minimum(np.arange(1 << (count - 1).bit_length()), count - 1)
