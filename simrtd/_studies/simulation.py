"""A case under study: what several of its studies need is worked out once."""

from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin, offer
from simrtd._model.case import Case
from simrtd._model.chemistry import stoichiometry
from simrtd._model.plant import Plant
from simrtd._solvers.builder import Balances
from simrtd._solvers.moments import Ages
from simrtd._solvers.refinement import polished, reached_on_some_mesh
from simrtd._solvers.start_up import Unsettled
from simrtd._solvers.steady_state import SteadyState
from simrtd._solvers.tracer_response import RTOL, NetworkDistribution
from simrtd._studies.results import Results


class Simulation:
    """`by_default` says that the scenario names no studies, so that those which do not apply are left out.

    A simulation shares the distributions of one that it is `like`. For `members`, see Balances.
    """

    def __init__(self, case: Case, plant: Plant, like: "Simulation | None" = None, members: int = 1) -> None:
        self.case, self.plant, self.units, self.members = case, plant, case.units, members
        self.results = Results()
        self.by_default = case.studies is None
        self._distributions: dict[tuple[str | None, str | None], NetworkDistribution] = (
            like._distributions if like else {}
        )
        self._ages: dict[str | None, Ages] = like._ages if like else {}

    @cached_property
    def long_run(self) -> Balances:
        return Balances(self.case, self.plant, "long run", members=self.members)

    @cached_property
    def _start_up(self) -> SteadyState | Unsettled:
        try:
            return reached_on_some_mesh(self.long_run)
        except Unsettled as unsettled:
            return unsettled

    @property
    def rough_steady_state(self) -> SteadyState:
        """The one that the start-up reaches, with the signals at their long-run values, on the coarsest mesh."""
        if isinstance(self._start_up, Unsettled):
            raise self._start_up
        return self._start_up

    @cached_property
    def steady_state(self) -> SteadyState:
        return polished(self.rough_steady_state)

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
            self.results.say("notes", f"A feed's flow changes in time: '{study}' uses the long-run flows.")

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
            plant = self.plant.for_tracers() if outlet in (None, *self.plant.flows.nodes) else self.plant
            on = self if plant is self.plant else Simulation(self.case, plant)
            feeds, weights = on.chosen_feeds(inlet, origin), on.outflow(inlet, outlet, origin)
            rtol = max(min(RTOL, self.case.solver.rtol or RTOL), 1e-12)
            distribution = NetworkDistribution(plant.network(), on.ages(inlet), feeds, weights, oldest, rtol)
            self._distributions[inlet, outlet] = distribution
        return self._distributions[inlet, outlet]
