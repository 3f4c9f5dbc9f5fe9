"""The study `micromixing`: what one residence time distribution can give, from the latest mixing to the earliest."""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError, warn
from simrtd._model.case import Case, Compartment, Feed, Flow, Layout, MicromixingOptions, PowerLaw, RateLaw, Reaction
from simrtd._model.plant import Plant
from simrtd._model.signals import Signal, constant
from simrtd._model.variables import Reference, constant_value
from simrtd._progress import advance
from simrtd._solvers.mixing.maximum_mixedness import maximum_mixedness
from simrtd._solvers.mixing.partial_mixing import MOST_STREAMS, PartialMixing
from simrtd._solvers.passages.batch import Batch
from simrtd._solvers.steady.problem import steady_accuracy
from simrtd._solvers.steady.state import SteadyState
from simrtd._studies.chemical_variables import add_performance, add_state
from simrtd._studies.mixing_verdict import verdict
from simrtd._studies.simulation import Simulation

MIXING = ("segregated", "network", "maximum_mixedness")
_RTOL = 3e-8


def micromixing(simulation: Simulation, options: MicromixingOptions) -> None:
    simulation.require_flow("micromixing", options.origin)
    if not simulation.case.species:
        raise options.origin.error("there are no species to mix.", "Add reactions, and give a feed a concentration.")
    no_parcels = _why_no_parcels(simulation.case)
    obstacle = no_parcels or _why_no_limits(simulation)
    if obstacle and not simulation.by_default and options.mixing_times is None:
        raise options.origin.error(
            f"the limits of mixing have no meaning here: {obstacle}.",
            "They need fluid that changes in the same way everywhere. Use 'steady', or give 'mixing_times'.",
        )
    if options.mixing_times is not None and (
        no_parcels or simulation.plant.flows.dynamic or simulation.long_run.layout.extras
    ):
        raise options.origin.error(
            f"partial mixing cannot be honoured here: {no_parcels or 'the plant has states or flows that follow it'}.",
            "Leave out 'mixing_times'.",
        )
    network = simulation.steady_state
    if obstacle:
        simulation.results.say("notes", f"The limits of mixing are left out, as they have no meaning here: {obstacle}.")
    else:
        _add_limits(simulation, network)
    if options.mixing_times is not None:
        _add_partial_mixing(simulation, options, options.mixing_times, network)


def _wetted_sites(simulation: Simulation) -> list[int]:
    network = simulation.at_rest.network()
    return np.unique(network.topology.sites[network.transport.fed]).tolist()


def _why_no_parcels(case: Case) -> str:
    layout = case.layout
    if layout.immobile or layout.transfers or any(flow.recovery for flow in layout.flows):
        return "some species do not follow the fluid"
    if any(each.retardation for each in layout.compartments):
        return "some species lag behind the fluid"
    named = [
        each for law in case.reactions if isinstance(law.forward, RateLaw) for each in law.forward.varying.values()
    ]
    values = [layout.variables[each.variable] for each in named if isinstance(each, Reference)]
    values += [each.temperature_programme for each in layout.compartments if each.temperature_programme]
    if not all(isinstance(each, Signal) or constant_value(each, layout.variables) is not None for each in values):
        return "the rates follow variables"
    return ""


def _reactions_in(case: Case, compartment: Compartment) -> tuple[Reaction, ...]:
    reactions = case.local_reactions.get(compartment.name, case.reactions)
    return tuple(each for each in reactions if each.places is None or compartment.name in each.places)


def _feels_temperature(reaction: Reaction) -> bool:
    return any(
        law.activation_temperature if isinstance(law, PowerLaw) else "T" in law.expression.names - law.constants.keys()
        for law in (reaction.forward, reaction.reverse)
        if law
    )


def _why_no_limits(simulation: Simulation) -> str:
    case = simulation.case
    wetted = [case.layout.compartments[site] for site in _wetted_sites(simulation)]
    if any(each.duty or (each.cooling and each.cooling.conductance) for each in wetted):
        return "cooling belongs to single compartments, of which a residence time distribution knows nothing"
    is_thermal = not case.heat_capacity and any(map(_feels_temperature, case.reactions))
    temperatures = {(each.temperature, each.temperature_programme) for each in wetted}
    if len({_reactions_in(case, each) for each in wetted}) > 1 or (is_thermal and len(temperatures) > 1):
        return "the reactions or the temperature differ from compartment to compartment"
    return ""


