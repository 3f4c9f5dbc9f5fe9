"""The balance of a plant, put together in this one place. For each cell and channel,

    R·dc/dt = transport + made + transferred/V − (for what is immobile) c·(dV/dt)/V

with R the retardation. Volumes, the user's states, controllers' integrals and running totals follow.
"""

from functools import cached_property

import casadi
import numpy as np

from simrtd._system.formulation.form import Form
from simrtd._system.states import TOTALS, Kind
from simrtd._system.symbolic import events
from simrtd._system.symbolic.instant import CircleThroughACut, Instant
from simrtd._system.symbolic.reactions import Reactions
from simrtd._system.symbolic.symbols import Symbolic, Symbols, picked
from simrtd._system.symbolic.transport import TransportTerms
from simrtd._system.symbolic.values import Place

# Up to this many cells, scalar operations are quicker than those on arrays, and up to more beside many variables.
_FEW_CELLS = 30
_FEW_CELLS_WITH_VARIABLES = 150


def balance_of(form: Form) -> "Balance":
    uncut: set[int] = set()
    while True:
        try:
            return Balance(form, uncut)
        except CircleThroughACut as circle:
            uncut |= circle.nodes


class Balance:
    """Its attributes and methods are the expressions that can be compiled. Each is a column."""

    def __init__(self, form: Form, uncut: set[int]) -> None:
        self._form, self._topology = form, form.topology
        few = _FEW_CELLS_WITH_VARIABLES if form.variables or form.transfers else _FEW_CELLS
        self.symbols = Symbols(form, casadi.SX if form.topology.cells <= few else casadi.MX)
        self.instant = instant = Instant(form, self.symbols, uncut)
        self.layout = instant.layout
        instant.finish_variables()
        self._transport = TransportTerms(instant)
        self._reactions = Reactions(instant, form.topology.cell_sites, instant.cells, form.diffusion_times)
        self._level_rates = [events.add_level(instant, level) for level in form.levels]
        self._transfer_values: list[Symbolic] = []
        self._local = self._reactions.made + self._transferred()
        self._transported = self._transport.rates()
        self._cell_rates = self._retarded(self._transported + self._local - self._diluted())
        self._extra_rates = self._rates_of_extras()
        self._inlets = self._transport.inlets()
        events.add_stop(instant)
        events.add_limits(instant)

    def _transferred(self) -> Symbolic:
        instant = self.instant
        gains = self.symbols.kind(*instant.cells.shape)
        for source, target, channels, rule, operand in self._form.transfers:
            rows, amounts = list(channels), instant.of(operand)
            self._transfer_values.append(amounts)
            if rule == "flow":
                if operand[0] == "formula":
                    events.limit_transfer(instant, amounts, source, target)
                amounts = amounts * instant.cells[rows, source]
            gains[rows, source] -= amounts / instant.cell_volumes(np.array([source]))
            gains[rows, target] += amounts / instant.cell_volumes(np.array([target]))
        return gains

    def _diluted(self) -> Symbolic:
        """What is immobile keeps its amount while the liquid comes and goes."""
        instant, rows = self.instant, list(self._form.immobile)
        losses = self.symbols.kind(*instant.cells.shape)
        if not rows:
            return losses
        for level, rate in zip(self._form.levels, self._level_rates, strict=True):
            cells = self._topology.cells_of(level.site)
            losses[rows, int(cells[0])] = instant.cells[rows, int(cells[0])] * rate / instant.cell_volumes(cells)
        return losses

    @cached_property
    def _retardation(self) -> dict[int, Symbolic]:
        everywhere = Place(self._topology.cell_sites, {})
        return {channel: self.instant.of(operand, everywhere) for channel, operand in self._form.retardation}

    def _retarded(self, rates: Symbolic) -> Symbolic:
        for channel, retardation in self._retardation.items():
            rates[channel, :] /= retardation
        return rates

    def _rates_of_extras(self) -> list[Symbolic]:
        layout, by_index = self.layout, dict(self.instant.rates_of_extras)
        by_index.update(zip(layout.of_kind(Kind.VOLUME), self._level_rates, strict=True))
        for index in layout.of_kind(Kind.THROUGHPUT):
            by_index[index] = self.turnover()[layout.extras[index - layout.first_extra].owner]
        if totals := layout.of_kind(Kind.LEFT):
            by_index.update(zip(totals, casadi.vertsplit(self._transport.outflow()), strict=True))
        if totals := layout.of_kind(Kind.FED):
            feeds = np.arange(self._topology.feeds)
            contents = self.instant.streams.sources[:, (self._topology.unknowns + feeds).tolist()]
            loads = casadi.mtimes(contents, picked(self.instant.hydraulics.outflows, feeds))
            by_index.update(zip(totals, casadi.vertsplit(loads / self.symbols.typical_volume), strict=True))
        return [by_index[index] for index in range(layout.first_extra, layout.size)]

    def _whole(self, cell_rates: Symbolic, extra_rates: list[Symbolic], inlets: Symbolic) -> Symbolic:
        return self.symbols.column([casadi.vec(cell_rates), *extra_rates, casadi.vec(inlets)])

    def rates(self) -> Symbolic:
        """The rate of each entry that has one, and then what enters each passage."""
        return self._whole(self._cell_rates, self._extra_rates, self._inlets)

    def terms_for_newton(self) -> list[Symbolic]:
        """They add up to the rates, but for the running totals. Those act on nothing, and left out of the Jacobian,
        they keep its band and converge a little later.

        On arrays a derivative takes a pass for each entry that one rate depends on, so transport is kept apart.
        """
        kind, pairs = self.symbols.kind, zip(self.layout.extras, self._extra_rates, strict=True)
        extra_rates = [kind(1, 1) if extra.kind in TOTALS else rate for extra, rate in pairs]
        if kind is casadi.SX or self._form.retardation:
            return [self._whole(self._cell_rates, extra_rates, self._inlets)]
        by_transport = self._whole(self._transported, [kind(len(extra_rates), 1)], self._inlets)
        return [by_transport, self._whole(self._local - self._diluted(), extra_rates, kind(*self._inlets.shape))]

    def stiffness(self) -> Symbolic:
        """The part of the Jacobian's diagonal that can change abruptly."""
        rates = self._cell_rates if self._form.flows.dynamic else self._local
        diagonal = casadi.jacobian(casadi.vec(rates), self.instant.state)[:, : self.layout.first_extra]
        return casadi.fabs(casadi.diag(diagonal))

    def local_rates(self) -> Symbolic:
        """What processes and transfers add in each cell."""
        return casadi.vec(self._local)

    def speeds(self) -> Symbolic:
        return self._reactions.speeds()

    def events(self) -> Symbolic:
        return self.symbols.column([function for _, function in self.instant.events])

    def switching(self) -> Symbolic:
        """The functions of those events that flip a mode."""
        return self.symbols.column([function for event, function in self.instant.events if event.mode is not None])

    def flows(self) -> Symbolic:
        return self.instant.hydraulics.rates

    def carried(self, channel: int) -> Symbolic:
        """Each stream's load over the concentration at its source, and then each transfer's."""
        by_stream = self.instant.streams.carried(self.instant.streams.splits.get(channel, {}))
        return self.symbols.column([by_stream, *self._transfer_values])

    def turnover(self) -> Symbolic:
        """Each passage's flow over its volume."""
        flows = picked(self.instant.hydraulics.inflows, self._topology.passage_nodes)
        return flows / self.instant.site_volumes(self._topology.passage_sites)

    def capacities(self) -> Symbolic:
        """The amount of each channel in each cell, per concentration."""
        volumes = self.instant.cell_volumes(np.arange(self._topology.cells)).T
        rows = [volumes * self._retardation.get(channel, 1.0) for channel in range(self.layout.channels)]
        return casadi.vec(casadi.vertcat(*rows))

    def concentrations(self, rows: tuple[int, ...]) -> Symbolic:
        return casadi.vec(self._transport.at_locations(np.array(rows, int)))

    def operation(self, rows: tuple[int, ...]) -> Symbolic:
        """The variables, the controllers' measures and setpoints, the levels, and the flows from feeds and `rows`."""
        instant, form = self.instant, self._form
        nodes = self._topology.location_nodes[[*range(form.topology.feeds), *rows]]
        return self.symbols.column(
            [
                *(instant.variable(each) for each in form.variables),
                *(instant.operand_of(each, "measure") for each in form.controllers),
                *(instant.operand_of(each, "setpoint") if each.kind == "pi" else np.nan for each in form.controllers),
                *(instant.liquid_volume(level.site) for level in form.levels),
                picked(instant.hydraulics.outflows, nodes),
            ]
        )
