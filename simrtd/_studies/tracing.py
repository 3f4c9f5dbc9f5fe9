"""A simulation whose tracer moves like one of the species."""

import numpy as np

from simrtd._errors import Origin, offer
from simrtd._model.plant import Plant
from simrtd._model.species_transport import transport_of
from simrtd._model.variables import Formula
from simrtd._studies.simulation import Simulation


def tracing(simulation: Simulation, species: str, origin: Origin) -> Simulation:
    """It is the simulation itself if the species simply follows the flow."""
    case, layout = simulation.case, simulation.case.layout
    if species not in case.species:
        raise origin.error(f"there is no species '{species}'.", offer(species, case.species))
    if species in layout.immobile:
        raise origin.error(f"'{species}' is immobile, so it has no residence time.", "Trace a species that moves.")
    transfers = [each for each in layout.transfers if species in each.species]
    for transfer in transfers:
        if transfer.rule == "rate":
            raise transfer.origin.error(
                f"'{species}' is transferred at a 'rate', which does not say how long any of it stays.",
                "Write the transfer as a 'flow' each way, or leave out 'species' in the study 'rtd'.",
            )
    rules = [flow.recovery[species] for flow in layout.flows if species in flow.recovery]
    rules += [each.value for each in transfers]
    retardation = np.array([each.retardation.get(species, 1.0) for each in layout.compartments])
    if not rules and (retardation == 1).all():
        return simulation

    system, state = simulation.long_run, simulation.long_run.initial
    if simulation.flows_follow_the_state or any(isinstance(each, Formula) for each in rules):
        system, state = simulation.steady_state.system, simulation.steady_state.state
    values = system.value_of(("carried", case.species.index(species)), state)[0]
    plant = simulation.at_rest
    network = plant.network()
    tank = network.topology.tank_named
    sources = np.array([tank(each.source, each.origin, "a transfer") for each in transfers], int)
    targets = np.array([tank(each.target, each.origin, "a transfer") for each in transfers], int)
    carried, flows = np.split(values, [len(layout.flows)])
    flows = flows[[species in each.species for each in layout.transfers]]
    transport = transport_of(network, carried, (sources, targets, flows), retardation[network.topology.cell_sites])
    if transport is None:
        raise origin.error(
            f"some '{species}' never leaves, so it has no residence time.",
            "Lower a recovery below 1, or add a stream that takes it out.",
        )
    return Simulation(case, Plant(plant.layout, plant.flows, plant.elements, transport))
