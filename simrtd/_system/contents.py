"""What a plant holds at first, and what it is given, as numbers."""

from collections.abc import Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._model.case import Addition
from simrtd._model.chemistry import TEMPERATURE
from simrtd._model.signals import Signal
from simrtd._model.variables import State
from simrtd._system.formulation.formulate import Formulation
from simrtd._system.states import Kind, StateLayout
from simrtd._system.timetable import When, taken


def initial_state(members: Sequence[Formulation], layout: StateLayout) -> Array:
    """Of one member after the other. Integrals and running totals start at 0."""
    form = members[0].form
    states = np.zeros((len(members), layout.width))
    states[:, layout.fluid] = _initial_contents(members)
    for index, extra in enumerate(layout.extras, layout.first_extra):
        if extra.kind is Kind.VOLUME:
            states[:, index] = [member.plant.volumes[extra.owner] for member in members]
        elif extra.kind is Kind.STATE:
            own = [member.case.layout.variables[form.variables[extra.owner].name] for member in members]
            states[:, index] = [state.initial for state in own if isinstance(state, State)]
    return states.ravel()


def _initial_contents(members: Sequence[Formulation]) -> Array:
    """By member, cell or passage, and channel."""
    form = members[0].form
    species, blank = form.channels[: form.species], [0.0] * (len(form.channels) - form.species)
    compartments = [each for member in members for each in member.case.layout.compartments]
    by_site = np.array([[each.initial.get(name, 0.0) for name in species] + blank for each in compartments])
    by_site = by_site.reshape(len(members), len(form.topology.site_names), len(form.channels))
    if TEMPERATURE in form.channels:
        temperatures = [each.temperature or 0.0 for each in compartments]
        by_site[..., form.species] = np.reshape(temperatures, by_site.shape[:2])
    contents = by_site[:, form.topology.sites]
    for channel in form.immobile:
        contents[:, form.topology.cells :, channel] = 0.0
    return contents


def most_supplied(member: Formulation, when: When) -> list[float]:
    """Of each channel: at first, or by the feeds that are signals."""
    channels = member.form.channels
    most = dict.fromkeys(channels, 0.0)
    for compartment in member.case.layout.compartments:
        for name, held in compartment.initial.items():
            most[name] = max(most[name], held)
        if TEMPERATURE in most:
            most[TEMPERATURE] = max(most[TEMPERATURE], compartment.temperature or 0.0)
    for _, channel, value in member.carried:
        if isinstance(value, Signal):
            most[channels[channel]] = max(most[channels[channel]], taken(value, when).high)
    return list(most.values())


def highest_feed_flow(member: Formulation, when: When) -> float:
    """Of all the feeds together whose flows are signals."""
    flows = member.plant.flows.graph.feed_flows
    return float(sum(taken(flow, when).high for flow in flows if isinstance(flow, Signal)))


def dosed_amounts(member: Formulation, additions: Sequence[Addition]) -> dict[float, Array]:
    """At each time of a dose, by cell and channel."""
    form = member.form
    doses: dict[float, Array] = {}
    for addition in additions:
        cell = form.topology.tank_named(addition.into, addition.origin)
        amounts = doses.setdefault(float(addition.at), np.zeros((form.topology.cells, len(form.channels))))
        for name, amount in addition.amount.items():
            amounts[cell, form.channels.index(name)] += amount
    return doses
