"""Everything that follows at one instant from the state: variables, readings, flows and what the feeds carry.

Each is worked out when it is first needed, so that any order is found, and a circle is told by its names.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import casadi
import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin
from simrtd._system.formulation.form import Form, VariableForm
from simrtd._system.states import Event, Kind, StateLayout, extras_of
from simrtd._system.symbolic.hydraulics import Hydraulics
from simrtd._system.symbolic.reactions import positive_part
from simrtd._system.symbolic.streams import Streams
from simrtd._system.symbolic.symbols import TINY, Symbolic, Symbols, picked
from simrtd._system.symbolic.values import Values

# An empty tank keeps this share of its usual volume, so that its concentration is the limit of its last drop's.
LAST_DROP = 1e-10
# In a Jacobian, a reading is at least this share of its size.
_FLOOR_SHARE = 1e-12
# A controller has reached or left a limit once it is past it by this share of its range.
_LIMIT_SLACK = 1e-9


class CircleThroughACut(Exception):
    """What enters these tanks depends on what leaves them, so that their outflows cannot be cut to their inflows."""

    def __init__(self, nodes: set[int]) -> None:
        self.nodes = nodes


class LevelModes(NamedTuple):
    """`first` is the number of the mode `is_empty`, which that of `is_full` follows."""

    first: int
    is_empty: Symbolic
    is_full: Symbolic


def margin(sign: str, left: Symbolic, right: Symbolic, holds: Symbolic) -> Symbolic:
    """Negative where the comparison has stopped being what `holds` says."""
    ahead = right - left if sign in ("<", "<=") else left - right
    return (2 * holds - 1) * (ahead + (TINY if "=" in sign else -TINY))


class Instant(Values):
    """`events` pairs each Event with its function. The outflows of the tanks at the nodes `uncut` are never cut."""

    def __init__(self, form: Form, symbols: Symbols, uncut: set[int]) -> None:
        super().__init__(form, symbols)
        self._topology, self._uncut = form.topology, uncut
        self._waiting: list[tuple[Hashable, str, Sequence[int]]] = []
        self.events: list[tuple[Event, Symbolic]] = []
        self._modes_of_switches: dict[str, int] = {}
        self.hydraulics = Hydraulics(self)
        self.streams = Streams(self)

        self.layout = layout = StateLayout(form, extras_of(form, self._clocked_pipes()))
        self.state = symbols.kind.sym("state", layout.width)
        cells, self._extras, exits = casadi.vertsplit(self.state, [0, layout.first_extra, layout.size, layout.width])
        self.cells = casadi.reshape(cells, layout.channels, layout.cells)
        self.exits = casadi.reshape(exits, layout.channels, layout.passages)
        self.rates_of_extras: dict[int, Symbolic] = {}
        self.modes_of_levels = {
            self._topology.feeds + level.site: LevelModes(len(symbols.modes), symbols.new_mode(), symbols.new_mode())
            for level in form.levels
        }

    def _follows_the_plant(self, value: Symbolic) -> bool:
        return casadi.depends_on(value, self.state)

    def _clocked_pipes(self) -> list[int]:
        """The passages whose flow may follow the state, so that the volume which has passed must be counted."""
        if not self.form.flows.dynamic:
            return []
        inflows = [self.hydraulics.entering(node, exchanges=True) for node in self._topology.passage_nodes]
        return [passage for passage, streams in enumerate(inflows) if self.hydraulics.changes(streams)]

    def once(
        self, key: Hashable, label: str, origin: Origin, work_out: Callable[[], Symbolic], tanks: Sequence[int] = ()
    ) -> Symbolic:
        """What `work_out` gives, which is kept. If it comes to need itself, the error names it by its `label`.

        `tanks` are those whose outflows it cuts.
        """
        if key in self._known:
            return self._known[key]
        for start, (waiting, _, _) in enumerate(self._waiting):
            if waiting == key:
                raise self._circle(start, origin)
        self._waiting.append((key, label, tanks))
        self._known[key] = work_out()
        self._waiting.pop()
        return self._known[key]

    def _circle(self, start: int, origin: Origin) -> Exception:
        circle = self._waiting[start:]
        if tanks := {tank for _, _, cut in circle for tank in cut} - self._uncut:
            return CircleThroughACut(tanks)
        labels = [label for _, label, _ in circle if label]
        return origin.error(
            f"there is a circle at one instant: {', which needs '.join([*labels, labels[0]])}.",
            "Put something that takes time into the circle: measure in a tank, or through a lag such as "
            "{type: state, initial: 0, rate: (measured - lagged) / 0.1}.",
        )

    def extra(self, kind: Kind, owner: int) -> Symbolic:
        return self._extras[self.layout.index[kind, owner] - self.layout.first_extra]

    def add_event(self, event: Event, function: Symbolic) -> None:
        self.events.append((event, function))

    def can_be_cut(self, node: int) -> bool:
        return node not in self._uncut

    def liquid_volume(self, site: int) -> Symbolic:
        return positive_part(self.extra(Kind.VOLUME, site))

    def level_size(self, site: int) -> Symbolic:
        return self.symbols.level_sizes[self.layout.index[Kind.VOLUME, site] - self.layout.first_extra]

    def site_volumes(self, sites: Array) -> Symbolic:
        volumes = super().site_volumes(sites)
        for level in self.form.levels:
            if places := np.flatnonzero(sites == level.site).tolist():
                # Until the event is found, a volume may undershoot into its last drop.
                drop = LAST_DROP * self.level_size(level.site)
                volumes[places] = casadi.fmax(self.extra(Kind.VOLUME, level.site) + drop, drop / 2)
        return volumes

    def cell_volumes(self, cells: Array) -> Symbolic:
        shares = picked(self.symbols.slots, self.form.volume_shares + self._topology.volume_shares[cells])
        return self.site_volumes(self._topology.cell_sites[cells]) * shares

    def holds(self, sign: str, left: Symbolic, right: Symbolic, origin: Origin) -> Symbolic:
        """It changes only at an event, so that no step crosses the jump."""
        event = Event("where", "'where'", len(self.symbols.modes), origin=origin)
        holds = self.symbols.new_mode()
        self.add_event(event, margin(sign, left, right, holds))
        return holds

    def variable(self, variable: VariableForm) -> Symbolic:
        return self.once(variable.name, f"'{variable.name}'", variable.origin, partial(self._variable, variable))

    def operand_of(self, variable: VariableForm, field: str) -> Symbolic:
        if (variable.name, field) not in self._known:
            self._known[variable.name, field] = self.of(dict(variable.operands)[field])
        return self._known[variable.name, field]

    def _variable(self, variable: VariableForm) -> Symbolic:
        field, number = partial(self.operand_of, variable), self.form.variables.index(variable)
        if variable.kind == "state":
            return self.extra(Kind.STATE, number)
        if variable.kind == "pi":
            return self._controller(field, number)
        if variable.kind == "switch":
            self._modes_of_switches[variable.name] = len(self.symbols.modes)
            is_above = self.symbols.new_mode()
            return (1 - is_above) * field("below") + is_above * field("above")
        return field("value")

    def _controller(self, field: Callable[[str], Symbolic], number: int) -> Symbolic:
        integrates = (Kind.INTEGRAL, number) in self.layout.index
        action = field("gain") * (field("setpoint") - field("measure"))
        wanted = field("bias") + action + (self.extra(Kind.INTEGRAL, number) if integrates else 0.0)
        output = casadi.fmin(casadi.fmax(wanted, field("low")), field("high"))
        if self.form.purpose == "transient" and self._topology.passage_sites.size:
            self._mark_limits(self.form.variables[number], wanted, output)
        if integrates:
            rate = action / field("integral_time") + (output - wanted) / field("tracking_time")
            self.rates_of_extras[self.layout.index[Kind.INTEGRAL, number]] = rate
        return output

    def _mark_limits(self, controller: VariableForm, wanted: Symbolic, output: Symbolic) -> None:
        """Collocation's long steps must end where the output bends, as their estimate of the error can miss that."""
        low, high = self.operand_of(controller, "low"), self.operand_of(controller, "high")
        event = Event("limit", f"the controller '{controller.name}'", len(self.symbols.modes), origin=controller.origin)
        beyond = casadi.fmax(low - wanted, wanted - high)
        slack = _LIMIT_SLACK * casadi.fabs(casadi.if_else(high - low < np.inf, high - low, output))
        self.add_event(event, casadi.if_else(self.symbols.new_mode(), beyond, -beyond) + slack)

    def finish_variables(self) -> None:
        """Add what acts only in time, and so closes no circle: the rates of states, and the events of switches."""
        for number, variable in enumerate(self.form.variables):
            self.variable(variable)
            field = partial(self.operand_of, variable)
            if variable.kind == "state":
                self.rates_of_extras[self.layout.index[Kind.STATE, number]] = field("rate")
            elif variable.kind == "switch":
                mode = self._modes_of_switches[variable.name]
                is_above, measure = self.symbols.modes[mode], field("measure")
                room = casadi.if_else(is_above, measure - field("low"), field("high") - measure)
                event = Event("switch", f"the switch '{variable.name}'", mode, origin=variable.origin)
                self.add_event(event, room - TINY)

    def reading(self, location: str, quantity: int | str) -> Symbolic:
        topology, symbols = self._topology, self.symbols
        cell = topology.tank_in_cascade(location)
        node = topology.nodes.index(location if cell is None else location.rpartition(".")[0])
        if quantity == "flow":
            return self._flow_from(node, cell)
        if quantity == "volume":
            return self._volume_of(node - topology.feeds, cell)
        assert isinstance(quantity, int)
        value = self.streams.leaving(node, quantity) if cell is None else self.cells[quantity, cell]
        return positive_part(value) + symbols.floor * _FLOOR_SHARE * symbols.sizes[quantity]

    def _flow_from(self, node: int, cell: int | None) -> Symbolic:
        hydraulics, topology = self.hydraulics, self._topology
        streams_of = hydraulics.entering if node in topology.outlet_nodes else hydraulics.leaving
        flow = hydraulics.total(streams_of(node, exchanges=True))
        if cell is None:
            return flow
        # A tank of a cascade passes on its backflow too, as its own entry in the cascade's matrix tells.
        own = (topology.inner.rows == cell) & (topology.inner.columns == cell)
        return -flow * self.symbols.slots[int(self.form.coefficients + topology.inner.coefficient[own][0])]

    def _volume_of(self, site: int, cell: int | None) -> Symbolic:
        if cell is not None:
            return self.cell_volumes(np.array([cell]))
        if (Kind.VOLUME, site) in self.layout.index:
            return self.liquid_volume(site) + self.symbols.floor * _FLOOR_SHARE * self.level_size(site)
        names = self._topology.site_names
        inner = [at for at, name in enumerate(names) if name.startswith(f"{names[site]}.")]
        own = super().site_volumes(np.array([site]))
        return sum((self._volume_of(at, None) for at in inner if self._holds_fluid(at)), own)

    def _holds_fluid(self, site: int) -> bool:
        return bool(self._topology.exit[self._topology.feeds + site] >= 0)
