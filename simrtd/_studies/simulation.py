"""A case under study: what several of its studies need is worked out once."""

from functools import cached_property

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import Origin, offer
from simrtd._model.case import Case
from simrtd._model.chemistry import changes_by
from simrtd._model.plant import Plant
from simrtd._solvers.residence.moments import Ages
from simrtd._solvers.residence.tracer_response import RTOL, NetworkDistribution
from simrtd._solvers.steady.levels import check_levels
from simrtd._solvers.steady.refinement import polished, reached_on_some_mesh
from simrtd._solvers.steady.start_up import NoSteadyState, Unsettled, follows_the_clock
from simrtd._solvers.steady.state import SteadyState
from simrtd._studies.results import Results
from simrtd._system.formulation.formulate import formulate
from simrtd._system.system import System

_TIGHTEST_RTOL = 1e-12


class Simulation:
    """`by_default` says that the scenario names no studies, so that those which do not apply are left out.

    A simulation shares the distributions of one that it is `like`. One that `is_stack` stands for many cases, and its
    results have a first axis for these.
    """

    def __init__(self, case: Case, plant: Plant, like: "Simulation | None" = None, is_stack: bool = False) -> None:
        self.case, self.plant, self.units, self._is_stack = case, plant, case.units, is_stack
        self.results = Results()
        self.by_default = case.studies is None
        self._distributions: dict[tuple[str | None, str | None], NetworkDistribution] = (
            like._distributions if like else {}
        )
        self._ages: dict[str | None, Ages] = like._ages if like else {}

    def own(self, by_member: Array) -> Array:
        """Values as they go into the results."""
        return by_member if self._is_stack else by_member[0]

    @cached_property
    def long_run(self) -> System:
        return System([formulate(self.case, self.plant, "steady")], "long run")

    @cached_property
    def _start_up(self) -> SteadyState | Unsettled:
        try:
            found = reached_on_some_mesh(self.long_run)
            check_levels(found)
        except Unsettled as unsettled:
            return unsettled
        return found

    @property
    def rough_steady_state(self) -> SteadyState:
        """The one that the start-up reaches, with the signals at their long-run values, on the coarsest mesh."""
        if isinstance(self._start_up, Unsettled):
            raise self._start_up
        return self._start_up

    @cached_property
    def steady_state(self) -> SteadyState:
        return polished(self.rough_steady_state)

    @property
    def flows_follow_the_state(self) -> bool:
        if not self.plant.flows.dynamic:
            return False
        system = self.long_run
        return bool(follows_the_clock(system) or system.program.modes or system.program.reads("flows").any())

    @cached_property
    def at_rest(self) -> Plant:
        """The plant with its flows and volumes of the long run."""
        if not self.plant.flows.dynamic:
            return self.plant
        if self.flows_follow_the_state:
            return held_at(self.steady_state.system, self.steady_state.state)
        return held_at(self.long_run, self.long_run.initial)

    @property
    def at_first(self) -> Plant:
        """The plant with its flows, volumes and switches of time 0."""
        system = System(self.long_run.members, "in time")
        return held_at(system, system.initial)

    @property
    def has_come_to_rest(self) -> bool:
        """Whether `at_rest` is known without more work."""
        return not self.flows_follow_the_state or "steady_state" in vars(self)

    @cached_property
    def premixed_feed(self) -> Array:
        """All feeds together in the long run, by channel."""
        system, flows = self.long_run, self.at_rest.feed_flows
        if any(value[0] == "formula" for _, _, value in system.form.feeds):
            return self.steady_state.supply[0]
        fed = system.value_of(("concentrations", tuple(range(len(flows)))), system.initial)
        return flows @ fed.reshape(len(flows), system.channels) / flows.sum()

    def key_reactant(self, supplied: Array) -> int | None:
        """The first reactant that is supplied, as a species' number."""
        for reaction in self.case.reactions:
            changes = changes_by(reaction)
            for name in reaction.reactants:
                if supplied[index := self.case.species.index(name)] > 0 and changes[name] < 0:
                    return index
        return None

    def require_flow(self, study: str, origin: Origin) -> None:
        if not (self.plant.is_open and self.at_rest.is_open):
            if self.by_default:
                raise NoSteadyState("In the long run nothing flows through.")
            raise origin.error(
                f"the study '{study}' needs a flow through the system, and in the long run there is none.",
                "Add a feed with a flow, or ask for a transient.",
            )
        if self.flows_follow_the_state:
            self.results.say("notes", f"The flows follow the plant: '{study}' uses those of the steady state.")
        elif self.plant.flows.gain.size:
            subject = "A feed's flow" if len(self.plant.flows.varying) else "A flow"
            self.results.say("notes", f"{subject} changes in time: '{study}' uses the long-run flows.")

    def chosen_feeds(self, inlet: str | None, origin: Origin) -> Array:
        names = [feed.name for feed in self.case.layout.feeds]
        if inlet is not None and inlet not in names:
            raise origin.error(f"there is no feed '{inlet}'.", offer(inlet, names))
        return np.array([inlet in (None, name) for name in names], dtype=float)

    def ages(self, inlet: str | None = None, origin: Origin = Origin()) -> Ages:
        if inlet not in self._ages:
            network = self.at_rest.network()
            self._ages[inlet] = Ages(network.transport, network.passages, self.chosen_feeds(inlet, origin))
        return self._ages[inlet]

    def outflow(self, inlet: str | None, outlet: str | None, origin: Origin) -> Array:
        """The weight of each source in the chosen outlet, or in all outlets together."""
        plant = self.at_rest
        topology = plant.network().topology
        shares = np.zeros(len(topology.locations))
        if outlet is None:
            shares[topology.outlet_rows] = plant.outlet_flows
        else:
            shares[topology.row_of(outlet, origin)] = 1.0
        weights = shares @ plant.network().transport.to_outputs
        idle = outlet in self.case.layout.outlets and not plant.outlet_flows @ shares[topology.outlet_rows]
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
            plant = self.at_rest.for_tracers() if outlet in (None, *self.plant.flows.nodes) else self.at_rest
            on = self if plant is self.at_rest else Simulation(self.case, plant)
            feeds, weights = on.chosen_feeds(inlet, origin), on.outflow(inlet, outlet, origin)
            rtol = max(min(RTOL, self.case.solver.rtol or RTOL), _TIGHTEST_RTOL)
            distribution = NetworkDistribution(plant.network(), on.ages(inlet), feeds, weights, oldest, rtol)
            self._distributions[inlet, outlet] = distribution
        return self._distributions[inlet, outlet]


def held_at(system: System, state: Array) -> Plant:
    """The plant with the flows and volumes that it has in this state, for good."""
    names = system.form.topology.site_names
    levels = enumerate(system.form.levels, system.layout.first_extra)
    volumes = {names[level.site]: max(float(state[entry]), 0.0) for entry, level in levels}
    return system.plant.held_at(np.nan_to_num(system.value_of(("flows",), state)[0]), volumes)