def _add_limits(simulation: Simulation, found: SteadyState) -> None:
    system, results, feed, network = simulation.long_run, simulation.results, found.supply[0], found.outflow[0]
    distribution, sites = simulation.distribution(), _wetted_sites(simulation)
    kinetics = system.parcels(*sites[:1])
    accuracy = replace(steady_accuracy(system), rtol=min(system.accuracy.rtol, _RTOL))
    batch = Batch(kinetics, accuracy, "the limits of mixing")
    segregated = batch.averaged(feed[None], distribution)[0]
    outlets = np.array([segregated, network, maximum_mixedness(batch, feed, distribution, network)])
    results.label("mixing", MIXING, "state of mixing")
    add_state(simulation, "mixing_", ("mixing",), outlets, "outlet ")
    add_performance(simulation, "mixing_", ("mixing",), feed, outlets)

    ideals = {"pipe": batch.react(feed[None], np.array([distribution.mean]))[0]}
    try:
        ideals = {"tank": _ideal_tank(simulation.case, feed, distribution.mean, sites)} | ideals
    except SolverError:
        results.say("notes", "An ideal tank of the same mean time would reach no steady state.")
    results.label("ideal", list(ideals), "ideal vessel of the same mean residence time")
    add_state(simulation, "ideal_", ("ideal",), np.array(list(ideals.values())), "outlet ")
    add_performance(simulation, "ideal_", ("ideal",), feed, np.array(list(ideals.values())))

    fed = found.at_locations[0, np.flatnonzero(simulation.at_rest.feed_flows > 0)]
    premixed = bool((fed == fed[0]).all())
    if not premixed:
        results.say(
            "notes", "Both limits of mixing take the feeds as mixed, in proportion to their flows, before they enter."
        )
    if (key := simulation.key_reactant(feed)) is not None:
        results.say("mixing_verdict", *verdict(simulation.case, kinetics, feed, outlets, key, premixed))


def _ideal_tank(case: Case, feed: Array, mean: float, sites: list[int]) -> Array:
    if not sites:
        return feed
    like = case.layout.compartments[sites[0]]
    carried = {name: constant(float(value)) for name, value in zip(case.species, feed, strict=False)}
    temperature = constant(float(feed[-1])) if case.heat_capacity else None
    variables = {name: each for name, each in case.layout.variables.items() if isinstance(each, Signal)}
    for name, each in case.layout.variables.items():
        if (number := constant_value(each, case.layout.variables)) is not None:
            variables[name] = constant(number)
    layout = Layout(
        (Feed("feed", constant(1.0), carried, temperature),),
        ("outlet",),
        (replace(like, name="ideal tank", type="cstr", volume=mean),),
        (Flow("feed", "ideal tank"), Flow("ideal tank", "outlet")),
        variables=variables,
    )
    everywhere = tuple(replace(each, places=None) for each in _reactions_in(case, like))
    ideal = replace(case, layout=layout, reactions=everywhere, local_reactions={})
    return Simulation(ideal, Plant(layout)).steady_state.outflow[0]


def _add_partial_mixing(simulation: Simulation, options: MicromixingOptions, times: Array, mixed: SteadyState) -> None:
    problem = PartialMixing(mixed.system)
    if problem.streams > MOST_STREAMS:
        raise options.origin.error(
            f"partial mixing takes at most {MOST_STREAMS} streams into stirred tanks; here are {problem.streams:,}.",
            "Leave out 'mixing_times', or use fewer tanks.",
        )
    if not problem.streams:
        warn("There is no stirred tank in this network, so the mixing time changes nothing.")
    outlets, state, known = np.empty((len(times), mixed.system.channels)), mixed.state, 0.0
    for done, index in enumerate(np.argsort(times)):
        advance("Partial mixing", done / len(times))
        if times[index] > 0:
            found = problem.settle(float(times[index]), state, known)
            if found is None:
                raise problem.failure or SolverError(
                    f"No steady state was found at a mixing time of {times[index]:g}: the reaction may ignite or die "
                    "out there.\nTry mixing times on either side of it."
                )
            state, known = found, float(times[index])
        outlets[index] = SteadyState(problem, state).outflow[0]
    simulation.results.label("mixing_time", times, "micromixing time", simulation.units.label(time=1))
    add_state(simulation, "partial_mixing_", ("mixing_time",), outlets, "outlet ")
    add_performance(simulation, "partial_mixing_", ("mixing_time",), mixed.supply[0], outlets)
