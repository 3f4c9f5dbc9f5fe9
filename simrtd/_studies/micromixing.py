"""The study `micromixing`: what one residence time distribution can give, from the latest mixing to the earliest."""

from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError, warn
from simrtd._model.case import Compartment, Feed, Flow, Layout, MicromixingOptions
from simrtd._model.plant import Plant
from simrtd._model.signals import constant
from simrtd._progress import advance
from simrtd._solvers.batch import Batch
from simrtd._solvers.maximum_mixedness import maximum_mixedness
from simrtd._solvers.partial_mixing import MOST_STREAMS, PartialMixing
from simrtd._solvers.start_up import Unsettled
from simrtd._solvers.steady_problem import steady_accuracy
from simrtd._solvers.steady_state import SteadyState
from simrtd._studies.chemical_variables import add_performance, add_state
from simrtd._studies.mixing_verdict import verdict
from simrtd._studies.simulation import Simulation

MIXING = ("segregated", "network", "maximum_mixedness")


def micromixing(simulation: Simulation, options: MicromixingOptions) -> None:
    simulation.require_flow("micromixing", options.origin)
    if not simulation.case.species:
        raise options.origin.error("there are no species to mix.", "Add reactions, and give a feed a concentration.")
    obstacle = _why_no_limits(simulation)
    if obstacle and not simulation.by_default and options.mixing_times is None:
        raise options.origin.error(
            f"the limits of mixing have no meaning here: {obstacle}.",
            "They need fluid that changes in the same way everywhere. Use 'steady', or give 'mixing_times'.",
        )
    try:
        network = simulation.steady_state
    except Unsettled:
        if not simulation.by_default:
            raise
        return
    if obstacle:
        simulation.results.say("notes", f"The limits of mixing are left out, as they have no meaning here: {obstacle}.")
    else:
        _add_limits(simulation, network.outflow)
    if options.mixing_times is not None:
        _add_partial_mixing(simulation, options, options.mixing_times, network)


def _wetted_sites(simulation: Simulation) -> Array:
    balances = simulation.long_run
    return np.unique(balances.network.sites[balances.transport.fed])


def _why_no_limits(simulation: Simulation) -> str:
    kinetics = simulation.long_run.kinetics.at(_wetted_sites(simulation))
    if kinetics.cooler and kinetics.table[kinetics.cooler.row].any():
        return "cooling belongs to single compartments, of which a residence time distribution knows nothing"
    if (kinetics.table != kinetics.table[:, :1]).any():
        return "the reactions or the temperature differ from compartment to compartment"
    return ""


def _add_limits(simulation: Simulation, network: Array) -> None:
    balances, results, feed = simulation.long_run, simulation.results, simulation.premixed_feed
    distribution, sites = simulation.distribution(), _wetted_sites(simulation)
    kinetics = balances.kinetics.at(sites[:1] if len(sites) else [-1])
    accuracy = replace(steady_accuracy(balances.accuracy, kinetics), rtol=min(balances.accuracy.rtol, 3e-8))
    batch = Batch(kinetics, accuracy, "the limits of mixing")
    segregated = batch.averaged(feed[None], distribution)[0]
    outlets = np.array([segregated, network, maximum_mixedness(batch, feed, distribution, network)])
    results.label("mixing", MIXING, "state of mixing")
    add_state(simulation, "mixing_", ("mixing",), outlets, "outlet ")
    add_performance(simulation, "mixing_", ("mixing",), feed, outlets)

    ideals = {"pipe": batch.react(feed[None], np.array([distribution.mean]))[0]}
    try:
        ideals = {"tank": _ideal_tank(simulation, distribution.mean, sites)} | ideals
    except SolverError:
        results.say("notes", "An ideal tank of the same mean time would reach no steady state.")
    results.label("ideal", list(ideals), "ideal vessel of the same mean residence time")
    add_state(simulation, "ideal_", ("ideal",), np.array(list(ideals.values())), "outlet ")
    add_performance(simulation, "ideal_", ("ideal",), feed, np.array(list(ideals.values())))

    fed = balances.inputs.constants[simulation.plant.feed_flows > 0]
    premixed = bool((fed == fed[0]).all())
    if not premixed:
        results.say(
            "notes", "Both limits of mixing take the feeds as mixed, in proportion to their flows, before they enter."
        )
    if (key := simulation.key_reactant(feed)) is not None:
        results.say("mixing_verdict", *verdict(simulation.case, kinetics, feed, outlets, key, premixed))


def _ideal_tank(simulation: Simulation, mean: float, sites: Array) -> Array:
    case, feed = simulation.case, simulation.premixed_feed
    if not len(sites):
        return feed
    like = case.layout.compartments[sites[0]]
    carried = {name: constant(float(value)) for name, value in zip(case.species, feed, strict=False)}
    temperature = constant(float(feed[-1])) if case.heat_capacity else None
    layout = Layout(
        (Feed("feed", constant(1.0), carried, temperature),),
        ("outlet",),
        (Compartment("ideal tank", "cstr", mean, initial=like.initial, temperature=like.temperature),),
        (Flow("feed", "ideal tank"), Flow("ideal tank", "outlet")),
    )
    everywhere = tuple(
        replace(each, places=None) for each in case.reactions if each.places is None or like.name in each.places
    )
    return Simulation(replace(case, layout=layout, reactions=everywhere), Plant(layout)).steady_state.outflow


def _add_partial_mixing(simulation: Simulation, options: MicromixingOptions, times: Array, mixed: SteadyState) -> None:
    problem = PartialMixing(mixed.problem.balances)
    if problem.streams > MOST_STREAMS:
        raise options.origin.error(
            f"partial mixing takes at most {MOST_STREAMS} streams into stirred tanks; here are {problem.streams:,}.",
            "Leave out 'mixing_times', or use fewer tanks.",
        )
    if not problem.streams:
        warn("There is no stirred tank in this network, so the mixing time changes nothing.")
    outlets, state, known = np.empty((len(times), len(problem.sizes))), mixed.state, 0.0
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
        outlets[index] = SteadyState(problem, state).outflow
    simulation.results.label("mixing_time", times, "micromixing time", simulation.units.label(time=1))
    add_state(simulation, "partial_mixing_", ("mixing_time",), outlets, "outlet ")
    add_performance(simulation, "partial_mixing_", ("mixing_time",), simulation.premixed_feed, outlets)
