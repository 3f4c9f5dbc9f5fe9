"""A case under study: what several of its studies need is worked out once."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin, offer, warn
from simrtd._model.chemistry import stoichiometry
from simrtd._model.plant import Plant
from simrtd._scenario.case import Case
from simrtd._solvers.builder import Balances
from simrtd._solvers.moments import Ages
from simrtd._solvers.start_up import Unsettled
from simrtd._solvers.steady_state import SteadyState, reach
from simrtd._solvers.tracer_response import RTOL, NetworkDistribution
from simrtd._studies.findings import Findings

_MOST_HALVINGS = 5

Result = TypeVar("Result")


class Setting:
    """`by_default` says that the scenario names no studies, so that those which do not apply are left out.

    A setting shares the distributions of one that it is `like`. For `members`, see Balances.
    """

    def __init__(self, case: Case, plant: Plant, like: "Setting | None" = None, members: int = 1) -> None:
        self.case, self.plant, self.units, self.members = case, plant, case.units, members
        self.findings = Findings()
        self.by_default = case.studies is None
        self._distributions: dict[tuple[str | None, str | None], NetworkDistribution] = (
            like._distributions if like else {}
        )
        self._ages: dict[str | None, Ages] = like._ages if like else {}

    @cached_property
    def long_run(self) -> Balances:
        return Balances(self.case, self.plant, "long run", members=self.members)

    @cached_property
    def _steady_outcome(self) -> SteadyState | Unsettled:
        def on_mesh(halvings: int) -> SteadyState:
            return reach(Balances(self.case, self.plant, "long run", halvings))

        try:
            return self.on_fine_mesh(reach(self.long_run), on_mesh, SteadyState.gap_to, 1e-6, "steady state")
        except Unsettled as unsettled:
            return unsettled

    @property
    def steady_state(self) -> SteadyState:
        """The one that the start-up reaches, with the signals at their long-run values."""
        if isinstance(self._steady_outcome, Unsettled):
            raise self._steady_outcome
        return self._steady_outcome

    @cached_property
    def premixed_feed(self) -> Array:
        """All feeds together in the long run, by channel."""
        return self.plant.feed_flows @ self.long_run.inputs.constants / self.plant.feed_flows.sum()

    def key_reactant(self, supplied: Array) -> int | None:
        """The first reactant that is supplied, as a species' number."""
        for reaction, change in zip(self.case.reactions, stoichiometry(self.case), strict=True):
            for name in reaction.reactants:
                if supplied[index := self.case.species.index(name)] > 0 and change[index] < 0:
                    return index
        return None

    def require_flow(self, study: str, origin: Origin) -> None:
        if not self.plant.is_open:
            raise origin.error(
                f"the study '{study}' needs a flow through the system, and in the long run there is none.",
                "Add a feed with a flow, or ask for a transient.",
            )
        if len(self.plant.flows.varying):
            self.findings.say("notes", f"A feed's flow changes in time: '{study}' uses the long-run flows.")

    def chosen_feeds(self, inlet: str | None, origin: Origin) -> Array:
        names = [feed.name for feed in self.case.layout.feeds]
        if inlet is not None and inlet not in names:
            raise origin.error(f"there is no feed '{inlet}'.", offer(inlet, names))
        return np.array([inlet in (None, name) for name in names], dtype=float)

    def ages(self, inlet: str | None = None, origin: Origin = Origin()) -> Ages:
        if inlet not in self._ages:
            self._ages[inlet] = Ages(self.plant.network(), self.chosen_feeds(inlet, origin))
        return self._ages[inlet]

    def outflow(self, inlet: str | None, outlet: str | None, origin: Origin) -> Array:
        """The weight of each source in the chosen outlet, or in all outlets together."""
        network = self.plant.network()
        shares = np.zeros(len(network.locations))
        if outlet is None:
            shares[network.outlet_rows] = self.plant.outlet_flows
        else:
            shares[network.row_of(outlet, origin)] = 1.0
        weights = shares @ network.transport.to_outputs
        idle = outlet in self.case.layout.outlets and not self.plant.outlet_flows @ shares[network.outlet_rows]
        if idle or not weights @ self.ages(inlet, origin).share > 0:
            raise origin.error(
                f"nothing flows from {f'the feed {inlet!r}' if inlet else 'the feeds'} to '{outlet or 'an outlet'}'.",
                "Choose an inlet and an outlet that the flows connect.",
            )
        return weights

    def distribution(
        self,
        inlet: str | None = None,
        outlet: str | None = None,
        origin: Origin = Origin(),
        oldest: float = 0.0,
    ) -> NetworkDistribution:
        if (inlet, outlet) not in self._distributions:
            feeds, weights = self.chosen_feeds(inlet, origin), self.outflow(inlet, outlet, origin)
            rtol = max(min(RTOL, self.case.solver.rtol or RTOL), 1e-12)
            distribution = NetworkDistribution(self.plant.network(), self.ages(inlet), feeds, weights, oldest, rtol)
            self._distributions[inlet, outlet] = distribution
        return self._distributions[inlet, outlet]

    @property
    def _is_gentle(self) -> bool:
        """Linear kinetics that take a fair share of the space time make no layers."""
        balances = self.long_run
        kinetics = balances.all_kinetics.at(balances.network.cell_sites)
        if not kinetics.linear or len(self.plant.flows.varying):
            return kinetics.inert
        speeds = abs(kinetics.jacobian(balances.initial[: balances.network.cells]).diagonal(0, 1, 2))
        through = self.plant.through[len(self.case.layout.feeds) :][: len(self.plant.volumes)]
        damkohler = speeds.max(axis=1, initial=0) * (self.plant.volumes / through)[balances.network.cell_sites]
        return kinetics.inert or bool(damkohler[balances.network.in_mesh].max() <= 4)

    def on_fine_mesh(
        self,
        first: Result,
        solve: Callable[[int], Result],
        gap: Callable[[Result, Result], float],
        goal: float,
        study: str,
        most_cells: int = 20_000,
    ) -> Result:
        """Reactions can make layers in a dispersed tube that its own mesh misses: halve it until nothing changes."""
        mesh_cells = sum(
            len(getattr(each, "shares", ())) for each in self.plant.elements if getattr(each, "refined", None)
        )
        if not mesh_cells or self._is_gentle:
            return first
        for halvings in range(1, _MOST_HALVINGS + 1):
            finer = solve(halvings)
            change, first = gap(first, finer), finer
            if change <= goal:
                return finer
            if mesh_cells * 2 ** (halvings + 1) > most_cells:
                break
        warn(f"The {study} in the dispersed tubes is only good to about {change:.0e}: a reaction front is very sharp.")
        return first
